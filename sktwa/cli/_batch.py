"""The one way from files to tables and a report, for ``sktwa analyze`` and ``sktwa holter``."""

import os
from argparse import Namespace
from contextlib import AbstractContextManager, ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from .._core.batch import Failure, name_entries, run_batch
from .._core.text import printable
from .._core.validation import check_alpha, check_number
from ..features import CalibratedFeatures
from ..io import check_read_options
from ..methods import make_method
from ._findings import examine, failed
from ._inputs import find_inputs
from ._report import html_report
from ._tables import EPISODES, Table
from ._text import say
from ._writers import Writer, csv_file, json_list, stamp, text_table

_READ_OPTIONS = ("fs", "units", "leads", "annotations", "part")
# All that can change a number. How the work is shared out and where it goes are left out.
_SETTINGS = ("alpha", "start", "end", "species", "min_beats", *_READ_OPTIONS)

_WIDTHS = {"verdict": len("indeterminate"), "p_value": 8, "lead": 5, "end_s": 8, "start_s": 8}


def write_table(table: Table, arguments: Namespace, own_options: dict[str, Any]) -> bool:
    """Scan each record once, and write its rows and its part of the report as it finishes.

    `own_options` are further keywords for the scan. Return whether every file could be read.
    """
    scan_options = _scan_options(arguments) | own_options
    read_options = {name: getattr(arguments, name) for name in _READ_OPTIONS}
    read_options["strict_annotations"] = True
    check_read_options(**read_options)  # once, and not for every file
    _check_outputs_differ(arguments)
    paths, all_read = find_inputs(arguments.paths)
    if not paths:
        return False

    settings = {name: getattr(arguments, name) for name in _SETTINGS} | own_options
    stamped = stamp(arguments.command, settings)
    guard = {"inputs": paths, "force": arguments.force}
    task = partial(examine, table=table, options=scan_options, report=arguments.report is not None)
    n_rows = 0
    with ExitStack() as outputs:
        report, writers = None, []
        if arguments.report is not None:
            report = outputs.enter_context(html_report(arguments.report, settings, **guard))
        if arguments.csv is not None:
            columns = [*table.columns, *stamped]
            writers.append(outputs.enter_context(csv_file(arguments.csv, columns, **guard)))
        screen = json_list() if arguments.json else _screen_table(table, paths)
        writers.append(outputs.enter_context(screen))

        results: Any = run_batch(task, paths, n_jobs=arguments.jobs, read_options=read_options)
        for result in outputs.enter_context(closing(results)):
            finding = failed(result, table) if isinstance(result, Failure) else result
            for row in finding.rows:
                n_rows += 1
                for write in writers:
                    write(row | stamped)
            if report is not None:
                report(finding)
            if isinstance(result, Failure):
                all_read = False
                say(f"error: {result.message}")
    if table == EPISODES and all_read and not n_rows:
        say("no episodes were found")
    return all_read


def _scan_options(arguments: Namespace) -> dict[str, Any]:
    """Return the checked keywords of `scan`."""
    check_alpha(arguments.alpha, "--alpha")
    check_number("--start", arguments.start, 0, optional=True)
    check_number("--end", arguments.end, arguments.start or 0, optional=True, open_low=True)
    segmenter = make_method("calibrated").named_steps["beatsegmenter"]
    marks = "detect" if arguments.annotations is None else "supplied"
    segmenter.set_params(marks=marks, species=arguments.species)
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


def _screen_table(table: Table, paths: list[Any]) -> AbstractContextManager[Writer]:
    """Return a table whose widths are known before its rows."""
    name_width = max(len(printable(name)) for name in name_entries(paths))
    return text_table(table.on_screen, _WIDTHS | {"record": name_width})
