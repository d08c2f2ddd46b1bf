"""A window of beats, reduced to what lies near 0.5 cycles/beat, where noise is about white."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg.lapack import dposv, dpotrf, dtrtri
from scipy.ndimage import correlate1d

from .._core.arrays import windows
from .._typing import Floats, Ints, Mask
from ..containers import Beats
from ._courses import FASTEST_SWELL

# A lead needs this share of `min_beats`, and this share of all beats, usable and in pairs (tuned).
USABLE_SHARE_OF_LEAST, USABLE_SHARE_OF_ALL = 0.625, 0.2
WAVE_BANDWIDTH_HZ = 16.0  # physiology: the ST-T complex holds little above it
# The widths in cycles/beat of the tested band, down from 0.5, and of the reference band below it.
TESTED_WIDTH, REFERENCE_WIDTH = 0.22, 0.2
TREND_KERNEL = np.hanning(13)[1:-1]  # removes what is slower than the reference band
MAX_SOURCES = 12
LEAST_SOURCE_SHARE = 1e-3  # of the mean source's variance; what derived leads add is rounding
ROUNDING_UV = 0.02  # of float32 arithmetic on an ECG


@dataclass(frozen=True, eq=False)
class Band:
    """The weighted beats of a window, as slow cosines of the demodulated series.

    Attributes
    ----------
    leads : int array of shape (lead,)
        The leads with enough usable beats.
    kept : bool array of shape (beat,)
        The beats that are usable in any of them.
    precision : array of shape (beat, lead)
        One over each beat's noise variance, relative to a typical beat's; zero where not usable.
    beat_weights : array of shape (beat,)
        The square root of its mean over the leads.
    mixing, unmixing : arrays of shape (lead, source) and (source, lead)
        Between the leads and the few independent signals, or sources, that they hold.
    basis : array of shape (time, shape)
        The cosines in which an ST-T complex is written.
    time_s : array of shape (time,)
        Its samples' times from the QRS, at `fs` Hz.
    mean : array of shape (lead, shape)
        The mean ST-T complex.
    qrs, mean_qrs : arrays of shape (beat, lead, time) and (lead, time), or None
    rr_s : float
        The usual RR interval.
    waves : array of shape (mode, source × shape)
        The complexes. Modes are DCT coefficients over the beats, and shapes over time. The first
        `n_tested` modes lie nearest to 0.5 cycles/beat, and the rest are the reference band.
    """

    leads: Ints
    kept: Mask
    precision: Floats
    beat_weights: Floats
    mixing: Floats
    unmixing: Floats
    basis: Floats
    time_s: Floats
    fs: float
    mean: Floats
    qrs: Floats | None
    mean_qrs: Floats | None
    rr_s: float
    waves: Floats
    n_tested: int
    _directions: dict[bytes, tuple[Floats, float]] = field(default_factory=dict, init=False)

    @property
    def n_sources(self) -> int:
        """The number of independent signals in the leads."""
        return len(self.unmixing)

    @property
    def n_swelling(self) -> int:
        """The number of the first modes, which an alternans fills as it swells and fades."""
        return round(FASTEST_SWELL / TESTED_WIDTH * self.n_tested) + 1

    @property
    def qrs_power(self) -> float:
        """The mean square of the mean QRS in µV², or 0 if it is not known."""
        return 0.0 if self.mean_qrs is None else float((self.mean_qrs**2).mean())

    @cached_property
    def qrs_modes(self) -> Floats:
        """The QRS complexes as (mode, lead, time)."""
        assert self.qrs is not None
        return self.project_leads(self.qrs)

    @property
    def mean_uv(self) -> Floats:
        """The mean ST-T complex as (lead, time)."""
        return self.mean @ self.basis.T

    def to_leads(self, waves: Floats) -> Floats:
        """Turn (…, source × shape) into (…, lead, shape)."""
        return self.mixing @ waves.reshape(*waves.shape[:-1], self.n_sources, -1)

    def in_any_lead(self, shapes: Floats) -> Floats:
        """Return the covariance of waves that have the covariance `shapes` in each lead."""
        return kron(np.eye(self.n_sources), shapes)

    def lead_gains(self, course: Floats) -> Floats:
        """Return how much of an alternans each lead sees: less if it is noisy or absent then."""
        own = course**2 @ self.precision / self.precision.sum(axis=0)
        common = course**2 @ self.beat_weights**2 / (self.beat_weights @ self.beat_weights)
        return np.maximum(own / common, 0.05)

    def direction(self, signs: Floats) -> tuple[Floats, float]:
        """Return the unit vector of a pattern over the beats among the tested modes, and its norm.

        The vector is padded with zeros over the reference band. It is kept, since the test, the
        attribution and the amplitude all ask for the same pattern.
        """
        if (key := signs.tobytes()) not in self._directions:
            modes = self.project(signs[:, np.newaxis])[:, 0]
            modes[self.n_tested :] = 0
            length = max(float(np.linalg.norm(modes)), 1e-12)
            modes /= length
            modes.flags.writeable = False
            self._directions[key] = modes, length
        return self._directions[key]

    def project(self, series: Floats) -> Floats:
        """Turn (beat, column) series that all leads share into (mode, column)."""
        weights = self.beat_weights[:, np.newaxis]
        residual = detrend(series[:, np.newaxis], weights**2, TREND_KERNEL)[:, 0]
        return _to_modes(weights * residual, self.kept)

    def project_leads(self, values: Floats) -> Floats:
        """Turn (beat, lead, column) values into (mode, lead, column), as the waves were."""
        return _leads_to_modes(values, self.precision, self.beat_weights)

    def to_beats(self, modes: Floats) -> Floats:
        """Turn (mode, column) back into weighted (beat, column) series, zero where not kept."""
        series = np.zeros((len(self.kept), modes.shape[1]))
        modes = modes.astype(np.float32)  # as precise as the beats, and twice as quick
        series[self.kept] = idct(modes, n=np.count_nonzero(self.kept), axis=0, norm="ortho")
        series[1::2] *= -1
        return series


def measurable_leads(beats: Beats, min_beats: int) -> Ints:
    """Return the leads with enough usable beats that follow one another."""
    usable = beats.rhythm.usable
    if len(usable) < min_beats:
        return np.empty(0, int)
    paired = usable[1:] & usable[:-1]
    in_pair = np.zeros_like(usable)
    in_pair[1:] = paired
    in_pair[:-1] |= paired
    least = max(USABLE_SHARE_OF_LEAST * min_beats, USABLE_SHARE_OF_ALL * len(usable))
    return np.flatnonzero(in_pair.sum(axis=0) >= least)


def make_band(beats: Beats, leads: Ints) -> Band:
    """Weigh each beat and lead by its noise, and keep the band around 0.5 cycles/beat."""
    usable = beats.rhythm.usable[:, leads]
    waves = beats.common_waves()
    n_beats, _, n_samples = waves.shape
    n_shapes = min(round(2 * WAVE_BANDWIDTH_HZ * n_samples / beats.fs) + 1, n_samples)
    basis = cosine_basis(n_samples, n_shapes)
    shapes = (waves.reshape(-1, n_samples) @ basis).reshape(n_beats, -1, n_shapes)[:, leads]

    precision = beat_precision(shapes, usable)
    kept = np.asarray(usable.any(axis=1))
    beat_weights = np.sqrt(precision.mean(axis=1))
    shares = precision / precision.sum(axis=0)
    mean = sum_over_beats(shares, shapes)
    modes = _leads_to_modes(shapes, precision, beat_weights)
    n_tested = round(2 * TESTED_WIDTH * kept.sum())
    mixing, unmixing = _find_sources(modes, mean, n_tested)
    qrs = None if beats.qrs is None else beats.qrs[:, leads]
    return Band(
        leads=leads,
        kept=kept,
        precision=precision,
        beat_weights=beat_weights,
        mixing=mixing,
        unmixing=unmixing,
        basis=basis,
        time_s=beats.offsets_s[n_beats // 2, leads[0]] + np.arange(n_samples) / beats.fs,
        fs=beats.fs,
        mean=mean,
        qrs=qrs,
        mean_qrs=None if qrs is None else sum_over_beats(shares, qrs),
        rr_s=usual_rr_s(beats.times, kept),
        waves=(unmixing @ modes).reshape(len(modes), -1),
        n_tested=n_tested,
    )


def _find_sources(modes: Floats, mean: Floats, n_tested: int) -> tuple[Floats, Floats]:
    """Return the mixing and unmixing matrices of the leads' principal components."""
    by_lead = modes.transpose(1, 0, 2).reshape(len(mean), -1)
    # Where sources must be dropped, a lead is scaled by its noise alone, so alternans stands out.
    scaling_modes = modes[n_tested:] if len(mean) > MAX_SOURCES else modes
    size = np.sqrt((scaling_modes**2).mean(axis=0).mean(axis=1, keepdims=True)) + ROUNDING_UV
    by_lead, mean = by_lead / size, mean / size
    # Weak alternans is no principal component of the noise, but most likely lies with the T wave.
    scatter = unit_trace(by_lead @ by_lead.T) + unit_trace(mean @ mean.T)
    variances, axes = np.linalg.eigh(scatter)
    independent = variances >= LEAST_SOURCE_SHARE * variances.sum() / len(variances)
    axes = axes[:, independent][:, -MAX_SOURCES:]
    # Orthonormal mixing keeps the sources in µV.
    mixing, scaling = np.linalg.qr(size * axes)
    return mixing, scaling @ (axes / size).T


