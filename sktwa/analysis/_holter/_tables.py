"""The Holter tables of one record, from what the pass over it has gathered."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.holter_columns import LOSS_CAUSES, MMA_COLUMNS, MMA_LIMITS
from ..._typing import Floats
from .._result import ScanResult
from ._iaa import Segments, average_alternans
from ._mma import INTERVAL_S, Readings
from ._timeline import Timeline, lowest_alternans_bpm

_BIN_BPM = 10.0
_IAA90_BIN = 8  # from 80 to 90 bpm
_N_HIGHEST = 3  # Stein et al. (2008) average a lead's three highest readings
_LARGE_MMA_UV = 47.0  # from which they call it abnormal
_MMA_LAG_S = 60.0  # for which the templates may hold an alternans that has ended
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
    reasons = [row["reason"], _why_no_mma(readings), _why_no_iaa(found.segments)]
    if row["measured_fraction"] == 0:
        reasons = reasons[:1]
    peak = _mma_peak(found, readings.mma_uv)
    reasons.append(_doubt_of_peak(found, peak))
    lead = _peak_place(readings.mma_uv)[1]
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
    rows = []
    for index, lead in enumerate(found.leads):
        mma_uv, limit = found.readings.mma_uv[:, [index]], found.readings.limit[:, index]
        highest_uv = np.sort(mma_uv[~np.isnan(mma_uv)])[-_N_HIGHEST:]
        row = {
            "record": found.name,
            "lead": lead,
            **_mma_peak(found, mma_uv),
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
    chosen = _bin(segments.heart_rate_bpm) == index
    return Segments(*(field[chosen] for field in segments))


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


def _why_no_mma(readings: Readings) -> str:
    if not len(readings.time_s):
        return "no MMA, as no run of beats outlasts its warm-up"
    if np.isnan(readings.mma_uv).all():
        main_limit = _LIMITS_IN_WORDS[np.bincount(readings.limit.ravel()).argmax()]
        return f"no MMA reading is within the limits (mostly {main_limit})"
    return ""


def _doubt_of_peak(found: Gathered, peak: dict[str, float]) -> str:
    """Warn of a large peak that the scan does not bear out. Steps can pass all of MMA's limits."""
    if not peak or peak["mma_peak_uv"] < _LARGE_MMA_UV:
        return ""
    starts_s, ends_s = found.scan.episodes[["start_s", "end_s"]].to_numpy().T
    time_s, lag_s = peak["mma_time_s"], _MMA_LAG_S / found.time_scale
    if np.any((starts_s <= time_s) & (time_s <= ends_s + lag_s)):
        return ""
    return "the peak MMA lies in no episode of alternans, and may be artefact"


def _why_no_iaa(segments: Segments) -> str:
    return "" if len(segments.start_s) else "no IAA, as no 128 beats are steady enough"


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
