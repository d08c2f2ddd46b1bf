"""Where in a window the alternans is present, and where its phase reverses."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._typing import Floats
from ...containers import Rhythm
from ._band import BAND_CYCLES_PER_BEAT

MIN_ACTIVE_BEATS = 12
_SMOOTHING_BEATS = 16
# A path whose log odds against noise are below this cannot reach significance.
LEAST_SCORE = 6.0
# The energy, in beats, that a step of 1 has outside the band.
STEP_SPILL = 0.5 / math.pi / math.tan(math.pi * BAND_CYCLES_PER_BEAT)
_STATES = np.array([1.0, -1.0, 0.0])


def switch_chances(rhythm: Rhythm) -> Floats:
    """Return the prior chance that the state changes at each beat.

    A window is expected to hold one change, and more at its flagged beats, as a premature beat
    can reset the phase. After a lost count the phase is anyone's guess.
    """
    good = rhythm.good
    resumes = np.concatenate([[False], good[1:] & ~good[:-1]])
    chances = 1 / len(good) + resumes * max(1 / (resumes.sum() + 3), 0.15)
    chances[1:][np.diff(rhythm.runs) > 0] = 0.6
    return chances


def log_prior(states: Floats, chances: Floats) -> float:
    """Return the log prior of a path and its mirror image, among the paths that change."""
    log_stay = np.log1p(-chances[1:])
    log_path = np.where(np.diff(states) != 0, np.log(chances[1:] / 2), log_stay).sum()
    return float(log_path + math.log(2 / 3) - math.log(-math.expm1(log_stay.sum())))


class Path(NamedTuple):
    """A state for each beat, its log odds against noise, and whether a sinusoid fits better."""

    states: Floats
    score: float
    is_smooth: bool


def find_path(demodulated: Floats, weights: Floats, chances: Floats) -> Path | None:
    """Return the likeliest state of each beat: +1, −1, or 0 for no alternans.

    `demodulated` is (beat, column), whitened and multiplied by the carrier, so that an alternans
    is a steady vector times the beat's weight and state. None means that no change is seen.
    """
    smooth = uniform_filter1d(demodulated, _SMOOTHING_BEATS, axis=0, mode="constant")
    waveform = smooth[np.einsum("bc,bc->b", smooth, smooth).argmax()]
    for _ in range(4):  # power iteration towards the waveform that all phases share
        waveform = (smooth @ waveform) @ smooth
        waveform /= max(np.linalg.norm(waveform), 1e-150)
    # Frequent reversals cancel in the smoothing, and show only in the energy.
    beyond_noise = max(np.mean((demodulated @ waveform) ** 2) - 2, 0) ** 0.5
    level = max(0.7 * np.abs(smooth @ waveform).max(), beyond_noise) * weights
    costs = np.log(2 * (1 - chances) / chances)

    # A rough pass over blocks of beats rules out most windows; a fine one sharpens the waveform.
    fitted = np.zeros_like(level)
    for block, most_variance in ((4, 1.0), (1, 1.0), (1, math.inf)):
        series = demodulated @ waveform
        in_band = ((series - fitted) ** 2).sum() / np.count_nonzero(weights)
        variance = min(max(in_band / (2 * BAND_CYCLES_PER_BEAT), 1e-150), most_variance)
        # The band blurs a step over a few beats, which must not pass for a pause.
        variance = max(variance, 0.16 * np.mean(level**2))
        states, score = _viterbi(level * series / variance, level**2 / (2 * variance), costs, block)
        active = states * weights
        if score < LEAST_SCORE or np.count_nonzero(active) < MIN_ACTIVE_BEATS or not np.ptp(states):
            return None
        if block > 1:
            continue
        waveform = active @ demodulated / (active @ active)
        level = np.linalg.norm(waveform) * weights
        waveform, fitted = waveform / np.linalg.norm(waveform), level * states

    steps = np.diff(states)
    # Flagged beats hide whether a change was sudden, and are a likely place for one anyway.
    n_elsewhere = np.count_nonzero(steps[chances[1:] == chances.min()])
    unexplained = n_elsewhere > max(np.count_nonzero(steps) / 2, 1)
    in_band = max(1 - STEP_SPILL * (steps @ steps) / np.count_nonzero(active), 0.5)
    smooth_fit = _best_sinusoid(demodulated @ waveform, weights)
    return Path(states, score, bool(unexplained and smooth_fit > fitted @ fitted / in_band))


def _best_sinusoid(series: Floats, weights: Floats) -> float:
    """Return the most energy that a weighted sinusoid explains.

    Breathing just beside half the heart rate swells and reverses smoothly. Alternans keeps its
    size and reverses at once, so steps must fit it better.
    """
    size = 8 * len(series)
    fit = np.fft.rfft(series * weights, size)[1 : size // 8]
    gram = np.fft.rfft(weights**2, size)
    total, twice = gram[0].real, gram[2 : size // 4 : 2]
    energy = 2 * (total * np.abs(fit) ** 2 - (fit**2 * twice.conj()).real)
    return float((energy / np.maximum(total**2 - np.abs(twice) ** 2, 1e-6 * total**2)).max())


def _viterbi(gains: Floats, fees: Floats, costs: Floats, block: int) -> tuple[Floats, float]:
    """Maximise the sum of state·gain − |state|·fee, less a cost at each change between blocks."""
    starts = np.arange(0, len(gains), block)
    blocks = zip(
        np.add.reduceat(gains, starts).tolist(),
        np.add.reduceat(fees, starts).tolist(),
        np.minimum.reduceat(costs, starts).tolist(),
        strict=True,
    )
    plus = minus = off = 0.0
    steps = []
    for gain, fee, cost in blocks:
        best = 0 if plus >= minus and plus >= off else 1 if minus >= off else 2
        entry = (plus, minus, off)[best] - cost
        steps.append((best, entry > plus, entry > minus, entry > off))
        plus = (entry if entry > plus else plus) + gain - fee
        minus = (entry if entry > minus else minus) - gain - fee
        off = entry if entry > off else off
    path = [int(np.argmax([plus, minus, off]))]
    for step in steps[:0:-1]:
        path.append(step[0] if step[1 + path[-1]] else path[-1])
    return np.repeat(_STATES[path[::-1]], block)[: len(gains)], max(plus, minus, off)
