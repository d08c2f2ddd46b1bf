"""Whether one method is better than another, on the same records."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .._core.batch import as_table
from .._core.validation import check_choice
from ._figures import FIGURES, Results, auc_trials, bearing_on, leave_each_out
from ._intervals import ALPHA, DISSENTERS, effective_subjects, jackknife
from ._scores import record_scores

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


class Difference(NamedTuple):
    """The first method's score minus the second's, with its standard error."""

    value: float
    error: float
    freedom: float


def differences(
    table: pd.DataFrame, score: str = "tau_b", *, against: str | None = None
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
        From `compare` or `summarize`, or some of its rows.
    score : {"tau_b", "challenge_score", "tau_truth", "auc", "sensitivity", "specificity"}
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
    check_choice("score", score, FIGURES)
    scores = record_scores(table)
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
    results = _read_pairable(scores, methods)
    bearing = bearing_on(results[methods[0]], score)
    if not bearing.any():
        raise ValueError(
            f"{score} needs records {_NEEDS.get(score, 'with `ranks` or `amplitude_uv`')}, and the "
            "data set has none. Pass as `score` one of which the table has values."
        )
    results = {method: one.take(bearing) for method, one in results.items()}
    counts = {
        "n_pairs": len(pairs),
        "n_records": bearing.sum(),
        "n_subjects": len(np.unique(results[methods[0]].subject)),
    }
    found = _paired_differences(results, pairs, score)
    rows = [
        {"method": method, "other": other} | _test(one, len(pairs), score) | counts
        for (method, other), one in zip(pairs, found, strict=True)
    ]
    return as_table(rows, _COLUMNS)


def _paired_differences(
    results: dict[str, Results], pairs: list[tuple[str, str]], score: str
) -> list[Difference]:
    """Return each pair's difference, given the records that bear on the score."""
    truth = next(iter(results.values()))
    whole = {method: FIGURES[score](one) for method, one in results.items()}
    without = {method: leave_each_out(one, score) for method, one in results.items()}
    found = []
    for method, other in pairs:
        value = whole[method] - whole[other]
        spread = jackknife(without[method] - without[other], truth.subject, truth.alternans)
        variance = spread.variance
        if math.isnan(value) or math.isnan(variance):
            found.append(Difference(value, math.nan, math.nan))
            continue
        if not _are_identical(results[method], results[other]):
            variance = max(variance, DISSENTERS / _n_trials(truth, score) ** 2)
        found.append(Difference(value, math.sqrt(variance), spread.freedom))
    return found


def _read_pairable(scores: pd.DataFrame, methods: list[str]) -> dict[str, Results]:
    by_method = {method: scores[scores["method"] == method] for method in methods}
    records = {method: sorted(rows["record"]) for method, rows in by_method.items()}
    for method in methods:
        if records[method] != records[methods[0]]:
            raise ValueError(
                f"{method!r} and {methods[0]!r} were not scored on the same records, so they "
                "cannot be paired. Keep the records that both have, and summarize those."
            )
    gated = scores.attrs["gated"]
    return {method: Results.from_scores(rows, gated) for method, rows in by_method.items()}


def _n_trials(truth: Results, score: str) -> float:
    """Return the number whose inverse is the step by which one dissenter moves the score."""
    if score == "auc":
        with_, without = truth.subject[truth.alternans], truth.subject[~truth.alternans]
        return auc_trials(effective_subjects(with_), effective_subjects(without))
    return effective_subjects(truth.subject)


def _are_identical(first: Results, second: Results) -> bool:
    """Tell a method from its own copy, which differs in no subject, seen or unseen."""
    pairs = zip(first, second, strict=True)
    return all(np.array_equal(one, other, equal_nan=True) for one, other in pairs)


def _test(difference: Difference, n_pairs: int, score: str) -> dict[str, float]:
    value, error, freedom = difference
    margin = error * stdtrit(freedom, 1 - ALPHA / 2 / n_pairs)
    p_value = 2 * stdtr(freedom, -abs(value) / error) if error else 1.0
    largest = 1 if score in ("auc", "sensitivity", "specificity") else 2
    return {
        "difference": value,
        "ci_low": np.maximum(value - margin, -largest),
        "ci_high": np.minimum(value + margin, largest),
        "p_value": np.minimum(p_value * n_pairs, 1),
        "p_uncorrected": p_value,
    }
