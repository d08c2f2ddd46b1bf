"""What alternates without being T-wave alternans: the RR interval, breathing and wander."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ...containers import Beats
from ._band import Band, cosine_basis
from ._shapes import kron, smooth_shapes

N_QRS_COVARIATES = 3
# Regression may cost up to this much more variance; past that, physiology bounds the effect.
MAX_REGRESSION_COST = 3.0
# Below this, an alternation may come from interpolating and rounding the samples.
RESOLUTION_UV = 0.02
PQ_LEAD_S = 0.08


@dataclass(frozen=True, eq=False)
class Contrast:
    """The part of the waves that follows one pattern of signs, cleared of the confounders.

    Attributes
    ----------
    alternans : array of shape (lead × shape,)
        In the units of one row of `noise`.
    noise : array of shape (mode, lead × shape)
        The rest of the band.
    doubt : array of shape (lead × shape, lead × shape)
        Covariance of what the confounders may have left in `alternans`.
    to_difference : float
        Turns `alternans` into the A − B difference.
    """

    alternans: Floats
    noise: Floats
    doubt: Floats
    to_difference: float


class Confounders:
    """The RR intervals and QRS changes of a window, and the ST-T changes that they can cause."""

    def __init__(self, beats: Beats, band: Band) -> None:
        self._band = band
        rr_s = np.diff(beats.times)
        self._rr_s = float(np.median(rr_s))
        rr = np.pad(np.clip(rr_s / self._rr_s, 0.7, 1.3), (2, 1), mode="reflect")
        qrs, qrs_rms_uv = _qrs_changes(beats, band)
        modes = band.project(np.column_stack([rr[2:], rr[1:-1], rr[:-2], qrs]))
        self._rr, self._qrs = modes[:, 1:2], modes[:, 3:]
        self.covariates = np.hstack(
            [_principal(modes[:, :3], 3), _principal(self._qrs, N_QRS_COVARIATES)]
        )

        n_leads, n_shapes = band.mean.shape
        n_samples = len(band.basis)
        time_s = beats.offsets_s[len(beats.times) // 2, 0] + np.arange(n_samples) / beats.fs
        mean = band.mean @ band.basis.T
        slope = np.diff(mean, append=mean[:, -1:]) * beats.fs
        stretch = (time_s * slope) @ band.basis
        # Turning the heart mixes the leads, and may bring in waves that no lead shows at rest.
        unseen = 0.1 * ((mean**2).sum() + n_leads * n_samples * (0.5 * qrs_rms_uv) ** 2)
        turn = band.mean.T @ band.mean + unseen * smooth_shapes(n_samples, n_shapes, beats.fs)
        self._qrs_effect = 2 * turn / n_leads
        self._rr_effect = (turn + stretch.T @ stretch / 4) / n_leads
        # Wander at half the heart rate can cross zero at every PQ knot, unseen by the baseline.
        self.wander = np.sin(np.pi * (time_s + PQ_LEAD_S) / self._rr_s) @ band.basis

    def contrast(self, signs: Floats) -> Contrast:
        """Split the band into the part that follows `signs`, one a beat, and the noise."""
        band = self._band
        direction = band.project(signs[:, np.newaxis])[:, 0]
        length = max(float(np.linalg.norm(direction)), 1e-12)
        direction /= length
        design = np.column_stack([direction, self.covariates])
        axes, triangle = np.linalg.qr(design, mode="complete")
        rotated = axes.T @ band.waves
        n_used = design.shape[1]

        # Learn the covariates' effect where they do not follow the signs, and predict it where
        # they do. The closer they follow, the noisier that prediction and the less of it is used.
        steady = triangle[1:n_used, 1:] + 1e-9 * np.eye(n_used - 1)
        leverage = np.linalg.solve(steady.T, triangle[0, 1:])
        cost = float(leverage @ leverage)
        used = MAX_REGRESSION_COST / (MAX_REGRESSION_COST + cost)
        spread = (1 + used**2 * cost) ** 0.5
        alternans = triangle[0, 0] * (rotated[0] - used * leverage @ rotated[1:n_used]) / spread

        doubt = (
            _excess(direction, self._rr) * max(1 - used, 0.1) ** 2 * self._rr_effect
            + _excess(direction, self._qrs) * self._qrs_effect
            + (length * RESOLUTION_UV) ** 2 * np.eye(len(self._rr_effect))
        )
        doubt = kron(np.eye(len(band.leads)), doubt / spread**2)
        return Contrast(alternans, rotated[n_used:], doubt, 2 * spread / length)


def _qrs_changes(beats: Beats, band: Band) -> tuple[Floats, float]:
    """Return each QRS along the mean one's main shapes, as a share of it; and its RMS in µV."""
    if beats.qrs is None:
        return np.empty((len(beats.times), 0)), 0.0
    qrs, usable = beats.qrs[:, band.leads], beats.rhythm.usable[:, band.leads]
    weights = usable * band.beat_weights[:, np.newaxis] ** 2
    mean = np.einsum("bl,blt->lt", weights / weights.sum(axis=0), qrs)
    drift = cosine_basis(qrs.shape[2], 2)
    candidates = np.vstack([mean, 0.5 * np.gradient(mean, axis=1), 0.2 * np.abs(mean)])
    shapes = _principal((candidates - candidates @ drift @ drift.T).T, 3)
    size = max(float(np.linalg.norm(mean @ shapes)), 1e-9)
    changes = (qrs @ shapes - mean @ shapes) * usable[..., np.newaxis] / size
    return changes.reshape(len(qrs), -1), size / mean.size**0.5


def _principal(columns: Floats, at_most: int) -> Floats:
    """Return the leading orthonormal combinations of the columns, but none of rounding errors."""
    energies, mixes = np.linalg.eigh(columns.T @ columns)
    leading = np.flatnonzero(energies > 1e-12 + 1e-10 * energies.sum())[-at_most:]
    return columns @ mixes[:, leading] / np.sqrt(energies[leading])


def _excess(direction: Floats, modes: Floats) -> float:
    """Return how much more energy the modes have along a direction than chance gives them."""
    along = float(((direction @ modes) ** 2).sum())
    elsewhere = (float((modes**2).sum()) - along) / (len(modes) - 1)
    return max(along - 3 * elsewhere, 0.0)
