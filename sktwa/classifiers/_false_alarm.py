"""Any method's threshold, learned for a chosen false-alarm rate."""

from __future__ import annotations

import math
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.utils import Tags, _safe_indexing, get_tags, indexable
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from .._core.checks import check_alpha, check_number
from .._core.warning import ignore_warnings
from .._typing import Batch, Floats, Ints, Mask
from ..exceptions import OutvotedWarning
from ._chain import LearnedThreshold, fit_by_subject, requires_labels, unwrap, unwrap_classifier
from ._threshold import ThresholdClassifier, find_classes, refuse_containers

_ROUNDING = 1e-9


class FalseAlarmClassifier(LearnedThreshold):
    """Set a method's threshold so that a chosen share of records without alternans is positive.

    The threshold is a high quantile of the method's evidence on the training records without
    alternans. Of n such records it is the kth largest, where k is rate × (n + 1), rounded down. A
    new record of the same kind is then a false alarm with a chance of at most that rate, on
    average over training sets, whatever the distribution of the evidence.

    That takes 1 / rate − 1 subjects: 19 for 5 %, and 99 for 1 %. With fewer, `fit` warns and
    takes the largest evidence that it saw. Records that cannot be measured do not count.

    Parameters
    ----------
    estimator : classifier or pipeline, optional
        A whole method, such as ``make_method("kl")``, or only its last step. It is cloned. Its
        evidence is its `decision_function`, else its `predict_proba`. By default the evidence is
        the first column of a table of features.
    false_alarm_rate : float, default=0.05
        The share of records, not of windows.
    cv : int, default=5
        If the estimator itself learns from labels, it is too sure of its training records. Their
        evidence then comes from this many folds of subjects, each scored by a fit on the others,
        and the rate holds only approximately.
    unmeasurable_label : label, optional
        What `predict` gives a record that cannot be measured, such as -1. By default it raises.

    Attributes
    ----------
    threshold_ : float
        On the scale of the estimator's evidence. For sktwa's classifiers that is an offset from
        their own `threshold`.
    false_alarm_rate_ : float
        The rate that this threshold keeps to. It is above the chosen one if subjects were too few.
    n_controls_ : int
        The subjects with a measured record without alternans.
    estimator_ : estimator
        The fitted clone.
    least_evidence_ : float
        The least of those records, which stands in for a record that cannot be measured.
    classes_ : array of shape (2,)
        The second one means alternans.

    References
    ----------
    This is split conformal prediction: Angelopoulos AN, Bates S. A gentle introduction to conformal
    prediction and distribution-free uncertainty quantification. arXiv:2107.07511.

    Examples
    --------
    >>> k_scores = np.arange(1.0, 40)[:, np.newaxis]  # of 39 records without alternans
    >>> classifier = FalseAlarmClassifier(false_alarm_rate=0.05).fit(k_scores)
    >>> classifier.threshold_
    38.0
    >>> classifier.predict([[20], [45]])
    array([0, 1])
    """

    def __init__(
        self,
        estimator: Any = None,
        false_alarm_rate: float = 0.05,
        *,
        cv: int = 5,
        unmeasurable_label: Any = None,
    ) -> None:
        self.estimator = estimator
        self.false_alarm_rate = false_alarm_rate
        self.cv = cv
        self.unmeasurable_label = unmeasurable_label

    def fit(self, X: Batch, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Self:
        """Fit the estimator, and learn the threshold from the records without alternans.

        Parameters
        ----------
        X : list of records or containers, or a table of features
        y : array of shape (record,), optional
            Of two labels, the one that sorts last means alternans; all may be 0. Without labels,
            every record is taken to have none, unless its known `episodes` say that it has.
        groups : array of shape (record,), optional
            Each record's subject. Subjects then weigh the same, however many records they have.
        """
        check_alpha(self.false_alarm_rate, "false_alarm_rate")
        check_number("cv", self.cv, 2, integer=True)
        (X,), estimator = indexable(X), self._unfitted()
        self._check_input(X)
        self.estimator_ = fit_by_subject(clone(estimator), X, y, groups)
        self._check_label()
        self.classes_ = find_classes(X, y)
        is_control = self._find_controls(X, y)
        subjects = np.arange(len(is_control)) if groups is None else _number_subjects(groups)
        check_consistent_length(is_control, subjects)

        evidence = np.full(len(is_control), np.nan)
        if requires_labels(estimator):  # without y, it has learned from the known episodes
            labels = (~is_control).astype(int) if y is None else column_or_1d(y)
            evidence = self._held_out_evidence(X, labels, subjects)
        elif is_control.any():
            evidence[is_control] = _evidence(self.estimator_, _safe_indexing(X, is_control))
        is_control &= ~np.isnan(evidence)
        if not is_control.any():
            raise ValueError(
                "No training record is both free of alternans and measurable, so no threshold can "
                "be learned. Add such records. If they are all of one class, its label must be 0."
            )
        self._set_threshold(evidence[is_control], subjects[is_control])
        self._set_floor(evidence)
        return self

    def decision_function(self, X: Batch) -> Floats:
        """Return the evidence minus the learned threshold, which is above 0 for alternans.

        A record that cannot be measured gets a value just below every training control's.
        """
        return self._decision(X)

    def _evidence(self, X: Batch) -> Floats:
        check_is_fitted(self)
        self._check_input(X)
        return _evidence(self.estimator_, X)

    def _margin(self, evidence: Floats) -> Floats:
        return np.where(np.isnan(evidence), self.least_evidence_, evidence) - self.threshold_

    def score_samples(self, X: Batch) -> Floats:
        """Return the estimator's own amount of alternans, NaN if it cannot be measured."""
        chain = unwrap(self)
        with ignore_warnings(OutvotedWarning):
            return chain.score(chain.transform(X))

    @property
    def n_features_in_(self) -> int:
        """The number of columns that the estimator saw, if it takes a table."""
        return int(self.estimator_.n_features_in_)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """Their names, if they had any."""
        return np.asarray(self.estimator_.feature_names_in_)

    def _check_input(self, X: Batch) -> None:
        if self.estimator is None:  # else the estimator checks it, in its own name
            refuse_containers(X, type(self).__name__)

    def _unfitted(self) -> Any:
        if self.estimator is None:
            return ThresholdClassifier()
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise TypeError(
                "estimator must be a classifier or a pipeline that ends in one, such as "
                f"make_method('spectral'); got {self.estimator!r}."
            )
        return self.estimator

    def _find_controls(self, X: Batch, y: ArrayLike | None) -> Mask:
        if y is None:
            entries = X.iloc[:, 0] if isinstance(X, pd.DataFrame) else X
            return np.array([not _has_known_alternans(entry) for entry in entries])
        return np.asarray(np.asarray(y).ravel() == self.classes_[0])

    def _held_out_evidence(self, X: Batch, y: NDArray[Any], subjects: Ints) -> Floats:
        evidence = np.full(len(y), np.nan)
        n_fewer = min(len(np.unique(subjects[y == label])) for label in self.classes_)
        if n_fewer < 2:
            raise ValueError(
                "An estimator that learns from labels is scored on subjects that it was not fitted "
                "on, so it needs at least 2 subjects with alternans and 2 without."
            )
        for train, test in StratifiedGroupKFold(min(self.cv, n_fewer)).split(y, y, subjects):
            fold = clone(self.estimator)
            fit_by_subject(fold, _safe_indexing(X, train), y[train], subjects[train])
            evidence[test] = _evidence(fold, _safe_indexing(X, test))
        return evidence

    def _set_threshold(self, evidence: Floats, subjects: Ints) -> None:
        _, subject_of, n_records = np.unique(subjects, return_inverse=True, return_counts=True)
        self.n_controls_ = len(n_records)
        falling = np.argsort(-evidence)
        weights = 1 / n_records[subject_of][falling]
        # With each record as the threshold: the subjects above it, and one for the new subject.
        rates = (np.cumsum(weights) - weights + 1) / (self.n_controls_ + 1)
        n_allowed = int(np.sum(rates <= self.false_alarm_rate + _ROUNDING))
        chosen = max(n_allowed - 1, 0)
        self.threshold_ = float(evidence[falling[chosen]])
        self.least_evidence_ = float(evidence.min())
        self.false_alarm_rate_ = float(rates[chosen])
        if not n_allowed:
            n_needed = math.ceil(1 / self.false_alarm_rate - 1 - _ROUNDING)
            warnings.warn(
                f"Too few training records without alternans for a false-alarm rate of "
                f"{self.false_alarm_rate:g}: it takes those of {n_needed} subjects, and there are "
                f"{self.n_controls_}. The threshold is their largest evidence, which keeps the "
                f"rate only to {self.false_alarm_rate_:.2g}. Add records, or raise the rate.",
                stacklevel=3,
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self._unfitted())
        tags.input_tags = inner.input_tags
        tags.target_tags.required = inner.target_tags.required
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True  # it aims at a rate, not at accuracy
        return tags


def _evidence(estimator: Any, X: Batch) -> Floats:
    """Return a fitted method's evidence, NaN for a record that it cannot measure."""
    chain = unwrap_classifier(estimator, "FalseAlarmClassifier")
    features = chain.transform(X)
    with ignore_warnings(OutvotedWarning):  # they are about the estimator's own threshold
        return np.where(np.isnan(chain.score(features)), np.nan, chain.evidence(features))


def _has_known_alternans(entry: object) -> bool:
    episodes = getattr(getattr(entry, "info", None), "episodes", None)
    return any(episode.kind == "alternans" for episode in episodes or ())


def _number_subjects(groups: ArrayLike) -> Ints:
    return np.unique(column_or_1d(groups).astype(str), return_inverse=True)[1]
