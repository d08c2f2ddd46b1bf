"""The one way to run a fitted pipeline, however it is nested, and to learn which records failed.

`unwrap` opens an estimator into a `Chain` of plain steps. `apply_step` runs one of them, and reads
from its input and output why a record cannot be measured: a container carries its reason, and a
feature stage explains its NaN.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GroupKFold,
    GroupShuffleSplit,
    LeaveOneGroupOut,
    StratifiedGroupKFold,
    TunedThresholdClassifierCV,
)
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from .._records.entries import unpack_batch
from .._records.stages import FeatureStage, Stage
from .._typing import Batch, Floats, Mask
from ..containers import Beats, BeatSeries, Spectra
from ._beatquency import BeatquencyClassifier, why_no_vote
from ._verdict import MarginClassifier, UnmeasuredError

# In order of preference. The evidence is what a verdict rests on; the amount may be another thing.
AMOUNT_METHODS = ("score_samples", "decision_function", "predict_proba")
_EVIDENCE_METHODS = ("decision_function", "predict_proba", "score_samples")
_GROUP_SPLITTERS = (GroupKFold, GroupShuffleSplit, LeaveOneGroupOut, StratifiedGroupKFold)
_HOLDS_NAN = "its features or its score are NaN"

# An entry a record: why it cannot be measured, or None.
Reasons = list[str | None]


class Chain(NamedTuple):
    """The steps of an estimator, and the cut-off that a wrapper has put on the last one.

    `shift` is what a wrapper takes off the last step's evidence, to bring its own threshold to 0.
    """

    steps: list[Any]
    cutoff: float | None = None
    response: str = "auto"
    shift: float = 0.0

    def transform(self, X: Batch) -> Any:
        """Return the last step's input, which the methods below take."""
        for step in self.steps[:-1]:
            X = step.transform(X)
        return X

    def measure(self, X: Batch) -> tuple[Any, Floats, Reasons]:
        """Return the last step's input, its `score`, and why any record was not measured.

        Such a record's score is NaN, also where an imputer or an ensemble has made one up.
        """
        X, reasons = _apply_steps(self.steps[:-1], X)
        score = self.score(X)
        reasons = _first_of(reasons, _explain(self.steps[-1], X, score))
        return X, np.where(is_measured(reasons), score, np.nan), reasons

    def decide(self, X: Batch) -> Mask:
        """Return the last step's decisions, as the wrapper would make them."""
        last = self.steps[-1]
        if self.cutoff is None:
            return _is_positive(last, X)
        if self.response != "decision_function" and hasattr(last, "predict_proba"):
            return last.predict_proba(X)[:, -1] >= self.cutoff
        return self._respond(X, _EVIDENCE_METHODS) >= self.cutoff

    def score(self, X: Batch) -> Floats:
        """Return the last step's best measure of the amount of alternans."""
        return self._respond(X, AMOUNT_METHODS)

    def evidence(self, X: Batch) -> Floats:
        """Return the number that is set against the threshold."""
        return self._respond(X, _EVIDENCE_METHODS) - self.shift

    def with_cutoff(self, cutoff: float, response: str) -> Chain:
        """Return the chain with a wrapper's threshold on the last step's `response` method."""
        response = self.response if self.shift else response
        return self._replace(cutoff=cutoff + self.shift, response=response)

    def _respond(self, X: Batch, methods: tuple[str, ...]) -> Floats:
        for method in methods:
            if hasattr(self.steps[-1], method):
                values = np.asarray(getattr(self.steps[-1], method)(X), dtype=float)
                return values if values.ndim == 1 else values[:, -1]
        return self._replace(cutoff=None).decide(X).astype(float)


def _is_positive(classifier: Any, X: Batch) -> Mask:
    """Return a classifier's decisions, with False for a record that it refuses to predict."""
    if isinstance(classifier, MarginClassifier):
        return classifier._margin(classifier._evidence(X)) > 0
    try:
        return np.asarray(classifier.predict(X)) == getattr(classifier, "classes_", [0, 1])[-1]
    except UnmeasuredError as error:  # from one of ours within an ensemble
        positive = np.zeros(len(X), bool)
        others = np.delete(np.arange(len(X)), error.positions)
    if others.size:
        positive[others] = _is_positive(classifier, _safe_indexing(X, others))
    return positive


