"""The command's files: finding the records, and writing results without harm to any recording."""

import csv
import glob
import json
import os
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from .._records.entries import list_entries
from ..exceptions import RecordError
from ..io import find_records, record_files
from ._seal import BLANK_SEAL, read_seal, seal
from ._terminal import Row, Writer, is_missing, say


def find_inputs(given: list[str]) -> tuple[list[Any], bool]:
    """Return the records, and whether every folder and pattern had one."""
    found, all_found = [], True
    for pattern in given:
        try:
            paths = _expand_wildcards(pattern)
        except FileNotFoundError as error:
            paths, all_found = [], False
            say(f"error: {error}")
        for path in paths:
            try:
                found += find_records(path)
            except (RecordError, OSError) as error:
                all_found = False
                say(f"error: {error}")
    # Once more over all of them, so that several files of one WFDB record count once.
    return list_entries(find_records(found), "sktwa") if found else [], all_found


def _expand_wildcards(pattern: str) -> list[str]:
    """Expand a pattern as a Unix shell does, since the shells of Windows leave that to us."""
    path = str(Path(pattern).expanduser())
    if os.path.lexists(path) or glob.escape(path) == path:
        return [pattern]
    # Brackets are more often part of a name, as in "ecg [old]/*.edf", than a set of characters.
    for attempt in (path.replace("[", "[[]"), path):
        if matches := glob.glob(attempt, recursive=True):  # noqa: PTH207 (takes absolute ones)
            # "**" also matches the folders, whose files would then be read twice.
            files = [match for match in matches if "**" not in path or not Path(match).is_dir()]
            return sorted(files or matches)
    if "*" in path or "?" in path:
        raise FileNotFoundError(f"{pattern}: No file matches this pattern.")
    return [pattern]  # may be a WFDB record without its extension


@dataclass
class Run:
    """What the outputs know of the run that writes them.

    `inputs` are its records, whose files are never replaced. With `force`, a file is replaced even
    if it is the user's. The counts are of records, and `is_complete` is set at the end if all that
    was asked for was found.
    """

    command: str = ""
    inputs: Sequence[Path] = ()
    force: bool = False
    n_results: int = 0
    n_failed: int = 0
    is_complete: bool = False

    def may_replace(self, n_old_results: int) -> bool:
        """Tell whether the run is complete, has a result, and has lost none to a failure."""
        n_needed = max(n_old_results, 1) if self.n_failed else 1
        return self.is_complete and self.n_results >= n_needed


@contextmanager
def csv_file(path: str, columns: Sequence[str], run: Run) -> Iterator[Writer]:
    """Write a CSV file a row at a time. If the run stops early, the rows go to another name."""
    header = ",".join(columns) + "\r\n"
    with write_atomically(path, run, header) as file:
        table = csv.DictWriter(file, columns)

        def write(row: Row) -> None:
            settings = json.dumps(json.loads(row["sktwa_settings"]) | {"seal": BLANK_SEAL})
            cells = {**row, "sktwa_settings": settings}
            with naming_errors(path):
                table.writerow({name: _csv_cell(value) for name, value in cells.items()})
                file.flush()

        yield write


def _csv_cell(value: Any) -> Any:
    """Leave a missing number blank, and keep a spreadsheet from taking text for a formula."""
    if not isinstance(value, str):
        return "" if is_missing(value) else value
    is_formula = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@"))
    return f"'{value}" if is_formula else value


