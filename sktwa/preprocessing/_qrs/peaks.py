"""Pick the QRS complexes among the peaks of the envelope."""

import numpy as np
from scipy.signal import find_peaks

from ..._core.arrays import nearest, shifted
from ..._typing import Floats, Mask
from .._conditioning.chunk import Chunk
from .envelope import QrsBand, qrs_band
from .fallbacks import pacing, small_sinus_beats, smooth_qrs, tall_t
from .rr import usual_rr

_SMOOTH_HZ, USUAL_HZ, _SHARP_HZ = 6.0, 14.0, 25.0  # tuning: the centres of the three bands
_MAX_GAIN_OF_MARKS = 1.1  # tuning: a band that leaves out T waves cannot find many more marks
_PROBE_ROWS = 6  # tuning: the fallbacks first look at this many short rows of marks

_REFRACTORY_S = 0.2  # physiology
_T_WAVE_S = 0.4  # physiology: a T wave peaks within this time after its QRS
_P_WAVE_S = 0.3  # physiology: and a P wave within this time before it
_SNAP_S = 0.12  # physiology: the width of a QRS, anywhere in which an annotator may mark it

# Heights of the envelope, as shares of a usual QRS. All from tuning.
_FAINT_HEIGHT = 0.12  # the least that the search-back accepts
SURE_HEIGHT = 0.33  # the least that counts at once, in a clean signal
_MAX_FLOOR = 0.6  # noise raises that limit, but only up to this floor
_SIDE_WAVE_RATIO = 0.55  # a P or T wave is lower than this share of its QRS
_TALLEST_QRS = 1.2  # beside a taller peak, which may be an artefact, a QRS is still no side wave

# The search-back, in usual intervals. All from tuning.
_OVERLONG_RR = 1.5
_LEAST_RR_BEFORE, _LEAST_RR_AFTER = 0.6, 0.5
_T_WAVE_OVER_S = 0.5  # physiology: however slow the rhythm, a later peak is no T wave
_ABOVE_FLOOR = 3.0  # a peak is this many times as high as the floor


def find_qrs_peaks(chunk: Chunk, band: QrsBand) -> tuple[QrsBand, Floats]:
    """Return the band in which the QRS stands out, and its rough times.

    It starts from the usual `band`. Pacemaker spikes are taken out of the chunk.
    """
    times_s = pick_peaks(band)
    probes_s = _probes(band, times_s, in_row=2)
    if pacing.has_spikes(chunk, probes_s, band.weights_at(probes_s)):
        pacing.remove_spikes(chunk, times_s)
        band = qrs_band(chunk.signal, chunk.fs, USUAL_HZ)
        times_s = pick_peaks(band)
    band, times_s = _choose_band(chunk, band, times_s)
    return band, np.union1d(times_s, small_sinus_beats.find_small_beats(chunk, band, times_s))


def _choose_band(chunk: Chunk, band: QrsBand, times_s: Floats) -> tuple[QrsBand, Floats]:
    """Go lower where every QRS is smooth, and higher where tall T waves are marked."""
    probes_s = _probes(band, times_s, in_row=4)
    frequency_hz = band.mean_frequency_hz(probes_s)
    if smooth_qrs.may_be_smooth(chunk, band, probes_s, frequency_hz):
        low_band = qrs_band(chunk.signal, chunk.fs, _SMOOTH_HZ)
        smooth_s = pick_peaks(low_band)
        if smooth_qrs.finds_the_qrs(chunk, band, times_s, smooth_s):
            return low_band, smooth_s

    suspects_s = tall_t.find_suspects(chunk, band, times_s, probes_s, frequency_hz)
    if len(suspects_s):
        high_band = qrs_band(chunk.signal, chunk.fs, _SHARP_HZ)
        qrs_s = tall_t.drop_t_waves(chunk, band, suspects_s, pick_peaks(high_band))
        if qrs_s is not None and len(qrs_s) < _MAX_GAIN_OF_MARKS * len(times_s):
            return high_band, qrs_s
    return band, times_s


def _probes(band: QrsBand, times_s: Floats, in_row: int) -> Floats:
    """Return a few short rows of marks, so that both kinds show where two take turns."""
    clear_s = times_s[band.is_clear(times_s)]
    rows_s = clear_s[: len(clear_s) // _PROBE_ROWS * _PROBE_ROWS].reshape(_PROBE_ROWS, -1)
    return rows_s[:, :in_row].ravel()


def pick_peaks(band: QrsBand, supplied_s: Floats | None = None) -> Floats:
    """Return rough QRS times: the sure or the supplied ones, and those of the search-back."""
    refractory = round(_REFRACTORY_S * band.fs)
    peaks, _ = find_peaks(band.envelope, height=_FAINT_HEIGHT, distance=refractory)
    peaks_s, height = peaks / band.fs, band.envelope[peaks]
    floor = band.floor_at(peaks_s)
    if supplied_s is None:
        tall = height > SURE_HEIGHT + (1 - SURE_HEIGHT) * np.minimum(floor, _MAX_FLOOR)
        times_s = peaks_s[tall][~_is_side_wave(peaks_s[tall], height[tall])]
    else:
        times_s = _snap(supplied_s, peaks_s)
    stands_out = height > _ABOVE_FLOOR * floor
    return _search_back(times_s, peaks_s[stands_out], height[stands_out])


def _is_side_wave(times_s: Floats, height: Floats) -> Mask:
    """Tell the peaks that are much lower than a close neighbour: its T or its P wave."""
    since_s = np.diff(times_s, prepend=-np.inf)
    limit = _SIDE_WAVE_RATIO * np.minimum(height, _TALLEST_QRS)
    is_t_wave = (since_s < _T_WAVE_S) & (height < np.roll(limit, 1))
    follows_p_wave = (since_s < _P_WAVE_S) & (np.roll(height, 1) < limit)
    return is_t_wave | shifted(follows_p_wave, -1)


def _snap(marks_s: Floats, peaks_s: Floats) -> Floats:
    """Move marks onto a peak nearby, as annotators mark the onset, the R or the S wave."""
    if not len(peaks_s):
        return marks_s
    nearest_s = peaks_s[nearest(peaks_s, marks_s)]
    return np.unique(np.where(np.abs(nearest_s - marks_s) < _SNAP_S, nearest_s, marks_s))


def _search_back(times_s: Floats, peaks_s: Floats, height: Floats) -> Floats:
    """Add the highest peak of each overlong interval, until none is left that has one."""
    while len(times_s) > 3:
        rr_s = np.diff(times_s)
        if rr_s.max() <= _OVERLONG_RR * rr_s.min():
            break
        next_mark = np.clip(np.searchsorted(times_s, peaks_s), 1, len(times_s) - 1)
        since_s, until_s = peaks_s - times_s[next_mark - 1], times_s[next_mark] - peaks_s
        usual_s = usual_rr(times_s)[next_mark]
        fits = since_s + until_s > _OVERLONG_RR * usual_s
        fits &= since_s > np.clip(_LEAST_RR_BEFORE * usual_s, _REFRACTORY_S, _T_WAVE_OVER_S)
        fits &= until_s > _LEAST_RR_AFTER * usual_s
        if not fits.any():
            break
        highest_first = np.flatnonzero(fits)[np.argsort(-height[fits], kind="stable")]
        _, one_per_interval = np.unique(next_mark[highest_first], return_index=True)
        times_s = np.sort(np.concatenate([times_s, peaks_s[highest_first[one_per_interval]]]))
    return times_s
