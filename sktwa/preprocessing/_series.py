"""Turn detections into a series that holds every beat once, and no false mark.

One mark too many or too few flips ABAB into BABA, which cancels the alternans.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import detrended, local_quantile, median, spread
from .._typing import Floats, Mask
from ._annotations import Annotations, add_skipped, place_marks
from ._conditioning import Chunk
from ._fallback_beats import find_qrs_peaks, find_wide_beats
from ._fallback_signals import find_fast_beats, flatten_non_ecg
from ._qrs import CALM_FLOOR, SURE_HEIGHT, USUAL_HZ, QrsBand, align, has_twin, pick_peaks, qrs_band
from ._rr import MISCOUNT_BEATS, Intervals
from ._sampling import below_mains, sample, unit_rows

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
        fast_s = find_fast_beats(chunk, band)
        if fast_s is not None:
            never = np.zeros(len(fast_s), bool)
            return Series(Intervals.of(fast_s), lost=never, after_break=never, is_ecg=~never)
        aligned = _find_aligned(chunk, band, annotations)
        if aligned is None:
            return None
        typical_s = aligned.intervals.times_s[_is_typical(aligned.band, aligned.intervals)]
        # A channel without an ECG may have set the marks, so they are found again without it.
        if not flatten_non_ecg(chunk, aligned.band, typical_s):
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
        real = ~_find_artefacts(band, intervals, correlation, height)
        if real.all():
            break
        intervals = Intervals.of(intervals.times_s[real])
        correlation, height = correlation[real], height[real]
    is_ecg = _looks_like_ecg(chunk, band, intervals, correlation)

    wide_s = find_wide_beats(chunk, intervals.times_s)
    if len(wide_s):
        places = np.searchsorted(intervals.times_s, wide_s)
        intervals = Intervals.of(np.insert(intervals.times_s, places, wide_s))
        is_ecg = np.insert(is_ecg, places, is_ecg[places])
    return _add_lost_beats(band, intervals, is_ecg)._replace(n_misplaced=n_misplaced)


def _is_typical(band: QrsBand, intervals: Intervals) -> Mask:
    """Tell the marks that are likely to be normal beats."""
    return (intervals.prematurity < _TYPICAL_PREMATURITY) & band.is_clear(intervals.times_s)


def _add_lost_beats(band: QrsBand, intervals: Intervals, is_ecg: Mask) -> Series:
    """Insert a mark for each beat lost in a gap, or start a new run if their number is unsure."""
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
    """Tell a true pause: from the T wave to the next P there is no dropout, and no QRS either."""
    first = round((qrs_s + _T_WAVE_END_S) * band.fs)
    stop = max(round((next_qrs_s - _P_WAVE_START_S) * band.fs), 0)
    between = band.envelope[first:stop]
    return bool(len(between) and between.min() > _DEAD_HEIGHT and between.max() < SURE_HEIGHT)


# --- False marks: single artefacts, and the peaks of a stretch of noise ---------------------------

# All from tuning, unless noted. Heights and floors are shares of a usual QRS.
_NEARBY_BEATS = 32

# A suspect mark. Where there are two limits, the second holds in a burst of noise.
_BURST_FLOOR_RATIO = 2.0  # times the median floor
_GOOD_BEATS_QUANTILE = 0.75  # the correlation that good beats nearby reach
_MIN_CORRELATION_RATIO = (0.8, 0.95)  # of that
_MAX_HEIGHT = (3.0, 2.0)
_SPLIT_CYCLES = 1.25  # a mark whose two intervals add up to less splits a single one
_STEADY_MISCOUNT_BEATS = 0.08  # the usual miscount of a rhythm that is steady enough to count

# An interpolated ventricular beat upsets the count too.
_ECTOPIC_RR_S = 0.25  # physiology: its least distance from the beats on either side
_ECTOPIC_HEIGHT = (0.3, 4.0)
_ECTOPIC_FREQUENCY_RATIO = 0.95  # it is wider than a usual QRS, so its mean frequency is lower
_USUAL_PROBES, _TWIN_PROBES = 15, 64  # beats

# An ECG, as against noise.
_CLEAN_FLOOR, _HOPELESS_FLOOR = 0.08, 0.8
_ALIKE_QUANTILE = 0.6
_ALIKE_CORRELATION = (0.75, 0.92)  # the limit rises with the floor, from the first to the second
_REGULAR_CYCLES = 0.06  # how far two intervals may be from two usual ones
_REGULAR_CORRELATION = 0.6  # suffices for marks that keep time
_REGULAR_BEATS = 8  # fewer marks keep time by chance
_PATTERN_BEATS = (2, 3, 4)  # physiology: bigeminy, trigeminy, quadrigeminy and couplets
_BEAT_START_S, _BEAT_FS, _BEAT_SAMPLES = -0.1, 50.0, 20  # the QRS and most of its T wave
_RECURRING_CORRELATION = 0.93


def _find_artefacts(
    band: QrsBand, intervals: Intervals, correlation: Floats, height: Floats
) -> Mask:
    """Tell the marks of unusual shape that upset the count of beats, and are no ectopic beats."""
    times_s = intervals.times_s
    floor = band.floor_at(times_s)
    suspect = _looks_unusual(floor, correlation, height) | _splits_interval(intervals, correlation)
    if not suspect.any() or np.count_nonzero(~suspect) < 2:
        return np.zeros(len(times_s), bool)
    artefact = suspect & _upsets_count(intervals, trusted=~suspect)

    could_be_beat = artefact & (floor < CALM_FLOOR)
    could_be_beat &= np.minimum(intervals.before_s, intervals.after_s) > _ECTOPIC_RR_S
    could_be_beat &= (height > _ECTOPIC_HEIGHT[0]) & (height < _ECTOPIC_HEIGHT[1])
    if could_be_beat.any():
        candidates_s = times_s[could_be_beat]
        usual_hz = median(band.mean_frequency_hz(spread(times_s[~suspect], _USUAL_PROBES)))
        is_wide = band.mean_frequency_hz(candidates_s) < _ECTOPIC_FREQUENCY_RATIO * usual_hz
        recurs = has_twin(band, candidates_s, spread(times_s[suspect], _TWIN_PROBES))
        artefact[could_be_beat] = ~(is_wide & recurs)
    return artefact


def _looks_like_ecg(chunk: Chunk, band: QrsBand, intervals: Intervals, correlation: Floats) -> Mask:
    """Tell beats from peaks of noise: beats stand out, look alike or come at regular times."""
    floor = local_quantile(band.floor_at(intervals.times_s), _NEARBY_BEATS)
    stand_out = floor < _CLEAN_FLOOR
    if stand_out.all():
        return stand_out
    likeness = local_quantile(correlation, _NEARBY_BEATS, _ALIKE_QUANTILE)
    look_alike = likeness > np.minimum(_ALIKE_CORRELATION[0] + floor, _ALIKE_CORRELATION[1])
    keep_time = local_quantile(np.abs(intervals.cycles - 2), _NEARBY_BEATS) < _REGULAR_CYCLES
    keep_time &= (likeness > _REGULAR_CORRELATION) & (len(correlation) > _REGULAR_BEATS)
    is_ecg = stand_out | look_alike | keep_time
    if not is_ecg.all():
        is_ecg |= _shapes_recur(chunk, intervals.times_s)
    return is_ecg & (floor < _HOPELESS_FLOOR)


def _shapes_recur(chunk: Chunk, times_s: Floats) -> Mask:
    """Tell where several shapes take turns, as in ectopy, so that no one template fits them."""
    if len(times_s) <= _REGULAR_BEATS:
        return np.zeros(len(times_s), bool)
    starts_s, kernel = times_s + _BEAT_START_S, below_mains(chunk.fs)
    waves = sample(chunk.signal, chunk.fs, starts_s, _BEAT_FS, _BEAT_SAMPLES, kernel, rough=True)
    shapes = unit_rows(detrended(waves))
    with_earlier = [np.sum(shapes * np.roll(shapes, lag, axis=0), axis=1) for lag in _PATTERN_BEATS]
    return local_quantile(np.max(with_earlier, axis=0), _NEARBY_BEATS) > _RECURRING_CORRELATION


def _looks_unusual(floor: Floats, correlation: Floats, height: Floats) -> Mask:
    """Tell the marks that match the template poorly or are too tall; noise tightens both limits."""
    in_burst = floor > max(CALM_FLOOR, _BURST_FLOOR_RATIO * median(floor))
    usual = local_quantile(correlation, 2 * _NEARBY_BEATS, _GOOD_BEATS_QUANTILE)
    matches_poorly = correlation < np.take(_MIN_CORRELATION_RATIO, in_burst) * usual
    return matches_poorly | (height > np.take(_MAX_HEIGHT, in_burst))


def _splits_interval(intervals: Intervals, correlation: Floats) -> Mask:
    """Tell the marks that split one usual interval; of two such in a row, the likelier one."""
    cycles = intervals.cycles
    false_detection_score = 2 - correlation - np.abs(cycles - 1)
    score = np.where(cycles < _SPLIT_CYCLES, false_detection_score, 0)
    around = np.concatenate([score[-1:], score, score[:1]])
    return (score > 0) & (score > around[:-2]) & (score >= around[2:])


def _upsets_count(intervals: Intervals, trusted: Mask) -> Mask:
    """Tell the marks between two trusted beats that have too many or too few marks between them."""
    miscount = np.abs(intervals.miscount(np.flatnonzero(trusted)))
    steady = local_quantile(miscount, _NEARBY_BEATS) < _STEADY_MISCOUNT_BEATS
    upset = np.concatenate([[False], steady & (miscount > MISCOUNT_BEATS), [False]])
    n_trusted_so_far = np.cumsum(trusted)
    return upset[n_trusted_so_far]
