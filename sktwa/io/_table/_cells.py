"""Columns of text, numbers or dates as plain floats. Errors give a cell's place, not its text."""

import re

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...exceptions import RecordError

_EMPTY_WORDS = (
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "<na>",
    "null",
    "none",
    "-",
    "--",
    "?",
)
_NUMBER = re.compile(
    r"[-+−]?(?:inf|(?:\d+(?:[.,'’\xa0\u202f]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)", re.I
)
_DATE = r"[\d./-]{6,10}|\d+ days|\d\d?[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4}"
_CLOCK = (
    rf"^\[?(?:(?P<date>{_DATE}),?[ T]+)?(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d\d?)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[AaPp][Mm])?(?:Z|[-+]\d\d:?\d\d)?"
    rf"(?: (?P<date_after>{_DATE}))?\]?$"
)
_DAY_S = 86_400


def is_empty(cell: str) -> bool:
    """Tell whether a cell stands for a missing value."""
    return cell.lower() in _EMPTY_WORDS


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, in any country's spelling."""
    return len(cell) < 64 and bool(_NUMBER.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day or a duration, with or without a date."""
    return len(cell) < 64 and bool(re.match(_CLOCK, cell))


def kind_of(column: pd.Series) -> str:
    """Return what most of a column holds: "number", "clock" or "text"."""
    if column.dtype.kind in "fiu":
        return "number"
    if column.dtype.kind in "mM":
        return "clock"
    cells = [cell for cell in _as_text(column.dropna().iloc[:200]) if not is_empty(cell)]
    if 2 * sum(map(is_number, cells)) >= len(cells):
        return "number"
    return "clock" if 2 * sum(map(is_clock, cells)) >= len(cells) else "text"


def as_numbers(column: pd.Series) -> Floats:
    """Return a column of numbers, NaN where empty."""
    if column.dtype.kind in "fiu":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        text = _as_text(column)
        plain = _with_decimal_point(
            text.str.replace("−", "-").str.replace("['’\xa0\u202f]", "", regex=True)
        )
        numbers = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        _refuse_unread(text, numbers, "a number")
    return np.where(np.abs(numbers) < 1e30, numbers, np.nan)


def has_thousands_marks(numbers: Floats) -> bool:
    """Tell whether 998, 1.003 stands for 998, 1003: only small values have decimals."""
    sizes = np.abs(numbers[np.isfinite(numbers)])
    is_whole = sizes == np.round(sizes)
    parts, wholes = sizes[~is_whole], sizes[is_whole]
    if not parts.size or parts.min() < 1 or parts.max() > 100:
        return False
    return len(np.unique(wholes[(wholes > 200) & (wholes < 1000)])) > 2


def falls_at_a_thousand(times: Floats) -> bool:
    """Tell whether times such as 996, 1.000, 1.004 stand for 996, 1000, 1004."""
    before, after, next_after = times[:-2], times[1:-1], times[2:]
    is_fall = (before >= 900) & (before < 1000) & (after >= 1) & (next_after < 1.2)
    return bool(np.any(is_fall & (next_after > after)))


def as_seconds(column: pd.Series) -> Floats:
    """Return a column of clock times as seconds on a clock that runs on past midnight."""
    if column.dtype.kind not in "mM":
        text = _as_text(column)
        if not text.iloc[:200].str.match(r"\d{4}-\d\d-\d\d[ T]\d\d:[\d:.]*(?:[-+Z].*)?$").any():
            return _read_clock(text)
        column = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        _refuse_unread(text, np.where(column.isna(), np.nan, 0), "a time")
    return np.asarray((column - column.min()) / pd.Timedelta(seconds=1), dtype=float)


def _read_clock(text: pd.Series) -> Floats:
    parts = text.str.extract(_CLOCK)
    hours, minutes, seconds = (parts[name].astype(float).to_numpy() for name in "hms")
    _refuse_unread(text, seconds, "a time")
    half = parts["half"].fillna("").str.lower()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm").to_numpy(dtype=bool))
    fraction = ("0." + parts["fraction"].fillna("0")).astype(float).to_numpy()
    times = np.nan_to_num(hours) * 3600 + minutes * 60 + seconds + fraction
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known])
    turn_s = 3600 if np.isnan(hours).all() else _DAY_S
    turns = np.where(np.abs(steps + _DAY_S / 2) < 2, _DAY_S / 2, turn_s * (steps < -turn_s / 2))
    dates = (parts["date"].fillna("") + parts["date_after"].fillna("")).to_numpy()[known]
    if np.any((dates[1:] != dates[:-1]) & (turns == 0)):
        raise RecordError("Its dates jump. Write them as year-month-day, which has one reading.")
    times[known[1:]] += np.cumsum(turns)
    return times


def _as_text(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str).str.strip(" \t'\"\xa0")


def _with_decimal_point(text: pd.Series) -> pd.Series:
    if text.str.contains(r",\d{3}\.").any():
        return text.str.replace(r",(?=\d{3}(?:\D|$))", "", regex=True)
    if text.str.contains(r"\.\d{3},").any():
        text = text.str.replace(r"\.(?=\d{3}(?:\D|$))", "", regex=True)
    return text.str.replace(",", ".")


def _refuse_unread(text: pd.Series, values: Floats, wanted: str) -> None:
    unread = text[np.isnan(values)]
    unread = unread[~unread.str.lower().isin(_EMPTY_WORDS)]
    if len(unread):
        raise RecordError(
            f"Row {unread.index[0]} has a cell in column {text.name} that is not {wanted}. "
            "Correct it, or empty it if the value is missing."
        )
