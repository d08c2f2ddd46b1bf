"""What alternates without being T-wave alternans: the RR interval and breathing."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ...containers import Beats
from ._band import Band, cosine_basis
from ._interference import interference, steps_outside

N_QRS_COVARIATES = 3
# Above this χ² (p ≈ 1e-6), the QRS follows the tested pattern, and cannot stand in for the noise.
QRS_FOLLOWS_CHI2 = 30.0
# How much variance regression may add, from when RR can do little to when it can do much. Past
# that, physiology bounds the effect.
REGRESSION_COSTS = (3.0, 100.0)
# The share of an RR effect that regression is not trusted to have removed.
UNMODELLED = 0.05
# Each covariate costs a mode, so RR terms that can make less than this share of the noise stay out.
LEAST_RR_EFFECT = 0.1


@dataclass(frozen=True, eq=False)
class Contrast:
    """The part of the waves that follows one pattern of signs, cleared of the confounders.

    Attributes
    ----------
    alternans : array of shape (lead × shape,)
        In units in which its noise is that of one mode.
    noise : array of shape (mode, lead × shape)
        The rest of the band, of rank `n_free`.
    centre : int
        The mode that the pattern lies nearest to.
    length : float
        What a wave that is added to A beats and taken from B beats is multiplied by in `alternans`.
    rr_share, qrs_share : float
        How far RR and the QRS swing to either side with the pattern, as shares of their size,
        beyond chance and beyond what regression has dealt with.
    step_uv : array of shape (lead,)
        How far the level's change over 40 ms swings with the pattern outside the ST-T complex.
    """

    alternans: Floats
    noise: Floats
    n_free: int
    centre: int
    length: float
    rr_share: float
    qrs_share: float
    step_uv: Floats


class Confounders:
    """The RR intervals and QRS changes of a window, as covariates of its ST-T complexes."""

    def __init__(self, beats: Beats, band: Band) -> None:
        self.band = band
        rr, steps = _rr_terms(beats.times, band.rr_s), steps_outside(beats, band.leads, band.rr_s)
        modes = band.project(np.hstack([steps, rr, _qrs_changes(beats, band)]))
        # The steps keep what follows RR: a breath moves both, and would else hide its own wander.
        self._steps, modes = modes[: band.n_near, : steps.shape[1]], modes[:, steps.shape[1] :]
        near, flank = modes[: band.n_near], modes[band.n_near :]
        self._rr, self._qrs = near[:, :1], near[:, rr.shape[1] :]
        self._flank_axes = np.hstack(_axes(flank, rr.shape[1], 0))
        self.flank = _without(band.waves[band.n_near :], self._flank_axes)
        slide = np.diff(band.mean @ band.basis.T) * band.fs * band.rr_s
        # The change of RR, as a share of it, that could slide the waves by as much as their noise.
        self._noise_rr = np.linalg.norm(self.flank) / (np.linalg.norm(slide) + 1e-9) + 1e-9
        least_rr = LEAST_RR_EFFECT * self._noise_rr
        self._rr_axes, self._qrs_axes = _axes(near, rr.shape[1], least_rr)
        self.near_without_rr = _without(band.waves[: band.n_near], self._rr_axes)

    def flank_without(self, signs: Floats) -> Floats:
        """Return the flank less what a pattern's changes of phase spill into it."""
        spill = self.band.project(signs[:, np.newaxis])[self.band.n_near :]
        return _without(self.flank, _principal(_without(spill, self._flank_axes), 1))

    def contrast(self, signs: Floats) -> Contrast:
        """Split the band into the part that follows `signs`, one a beat, and the noise."""
        band = self.band
        direction = band.project(signs[:, np.newaxis])[: band.n_near, 0]
        length = max(float(np.linalg.norm(direction)), 1e-12)
        direction /= length

        axes = np.hstack([self._rr_axes, self._qrs_axes])
        overlap = direction @ axes
        in_qrs = float(((direction @ self._qrs_axes) ** 2).sum())
        free = max(1 - overlap @ overlap, 1e-12)
        if in_qrs / free * (len(axes) - len(overlap)) > QRS_FOLLOWS_CHI2:
            # True alternans can reach into the QRS, and regression would then remove it.
            axes, overlap = self._rr_axes, direction @ self._rr_axes
            free += in_qrs

        # Learn the covariates' effect where they do not follow the signs, and predict it where
        # they do. The closer they follow, the noisier that prediction and the less of it is used.
        waves = band.waves[: band.n_near]
        apart = direction - axes @ overlap
        plain, regressed = direction @ waves, apart @ waves / free
        cost = 1 / free - 1
        # The pattern's frequencies whatever their phase, as a breath reaches the T wave late.
        spectrum = np.convolve(direction**2, np.ones(3), "same")
        reach = np.minimum(3 * spectrum / spectrum.max(), 1)
        rr_swing = _excess(reach, self._rr)
        at_stake = (rr_swing / 2 / self._noise_rr) ** 2 * len(self.flank)
        worth = float(np.clip(at_stake, *REGRESSION_COSTS))
        used = worth / (worth + cost)
        spread = (1 + used**2 * cost) ** 0.5
        st_t_rms = np.linalg.norm(plain.reshape(band.mean.shape), axis=1) / len(band.basis) ** 0.5
        return Contrast(
            alternans=(plain + used * (regressed - plain)) / spread,
            noise=_without(waves, axes) - np.outer(apart, regressed),
            centre=int(np.abs(direction).argmax()),
            n_free=len(axes) - len(overlap) - 1,
            length=length / spread,
            rr_share=rr_swing / length * max(1 - used, UNMODELLED),
            qrs_share=_excess(reach, self._qrs) / length,
            step_uv=interference(direction, self._steps, st_t_rms) / length,
        )


