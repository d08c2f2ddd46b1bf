"""The Holter tables of one record, from what the pass over it has gathered."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import nearest
from .._records.batch import Failure
from .._typing import Floats, Ints, Mask
from ..containers import MIN_BEATS, BeatFlag
from ._holter_iaa import Segments, average_alternans
from ._holter_mma import (
    INTERVAL_S,
    LARGE_MMA_UV,
    MMA_LIMITS,
    Readings,
    during,
    obscured_s,
    overlaps,
)
from ._result import ScanResult

# The columns, with their types; new ones go at the end --------------------------------------------

# Why `calibrated` could not measure some of the time.
LOSS_CAUSES = (
    "noise",
    "ectopy",
    "irregular",
    "clipped",
    "missing",
    "excluded",
    "interference",
    "other",
)

_MMA_PEAK = {"mma_time_s": float, "mma_heart_rate_bpm": float}
_IAA = {"iaa_uv": float, "iaa_surrogate_uv": float}

HOLTER_COLUMNS: dict[str, Any] = {
    "record": str,
    "verdict": str,
    "reason": str,
    "mma_peak_uv": float,
    "mma_lead": str,
    **_MMA_PEAK,
    **_IAA,
    "iaa90_uv": float,
    "iaa90_surrogate_uv": float,
    "burden": float,
    "n_episodes": "Int64",
    "peak_amplitude_uv": float,
    "lowest_alternans_bpm": float,
    "t_wave_fraction": float,
    "hours": float,
    "measured_hours": float,
    "mma_hours": float,
    "iaa_hours": float,
    **{f"lost_{cause}_hours": float for cause in LOSS_CAUSES},
}
HOLTER_LEAD_COLUMNS: dict[str, Any] = {
    "record": str,
    "lead": str,
    "mma_peak_uv": float,
    **_MMA_PEAK,
    "mma_top3_uv": float,
    "mma_median_uv": float,
    "mma_hours": float,
    **{f"lost_{limit}_hours": float for limit in MMA_LIMITS},
    "doubts": str,
}
HEART_RATE_COLUMNS: dict[str, Any] = {
    "record": str,
    "low_bpm": float,
    "high_bpm": float,
    "hours": float,
    "measured_hours": float,
    "burden": float,
    "amplitude_uv": float,
    "mma_hours": float,
    "mma_median_uv": float,
    "mma_peak_uv": float,
    "iaa_hours": float,
    **_IAA,
    "doubts": str,
}
MMA_COLUMNS: dict[str, Any] = {
    "record": str,
    "time_s": float,
    "lead": str,
    "heart_rate_bpm": float,
    "mma_uv": float,
    "reason": str,
    "reading_uv": float,
    "noise_uv": float,
}


def failed_holter_row(failure: Failure) -> dict[str, Any]:
    """Return the row of a record that could not be read or analysed."""
    known = {"record": failure.name, "verdict": "indeterminate", "reason": failure.reason}
    return dict.fromkeys(HOLTER_COLUMNS) | known | {"mma_lead": ""}


# How the time was spent: at which heart rate, measured or lost, with alternans or not -------------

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
    """Mark each RR interval with the scan's findings. `times_s` are the beats, in true seconds."""
    first_s, last_s = scan.provenance["start_s"], scan.provenance["end_s"]
    edges_s = np.clip([first_s, *times_s.tolist(), last_s], first_s, last_s)
    lengths_s, middles_s = np.diff(edges_s), (edges_s[1:] + edges_s[:-1]) / 2
    is_gap = (lengths_s > _LONGEST_RR_S / time_scale) | (len(times_s) == 0)

    measured = overlaps(middles_s, middles_s, scan.measured_s)
    amplitude_uv = _amplitude_uv(scan, middles_s)
    amplitude_uv[~measured] = np.nan
    alternates = ~np.isnan(amplitude_uv)
    cause = _causes(np.append(BeatFlag.GOOD, flags))
    # Good beats in a tested window go unmeasured only where interference obscures that window.
    tested = scan.course.dropna(subset=["p_value", "noise_uv"], how="all")
    tested_s = tested[["start_s", "end_s"]].to_numpy()
    good = np.pad(flags == BeatFlag.GOOD, 1, constant_values=True)
    cause[good[1:] & good[:-1] & overlaps(middles_s, middles_s, tested_s)] = LOSS_CAUSES.index(
        "interference"
    )
    cause[is_gap] = LOSS_CAUSES.index("missing")
    rate_bpm = _heart_rate_bpm(lengths_s, is_gap)
    return Timeline(lengths_s / 3600, rate_bpm, measured, alternates, amplitude_uv, cause)


