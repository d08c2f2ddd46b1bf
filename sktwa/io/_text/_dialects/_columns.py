"""The rows below a header that has said how many columns there are."""

from itertools import takewhile
from statistics import mode

import numpy as np
import pandas as pd

from ...._typing import Floats
from ....exceptions import RecordError
from ..._channels import check_channel_count
from ..._request import COPY_AGAIN, Request
from ..._table._cells import as_numbers, as_seconds, is_clock, is_empty, is_number, kind_of
from ..._table._headings import Heading
from ..._table._read import Table
from .._decode import first_lines
from .._layout import NO_DELIMITER, SPACES, Layout, is_content, split_cells
from .._rows import cut_remarks, read_rows

_MAX_CLOCK_COLUMNS = 2  # a time and a date
_MIN_TICKS_A_FALL = 5


def read_columns(
    body: str, first_line: int, headings: list[Heading], fs: float | None, request: Request
) -> Table:
    """Return the table of a header's channels. Columns before them hold times."""
    check_channel_count(len(headings))
    rows = [cut_remarks(line) for line in first_lines(body) if is_content(line)][:50]
    layout = _find_layout(rows, len(headings))
    cells, doubt = read_rows(body, layout, first_line, request)
    end = max(i + 1 for i, is_text in enumerate(layout.is_text) if not is_text)
    n_surplus = end - len(headings)
    times = {number: _as_times(cells[number]) for number in cells.columns[:n_surplus]}
    n_clocks = len(list(takewhile(_is_clock, times.values())))
    channels = _drop_markers(cells.iloc[:, n_clocks:end], len(headings))
    # The header has the rate, so times only show lost rows. Those rounded too far show nothing.
    clocks = [number for number in cells.columns[:n_clocks] if _is_exact(times[number])][:1]
    kept = cells[[*clocks, *channels]]
    return Table(kept, [Heading("time")] * len(clocks) + headings, stated_hz=fs, doubt=doubt)


def as_number(text: str) -> float:
    """Return a header's number, with either decimal sign, or NaN."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _find_layout(rows: list[str], n_channels: int) -> Layout:
    """Return the first layout under which a typical row ends in a number for each channel."""
    for delimiter in ("\t", ";", "|", NO_DELIMITER, SPACES, ",") if rows else ():
        if delimiter != NO_DELIMITER and delimiter not in rows[-1]:
            continue
        cells = [split_cells(row, delimiter) for row in rows]
        # Some systems end each row with a delimiter, and slow channels leave cells empty.
        filled = max(max((i + 1 for i, x in enumerate(row) if x), default=0) for row in cells)
        typical = cells[len(cells) // 2][: min(max(filled, n_channels), mode(map(len, cells)))]
        clocks, values = typical[:-n_channels], typical[-n_channels:]
        has_values = len(values) == n_channels and all(is_number(x) or is_empty(x) for x in values)
        if has_values and len(clocks) <= _MAX_CLOCK_COLUMNS:
            is_text = [not (is_number(x) or is_clock(x)) for x in clocks]
            padding = [True] * (mode(map(len, cells)) - len(typical))
            return Layout(delimiter, (*is_text, *[False] * n_channels, *padding), False)
    raise RecordError(f"Its rows do not hold the {n_channels} columns of its header. {COPY_AGAIN}")


def _as_times(column: pd.Series) -> Floats | None:
    """Return the numbers in a column, or None for one of dates."""
    kind = kind_of(column)
    if kind == "text":
        return None
    return as_seconds(column.dropna()) if kind == "clock" else as_numbers(column.dropna())


def _is_clock(times: Floats | None) -> bool:
    """A clock may be rounded or start again, but unlike a signal it hardly ever falls."""
    if times is None:
        return True
    steps = np.diff(times)
    n_ticks, n_falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return n_ticks >= max(_MIN_TICKS_A_FALL * n_falls, 1)


def _is_exact(times: Floats | None) -> bool:
    return times is not None and bool(np.all(np.diff(times)))


def _drop_markers(cells: pd.DataFrame, n_channels: int) -> pd.Index:
    """Return the channels' columns, without those of event markers that the header leaves out."""
    n_surplus = cells.shape[1] - n_channels
    if not n_surplus:
        return cells.columns
    is_marker = cells.nunique() <= 2
    are_first, are_last = is_marker.iloc[:n_surplus].all(), is_marker.iloc[n_channels:].all()
    if are_first == are_last:
        raise RecordError(
            f"Its header names {n_channels} column(s), but its rows hold {cells.shape[1]} besides "
            "any times. Export it again with only the times and the channels."
        )
    return cells.columns[n_surplus:] if are_first else cells.columns[:n_channels]
