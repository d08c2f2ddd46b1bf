"""Tables that stack the recordings of several subjects. Messages never quote a subject's name."""

import numpy as np
import pandas as pd

from ...exceptions import RecordError
from .._request import Request
from .._waveforms import is_whole
from ._headings import Heading

_MIN_ROWS_A_SUBJECT = 20  # a column that changes more often numbers the rows or the packets
_MAX_SUBJECTS = 50  # where only the pattern of the values shows that they are subjects
_ROWS_TO_SEE_TURNS = 1000


def lists_subjects(heading: Heading, column: pd.Series) -> bool:
    """Tell whether a column says whose recording each row belongs to."""
    if not heading.may_list_subjects:
        return False
    values = column.dropna()
    n_values = values.nunique()
    if n_values * _MIN_ROWS_A_SUBJECT > len(column):
        return False
    if values.dtype.kind not in "fiu" or n_values < 2:
        return True
    # A signal under such a heading, as "PAT" may be, has decimals or many values that recur.
    numbers = values.to_numpy(dtype=float)
    has_one_run_each = np.count_nonzero(np.diff(numbers)) < n_values
    n_rows = values.value_counts()
    take_turns = n_values <= _MAX_SUBJECTS and n_rows.max() <= 4 * n_rows.min()
    return is_whole(numbers) and bool(has_one_run_each or take_turns)


def find_subject_rows(heading: Heading, column: pd.Series, request: Request) -> pd.Series:
    """Tell for each row whether it is the chosen subject's, or ask for a choice."""
    names = _as_names(column)
    subjects = [str(name) for name in names.dropna().unique()]
    if chosen := request.find_part(subjects):
        return names == chosen
    if len(subjects) > 1:
        raise RecordError(
            f"Its column {heading.label!r} names {len(subjects)} subjects or recordings. Choose "
            "one by giving part= (--part on the command line) its value in that column. If all "
            "rows are one recording, remove the column."
        )
    return pd.Series(True, column.index)


def changes_in_blocks(column: pd.Series) -> bool:
    """Tell whether a column has a few values, each for one long run of rows."""
    names = column.dropna()
    n_runs = int((names != names.shift()).sum())
    is_filled = 2 * len(names) > len(column) > n_runs * _MIN_ROWS_A_SUBJECT
    return is_filled and 1 < n_runs <= _MAX_SUBJECTS and n_runs == names.nunique()


def takes_turns(column: pd.Series) -> bool:
    """Tell whether the first rows of a column go round a few values, as A, B, A, B does."""
    names = column.iloc[:_ROWS_TO_SEE_TURNS].tolist()
    period = len(set(names))
    return 1 < period <= len(names) / _MIN_ROWS_A_SUBJECT and names[period:] == names[:-period]


def _as_names(column: pd.Series) -> pd.Series:
    """A name may stand in the first of its rows alone."""
    filled = column.ffill().bfill()
    return filled.astype("string").str.strip().str.removesuffix(".0")
