"""A window of beats, reduced to what lies near 0.5 cycles/beat, where noise is about white."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import dct
from scipy.ndimage import correlate1d

from ..._typing import Floats, Ints, Mask
from ...containers import Beats

MIN_USABLE_BEATS = 40
WAVE_BANDWIDTH_HZ = 16.0
BAND_CYCLES_PER_BEAT = 0.22
FLANK_CYCLES_PER_BEAT = 0.2
ALIKE_LOG_RATIO = 1.0
_TREND_KERNEL = np.hanning(13)[1:-1]
# The beats between them, and the beat itself, count only where no like beat is near.
_LIKE_BEATS_KERNEL = np.array([0.5, 1e-3, 1, 1e-3, 1e-6, 1e-3, 1, 1e-3, 0.5])


@dataclass(frozen=True, eq=False)
class Band:
    """The weighted beats of a window in an orthonormal basis of near-alternating series.

    Attributes
    ----------
    leads : int array of shape (lead,)
        The leads with enough usable beats, of `n_record_leads`.
    kept : bool array of shape (beat,)
        The beats that are usable in any of them.
    basis : array of shape (time, shape)
        The smooth shapes in which an ST-T complex is written.
    time_s : array of shape (time,)
        Its samples' times from the QRS, at `fs` Hz.
    mean : array of shape (lead, shape)
        The mean ST-T complex.
    mean_qrs : array of shape (lead, time), or None
    rr_s : float
        The usual RR interval.
    waves : array of shape (mode, lead × shape)
        The complexes, scaled so that a steady alternans is ``project(±1) × its half waveform``.
        The first `n_near` modes, nearest to 0.5 cycles/beat, are tested; the rest are the flank.
    beat_weights : array of shape (beat,)
        About one over each beat's noise, relative to a typical beat's; zero where not kept.
    shares : array of shape (beat, lead)
        How much each beat counts in each lead; a lead's sum to 1.
    """

    leads: Ints
    n_record_leads: int
    kept: Mask
    basis: Floats
    time_s: Floats
    fs: float
    mean: Floats
    mean_qrs: Floats | None
    rr_s: float
    waves: Floats
    n_near: int
    beat_weights: Floats
    shares: Floats

    @property
    def qrs_power(self) -> float:
        """The mean square of the mean QRS in µV², or 0 if it is not known."""
        return 0.0 if self.mean_qrs is None else float((self.mean_qrs**2).mean())

    def lead_gains(self, signs: Floats) -> Floats:
        """Return how much of an alternans each lead sees: less if it is noisy or absent then."""
        common = self.beat_weights**2 / (self.beat_weights @ self.beat_weights)
        return np.maximum(signs**2 @ self.shares / (signs**2 @ common), 0.05)

    def project(self, series: Floats) -> Floats:
        """Take (beat, column) series the way that the waves went: detrend, weigh, transform."""
        weights = self.beat_weights[:, np.newaxis]
        residual = _detrend(series[:, np.newaxis], weights**2)[:, 0]
        return _to_modes(weights * residual, self.kept)

    def to_beats(self, modes: Floats) -> Floats:
        """Turn (mode, column) back into weighted (beat, column) series, zero where not kept."""
        n_beats, n_kept = len(self.kept), int(self.kept.sum())
        series = np.zeros((n_beats, modes.shape[1]))
        series[self.kept] = cosine_basis(n_kept, len(self.waves))[:, : len(modes)] @ modes
        return series * alternation(n_beats)[:, np.newaxis]


def measurable_leads(beats: Beats) -> Ints:
    """Return the leads with enough usable beats that follow one another."""
    usable = beats.rhythm.usable
    paired = usable[1:] & usable[:-1]
    in_pair = np.zeros_like(usable)
    in_pair[1:] = paired
    in_pair[:-1] |= paired
    return np.flatnonzero(in_pair.sum(axis=0) >= max(MIN_USABLE_BEATS, 0.2 * len(usable)))


def make_band(beats: Beats, leads: Ints) -> Band:
    """Weigh each beat and lead by its noise, and keep the band around 0.5 cycles/beat."""
    usable = beats.rhythm.usable[:, leads]
    waves = beats.common_waves()
    n_beats, _, n_samples = waves.shape
    n_shapes = min(round(2 * WAVE_BANDWIDTH_HZ * n_samples / beats.fs) + 1, n_samples)
    basis = cosine_basis(n_samples, n_shapes)
    shapes = (waves.reshape(-1, n_samples) @ basis).reshape(n_beats, -1, n_shapes)[:, leads]

    # A beat's noise is how it differs from the like beats nearby, so that alternans is not noise.
    precision = _precision(_detrend(shapes, usable * 1.0, _LIKE_BEATS_KERNEL), usable)
    kept = np.asarray(usable.any(axis=1))
    beat_weights = np.sqrt(precision.mean(axis=1))
    shares = precision / precision.sum(axis=0)
    # Each lead's own weights, brought to the level of those that all leads share.
    scale = shares * (beat_weights @ beat_weights / np.where(kept, beat_weights, 1))[:, np.newaxis]
    weighted = _detrend(shapes, precision) * scale[..., np.newaxis]
    return Band(
        leads=leads,
        n_record_leads=waves.shape[1],
        kept=kept,
        basis=basis,
        time_s=beats.offsets_s[n_beats // 2, leads[0]] + np.arange(n_samples) / beats.fs,
        fs=beats.fs,
        mean=_weighted_sum(shares, shapes),
        mean_qrs=None if beats.qrs is None else _weighted_sum(shares, beats.qrs[:, leads]),
        rr_s=usual_rr_s(beats.times, kept),
        waves=_to_modes(weighted.reshape(n_beats, -1), kept),
        n_near=_count_near(int(kept.sum())),
        beat_weights=beat_weights,
        shares=shares,
    )


def usual_rr_s(times: Floats, chosen: Mask) -> float:
    """Return the mean of the middle half of the intervals between chosen beats.

    Marks in noise may be no beats, and a median would give one side of an RR that alternates.
    """
    rr_s = np.sort(np.diff(times)[chosen[1:] & chosen[:-1]])
    return float(rr_s[len(rr_s) // 4 : len(rr_s) - len(rr_s) // 4].mean())


def alternation(n_beats: int) -> Floats:
    """Return +1, −1, +1, …"""
    return 1.0 - 2 * (np.arange(n_beats) % 2)


@lru_cache(maxsize=96)
def cosine_basis(n_points: int, n_functions: int) -> Floats:
    """Return the slowest orthonormal cosines as (point, function)."""
    return np.ascontiguousarray(dct(np.eye(n_functions, n_points), type=3, norm="ortho").T)


def _to_modes(series: Floats, kept: Mask) -> Floats:
    """Demodulate first and drop the flagged beats second, so that the phase survives the gaps."""
    demodulated = (series * alternation(len(series))[:, np.newaxis])[kept]
    n_kept = len(demodulated)
    n_modes = _count_near(n_kept) + round(2 * FLANK_CYCLES_PER_BEAT * n_kept)
    return cosine_basis(n_kept, n_modes).T @ demodulated


def _count_near(n_kept: int) -> int:
    # Few beats get a wider band, or too few modes would be left to compare with.
    return max(round(2 * BAND_CYCLES_PER_BEAT * n_kept), min(30, round(0.55 * n_kept)))


def _detrend(values: Floats, weights: Floats, kernel: Floats = _TREND_KERNEL) -> Floats:
    """Subtract from (beat, lead, column) values their running mean under (beat, lead) weights."""
    total = correlate1d(weights, kernel, axis=0, mode="constant")
    trend = correlate1d(values * weights[..., np.newaxis], kernel, axis=0, mode="constant")
    trend /= np.maximum(total, 1e-300)[..., np.newaxis]
    return values - trend


def _weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Sum (beat, lead, column) values over the beats, under (beat, lead) weights."""
    return (weights.T[:, np.newaxis] @ values.transpose(1, 0, 2))[:, 0]


