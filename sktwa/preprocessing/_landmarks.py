"""Where the PQ segment, the end of the QRS and the T peak lie in the average beat."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Mask
from ._arrays import TINY, median, spread
from ._intervals import Intervals
from ._piece import Piece
from ._sampling import Lowpass, gather, sample

_FS = 250.0
_BEFORE_S, _AFTER_S = 0.2, 0.8
_TIME_S = np.arange(-_BEFORE_S, _AFTER_S, 1 / _FS)
_PAIRS = 15


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Times from the QRS mark in seconds, in beats whose interval is `rr_s`."""

    rr_s: float
    pq_s: float
    qrs_end_s: float
    t_peak_s: float
    lead_t_peaks_s: Floats


def find_landmarks(
    piece: Piece, intervals: Intervals, normal: Mask, clean_leads: Mask
) -> Landmarks:
    """Read the landmarks off the average of some normal beats."""
    pairs = np.flatnonzero(normal[:-2] & normal[1:-1] & normal[2:])
    firsts = spread(pairs if len(pairs) else np.flatnonzero(normal | ~normal.any()), _PAIRS)
    times_s, rr = intervals.times_s, float(median(intervals.usual_s[firsts]))
    beat = _average_beat(piece, times_s[firsts], times_s.take(firsts + 1, mode="clip"))
    speed = np.sqrt(np.square(np.gradient(beat[clean_leads], axis=1)).sum(axis=0))
    speed /= speed[np.abs(_TIME_S) < 0.08].max() + TINY
    unrest = np.convolve(speed, np.ones(7) / 7, "same")
    pq_s = _calmest(unrest, -0.044, -min(0.16, 0.3 * rr), 0.6)

    beat -= beat[:, [np.abs(_TIME_S - pq_s).argmin()]]
    size = np.sqrt(np.square(beat[clean_leads]).sum(axis=0))
    # A wide QRS may rest on its way, but then it is far from the baseline, or soon will be.
    ahead = np.convolve(size, np.ones(12) / 12)[11:] / (size[np.abs(_TIME_S) < 0.08].max() + TINY)
    qrs_end_s = _calmest(unrest + ahead, 0.04, min(0.2, 0.33 * rr), 2.5)
    last_s = min(0.6 * np.sqrt(rr), max(0.7 * rr, rr - 0.25))
    span = np.flatnonzero((qrs_end_s + 0.02 < _TIME_S) & (max(last_s, qrs_end_s + 0.05) > _TIME_S))
    peaks_s = _TIME_S[span[_highest_turn(np.vstack([size, np.abs(beat)])[:, span])]]
    return Landmarks(rr, pq_s, qrs_end_s, float(peaks_s[0]), peaks_s[1:])


def _average_beat(piece: Piece, firsts_s: Floats, seconds_s: Floats) -> Floats:
    """Return the median of pairs of beats as (lead, time); within a pair, alternans cancels."""
    step = max(int(piece.fs / _FS), 1)
    fs, margin_s = piece.fs / step, 0.06
    width = round((_BEFORE_S + _AFTER_S + 2 * margin_s) * fs)
    lead_in = round((_BEFORE_S + margin_s) * fs)
    first, second = (
        gather(piece.signal[:, ::step], np.rint(t * fs).astype(np.intp) - lead_in, width)
        for t in (firsts_s, seconds_s)
    )
    pair = first + second
    pair -= pair[..., : round(0.2 * fs)].mean(axis=2, keepdims=True)
    start_s = np.array([lead_in / fs - _BEFORE_S])
    kernel = Lowpass(min(fs / 2, 75.0))
    return sample(median(pair, axis=1) / 2, fs, start_s, _FS, len(_TIME_S), kernel)[:, 0]


def _calmest(unrest: Floats, near_s: float, far_s: float, cost_per_s: float) -> float:
    """Return a calm time between two others, the nearer the better.

    The minimum is a soft one, so that it does not leap between two spots that are almost as good.
    """
    times_s = np.linspace(near_s, far_s, 30)
    cost = np.interp(times_s, _TIME_S, unrest) + cost_per_s * np.abs(times_s)
    weights = np.exp((cost.min() - cost) / 0.005)
    return float(weights @ times_s / weights.sum())


def _highest_turn(heights: Floats) -> Floats:
    """Return where each row has its highest local maximum, or else its highest value."""
    turns = np.zeros(heights.shape, bool)
    turns[:, 1:-1] = (heights[:, 1:-1] >= heights[:, :-2]) & (heights[:, 1:-1] > heights[:, 2:])
    return (heights * np.where(turns, 1, 0.25)).argmax(axis=1)
