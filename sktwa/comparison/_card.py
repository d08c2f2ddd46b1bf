"""The scorecard's figures, from the scores of its trials, with their intervals over subjects."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .._typing import Floats
from ._figures import ALPHA, Results, share_interval, tau_interval, tau_truth
from ._trials import LADDER_UV, LONG_S

_CONFOUNDERS = ("rr_alternans", "breathing", "steps", "line", "block", "ectopy")
# Each figure, and the conditions of the trials that it is made from.
CARD_FIGURES = {
    "least_uv": ("noise", "steady"),
    **{f"false_{one}": (one,) for one in ("noise", "long", *_CONFOUNDERS)},
    **{f"found_{one}": (one,) for one in ("burst", "reversal", "after_ectopy")},
    "tau_truth": ("steady",),
    "unmeasured": ("noise", "unfit"),
}
_ENDS = [f"{name}_ci_{end}" for name in CARD_FIGURES for end in ("low", "high")]
CARD_COLUMNS = ("method", *CARD_FIGURES, *_ENDS, "n_subjects", "n_trials", "trials", "reason")
"""The columns of a scorecard, in their order."""

_FALSE_ALARMS, _FOUND = 0.05, 0.9
_FEWEST_SUBJECTS = 5  # the interval of a share of four covers more than half of all values
# Nine in ten takes ten subjects, and one false alarm in twenty takes twenty trials.
_FEWEST_FOR_LEAST, _FEWEST_UNTOUCHED = 10, 20
_STEPS_A_RUNG = 32  # amplitudes are resolved to 2 %
_GRID_UV = np.geomspace(LADDER_UV[0], LADDER_UV[-1], (len(LADDER_UV) - 1) * _STEPS_A_RUNG + 1)
_N_RESAMPLES = 400
# A bootstrap cannot draw a harder subject than it has seen. This, over the number of subjects, is a
# further error of the logarithm. Tuned: without it, coverage with ten subjects falls to 90 %.
_UNSEEN_SPREAD = 2.0


class Figure(NamedTuple):
    """A value with its 95 % interval, and why it is missing or what else to know of it."""

    value: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    note: str = ""


def make_card(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a row a method, in the order in which they come."""
    rows = [_row(method, own) for method, own in scores.groupby("method", sort=False)]
    return pd.DataFrame(rows, index=[row["method"] for row in rows], columns=CARD_COLUMNS)


def _row(method: Any, scores: pd.DataFrame) -> dict[str, Any]:
    figures = {name: card_figure(scores, name) for name in CARD_FIGURES}
    row = {"method": method} | {name: figure.value for name, figure in figures.items()}
    notes: dict[str, list[str]] = {}
    for name, figure in figures.items():
        row |= {f"{name}_ci_low": figure.ci_low, f"{name}_ci_high": figure.ci_high}
        if figure.note:
            notes.setdefault(figure.note, []).append(name)
    return row | {
        "n_subjects": scores["subject"][scores["condition"] != "unfit"].nunique(),
        "n_trials": len(scores),
        "trials": ", ".join(scores["trials"].unique()),
        "reason": " ".join(f"{', '.join(names)}: {note}." for note, names in notes.items()),
    }


