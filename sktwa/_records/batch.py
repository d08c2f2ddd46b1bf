"""A function over many records: each is opened by its worker, and one that fails gets a row."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._core.checks import check_number
from .._core.loop import map_records
from .._core.warning import warn
from .._typing import Batch
from ..containers import Beats, Record
from ..exceptions import FailedRecordWarning, RecordError
from ..io import read_briefly, read_record
from .entries import Entry, list_entries, name_entries, own_name

# What goes wrong with one record's file or size. Any other error may be the caller's own.
RECORD_FAULTS = (RecordError, OSError, MemoryError)
FAILURE_KINDS = UNREADABLE, NOT_ANALYSED = "unreadable", "not analysed"


class Failure(NamedTuple):
    """A record of a batch that gave no result, with one of the `FAILURE_KINDS`."""

    name: str
    kind: str
    message: str

    @property
    def reason(self) -> str:
        """The text for a table's `reason`."""
        return f"{self.kind}: {self.message}"

    def warn(self) -> None:
        """Tell the user, who may not look at every row."""
        text, reasons = f"{self.name!r} is {self.reason}", [(self.name, self.reason)]
        warn(FailedRecordWarning(text, reasons=reasons))


def run_batch(
    function: Callable[[Any], Any],
    entries: Sequence[Entry],
    *,
    n_jobs: int | None,
    progress: bool = True,
    read: Callable[[Any], Record] = read_record,
    survive: tuple[type[Exception], ...] = (Exception,),
    done: dict[int, Any] | None = None,
) -> Iterator[Any]:
    """Open each record where it is worked on, and yield the function's results in order.

    A record that raises one of the errors in `survive`, or kills its worker, gives a `Failure`.
    `done` is what `keep_finished` gave.
    """
    check_number("n_jobs", n_jobs, integer=True, optional=True)
    task = partial(_open_and_apply, function, read, survive)
    named = list(zip(entries, name_entries(entries), strict=True))
    if_lost = _lost if survive else None
    return map_records(task, named, n_jobs=n_jobs, progress=progress, if_lost=if_lost, done=done)


@contextmanager
def keep_finished(
    n_entries: int, as_rows: Callable[[dict[int, Any]], pd.DataFrame]
) -> Iterator[dict[int, Any]]:
    """Give a dict for `run_batch` to fill with results by position.

    An interrupt then carries ``as_rows`` of those that were done, in order, as its `table`.
    """
    done: dict[int, Any] = {}
    try:
        yield done
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["table"] = as_rows(dict(sorted(done.items())))
        interrupt.add_note(
            f"{len(done)} of {n_entries} records were done. In a notebook, keep their rows "
            "with: import sys; table = sys.last_value.table"
        )
        raise


def tabulate(
    function: Callable[..., Any],
    X: Batch,
    columns: Mapping[str, Any],
    *,
    caller: str,
    n_jobs: int | None,
    failed_row: Callable[[Failure], dict[str, Any]] | None = None,
) -> pd.DataFrame:
    """Join each record's rows, which are a list of dicts or a DataFrame, into one table.

    A single record raises its error. In a batch, one that fails gets a warning and its
    `failed_row`, if any. An interrupt carries the rows that were done, as its `table`.
    """
    entries = list_entries(X, caller)
    survive = (Exception,) if len(entries) > 1 else ()

    def as_rows(results: dict[int, Any]) -> pd.DataFrame:
        return _join([rows_of(results[position]) for position in sorted(results)], columns)

    def rows_of(result: Any) -> Any:
        if isinstance(result, Failure):
            return [failed_row(result)] if failed_row else []
        return result

    with keep_finished(len(entries), as_rows) as done:
        for result in run_batch(
            function, entries, n_jobs=n_jobs, read=read_briefly, survive=survive, done=done
        ):
            if isinstance(result, Failure):
                result.warn()
    return as_rows(done)


def as_table(rows: Iterable[dict[str, Any]], columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return the rows with these columns and types, even if there is none."""
    rows = ({"doubts": ""} | row for row in rows)  # a failed record and old results have none
    return pd.DataFrame(list(rows), columns=list(columns)).astype(dict(columns))


def _join(results: list[Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    if all(isinstance(rows, list) for rows in results):
        return as_table((row for rows in results for row in rows), columns)
    frames = [as_table(rows, columns) if isinstance(rows, list) else rows for rows in results]
    return pd.concat(frames, ignore_index=True).astype(dict(columns))


def _open_and_apply(
    function: Callable[[Any], Any],
    read: Callable[[Any], Record],
    survive: tuple[type[Exception], ...],
    named: tuple[Entry, str],
) -> Any:
    entry, name = named
    try:
        if isinstance(entry, Beats):
            return function(entry)
        record = read(entry)
        is_namesake = isinstance(entry, Path) and name != own_name(entry)
        return function(record.replace(name=name) if is_namesake else record)
    except survive as error:
        return _explain(name, error)


def _explain(name: str, error: Exception) -> Failure:
    if isinstance(error, RecordError | OSError):
        return Failure(name, UNREADABLE, str(error))
    if isinstance(error, MemoryError):
        cure = "Try it alone, with fewer jobs or fewer leads."
        return Failure(name, NOT_ANALYSED, f"There was not enough memory for {name!r}. {cure}")
    cure = f"Run {name!r} alone to see where."
    return Failure(name, NOT_ANALYSED, f"{type(error).__name__}: {error}. {cure}")


def _lost(named: tuple[Entry, str], why: str) -> Failure:
    return Failure(named[1], NOT_ANALYSED, why)