def _precision(residual: Floats, usable: Mask) -> Floats:
    """Return one over the noise variance of each beat and lead, relative to the lead's usual."""
    size = np.abs(residual)
    usual = _weighted_sum(usable / len(usable), size) + 1e-3  # µV: rounding errors are not noise
    size /= usual
    energy = np.einsum("bls,bls->bl", size, size) * usable + 1e-3
    ranked = np.sort(np.where(usable, energy, np.inf), axis=0)
    energy /= ranked[usable.sum(axis=0) // 2, np.arange(usable.shape[1])]
    # Noise comes in bursts, so the neighbours tell about a beat too; in logs, as one may be wild.
    sums = correlate1d([np.log(energy) * usable, usable], np.ones(5), axis=1, mode="constant")
    nearby = np.exp(sums[0] / np.maximum(sums[1], 1))
    logs = np.log(np.maximum((energy + nearby) / 2, 0.25)) * usable
    # Leads share a weight unless they clearly differ: what RR and breathing add to all of them
    # can be regressed out only if it is weighted alike.
    shared = logs.sum(axis=1, keepdims=True) / np.maximum(usable.sum(axis=1, keepdims=True), 1)
    return usable * np.exp(np.clip(logs - shared, -ALIKE_LOG_RATIO, ALIKE_LOG_RATIO) - logs)
