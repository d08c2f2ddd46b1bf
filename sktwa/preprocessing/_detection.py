"""Find QRS complexes in the band energy of all leads, each weighted by how clean it is nearby."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import find_peaks

from .._typing import Floats, Mask
from ._arrays import TINY, median, running_quantile, shifted
from ._intervals import steady_rr

REFRACTORY_S = 0.2
_BAND_FS = 125.0
_BLOCK_S = 2.0  # holds a beat even at 30 bpm
_LEVEL_BLOCKS = 7
_T_WAVE_S = 0.4
_P_WAVE_S = 0.3
SURE, FAINT, TW, PW, NF, EPS, WP, CEN, SIG, SM = 0.33, 0.12, 0.55, 0.55, 3.0, 0.003, 2.0, 14.0, 0.024, 0.05


@dataclass(frozen=True, eq=False)
class QrsBand:
    """The leads in the band of the QRS, and their joint envelope.

    Attributes
    ----------
    signal : array of shape (lead, sample)
    fs : float
    weights : array of shape (lead, block)
        The weight of each lead's squared signal in each block of time.
    envelope : array of shape (sample,)
        About 1 at a usual QRS.
    floor : array of shape (block,)
        The envelope between beats.
    """

    signal: Floats
    fs: float
    weights: Floats
    envelope: Floats
    floor: Floats

    def block_at(self, times_s: Floats) -> Floats:
        """Return the block that each time falls in."""
        size = len(self.envelope) // len(self.floor)
        return np.clip((times_s * self.fs / size).astype(np.intp), 0, len(self.floor) - 1)

    def height_at(self, times_s: Floats) -> Floats:
        """Return the envelope at some times."""
        return self.envelope.take(np.rint(times_s * self.fs).astype(np.intp), mode="clip")

    def is_quiet(self, from_s: float, to_s: float) -> bool:
        """Tell whether the signal between two beats is alive, and too calm to hide a third."""
        between = self.envelope[round((from_s + _T_WAVE_S) * self.fs) : round(to_s * self.fs)]
        between = between[: -round(_P_WAVE_S * self.fs)]
        return bool(len(between) and between.min() > 1e-4 and between.max() < SURE)


def qrs_band(signal: Floats, fs: float) -> QrsBand:
    """Filter (lead, sample) µV to the band of the QRS, and weigh the leads against each other."""
    step = max(round(fs / _BAND_FS), 1)
    band_fs = fs / step
    size = round(_BLOCK_S * band_fs)
    n_blocks = -(-signal.shape[1] // (step * size))
    band = _filter(signal, _band_matrix(fs, step), n_blocks * size)
    power = np.square(band).reshape(len(band), n_blocks, size)

    peak = power.max(axis=2)
    level = running_quantile(peak, _LEVEL_BLOCKS)
    noise = median(power[..., ::5])
    # Each lead counts by its signal-to-noise ratio. A lead that has gone quiet does not look
    # clean, and one that is a millionth of the others holds only rounding errors.
    least = 1e-6 * level.max(axis=0) + TINY
    weights = level / (noise + EPS * level + least) / (level + least)
    weights /= np.maximum(peak / (4 * level + least), 1) ** WP
    weights *= peak > 1e-3 * level
    coarse = signal.take(np.arange(n_blocks * 8) * (step * size // 8), axis=1, mode="clip")
    swing = np.ptp(coarse.reshape(len(band), n_blocks, 8).transpose(2, 0, 1).copy(), axis=0)
    weights *= peak > (2e-3 * swing) ** 2  # or it is only what a slow wave leaks into the band
    weights /= np.einsum("lb,lb->b", weights, level) + TINY

    joint = np.einsum("lbt,lb->bt", power, weights).ravel()
    taper = np.hanning(2 * round(SM * band_fs) + 3)[1:-1].astype(np.float32)
    envelope = np.sqrt(np.convolve(joint, taper, "same")).reshape(n_blocks, size)
    envelope /= running_quantile(envelope.max(axis=1), _LEVEL_BLOCKS)[:, np.newaxis] + TINY
    # Where the signal is dead, its rounding errors must not be scaled up into beats.
    loudest = peak.max(axis=0)
    envelope[loudest <= 1e-5 * np.sort(loudest)[int(0.9 * (n_blocks - 1))]] = 0
    floor = np.sort(envelope[:, ::5], axis=1)[:, size // 15]
    return QrsBand(band, band_fs, weights, envelope.ravel(), floor)


def find_candidates(band: QrsBand) -> Floats:
    """Return the time of every peak that might be a QRS."""
    peaks, _ = find_peaks(band.envelope, height=FAINT, distance=round(REFRACTORY_S * band.fs))
    return peaks / band.fs


def pick_beats(band: QrsBand, candidates_s: Floats) -> Floats:
    """Return the candidates that stand out, and are no neighbour's P or T wave."""
    height = band.height_at(candidates_s)
    floor = np.minimum(band.floor[band.block_at(candidates_s)], 0.6)
    tall = height > floor + SURE * (1 - floor)
    times_s, height = candidates_s[tall], height[tall]
    return times_s[~_is_side_wave(times_s, height)]


