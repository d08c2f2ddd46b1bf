"""Read a signal between its samples: anti-aliasing, resampling and alignment in one product."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import i0

from .._typing import Floats
from ._arrays import windows

BELOW_MAINS_HZ = 49.0
_KAISER_BETA = 6.0  # the stop band is down by 63 dB
_PHASE_TOLERANCE = 2e-3  # of a component at half the stop frequency; slower ones fare far better


@dataclass(frozen=True)
class Lowpass:
    """A windowed sinc that is flat up to a third of `stop_hz` and passes nothing above it."""

    stop_hz: float

    @property
    def reach_s(self) -> float:
        return 2.9 / self.stop_hz

    def __call__(self, time_s: Floats) -> Floats:
        inside = np.maximum(1 - (time_s / self.reach_s) ** 2, 0)
        return np.sinc(4 / 3 * self.stop_hz * time_s) * (i0(_KAISER_BETA * np.sqrt(inside)) - 1)


@dataclass(frozen=True)
class MainsAverage:
    """The mean over a 50 Hz period of the mean over a 60 Hz period: short, and blind to hum."""

    stop_hz: float = 100.0
    reach_s: float = (1 / 50 + 1 / 60) / 2

    def __call__(self, time_s: Floats) -> Floats:
        return np.clip(self.reach_s - np.abs(time_s), 0, 1 / 60)


Kernel = Lowpass | MainsAverage


def antialias(fs: float, wave_fs: float) -> Lowpass:
    """Return the kernel for going between two rates; low rates shut out the mains as well."""
    nyquist_hz = min(fs, wave_fs) / 2
    return Lowpass(nyquist_hz if nyquist_hz > 75 else min(nyquist_hz, BELOW_MAINS_HZ))


def sample(
    signal: Floats, fs: float, starts_s: Floats, rate_hz: float, count: int, kernel: Kernel
) -> Floats:
    """Return `count` values at `rate_hz` from each start, as (lead, start, count).

    `signal` is (lead, sample), with its first sample at time 0. The result is worked out at a few
    fixed fractions of a sample by one matrix product, and interpolated between them to each
    start's own fraction (a Farrow structure).
    """
    matrices, to_weights, lead_in = _plan(fs, rate_hz, count, kernel)
    n_phases, width, _ = matrices.shape
    position = starts_s * fs
    nearest = np.rint(position)
    segments = gather(signal, nearest.astype(np.intp) - lead_in, width)
    weights = (np.vander(position - nearest, n_phases) @ to_weights).astype(np.float32)
    at_phases = segments.reshape(-1, width) @ matrices
    at_phases = at_phases.reshape(n_phases, *segments.shape[:2], count)
    return np.einsum("plbt,bp->lbt", at_phases, weights)


def gather(signal: Floats, firsts: Floats, width: int) -> Floats:
    """Return (lead, first, width) stretches of a signal, whose end values continue outside it."""
    last = signal.shape[1] - width
    if last < 0:
        return signal.take(firsts[:, np.newaxis] + np.arange(width), axis=1, mode="clip")
    inside = np.minimum(np.maximum(firsts, 0), last)
    segments = windows(signal, width)[np.arange(len(signal))[:, np.newaxis], inside]
    if (outside := np.flatnonzero(inside != firsts)).size:
        indices = firsts[outside, np.newaxis] + np.arange(width)
        segments[:, outside] = signal.take(indices, axis=1, mode="clip")
    return segments


@lru_cache(maxsize=64)
def _plan(fs: float, rate_hz: float, count: int, kernel: Kernel) -> tuple[Floats, Floats, int]:
    """Return the (phase, sample, value) matrices, their polynomial weights, and the lead-in."""
    swing = math.pi * kernel.stop_hz / fs / 2  # radians over half a sample
    n_phases = 2
    while 2 * (swing / 2) ** n_phases / math.factorial(n_phases) > _PHASE_TOLERANCE:
        n_phases += 1
    phases = np.cos(np.pi * (np.arange(n_phases) + 0.5) / n_phases) / 2
    lead_in = math.ceil(kernel.reach_s * fs + 0.5)
    centres = np.arange(count) * fs / rate_hz
    rows = np.rint(centres).astype(int) + np.arange(2 * lead_in + 1)[:, np.newaxis]
    taps = kernel((rows - lead_in - centres - phases[:, np.newaxis, np.newaxis]) / fs)
    matrices = np.zeros((n_phases, rows.max() + 1, count), np.float32)
    matrices[:, rows, np.arange(count)] = taps / taps.sum(axis=1, keepdims=True)
    return matrices, np.linalg.inv(np.vander(phases)), lead_in
