"""Any scikit-learn classifier, trained on windows and asked about records."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit
from sklearn.base import clone
from sklearn.pipeline import FeatureUnion
from sklearn.utils import Tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from .._core.warning import ignore_warnings
from .._records.entries import check_batch, unpack_batch
from .._records.spans import SPAN_S, best_span, check_span_length
from .._records.stages import warn_of_unmeasured
from .._typing import Batch, Floats
from ..containers import Beats, Episode, RecordInfo
from ..exceptions import UnmeasurableWarning
from ._chain import BeatClassifier, Reasons, fit_by_subject, unwrap
from ._grid import (
    WindowedRecord,
    WindowGrid,
    check_both_labels,
    label_windows,
    make_grid,
    name_stages,
    stage_params,
)
from ._threshold import are_amounts, find_classes

_SUREST = 30.0  # in log-odds; it stands in for the infinite ones of a probability of 0 or 1
_LONGEST_LABELLED_S = 600  # alternans comes and goes, so one label says little of a longer record


class WindowClassifier(BeatClassifier):
    """Train any classifier on the features of windows, and judge records by their windows.

    It is a pipeline's last step, after `SplineBaseline`, and a sample stays a record. The beats
    are cut into windows that overlap by half. Each goes to every feature stage as if it were a
    record, so a window is one row, whichever leads its record has.

    A window is labelled 1 if half of its good beats lie in the record's known `episodes` of
    alternans, and 0 if none does. Those between are left out. Prediction never reads episodes.

    A record is positive if its best window is. In a long record that window's odds are first
    lowered for the number of spans, as any method's evidence is. For a chosen rate of false alarms,
    wrap the pipeline in `FalseAlarmClassifier`.

    Parameters
    ----------
    features : list of feature stages, or of (name, stage) pairs
        Anything that turns `Beats` into numbers: our stages, a `FunctionFeatures`, or a pipeline
        such as ``make_pipeline(KLTransformer(), BeatquencySpectrum(), KScoreFeatures())``. They
        are cloned, and those that learn are fitted on the training windows. A search reaches their
        parameters as in ``features__spectralfeatures__taper``.
    classifier : classifier
        It is cloned, and gets a DataFrame with a row a window. If it is a search with a `cv` that
        splits by group, the windows of one subject stay together.
    n_beats : int, default=64
        Beats in a window, from 16. A stage's own `n_beats` and `min_beats` are lowered to it.
    span_s : float or None, default=120
        A long record is read in spans of this length. None makes no allowance for their number.
    unmeasurable_label : label, optional
        What `predict` gives a record in which no window has all its features, such as -1. By
        default it raises.

    Attributes
    ----------
    classifier_ : classifier
        The fitted clone. Its classes are 0 and 1.
    features_ : list of (name, stage) pairs
        The fitted clones.
    n_beats_ : int
        The length of the windows that it learned from.
    classes_ : array of shape (2,)
        The labels of `y` in sorted order, else ``[0, 1]``. The second one means alternans.

    See Also
    --------
    predict_windows, predict_episodes : When a record has alternans.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> from sktwa import BeatSegmenter, MMAFeatures, SpectralFeatures, SplineBaseline
    >>> from sktwa.datasets import simulate_record
    >>> records = [simulate_record(amplitude_uv=50 * (i % 2), random_state=i) for i in range(4)]
    >>> tree = DecisionTreeClassifier(random_state=0)
    >>> learner = WindowClassifier([SpectralFeatures("valt_uv"), MMAFeatures()], tree)
    >>> method = make_pipeline(BeatSegmenter("st-t"), SplineBaseline(), learner)
    >>> method.fit(records[:2]).predict(records[2:])
    array([0, 1])
    """

    def __init__(
        self,
        features: Sequence[Any],
        classifier: Any,
        *,
        n_beats: int = 64,
        span_s: float | None = SPAN_S,
        unmeasurable_label: Any = None,
    ) -> None:
        self.features = features
        self.classifier = classifier
        self.n_beats = n_beats
        self.span_s = span_s
        self.unmeasurable_label = unmeasurable_label

    def fit(self, X: Batch, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Self:
        """Label the windows of these records, and train the classifier on them.

        Parameters
        ----------
        X : list of Beats
        y : array of shape (record,), optional
            Of two labels, the one that sorts last means alternans. It labels all windows of a
            record whose `episodes` are not known. If it means alternans, that record may be no
            longer than ten minutes.
        groups : array of shape (record,), optional
            Each record's subject, for a `classifier` that takes groups. By default, the record.
        """
        self._check_params()
        grid, records = make_grid(self.features, self.n_beats), _check_records(X)
        y = None if are_amounts(y) else y
        classes = find_classes(records, y)
        truths = _find_truths([one.info for one in records], y, classes)
        subjects = np.arange(len(records)) if groups is None else column_or_1d(groups)
        check_consistent_length(records, subjects)
        if grid.learns:
            grid.learn(records, truths)

        rows, labels, owners = [], [], []
        for one, episodes, subject in zip(_measure(grid, records), truths, subjects, strict=True):
            own = label_windows(one.rhythm, one.info.leads, one.windows, episodes)
            if (used := one.measured & ~np.isnan(own)).any():
                rows.append(one.values[used])
                labels += own[used].astype(int).tolist()
                owners += [subject] * used.sum()
                names = one.names
        check_both_labels(labels, self.n_beats)
        table = pd.DataFrame(np.vstack(rows), columns=names)
        self.classifier_ = fit_by_subject(clone(self.classifier), table, np.array(labels), owners)
        self.features_, self.n_beats_, self.classes_ = grid.stages, grid.n_beats, classes
        self._set_floor(np.full(len(records), -_SUREST))
        return self

    def decision_function(self, X: Batch) -> Floats:
        """Return the log-odds of each record's best window, which are above 0 for alternans.

        They lie within ±30, and a record that cannot be measured gets a hair less than −30.
        """
        return self._decision(X)

    def score_samples(self, X: Batch) -> Floats:
        """Return the same odds on a scale from 0 to 1, NaN for a record that cannot be measured.

        It tells how sure the classifier is, and is no amplitude.
        """
        return np.asarray(expit(self._evidence(X)))

    def transform_windows(self, X: Batch, y: ArrayLike | None = None) -> pd.DataFrame:
        """Return the table of windows. It needs no fit unless one of `features` learns.

        Parameters
        ----------
        X : list of Beats
        y : array of shape (record,), optional
            As in `fit`.

        Returns
        -------
        DataFrame
            `record`, `start_s`, `end_s`, `lead` (always "all"), the features, `heart_rate_bpm` and
            `label`. The label is NaN if it is not known, or the window is only grazed by an
            episode. `fit` learns from the rows that have a label and all features. Neighbouring
            windows share beats, so split the table by subject, and never by row.
        """
        grid, records = make_grid(self.features, self.n_beats), _check_records(X)
        grid = self._fitted_grid() if grid.learns else grid
        said = _read_labels(len(records), y, find_classes(records, y))
        tables = []
        for one, has_alternans in zip(_measure(grid, records), said, strict=True):
            episodes = _known_alternans(one.info, has_alternans)
            labels = label_windows(one.rhythm, one.info.leads, one.windows, episodes or ())
            tables.append(one.to_frame().assign(label=np.nan if episodes is None else labels))
        columns = max((table.columns for table in tables), key=len)
        return pd.concat(tables, ignore_index=True)[columns]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, and if `deep` those of the classifier and of each stage."""
        params = super().get_params(deep)
        is_list = isinstance(self.features, list | tuple)
        return params | (stage_params(name_stages(self.features)) if deep and is_list else {})

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``features__name`` replaces a stage, or leaves it out if it is "drop"."""
        self.features = params.pop("features", self.features)
        nested = [key for key in params if key.startswith("features__")]
        if nested and isinstance(self.features, list | tuple):
            stages = name_stages(self.features)
            union = FeatureUnion(list(stages))
            union.set_params(**{key.removeprefix("features__"): params.pop(key) for key in nested})
            if union.transformer_list != stages:
                self.features = union.transformer_list
        super().set_params(**params)
        return self

    def _check_params(self) -> None:
        check_span_length(self.span_s)
        self._check_label()
        if isinstance(self.classifier, type) or not hasattr(self.classifier, "predict"):
            raise TypeError(
                "classifier must be a scikit-learn classifier, such as RandomForestClassifier(); "
                f"got {self.classifier!r}."
            )

    def _fitted_grid(self) -> WindowGrid:
        check_is_fitted(self)
        return WindowGrid(self.features_, self.n_beats_)

    def _judge_windows(self, X: Batch) -> list[tuple[WindowedRecord, Floats]]:
        """Return each record's windows with their log-odds, NaN where one cannot be measured."""
        records = _measure(self._fitted_grid(), _check_records(X))
        measured = np.concatenate([one.measured for one in records])
        log_odds = np.full(len(measured), np.nan)
        if usable := [one for one in records if one.measured.any()]:
            rows = np.vstack([one.values[one.measured] for one in usable])
            table = pd.DataFrame(rows, columns=usable[0].names)
            log_odds[measured] = _log_odds(self.classifier_, table)
        ends = np.cumsum([len(one.windows) for one in records])
        return list(zip(records, np.split(log_odds, ends[:-1]), strict=True))

    def _evidence(self, X: Batch) -> Floats:
        odds = []
        for one, log_odds in self._judge_windows(X):
            start_s, end_s = np.array([window[1:] for window in one.windows]).T
            by_window = np.exp(np.minimum(log_odds, _SUREST))
            odds.append(best_span(by_window, start_s, end_s, self.span_s, one.info.time_scale))
        return np.asarray(np.log(np.maximum(odds, np.exp(-_SUREST))))

    def _margin(self, evidence: Floats) -> Floats:
        return np.nan_to_num(evidence, nan=-_SUREST).clip(-_SUREST, _SUREST)

    def _why_unmeasured(self, X: Batch) -> Reasons:
        with ignore_warnings(UnmeasurableWarning):  # it was given with the scores
            return [one.info.reason for one in _measure(self._fitted_grid(), _check_records(X))]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        tags.classifier_tags.multi_class = False
        return tags