def _rr_terms(times: Floats, rr_s: float) -> Floats:
    """Return the RR before, after and two before each beat, and a cubic in the first two.

    A T wave that slides with RR does not change in proportion, so RR that swings at a quarter of
    the heart rate makes it alternate.
    """
    rr = np.clip(np.diff(times) / rr_s, 0.7, 1.3) - 1
    rr = np.concatenate([rr[2:0:-1], rr, rr[-2:-1]])  # mirrored, so that it alternates on
    before, after = rr[1:-1], rr[2:]
    squares = np.array([before * before, before * after, after * after])
    return np.vstack([before, after, rr[:-2], squares, squares * before, squares[2] * after]).T


def _qrs_changes(beats: Beats, band: Band) -> Floats:
    """Return how each QRS differs from the mean one along its main shapes, as a share of it."""
    if beats.qrs is None or band.mean_qrs is None:
        return np.empty((len(beats.times), 0))
    qrs, usable, mean = beats.qrs[:, band.leads], beats.rhythm.usable[:, band.leads], band.mean_qrs
    # One or two leads do not show all that a turn of the heart can bring in.
    candidates = np.vstack([mean, 0.5 * np.diff(mean, prepend=0), 0.2 * np.abs(mean)])
    shapes = _principal(_without(candidates.T, cosine_basis(qrs.shape[2], 2)), 3)
    changes = (qrs.reshape(-1, len(shapes)) @ shapes).reshape(*usable.shape, -1) - mean @ shapes
    changes *= usable[..., np.newaxis] / (np.linalg.norm(mean @ shapes) + 1e-9)
    return changes.reshape(len(qrs), -1)


def _axes(modes: Floats, n_rr: int, least_rr: float) -> tuple[Floats, Floats]:
    """Return orthonormal axes of RR, and of the QRS changes that RR does not explain."""
    rr_axes = _principal(modes[:, :n_rr], n_rr, least_rr + 1e-5)
    qrs = _without(modes[:, n_rr:], rr_axes)
    return rr_axes, _principal(qrs, N_QRS_COVARIATES)


def _principal(columns: Floats, at_most: int, least: float = 1e-6) -> Floats:
    """Return the leading orthonormal combinations of the columns that are longer than `least`."""
    energies, mixes = np.linalg.eigh(columns.T @ columns)
    leading = np.flatnonzero(energies > least**2 + 1e-10 * energies.sum())[-at_most:]
    return columns @ (mixes[:, leading] / np.sqrt(energies[leading]))


def _without(columns: Floats, axes: Floats) -> Floats:
    return columns - axes @ (axes.T @ columns)


def _excess(reach: Floats, modes: Floats) -> float:
    """Return how much more the modes within reach hold than chance gives them."""
    energy = np.einsum("mc,mc->m", modes, modes)
    usual = np.partition(energy, len(energy) // 2)[len(energy) // 2]
    return max(reach @ (energy - 5 * usual), 0.0) ** 0.5
