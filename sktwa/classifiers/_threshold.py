"""A decision by a threshold: what our classifiers share, and the plainest of them."""

from __future__ import annotations

import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import mannwhitneyu
from sklearn.utils import Tags
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from .._core.checks import check_number
from .._typing import Batch, Floats
from ._verdict import CONTAINERS, MarginClassifier

_LARGEST_MARGIN = float(np.finfo(np.float32).max)


class Detector(MarginClassifier):
    """A classifier that sets its evidence against a threshold, and so needs no labels."""

    threshold: float

    def decision_function(self, X: Batch) -> Floats:
        """Return the evidence minus the threshold, which is above 0 for alternans.

        It is always finite. A record that cannot be measured gets the value for no alternans. After
        a fit with labels, that lies just below every training record's.
        """
        return self._decision(X)

    def score(self, X: Batch, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the accuracy, in which a record that cannot be measured counts as negative."""
        if are_amounts(y):
            raise ValueError(
                "y holds ranks or amplitudes, and accuracy needs two labels. Use "
                'scoring=get_scorer("tau_b"), or labels such as y = amplitudes > 0.'
            )
        return super().score(X, y, sample_weight)

    def _warn_if_inverted(self, evidence: Floats, y: ArrayLike) -> None:
        """Warn if the records of the label that means alternans clearly show less of it."""
        measured, labels = ~np.isnan(evidence), np.asarray(y).ravel()
        no, yes = (evidence[measured & (labels == label)] for label in self.classes_.tolist())
        if not (no.size and yes.size) or np.median(yes) >= np.median(no):
            return
        # A few records can never make the rank test significant, but their verdicts can tell.
        mostly_wrong = min(np.mean(no > self.threshold), np.mean(yes <= self.threshold)) >= 0.75
        if mostly_wrong or mannwhitneyu(yes, no, alternative="less").pvalue < 0.01:
            first, last = self.classes_.tolist()
            warnings.warn(
                f"The labels seem to be the wrong way round: {last!r} sorts last and so means "
                f"alternans, but the records labelled {first!r} show more of it. If {first!r} "
                f"means alternans, fit on np.asarray(y) == {first!r}.",
                stacklevel=3,
            )

    def _margin(self, evidence: Floats) -> Floats:
        return np.nan_to_num(
            evidence.astype(float) - self.threshold,
            nan=-abs(self.threshold),
            posinf=_LARGEST_MARGIN,
            neginf=-_LARGEST_MARGIN,
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True  # it learns nothing from the labels
        return tags


def are_amounts(y: ArrayLike | None) -> bool:
    """Tell ranks or amplitudes, which a search passes on for `get_scorer("tau_b")`, from labels.

    Integers 0, 1, 2, … that repeat are the codes of several classes, and no amounts.
    """
    values = np.asarray(y)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        return False
    levels = np.unique(values[~np.isnan(values)])
    if not len(levels) or levels[0] < 0 or levels[-1] == np.inf:
        return False
    if len(levels) < 3:  # as in a small fold; labels are whole numbers, and none is unknown
        return bool((levels % 1).any() or (np.isnan(values).any() and np.ptp(levels) > 1))
    return bool(values.dtype.kind == "f" or not levels[-1] + 1 == len(levels) < len(values))


def find_classes(X: Batch, y: ArrayLike | None) -> NDArray[Any]:
    """Return the two labels of `y` in order, else ``[0, 1]``."""
    if y is None:
        return np.array([0, 1])
    labels = column_or_1d(y, warn=True)
    check_consistent_length(X, labels)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError("y contains NaN or infinity. Give every record a label, or pass y=None.")
    kind = type_of_target(labels, input_name="y", raise_unknown=True)
    if kind != "binary":
        raise ValueError(
            f"Only binary classification is supported, and y is {kind}. Give each record one of "
            "two labels, such as y = amplitudes > 0, or pass y=None. Ranks or amplitudes for "
            'get_scorer("tau_b") go as floats, from 0 up.'
        )
    classes = np.unique(labels)
    return classes if len(classes) == 2 else np.array([0, 1])


class ThresholdClassifier(Detector):
    """Call a record positive when one of its features lies above a threshold.

    A row of NaN stands for a record that cannot be measured. Its `score_samples` is NaN, and
    `predict` raises unless it has an `unmeasurable_label`.

    Parameters
    ----------
    threshold : float, default=0.0
        In the unit of the deciding feature, so no default suits all: set it, or tune it with
        ``GridSearchCV`` or ``TunedThresholdClassifierCV``.
    decide_on : int or str, default=0
        The column that holds the evidence, which must rise with alternans. A name needs
        ``set_output(transform="pandas")`` on the pipeline.
    report : int, str or None, default=None
        The column that `score_samples` returns. None is the deciding one.
    unmeasurable_label : label, optional
        What `predict` gives a record that cannot be measured, such as -1. By default it raises.

    Attributes
    ----------
    classes_ : array of shape (2,)
        The labels of `y` in sorted order, else ``[0, 1]``. The second one means alternans;
        `fit` warns if the records clearly say otherwise.
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if `X` has column names.

    Examples
    --------
    Decide on the K-score, and report the voltage:

    >>> import numpy as np
    >>> k_and_valt = [[0.4, 0.3], [12.0, 5.5], [np.nan, np.nan]]
    >>> classifier = ThresholdClassifier(3, report=1, unmeasurable_label=-1).fit(k_and_valt)
    >>> classifier.predict(k_and_valt)
    array([ 0,  1, -1])
    >>> classifier.score_samples(k_and_valt)
    array([0.3, 5.5, nan])
    """

    def __init__(
        self,
        threshold: float = 0.0,
        *,
        decide_on: int | str = 0,
        report: int | str | None = None,
        unmeasurable_label: Any = None,
    ) -> None:
        self.threshold = threshold
        self.decide_on = decide_on
        self.report = report
        self.unmeasurable_label = unmeasurable_label

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Check the parameters against the table, and note the labels if there are any."""
        check_number("threshold", self.threshold)
        table = self._check_table(X, reset=True)
        deciding = self._position("decide_on", self.decide_on)
        if self.report is not None:
            self._position("report", self.report)
        self._check_label()
        y = None if are_amounts(y) else y
        self.classes_ = find_classes(table, y)
        if y is not None:
            self._warn_if_inverted(table[:, deciding], y)
        self._set_floor(np.empty(0) if y is None else table[:, deciding])
        return self

    def score_samples(self, X: ArrayLike) -> Floats:
        """Return the amount of alternans: the reported column, NaN if it cannot be measured."""
        evidence = self._evidence(X)
        if self.report is None:
            return evidence
        amount = self._check_table(X, reset=False)[:, self._position("report", self.report)]
        return np.where(np.isnan(evidence), np.nan, amount)

    def _evidence(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        table = self._check_table(X, reset=False)
        return table[:, self._position("decide_on", self.decide_on)].copy()

    def _check_table(self, X: ArrayLike, *, reset: bool) -> Floats:
        refuse_containers(X, type(self).__name__)
        return validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=False)

    def _position(self, parameter: str, column: int | str) -> int:
        names = list(getattr(self, "feature_names_in_", []))
        n_columns = self.n_features_in_
        if isinstance(column, str) and column in names:
            return names.index(column)
        if isinstance(column, Integral) and -n_columns <= int(column) < n_columns:
            return int(column)
        by_name = f"one of {names}" if names else 'a name, after set_output(transform="pandas")'
        raise ValueError(
            f"{parameter} must be a column's position, from 0 to {n_columns - 1}, or {by_name}; "
            f"got {column!r}."
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def refuse_containers(X: object, caller: str) -> None:
    """Raise if a step that takes a table of features is given records or containers."""
    entries = X.to_numpy() if hasattr(X, "to_numpy") else X
    if isinstance(entries, np.ndarray):
        entries = entries.ravel()[:1].tolist()
    if isinstance(entries, list | tuple) and entries and isinstance(entries[0], CONTAINERS):
        raise TypeError(
            f"{caller} takes a table of features, but got {type(entries[0]).__name__}. "
            "Put a feature stage before it, such as SpectralFeatures() after Beats, or "
            "KScoreFeatures() after Spectra."
        )
