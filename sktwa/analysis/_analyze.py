"""A verdict, an amplitude with its interval, and a p-value for each record."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from .._core.batch import Failure, list_entries, run_batch, tabulate
from .._core.columns import (
    RECORD_COLUMNS,
    indeterminate_row,
)
from .._typing import Batch
from ..containers import MIN_BEATS, Beats, Record
from ..io import check_read_options
from ..preprocessing import BeatSegmenter
from ._scan import Scanner


def analyze(
    X: Batch,
    *,
    alpha: float = 0.01,
    start_s: float | None = None,
    end_s: float | None = None,
    n_jobs: int | None = None,
    segmenter: BeatSegmenter | None = None,
    min_beats: int = MIN_BEATS,
) -> pd.DataFrame:
    """Test each record for T-wave alternans, and measure it, with the `calibrated` method.

    A long record is searched in windows, and its p-value accounts for that search. A positive row
    has the figures of the record's largest episode that is beyond doubt, or else of the episode
    with the strongest evidence. A negative row describes the window with the strongest evidence.

    Parameters
    ----------
    X : Record, Beats, path, folder, or a list of them
    alpha : float, default=0.01
        The chance that a record without alternans, however long, is called positive.
    start_s, end_s : float, optional
        Analyse this stretch alone.
    n_jobs : int, optional
        How many records are worked on at once. If there is only one, so many workers share its
        windows. The result does not depend on it.
    segmenter : BeatSegmenter, optional
    min_beats : int, default=64
        As in `scan`.

    Returns
    -------
    DataFrame
        A row a record:

        - `record`, `verdict` ("positive", "negative" or "indeterminate") and the `reason` for
          the last. The others have one if something may have hidden or added to an alternans. In a
          batch, a record that cannot be read or analysed is indeterminate, with a warning.
        - `amplitude_uv`, the peak A − B difference, in the `lead` where it is largest, and its
          95 % interval from `ci_low_uv` to `ci_high_uv`. Read a negative verdict together with
          `ci_high_uv`, which is then the highest of all windows: so much could have gone unseen.
        - `p_value`, for all leads, samples, phase patterns and windows together.
        - `heart_rate_bpm` during the measurement, and `noise_uv`, the RMS beat-to-beat noise of
          that lead's ST-T complex.
        - `bad_beat_fraction`, the share of all beats that were flagged.
        - `peak_amplitude_uv`, the largest A − B difference over time.
        - `measured_fraction`, the share of the time that could be measured. Below a half, a record
          in which nothing was found is indeterminate.
        - `bound_beats` and `sustained_high_uv`, in a negative row. `ci_high_uv` holds for alternans
          of at least so many beats, and the smaller limit for steady alternans that fills a window.
        - `qrs_alternans_uv`, the largest A − B difference of the QRS in the same beats.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> records = [simulate_record(amplitude_uv=uv, random_state=0) for uv in (0, 20)]
    >>> table = analyze(records)
    >>> table["verdict"].tolist(), table["amplitude_uv"].round(-1).tolist()
    (['negative', 'positive'], [0.0, 20.0])
    """
    rows = partial(_verdict, Scanner(segmenter, alpha, start_s, end_s, min_beats=min_beats))
    return tabulate(
        rows,
        X,
        RECORD_COLUMNS,
        caller="analyze",
        n_jobs=n_jobs,
        failed_row=_failed,
        shares_work=True,
    )


def iter_analyze(
    X: Batch,
    *,
    alpha: float = 0.01,
    start_s: float | None = None,
    end_s: float | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    read_options: Mapping[str, Any] | None = None,
    segmenter: BeatSegmenter | None = None,
    min_beats: int = MIN_BEATS,
) -> Iterator[dict[str, Any]]:
    """Yield the rows of `analyze` in order as they finish, to store a long batch as it goes.

    `read_options` go to `read_record`. A file that cannot be read gives an indeterminate row whose
    reason starts with "unreadable: ". That of a record whose analysis broke down, as for want of
    memory, starts with "not analysed: ". Either comes with a `FailedRecordWarning`.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> for row in iter_analyze([simulate_record(duration_s=20, name="short", random_state=0)]):
    ...     print(row["record"], row["verdict"])
    short indeterminate
    """
    rows = partial(_verdict, Scanner(segmenter, alpha, start_s, end_s, min_beats=min_beats))
    check_read_options(**read_options or {})
    entries = list_entries(X, "iter_analyze")
    results = run_batch(rows, entries, n_jobs=n_jobs, progress=progress, read_options=read_options)
    return (_row_of(result) for result in results)


def _row_of(result: Failure | list[dict[str, Any]]) -> dict[str, Any]:
    if isinstance(result, Failure):
        result.warn()
        return _failed(result)
    return result[0]


def _verdict(scanner: Scanner, source: Record | Beats, n_workers: int = 1) -> list[dict[str, Any]]:
    (row,) = scanner.scan(source, n_workers)._rows["row"]
    return [{name: row[name] for name in RECORD_COLUMNS}]


def _failed(failure: Failure) -> dict[str, Any]:
    return indeterminate_row(failure.name, failure.reason)