def _leads_to_modes(values: Floats, precision: Floats, beat_weights: Floats) -> Floats:
    """Weigh each lead by its own precision, scaled to the weights that all leads share."""
    kept = beat_weights > 0
    scale = precision / precision.sum(axis=0) * (beat_weights @ beat_weights)
    scale /= np.where(kept, beat_weights, 1)[:, np.newaxis]
    # The beats are float32, so that is precise enough for their differences from one of them.
    typical = values[precision.argmax(axis=0), np.arange(values.shape[1])]
    weighted = detrend((values - typical).astype(np.float32, copy=False), precision, TREND_KERNEL)
    weighted *= scale.astype(np.float32)[..., np.newaxis]
    return _to_modes(weighted, kept).astype(float)


def usual_rr_s(times: Floats, chosen: Mask) -> float:
    """Return the mean of the middle half of the intervals between chosen beats.

    Marks in noise may be no beats, and a median would give one side of an RR that alternates.
    """
    rr_s = np.sort(np.diff(times)[chosen[1:] & chosen[:-1]])
    return float(rr_s[len(rr_s) // 4 : len(rr_s) - len(rr_s) // 4].mean())


def alternation(n_beats: int) -> Floats:
    """Return +1, −1, +1, …"""
    return 1.0 - 2 * (np.arange(n_beats) % 2)


def _to_modes(series: Floats, kept: Mask) -> Floats:
    """Demodulate first and drop the flagged beats second, so that the phase survives the gaps.

    This overwrites `series`.
    """
    series[1::2] *= -1
    demodulated = series[kept]
    n_modes = round(2 * (TESTED_WIDTH + REFERENCE_WIDTH) * len(demodulated))
    return dct(demodulated, axis=0, norm="ortho", overwrite_x=True)[:n_modes]


# The weight of each beat and lead, so that a burst of noise counts for little ---------------------

# The two like beats on either side. The others count only where no like beat is near.
LIKE_BEATS_KERNEL = np.array([0.5, 1e-3, 1, 1e-3, 1e-6, 1e-3, 1, 1e-3, 0.5])
# The unlike beats on either side, from which a beat's noise is judged. A weight that depended on
# the beat's own noise would damp all frequencies but that of alternans, and raise false alarms.
UNLIKE_BEATS_KERNEL = np.array([0.4, 0, 1, 1e-3, 1, 0, 0.4])
WILD_RATIO = 2.0  # tuned: a beat's own noise counts where it is so many times its neighbours'
MAX_PRECISION = 4.0  # tuned: no beat counts for more than so many typical ones
# Leads share a weight unless their noise differs by this log ratio (tuned), since what RR and
# breathing add to all of them can be regressed out only if it is weighted alike.
ALIKE_LOG_RATIO = 1.0
_TINY = 1e-3


def beat_precision(shapes: Floats, usable: Mask) -> Floats:
    """Return one over the noise variance of each (beat, lead), relative to the lead's median.

    A beat's noise is how it differs from the like beats nearby, so alternans is not noise.
    """
    size = np.abs(detrend(shapes, usable * 1.0, LIKE_BEATS_KERNEL))
    size /= sum_over_beats(usable / len(usable), size) + _TINY
    energy = np.einsum("bls,bls->bl", size, size) * usable + _TINY
    ranked = np.sort(np.where(usable, energy, np.inf), axis=0)
    energy /= ranked[usable.sum(axis=0) // 2, np.arange(usable.shape[1])]

    # The neighbours are averaged in logs, as one of them may be wild.
    kernel = UNLIKE_BEATS_KERNEL
    total, count = correlate1d([np.log(energy) * usable, usable], kernel, axis=1, mode="constant")
    nearby = np.exp(total / np.maximum(count, 1e-9))
    log_noise = (
        np.log(np.maximum(np.maximum(nearby, energy / WILD_RATIO), 1 / MAX_PRECISION)) * usable
    )

    shared = log_noise.sum(axis=1) / np.maximum(usable.sum(axis=1), 1)
    alike = np.clip(log_noise - shared[:, np.newaxis], -ALIKE_LOG_RATIO, ALIKE_LOG_RATIO)
    return usable * np.exp(alike - log_noise)


def detrend(values: Floats, weights: Floats, kernel: Floats) -> Floats:
    """Subtract from (beat, lead, column) values their running mean under (beat, lead) weights."""
    weights = weights.astype(values.dtype)[..., np.newaxis]
    trend = _running_sum(values * weights, kernel)
    trend /= np.maximum(_running_sum(weights, kernel), 1e-30)
    return np.subtract(values, trend, out=trend)


def _running_sum(values: Floats, kernel: Floats) -> Floats:
    """Sum the beats around each one under a kernel, several times faster than ``correlate1d``."""
    reach = len(kernel) // 2
    padded = np.zeros((len(values) + 2 * reach, values[0].size), values.dtype)
    padded[reach:-reach] = values.reshape(len(values), -1)
    around = windows(padded.T, len(kernel)).transpose(1, 0, 2)
    return (around @ kernel.astype(values.dtype)).reshape(values.shape)


def sum_over_beats(weights: Floats, values: Floats) -> Floats:
    """Sum (beat, lead, column) values over the beats, under (beat, lead) weights."""
    return (weights.T[:, np.newaxis] @ values.transpose(1, 0, 2))[:, 0]


# Covariances of noise and of alternans, over source × shape ---------------------------------------

EDGE_SHARE = 0.2  # tuned: about the size of alternans at the window's ends, against its middle


@lru_cache(maxsize=96)
def cosine_basis(n_points: int, n_functions: int) -> Floats:
    """Return the slowest orthonormal cosines as (point, function)."""
    return np.ascontiguousarray(dct(np.eye(n_functions, n_points), type=3, norm="ortho").T)


def kron(leads: Floats, shapes: Floats) -> Floats:
    """Return the Kronecker product of two square matrices, faster than ``np.kron``."""
    side_by_side = shapes[:, np.newaxis].repeat(len(leads), axis=1).reshape(len(shapes), -1)
    rows = leads.repeat(len(shapes), axis=1)[:, np.newaxis] * side_by_side
    return rows.reshape(-1, rows.shape[2])


def noise_covariance(
    modes: Floats, n_sources: int, shrinkage: float = 0.5
) -> tuple[Floats, Floats]:
    """Estimate the covariance of (mode, source × shape) noise, and its part across sources.

    Twelve leads have more columns than a window has modes. So the sample covariance is shrunk
    towards leads ⊗ shapes, which has few parameters, the more so the fewer modes there are. The
    two count alike at `shrinkage` modes a column.
    """
    n_modes, n_columns = modes.shape
    n_shapes = n_columns // n_sources
    sample = modes.T @ modes / n_modes
    blocks = sample.reshape((n_sources, n_shapes) * 2).swapaxes(1, 2)
    leads = blocks.trace(axis1=2, axis2=3)
    blocks = blocks.reshape(n_sources**2, n_shapes**2)
    shapes = (_inverse(leads, 1e-3).ravel() @ blocks).reshape(n_shapes, -1)
    leads = (blocks @ _inverse(shapes, 1e-4).ravel()).reshape(n_sources, -1) / n_shapes
    shapes = (_inverse(leads, 1e-4).ravel() @ blocks).reshape(n_shapes, -1) / n_sources
    share = shrinkage * n_columns / (shrinkage * n_columns + n_modes)
    return (1 - share) * sample + share * kron(leads, shapes), leads


@lru_cache(maxsize=256)
def smooth_shapes(n_samples: int, n_shapes: int, fs: float, smoothness_s: float) -> Floats:
    """Return the covariance, of trace 1, of smooth waves that fade towards the window's ends."""
    time_s = np.arange(n_samples) / fs
    fade = EDGE_SHARE + np.sin(np.pi * (np.arange(n_samples) + 0.5) / n_samples)
    basis = cosine_basis(n_samples, n_shapes) * fade[:, np.newaxis]
    return unit_trace(basis.T @ matern(time_s, smoothness_s) @ basis)


def matern(time_s: Floats, smoothness_s: float) -> Floats:
    """Return the correlation between the times of a smooth random wave (Matérn, ν = 5/2)."""
    lag = 5**0.5 * np.abs(time_s[:, np.newaxis] - time_s) / smoothness_s
    return (1 + lag + lag**2 / 3) * np.exp(-lag)


def unit_trace(matrix: Floats) -> Floats:
    """Scale a covariance to a trace of 1; one of all zeros stays so."""
    return matrix / max(matrix.trace(), 1e-300)


def _inverse(covariance: Floats, ridge: float) -> Floats:
    """Invert a covariance that may be singular, as that of twelve leads of rank 8 is."""
    floor = ridge * covariance.trace() / len(covariance) + 1e-12
    return dposv(add_white(covariance, floor), np.eye(len(covariance)))[1]


def add_white(covariance: Floats, variance: float) -> Floats:
    """Return a covariance with white noise added."""
    total = covariance.copy()
    total.ravel()[:: len(total) + 1] += variance
    return total


def whitening(covariance: Floats) -> Floats:
    """Return the matrix that turns noise of this covariance into white noise of variance 1."""
    # Without noise, or with fewer modes than columns, rounding can make it indefinite.
    loaded = add_white(covariance, 1e-12 * covariance.trace() + 1e-30)
    # LAPACK reads the transpose without a copy.
    factor, failed = dpotrf(loaded.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    return dtrtri(factor, overwrite_c=True)[0].T
