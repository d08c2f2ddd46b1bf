"""What the command prints: messages, and tables that stay valid if they end early."""

import json
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO, TypeAlias

from .._core.text import printable

Row: TypeAlias = Mapping[str, Any]
Writer: TypeAlias = Callable[[Row], None]

_NOTE_WIDTH = 100


def say(message: object) -> None:
    """Write one line to standard error, clear of any progress bar."""
    _write_line(f"sktwa: {printable(message)}", sys.stderr)


def show(line: str) -> None:
    """Write to standard output at once, clear of any progress bar."""
    _write_line(line, sys.stdout)
    sys.stdout.flush()


def _write_line(line: str, stream: TextIO) -> None:
    from tqdm import tqdm  # not at the top, where `--help` would wait for it

    tqdm.write(line, file=stream)


def text_table(formats: Mapping[str, str], widths: Mapping[str, int]) -> Writer:
    """Return a writer of aligned rows. `formats` has a format for each column, and "s" for text."""
    started = False

    def show_cells(cells: Iterable[str]) -> None:
        padded = [
            f"{cell:{'<' if spec == 's' else '>'}{max(len(name), widths.get(name, 0))}}"
            for cell, (name, spec) in zip(cells, formats.items(), strict=True)
        ]
        show("  ".join(padded).rstrip())

    def write(row: Row) -> None:
        nonlocal started
        if not started:
            show_cells(formats)
            started = True
        show_cells(cell_text(row.get(name), spec) for name, spec in formats.items())

    return write


def show_table(
    rows: Sequence[Mapping[str, str]], columns: Sequence[str], left: Sequence[str]
) -> None:
    """Print a finished table of text, and a blank line. The columns in `left` are aligned left."""
    widths = {name: max(len(row[name]) for row in rows) for name in columns}
    write = text_table({name: "s" if name in left else "" for name in columns}, widths)
    for row in rows:
        write(row)
    show("")


def show_notes(notes: Iterable[str]) -> None:
    """Print the paragraphs below a table."""
    for note in notes:
        show(textwrap.fill(printable(note), _NOTE_WIDTH, subsequent_indent="  "))


def cell_text(value: Any, spec: str) -> str:
    """Format a cell, with a dash for a missing value."""
    return "-" if is_missing(value) else printable(format(value, spec))


@contextmanager
def json_list() -> Iterator[Writer]:
    """Print a strict JSON list, with null for a missing number."""
    # A row waits for the next, which settles its comma: a progress bar wipes an unfinished line.
    waiting: str | None = None

    def write(row: Row) -> None:
        nonlocal waiting
        values = {name: None if is_missing(value) else value for name, value in row.items()}
        previous, waiting = waiting, json.dumps(values, allow_nan=False)
        show("[" if previous is None else f"  {previous},")

    try:
        yield write
    finally:
        show("[]" if waiting is None else f"  {waiting}\n]")


def is_missing(value: Any) -> bool:
    """Tell whether a cell has no value: None, NaN or infinity."""
    return value is None or (isinstance(value, float) and not math.isfinite(value))