def trials_of(scores: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the trials behind a figure, with `positive` where one counts towards its share."""
    trials = scores[scores["condition"].isin(CARD_FIGURES[name])]
    if name == "unmeasured":
        return trials.assign(positive=trials["score"].isna(), score=0.0)
    return trials


def card_figure(scores: pd.DataFrame, name: str) -> Figure:
    """Return one figure of one method."""
    trials = trials_of(scores, name)
    n_subjects, failed = trials["subject"].nunique(), trials["score"].isna()
    if name != "unmeasured" and scores["score"].isna().all():
        return Figure(note=f"it measured no trial ({scores['reason'].iloc[0]})")
    if name == "least_uv":
        return _least_figure(trials)
    if n_subjects < _FEWEST_SUBJECTS:
        with_ = f" with {LONG_S[0] // 60} minutes or more" * (name == "false_long")
        return Figure(note=f"needs {_FEWEST_SUBJECTS} subjects{with_}, and has {n_subjects}")
    results = Results.from_scores(trials, gated=False)
    if name == "tau_truth":
        tau = tau_truth(results)
        return Figure(tau, *tau_interval(results, name), "its amounts all tie" * math.isnan(tau))
    note = "most trials were not measured, and count as not positive" * bool(failed.mean() > 0.5)
    return Figure(results.positive.mean(), *share_interval(results.positive, results.subject), note)


# The least amplitude that is found.


def _least_figure(trials: pd.DataFrame) -> Figure:
    n_subjects = trials["subject"][trials["amplitude_uv"] == LADDER_UV[-1]].nunique()
    n_untouched = int((trials["condition"] == "noise").sum())
    if n_subjects < _FEWEST_FOR_LEAST or n_untouched < _FEWEST_UNTOUCHED:
        return Figure(
            note=f"needs {_FEWEST_FOR_LEAST} subjects and {_FEWEST_UNTOUCHED} untouched excerpts, "
            f"and has {n_subjects} and {n_untouched}"
        )
    least_uv, logs = _resample_least_uv(trials)
    if math.isinf(least_uv):
        return Figure(note=f"no amplitude up to {LADDER_UV[-1]:g} µV is found nine times in ten")
    error = math.hypot(logs.std(), _UNSEEN_SPREAD / n_subjects)
    factor = math.exp(error * stdtrit(n_subjects - 1, 1 - ALPHA / 2))
    low_uv, high_uv = least_uv / factor, least_uv * factor
    note = "the smallest amplitude tried is found, so the least may be lower"
    return Figure(
        least_uv,
        low_uv if low_uv >= LADDER_UV[0] else 0.0,
        high_uv if high_uv <= LADDER_UV[-1] else math.inf,
        note * bool(least_uv == LADDER_UV[0]),
    )


def _resample_least_uv(trials: pd.DataFrame) -> tuple[float, Floats]:
    """Return the least amplitude, infinite if none is found, and its logarithm in each resample.

    The resamples of subjects depend on nothing else, so those of two methods are paired.
    """
    subjects, numbers = np.unique(trials["subject"].to_numpy(str), return_inverse=True)
    evidence = trials["evidence"].where(trials["score"].notna()).fillna(-np.inf)
    trials = trials.assign(subject=numbers, evidence=evidence)
    untouched, steady = (trials[trials["condition"] == one] for one in ("noise", "steady"))
    ladders = steady.pivot_table("evidence", ["subject", "background"], "amplitude_uv", "first")
    ladders = ladders.reindex(columns=LADDER_UV).dropna()  # an interrupt may cut one short
    null, rungs = untouched["evidence"].to_numpy(), ladders.to_numpy()
    null_subjects = untouched["subject"].to_numpy()
    ladder_subjects = ladders.index.get_level_values("subject").to_numpy()

    def least_uv(counts: Any) -> float:
        threshold = _threshold(np.repeat(null, counts[null_subjects]))
        found = _found_on_grid(np.repeat(rungs, counts[ladder_subjects], axis=0), threshold)
        enough = found.sum(axis=0) >= max(_FOUND * len(found) - 1e-9, 1)
        return float(_GRID_UV[enough.argmax()]) if enough.any() else math.inf

    chances = np.full(len(subjects), 1 / len(subjects))
    resamples = np.random.default_rng(0).multinomial(len(subjects), chances, _N_RESAMPLES)
    # A resample in which nothing is found counts as one rung more.
    resampled_uv = np.minimum(list(map(least_uv, resamples)), 2 * LADDER_UV[-1])
    return least_uv(np.ones(len(subjects), int)), np.log(resampled_uv)


def _threshold(null: Floats) -> float:
    """Return the evidence that a new untouched excerpt exceeds with a chance of at most 5 %."""
    place = max(int(_FALSE_ALARMS * (len(null) + 1)), 1)
    return float(np.sort(null)[-place]) if len(null) else math.inf


def _found_on_grid(rungs: Floats, threshold: float) -> Any:
    """Tell for each ladder and each amplitude of the grid whether the evidence passes.

    Between two rungs the evidence follows a straight line. Evidence that is infinite, or that ties
    with the threshold as a yes or no does, says nothing of the way between them.
    """
    passes = rungs > threshold
    steps = np.arange(len(_GRID_UV)) / _STEPS_A_RUNG
    below, above = np.floor(steps).astype(int), np.ceil(steps).astype(int)
    way = _GRID_UV / LADDER_UV[below] - 1  # each rung is twice the last
    graded = np.where(np.isfinite(rungs) & (rungs != threshold), rungs, np.nan)
    between = graded[:, below] * (1 - way) + graded[:, above] * way
    return (passes[:, below] & passes[:, above]) | (between > threshold)


def least_differences(
    trials: dict[str, pd.DataFrame], pairs: list[tuple[str, str]], n_pairs: int
) -> dict[tuple[str, str], dict[str, float]]:
    """Test the differences in `least_uv`, with Bonferroni's correction for `n_pairs`."""
    resampled = {method: _resample_least_uv(own) for method, own in trials.items()}
    n_subjects = trials[pairs[0][0]]["subject"].nunique()
    return {(a, b): _test_least(resampled[a], resampled[b], n_subjects, n_pairs) for a, b in pairs}


def _test_least(
    a: tuple[float, Floats], b: tuple[float, Floats], n_subjects: int, n_pairs: int
) -> dict[str, float]:
    """Join two correlated intervals, each even in its logarithm, into that of the difference."""
    (first_uv, first_logs), (second_uv, second_logs) = a, b
    freedom = n_subjects - 1
    covariance = np.cov(first_logs, second_logs) + np.eye(2) * (_UNSEEN_SPREAD / n_subjects) ** 2
    errors = np.sqrt(np.diag(covariance))
    correlation, difference_uv = covariance[0, 1] / errors.prod(), first_uv - second_uv

    def end_uv(t: Any) -> Any:
        """Return the end that lies t standard errors above the difference, or below it."""
        first, second = first_uv * np.expm1(t * errors[0]), -second_uv * np.expm1(-t * errors[1])
        spread = np.sqrt(first**2 + second**2 - 2 * correlation * first * second)
        return difference_uv + np.sign(t) * spread

    # The p-value is the level at which the interval first holds zero.
    t_values = np.linspace(0, 40, 40_001)
    holds_zero = (end_uv(-t_values) <= 0) & (end_uv(t_values) >= 0)
    p_value = 2 * stdtr(freedom, -t_values[holds_zero].min(initial=t_values[-1]))
    t_corrected = stdtrit(freedom, 1 - ALPHA / 2 / n_pairs)
    return {
        "difference": difference_uv,
        "ci_low": end_uv(-t_corrected),
        "ci_high": end_uv(t_corrected),
        "p_value": min(p_value * n_pairs, 1),
        "p_uncorrected": p_value,
    }
