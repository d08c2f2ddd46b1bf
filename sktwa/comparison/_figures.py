"""One method's results as arrays, and each figure of merit that follows from them."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from scipy.stats import kendalltau, rankdata

from .._typing import Floats, Ints, Mask
from ._intervals import ALPHA, DISSENTERS, clustered_interval, effective_subjects, jackknife


class Results(NamedTuple):
    """An entry a record, in the order of their names."""

    subject: Ints
    alternans: Mask
    control: Mask
    amplitude_uv: Floats
    rank: Floats
    failed: Mask
    positive: Mask
    standing: Floats  # rises with the place in the method's ranking
    evidence: Floats  # −∞ for a failure

    @classmethod
    def from_scores(cls, scores: pd.DataFrame, gated: bool) -> Self:
        """Read one method's rows of `record_scores`. Without `subject`, each record is one."""
        by_name = np.argsort(scores["record"].to_numpy(str), kind="stable")

        def column(name: str, dtype: type) -> np.ndarray:
            return scores[name].to_numpy(dtype)[by_name]

        score, kind = column("score", float), column("kind", str)
        failed = np.isnan(score)
        positive = column("positive", bool) & ~failed
        # Failures come last, then the tied negatives, even if some positive scores lie below zero.
        ranked = positive if gated else ~failed
        standing = -failed.astype(float)
        standing[ranked] = rankdata(score[ranked])
        evidence = column("evidence", float) if "evidence" in scores else np.nan
        subject = column("subject" if "subject" in scores else "record", str)
        return cls(
            subject=np.unique(subject, return_inverse=True)[1],
            alternans=kind == "alternans",
            control=kind == "control",
            amplitude_uv=column("amplitude_uv", float),
            rank=column("rank", float),
            failed=failed,
            positive=positive,
            standing=standing,
            evidence=np.where(failed, -np.inf, evidence),
        )

    def take(self, records: Mask) -> "Results":
        """Return some of the records."""
        return Results._make(column[records] for column in self)

    @property
    def free(self) -> Mask:
        """Whether each record counts towards the specificity: measured, and without alternans."""
        return ~self.alternans & ~self.failed


def kendall_tau(values: Floats, truth: Floats, if_all_tie: float = math.nan) -> float:
    """Return τ-b over the records whose truth is known."""
    known = ~np.isnan(truth)
    if len(np.unique(truth[known])) < 2:
        return math.nan
    if len(np.unique(values[known])) < 2:
        return if_all_tie
    return float(kendalltau(values[known], truth[known]).statistic)


def tau_b(results: Results, if_all_tie: float = math.nan) -> float:
    """Return τ-b against the reference ranks."""
    return kendall_tau(results.standing, results.rank, if_all_tie)


def challenge_score(results: Results) -> float:
    """Return τ against the reference ranks, once ties are put in name order."""
    return kendall_tau(rankdata(results.standing, "ordinal"), results.rank)


def tau_truth(results: Results, if_all_tie: float = math.nan) -> float:
    """Return τ-b against the true amplitudes of the records with alternans."""
    known = results.alternans
    return kendall_tau(results.standing[known], results.amplitude_uv[known], if_all_tie)


def sensitivity(results: Results) -> float:
    """Return the share that is positive of the records with alternans."""
    return _share(results.positive[results.alternans])


def specificity(results: Results) -> float:
    """Return the share that is negative of the measured records without alternans."""
    return _share(~results.positive[results.free])


def auc(results: Results) -> float:
    """Return the chance that a record with alternans has more evidence than one without."""
    cases, others = results.evidence[results.alternans], np.sort(results.evidence[results.free])
    if not (len(cases) and len(others)) or np.isnan(results.evidence).any():
        return math.nan
    n_below, n_not_above = others.searchsorted(cases, "left"), others.searchsorted(cases, "right")
    return float(np.mean(n_below + n_not_above) / (2 * len(others)))


FIGURES: dict[str, Callable[[Results], float]] = {
    one.__name__: one for one in (tau_b, challenge_score, tau_truth, auc, sensitivity, specificity)
}
# Without the one subject that it calls positive, a method ranks nothing, which is worth a τ of 0.
_WITHOUT_A_SUBJECT = FIGURES | {
    "tau_b": partial(tau_b, if_all_tie=0.0),
    "tau_truth": partial(tau_truth, if_all_tie=0.0),
}


def bearing_on(truth: Results, score: str) -> Mask:
    """Return the records that a score is made of."""
    return {
        "tau_truth": truth.alternans & ~np.isnan(truth.amplitude_uv),
        "auc": np.ones(len(truth.subject), bool),
        "sensitivity": truth.alternans,
        "specificity": ~truth.alternans,
    }.get(score, ~np.isnan(truth.rank))


def leave_each_out(results: Results, score: str) -> Floats:
    """Return a score without each subject in turn."""
    subjects, figure = results.subject, _WITHOUT_A_SUBJECT[score]
    return np.array([figure(results.take(subjects != one)) for one in np.unique(subjects)])


def tau_interval(results: Results, score: str) -> tuple[float, float]:
    """Return the 95 % interval of a τ, by Student's t; NaN if it rests on one subject."""
    if math.isnan(tau := FIGURES[score](results)):
        return math.nan, math.nan
    results = results.take(bearing_on(results, score))
    spread = jackknife(leave_each_out(results, score), results.subject, results.alternans)
    if math.isnan(spread.variance):
        return math.nan, math.nan
    variance = max(spread.variance, DISSENTERS / effective_subjects(results.subject) ** 2)
    margin = math.sqrt(variance) * float(stdtrit(spread.freedom, 1 - ALPHA / 2))
    return max(tau - margin, -1.0), min(tau + margin, 1.0)


def auc_interval(results: Results) -> tuple[float, float]:
    """Return the 95 % interval of the AUC, as that of a share of so many independent trials."""
    if math.isnan(area := auc(results)):
        return math.nan, math.nan
    results = results.take(results.alternans | results.free)
    spread = jackknife(leave_each_out(results, "auc"), results.subject, results.alternans)
    n_subjects = [effective_subjects(results.subject[k]) for k in (results.alternans, results.free)]
    # No AUC varies more than a share of the smaller group, or less than one of all the pairs.
    n_pairs = float(results.alternans.sum() * results.free.sum())
    return clustered_interval(area, spread, min(n_subjects), auc_trials(*n_subjects), n_pairs)


def auc_trials(n_with: float, n_without: float) -> float:
    """Return the number of coin tosses whose share has the variance of Mann and Whitney's AUC."""
    return 3 * n_with * n_without / (n_with + n_without + 1)


def _share(hits: Mask) -> float:
    return float(hits.mean()) if len(hits) else math.nan
