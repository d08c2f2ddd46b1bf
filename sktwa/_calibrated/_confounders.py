"""RR and breathing, which change the ST-T complex without being alternans.

Their effect is regressed out. A bound takes over where regression fails: a cause that alternates
steadily looks, in time, just like the alternans itself, and only its size and shape give it away.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats
from ..containers import Beats
from ._band import Band, cosine_basis

N_QRS_COVARIATES = 3  # a breath scales the heart vector and turns it about two axes
MODES_PER_COVARIATE = 8  # tuned: each covariate costs a mode, and a short window has few
# How much variance regression may add (tuned): to a test; to an amplitude, which it would bias if
# the QRS truly alternates; and to either where RR could make all of the pattern.
TEST_COST, AMPLITUDE_COST, MAX_COST = 5.0, 0.3, 100.0
UNMODELLED_SHARE = 0.05  # tuned: of an RR effect, what regression is not trusted to remove
CHANCE_ENERGY = 5.0  # tuned: a covariate's mode stands out at so many times its median energy


@dataclass(frozen=True, eq=False)
class Contrast:
    """The part of the waves that follows one pattern of signs, cleared of the confounders.

    Attributes
    ----------
    alternans : array of shape (source × shape,)
        In units in which its noise is that of one mode.
    noise : array of shape (mode, source × shape)
        The rest of the tested band, with `n_free` degrees of freedom.
    length : float
        What a wave that is added to A beats and taken from B beats is multiplied by in `alternans`.
    spread : float
        What regression has multiplied the noise by.
    rr_share, qrs_share : float
        How far RR and the QRS swing to either side with the pattern, as shares of their size,
        beyond chance and beyond what regression has dealt with.
    """

    alternans: Floats
    noise: Floats
    n_free: int
    length: float
    spread: float
    rr_share: float
    qrs_share: float


class Regression:
    """A window's ST-T complexes, with its RR intervals and QRS changes as covariates.

    Attributes
    ----------
    band : Band
    residual : array of shape (mode, source × shape)
        The waves less all that follows a covariate.
    without_rr : array of shape (mode, source × shape)
        The waves less what follows RR alone. Alternans that comes with QRS alternans is still here.
    """

    def __init__(self, beats: Beats, band: Band) -> None:
        self.band = band
        rr_terms = _rr_terms(beats, band.rr_s)
        modes = band.project(np.hstack([rr_terms, _qrs_changes(beats, band)]))
        rr, qrs = modes[:, : rr_terms.shape[1]], modes[:, rr_terms.shape[1] :]
        self._excess = np.array([_beyond_chance(one[: band.n_tested]) for one in (rr[:, :1], qrs)])

        # The swing of RR, as a share of it, that could slide the waves by as much as their noise.
        noise = np.linalg.norm(band.to_leads(band.waves[band.n_tested :]))
        slide = np.linalg.norm(np.diff(band.mean_uv)) * band.fs * band.rr_s
        self._least_rr = float(noise / (slide + 1e-9)) + 1e-6

        room = len(modes) // MODES_PER_COVARIATE
        rr_axes = _principal(rr, room, self._least_rr)
        room = min(room - rr_axes.shape[1], N_QRS_COVARIATES)
        qrs_axes = _principal(_without(qrs, rr_axes), room)
        self._axes = np.hstack([rr_axes, qrs_axes])
        self.without_rr = _without(band.waves, rr_axes)
        self.residual = _without(self.without_rr, qrs_axes)

    def contrast(
        self, signs: Floats, affordable: float | None, others: Floats | None = None
    ) -> Contrast:
        """Split the band into the part that follows `signs`, one a beat, and the noise.

        `affordable` is the variance that regression may add, as a multiple of the noise's. With
        None, the part that follows the signs is left as it is.
        `others` are the signs of alternans elsewhere in the window, which is no covariate's effect.
        """
        band, axes, tested = self.band, self._axes, slice(self.band.n_tested)
        if others is not None:
            elsewhere = band.direction(others)[0][:, np.newaxis]
            axes = np.hstack([axes, _principal(_without(elsewhere, axes), 1)])
        direction, length = band.direction(signs)
        rr_swing, qrs_swing = _swings(direction[tested], self._excess)

        # Learn the covariates' effect where they do not follow the signs, and predict it where
        # they do. The closer they follow, the noisier that prediction and the less of it is used.
        apart = _without(direction, axes)
        free = max(float(apart @ apart), 1e-12)
        plain, regressed = direction @ band.waves, apart @ band.waves / free
        cost = 1 / free - 1
        at_stake = (rr_swing / 2 / self._least_rr) ** 2 * (len(direction) - band.n_tested)
        worth = 0.0 if affordable is None else min(max(at_stake, affordable), MAX_COST)
        used = worth / (worth + cost) if worth else 0.0
        spread = (1 + used**2 * cost) ** 0.5

        n_fitted = (axes[tested] ** 2).sum() + apart[tested] @ apart[tested] / free
        return Contrast(
            alternans=(plain + used * (regressed - plain)) / spread,
            noise=self.residual[tested] - np.outer(apart[tested], regressed),
            n_free=max(round(band.n_tested - n_fitted), 1),
            length=length / spread,
            spread=spread,
            rr_share=rr_swing / length * max(1 - used, UNMODELLED_SHARE),
            qrs_share=qrs_swing / length,
        )

    def size_uv(self, signs: Floats, affordable: float | None = AMPLITUDE_COST) -> float:
        """Return the largest A − B difference that follows `signs`, with its noise left in."""
        contrast = self.contrast(signs, affordable)
        half_uv = self.band.to_leads(contrast.alternans / contrast.length) @ self.band.basis.T
        return 2 * float(np.abs(half_uv).max())


def _rr_terms(beats: Beats, rr_s: float) -> Floats:
    """Return the RR before, after and two before each beat, a pause, and a cubic in the first two.

    A T wave that slides with RR does not change in proportion, so RR that swings at a quarter of
    the heart rate makes it alternate.
    """
    rr = np.clip(np.diff(beats.times) / rr_s, 0.7, 1.3) - 1
    rr = np.concatenate([rr[2:0:-1], rr, rr[-2:-1]])  # mirrored, so that it alternates on
    two_before, before, after = rr[:-2], rr[1:-1], rr[2:]
    # The pause after an ectopic beat gets a slope of its own, or its length would decide that of
    # the sinus intervals. Among those `after` stands in for it, as both have the same parity.
    follows_pause = np.concatenate([[False, False], ~beats.rhythm.sound[:-2]])
    pause = np.where(follows_pause, two_before - after, 0)
    linear = np.array([before, after, two_before - pause, pause])
    squares = np.array([before * before, before * after, after * after])
    return np.vstack([linear, squares, squares * before, squares[2] * after]).T


def _qrs_changes(beats: Beats, band: Band) -> Floats:
    """Return how each QRS differs from the mean one along its main shapes, as a share of it."""
    if band.qrs is None or band.mean_qrs is None:
        return np.empty((len(beats.times), 0))
    qrs, usable, mean = band.qrs, beats.rhythm.usable[:, band.leads], band.mean_qrs
    # One or two leads do not show all that a turn of the heart can bring in.
    candidates = np.vstack([mean, 0.5 * np.diff(mean, prepend=0), 0.2 * np.abs(mean)])
    shapes = _principal(_without(candidates.T, cosine_basis(qrs.shape[2], 2)), 3)
    changes = (qrs.reshape(-1, len(shapes)) @ shapes).reshape(*usable.shape, -1) - mean @ shapes
    changes *= usable[..., np.newaxis] / (np.linalg.norm(mean @ shapes) + 1e-9)
    return changes.reshape(len(qrs), -1)


def _principal(columns: Floats, at_most: int, least: float = 1e-6) -> Floats:
    """Return the leading orthonormal combinations of the columns that are longer than `least`."""
    energies, mixes = np.linalg.eigh(columns.T @ columns)
    leading = np.flatnonzero(energies > least**2 + 1e-10 * energies.sum())[::-1][:at_most]
    return columns @ (mixes[:, leading] / np.sqrt(energies[leading]))


def _without(columns: Floats, axes: Floats) -> Floats:
    """Subtract from the columns their projection on the orthonormal `axes`."""
    return columns - axes @ (axes.T @ columns)


def _beyond_chance(modes: Floats) -> Floats:
    """Return the energy in each mode of (mode, column) covariates, less what chance gives."""
    energy = np.einsum("mc,mc->m", modes, modes)
    return energy - CHANCE_ENERGY * np.partition(energy, len(energy) // 2)[len(energy) // 2]


def _swings(direction: Floats, excess: Floats) -> list[float]:
    """Return how far covariates swing at a pattern's frequencies, from (covariate, mode) energies.

    Their phase does not count, as a breath reaches the T wave later than the QRS.
    """
    spectrum = np.convolve(direction**2, np.ones(3), "same")
    reach = np.minimum(3 * spectrum / (spectrum.max() + 1e-300), 1)
    return np.sqrt(np.maximum(excess @ reach, 0)).tolist()


# How large a false alternans they can make, as covariances of shapes ------------------------------

# A breath moves the QRS by several per cent, while true alternans may move it by this much.
LEAST_BREATH = 0.01
NOTABLE_RR_SHARE = 0.002
PQ_BEFORE_QRS_S = 0.08
P_BEFORE_QRS_S = (0.3, 0.22)  # from where the next P wave may begin to where it likely has


def nuisance_covariance(band: Band, contrast: Contrast) -> Floats | None:
    """Return the covariance, over any lead's shapes, of half the A − B wave that they could make.

    It is None where neither RR nor the QRS swings with the pattern.
    """
    breath = max(contrast.qrs_share - LEAST_BREATH, 0)
    parts = []
    if contrast.rr_share:
        parts.append(contrast.rr_share**2 * (_rr_effect(band) + _p_wave_effect(band)))
    if breath:
        parts.append(breath**2 * _breath_effect(band))
    return np.sum(parts, axis=0) if parts else None


def name_confounder(contrast: Contrast) -> str:
    """Return the caveat that the QRS or RR alternates with the pattern, or an empty string."""
    if contrast.qrs_share > LEAST_BREATH:
        return "the QRS alternates too"
    return "the RR interval alternates" if contrast.rr_share > NOTABLE_RR_SHARE else ""


def qrs_reshaping_uv(band: Band, signs: Floats) -> float:
    """Return the RMS of the QRS's A − B difference that no change of size, time or level explains.

    A breath and true alternans scale each lead's QRS. A change of conduction gives it a new shape.
    """
    assert band.mean_qrs is not None
    mean = band.mean_qrs
    harmless, _ = np.linalg.qr(np.dstack([np.ones_like(mean), mean, np.gradient(mean, axis=1)]))
    modes = band.qrs_modes[: band.n_tested].transpose(1, 0, 2)
    modes = modes - modes @ harmless @ harmless.transpose(0, 2, 1)
    direction, length = band.direction(signs)
    energy = ((direction[: band.n_tested] @ modes) ** 2).sum()
    noise = ((modes**2).sum() - energy) / (band.n_tested - 1)
    return float(2 * np.sqrt(max(energy - CHANCE_ENERGY * noise, 0) / mean.size) / length)


def _wander_shapes(band: Band) -> Floats:
    """Return the two shapes of baseline wander at half the heart rate, as (2, shape).

    The first crosses zero at every PQ knot, so no baseline sees it.
    """
    phase = np.pi * (band.time_s + PQ_BEFORE_QRS_S) / band.rr_s
    return np.array([np.sin(phase), np.cos(phase)]) @ band.basis


def _rr_effect(band: Band) -> Floats:
    """Return the covariance of RR's effect: it scales and slides the T wave, and moves knots."""
    mean, slide, wander = band.mean_uv, _slide(band), _wander_shapes(band)
    t_wave = (mean.T @ mean + slide.T @ slide / 4) * _alike_within(band, 0.1) / len(mean)
    return band.basis.T @ t_wave @ band.basis + t_wave.diagonal().max() / 4 * wander.T @ wander


