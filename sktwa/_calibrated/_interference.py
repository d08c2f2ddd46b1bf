"""What causes a window's ABAB pattern: alternans, or rhythmic interference?

Interference keeps time with the clock. It alternates when its rate is an odd multiple of half the
heart rate, and then does so throughout the cycle. Alternans stays in the ST-T complex.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._typing import Floats, Ints
from ..containers import Beats
from ..preprocessing import usual_rr
from ._band import WAVE_BANDWIDTH_HZ, Band, add_white, kron, matern, noise_covariance, whitening
from ._test import SHRINKAGE, CourseSearch

# Where in the cardiac cycle a pattern lies --------------------------------------------------------


class Extent(NamedTuple):
    """One kind of alternans.

    It is at half its size `onset_s` after the ST-T window's start, and `offset_s` after its end.
    `leak` is the share of it that a high-pass filter, say, spreads over the whole cycle.
    `log_prior` is below 0 for a kind that is rare, and that a breath can resemble.
    """

    onset_s: float
    offset_s: float
    smoothness_s: float
    leak: float
    log_prior: float = 0.0


# Narrow; wide; early, where it begins within the QRS as in the Challenge's models; late, where a
# fast heart's T wave runs on under the next P wave; and ischaemic, where an elevated ST segment
# alternates from the R wave's downstroke on (all tuned).
EXTENTS = (
    Extent(0.02, 0.05, 0.056, 0.02),
    Extent(0.02, 0.05, 0.18, 0.05),
    Extent(-0.01, -0.08, 0.09, 0.05),
    Extent(0.02, 0.12, 0.07, 0.02, log_prior=-1.5),
    Extent(-0.05, -0.2, 0.18, 0.02, log_prior=-3.0),
)
EDGE_S = 0.035  # tuned: how gradually alternans begins and ends
# The corners of the spectra of wander, a stride, a foot's impact and a dissociated P wave.
CORNERS_HZ = np.array([0.7, 2.0, 5.0, 14.0])
QRS_LATITUDE = 3.0  # tuned: QRS alternans may be so many times what a parabola leaves of it
MISFIT_SHARE = 0.02  # tuned: no model is trusted to fit a wave better than this
# Of the mean noise's variance (tuned). Few modes make some shapes seem free of noise, and a trace
# of one of those would outweigh the whole wave.
LEAST_NOISE_SHARE = 0.01
TAIL_SHARE = 0.2  # tuned: of its peak; as the rate changes, a wave's tail moves out of the window
CLEAN_SHARE = 0.05  # tuned: of the worst lead's interference; the heart's waves reach every lead
ADMIXTURE_LOG_ODDS = 2.0  # tuned: alternans alone seldom gains so much from a second model
# Where `Beats` has its samples, from the QRS. Every second sample of the QRS is enough.
_LEVEL_STEP_S, _LAST_LEVEL_S = 0.04, -0.08
_QRS_S = np.linspace(-0.06, 0.06, 7)
_PARABOLAS = np.linalg.qr(np.vander(_QRS_S, 3))[0]
_KNOTS_S = np.array([-0.09, -0.05])  # the PQ level was taken somewhere between these
_SIZES = np.logspace(-2, 3, 21)  # of a model, against the measured energy
_INTERFERENCE_SHARES = (0.01, 0.1, 0.5, 0.9)  # of the energy, beside an alternans


class Cycle:
    """A pattern's A − B difference over the whole cardiac cycle, and the noise there."""

    def __init__(self, beats: Beats, band: Band, signs: Floats) -> None:
        assert band.mean_qrs is not None and beats.before_qrs is not None
        parts = [part for part in (beats.tp_levels, beats.before_qrs) if part is not None]
        levels = np.concatenate(parts, axis=2)[:, band.leads]
        before_s = _LAST_LEVEL_S - _LEVEL_STEP_S * np.arange(levels.shape[2])[::-1]
        after_st_t = before_s + band.rr_s > band.time_s[-1]
        outside_s = np.concatenate([before_s[after_st_t], _QRS_S])
        before = band.project_leads(levels.compress(after_st_t, axis=2))
        # Steps, not levels, as the level of the PQ segment was taken off each beat.
        steps = np.diff(np.concatenate([before, band.qrs_modes[..., ::2]], axis=2))
        mean = band.mean_qrs
        self._qrs_profile = (mean**2 + np.gradient(mean, axis=1) ** 2).mean(axis=0)[::2]
        self._fits: dict[bytes, tuple[Floats, Floats, Floats]] = {}
        self._band, self._n_steps = band, steps.shape[2]
        self._modes = np.concatenate([steps, band.to_leads(band.waves)], axis=2)
        self._direction, self._length = band.direction(signs)
        self._waves = np.tensordot(self._direction, self._modes, 1)

        time_s = np.concatenate([outside_s, band.time_s, _KNOTS_S])
        interference = _interference_models(time_s, band.rr_s)
        alternans = [_alternans_model(time_s, band, one, interference[0]) for one in EXTENTS]
        models = np.concatenate([alternans, interference])
        views = _views(band, len(outside_s), baseline_removed=beats.knot_times is None)
        self._models = np.sum([view @ models @ view.T for view in views], axis=0)

    def log_odds(self, lead_weights: Floats) -> float:
        """Return the log likelihood ratio of alternans to interference, in one mix of the leads."""
        _, _, fits = self._fitted(lead_weights)
        as_alternans = fits[: len(EXTENTS)] + [extent.log_prior for extent in EXTENTS]
        return float(as_alternans.max() - fits[len(EXTENTS) :].max())

    def line_ratio(self, lead_weights: Floats) -> float:
        """Return how far a spectral line near half the heart rate stands out outside the ST-T.

        The level's drift between the complexes is taken, less the pattern itself. The ratio is its
        power in the modes nearest to 0.5 cycles/beat over its power in the others, together with
        what the tail of the pattern's own wave could give.
        """
        drift = (lead_weights @ self._modes)[:, : self._n_steps].sum(axis=1)
        power = (drift - self._direction * (self._direction @ drift)) ** 2
        near, far = np.split(power, [self._band.n_swelling])
        peak = np.abs(self._band.basis @ (lead_weights @ self._waves)[self._n_steps :]).max()
        return float(near.mean() / (far.mean() + (TAIL_SHARE * peak) ** 2 / len(near) + 1e-30))

    def admixture_uv(self, lead_weights: Floats) -> float:
        """Return the RMS of what interference adds to the A − B difference, or 0 if none is seen.

        The best model of alternans is set against its sums with each model of interference.
        """
        wave, models, fits = self._fitted(lead_weights)
        traces = np.trace(models, axis1=1, axis2=2)
        models, alone = models / traces[:, np.newaxis, np.newaxis], fits[: len(EXTENTS)]
        choices = list(product(range(len(EXTENTS), len(models)), _INTERFERENCE_SHARES))
        sums = [(1 - share) * models[alone.argmax()] + share * models[i] for i, share in choices]
        fits, sizes = _fit(wave, np.array(sums))
        if fits.max() < alone.max() + ADMIXTURE_LOG_ODDS:
            return 0.0

        i, share = choices[fits.argmax()]
        in_st_t = self._models[i].diagonal()[self._n_steps :].sum() / len(self._band.time_s)
        rms = np.sqrt(share * sizes[fits.argmax()] * in_st_t / traces[i])
        return float(2 * rms * np.abs(lead_weights).max() / self._length)

    def _fitted(self, lead_weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `_in_white_noise` and each model's log likelihood, once for each mix."""
        if (key := lead_weights.tobytes()) not in self._fits:
            wave, models = self._in_white_noise(lead_weights)
            self._fits[key] = wave, models, _fit(wave, models)[0]
        return self._fits[key]

    def _in_white_noise(self, lead_weights: Floats) -> tuple[Floats, Floats]:
        """Return the difference in one mix of the leads and the models, with the noise whitened."""
        band, wave = self._band, lead_weights @ self._waves
        noise = _sample_covariance(lead_weights @ self._modes - np.outer(self._direction, wave))
        floor = LEAST_NOISE_SHARE * noise.diagonal().mean()
        in_qrs = slice(self._n_steps - len(_QRS_S) + 1, self._n_steps)
        noise[in_qrs, in_qrs] += _qrs_alternans(wave[in_qrs], self._qrs_profile)
        st_t = wave[self._n_steps :]
        misfit = MISFIT_SHARE**2 * (st_t @ st_t) / len(band.time_s)
        whiten = whitening(add_white(noise, floor + misfit))
        return whiten @ wave, whiten @ self._models @ whiten.T

    def largest_mix(self) -> Floats:
        """Return the mix of the leads in which the ST-T complex alternates most."""
        return _main_axis(self._waves[:, self._n_steps :])

    def st_t_uv(self) -> float:
        """Return the RMS of the A − B difference over the ST-T complexes of all leads."""
        energy = (self._waves[:, self._n_steps :] ** 2).sum(axis=1).mean()
        return float(2 * np.sqrt(energy / len(self._band.time_s)) / self._length)

    def clean_leads(self) -> Ints:
        """Return the leads in which next to nothing alternates outside the ST-T complex."""
        spread = np.abs(_main_axis(self._waves[:, : self._n_steps]))
        return self._band.leads[spread < CLEAN_SHARE * spread.max()]

    def interference(self) -> Floats:
        """Return the covariance, over source × shape, of the interference as one mode holds it.

        Its spread over the leads is read outside the ST-T complex, where alternans cannot bend it.
        """
        band, spread = self._band, _main_axis(self._waves[:, : self._n_steps])
        leads = np.outer(spread, spread)
        energy = ((spread @ self._waves[:, self._n_steps :]) ** 2).sum()
        shapes = energy * np.eye(band.basis.shape[1]) / 4
        return kron(band.unmixing @ leads @ band.unmixing.T, shapes)


def _main_axis(waves: Floats) -> Floats:
    return np.linalg.svd(waves, full_matrices=False)[0][:, 0]


def _interference_models(time_s: Floats, rr_s: float) -> Floats:
    """Return (model, time, time) covariances of sinusoids at ½, 1½, 2½, … cycles/beat."""
    rates_hz = np.arange(0.5 / rr_s, 2 * WAVE_BANDWIDTH_HZ, 1 / rr_s)
    power = (1 + (rates_hz / CORNERS_HZ[:, np.newaxis]) ** 2) ** -3
    power /= power.sum(axis=1, keepdims=True)
    angles = 2 * np.pi * np.outer(time_s, rates_hz)
    sinusoids = np.hstack([np.cos(angles), np.sin(angles)])
    return (sinusoids * np.tile(power, 2)[:, np.newaxis]) @ sinusoids.T


def _alternans_model(time_s: Floats, band: Band, extent: Extent, wander: Floats) -> Floats:
    """Return the covariance of a beat's own alternans, less the tail of the previous beat's."""
    both_s = np.concatenate([time_s, time_s + band.rr_s])
    rise = ndtr((both_s - band.time_s[0] - extent.onset_s) / EDGE_S)
    fall = ndtr((band.time_s[-1] + extent.offset_s - both_s) / EDGE_S)
    envelope = rise * fall * np.repeat([1, -1], len(time_s))
    both = np.outer(envelope, envelope) * matern(both_s, extent.smoothness_s)
    return both.reshape(2, len(time_s), 2, -1).sum(axis=(0, 2)) + extent.leak**2 * wander


def _views(band: Band, n_outside: int, baseline_removed: bool) -> list[Floats]:
    """Return, for each possible time of the PQ knot, the matrix from true to observed levels.

    We observe the steps outside the ST-T complex, and its shapes less the baseline.
    """
    n_samples, n_shapes = band.basis.shape
    views = []
    for knot, knot_s in enumerate(_KNOTS_S):
        view = np.zeros((n_outside - 1 + n_shapes, n_outside + n_samples + len(_KNOTS_S)))
        view[: n_outside - 1, :n_outside] = np.diff(np.eye(n_outside), axis=0)
        view[n_outside - 1 :, n_outside : n_outside + n_samples] = band.basis.T
        # A cubic spline through knots of +1, −1, …, or else the beat's own PQ level.
        share = (band.time_s - knot_s) / band.rr_s * baseline_removed
        baseline = 1 - 6 * share**2 + 4 * share**3
        view[n_outside - 1 :, n_outside + n_samples + knot] = -baseline @ band.basis
        views.append(view)
    return views


def _qrs_alternans(steps: Floats, profile: Floats) -> Floats:
    """Return the covariance of the QRS's steps if it alternates itself, as it may in any case.

    QRS alternans is sharper than interference, and lies where the QRS is large or steep.
    """
    levels = np.concatenate([[0], steps.cumsum()])
    size = QRS_LATITUDE * np.abs(levels - _PARABOLAS @ (levels @ _PARABOLAS)).max()
    to_steps = np.diff(np.eye(len(_QRS_S)), axis=0)
    return size**2 * (to_steps * profile / (profile.max() + 1e-12)) @ to_steps.T


def _sample_covariance(modes: Floats) -> Floats:
    """Return the covariance of (mode, column), shrunk towards its diagonal if modes are few."""
    covariance = modes.T @ modes / (len(modes) - 1)
    share = (modes.shape[1] / sum(modes.shape)) ** 2
    return (1 - share) * covariance + share * np.diag(covariance.diagonal())


def _fit(wave: Floats, models: Floats) -> tuple[Floats, Floats]:
    """Return each model's log likelihood for a wave in white noise, and the size that gives it."""
    variances, axes = np.linalg.eigh(models)
    variances = np.abs(variances) / variances.sum(axis=1, keepdims=True)
    sizes = _SIZES * (wave @ wave)
    totals = 1 + np.multiply.outer(sizes, variances)
    fits = -0.5 * (np.log(totals) + (wave @ axes) ** 2 / totals).sum(axis=2)
    return fits.max(axis=0), sizes[fits.argmax(axis=0)]


# Whether a pattern keeps its place in the cycle ---------------------------------------------------

SLIDE_RATIO = 4.0  # tuned: a slide is sure with so many times the power of noise
CHANGE_RATIO = 2.0  # tuned: a cosine's slow changes count beyond so many times its noise
# The slide that counts, as a share of the wave's width, for each second of that width (tuned). A
# thump is narrow, while real alternans is broad and changes its shape as a slide of 0.13 would.
LEAST_SLIDE_PER_S = 4.0
QT_PER_RR = 0.3  # by Bazett's formula, a fast heart's T wave moves by this share of a change of RR
_RATE_BEATS = 9  # a median over so many follows the slow modes, and skips an ectopic beat


def slides(search: CourseSearch, signs: Floats, lead_weights: Floats) -> bool:
    """Tell whether a pattern moves to and fro within the cycle, as a footfall does.

    Alternans is one wave whose size changes. A wave that moves also has a slowly changing part
    along its own slope.
    """
    band = search.band
    slow, fast = slice(band.n_swelling // 2 + 1), slice(band.n_swelling, None)
    direction, _ = band.direction(signs)
    modes = lead_weights @ band.to_leads(band.waves)
    wave = direction @ modes
    to_slope = np.gradient(band.basis, axis=0).T @ band.basis * band.fs
    cleared = lead_weights @ band.to_leads(search.regression.residual)
    noise = noise_covariance(cleared[fast], 1, SHRINKAGE)[0]
    whiten = whitening(add_white(noise, MISFIT_SHARE**2 * (wave @ wave) / len(modes)))
    _, to_shift = np.linalg.pinv(whiten @ np.column_stack([wave, wave @ to_slope])) @ whiten
    power = (cleared @ to_shift) ** 2
    if power[slow].mean() <= SLIDE_RATIO * power[fast].mean():
        return False

    # A long slide blurs the mean wave. So its length, and the width of what slides, are read from
    # each cosine's energy in the wave itself and in the slow changes of its shape.
    shape = wave / np.linalg.norm(wave)
    own = ((modes[: band.n_swelling] @ shape) ** 2).sum() * shape**2
    changes = (cleared - np.outer(cleared @ shape, shape)) ** 2
    changed = (changes[slow] - CHANGE_RATIO * changes[fast].mean(axis=0)).sum(axis=0).clip(0)
    width_s = np.average((to_slope**2).sum(axis=1), weights=own + changed) ** -0.5
    slide_s = width_s * np.sqrt(changed.sum() / own.sum())
    with_rate_s = QT_PER_RR * usual_rr(search.beats.times, _RATE_BEATS)[1:-1].std()
    return bool(slide_s > np.hypot(LEAST_SLIDE_PER_S * width_s**2, with_rate_s))