@contextmanager
def write_atomically(path: str | Path, run: Run, head: str = "") -> Iterator[TextIO]:
    """Open a text file beside `path`, which replaces it only if nothing is lost by that.

    Otherwise what was written gets another name, and a message gives it.

    Parameters
    ----------
    path : path
        The file to write. A link is followed.
    run : Run
    head : str
        How every file of this kind starts. It is written first.

    Raises
    ------
    OSError
        On entry, if `path` cannot or must not be written.
    """
    target = _check_target(path, run, head)
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with naming_errors(path):
        file = temporary.open("x", newline="", encoding="utf-8", errors="backslashreplace")

    def finish() -> None:
        with naming_errors(path):
            file.close()
            seal(temporary, run.command, run.n_results)

    try:
        file.write(head)
        try:
            yield file
        except BaseException:
            with suppress(OSError):  # the first error is the one to report
                if file.tell() > len(head.encode()):
                    finish()
                    _keep_aside(temporary, target, path, "stopped early")
            raise
        finish()
        with naming_errors(path):
            if objection := _why_not_replace(target, run, head):
                _keep_aside(temporary, target, path, objection)
                return
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        with suppress(OSError):  # a full disk would fail once more, without the file's name
            file.close()
        temporary.unlink(missing_ok=True)


def _why_not_replace(target: Path, run: Run, head: str) -> str | None:
    """Return why the finished run must leave the old file alone, if there is one."""
    if not target.exists() or not target.stat().st_size:
        return None
    n_old_results = read_seal(target, run.command, head)
    if n_old_results is None and not run.force:
        return "the old file was changed during the run"
    return None if run.may_replace(n_old_results or 0) else "not every record could be read"


def _keep_aside(temporary: Path, target: Path, path: str | Path, why: str) -> None:
    """Give the new file a name that is not taken, such as table.partial.csv, and tell the user."""
    tags = (f"partial-{number}" if number > 1 else "partial" for number in count(1))
    names = (target.with_name(f"{target.stem}.{tag}{target.suffix}") for tag in tags)
    aside = next(name for name in names if not os.path.lexists(name))
    temporary.rename(aside)
    old = "is left as it was" if target.exists() else "is not written"
    say(f"{why}, so {path} {old}; what this run has found is in {aside}")


@contextmanager
def naming_errors(path: str | Path) -> Iterator[None]:
    """Add the file's name to a failed write, which the error of a full disk lacks."""
    try:
        yield
    except OSError as error:
        message = f"{path}: It cannot be written ({error.strerror}). Choose another name or folder."
        raise type(error)(message) from None


def _check_target(path: str | Path, run: Run, head: str) -> Path:
    """Return the file behind `path`, unless something would be lost by replacing it."""
    given, status = Path(path).expanduser(), None
    with naming_errors(path), suppress(FileNotFoundError):
        status = given.stat()  # as given: a link to an open pipe resolves to no real name
    is_folder = not given.name or os.fspath(path).endswith(("/", os.sep))
    if is_folder or (status and not stat.S_ISREG(status.st_mode)):
        raise FileExistsError(f"{path}: It is a folder, a pipe or a device. Name a file to write.")
    target = Path(os.path.realpath(given))
    if status is None:
        return target

    _refuse_streams(path, status)
    _refuse_inputs(path, target, run.inputs)
    with naming_errors(path):
        target.open("rb+").close()  # since renaming alone would replace a read-only file
        is_ours = not status.st_size or read_seal(target, run.command, head) is not None
    if not is_ours and not run.force:
        raise FileExistsError(
            f"{path}: It may hold a recording or results that you wish to keep, so it is not "
            "overwritten: it has been edited, or comes from another command or release. Name a "
            "new file, or pass --force to replace this one."
        )
    return target


def _refuse_streams(path: str | Path, status: os.stat_result) -> None:
    """Refuse the file to which standard output or error is redirected, whose text would be lost."""
    for descriptor, name in ((1, "output"), (2, "error")):
        try:
            stream = os.fstat(descriptor)
        except OSError:  # closed
            continue
        if os.path.samestat(status, stream):
            raise FileExistsError(
                f"{path}: Standard {name} already goes there. Name a file of its own."
            )


def _refuse_inputs(path: str | Path, target: Path, inputs: Iterable[Path]) -> None:
    for record in inputs:
        if any(file.exists() and target.samefile(file) for file in [record, *record_files(record)]):
            raise FileExistsError(
                f"{path}: It belongs to the input {record}, and is not overwritten. "
                "Choose another name."
            )
