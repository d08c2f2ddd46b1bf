"""What `sktwa compare` prints: the ranked tables, and the notes that say how to read them."""

from collections.abc import Iterator

import pandas as pd

from ..comparison import record_scores, summarize, yardsticks
from ._terminal import Row, cell_text, is_missing, show, show_notes, show_table

_OUT_OF = {"detected": "n_alternans", "false_controls": "n_controls", "flagged_real": "n_real"}
# Two tables, because one of all the columns is too wide for a terminal.
_TABLES = {
    "How the methods rank the records": ["tau_b", "challenge_score", "tau_truth", "seconds"],
    "Which records they call positive": [*_OUT_OF, "found_added", "auc", "failed"],
}


def show_ranking(table: pd.DataFrame) -> None:
    """Print the methods with the yardsticks among them, best first, and then the notes."""
    ranked = pd.concat([table, summarize(yardsticks(record_scores(table)))])
    ranked = ranked.sort_values("tau_b", ascending=False, kind="stable")
    rows = [_cells(row) for row in ranked.to_dict("records")]
    for title, columns in _TABLES.items():
        show(f"{title}:")
        show_table(rows, ["method", *columns], left=["method", "tau_b"])
    show_notes(ranking_notes(table))


def _cells(row: Row) -> dict[str, str]:
    tau_b = cell_text(row["tau_b"], ".3f")
    if not is_missing(row["tau_b_ci_low"]):
        tau_b = "{tau_b:.3f} ({tau_b_ci_low:.2f} to {tau_b_ci_high:.2f})".format(**row)
    n_records, n_added = sum(row[total] for total in _OUT_OF.values()), row["n_added"]
    return {
        "method": row["method"],
        "tau_b": tau_b,
        "challenge_score": cell_text(row["challenge_score"], ".3f"),
        "tau_truth": cell_text(row["tau_truth"], ".3f"),
        **{name: f"{row[name]}/{row[total]}" for name, total in _OUT_OF.items()},
        "failed": f"{row['failed']}/{n_records}",
        "seconds": cell_text(row["seconds"], ".2f"),
        "auc": cell_text(row["auc"], ".2f"),
        "found_added": f"{row['found_added'] * n_added:.0f}/{n_added}" if n_added else "-",
    }


def ranking_notes(table: pd.DataFrame) -> Iterator[str]:
    """Say what the records are, what the columns mean, and which records were not measured."""
    first = table.iloc[0]
    n_with, n_controls, n_real = (first[total] for total in _OUT_OF.values())
    n_records = n_with + n_controls + n_real
    if first["simulated"]:
        yield (
            f"These {n_records} records are simulated: {n_with} with alternans, {n_controls} "
            f"controls, and {n_real} stand-ins for real patients, which have confounders alone. "
            "To use the Challenge 2008 records, run `sktwa fetch` and name the folder it prints."
        )
    else:
        yield (
            f"Of {n_records} Challenge 2008 records, {n_with} synthetic with alternans, "
            f"{n_controls} synthetic without (control), and {n_real} real. The reference ranks are "
            "the entrants' consensus, not truth, and these scores are not those of the official "
            "leaderboard."
        )
    yield (
        "tau_b: Kendall's agreement with the reference ranks, with its 95 % interval over "
        f"{first['n_subjects']} subjects. It is blank if all records tie. challenge_score puts "
        "ties in name order, and tau_truth is the agreement with the true amplitudes."
    )
    yield "seconds: the method's own time, without reading, finding beats and removing baselines."
    yield (
        "detected, false_controls, flagged_real: the positives among the records with alternans, "
        "the controls and the real records."
    )
    if first["n_added"]:
        yield (
            f"found_added: the real records that are positive once {first['added_uv']:g} µV of "
            "alternans is added. Read it beside flagged_real, those that are positive without."
        )
    yield (
        "auc: from each method's evidence, with real records taken as negative. It and tau_b can "
        "be high though no alternans is measured: a name in brackets looks at no T wave."
    )
    if learners := ", ".join(table["method"][table["cross_fitted"]]):
        yield (
            f"{learners}: fitted on the synthetic records' truth, with real records taken as "
            "negative, and scored on other subjects."
        )
    yield from _unmeasured(record_scores(table), n_records)


def _unmeasured(scores: pd.DataFrame, n_records: int) -> Iterator[str]:
    failed = scores[scores["reason"] != ""]
    if failed.empty:
        return
    yield (
        f"failed: {failed['record'].nunique()} of {n_records} records could not be measured by "
        "some method, and rank lowest there."
    )
    by_cause: dict[tuple[str, str], list[str]] = {}
    for (record, reason), methods in failed.groupby(["record", "reason"])["method"]:
        by = "all methods" if len(methods) == scores["method"].nunique() > 1 else ", ".join(methods)
        by_cause.setdefault((by, str(reason)), []).append(str(record))
    for (by, reason), records in by_cause.items():
        yield f"- {', '.join(records)} ({by}): {reason}"