def _p_wave_effect(band: Band) -> Floats:
    """Return the covariance of the next P wave's slide with RR.

    The mean complex may smear that wave or cut it off, so the slide may lie anywhere late.
    """
    late = np.interp(band.time_s - band.rr_s, np.negative(P_BEFORE_QRS_S), [0, 2])
    steepest = (_slide(band) ** 2).mean(axis=0).max()
    return steepest * (band.basis.T * late**2) @ band.basis


def _breath_effect(band: Band) -> Floats:
    """Return the covariance of a breath's effect on the ST-T complex.

    A breath scales and turns the heart vector, goes on during the beat, and moves the baseline.
    """
    mean, phase = band.mean_uv, np.pi * band.time_s / band.rr_s
    turned = np.vstack([mean * np.cos(phase), mean * np.sin(phase)]) @ band.basis
    wander = _wander_shapes(band)
    return 2 * (turned.T @ turned / len(mean) + 0.1 * band.qrs_power * wander.T @ wander)


def _slide(band: Band) -> Floats:
    """Return how the mean complex changes, as (lead, time), for a shift of one RR interval."""
    mean = band.mean_uv
    return np.diff(mean, append=mean[:, -1:]) * band.fs * band.rr_s


def _alike_within(band: Band, reach_s: float) -> Floats:
    """Return the Gaussian correlation between the ST-T samples, as (time, time)."""
    return np.exp(-0.5 * ((band.time_s[:, np.newaxis] - band.time_s) / reach_s) ** 2)
