"""Where each method's window lies within a beat."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Ints
from ._intervals import Intervals, usual_rr
from ._landmarks import P_WAVE_LEAD_S, Landmarks

WINDOWS = ("laguna", "laguna-per-beat", "t-peak", "st-t")


@dataclass(frozen=True)
class Cut:
    """The parameters of `BeatSegmenter` that say how waves are cut."""

    window: str | tuple[float, float]
    wave_fs: float
    st_start_s: float
    next_qrs_margin_s: float
    short_rr_s: float
    short_rr_fraction: float
    max_length_s: float
    t_half_width_s: float

    def place(self, intervals: Intervals, landmarks: Landmarks) -> tuple[Floats, Ints]:
        """Return the starts from the QRS as (lead or 1, beat), and the lengths in samples."""
        times_s = intervals.times_s
        ones = np.ones((1, len(times_s)))
        if self.window == "t-peak":
            half = round(self.t_half_width_s * self.wave_fs)
            # Repolarisation follows the rate over about a minute, not from beat to beat.
            stretch = np.sqrt(usual_rr(times_s, 64))
            peaks_s = np.outer(landmarks.lead_t_peaks_s, stretch)
            return peaks_s - half / self.wave_fs, np.full(len(times_s), 2 * half + 1)
        if isinstance(self.window, tuple):
            start_s, stop_s = self.window[0], self.window[1] * ones[0]
        elif self.window == "st-t":
            start_s, stop_s = st_t_span(intervals.usual_s, landmarks)
        else:
            start_s, stop_s = self.st_start_s, self._laguna_stop(intervals, landmarks)
        lengths = np.rint(np.round((stop_s - start_s) * self.wave_fs, 1) + 0.01).astype(int)
        return start_s * ones, np.maximum(lengths, 1)

    def _laguna_stop(self, intervals: Intervals, landmarks: Landmarks) -> Floats:
        rr_s = intervals.after_s if self.window == "laguna-per-beat" else intervals.usual_s
        stop_s = np.where(
            rr_s < self.short_rr_s, self.short_rr_fraction * rr_s, rr_s - self.next_qrs_margin_s
        )
        if self.window == "laguna":
            stop_s = np.minimum(stop_s, _before_p_wave(rr_s, landmarks))
        return np.minimum(stop_s, self.st_start_s + self.max_length_s)


def st_t_span(rr_s: Floats, landmarks: Landmarks) -> tuple[float, Floats]:
    """Return the times from the QRS to its end, and to past the end of the T wave.

    Lengths over √RR are like a corrected QT interval.
    """
    start_s = max(landmarks.qrs_end_s + 0.01, 0.06)
    ample = min(max(landmarks.t_peak_s + 0.16, 0.43 + start_s / 2), 0.7)
    stop_s = np.minimum(ample * np.sqrt(np.minimum(rr_s, 2.5)), _before_p_wave(rr_s, landmarks))
    stop_s = np.minimum(stop_s, 0.95 * rr_s + landmarks.pq_s)
    return start_s, np.maximum(stop_s, start_s + 0.04)


def _before_p_wave(rr_s: Floats, landmarks: Landmarks) -> Floats:
    """Return the latest end of a window.

    It gives way to the next P wave, which slides to and fro with RR alternans, but never so far as
    to lose the T peak.
    """
    least = max(landmarks.t_peak_s + 0.09, 0.36)
    return np.maximum(rr_s - P_WAVE_LEAD_S, least * np.sqrt(rr_s))