def split_learner(learner: WindowClassifier) -> list[Any]:
    """Return it as steps, with its measuring in front if that learns nothing.

    Folds can then share the measurements, and only these need be held, not the beats.
    """
    grid = make_grid(learner.features, learner.n_beats)
    return [learner] if grid.learns else [grid, learner]


def _check_records(X: Batch) -> list[Any]:
    """Return a batch of `Beats`, or of what the first step of `split_learner` has made of them."""
    entries = unpack_batch(X, "WindowClassifier")
    if isinstance(entries[0], WindowedRecord):
        return entries
    return check_batch(entries, Beats, "WindowClassifier")


def _measure(grid: WindowGrid, records: list[Any]) -> list[WindowedRecord]:
    if not isinstance(records[0], WindowedRecord):
        records = np.ravel(grid.transform(records)).tolist()
    warn_of_unmeasured(records, [one.info.reason for one in records])
    return records


def _log_odds(classifier: Any, table: pd.DataFrame) -> Floats:
    """Return a classifier's log-odds, or else its margin, shifted to 0 where its verdict turns."""
    chain = unwrap(classifier)
    last, rows = chain.steps[-1], chain.transform(table)
    cuts_probability = chain.cutoff is not None and chain.response != "decision_function"
    if hasattr(last, "predict_proba") and (
        cuts_probability or not hasattr(last, "decision_function")
    ):
        cutoff = np.clip(0.5 if chain.cutoff is None else chain.cutoff, *expit([-_SUREST, _SUREST]))
        return np.asarray(logit(last.predict_proba(rows)[:, -1]) - logit(cutoff))
    return chain.evidence(rows) + chain.shift - (chain.cutoff or 0)


