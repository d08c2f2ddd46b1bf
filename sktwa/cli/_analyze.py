"""``sktwa analyze``."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from .._validation import check_number
from ..analysis import UNREADABLE, find_episodes, iter_analyze
from ..analysis._analyze import COLUMNS as RECORD_COLUMNS
from ..analysis._analyze import _indeterminate
from ..analysis._batch import Unreadable, list_entries, map_entries
from ..analysis._episodes import COLUMNS as EPISODE_COLUMNS
from ..io import find_records
from ..io._request import Request
from ._text import printable, say
from ._writers import Row, csv_file, json_list, text_table

_FORMATS = {"p_value": ".2g", "heart_rate_bpm": ".0f", "bad_beat_fraction": ".2f"}
_WIDTHS = {"verdict": len("indeterminate"), "p_value": 8, "lead": 5, "end_s": 8, "start_s": 8}


def run(arguments: Namespace) -> bool:
    """Write rows as they finish, and tell whether every file could be read."""
    check_number("--alpha", arguments.alpha, 0, 1, open_low=True, open_high=True)
    check_number("--start", arguments.start, 0, optional=True)
    check_number("--end", arguments.end, arguments.start or 0, optional=True, open_low=True)
    Request(arguments.fs, arguments.units, arguments.leads)  # refuses once, not for every file
    paths = list_entries(find_records(arguments.paths), "sktwa analyze")
    columns = EPISODE_COLUMNS if arguments.episodes else RECORD_COLUMNS

    all_read, n_rows = True, 0
    with ExitStack() as outputs:
        writers = []
        results = (_episodes if arguments.episodes else _verdicts)(paths, arguments)
        if arguments.report is not None:
            results = _reported(paths, arguments, outputs.enter_context(_report(paths, arguments)))
        if arguments.csv is not None:
            writers.append(outputs.enter_context(csv_file(arguments.csv, columns, paths)))
        screen = json_list() if arguments.json else _screen_table(columns, paths)
        writers.append(outputs.enter_context(screen))
        for row, problem in results:
            if row is not None:
                n_rows += 1
                for write in writers:
                    write(row)
            if problem is not None:
                all_read = False
                say(f"error: {problem}")
    if not n_rows and all_read:
        say("no episodes were found")
    return all_read


def _verdicts(paths: list[Path], arguments: Namespace) -> Iterator[tuple[Row | None, str | None]]:
    for row in iter_analyze(paths, **_test_options(arguments), **_batch_options(arguments)):
        yield row, _problem(row)


def _episodes(paths: list[Path], arguments: Namespace) -> Iterator[tuple[Row | None, str | None]]:
    find = partial(find_episodes, **_test_options(arguments))
    for found in map_entries(find, paths, tolerant=True, **_batch_options(arguments)):
        if isinstance(found, Unreadable):
            yield None, found.message
        else:
            yield from ((row, None) for row in found.to_dict("records"))


def _report(paths: list[Path], arguments: Namespace) -> Any:
    from ._report import html_report  # matplotlib is slow to import

    if arguments.csv and os.path.realpath(arguments.csv) == os.path.realpath(arguments.report):
        raise ValueError("--csv and --report name the same file. Give each its own.")
    names = ("alpha", "start", "end", "fs", "units")
    settings = {f"--{name}": vars(arguments)[name] for name in names}
    settings["--leads"] = arguments.leads and ",".join(arguments.leads)
    return html_report(arguments.report, paths, settings)


def _reported(
    paths: list[Path], arguments: Namespace, add: Callable[[Any], None]
) -> Iterator[tuple[Row | None, str | None]]:
    """Yield what `_verdicts` or `_episodes` would, and add each record to the report."""
    from ._findings import Finding, examine

    task = partial(examine, episodes=arguments.episodes, **_test_options(arguments))
    for found in map_entries(task, paths, tolerant=True, **_batch_options(arguments)):
        if isinstance(found, Unreadable):
            found = Finding(_indeterminate(found.name, UNREADABLE + found.message), [], {})
        add(found)
        if arguments.episodes:
            yield from ((row, None) for row in found.episodes)
            if found.row["reason"] and not _problem(found.row):
                say(f"warning: {found.row['record']!r} cannot be measured: {found.row['reason']}")
        yield None if arguments.episodes else found.row, _problem(found.row)


def _problem(row: Row) -> str | None:
    return row["reason"].removeprefix(UNREADABLE) if row["reason"].startswith(UNREADABLE) else None


def _test_options(arguments: Namespace) -> dict[str, Any]:
    return {"alpha": arguments.alpha, "start_s": arguments.start, "end_s": arguments.end}


def _batch_options(arguments: Namespace) -> dict[str, Any]:
    read_options = {"fs": arguments.fs, "units": arguments.units, "leads": arguments.leads}
    return {"n_jobs": arguments.jobs, "read_options": read_options}


def _screen_table(columns: dict[str, Any], paths: list[Path]) -> Any:
    """Return a table whose widths are known before its rows, with the long reason last."""
    formats = {
        name: "s" if columns[name] is str else _FORMATS.get(name, ".1f")
        for name in sorted(columns, key="reason".__eq__)
    }
    name_width = max(len(printable(path.stem)) for path in paths)
    return text_table(formats, _WIDTHS | {"record": name_width})
