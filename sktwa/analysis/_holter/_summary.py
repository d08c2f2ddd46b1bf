"""The two ways to a Holter summary: a table of many records, or all about one."""

from functools import partial
from typing import Any

import pandas as pd

from ..._core.ahead import count_workers
from ..._core.batch import list_entries, tabulate
from ..._core.holter_columns import (
    HEART_RATE_COLUMNS,
    HOLTER_COLUMNS,
    HOLTER_LEAD_COLUMNS,
    failed_holter_row,
)
from ..._core.validation import check_choice, warn_unmeasurable
from ..._typing import Batch
from ...containers import MIN_BEATS, Beats, Record
from ...io import read_record
from ...preprocessing import BeatSegmenter
from .._scan import Scanner
from ._mma import MMASettings
from ._pass import run_pass
from ._result import HolterResult

_COLUMNS = {"record": HOLTER_COLUMNS, "lead": HOLTER_LEAD_COLUMNS, "heart_rate": HEART_RATE_COLUMNS}


def summarize_holter(
    X: Batch,
    *,
    by: str = "record",
    fraction: float = 0.125,
    max_noise_uv: float = 40.0,
    max_bad_beat_fraction: float = 0.1,
    max_bpm: float = 125.0,
    alpha: float = 0.01,
    start_s: float | None = None,
    end_s: float | None = None,
    n_jobs: int | None = None,
    segmenter: BeatSegmenter | None = None,
    min_beats: int = MIN_BEATS,
) -> pd.DataFrame:
    """Give the endpoints of a Holter study for each record, from one pass in flat memory.

    They are the peak of the modified moving average (MMA), the index of average alternans (IAA),
    and the episodes of the `calibrated` method. MMA and IAA follow published descriptions that are
    in part unconfirmed. They have not been compared with any commercial device, so published cut
    points may not carry over.

    Parameters
    ----------
    X : Record, Beats, path, folder, or a list of them
    by : {"record", "lead", "heart_rate"}, default="record"
        What a row stands for. `scan_holter` gives all three tables of one record at once.
    fraction : float, default=0.125
        The share of its distance to a new beat by which an MMA template moves, from 1/32 to 1/4.
        The templates rest on the last ``4 / fraction`` beats. The limits below apply to those, and
        so many are the warm-up.
    max_noise_uv : float, default=40
        The most RMS noise in a beat's ST-T complex. Above 0.4 times this, or after a bad beat, the
        lowest MMA reading of the last minute counts in place of the latest. A minute that stays far
        above the noise counts whatever the noise.
    max_bad_beat_fraction : float, default=0.1
        An MMA reading with more ectopic, noisy or missing beats does not count.
    max_bpm : float, default=125
        Nor does one at a higher heart rate. This is a person's rate, and is scaled for animals.
    alpha, start_s, end_s, n_jobs, segmenter, min_beats
        As in `analyze`. `alpha` and `min_beats` bear on the `calibrated` method alone.

    Returns
    -------
    DataFrame
        By record, with NaN for what did not occur or could not be measured:

        - `record`, the `verdict` of `analyze`, and a `reason`, which also says why MMA or IAA is
          missing, and warns of a large peak MMA that lies in no episode.
        - `mma_peak_uv`, the highest MMA that counts, with its `mma_lead`, `mma_time_s` and
          `mma_heart_rate_bpm`. Healthy people read about 30 µV, which is noise.
        - `iaa_uv` and `iaa_surrogate_uv`, which is what the same noise gives without alternans.
          `iaa90_uv` and `iaa90_surrogate_uv` are those at 80 to 90 bpm.
        - `burden`, the share of the measured time that lies in episodes; `n_episodes`; their
          `peak_amplitude_uv`; `lowest_alternans_bpm`, the lowest heart rate in any; and
          `t_wave_fraction`, the largest episode's amplitude as a share of its T wave.
        - `hours` in all; `measured_hours`, `mma_hours` and `iaa_hours`, on which the three methods
          rest; and `lost_noise_hours` and its kin, which add up to the time not measured.

        By lead: the peak MMA with its time and heart rate, the mean of the three highest values
        (`mma_top3_uv`), the median, and the hours that counted or were lost to each limit.

        By heart rate, in bins from `low_bpm` to `high_bpm`: the `burden`, the median `amplitude_uv`
        during episodes, the median and peak MMA of the highest lead, the IAA with its surrogate,
        and the hours behind each.

    References
    ----------
    Stein et al., J Cardiovasc Electrophysiol 2008;19:1037, and Monasterio et al., Heart Rhythm
    2012;9:383. We know both from their abstracts.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> holter = simulate_record(
    ...     duration_s=900, amplitude_uv=80, alternans_s=(300, 480), random_state=0
    ... )
    >>> row = summarize_holter(holter).iloc[0]
    >>> print(row["n_episodes"], round(row["burden"], 1), 80 < row["mma_peak_uv"] < 90)
    1 0.2 True
    """
    check_choice("by", by, _COLUMNS)
    settings = MMASettings(fraction, max_noise_uv, max_bad_beat_fraction, max_bpm)
    scanner = Scanner(segmenter, alpha, start_s, end_s, bounds=False, min_beats=min_beats)
    rows = partial(_rows, scanner, settings, by)
    failed_row = failed_holter_row if by == "record" else None
    return tabulate(
        rows,
        X,
        _COLUMNS[by],
        caller="summarize_holter",
        n_jobs=n_jobs,
        failed_row=failed_row,
        shares_work=True,
    )


