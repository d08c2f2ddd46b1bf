"""The test of one window: whiten, try the steady and the likeliest changing phase, and price it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..._typing import Floats, Ints
from ...containers import Beats
from ._band import Band, make_band
from ._confounders import Confounders, Contrast
from ._mimics import mimicry, wander_shapes
from ._phase import find_states, log_prior, switch_chances
from ._shapes import kron, noise_covariance, smooth_shapes, unit_trace
from ._significance import rotation_log_p

STEADY_PRIOR = 0.9
# The test is tuned for an alternans of this squared signal-to-noise ratio: one just detectable.
DETECTABLE_SNR2 = 35.0
WANDER = 1e3
MAX_FILTERS = 40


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
    noise, priors = _noise_and_priors(beats, band, confounders.flank)
    n_kept = band.beat_weights @ band.beat_weights
    filters = _matched_filters(noise + n_kept * mimicry(beats, band, 0, 0), priors)

    def log_p_of(signs: Floats) -> float:
        contrast = confounders.contrast(signs)
        doubt = contrast.length**2 * mimicry(beats, band, contrast.rr_share, contrast.qrs_share)
        is_mimicked = contrast.rr_share or contrast.qrs_share
        return _log_p(contrast, doubt, _matched_filters(noise + doubt, priors) if is_mimicked else filters)

    carrier = np.cos(2 * np.pi * frequency * np.arange(len(beats.times)))
    log_p = min(log_p_of(carrier) - math.log(STEADY_PRIOR), 0.0)
    chances = switch_chances(beats.rhythm)
    demodulated = band.to_beats(confounders.near_without_rr @ filters) * carrier[:, np.newaxis]
    states = find_states(demodulated, band.beat_weights * carrier**2, chances)
    if states is not None:
        # Every pattern has the same null distribution, so a union bound over a prior holds
        # however the pattern was found.
        price = math.log(1 - STEADY_PRIOR) + log_prior(states, chances)
        if (changing_log_p := log_p_of(states * carrier) - price) < log_p:
            return Detection(changing_log_p, states, states * carrier)
    return Detection(log_p, np.ones_like(carrier), carrier)


def _noise_and_priors(beats: Beats, band: Band, flank: Floats) -> tuple[Floats, list[Floats]]:
    """Return the covariance of the noise, and those of the alternans that is looked for.

    The noise is learned in the flank alone. The filters then owe nothing to the tested modes, which
    keeps the test exact, and a strong alternans cannot whiten itself away.
    """
    covariance, lead_noise = noise_covariance(flank, len(band.leads))
    lead_noise = unit_trace(lead_noise) + 1e-4 * np.eye(len(lead_noise))
    hidden = wander_shapes(beats, band)[0]
    covariance += WANDER * covariance.trace() * kron(lead_noise, unit_trace(np.outer(hidden, hidden)))
    # Alternans most likely lies in the leads where the T wave does, but may lie in any.
    shapes = smooth_shapes(*band.basis.shape, beats.fs)
    return covariance, [kron(leads, shapes) for leads in (band.mean @ band.mean.T, lead_noise)]


def _matched_filters(noise: Floats, priors: list[Floats]) -> Floats:
    """Return filters, (lead × shape, filter), whose summed energy best tells alternans from noise."""
    whiten, _ = dtrtri(np.linalg.cholesky(noise), lower=True)
    precision = whiten.T @ whiten
    prior = sum(prior / max(np.vdot(prior, precision), 1e-150) for prior in priors)
    snr2, directions = np.linalg.eigh(whiten @ prior @ whiten.T * DETECTABLE_SNR2 / len(priors))
    snr2, directions = np.maximum(snr2[-MAX_FILTERS:], 0), directions[:, -MAX_FILTERS:]
    return whiten.T @ (directions * np.sqrt(snr2 / (1 + snr2)))


def _log_p(contrast: Contrast, doubt: Floats, filters: Floats) -> float:
    """Rank the alternans among random directions, with the doubt as noise that the modes lack."""
    alternans, noise, n_modes = contrast.alternans @ filters, contrast.noise @ filters, contrast.n_free + 1
    scatter = np.outer(alternans, alternans) + noise.T @ noise + n_modes * filters.T @ doubt @ filters
    largest_first = np.linalg.eigvalsh(scatter)[::-1]
    eigenvalues = np.full(n_modes, largest_first[n_modes:].sum() / n_modes)
    eigenvalues[: len(scatter)] += largest_first[:n_modes]
    return rotation_log_p(eigenvalues, float(alternans @ alternans))
