"""The scores per record, the table of methods made from them, and the tests between methods."""

from __future__ import annotations

import json
import math
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .._core.checks import check_choice
from .._records.batch import as_table
from ..metrics import kendall_tau
from . import _figures as figures
from ._card import CARD_FIGURES, card_figure, least_differences, make_card, trials_of
from ._figures import (
    ALPHA,
    DISSENTERS,
    FIGURES,
    Results,
    auc_trials,
    bearing_on,
    effective_subjects,
    jackknife,
    leave_each_out,
    share_interval,
)

_KEY, _FORMAT = "sktwa_scores", 1
_FAST_BPM = 112  # parts the synthetic records of the Challenge 2008 from nearly all real ones
_TAUS = ["tau_b", "challenge_score", "tau_truth"]
_COLUMNS = {
    **dict.fromkeys(["method", "other"], str),
    **dict.fromkeys(["difference", "ci_low", "ci_high", "p_value", "p_uncorrected"], float),
    **dict.fromkeys(["n_pairs", "n_records", "n_subjects"], int),
}
_NEEDS = {
    "tau_truth": "with alternans of known `amplitude_uv`",
    "sensitivity": "with alternans",
    "specificity": "without alternans",
}


def record_scores(table: pd.DataFrame) -> pd.DataFrame:
    """Return the scores behind a table from `compare` or `scorecard`, a row a method and record.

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
        Draw ROC curves from the evidence. Last come the `heart_rate_bpm` of the method's beats, and
        `found_added`: 1 or 0 for a real record that was given alternans, else NaN. The record's
        `doubts` follow. ``attrs["gated"]`` tells how the table was ranked. The records of a
        scorecard are its trials, which also have their `background`, `condition` and `trials`.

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
        The table of `compare`, as far as it follows from the scores, or the scorecard if they are
        those of its trials. It carries them too.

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
    if scores.empty:
        raise ValueError("scores is empty. Pass rows of record_scores(table).")
    table = make_card(scores) if _are_trials(scores) else _rank(scores, gated, intervals)
    # As text, since pandas copies and compares `attrs` at every operation.
    stored = {"format": _FORMAT, "gated": bool(gated), "columns": scores.to_dict("list")}
    table.attrs[_KEY] = json.dumps(stored, default=str, skipkeys=True)
    return table


def summarize_so_far(scores: pd.DataFrame, *, gated: bool = True) -> pd.DataFrame:
    """Return the table of a run that was interrupted, which may have finished nothing."""
    return scores if scores.empty else summarize(scores, gated=gated)


def _are_trials(scores: pd.DataFrame) -> bool:
    return {"background", "condition", "trials"} <= set(scores)


def _rank(scores: pd.DataFrame, gated: bool, intervals: bool) -> pd.DataFrame:
    rows = [
        {"method": method} | _row(Results.from_scores(group, gated), intervals) | _added(group)
        for method, group in scores.groupby("method", sort=False)
    ]
    table = pd.DataFrame(rows, index=[row["method"] for row in rows])
    return table.sort_values(["tau_b", "tau_truth", "detected"], ascending=False, kind="stable")


def _row(results: Results, intervals: bool) -> dict[str, Any]:
    alternans, control, free = results.alternans, results.control, results.free
    real, positive = ~alternans & ~control, results.positive
    row = {
        "tau_b": figures.tau_b(results),
        "challenge_score": figures.challenge_score(results),
        "all_zero_score": kendall_tau(np.arange(len(real), dtype=float), results.rank),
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


def _added(scores: pd.DataFrame) -> dict[str, Any]:
    found = scores.get("found_added", pd.Series()).astype(float)
    return {"found_added": found.mean(), "n_added": int(found.count())}


def yardsticks(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the scores of two entries that look at no T wave, to rank beside the methods.

    "(all zero)" calls every record negative, and "(heart rate above 112)" calls the fast ones
    positive. A method that does no better has not shown that it measures alternans.

    Parameters
    ----------
    scores : DataFrame
        As from `record_scores`. If it holds no heart rates, the second entry is left out.

    Returns
    -------
    DataFrame
        Rows like those of `scores`, for `summarize`.

    Examples
    --------
    >>> from sktwa import compare
    >>> from sktwa.datasets import make_challenge
    >>> scores = record_scores(compare(make_challenge(amplitudes_uv=[40], leads=2), ["spectral"]))
    >>> summarize(pd.concat([scores, yardsticks(scores)])).detected["(all zero)"].item()
    0
    """
    # Records may share a name, and any one method may have found no beats in some.
    copy = scores.groupby(["method", "record"]).cumcount().to_numpy()
    by_record = scores.groupby([scores["record"].to_numpy(), copy], sort=False)
    records = by_record.first().reset_index(drop=True)
    rate_bpm = records.get("heart_rate_bpm", pd.Series(np.nan, records.index))
    entries = {"(all zero)": pd.Series(0.0, records.index)}
    if rate_bpm.notna().any():
        is_fast = (rate_bpm > _FAST_BPM).astype(float)
        entries[f"(heart rate above {_FAST_BPM})"] = is_fast.where(rate_bpm.notna())
    was_added = records.get("found_added", pd.Series(np.nan, records.index)).notna()
    rows = [
        records.assign(
            method=name,
            score=score,
            positive=score > 0,
            reason=np.where(score.isna(), "it has no heart rate", ""),
            evidence=score,
            found_added=score.fillna(0).where(was_added),  # added alternans changes neither entry
        )
        for name, score in entries.items()
    ]
    return pd.concat(rows, ignore_index=True)


