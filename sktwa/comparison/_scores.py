"""The scores per record, and the table of methods that follows from them."""

import json
from typing import Any

import numpy as np
import pandas as pd

from . import _figures as figures
from ._figures import FIGURES, Results
from ._intervals import share_interval

_KEY, _FORMAT = "sktwa_scores", 1
_TAUS = ["tau_b", "challenge_score", "tau_truth"]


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
        method's ungated `score` (NaN if it failed), `positive`, the `reason` of a failure, and
        the `evidence`. The score is the amount of alternans. The evidence is what the verdict
        rests on: the `decision_function`, else `predict_proba`, and NaN if the method failed.
        Draw ROC curves from the evidence. ``attrs["gated"]`` tells how the table was ranked.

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
    by_index = table.index if table.index.isin(scores["method"]).all() else scores["method"]
    shown = scores["method"].isin(table.get("method", by_index))
    scores = scores[shown].reset_index(drop=True)
    # Tables of the first release stored neither of these.
    if "evidence" not in scores:
        scores["evidence"] = np.nan
    scores.attrs["gated"] = stored["gated"] if "gated" in stored else _was_gated(table, scores)
    return scores


def summarize(scores: pd.DataFrame, *, gated: bool = True, intervals: bool = True) -> pd.DataFrame:
    """Rank methods from their scores per record, without running them again.

    Use it on a subset, on the joined scores of several runs, or to see the ungated ranking.

    Parameters
    ----------
    scores : DataFrame
        As from `record_scores`. Without `evidence` there is no AUC, and without `subject` each
        record is one.
    gated : bool
        As in `compare`.
    intervals : bool
        False leaves the intervals out, which is faster when you resample the scores yourself.

    Returns
    -------
    DataFrame
        The table of `compare`, as far as it follows from the scores. It carries them too.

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
        {"method": method} | _row(Results.from_scores(group, gated), intervals)
        for method, group in scores.groupby("method", sort=False)
    ]
    if not rows:
        raise ValueError("scores is empty. Pass rows of record_scores(table).")
    table = pd.DataFrame(rows, index=[row["method"] for row in rows])
    order = ["tau_b", "tau_truth", "detected"]
    table = table.sort_values(order, ascending=False, kind="stable")
    # As text, since pandas copies and compares `attrs` at every operation.
    stored = {"format": _FORMAT, "gated": bool(gated), "columns": scores.to_dict("list")}
    table.attrs[_KEY] = json.dumps(stored, default=str, skipkeys=True)
    return table


def _row(results: Results, intervals: bool) -> dict[str, Any]:
    alternans, control, free = results.alternans, results.control, results.free
    real, positive = ~alternans & ~control, results.positive
    row = {
        "tau_b": figures.tau_b(results),
        "challenge_score": figures.challenge_score(results),
        "all_zero_score": figures.kendall_tau(np.arange(len(real), dtype=float), results.rank),
        "tau_truth": figures.tau_truth(results),
        "detected": int(positive[alternans].sum()),
        "false_controls": int(positive[control].sum()),
        "flagged_real": int(positive[real].sum()),
        "failed": int(results.failed.sum()),
        "n_alternans": int(alternans.sum()),
        "n_controls": int(control.sum()),
        "n_real": int(real.sum()),
        "n_subjects": len(np.unique(results.subject)),
        "n_free": int(free.sum()),
    }
    interval_of = {
        "auc": lambda: figures.auc_interval(results),
        "sensitivity": lambda: share_interval(positive[alternans], results.subject[alternans]),
        "specificity": lambda: share_interval(~positive[free], results.subject[free]),
    }
    for name, interval in interval_of.items():
        row[name] = FIGURES[name](results)
        if intervals:
            row[f"{name}_ci_low"], row[f"{name}_ci_high"] = interval()
    if intervals:
        for name in _TAUS:
            row[f"{name}_ci_low"], row[f"{name}_ci_high"] = figures.tau_interval(results, name)
    return row


def _was_gated(table: pd.DataFrame, scores: pd.DataFrame) -> bool:
    """Tell how a table ranked its records from its figures, which may be rounded."""
    shown = table.filter(_TAUS).set_axis(table.get("method", table.index))
    misfits = []
    for gated in (True, False):
        again = summarize(scores, gated=gated, intervals=False).reindex_like(shown)
        misfits.append((again.fillna(2) - shown.fillna(2)).abs().sum().sum())  # 2 is unlike any τ
    return bool(misfits[0] <= misfits[1])