# The truth to learn from.


def _find_truths(
    infos: Sequence[RecordInfo], y: ArrayLike | None, classes: NDArray[Any]
) -> list[list[Episode]]:
    """Return each record's episodes of alternans, or raise if nothing tells them."""
    truths, contradictions = [], []
    for info, has_alternans in zip(infos, _read_labels(len(infos), y, classes), strict=True):
        if (episodes := _known_alternans(info, has_alternans)) is None:
            why = "is too long for its label to tell when it has alternans"
            raise ValueError(
                f"{info.name!r} has no known episodes, and "
                f"{why if has_alternans else 'y gives it none of two labels'}. Give it some with "
                "record.replace(episodes=[Episode(start_s, end_s)]), or [] if it has no alternans."
            )
        truths.append(episodes)
        if info.episodes is not None and has_alternans is not None:
            contradictions.append(has_alternans != bool(episodes))
    if 2 * sum(contradictions) > len(contradictions):
        warnings.warn(
            f"y contradicts the known episodes of {sum(contradictions)} of {len(contradictions)} "
            f"records. The episodes are learned, and {classes.tolist()[-1]!r} is predicted for "
            "alternans, since it sorts last. If that is wrong, give y as 1 for alternans, else 0.",
            stacklevel=3,
        )
    return truths


def _read_labels(n_records: int, y: ArrayLike | None, classes: NDArray[Any]) -> list[bool | None]:
    """Tell for each record whether `y` says that it has alternans; None if it says neither."""
    if y is None:
        return [None] * n_records
    meanings = dict(zip(classes.tolist(), (False, True), strict=True))
    return [meanings.get(label) for label in np.ravel(y).tolist()]


def _known_alternans(info: RecordInfo, has_alternans: bool | None) -> list[Episode] | None:
    """Return a record's episodes of alternans, else those that its label implies, else None."""
    if info.episodes is not None:
        return [episode for episode in info.episodes if episode.kind == "alternans"]
    if has_alternans is None or (has_alternans and info.duration_s > _LONGEST_LABELLED_S):
        return None
    return [Episode(0, np.inf)] if has_alternans else []
