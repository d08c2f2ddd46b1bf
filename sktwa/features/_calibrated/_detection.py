"""The test of one window: whiten, try the steady and the likeliest changing phase, and price it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ..._typing import Floats, Ints
from ...containers import Beats
from ._band import Band, make_band
from ._confounders import Confounders, Contrast
from ._phase import find_states, log_prior, switch_chances
from ._shapes import kron, noise_covariance, smooth_shapes, unit_trace
from ._significance import rotation_log_p

STEADY_PRIOR = 0.9
# The test is tuned for an alternans of this squared signal-to-noise ratio: one just detectable.
DETECTABLE_SNR2 = 20.0
WANDER = 1e3


@dataclass(frozen=True, eq=False)
class Detection:
    """The outcome of one window's test.

    Attributes
    ----------
    log_p : float
        Natural log of the p-value, for all leads, samples and phase patterns of this window.
    states : array of shape (beat,)
        +1 and −1 for the two phases, 0 where the alternans is absent.
    signs : array of shape (beat,)
        The states times the carrier: +1 on A beats and −1 on B beats.
    """

    log_p: float
    states: Floats
    signs: Floats


def detect(beats: Beats, leads: Ints, frequency: float) -> Detection:
    """Test a window of beats for an alternation at `frequency` cycles/beat."""
    band = make_band(beats, leads)
    confounders = Confounders(beats, band)
    carrier = np.cos(2 * np.pi * frequency * np.arange(len(beats.times)))
    prior = smooth_shapes(*band.basis.shape, beats.fs)

    steady = confounders.contrast(carrier)
    matched = _matched_filters(steady, band, prior, confounders.wander)
    log_p = min(_log_p(steady, matched) - math.log(STEADY_PRIOR), 0.0)

    covariates = np.linalg.qr(confounders.covariates)[0]
    filtered = band.waves @ matched
    filtered -= covariates @ (covariates.T @ filtered)
    chances = switch_chances(beats.rhythm)
    demodulated = band.to_beats(filtered) * carrier[:, np.newaxis]
    states = find_states(demodulated, band.beat_weights * carrier**2, chances)
    if states is not None:
        # Every pattern has the same null distribution, so a union bound over a prior holds
        # however the pattern was found.
        changing = confounders.contrast(states * carrier)
        matched = _matched_filters(changing, band, prior, confounders.wander)
        price = math.log(1 - STEADY_PRIOR) + log_prior(states, chances)
        if (changing_log_p := _log_p(changing, matched) - price) < log_p:
            return Detection(changing_log_p, states, states * carrier)
    return Detection(log_p, np.ones_like(carrier), carrier)


def _matched_filters(contrast: Contrast, band: Band, shapes: Floats, wander: Floats) -> Floats:
    """Return filters, (lead × shape, filter), whose summed energy best tells alternans from noise.

    They depend on the modes only through their scatter, the tested one included. A rotation of
    the modes therefore leaves them as they are, and that keeps the test exact.
    """
    modes = np.vstack([contrast.alternans, contrast.noise])
    covariance, lead_noise = noise_covariance(modes, len(band.leads))
    lead_noise = unit_trace(lead_noise) + 1e-4 * np.eye(len(lead_noise))
    wandering = WANDER * covariance.trace() * kron(lead_noise, unit_trace(np.outer(wander, wander)))
    root = cholesky(covariance + contrast.doubt + wandering, lower=True, check_finite=False)
    whiten = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)

    # Alternans most likely lies where the T wave does, but may lie in any lead.
    priors = [kron(leads, shapes) for leads in (band.mean @ band.mean.T, lead_noise)]
    prior = sum(unit_trace(whiten @ prior @ whiten.T) for prior in priors) * DETECTABLE_SNR2 / 2
    snr2, directions = np.linalg.eigh(prior)
    useful = snr2 > 1e-3 * snr2[-1]
    return whiten.T @ (directions[:, useful] * np.sqrt(snr2[useful] / (1 + snr2[useful])))


def _log_p(contrast: Contrast, filters: Floats) -> float:
    filtered = np.vstack([contrast.alternans, contrast.noise]) @ filters
    n_modes, n_filters = filtered.shape
    gram = filtered.T @ filtered if n_filters < n_modes else filtered @ filtered.T
    eigenvalues = np.zeros(n_modes)
    eigenvalues[: len(gram)] = np.linalg.eigvalsh(gram)
    doubtful = np.einsum("cf,cf->", contrast.doubt @ filters, filters)
    return rotation_log_p(eigenvalues, float(filtered[0] @ filtered[0] - doubtful))