def lowest_alternans_bpm(timeline: Timeline) -> float:
    """Return the lowest heart rate within the episodes.

    The edges of long episodes are left out, as the running mean rate there includes beats outside.
    """
    alternates = pd.Series(timeline.alternates)
    inside = alternates.rolling(_RATE_BEATS, center=True).min().to_numpy() == 1
    rates_bpm = timeline.heart_rate_bpm[inside if inside.any() else timeline.alternates]
    return float(np.fmin.reduce(rates_bpm, initial=np.nan))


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
    """Return each beat's cause of loss, as an index into `LOSS_CAUSES`.

    Good beats between flagged ones may be too few to test, so each takes the cause of the nearest
    flagged beat.
    """
    causes = _CAUSE_CODES[flags]
    faulty = np.flatnonzero((flags != BeatFlag.GOOD) & (flags != BeatFlag.NEIGHBOUR))
    if len(faulty):
        beats = np.arange(len(flags))
        closest = faulty[nearest(faulty, beats)]
        is_near = np.abs(closest - beats) <= MIN_BEATS
        causes[is_near] = causes[closest[is_near]]
    return causes


# The rows -----------------------------------------------------------------------------------------

_BIN_BPM = 10.0
_IAA90_BIN = 8  # from 80 to 90 bpm
_N_HIGHEST = 3  # Stein et al. (2008) average a lead's three highest readings
# A peak below this share of an episode's amplitude does not stand for that episode.
_LEAST_PEAK_SHARE = 0.75
_LIMITS_IN_WORDS = np.array(
    [*(limit.replace("_", " ").replace("rr ", "RR ") for limit in MMA_LIMITS), ""]
)


class Gathered(NamedTuple):
    """What one pass found. `readings` and `segments` are on the human clock, all else is true."""

    scan: ScanResult
    timeline: Timeline
    readings: Readings
    segments: Segments
    time_scale: float

    @property
    def name(self) -> str:
        """The record's name."""
        return str(self.scan.provenance["record"])

    @property
    def leads(self) -> list[str]:
        """The record's leads."""
        return list(self.scan.provenance["leads"])

    def true_hours(self, human_s: float) -> float:
        """Convert a time on the human clock."""
        return human_s / self.time_scale / 3600


def record_row(found: Gathered) -> dict[str, Any]:
    """Return the record's row of `summarize_holter`."""
    timeline, readings, row = found.timeline, found.readings, found.scan.row
    no_peak = _why_no_peak(found)
    reasons = [row["reason"], no_peak, _why_no_iaa(found)]
    if row["measured_fraction"] == 0:
        # Where no beats could be tested, the scan's reason holds for MMA and IAA too.
        reasons = reasons[: 1 if found.scan.beats is None else 2]
    peak = {} if no_peak else _mma_peak(found, readings.mma_uv)
    lead = None if no_peak else _peak_place(readings.mma_uv)[1]
    at_90 = _iaa(found, _in_bin(found.segments, _IAA90_BIN))
    lost = ~timeline.measured
    lost_hours = np.bincount(timeline.cause[lost], timeline.hours[lost], len(LOSS_CAUSES))
    return {
        "record": found.name,
        "verdict": row["verdict"],
        "reason": "; ".join(filter(None, reasons)),
        **peak,
        "mma_lead": "" if lead is None else found.leads[lead],
        **_iaa(found, found.segments),
        "iaa90_uv": at_90["iaa_uv"],
        "iaa90_surrogate_uv": at_90["iaa_surrogate_uv"],
        **_episodes(found),
        "hours": timeline.hours.sum(),
        "measured_hours": timeline.hours[timeline.measured].sum(),
        "mma_hours": _mma_hours(found, readings.mma_uv),
        **{f"lost_{one}_hours": lost_hours[i] for i, one in enumerate(LOSS_CAUSES)},
    }


