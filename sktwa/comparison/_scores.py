"""From each record's score to the figures of the Challenge 2008."""

import json

import numpy as np
import pandas as pd
from scipy.stats import kendalltau, rankdata

from .._typing import Floats

_KEY, _FORMAT = "sktwa_scores", 1


def record_scores(table: pd.DataFrame) -> pd.DataFrame:
    """Return the scores behind a table from `compare`, a row a method and record.

    They travel in the table's `attrs`, so they outlast sorting, choosing rows and pickling.

    Parameters
    ----------
    table : DataFrame

    Returns
    -------
    DataFrame
        `method`; the truth, in `record`, `subject`, `kind`, `amplitude_uv` and `rank`; the
        method's ungated `score` (NaN if it failed), `positive`, and the `reason` of a failure.

    Examples
    --------
    >>> from sktwa import compare
    >>> from sktwa.datasets import make_challenge
    >>> table = compare(make_challenge(amplitudes_uv=[40], leads=2), ["spectral"])
    >>> record_scores(table).query("kind == 'alternans'").positive.tolist()
    [True, True]
    """
    stored = json.loads(getattr(table, "attrs", {}).get(_KEY, "{}"))
    if stored.get("format") != _FORMAT:
        raise ValueError(
            "This table holds no scores that this version of sktwa can read. Pass the one that "
            "compare returned: joining tables, or saving one as CSV, drops them."
        )
    scores = pd.DataFrame(stored["columns"])
    shown = scores["method"].isin(table.get("method", scores["method"]))
    return scores[shown].reset_index(drop=True)


def attach_scores(table: pd.DataFrame, scores: pd.DataFrame) -> None:
    """Store scores as text, since pandas copies and compares `attrs` at every operation."""
    table.attrs[_KEY] = json.dumps({"format": _FORMAT, "columns": scores.to_dict("list")})


def summarize(scores: pd.DataFrame, *, gated: bool = True) -> pd.DataFrame:
    """Rank methods from their scores per record, without running them again.

    Use it on a subset, on resampled subjects, or to see the ungated ranking.

    Parameters
    ----------
    scores : DataFrame
        As from `record_scores`.
    gated : bool
        As in `compare`.

    Returns
    -------
    DataFrame
        The table of `compare`, as far as it follows from the scores.

    Examples
    --------
    >>> scores = pd.DataFrame(
    ...     {"method": "mine", "record": list("abc"), "kind": ["real", "alternans", "alternans"],
    ...      "amplitude_uv": [np.nan, 30, 10], "rank": [1, 3, 2], "score": [9.0, 8.0, 4.0],
    ...      "positive": [False, True, True]}
    ... )
    >>> [summarize(scores, gated=gated).tau_b.round(2).item() for gated in (True, False)]
    [1.0, -0.33]
    """
    rows = [
        {"method": method} | _figures(group, gated)
        for method, group in scores.groupby("method", sort=False)
    ]
    if not rows:
        raise ValueError("scores is empty. Pass rows of record_scores(table).")
    table = pd.DataFrame(rows, index=[row["method"] for row in rows])
    order = ["tau_b", "tau_truth", "detected"]
    return table.sort_values(order, ascending=False, kind="stable")


def _figures(scores: pd.DataFrame, gated: bool) -> dict[str, float]:
    by_name = np.argsort(scores["record"].to_numpy(str), kind="stable")
    score, rank, amplitude_uv = (
        scores[name].to_numpy(float)[by_name] for name in ("score", "rank", "amplitude_uv")
    )
    kind, failed = scores["kind"].to_numpy(str)[by_name], np.isnan(score)
    positive = scores["positive"].to_numpy(bool)[by_name] & ~failed

    # Failures come last, then the tied negatives, even if some positive scores lie below zero.
    ranked = positive if gated else ~failed
    standing = -failed.astype(float)
    standing[ranked] = rankdata(score[ranked])
    alternans = kind == "alternans"
    return {
        "tau_b": _tau_b(standing, rank),
        "challenge_score": _tau_b(rankdata(standing, "ordinal"), rank),
        "all_zero_score": _tau_b(np.arange(len(rank)), rank),
        "tau_truth": _tau_b(standing[alternans], amplitude_uv[alternans]),
        "detected": int(positive[alternans].sum()),
        "false_controls": int(positive[kind == "control"].sum()),
        "flagged_real": int(positive[kind == "real"].sum()),
        "failed": int(failed.sum()),
    }


def _tau_b(values: Floats, truth: Floats) -> float:
    known = ~np.isnan(truth)
    if min(len(np.unique(values[known])), len(np.unique(truth[known]))) < 2:
        return np.nan
    return float(kendalltau(values[known], truth[known]).statistic)
