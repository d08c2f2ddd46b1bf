"""One table of a record's scan."""

import pandas as pd

from .._core.validation import warn_unmeasurable
from ..containers import Beats, Record
from ._scan import Scanner


def view(scanner: Scanner, table: str, source: Record | Beats, n_workers: int = 1) -> pd.DataFrame:
    """Return a table that has no verdict, and so needs a warning where that is indeterminate."""
    result = scanner.scan(source, n_workers)
    (row,) = result._rows["row"]
    # A course says itself which parts were measured.
    shows_it = table == "course" and row["measured_fraction"] > 0
    if row["verdict"] == "indeterminate" and not shows_it:
        warn_unmeasurable(source.info, row["reason"])
    return getattr(result, table)