def lead_rows(found: Gathered) -> list[dict[str, Any]]:
    """Return a row a lead."""
    rows, has_peak = [], not _why_no_peak(found)
    for index, lead in enumerate(found.leads):
        mma_uv, limit = found.readings.mma_uv[:, [index]], found.readings.limit[:, index]
        highest_uv = np.sort(mma_uv[~np.isnan(mma_uv) & has_peak])[-_N_HIGHEST:]
        row = {
            "record": found.name,
            "lead": lead,
            **(_mma_peak(found, mma_uv) if has_peak else {}),
            "mma_top3_uv": highest_uv.mean() if len(highest_uv) == _N_HIGHEST else math.nan,
            "mma_median_uv": _median(mma_uv),
            "mma_hours": _mma_hours(found, mma_uv),
        }
        for code, name in enumerate(MMA_LIMITS):
            row[f"lost_{name}_hours"] = found.true_hours(INTERVAL_S * np.sum(limit == code))
        rows.append(row)
    return rows


def heart_rate_rows(found: Gathered) -> list[dict[str, Any]]:
    """Return a row for each bin of heart rate in which the record spent some time."""
    timeline, readings, scale = found.timeline, found.readings, found.time_scale
    bins, reading_bins = _bin(timeline.heart_rate_bpm / scale), _bin(readings.heart_rate_bpm)
    all_bins = np.concatenate([bins, reading_bins, _bin(found.segments.heart_rate_bpm)])
    largest_uv = np.fmax.reduce(readings.mma_uv, axis=1)
    rows = []
    for index in np.unique(all_bins[~np.isnan(all_bins)]):
        low_bpm, high_bpm = _BIN_BPM * index, _BIN_BPM * (index + 1)
        part = Timeline(*(field[bins == index] for field in timeline))
        mma_uv = largest_uv[reading_bins == index, np.newaxis]
        rows.append(
            {
                "record": found.name,
                "low_bpm": low_bpm * scale,
                "high_bpm": high_bpm * scale,
                "hours": part.hours.sum(),
                "measured_hours": part.hours[part.measured].sum(),
                "burden": _burden(found, part),
                "amplitude_uv": _median(part.amplitude_uv),
                "mma_hours": _mma_hours(found, mma_uv),
                "mma_median_uv": _median(mma_uv),
                "mma_peak_uv": np.fmax.reduce(mma_uv, axis=None, initial=np.nan),
                **_iaa(found, _in_bin(found.segments, index)),
            }
        )
    return rows


def mma_table(found: Gathered) -> pd.DataFrame:
    """Return a row for each reading and lead."""
    readings, n_leads = found.readings, len(found.leads)
    columns = {
        "record": found.name,
        "time_s": np.repeat(readings.time_s / found.time_scale, n_leads),
        "lead": found.leads * len(readings.time_s),
        "heart_rate_bpm": np.repeat(readings.heart_rate_bpm * found.time_scale, n_leads),
        "mma_uv": readings.mma_uv.ravel(),
        "reason": _LIMITS_IN_WORDS[readings.limit.ravel()],
        "reading_uv": readings.reading_uv.ravel(),
        "noise_uv": readings.noise_uv.ravel(),
    }
    return pd.DataFrame(columns).astype(MMA_COLUMNS)


def _bin(rate_bpm: Floats) -> Floats:
    """Return each rate's bin. Rounding keeps jitter from splitting a rate paced at an edge."""
    return np.floor(np.round(rate_bpm, 1) / _BIN_BPM)


def _in_bin(segments: Segments, index: float) -> Segments:
    return segments.take(_bin(segments.heart_rate_bpm) == index)


def _peak_place(mma_uv: Floats) -> tuple[int | None, int | None]:
    """Return the reading and the lead of the highest value that counts, if any does."""
    if np.isnan(mma_uv).all():
        return None, None
    return divmod(int(np.nanargmax(mma_uv)), mma_uv.shape[1])


