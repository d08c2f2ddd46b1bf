"""Read a signal between its samples: anti-aliasing, resampling and alignment in one product."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import i0

from .._core.arrays import TINY, energy, windows
from .._typing import Floats

_QRS_FS = 100.0
QRS_TIMES_S = np.arange(-6, 7) / _QRS_FS  # physiology: the QRS lies within 60 ms of its mark

_BELOW_MAINS_HZ = 49.0  # just under the lower of the two mains frequencies
_MAINS_FREE_NYQUIST_HZ = 75.0  # waves with a lower Nyquist frequency shut out the mains as well
_BATCH_VALUES = 32  # from one stretch of samples, which bounds the size of the filter's matrix
_LEAST_BLOCK_VALUES = 4  # tuning for speed
_REACH_PERIODS = 2.9  # of the stop frequency: Kaiser's length for this stop band and transition
_KAISER_BETA = 6.0  # the stop band is down by 63 dB
_CONTENT_HZ, _PHASE_TOLERANCE = 25.0, 3e-3  # slower components, as in the ST-T, fare far better


@dataclass(frozen=True)
class Lowpass:
    """A windowed sinc that is flat up to a third of `stop_hz` and passes nothing above it."""

    stop_hz: float

    @property
    def reach_s(self) -> float:
        return _REACH_PERIODS / self.stop_hz

    def __call__(self, time_s: Floats) -> Floats:
        inside = np.maximum(1 - (time_s / self.reach_s) ** 2, 0)
        return np.sinc(4 / 3 * self.stop_hz * time_s) * (i0(_KAISER_BETA * np.sqrt(inside)) - 1)


@dataclass(frozen=True)
class MainsAverage:
    """The mean over a 50 Hz period of the mean over a 60 Hz period: short, and blind to hum."""

    reach_s: float = (1 / 50 + 1 / 60) / 2

    def __call__(self, time_s: Floats) -> Floats:
        return np.clip(self.reach_s - np.abs(time_s), 0, 1 / 60)


Kernel = Lowpass | MainsAverage


def below_mains(fs: float) -> Lowpass:
    """Return the widest low-pass filter that stops the mains."""
    return Lowpass(min(fs / 2, _BELOW_MAINS_HZ))


def antialias(fs: float, wave_fs: float) -> Lowpass:
    """Return the kernel for going between two rates; low rates shut out the mains as well."""
    nyquist_hz = min(fs, wave_fs) / 2
    return (
        Lowpass(nyquist_hz) if nyquist_hz > _MAINS_FREE_NYQUIST_HZ else below_mains(2 * nyquist_hz)
    )


def sample(
    signal: Floats,
    fs: float,
    starts_s: Floats,
    rate_hz: float,
    count: int,
    kernel: Kernel,
    *,
    rough: bool = False,
) -> Floats:
    """Return `count` values at `rate_hz` from each start, as (lead, start, count).

    `signal` is (lead, sample), with its first sample at time 0. The result is worked out at a few
    fixed fractions of a sample by one matrix product, and interpolated between them to each
    start's own fraction (a Farrow structure). `rough` makes do with two fractions.
    """
    n_batches = -(-count // _BATCH_VALUES)
    size = -(-count // n_batches)
    plan = _plan(fs, rate_hz, size, kernel, rough)
    n_starts, n_leads, n_phases = len(starts_s), len(signal), len(plan.to_weights)
    at_phases = np.empty((n_starts * n_leads, size * n_phases), np.float32)
    batches = []
    for first in range(0, count, size):
        position = (starts_s + first / rate_hz) * fs
        nearest = np.rint(position)
        segments = gather(signal, nearest.astype(np.intp) - plan.lead_in, plan.width)
        segments = segments.transpose(1, 0, 2).reshape(-1, plan.width)
        for samples, columns, taps in plan.blocks:
            np.matmul(segments[:, samples], taps, out=at_phases[:, columns])
        weights = polyval(position - nearest, plan.to_weights).T.astype(np.float32, order="C")
        blend = at_phases.reshape(n_starts, -1, n_phases) @ weights[..., np.newaxis]
        batches.append(blend.reshape(n_starts, n_leads, size))
    return np.concatenate(batches, axis=2)[..., :count].transpose(1, 0, 2)


def sample_qrs(signal: Floats, fs: float, times_s: Floats, *, rough: bool = False) -> Floats:
    """Return the values at `QRS_TIMES_S` from each mark, as (lead, beat, time)."""
    starts_s, count = times_s + QRS_TIMES_S[0], len(QRS_TIMES_S)
    return sample(signal, fs, starts_s, _QRS_FS, count, below_mains(fs), rough=rough)


def around(signal: Floats, fs: float, times_s: Floats, before: int, after: int) -> Floats:
    """Return the sample nearest to each time and some on either side, as (lead, time, sample)."""
    nearest = np.rint(times_s * fs).astype(np.intp)
    return gather(signal, nearest - before, before + 1 + after)


def gather(signal: Floats, firsts: Floats, width: int) -> Floats:
    """Return (lead, first, width) stretches of a signal, whose end values continue outside it."""
    n_samples = signal.shape[1]

    def continued(firsts: Floats) -> Floats:
        indices = firsts[:, np.newaxis] + np.arange(width)
        return signal[:, np.minimum(np.maximum(indices, 0), n_samples - 1)]

    if n_samples < width:
        return continued(firsts)
    inside = np.minimum(np.maximum(firsts, 0), n_samples - width)
    segments = windows(signal, width).transpose(1, 0, 2)[inside].transpose(1, 0, 2)
    if len(outside := (inside != firsts).nonzero()[0]):
        segments[:, outside] = continued(firsts[outside])
    return segments


def beat_rows(waves: Floats) -> Floats:
    """Lay (lead, beat, time) waves out as one row for each beat."""
    return waves.transpose(1, 0, 2).reshape(waves.shape[1], -1)


def unit_rows(waves: Floats) -> Floats:
    """Return `beat_rows` of unit norm, whose inner products are the correlations of the beats."""
    rows = beat_rows(waves)
    return rows / (np.sqrt(energy(rows))[:, np.newaxis] + TINY)


def second_difference(signal: Floats, lag: int) -> Floats:
    """Return how far each value stands out from the mean of the two that lie `lag` places away."""
    return signal[..., lag:-lag] - (signal[..., : -2 * lag] + signal[..., 2 * lag :]) / 2


class _Plan(NamedTuple):
    """The Farrow filter of `sample`."""

    # The taps as a (sample, value × phase) matrix. Few values share a sample, so most of it is
    # zero, and only its blocks along the diagonal are kept, each with its rows and columns.
    blocks: list[tuple[slice, slice, Floats]]
    to_weights: Floats  # from the powers of a fractional delay to the weights of the phases
    lead_in: int  # the samples that it needs before the first value
    width: int  # and in all


@lru_cache(maxsize=64)
def _plan(fs: float, rate_hz: float, count: int, kernel: Kernel, rough: bool) -> _Plan:
    swing = math.pi * _CONTENT_HZ / fs  # radians over half a sample
    n_phases = 2
    while not rough and 2 * (swing / 2) ** n_phases / math.factorial(n_phases) > _PHASE_TOLERANCE:
        n_phases += 1
    phases = np.cos(np.pi * (np.arange(n_phases) + 0.5) / n_phases) / 2
    lead_in = math.ceil(kernel.reach_s * fs + 0.5)
    centres = np.arange(count) * fs / rate_hz
    rows = np.rint(centres).astype(int) + np.arange(2 * lead_in + 1)[:, np.newaxis]
    taps = kernel((rows - lead_in - centres - phases[:, np.newaxis, np.newaxis]) / fs)
    matrices = np.zeros((n_phases, rows.max() + 1, count), np.float32)
    matrices[:, rows, np.arange(count)] = taps / taps.sum(axis=1, keepdims=True)
    matrix = matrices.transpose(1, 2, 0).reshape(-1, count * n_phases)
    blocks, size = [], max(math.ceil(kernel.reach_s * rate_hz), _LEAST_BLOCK_VALUES)
    for first in range(0, count, size):
        samples = slice(rows[0, first], rows[:, first : first + size].max() + 1)
        columns = slice(first * n_phases, (first + size) * n_phases)
        blocks.append((samples, columns, matrix[samples, columns].copy()))
    return _Plan(blocks, np.linalg.inv(np.vander(phases, increasing=True)), lead_in, len(matrix))
