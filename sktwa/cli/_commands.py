"""The commands. Each takes the parsed options, and tells whether it succeeded."""

import inspect
import os
from argparse import Namespace
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone

from .._calibrated import indeterminate_row
from .._core.checks import check_alpha, check_number
from .._core.text import printable
from .._core.warning import record_warnings, warn
from .._records.batch import FAILURE_KINDS, Failure, run_batch
from .._records.entries import name_entries
from .._records.stages import warn_unmeasurable
from ..analysis import default_segmenter, failed_holter_row, find_episodes, scan, scan_holter
from ..comparison import compare, record_scores
from ..containers import Beats, Record
from ..datasets import fetch_challenge2008, make_challenge
from ..exceptions import UnmeasurableWarning
from ..features import CalibratedFeatures
from ..io import check_read_options, read_record
from ._files import Run, csv_file, find_inputs
from ._ranking import ranking_notes, show_ranking
from ._scorecard import run_scorecard
from ._tables import EPISODES, HOLTER_TABLES, READ_OPTIONS, VERDICTS, Table, stamp
from ._terminal import json_list, say, show, text_table

_MMA_OPTIONS = ("fraction", "max_noise_uv", "max_bad_beat_fraction", "max_bpm")

# All that can change a number. How the work is shared out and where it goes are left out.
_SETTINGS = ("alpha", "start", "end", "species", "min_beats", *READ_OPTIONS)

_WIDTHS = {"verdict": len("indeterminate"), "p_value": 8, "lead": 5, "end_s": 8, "start_s": 8}


def run_analyze(arguments: Namespace) -> bool:
    """Write a row a record or a row an episode, and tell whether every file could be read."""
    return _write_table(EPISODES if arguments.episodes else VERDICTS, arguments, {})


def run_holter(arguments: Namespace) -> bool:
    """Write a table of `summarize_holter`, and tell whether every file could be read."""
    defaults = inspect.signature(scan_holter).parameters
    given = vars(arguments)
    options = {
        name: defaults[name].default if given[name] is None else given[name]
        for name in _MMA_OPTIONS
    }
    # A trial on two flat beats refuses a wrong option once, and not for every file.
    scan_holter(Beats.from_array([[0.0] * 40] * 2, times=[0, 1], fs=125), **options)
    return _write_table(HOLTER_TABLES[arguments.by], arguments, options)


def _write_table(table: Table, arguments: Namespace, own_options: dict[str, Any]) -> bool:
    """Scan each record once, and write its rows and its part of the report as it finishes.

    `own_options` are further keywords for the scan. Return whether every file could be read.
    """
    scan_options = _scan_options(arguments) | own_options
    read_options = {name: getattr(arguments, name) for name in READ_OPTIONS}
    read_options["strict_annotations"] = True
    check_read_options(**read_options)  # once, and not for every file
    _check_outputs_differ(arguments)
    paths, all_found = find_inputs(arguments.paths)
    if not paths:
        return False

    settings = {name: getattr(arguments, name) for name in _SETTINGS} | own_options
    stamped = stamp(arguments.command, settings)
    run = Run(arguments.command, paths, arguments.force)
    task = partial(_examine, table=table, options=scan_options, report=arguments.report is not None)
    n_rows = 0
    with ExitStack() as outputs:
        report, writers = None, []
        if arguments.report is not None:
            from ._report import html_report  # matplotlib is slow to import

            report = outputs.enter_context(html_report(arguments.report, settings, run))
        if arguments.csv is not None:
            columns = [*table.columns, *stamped]
            writers.append(outputs.enter_context(csv_file(arguments.csv, columns, run)))
        if arguments.json:
            writers.append(outputs.enter_context(json_list()))
        else:
            name_width = max(len(printable(name)) for name in name_entries(paths))
            writers.append(text_table(table.on_screen, _WIDTHS | {"record": name_width}))

        read = partial(read_record, **read_options)
        results: Any = run_batch(task, paths, n_jobs=arguments.jobs, read=read)
        for path, result in zip(paths, outputs.enter_context(closing(results)), strict=True):
            finding = _failed(result, table) if isinstance(result, Failure) else result
            for row in finding.rows:
                n_rows += 1
                for write in writers:
                    write(row | stamped)
            if report is not None and finding.verdict is not None:
                report(finding.verdict, finding.details)
            if isinstance(result, Failure):
                run.n_failed += 1
                all_found &= os.path.exists(path)  # noqa: PTH110 (no error for an impossible name)
                say(f"error: {result.message}")
            elif finding.is_in_span:
                run.n_results += 1
        run.is_complete = all_found
    if not run.n_results and not run.n_failed:
        raise ValueError("Every record ends before --start, which is in seconds.")
    all_read = all_found and not run.n_failed
    if table == EPISODES and all_read and not n_rows:
        say("no episodes were found")
    return all_read