class LearnedThreshold(MarginClassifier):
    """A wrapper that is positive where its `estimator_` has more evidence than `threshold_`."""

    estimator_: Any
    threshold_: float


class BeatClassifier(MarginClassifier):
    """A classifier that measures the beats itself, and so knows why it could not."""

    def _why_unmeasured(self, X: Batch) -> Reasons:
        raise NotImplementedError


def unwrap(estimator: Any) -> Chain:
    """Open pipelines, fitted searches, tuned thresholds and frozen estimators."""
    if isinstance(estimator, Chain):
        return estimator
    if estimator is None or isinstance(estimator, str):  # "passthrough"
        return Chain([])
    if isinstance(estimator, FrozenEstimator):
        return unwrap(estimator.estimator)
    if isinstance(estimator, Pipeline):
        chains = [unwrap(step) for _, step in estimator.steps]
        return chains[-1]._replace(steps=[step for chain in chains for step in chain.steps])
    if isinstance(estimator, TunedThresholdClassifierCV):
        check_is_fitted(estimator)
        inner = unwrap(estimator.estimator_)
        return inner.with_cutoff(estimator.best_threshold_, estimator.response_method)
    if isinstance(estimator, FixedThresholdClassifier):
        inner = unwrap(getattr(estimator, "estimator_", estimator.estimator))
        if estimator.threshold == "auto":
            return inner
        return inner.with_cutoff(estimator.threshold, estimator.response_method)
    if isinstance(estimator, LearnedThreshold):
        check_is_fitted(estimator)
        inner = unwrap_classifier(estimator.estimator_, type(estimator).__name__)
        shift = inner.shift + estimator.threshold_
        return Chain(inner.steps, math.nextafter(shift, math.inf), "decision_function", shift)
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):  # any kind of search
        check_is_fitted(estimator)
        if not hasattr(estimator, "best_estimator_"):
            raise ValueError("The search has no best estimator. Give it a refit rule, and fit it.")
        return unwrap(estimator.best_estimator_)
    return Chain([estimator])


def unwrap_classifier(estimator: Any, caller: str) -> Chain:
    """Unwrap an estimator that must end in a classifier."""
    chain = unwrap(estimator)
    if not chain.steps or not hasattr(chain.steps[-1], "predict"):
        raise TypeError(
            f"{caller} takes a fitted pipeline that ends in a classifier, such as "
            f"make_method('kl').fit(records); got {type(estimator).__name__} without one."
        )
    check_is_fitted(chain.steps[-1])
    return chain


def apply_step(step: Any, X: Batch) -> tuple[Any, Reasons]:
    """Transform a batch with a fitted step, and say why any record came out unmeasured."""
    output = step.transform(X)
    return output, _explain(step, X, output)


def read_reasons(data: Batch) -> Reasons:
    """Return the reason that each container of a batch carries, or each row's NaN implies."""
    if issparse(data):
        data = data.toarray()
    if is_numeric(data):
        table = np.asarray(data, float).reshape(len(data), -1)
        return [_HOLDS_NAN if failed else None for failed in np.isnan(table).any(axis=1)]
    entries = data.to_numpy() if isinstance(data, pd.DataFrame) else data
    return [_carried_reason(entry) for entry in entries]


def is_measured(reasons: Reasons) -> Mask:
    """Tell which records have no reason against them."""
    return np.array([reason is None for reason in reasons], bool)


def is_numeric(data: Batch) -> bool:
    """Tell a table of features from a batch of containers."""
    holds_signals = isinstance(data, list | tuple) and isinstance(data[0], pd.DataFrame)
    return not holds_signals and np.asarray(data).dtype.kind in "fiub"


def _apply_steps(steps: Sequence[Any], X: Batch) -> tuple[Any, Reasons]:
    reasons = read_reasons(X)
    for step in steps:
        X, found = apply_step(step, X)
        reasons = _first_of(reasons, found)
    return X, reasons


def _carried_reason(entry: object) -> str | None:
    if isinstance(entry, np.ndarray):  # a row of a table that holds containers or text
        reasons = (_HOLDS_NAN if pd.isna(one) is True else _carried_reason(one) for one in entry)
        return next(filter(None, reasons), None)
    return entry.info.reason if isinstance(entry, Beats | BeatSeries | Spectra) else None


def _first_of(earlier: Reasons, later: Reasons) -> Reasons:
    """Keep each record's first reason, which is the cause of any later one."""
    return [one or other for one, other in zip(earlier, later, strict=True)]


