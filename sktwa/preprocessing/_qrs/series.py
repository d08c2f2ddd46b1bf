"""Turn detections into a series in which every beat has its place, and nothing else has one.

One mark too many or too few flips ABAB into BABA, which cancels the alternans.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Mask
from .._annotations import Annotations
from .._conditioning.chunk import Chunk
from .alignment import align
from .envelope import QrsBand, qrs_band
from .fallbacks import fast_heart, non_ecg_channels, wide_beats
from .false_detections import find_artefacts, looks_like_ecg
from .peaks import SURE_HEIGHT, USUAL_HZ, find_qrs_peaks, pick_peaks
from .rr import Intervals
from .supplied import add_skipped, place_marks

_SAME_QRS_S = 0.12  # physiology: marks that alignment brought closer than this lie in one QRS
_TYPICAL_PREMATURITY = 0.1  # tuning: earlier beats stay out of the template

# Lost beats get places only if their count is certain. All from tuning.
_MAX_LOST_BEATS = 8
_MAX_UNCERTAINTY_BEATS = 0.4

# A long interval that is no whole number of beats, and is quiet, is a true pause.
_MAX_PAUSE_BEATS = 3  # tuning
_OFF_BEAT = 0.15  # tuning: the uncertainty of the count, in beats
_T_WAVE_END_S, _P_WAVE_START_S = 0.4, 0.3  # physiology: after one QRS, and before the next
_DEAD_HEIGHT = 1e-4  # of a usual QRS: even a clean signal has more noise


class Series(NamedTuple):
    """The beats of a chunk, and what is known of each."""

    intervals: Intervals
    lost: Mask  # the place of a beat that was not seen
    after_break: Mask  # the count of beats before this one is unknown
    is_ecg: Mask  # False for the peaks of a stretch of noise
    n_misplaced: int = 0  # how many of the user's marks lay on no QRS


class _Aligned(NamedTuple):
    """The aligned marks of a chunk, of which some may be false."""

    band: QrsBand
    intervals: Intervals
    correlation: Floats
    height: Floats
    n_misplaced: int


def find_series(chunk: Chunk, annotations: Annotations) -> Series | None:
    """Detect the beats of a chunk, or complete the supplied ones; None if there is no beat.

    This alters the chunk's signal: pacemaker spikes are taken out, and channels that hold no ECG
    are made flat, so that neither reaches the waves that are cut from it later.
    """
    while True:
        band = qrs_band(chunk.signal, chunk.fs, USUAL_HZ)
        fast_s = fast_heart.find_fast_beats(chunk, band)
        if fast_s is not None:
            never = np.zeros(len(fast_s), bool)
            return Series(Intervals.of(fast_s), lost=never, after_break=never, is_ecg=~never)
        aligned = _find_aligned(chunk, band, annotations)
        if aligned is None:
            return None
        typical_s = aligned.intervals.times_s[_is_typical(aligned.band, aligned.intervals)]
        # A channel without an ECG may have set the marks, so they are found again without it.
        if not non_ecg_channels.flatten(chunk, aligned.band, typical_s):
            return _complete(chunk, aligned, annotations)


def _find_aligned(chunk: Chunk, band: QrsBand, annotations: Annotations) -> _Aligned | None:
    """Detect the QRS complexes, or take the supplied ones, and align them."""
    band, rough_s = find_qrs_peaks(chunk, band)
    n_misplaced = 0
    if annotations.marks_s is not None:
        placed_s, misplaced = place_marks(band, annotations.marks_s, rough_s)
        n_misplaced = int(misplaced.sum())
        if annotations.supplied:
            rough_s = pick_peaks(band, add_skipped(band, placed_s, rough_s))
    if not len(rough_s):
        return None
    height = band.height_at(rough_s)
    times_s, correlation = align(band, rough_s, _is_typical(band, Intervals.of(rough_s)))

    keep = (times_s >= 0) & (times_s < chunk.duration_s) & ~chunk.has_no_signal(times_s)
    keep[1:] &= np.diff(np.maximum.accumulate(times_s)) > _SAME_QRS_S
    if not keep.any():
        return None
    return _Aligned(band, Intervals.of(times_s[keep]), correlation[keep], height[keep], n_misplaced)


def _complete(chunk: Chunk, aligned: _Aligned, annotations: Annotations) -> Series:
    """Drop the false marks, and add the wide and the lost beats."""
    band, intervals, correlation, height, n_misplaced = aligned
    # One false mark can hide another. A mark that the user has labelled is a beat.
    for _ in range(0 if annotations.are_labelled_beats else 2):
        real = ~find_artefacts(band, intervals, correlation, height)
        if real.all():
            break
        intervals = Intervals.of(intervals.times_s[real])
        correlation, height = correlation[real], height[real]
    is_ecg = looks_like_ecg(chunk, band, intervals, correlation)

    wide_s = wide_beats.find_wide_beats(chunk, intervals.times_s)
    if len(wide_s):
        places = np.searchsorted(intervals.times_s, wide_s)
        intervals = Intervals.of(np.insert(intervals.times_s, places, wide_s))
        is_ecg = np.insert(is_ecg, places, is_ecg[places])
    return _add_lost_beats(band, intervals, is_ecg)._replace(n_misplaced=n_misplaced)


def _is_typical(band: QrsBand, intervals: Intervals) -> Mask:
    """Tell the marks that are likely to be normal beats."""
    return (intervals.prematurity < _TYPICAL_PREMATURITY) & band.is_clear(intervals.times_s)


def _add_lost_beats(band: QrsBand, intervals: Intervals, is_ecg: Mask) -> Series:
    """Give each lost beat a place where their number is certain, and mark a break where not."""
    times_s = intervals.times_s
    n_lost, uncertainty = intervals.count_lost()
    may_be_pause = (n_lost > 0) & (n_lost <= _MAX_PAUSE_BEATS) & (uncertainty > _OFF_BEAT)
    for gap in np.flatnonzero(may_be_pause):
        if _is_quiet(band, times_s[gap], times_s[gap + 1]):
            n_lost[gap] = 0
    countable = (n_lost <= _MAX_LOST_BEATS) & (uncertainty < _MAX_UNCERTAINTY_BEATS)
    is_break = (n_lost > 0) & ~countable
    n_lost[is_break] = 0

    seen_places = np.concatenate([[0], np.cumsum(1 + n_lost)])
    all_places = np.arange(seen_places[-1] + 1)
    lost, after_break = np.ones(len(all_places), bool), np.zeros(len(all_places), bool)
    lost[seen_places] = False
    after_break[seen_places[1:]] = is_break
    if lost.any():
        intervals = Intervals.of(np.interp(all_places, seen_places, times_s))
        is_ecg = np.interp(all_places, seen_places, is_ecg) > 0.5
    return Series(intervals, lost, after_break, is_ecg)


def _is_quiet(band: QrsBand, qrs_s: float, next_qrs_s: float) -> bool:
    """Tell whether the signal from one T wave to the next P is alive, but hides no beat."""
    first = round((qrs_s + _T_WAVE_END_S) * band.fs)
    stop = max(round((next_qrs_s - _P_WAVE_START_S) * band.fs), 0)
    between = band.envelope[first:stop]
    return bool(len(between) and between.min() > _DEAD_HEIGHT and between.max() < SURE_HEIGHT)
