"""The steps of a method that see the whole set, cross-fitted by subject if they need labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    LeaveOneGroupOut,
    StratifiedGroupKFold,
)
from sklearn.utils import _safe_indexing, get_tags

from .._typing import Floats, Ints, Mask
from ._verdicts import judge

_MAX_FOLDS = 5
_GROUP_SPLITTERS = (GroupKFold, GroupShuffleSplit, LeaveOneGroupOut, StratifiedGroupKFold)


class Labels(NamedTuple):
    """Whether each record has alternans, and whose it is."""

    y: Ints
    groups: Any

    def take(self, rows: Ints) -> "Labels":
        return Labels(self.y[rows], self.groups[rows])


class Verdicts(NamedTuple):
    """An entry a record; the score is NaN where the method failed."""

    score: Floats
    positive: Mask
    cross_fitted: bool


def run_tail(steps: Sequence[Any], X: Any, labels: Labels) -> Verdicts:
    """Score a batch. No step that is given labels scores a subject that it was fitted on."""
    y, groups = labels
    if not any(map(_requires_labels, steps)):
        everyone = np.ones(len(y), bool)
        try:
            return Verdicts(*_fit_and_judge(steps, X, None, everyone, everyone), False)
        except Exception:
            # A user's own step may need labels and have no tag that says so.
            if all(_is_ours(one) for step in steps for one in _members(step)):
                raise
    score, positive = np.full(len(y), np.nan), np.zeros(len(y), bool)
    folds = _assign_folds(y, groups)
    for fold in np.unique(folds):
        test = folds == fold
        fold_score, fold_positive = _fit_and_judge(steps, X, labels, ~test, test)
        score[test], positive[test] = fold_score[test], fold_positive[test]
    return Verdicts(score, positive, True)


def _fit_and_judge(
    steps: Sequence[Any], X: Any, labels: Labels | None, train: Mask, test: Mask
) -> tuple[Floats, Mask]:
    """Fit and apply the steps one by one, leaving records behind as they prove unmeasurable."""
    score, positive = np.full(len(train), np.nan), np.zeros(len(train), bool)
    rows = np.arange(len(train))
    for remaining, step in zip(range(len(steps), 0, -1), map(clone, steps), strict=True):
        measured = _is_measured(X)
        X, rows = _safe_indexing(X, measured), rows[measured]
        if not test[rows].any() or not train[rows].any():
            break
        known = labels and labels.take(rows[train[rows]])
        _fit(step, _safe_indexing(X, train[rows]), known)
        if remaining > 1:
            X = step.transform(X)
        else:
            scored = rows[test[rows]]
            score[scored], positive[scored] = judge(step, _safe_indexing(X, test[rows]))
    return score, positive


def _is_measured(X: Any) -> Mask:
    if isinstance(X, pd.DataFrame):
        X = X.to_numpy()
    rows = map(np.ravel, X.toarray() if hasattr(X, "toarray") else X)
    return np.array([not (pd.isna(row).any() or any(map(carried_reason, row[:1]))) for row in rows])


def carried_reason(entry: object) -> str | None:
    """Return why a container cannot be measured, and None for anything else."""
    return getattr(getattr(entry, "info", None), "reason", None)


def _fit(step: Any, X: Any, labels: Labels | None) -> None:
    if labels is None:
        step.fit(X, None)
    elif isinstance(getattr(step, "cv", None), _GROUP_SPLITTERS):
        step.fit(X, labels.y, groups=labels.groups)
    else:
        step.fit(X, labels.y)


def _assign_folds(y: Ints, groups: Any) -> Ints:
    """Deal the subjects out in turn, those with alternans first, so each fold learns from both."""
    shares = pd.Series(y).groupby(np.asarray(groups)).mean()
    n_with, n_without = int((shares > 0).sum()), int((shares < 1).sum())
    if min(n_with, n_without) < 2:
        raise ValueError(
            "A pipeline that learns from labels is scored on subjects that it was not fitted on, "
            f"so it needs 2 subjects with alternans and 2 without; there are {n_with} and "
            f"{n_without}. Add records, or end the pipeline in ThresholdClassifier."
        )
    subjects = shares.sort_values(ascending=False, kind="stable").index
    return subjects.get_indexer(groups) % min(_MAX_FOLDS, n_with, n_without)


def _requires_labels(step: Any) -> bool:
    tagged = [one for one in _members(step) if hasattr(one, "__sklearn_tags__")]
    # A search needs labels to score its candidates, even if none of them learns from any.
    return any(get_tags(one).target_tags.required or hasattr(one, "cv") for one in tagged)


def _members(step: Any) -> list[Any]:
    inner = [one for one in step.get_params().values() if hasattr(one, "fit")]
    return [step, *(one for one in inner if not isinstance(one, type))]


def _is_ours(step: Any) -> bool:
    return type(step).__module__.startswith("sktwa.")