def _was_gated(table: pd.DataFrame, scores: pd.DataFrame) -> bool:
    """Tell how a table ranked its records from its figures, which may be rounded."""
    shown = table.filter(_TAUS).set_axis(table.get("method", table.index))
    misfits = []
    for gated in (True, False):
        again = summarize(scores, gated=gated, intervals=False).reindex_like(shown)
        # NaN becomes 2, which no τ reaches, so that it agrees only with NaN.
        misfits.append((again.fillna(2) - shown.fillna(2)).abs().sum().sum())
    return bool(misfits[0] <= misfits[1])


# The tests between methods.

Pair: TypeAlias = tuple[str, str]
Tests: TypeAlias = dict[Pair, dict[str, float]]


def differences(
    table: pd.DataFrame, score: str | None = None, *, against: str | None = None
) -> pd.DataFrame:
    """Test the difference in a score between each pair of methods.

    Both methods saw the same records, so the test is paired. Subjects are resampled whole, by
    leaving out each in turn (the jackknife), and Student's t allows for how few they are. Nothing
    is random. Intervals and p-values are corrected for the number of pairs by Bonferroni's rule:
    with a chance of at least 95 %, all the intervals hold at once.

    Each pair costs power. Choose the rows of the table that you set out to compare, or `against`.

    Parameters
    ----------
    table : DataFrame
        From `compare`, `scorecard` or `summarize`, or some of its rows.
    score : str, optional
        For `compare`: "tau_b" (the default), "challenge_score", "tau_truth", "auc", "sensitivity"
        or "specificity". For a scorecard: "least_uv" (the default), or any other of its figures.
        `least_uv` is a quantile, on which the jackknife fails, so it gets a seeded bootstrap.
    against : str, optional
        A method, such as your own. Test only it against each of the others.

    Returns
    -------
    DataFrame
        A row a pair, in the table's order:

        - `method`, `other`, and the `difference`: the first one's score minus the second's;
        - `ci_low`, `ci_high`, `p_value`: corrected, and two-sided. The interval leaves out 0
          exactly when p is below 0.05. They are NaN if the score rests on one subject;
        - `p_uncorrected`, and the `n_pairs` that the correction is for;
        - `n_records`, `n_subjects`: those that bear on this score.

    Examples
    --------
    >>> from sktwa.comparison import summarize
    >>> truth = {"record": range(40), "kind": "alternans", "amplitude_uv": 20, "rank": np.nan}
    >>> scores = pd.concat(
    ...     pd.DataFrame(truth | {"method": name, "score": 1, "positive": np.arange(40) < n_found})
    ...     for name, n_found in [("mine", 36), ("theirs", 26)]
    ... )
    >>> differences(summarize(scores), "sensitivity").iloc[:, :6].round(3)
      method   other  difference  ci_low  ci_high  p_value
    0   mine  theirs        0.25    0.11     0.39    0.001
    """
    scores = record_scores(table)
    choices = CARD_FIGURES if _are_trials(scores) else FIGURES
    score = next(iter(choices)) if score is None else score
    check_choice("score", score, choices)
    methods = list(dict.fromkeys(table.get("method", table.index)))
    if len(methods) < 2:
        raise ValueError(f"differences needs a table of two or more methods; got {methods}.")
    if unknown := [method for method in methods if method not in set(scores["method"])]:
        raise ValueError(
            f"The table holds no scores of {unknown}. Keep the names in its `method` column as "
            "they were, and rename the methods in the result, or in the dict that compare takes."
        )
    pairs = list(combinations(methods, 2))
    if against is not None:
        check_choice("against", against, methods)
        pairs = [(against, other) for other in methods if other != against]
    by_method = {method: scores[scores["method"] == method] for method in methods}
    _check_same_records(by_method)
    if _are_trials(scores):
        tests, subjects = _test_card(by_method, pairs, score)
    else:
        tests, subjects = _test_ranking(by_method, pairs, score, scores.attrs["gated"])
    counts = {"n_pairs": len(pairs), "n_records": len(subjects), "n_subjects": len(set(subjects))}
    rows = [{"method": a, "other": b} | tests.get((a, b), {}) | counts for a, b in pairs]
    return as_table(rows, _COLUMNS)


