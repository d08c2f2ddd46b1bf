"""Tables, from text, arrays or pandas: which column is the clock, and which are the leads."""

import math
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..containers import Record
from ..containers._record import is_transposed
from ..exceptions import RecordError
from ._cells import as_numbers, as_seconds, has_thousands_marks, kind_of
from ._channels import Channel, check_channel_count, choose_leads, join_channels
from ._headings import Heading, seconds_per_unit, split_heading
from ._joins import spread
from ._labels import is_ecg, is_other
from ._request import COPY_AGAIN, GIVE_FS, Request
from ._timing import Grid, fit_grid, is_ramp

MAX_TABLE_BYTES = 2**30
# Narrower than the factor between units of time, so that at most one unit fits a bare number.
_LIKELY_RATES_HZ = (50, 10_000)
_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


class Table(NamedTuple):
    """Cells, whose rows and columns are numbered as the user sees them, and their headings."""

    cells: pd.DataFrame
    headings: Sequence[Heading]
    stated_hz: float | None = None
    doubt: str | None = None  # a warning that a column of times or row numbers makes needless


class _Axis(NamedTuple):
    stamps: Floats
    is_time: bool  # if not, it counts samples
    seconds_per_unit: float = 0.0  # 0 if not stated


def check_table_size(path: Path) -> None:
    """Refuse a file that is too large to load whole."""
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise RecordError(
            f"It is over {MAX_TABLE_BYTES >> 30} GB, the limit for a table. Save it as WFDB or "
            "EDF, which are read in pieces."
        )


def read_npy(path: Path, request: Request) -> Record:
    """Read a NumPy file."""
    check_table_size(path)
    try:  # mapping checks the promised shape against the file, and allocates nothing
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TypeError, OverflowError, TokenError):
        raise RecordError(
            f"It is truncated, or holds Python objects and not numbers. {COPY_AGAIN}"
        ) from None
    return convert_array(np.asarray(array), request)