def _explain(step: Any, X: Batch, output: Any) -> Reasons:
    """Say why a step, which made this output of this batch, could not measure some records."""
    shown = read_reasons(output)
    if _shows_failures(step) and not any(shown):
        return shown
    if isinstance(step, FeatureStage):
        pairs = zip(unpack_batch(X, type(step).__name__), shown, strict=True)
        return [reason and (step.why_unmeasured(one) or reason) for one, reason in pairs]
    if isinstance(step, BeatquencyClassifier):
        return list(map(why_no_vote, unpack_batch(X, type(step).__name__), output))
    if isinstance(step, BeatClassifier):
        return _first_of(step._why_unmeasured(X), shown)
    # An imputer or a vote within the step may have hidden a NaN, so its parts are run again.
    reasons: Reasons = [None] * len(shown)
    for part, given in _parts(step, X):
        chain = unwrap(part)
        if any(isinstance(one, Stage) for inner in chain.steps for one in _nested(inner)):
            classifies = not hasattr(chain.steps[-1], "transform")
            found = chain.measure(given)[-1] if classifies else _apply_steps(chain.steps, given)[-1]
            reasons = _first_of(reasons, found)
    return _first_of(reasons, shown)


def _shows_failures(step: Any) -> bool:
    """Tell whether every record that fails within a step is sure to show in its output."""
    if isinstance(step, FeatureUnion):
        inner = [one for _, member in step.transformer_list for one in unwrap(member).steps]
        return all(map(_shows_failures, inner))
    return isinstance(step, Stage | BeatquencyClassifier | BeatClassifier)


def _parts(step: Any, X: Batch) -> Iterator[tuple[Any, Any]]:
    """Yield the fitted estimators within a union, an ensemble or a wrapper, each with its input."""
    from sklearn.compose import ColumnTransformer  # not at the top, as it loads all linear models

    if isinstance(step, FeatureUnion):
        yield from ((member, X) for _, member in step.transformer_list)
    elif is_numeric(X):  # no stage of ours can lie within
        return
    elif isinstance(step, ColumnTransformer):
        for name, member, columns in step.transformers_:
            if (outputs := step.output_indices_[name]).stop > outputs.start:
                yield member, _safe_indexing(X, columns, axis=1)
    elif hasattr(step, "calibrated_classifiers_"):
        yield from ((fold.estimator, X) for fold in step.calibrated_classifiers_)
    elif hasattr(step, "estimators_"):
        yield from ((member, X) for member in step.estimators_)
    elif hasattr(step, "estimator_"):
        yield step.estimator_, X


def _nested(step: Any) -> list[Any]:
    """Return a step, and its parameters at every depth."""
    return [step, *step.get_params().values()] if hasattr(step, "get_params") else [step]


def members(estimator: Any) -> list[Any]:
    """Return an estimator and those nested in it, except the frozen ones, which it never fits."""
    if isinstance(estimator, FrozenEstimator):
        return []
    found = [estimator]
    for value in estimator.get_params(deep=False).values():
        # Pipelines, unions and ensembles hold lists of (name, estimator, ...).
        is_list = isinstance(value, list) and all(isinstance(one, tuple) for one in value)
        for inner in [part for entry in value for part in entry] if is_list else [value]:
            if hasattr(inner, "fit") and not isinstance(inner, type):
                found += members(inner)
    return found


def requires_labels(estimator: Any) -> bool:
    """Tell whether any step learns from labels, and so must not score what it was fitted on."""
    # A pipeline's tags are those of its steps, frozen ones included.
    steps = [one for one in members(estimator) if not isinstance(one, Pipeline)]
    tagged = [one for one in steps if hasattr(one, "__sklearn_tags__")]
    # A search needs labels to score its candidates, even if none of them learns from any.
    return any(get_tags(one).target_tags.required or hasattr(one, "cv") for one in tagged)


def fit_by_subject(estimator: Any, X: Batch, y: Any, groups: Any) -> Any:
    """Fit an estimator, and pass it each record's subject if it takes `groups`."""
    splits_by_group = isinstance(getattr(estimator, "cv", None), _GROUP_SPLITTERS)
    if groups is not None and (splits_by_group or has_fit_parameter(estimator, "groups")):
        return estimator.fit(X, y, groups=groups)
    return estimator.fit(X, y)
