"""Find sinus beats that were missed because the ventricular beats of bigeminy dwarf them.

The ventricular beats alone would pass for a steady rhythm at half the rate. A skipped QRS comes at
a fixed time before the next mark, is no slower than that mark, and has a T wave of its own. A P, T
or U wave fails one of these.
"""

import numpy as np
from scipy.signal import find_peaks

from ...._core.arrays import median, spread, windows
from ...._typing import Floats, Ints, Mask
from ..._conditioning.chunk import Chunk
from ..._sampling import around
from ..envelope import QrsBand
from .slow_waves import second_difference

# All from tuning, unless noted.
_MIN_HEIGHT, _ABOVE_FLOOR = 0.04, 2.5  # as a share of a marked QRS, and times the floor
_MIN_PAUSE_S = 0.45  # physiology: from a ventricular beat to the next sinus beat
_COUPLING_S = (0.26, 1.0)  # physiology: and from that to the next ventricular beat
_SHARP_HZ, _SHARP_OF_MARK = 12.5, 0.95  # its least mean frequency
_IN_ROW = 6  # such beats, each at most three marks after the one before
_SAME_COUPLING_S = 0.12
_BEFORE_NEXT_QRS_S = 0.1  # physiology: a ventricular beat has no P wave to keep clear of
_PROBES = 24
_HALF_QRS_S, _QRS_LOBE_S, _T_WAVE_S = 0.06, 0.02, (0.14, 0.4)  # physiology
_MIN_SHARPNESS = 0.5  # the share of its height that it gains in a lobe; 0.4 for a P wave
_MIN_LOBE_UV = 70.0  # the P waves of the QT Database gain less
_LONGEST_PR_S = 0.4  # physiology: a wave further ahead of a QRS is no conducted P wave
_MIN_OWN_T = 0.1  # of its own height


def find_small_beats(chunk: Chunk, band: QrsBand, times_s: Floats) -> Floats:
    """Return the times of the small beats that lie between the marks."""
    none = np.empty(0)
    if len(times_s) <= _IN_ROW or np.diff(times_s).max() < _MIN_PAUSE_S + _COUPLING_S[0]:
        return none
    peaks, _ = find_peaks(band.envelope, height=_MIN_HEIGHT)
    peaks_s, height = peaks / band.fs, band.envelope[peaks]
    next_mark = np.clip(times_s.searchsorted(peaks_s), 1, len(times_s) - 1)
    coupling_s = times_s[next_mark] - peaks_s
    fits = (coupling_s > _COUPLING_S[0]) & (coupling_s < _COUPLING_S[1])
    # A ventricular beat comes early. A blocked P wave is nearer to the mark before it.
    fits &= peaks_s - times_s[next_mark - 1] > np.maximum(_MIN_PAUSE_S, coupling_s)
    fits &= height > _ABOVE_FLOOR * band.floor_at(peaks_s)

    # The highest such peak of each interval is its candidate.
    highest_first = np.flatnonzero(fits)[np.argsort(-height[fits], kind="stable")]
    next_mark, one_per_interval = np.unique(next_mark[highest_first], return_index=True)
    small_s, marks_s = peaks_s[highest_first[one_per_interval]], times_s[next_mark]
    if not _come_in_a_row(next_mark, marks_s - small_s).any():
        return none

    least_hz = np.maximum(_SHARP_HZ, _SHARP_OF_MARK * band.mean_frequency_hz(marks_s))
    sharp = band.mean_frequency_hz(small_s) > least_hz
    next_mark, small_s, marks_s = next_mark[sharp], small_s[sharp], marks_s[sharp]
    in_row = _come_in_a_row(next_mark, marks_s - small_s)
    if not in_row.any():
        return none
    coupling = float(median(marks_s[in_row] - small_s[in_row]))
    is_beat = _mean_wave_is_a_beat(chunk, spread(small_s[in_row], _PROBES), coupling)
    return small_s[in_row] if is_beat else none


def _mean_wave_is_a_beat(chunk: Chunk, times_s: Floats, coupling_s: float) -> bool:
    """Tell whether the mean wave at some times is no P wave, and has a T wave of its own."""
    half_qrs, lag = round(_HALF_QRS_S * chunk.fs), round(_QRS_LOBE_S * chunk.fs)
    t_first = round(_T_WAVE_S[0] * chunk.fs)
    t_last = round(min(_T_WAVE_S[1], coupling_s - _BEFORE_NEXT_QRS_S) * chunk.fs)
    waves = around(chunk.signal, chunk.fs, times_s, half_qrs, t_last)
    mean = median(waves - waves[..., :1], axis=1)
    qrs, t_wave = mean[:, : 2 * half_qrs + 1], mean[:, half_qrs + t_first :]
    height_uv, lobe_uv = np.abs(qrs).max(), np.abs(second_difference(qrs, lag)).max()
    is_narrow = lobe_uv > max(_MIN_SHARPNESS * height_uv, _MIN_LOBE_UV)
    may_be_p_wave = coupling_s < _LONGEST_PR_S and not is_narrow
    return bool(not may_be_p_wave and np.abs(t_wave).max() > _MIN_OWN_T * height_uv)


def _come_in_a_row(next_mark: Ints, coupling_s: Floats) -> Mask:
    """Tell the candidates that belong to a few which follow closely, with the same coupling."""
    in_row = np.zeros(len(next_mark), bool)
    if len(next_mark) >= _IN_ROW:
        close = np.diff(windows(next_mark, _IN_ROW)).max(axis=1) <= 3
        steady = np.ptp(windows(coupling_s, _IN_ROW), axis=1) < _SAME_COUPLING_S
        in_row[np.flatnonzero(close & steady)[:, np.newaxis] + np.arange(_IN_ROW)] = True
    return in_row