class _Finding(NamedTuple):
    """One record's rows of the table and, for a report, its row of `analyze` and its HTML."""

    rows: list[dict[str, Any]]
    verdict: dict[str, Any] | None = None
    details: str = ""
    is_in_span: bool = True  # a record that ends before --start gives no result


def _examine(record: Record, *, table: Table, options: dict[str, Any], report: bool) -> _Finding:
    """Pass over a record once, and measure no more than the table and the report need."""
    start_s = options["start_s"]
    found = partial(_Finding, is_in_span=not start_s or start_s < record.duration_s)
    if table == EPISODES and not report:
        return found(find_episodes(record, **options).to_dict("records"))

    holter = scan_holter(record, **options) if table.is_holter or report else None
    result = scan(record, **options) if holter is None else holter.scan
    view = getattr(holter if table.is_holter else result, table.attribute)
    rows = [view.to_dict()] if isinstance(view, pd.Series) else view.to_dict("records")
    verdict = result.row.to_dict()
    if verdict["verdict"] == "indeterminate" and "verdict" not in table.columns:
        warn_unmeasurable(record.info, verdict["reason"])
    if holter is None or not report:
        return found(rows)

    from ._report import describe  # matplotlib is slow to import

    return found(rows, verdict, describe(record, holter))


def _failed(failure: Failure, table: Table) -> _Finding:
    """Return the row, if the table has one, of a record that could not be read or analysed."""
    verdict = indeterminate_row(failure.name, failure.reason)
    row = failed_holter_row(failure) if table.is_holter else verdict
    return _Finding([row] if "verdict" in table.columns else [], verdict)


def _scan_options(arguments: Namespace) -> dict[str, Any]:
    """Return the checked keywords of `scan`."""
    check_alpha(arguments.alpha, "--alpha")
    check_number("--start", arguments.start, 0, optional=True)
    check_number("--end", arguments.end, arguments.start or 0, optional=True, open_low=True)
    marks = "detect" if arguments.annotations is None else "supplied"
    segmenter = clone(default_segmenter()).set_params(marks=marks, species=arguments.species)
    for stage in (segmenter, CalibratedFeatures(min_beats=arguments.min_beats)):
        stage.fit([])  # checks its parameters
    return {
        "segmenter": segmenter,
        "alpha": arguments.alpha,
        "start_s": arguments.start,
        "end_s": arguments.end,
        "min_beats": arguments.min_beats,
    }


def _check_outputs_differ(arguments: Namespace) -> None:
    paths = [Path(path).expanduser() for path in (arguments.csv, arguments.report) if path]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise ValueError("--csv and --report name the same file. Give each its own.")


def run_compare(arguments: Namespace) -> bool:
    """Print the ranked table, and tell whether every file could be read."""
    dataset = make_challenge() if arguments.folder is None else arguments.folder
    with record_warnings() as held:  # so that the table comes first
        table = compare(
            dataset, arguments.methods, gated=not arguments.ungated, n_jobs=arguments.jobs
        )
    if arguments.json:
        settings = {name: getattr(arguments, name) for name in ("methods", "ungated")}
        stamped = stamp("compare", settings)
        with json_list() as write:
            for row in table.to_dict("records"):
                write(row | stamped)
        for note in ranking_notes(table):
            say(note)
    else:
        show_ranking(table)
    for warning in held:
        if not isinstance(warning, UnmeasurableWarning):  # the notes have summed those up
            warn(warning)

    scores = record_scores(table)
    unreadable = scores["record"][scores["reason"].str.startswith(FAILURE_KINDS)].unique()
    if len(unreadable):
        say(f"error: could not read {', '.join(unreadable)}; counted under failed")
    return not len(unreadable)


def run_fetch(arguments: Namespace) -> bool:
    """Fill the cache, and print its folder alone, for ``sktwa compare "$(sktwa fetch)"``."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    del given["command"]
    data = fetch_challenge2008(**given)
    say(f"records ready for `sktwa compare`: {len(data.records)}")
    show(printable(data.folder))
    return True


COMMANDS = {
    "analyze": run_analyze,
    "holter": run_holter,
    "compare": run_compare,
    "scorecard": run_scorecard,
    "fetch": run_fetch,
}
