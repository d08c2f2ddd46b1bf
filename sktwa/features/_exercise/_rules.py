"""The published rules: from the evidence at each beat to the two heart rates and the verdict."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.arrays import stretches
from ..._typing import Floats, Mask
from ...containers import Rhythm
from .._windows import long_runs
from ._artefacts import heart_rate_bpm
from ._evidence import OBSTACLES, Evidence
from ._settings import Settings

_ONSET_BEATS = 16
# Rates meet the limits as whole numbers, or jitter would decide a test that is paced at a limit.
_ROUNDING_BPM = 0.5


class Reading(NamedTuple):
    """The figures of a test, with NaN for what did not occur. Rates are on the human clock."""

    sustained: bool | None
    onset_bpm: float
    max_negative_bpm: float
    max_bpm: float
    valt_uv: float
    at_rest: bool  # whether the alternans is there from the start, at the lowest rates
    rate_held: bool  # whether the heart was fast enough, for long enough, for a negative verdict
    obstacle: str  # what most often kept alternans from being shown absent at that rate


def read_test(rhythm: Rhythm, evidence: Evidence, settings: Settings) -> Reading:
    """Find the sustained alternans, its onset, and the maximum negative heart rate."""
    rate_bpm = np.full(len(rhythm.times), np.nan)
    for run in long_runs(rhythm):
        rate_bpm[run] = heart_rate_bpm(rhythm.times[run])

    absences = _lasting(rhythm, evidence.absent, settings.sustain_s)
    max_negative_bpm = max((top_bpm for _, top_bpm in absences), default=-math.inf)
    sustained = []
    for valt_uv, clear in zip(evidence.valt_uv.T, evidence.clear.T, strict=True):
        lasting = _lasting(rhythm, ~np.isnan(valt_uv), settings.sustain_s)
        kept = [
            part for part, top_bpm in lasting if top_bpm >= max_negative_bpm - settings.margin_bpm
        ]
        if _beyond_chance(kept, clear, settings.n_beats):
            sustained += [(part, valt_uv[part].max()) for part in kept]
    onset_bpm, at_rest = math.nan, False
    if sustained:
        first = min((part for part, _ in sustained), key=lambda part: (part.start, -part.stop))
        from_start = first.start < settings.n_beats // 2
        onset_bpm = max(_onset_bpm(rhythm.times[first], from_start), max_negative_bpm)
        # A tenth of the beats may be slower, as the rate wanders at rest too.
        resting_bpm = np.nanquantile(rate_bpm, 0.1) + settings.margin_bpm
        at_rest = from_start and max(rate_bpm[first.start], max_negative_bpm) <= resting_bpm

    runs = _lasting(rhythm, np.ones(len(rate_bpm), bool), settings.sustain_s)
    rate_held = any(top_bpm >= settings.negative_bpm - _ROUNDING_BPM for _, top_bpm in runs)
    in_doubt = ~evidence.absent & ((rate_bpm >= settings.negative_bpm) | (not rate_held))
    return Reading(
        sustained=bool(sustained) if sustained or absences else None,
        onset_bpm=onset_bpm,
        max_negative_bpm=max_negative_bpm if absences else math.nan,
        max_bpm=np.fmax.reduce(rate_bpm, initial=np.nan),
        valt_uv=max((peak_uv for _, peak_uv in sustained), default=math.nan),
        at_rest=at_rest,
        rate_held=rate_held,
        obstacle=OBSTACLES[np.bincount(evidence.obstacle[in_doubt], minlength=1).argmax()],
    )


def decide(reading: Reading, settings: Settings, time_scale: float) -> tuple[str, str]:
    """Return the verdict, and the finding on which it rests, in true seconds and rates."""
    onset, max_negative, needed = (
        f"{rate_bpm * time_scale:.0f} bpm"
        for rate_bpm in (reading.onset_bpm, reading.max_negative_bpm, settings.negative_bpm)
    )
    span = f"{settings.sustain_s / time_scale:g} s"
    sustained = f"alternans is sustained from {onset}"
    if reading.onset_bpm <= settings.positive_bpm + _ROUNDING_BPM:
        return "positive", sustained
    if reading.at_rest:
        return "positive", f"alternans is sustained from the start, at {onset}, taken as rest"
    if reading.max_negative_bpm >= settings.negative_bpm - _ROUNDING_BPM:
        absent = f"alternans is absent for {span} at {max_negative}"
        return (
            "negative",
            f"{absent}, and sustained only from {onset}" if reading.sustained else absent,
        )
    if reading.sustained:
        return "indeterminate", f"{sustained}, but no clean {span} show it absent at {needed}"
    if reading.sustained is None:
        unclear = f"no clean {span} show alternans either present or absent"
        return "indeterminate", f"{unclear}: {reading.obstacle}"
    if not reading.rate_held:
        return "indeterminate", f"the heart rate does not stay at {needed} for {span}"
    return "indeterminate", f"no clean {span} show alternans absent at {needed}: {reading.obstacle}"


def _onset_bpm(times_s: Floats, from_start: bool) -> float:
    """Return the rate of the first of these alternating beats.

    It is a median, so that a few beats from before a step of pacing do not lower it. If the record
    begins with them, no onset was seen, and it lies at or below their lowest rate.
    """
    intervals_s = np.diff(times_s)
    spans_s = sliding_window_view(intervals_s, min(_ONSET_BEATS, len(intervals_s)))
    return float(60 / np.median(spans_s if from_start else spans_s[:1], axis=1).max())


def _beyond_chance(parts: list[slice], clear: Mask, n_beats: int) -> bool:
    """Tell whether alternans is far above the noise, or else fills two whole windows.

    The windows of one minute share most of their beats, so one chance can carry them all.
    """
    n_alternating = sum(part.stop - part.start for part in parts)
    return n_alternating >= 2 * n_beats or any(clear[part].any() for part in parts)


def _lasting(rhythm: Rhythm, mask: Mask, span_s: float) -> list[tuple[slice, float]]:
    """Return each stretch in which the mask holds for `span_s`, with its top mean rate."""
    found = []
    for run in long_runs(rhythm):
        for start, stop in run.start + np.column_stack(stretches(mask[run])):
            times_s = rhythm.times[start:stop]
            if times_s[-1] >= times_s[0] + span_s:
                found.append((slice(start, stop), _highest_mean_rate(times_s, span_s)))
    return found


def _highest_mean_rate(times_s: Floats, span_s: float) -> float:
    last = np.searchsorted(times_s, times_s + span_s)
    first = np.flatnonzero(last < len(times_s))
    return float(np.max(60 * (last[first] - first) / (times_s[last[first]] - times_s[first])))