def convert_array(array: Floats, request: Request) -> Record:
    """Convert an array of samples by leads or of leads by samples."""
    if array.dtype.names and array.ndim == 1:
        return convert_frame(pd.DataFrame({n: list(array[n]) for n in array.dtype.names}), request)
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise RecordError(
            f"It holds {array.dtype.name} of shape {array.shape}. Pass real numbers of shape "
            "(samples, leads) or (samples,)."
        )
    if array.ndim == 2 and is_transposed(*array.shape):
        array = array.T
    check_channel_count(array.size // len(array))
    return convert_frame(pd.DataFrame(np.ma.filled(array.astype(float), np.nan)), request)


def convert_frame(frame: pd.DataFrame, request: Request) -> Record:
    """Convert a DataFrame. Its index counts as a first column."""
    unit = frame.attrs.get("units")
    if is_transposed(*frame.shape) and kind_of(frame.columns.to_series()) != "text":
        frame = frame.T
    check_channel_count(frame.shape[1])
    headings = [_as_heading(name) for name in frame.columns]
    if isinstance(unit, str):
        headings = [h if h.unit or h.is_time else h._replace(unit=unit) for h in headings]
    cells = frame.reset_index(drop=True).set_axis(range(1, frame.shape[1] + 1), axis=1)
    index, heading = frame.index, _as_heading(frame.index.name)
    if index.nlevels == 1 and not index.equals(cells.index):
        is_counter = index.dtype.kind in "iu" and not heading.is_time
        cells.insert(0, 0, pd.Series(index))
        headings.insert(0, Heading("index") if is_counter else Heading("time", heading.unit))
    return read_table(Table(cells, headings), request)


def read_table(table: Table, request: Request) -> Record:
    """Make a record of a table's leads, on the time axis that it states."""
    if len(table.cells) < 2:
        raise RecordError(f"It holds fewer than two rows of samples. {COPY_AGAIN}")
    axes, channels = _sort_columns(table)
    if axes and (is_blank := table.cells.isna().all(axis=1)).any():  # the clock tells what is lost
        axes, channels = _sort_columns(table._replace(cells=table.cells[~is_blank]))
    chosen = choose_leads(channels, request)
    leads = [channels[i] for i in chosen]
    if any(has_thousands_marks(np.asarray(lead.data)) for lead in leads):
        raise RecordError(
            "Its numbers seem to have thousands separators, which look like decimal signs. "
            "Save it without them."
        )
    grid, stated_hz = _read_axes(axes, table.stated_hz, request)
    fs = request.settle_rate(stated_hz)
    source = join_channels(leads, 1, request)
    if grid is None and table.doubt:
        request.note(table.doubt)
    if grid is not None and len(grid.cuts) > 1:
        source = spread(source, grid.cuts, grid.places)
        lost_s = (grid.places[-1] - grid.cuts[-1]) / fs
        request.note(f"Its rows skip {lost_s:.4g} s in all, which are read as missing samples.")
    return Record(source, fs, list(chosen.values()))


def _as_heading(name: object) -> Heading:
    if isinstance(name, tuple) and len(name) == 2:
        return split_heading(f"{name[0]} ({name[1]})")
    return split_heading(name) if isinstance(name, str) else Heading()


def _sort_columns(table: Table) -> tuple[list[_Axis], list[Channel]]:
    axes, channels = [], []
    is_headed = any(heading.label for heading in table.headings)
    for heading, (_, column) in zip(table.headings, table.cells.items(), strict=True):
        kind, is_lead = kind_of(column), is_ecg(heading.label) and not heading.is_time
        if kind == "clock":
            axes.append(_Axis(as_seconds(column), True, 1.0))
        if kind == "clock" or (kind == "text" and not is_lead and not heading.unit):
            continue
        try:
            numbers = as_numbers(column)
        except RecordError:
            if is_other(heading.label):  # notes among its numbers do the ECG no harm
                continue
            raise
        if heading.is_time:
            axes.append(_Axis(numbers, True, seconds_per_unit(heading.unit)))
        elif (not is_lead or heading.label.lower() == "x") and is_ramp(numbers):
            is_whole = bool(np.all(np.nan_to_num(numbers) % 1 == 0))
            if heading.is_counter or not is_other(heading.label):
                axes.append(_Axis(numbers, not heading.is_counter and not (is_headed and is_whole)))
        elif is_lead or heading.unit or not np.isnan(numbers).all():
            channels.append(Channel(heading.label, heading.unit, numbers))
    return sorted(axes, key=lambda axis: (not axis.seconds_per_unit, not axis.is_time)), channels


def _read_axes(
    axes: list[_Axis], titled_hz: float | None, request: Request
) -> tuple[Grid | None, float | None]:
    """Return the grid of the best even axis, and the rate that the table states."""
    fits = [(axis, grid) for axis in axes if (grid := fit_grid(axis.stamps))]
    if any(axis.is_time for axis in axes) and not any(axis.is_time for axis, _ in fits):
        uneven = "Its times are not evenly spaced"
        if request.fs is None:
            raise RecordError(f"{uneven}. If its samples are, ignore the times: {GIVE_FS}")
        request.note(f"{uneven}, and are ignored.")
    if not fits:
        return None, titled_hz
    axis, grid = fits[0]
    is_rate_known = bool(titled_hz or request.fs)
    seconds = axis.seconds_per_unit or _infer_time_unit(axis, grid, is_rate_known, request)
    if not seconds:
        return grid, titled_hz
    rate_hz, tolerance = grid.rate_hz(seconds), max(grid.relative_error, 1e-4)
    for known_hz in (request.fs, titled_hz):
        if known_hz and math.isclose(known_hz, rate_hz, rel_tol=tolerance):
            return grid, known_hz
    if titled_hz and not request.fs and not math.isclose(titled_hz, rate_hz, rel_tol=0.01):
        raise RecordError(
            f"Its title states {titled_hz:g} Hz, but its times give {rate_hz:.6g} Hz. {GIVE_FS}"
        )
    return grid, rate_hz


def _infer_time_unit(axis: _Axis, grid: Grid, is_rate_known: bool, request: Request) -> float:
    """Return the one unit that gives an ECG's rate, or 0. Steps of 1 may just count samples."""
    low, high = _LIKELY_RATES_HZ
    if axis.is_time and not math.isclose(grid.step, 1, rel_tol=1e-6):
        for name, seconds in _TIME_UNITS.items():
            if low <= grid.rate_hz(seconds) <= high:
                if name != "s" and not is_rate_known:
                    request.note(f"Its times state no unit. Only {name} gives an ECG's rate.")
                return seconds
    return 0.0
