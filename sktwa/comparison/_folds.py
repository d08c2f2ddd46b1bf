"""Fit a method's last steps, and judge each record by a fit that never saw its subject.

Steps are applied by `classifiers.apply_step`, as in the scorers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from .._typing import Ints, Mask
from ..classifiers import Chain, apply_step, fit_by_subject, is_measured, members, unwrap
from ._plans import Plan

_MAX_FOLDS = 5
_NOTHING_TO_LEARN = "none of the records that the method was to learn from could be measured"


class Verdict(NamedTuple):
    """What a method says of one record: the amount, yes or no, and the evidence; or why nothing."""

    score: float = np.nan
    positive: bool = False
    reason: str = ""
    evidence: float = np.nan


class Fit(NamedTuple):
    """A method's last steps as they were fitted, and the subjects that they learned labels from."""

    steps: list[Any]
    subjects: frozenset[str] = frozenset()


def judge_set(
    plan: Plan, X: Any, truth: Any = None, strict: bool = False
) -> tuple[list[Verdict], list[Fit]]:
    """Return a verdict a record, and the fits: one, or one a fold if the method takes labels."""
    try:
        if strict and plan.may_learn:
            if truth["subject"][truth["kind"] == "alternans"].nunique() < 2:
                return [Verdict(reason="there is no other subject to learn from")] * len(truth), []
        elif not plan.needs_labels:
            everyone = np.ones(len(X), bool)
            try:
                verdicts, fitted = fit_and_judge(plan.rest, X, everyone, everyone)
                return list(verdicts.values()), [Fit(fitted)]
            except Exception:
                # A user's own step may need labels and have no tag that says so.
                if all(map(_is_ours, plan.rest)):
                    raise
        return _cross_fit(plan.rest, X, truth)
    except Exception as error:
        error.add_note(f"This happened in the method {plan.name!r}.")
        raise


def _is_ours(step: Any) -> bool:
    if isinstance(step, Chain):
        return True
    return all(type(one).__module__.startswith("sktwa.") for one in members(step))


def _cross_fit(
    steps: Sequence[Any], X: Any, truth: pd.DataFrame
) -> tuple[list[Verdict], list[Fit]]:
    """Judge each subject's records by steps that were fitted on the other folds."""
    y, subjects = (truth["kind"] == "alternans").to_numpy(int), truth["subject"].to_numpy(str)
    verdicts: dict[int, Verdict] = {}
    folds, fits = _assign_folds(y, subjects), []
    for fold in np.unique(folds):
        found, fitted = fit_and_judge(steps, X, folds != fold, folds == fold, y, subjects)
        verdicts |= found
        fits.append(Fit(fitted, frozenset(subjects[folds != fold])))
    return [verdicts[row] for row in range(len(y))], fits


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


def fit_and_judge(
    steps: Sequence[Any],
    X: Any,
    train: Mask | None,
    test: Mask,
    y: Any = None,
    subjects: Any = None,
) -> tuple[dict[int, Verdict], list[Any]]:
    """Fit copies of the steps on some records; return others' verdicts by position, and the copies.

    Without `train`, the steps are fitted already. Unlike in a `Pipeline`, a record that proves
    unmeasurable reaches no later step.
    """
    verdicts = dict.fromkeys(range(len(test)), Verdict(reason=_NOTHING_TO_LEARN))
    rows, fitted = np.arange(len(test)), []
    for position, step in enumerate(steps, start=1):
        if not test[rows].any() or (train is not None and not train[rows].any()):
            break
        if train is not None and not isinstance(step, Chain):
            taught = rows[train[rows]]
            labels = (None, None) if y is None else (y[taught], subjects[taught])
            step = clone(step)
            fit_by_subject(step, _take(X, train[rows]), *labels)
        fitted.append(step)
        if position == len(steps):
            verdicts.update(zip(rows[test[rows]], _judge(step, _take(X, test[rows])), strict=True))
        else:
            X, reasons = apply_step(step, X)
            verdicts |= {
                int(i): Verdict(reason=why) for i, why in zip(rows, reasons, strict=True) if why
            }
            X, rows = _take(X, is_measured(reasons)), rows[is_measured(reasons)]
    return {row: verdict for row, verdict in verdicts.items() if test[row]}, fitted


def _take(X: Any, rows: Mask) -> Any:
    return X if rows.all() else _safe_indexing(X, rows)


def _judge(classifier: Any, X: Any) -> list[Verdict]:
    """Return what a fitted classifier says of each record."""
    chain = unwrap(classifier)  # so that a search runs its stages once, not once for each answer
    features, score, reasons = chain.measure(X)
    evidence = chain.evidence(features)
    if not (isinstance(classifier, Chain) or hasattr(classifier, "score_samples")):
        score = evidence
    answers = zip(score, chain.decide(features), reasons, evidence, strict=True)
    return [
        Verdict(reason=reason) if reason else Verdict(amount, positive, "", weight)
        for amount, positive, reason, weight in answers
    ]