def _check_same_records(by_method: dict[str, pd.DataFrame]) -> None:
    first, *others = by_method
    for method in others:
        if sorted(by_method[method]["record"]) != sorted(by_method[first]["record"]):
            raise ValueError(
                f"{method!r} and {first!r} were not scored on the same records, so they "
                "cannot be paired. Keep the records that both have, and summarize those."
            )


def _test_ranking(
    by_method: dict[str, pd.DataFrame], pairs: list[Pair], score: str, gated: bool
) -> tuple[Tests, Any]:
    """Test a score of `compare`. Also return the subject of each record that bears on it."""
    results = {method: Results.from_scores(own, gated) for method, own in by_method.items()}
    truth = next(iter(results.values()))
    bearing = bearing_on(truth, score)
    if not bearing.any():
        raise ValueError(
            f"{score} needs records {_NEEDS.get(score, 'with `ranks` or `amplitude_uv`')}, and the "
            "data set has none. Pass as `score` one of which the table has values."
        )
    results = {method: one.take(bearing) for method, one in results.items()}
    return _jackknife_tests(results, pairs, score, len(pairs)), truth.subject[bearing]


def _test_card(
    by_method: dict[str, pd.DataFrame], pairs: list[Pair], score: str
) -> tuple[Tests, Any]:
    """Test a scorecard's figure, where both methods have it. Also return each trial's subject."""
    if len(versions := {one for own in by_method.values() for one in own["trials"]}) > 1:
        raise ValueError(
            f"These scores come from different trials, {sorted(versions)}, so they "
            "cannot be paired. Score the methods on the same records, with the same random_state."
        )
    subjects = trials_of(by_method[pairs[0][0]], score)["subject"]
    known = [name for name, own in by_method.items() if pd.notna(card_figure(own, score).value)]
    testable = [pair for pair in pairs if set(pair) <= set(known)]
    if not testable:
        return {}, subjects
    trials = {name: trials_of(by_method[name], score) for name in known}
    if score == "least_uv":
        return least_differences(trials, testable, len(pairs)), subjects
    # With every trial marked as alternans, the sensitivity is the share that is positive.
    results = {
        name: Results.from_scores(own.assign(kind="alternans"), gated=False)
        for name, own in trials.items()
    }
    tested = "tau_truth" if score == "tau_truth" else "sensitivity"
    return _jackknife_tests(results, testable, tested, len(pairs)), subjects


def _jackknife_tests(
    results: dict[str, Results], pairs: list[Pair], score: str, n_pairs: int
) -> Tests:
    """Test each pair on the records that bear on the score, with a correction for `n_pairs`."""
    truth = next(iter(results.values()))
    whole = {method: FIGURES[score](one) for method, one in results.items()}
    without = {method: leave_each_out(one, score) for method, one in results.items()}
    largest = 2 if score in _TAUS else 1
    tests = {}
    for a, b in pairs:
        difference = whole[a] - whole[b]
        variance, freedom = jackknife(without[a] - without[b], truth.subject, truth.alternans)
        tests[a, b] = {"difference": difference}
        if math.isnan(difference) or math.isnan(variance):
            continue
        if not _are_identical(results[a], results[b]):
            variance = max(variance, DISSENTERS / _n_trials(truth, score) ** 2)
        error = math.sqrt(variance)
        margin = error * stdtrit(freedom, 1 - ALPHA / 2 / n_pairs)
        p_value = 2 * stdtr(freedom, -abs(difference) / error) if error else 1.0
        tests[a, b] |= {
            "ci_low": max(difference - margin, -largest),
            "ci_high": min(difference + margin, largest),
            "p_value": min(p_value * n_pairs, 1),
            "p_uncorrected": p_value,
        }
    return tests


def _n_trials(truth: Results, score: str) -> float:
    """Return the effective number of trials: one subject moves the score by about its inverse."""
    if score == "auc":
        with_, without = truth.subject[truth.alternans], truth.subject[~truth.alternans]
        return auc_trials(effective_subjects(with_), effective_subjects(without))
    return effective_subjects(truth.subject)


def _are_identical(first: Results, second: Results) -> bool:
    """Tell whether two methods gave the very same results, as copies of one method do."""
    pairs = zip(first, second, strict=True)
    return all(np.array_equal(one, other, equal_nan=True) for one, other in pairs)
