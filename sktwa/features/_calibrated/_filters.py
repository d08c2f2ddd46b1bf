"""The filters that best tell alternans from this window's noise."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..._typing import Floats
from ._band import Band
from ._covariances import kron, noise_covariance, smooth_shapes, unit_trace
from ._mimics import wander_shapes

# The filters are tuned for an alternans of this squared signal-to-noise ratio: one just detectable.
DETECTABLE_SNR2 = 35.0
MAX_FILTERS = 40


def matched_filters(band: Band, flank: Floats, doubt: Floats) -> Floats:
    """Return (lead × shape, filter) filters whose summed energy best tells alternans from noise.

    The noise is learned in the flank alone. The filters then owe nothing to the tested modes, which
    keeps the test exact, and a strong alternans cannot whiten itself away. `doubt` is a covariance
    to add to it.
    """
    noise, lead_noise = noise_covariance(flank, len(band.leads))
    lead_noise = unit_trace(lead_noise) + 1e-4 * np.eye(len(lead_noise))
    # An alternans may also lie wholly along the loudest noise, and be far larger still.
    loud = 0.3 * noise @ noise / max(noise.trace(), 1e-150)
    # Nothing betrays wander that crosses zero at the knots, so its shape is never evidence.
    hidden = wander_shapes(band)[0]
    noise += 1e3 * noise.trace() * kron(lead_noise, unit_trace(np.outer(hidden, hidden)))
    whiten, _ = dtrtri(np.linalg.cholesky(noise + doubt), lower=True)

    # Alternans most likely lies in the leads where the T wave does, but may lie in any.
    shapes, precision = smooth_shapes(*band.basis.shape, band.fs), whiten.T @ whiten
    priors = [kron(leads, shapes) for leads in (band.mean @ band.mean.T, lead_noise)]
    prior = sum(prior / max(np.vdot(prior, precision), 1e-150) for prior in priors)
    snr2, directions = np.linalg.eigh(whiten @ (DETECTABLE_SNR2 / 2 * prior + loud) @ whiten.T)
    snr2, directions = np.abs(snr2[-MAX_FILTERS:]), directions[:, -MAX_FILTERS:]
    return whiten.T @ (directions * np.sqrt(snr2 / (1 + snr2)))


def loudest_filter(near: Floats, flank: Floats) -> Floats:
    """Return the filter of what is loudest near 0.5 cycles/beat, scaled like a matched one.

    A huge alternans that reverses spills into the flank, where it passes for noise. This filter
    still finds it.
    """
    loudest = near[np.einsum("mc,mc->m", near, near).argmax()]
    return loudest / np.sqrt(
        2 * ((flank @ loudest) ** 2).mean() + 1e-3 * loudest @ loudest + 1e-150
    )
