"""`sktwa scorecard`: the card on the screen, or as CSV and JSON."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import pandas as pd

from .._records.batch import Failure, run_batch
from ..comparison import CARD_COLUMNS, scorecard
from ..containers import Record
from ..io import check_read_options, read_record
from ._files import Run, csv_file, find_inputs
from ._tables import READ_OPTIONS, stamp
from ._terminal import Row, Writer, cell_text, is_missing, json_list, say, show_notes, show_table

_HEADINGS = {
    "false_noise": "noise",
    "false_long": "long",
    "false_rr_alternans": "rr",
    "false_breathing": "breath",
    "false_steps": "steps",
    "false_line": "line",
    "false_block": "block",
    "false_ectopy": "ectopy",
    "found_burst": "burst",
    "found_reversal": "reversal",
    "found_after_ectopy": "fading",
    "unmeasured": "unmeasured",
}
_NOTES = (
    "least_uv: the smallest steady alternans found nine times in ten at 5 % false alarms, with its "
    "95 % interval over subjects. --csv and --json give every figure's interval.",
    "noise to ectopy: false alarms in per cent, at the method's own threshold. burst, reversal and "
    "fading (after ectopic beats): the percentage found of changing alternans of 100 µV. tau: how "
    "well the amount follows the true amplitude.",
)


def run_scorecard(arguments: Namespace) -> bool:
    """Write the card, and tell whether every file could be read."""
    read_options = {name: getattr(arguments, name) for name in READ_OPTIONS}
    check_read_options(**read_options)
    if not arguments.paths and any(read_options.values()):
        raise ValueError("The reading options are for your own backgrounds. Name their files.")
    paths, all_found = find_inputs(arguments.paths)
    if arguments.paths and not paths:
        return False
    settings = {"methods": arguments.methods, "seed": arguments.seed} | read_options
    stamped, run = stamp("scorecard", settings), Run("scorecard", paths, arguments.force)

    with ExitStack() as outputs:
        writers: list[Writer] = []
        if arguments.csv is not None:  # first, so that a wrong name costs no run
            columns = [*CARD_COLUMNS, *stamped]
            writers.append(outputs.enter_context(csv_file(arguments.csv, columns, run)))
        records = _read(paths, read_options, arguments.jobs, run) if paths else None
        if records == []:
            return False
        if arguments.json:
            writers.append(outputs.enter_context(json_list()))

        def write(card: pd.DataFrame) -> None:
            for row in card.to_dict("records"):
                for writer in writers:
                    writer(row | stamped)
            if len(card) and not arguments.json:
                rows = [_cells(row) for row in card.to_dict("records")]
                show_table(rows, list(rows[0]), left=["method", "least_uv"])
                show_notes(_notes(card, simulated=records is None))

        try:
            options = {"random_state": arguments.seed, "n_jobs": arguments.jobs}
            write(scorecard(arguments.methods, records, **options))
        except KeyboardInterrupt as interrupt:
            write(getattr(interrupt, "table", pd.DataFrame()))
            raise
        run.n_results = len(records) if records else 1  # the simulated backgrounds count as one
        run.is_complete = all_found
    return all_found and not run.n_failed


def _read(paths: list[Any], options: dict[str, Any], n_jobs: int | None, run: Run) -> list[Record]:
    """Open the backgrounds, and count those that cannot be read."""
    records = []
    read = partial(read_record, **options)
    for result in run_batch(Record.replace, paths, n_jobs=n_jobs, read=read):
        if isinstance(result, Failure):
            run.n_failed += 1
            say(f"error: {result.message}")
        else:
            records.append(result)
    return records


def _cells(row: Row) -> dict[str, str]:
    least_uv = "{least_uv:.3g} ({least_uv_ci_low:.3g} to {least_uv_ci_high:.3g})".format(**row)
    return {
        "method": row["method"],
        "least_uv": "-" if is_missing(row["least_uv"]) else least_uv,
        **{heading: cell_text(100 * row[name], ".0f") for name, heading in _HEADINGS.items()},
        "tau": cell_text(row["tau_truth"], ".2f"),
    }


def _notes(card: pd.DataFrame, simulated: bool) -> Iterator[str]:
    first = card.iloc[0]
    yield (
        f"Trials {first['trials']}: {first['n_trials']} of them, on {first['n_subjects']} "
        + ("simulated subjects. Name files to use real ones." if simulated else "subjects.")
    )
    yield from _NOTES
    if "calibrated" in card.index:
        yield "calibrated was developed on trials like these."
    for reason, methods in card.groupby("reason", sort=False)["method"]:
        if reason:
            yield f"{'All methods' if len(methods) == len(card) else ', '.join(methods)}: {reason}"