def recover_beats(band: QrsBand, times_s: Floats, candidates_s: Floats) -> Floats:
    """Search each overlong interval again, for the best candidate that stands above the noise."""
    height = band.height_at(candidates_s)
    clear = height > NF * band.floor[band.block_at(candidates_s)]
    candidates_s, height = candidates_s[clear], height[clear]
    while len(times_s) > 3:
        rr = steady_rr(times_s)
        after = np.clip(np.searchsorted(times_s, candidates_s), 1, len(times_s) - 1)
        since, until = candidates_s - times_s[after - 1], times_s[after] - candidates_s
        usual = rr[after]
        fits = (since + until > 1.5 * usual) & (until > 0.5 * usual)
        fits &= since > np.clip(0.6 * usual, REFRACTORY_S, 0.5)
        if not fits.any():
            break
        best_first = np.flatnonzero(fits)[np.argsort(-height[fits], kind="stable")]
        _, firsts = np.unique(after[best_first], return_index=True)
        times_s = np.sort(np.concatenate([times_s, candidates_s[best_first[firsts]]]))
    return times_s


def _is_side_wave(times_s: Floats, height: Floats) -> Mask:
    apart_s = np.diff(times_s, prepend=-np.inf)
    earlier = np.roll(height, 1)
    t_wave = (apart_s < _T_WAVE_S) & (height < TW * np.minimum(earlier, 1.2))
    after_p_wave = (apart_s < _P_WAVE_S) & (earlier < PW * np.minimum(height, 1.2))
    return t_wave | shifted(after_p_wave, -1)


@lru_cache(maxsize=16)
def _band_matrix(fs: float, step: int) -> Floats:
    """Return the matrix that filters and decimates a block, given half a block on either side."""
    n_out = 2 * int(np.ceil(3.5 * SIG * fs / step))
    offsets = np.arange(2 * n_out * step)[:, np.newaxis] - (np.arange(n_out) + n_out // 2) * step
    time_s = offsets / fs
    bell = np.exp(-0.5 * (time_s / SIG) ** 2) * (np.abs(offsets) <= n_out // 2 * step - 1)
    taps = bell * np.cos(2 * np.pi * CEN * time_s)
    # Blind to any cubic, and so nearly blind to a T wave, however tall.
    slow = np.column_stack([bell[:, 0], bell[:, 0] * time_s[:, 0] ** 2])
    moments = np.stack([np.ones(len(time_s)), time_s[:, 0] ** 2])
    share = np.linalg.solve(moments @ slow, moments @ taps[:, 0])
    taps -= bell * (share[0] + share[1] * time_s**2)
    return (2 * taps / bell.sum(axis=0)).astype(np.float32)


def _filter(signal: Floats, matrix: Floats, count: int) -> Floats:
    size, n_out = len(matrix) // 2, matrix.shape[1]
    n_leads, n = signal.shape
    n_blocks = -(-count // n_out) + 1
    padded = np.empty((n_leads, n_blocks * size), np.float32)
    padded[:, : size // 2] = signal[:, :1]
    padded[:, size // 2 : size // 2 + n] = signal
    padded[:, size // 2 + n :] = signal[:, -1:]
    blocks = padded.reshape(-1, size)
    filtered = blocks @ matrix[:size]
    filtered[:-1] += blocks[1:] @ matrix[size:]
    return np.ascontiguousarray(filtered.reshape(n_leads, -1)[:, :count])
