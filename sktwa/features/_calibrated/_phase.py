"""Where in a window the alternans is present, and where its phase reverses."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._typing import Floats
from ...containers import Rhythm

MIN_ACTIVE_BEATS = 16
_STATES = np.array([1.0, -1.0, 0.0])


def switch_chances(rhythm: Rhythm) -> Floats:
    """Return the prior chance that the state changes at each beat.

    A window is expected to hold one change, and another at its flagged beats, as a premature beat
    can reset the phase. After a lost count the phase is anyone's guess.
    """
    good = rhythm.good
    resumes = np.r_[False, good[1:] & ~good[:-1]]
    chances = 1 / len(good) + resumes / (resumes.sum() + 3)
    chances[1:][np.diff(rhythm.runs) > 0] = 0.6
    return chances


def log_prior(states: Floats, chances: Floats) -> float:
    """Return the log prior of a path and its mirror image, among the paths that change."""
    log_stay = np.log1p(-chances[1:])
    log_path = np.where(np.diff(states) != 0, np.log(chances[1:] / 2), log_stay).sum()
    return float(log_path + math.log(2 / 3) - math.log(-math.expm1(log_stay.sum())))


def find_states(demodulated: Floats, weights: Floats, chances: Floats) -> Floats | None:
    """Return the likeliest state of each beat: +1, −1, or 0 for no alternans.

    `demodulated` is (beat, column), whitened and multiplied by the carrier, so that an alternans
    is a steady vector times the beat's weight and state. None means that no change is seen.
    """
    smooth = uniform_filter1d(demodulated, MIN_ACTIVE_BEATS, axis=0, mode="constant")
    waveform = smooth[np.einsum("bc,bc->b", smooth, smooth).argmax()]
    for _ in range(4):  # power iteration towards the waveform that all phases share
        waveform = (smooth @ waveform) @ smooth
        waveform /= max(np.linalg.norm(waveform), 1e-150)
    height = 0.7 * np.abs(smooth @ waveform).max()
    costs = np.log(2 * (1 - chances) / chances).tolist()

    states = None
    for _ in range(2):
        series = demodulated @ waveform
        fitted = 0 if states is None else height * states * weights
        # Two fifths of the spectrum are in the band, and the variance is that of all of it.
        variance = max(2.5 * ((series - fitted) ** 2).sum() / np.count_nonzero(weights), 1e-150)
        if states is None:
            variance = min(variance, 1.0)
        level = height * weights
        states = _viterbi(level * series / variance, level**2 / (2 * variance), costs)
        if np.count_nonzero(states * weights) < MIN_ACTIVE_BEATS or np.ptp(states) == 0:
            return None
        waveform = (states * weights) @ demodulated / ((states * weights) ** 2).sum()
        height = np.linalg.norm(waveform)
        waveform /= height
    explained = height**2 * ((states * weights) ** 2).sum()
    return states if explained > _best_sinusoid(demodulated @ waveform, weights) else None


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


def _viterbi(gains: Floats, fees: Floats, costs: list[float]) -> Floats:
    """Maximise the sum of state·gain − |state|·fee, less a cost at each change of state."""
    plus = minus = off = 0.0
    steps = []
    for gain, fee, cost in zip(gains.tolist(), fees.tolist(), costs, strict=True):
        best = 0 if plus >= minus and plus >= off else 1 if minus >= off else 2
        entry = (plus, minus, off)[best] - cost
        steps.append(
            (best if entry > plus else 0, best if entry > minus else 1, best if entry > off else 2)
        )
        plus = (entry if entry > plus else plus) + gain - fee
        minus = (entry if entry > minus else minus) - gain - fee
        off = entry if entry > off else off
    path = [int(np.argmax([plus, minus, off]))]
    for step in steps[:0:-1]:
        path.append(step[path[-1]])
    return _STATES[path[::-1]]