def scan_holter(
    record: Any,
    *,
    fraction: float = 0.125,
    max_noise_uv: float = 40.0,
    max_bad_beat_fraction: float = 0.1,
    max_bpm: float = 125.0,
    alpha: float = 0.01,
    start_s: float | None = None,
    end_s: float | None = None,
    segmenter: BeatSegmenter | None = None,
    min_beats: int = MIN_BEATS,
    n_jobs: int | None = None,
) -> HolterResult:
    """Read one Holter record once, and keep its summary with all that lies behind it.

    Parameters
    ----------
    record : Record, Beats or path
    fraction, max_noise_uv, max_bad_beat_fraction, max_bpm
        As in `summarize_holter`.
    alpha, start_s, end_s, segmenter, min_beats, n_jobs
        As in `scan`.

    Returns
    -------
    HolterResult
        The three tables of `summarize_holter`, every MMA reading, the beats behind the peak, and
        the result of `scan`.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> ramp = simulate_record(
    ...     duration_s=1200, heart_rate_bpm=(72, 108), amplitude_uv=40, onset_bpm=90, random_state=0
    ... )
    >>> scan_holter(ramp).heart_rate[["low_bpm", "burden"]].round()
       low_bpm  burden
    0     70.0     0.0
    1     80.0     0.0
    2     90.0     1.0
    3    100.0     1.0
    """
    settings = MMASettings(fraction, max_noise_uv, max_bad_beat_fraction, max_bpm)
    scanner = Scanner(segmenter, alpha, start_s, end_s, min_beats=min_beats)
    entries = list_entries(record, "scan_holter")
    if len(entries) > 1:
        raise ValueError(
            f"scan_holter takes one record, but got {len(entries)}. Call it on each, or use "
            "summarize_holter."
        )
    (entry,) = entries
    source = entry if isinstance(entry, Beats) else read_record(entry)
    return run_pass(scanner, settings, source, count_workers(n_jobs))


def _rows(
    scanner: Scanner, settings: MMASettings, by: str, source: Record | Beats, n_workers: int = 1
) -> Any:
    result = run_pass(scanner, settings, source, n_workers)
    if by == "record":
        return [result.row.to_dict()]
    # The other tables have no column for a reason.
    if result.row["verdict"] == "indeterminate":
        warn_unmeasurable(source.info, result.row["reason"])
    return result.leads if by == "lead" else result.heart_rate