def _mma_peak(found: Gathered, mma_uv: Floats) -> dict[str, float]:
    reading, lead = _peak_place(mma_uv)
    if reading is None:
        return {}
    return {
        "mma_peak_uv": mma_uv[reading, lead],
        "mma_time_s": found.readings.time_s[reading] / found.time_scale,
        "mma_heart_rate_bpm": found.readings.heart_rate_bpm[reading] * found.time_scale,
    }


def _mma_hours(found: Gathered, mma_uv: Floats) -> float:
    """Return the time in which any of these leads has a value that counts."""
    return found.true_hours(INTERVAL_S * np.isfinite(mma_uv).any(axis=1).sum())


def _why_no_peak(found: Gathered) -> str:
    """Say why no reading counts, or why the highest that does is not the record's peak."""
    readings = found.readings
    if not len(readings.time_s):
        return "no MMA, as no run of beats outlasts its warm-up"
    if np.isnan(readings.mma_uv).all():
        return f"no MMA reading is within the limits (mostly {_main_limit(readings.limit)})"
    if len(found.scan.episodes):
        return _why_largest_is_unread(found)
    left_out_uv = readings.reading_uv[readings.limit == MMA_LIMITS.index("interference")]
    if found.scan.row["verdict"] == "indeterminate" and (left_out_uv >= LARGE_MMA_UV).any():
        return f"no peak MMA, as the cause of a reading of {left_out_uv.max():.0f} µV is unknown"
    return ""


def _why_largest_is_unread(found: Gathered) -> str:
    """Say so if the limits hide the largest episode, and leave only a smaller peak."""
    readings, episodes = found.readings, found.scan.episodes
    episode = episodes.loc[episodes["amplitude_uv"].idxmax()].to_dict()
    rows = during(episode, readings, found.time_scale, INTERVAL_S)
    lead = found.leads.index(episode["lead"])
    # The templates are too slow to reach the size of a brief episode, and that is no fault.
    highest_uv = np.fmax.reduce(readings.reading_uv[rows, lead], initial=np.nan)
    expected_uv = np.fmin(episode["amplitude_uv"], highest_uv)
    if np.nanmax(readings.mma_uv) >= _LEAST_PEAK_SHARE * expected_uv:
        return ""
    limits = readings.limit[rows, lead]
    cause = f"mostly {_main_limit(limits)}" if (limits >= 0).any() else "too brief"
    size = f"{episode['amplitude_uv']:.0f} µV"
    return f"no peak MMA, as the largest episode, of {size}, cannot be read ({cause})"


def _main_limit(limits: Ints) -> str:
    return str(_LIMITS_IN_WORDS[np.bincount(limits[limits >= 0]).argmax()])


def _why_no_iaa(found: Gathered) -> str:
    if len(found.segments.start_s):
        return ""
    is_interfered = (found.readings.limit == MMA_LIMITS.index("interference")).any()
    also = " and free of interference" if is_interfered or len(obscured_s(found.scan)) else ""
    return f"no IAA, as no 128 beats are steady enough{also}"


def _iaa(found: Gathered, segments: Segments) -> dict[str, float]:
    return {
        "iaa_uv": average_alternans(segments.alternans_uv),
        "iaa_surrogate_uv": average_alternans(segments.surrogate_uv),
        "iaa_hours": found.true_hours(segments.covered_s()),
    }


def _episodes(found: Gathered) -> dict[str, Any]:
    """Return the figures of `calibrated`. An indeterminate record has none, not zeros."""
    row, episodes = found.scan.row, found.scan.episodes
    if row["verdict"] == "indeterminate":
        return {}
    figures = {"burden": _burden(found, found.timeline), "n_episodes": len(episodes)}
    if len(episodes):
        largest = episodes.loc[episodes["amplitude_uv"].idxmax()]
        figures |= {
            "peak_amplitude_uv": row["peak_amplitude_uv"],
            "lowest_alternans_bpm": lowest_alternans_bpm(found.timeline),
            "t_wave_fraction": largest["amplitude_uv"] / largest["t_wave_uv"],
        }
    return figures


def _burden(found: Gathered, timeline: Timeline) -> float:
    measured_hours = timeline.hours[timeline.measured].sum()
    if found.scan.row["verdict"] == "indeterminate" or not measured_hours:
        return math.nan
    return float(timeline.hours[timeline.alternates].sum() / measured_hours)


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.nan
