"""What lies behind a verdict: the course of alternans over time, and its waveform."""

from functools import partial

import pandas as pd

from .._core.batch import tabulate
from .._core.columns import (
    COURSE_COLUMNS,
    WAVEFORM_COLUMNS,
)
from .._typing import Batch
from ..containers import MIN_BEATS
from ..preprocessing import BeatSegmenter
from ._scan import N_BEATS, Scanner
from ._views import view


def alternans_course(
    X: Batch,
    *,
    n_beats: int = N_BEATS,
    start_s: float | None = None,
    end_s: float | None = None,
    n_jobs: int | None = None,
    segmenter: BeatSegmenter | None = None,
    min_beats: int = MIN_BEATS,
) -> pd.DataFrame:
    """Measure alternans and heart rate along each record, in half-overlapping windows.

    Parameters
    ----------
    X : Record, Beats, path, folder, or a list of them
    n_beats : int, default=256
        Beats in a window, from `min_beats`. Fewer follow changes more closely, with more noise.
    start_s, end_s, n_jobs, segmenter, min_beats
        As in `analyze`.

    Returns
    -------
    DataFrame
        A row a window: `record`, `start_s`, `end_s` and the measurements of `analyze`, which are
        NaN with a `reason` where the window cannot be measured, or no beats were found. Each
        `p_value` is that of its window alone, so among hundreds some are small by chance: decide
        with `find_episodes`.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> late = simulate_record(
    ...     duration_s=720, amplitude_uv=30, alternans_s=(400, 720), random_state=0
    ... )
    >>> alternans_course(late)["amplitude_uv"].round(-1).iloc[[0, -1]].tolist()
    [0.0, 30.0]
    """
    rows = partial(
        view,
        Scanner(segmenter, start_s=start_s, end_s=end_s, n_beats=n_beats, min_beats=min_beats),
        "course",
    )
    return tabulate(
        rows, X, COURSE_COLUMNS, caller="alternans_course", n_jobs=n_jobs, shares_work=True
    )


def alternans_waveform(
    X: Batch,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    n_jobs: int | None = None,
    segmenter: BeatSegmenter | None = None,
    min_beats: int = MIN_BEATS,
) -> pd.DataFrame:
    """Return the A − B waveform in every lead, of which `analyze` reports the peak.

    Parameters
    ----------
    X, start_s, end_s, n_jobs, segmenter, min_beats
        As in `analyze`.

    Returns
    -------
    DataFrame
        A row a sample: `record`, `lead`, `time_s` from the QRS, and `difference_uv`. The beats
        called A are those that make the peak positive. A lead that could not be used is NaN.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> record = simulate_record(amplitude_uv=40, weights=(1, -0.5), random_state=0)
    >>> by_lead = alternans_waveform(record).groupby("lead")["difference_uv"]
    >>> print(by_lead.max()["II"].round(-1), by_lead.min()["V5"].round(-1))
    40.0 -20.0
    """
    scanner = Scanner(segmenter, start_s=start_s, end_s=end_s, bounds=False, min_beats=min_beats)
    rows = partial(view, scanner, "waveform")
    return tabulate(
        rows, X, WAVEFORM_COLUMNS, caller="alternans_waveform", n_jobs=n_jobs, shares_work=True
    )
