"""How a record's time was spent: at which heart rate, measured or lost, with alternans or not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import nearest
from ..._core.holter_columns import LOSS_CAUSES
from ..._typing import Floats, Ints, Mask
from ...containers import MIN_BEATS, BeatFlag
from .._result import ScanResult

_RATE_BEATS = 32  # about half a minute, which evens out breathing and ectopic beats
_LONGEST_RR_S = 3.0  # a longer interval is a stretch without beats
_CAUSE_OF_FLAG = {
    BeatFlag.NOISY: "noise",
    BeatFlag.ECTOPIC: "ectopy",
    BeatFlag.IRREGULAR: "irregular",
    BeatFlag.CLIPPED: "clipped",
    BeatFlag.MISSING: "missing",
    BeatFlag.EXCLUDED: "excluded",
}
_CAUSE_CODES = np.array([LOSS_CAUSES.index(_CAUSE_OF_FLAG.get(flag, "other")) for flag in BeatFlag])


class Timeline(NamedTuple):
    """An entry for each interval between beats, and for the two ends of the record.

    `heart_rate_bpm` is NaN where there are no beats. `amplitude_uv` is that of the alternans, and
    NaN where there is none. `cause` indexes `LOSS_CAUSES`, and matters where nothing was measured.
    """

    hours: Floats
    heart_rate_bpm: Floats
    measured: Mask
    alternates: Mask
    amplitude_uv: Floats
    cause: Ints


def make_timeline(scan: ScanResult, times_s: Floats, flags: Ints, time_scale: float) -> Timeline:
    """Lay a scan's findings over the record's beats, whose times are true seconds."""
    first_s, last_s = scan.provenance["start_s"], scan.provenance["end_s"]
    edges_s = np.clip([first_s, *times_s.tolist(), last_s], first_s, last_s)
    lengths_s, middles_s = np.diff(edges_s), (edges_s[1:] + edges_s[:-1]) / 2
    is_gap = (lengths_s > _LONGEST_RR_S / time_scale) | (len(times_s) == 0)

    measured = _within(middles_s, scan.measured_s)
    amplitude_uv = _amplitude_uv(scan, middles_s)
    amplitude_uv[~measured] = np.nan
    alternates = ~np.isnan(amplitude_uv)
    cause = _causes(np.append(BeatFlag.GOOD, flags))
    # Sound beats in a window that was tested are lost only to a pattern that hides alternans.
    tested = scan.course.dropna(subset=["p_value", "noise_uv"], how="all")
    tested_s = tested[["start_s", "end_s"]].to_numpy()
    good = np.pad(flags == BeatFlag.GOOD, 1, constant_values=True)
    cause[good[1:] & good[:-1] & _within(middles_s, tested_s)] = LOSS_CAUSES.index("interference")
    cause[is_gap] = LOSS_CAUSES.index("missing")
    rate_bpm = _heart_rate_bpm(lengths_s, is_gap)
    return Timeline(lengths_s / 3600, rate_bpm, measured, alternates, amplitude_uv, cause)


def lowest_alternans_bpm(timeline: Timeline) -> float:
    """Return the lowest rate within the episodes, leaving out their edges where they are long.

    The rate at an edge is half that of the beats outside.
    """
    alternates = pd.Series(timeline.alternates)
    inside = alternates.rolling(_RATE_BEATS, center=True).min().to_numpy() == 1
    rates_bpm = timeline.heart_rate_bpm[inside if inside.any() else timeline.alternates]
    return float(np.fmin.reduce(rates_bpm, initial=np.nan))


def _within(times_s: Floats, spans_s: Floats) -> Mask:
    """Tell which times lie in any of the (span, 2) spans."""
    starts_s, ends_s = np.sort(spans_s, axis=0).T
    return np.searchsorted(starts_s, times_s) > np.searchsorted(ends_s, times_s)


def _amplitude_uv(scan: ScanResult, times_s: Floats) -> Floats:
    """Return the amplitude at each time within an episode, and NaN elsewhere.

    It is that of the nearest alternating window that the episode fills, or else the episode's own.
    """
    names = ["start_s", "end_s", "amplitude_uv"]
    alternating = scan.course[scan.course["ci_low_uv"] > 0]
    starts_s, ends_s, window_uv = alternating[names].to_numpy().T
    amplitude_uv = np.full(len(times_s), np.nan)
    for start_s, end_s, episode_uv in scan.episodes[names].to_numpy():
        during = slice(*np.searchsorted(times_s, [start_s, end_s]))
        filled = (start_s <= starts_s) & (ends_s <= end_s)
        amplitude_uv[during] = episode_uv
        if filled.any():
            middles_s = (starts_s + ends_s)[filled] / 2
            amplitude_uv[during] = window_uv[filled][nearest(middles_s, times_s[during])]
    return amplitude_uv


def _heart_rate_bpm(lengths_s: Floats, is_gap: Mask) -> Floats:
    rr_s = np.where(is_gap, np.nan, lengths_s)
    rr_s[[0, -1]] = np.nan  # the record's ends are only parts of an interval
    mean_rr_s = pd.Series(rr_s).rolling(_RATE_BEATS, center=True, min_periods=1).mean()
    return np.where(is_gap, np.nan, 60 / mean_rr_s.to_numpy())


def _causes(flags: Ints) -> Ints:
    """Give each beat the cause of the nearest faulty one, for whose sake sound beats are lost."""
    causes = _CAUSE_CODES[flags]
    faulty = np.flatnonzero((flags != BeatFlag.GOOD) & (flags != BeatFlag.NEIGHBOUR))
    if len(faulty):
        beats = np.arange(len(flags))
        closest = faulty[nearest(faulty, beats)]
        is_near = np.abs(closest - beats) <= MIN_BEATS
        causes[is_near] = causes[closest[is_near]]
    return causes
