"""What noise and alternans look like across leads and time, as covariances over lead × shape."""

from functools import lru_cache

import numpy as np

from ..._typing import Floats
from ._band import cosine_basis


def kron(leads: Floats, shapes: Floats) -> Floats:
    """Return the Kronecker product of two square matrices, faster than ``np.kron``."""
    size = len(leads) * len(shapes)
    return (leads[:, None, :, None] * shapes[None, :, None, :]).reshape(size, size)


def noise_covariance(modes: Floats, n_leads: int) -> tuple[Floats, Floats]:
    """Estimate the covariance of (mode, lead × shape) noise, and its part across leads.

    Twelve leads have more columns than a window has modes. So the sample covariance is shrunk
    towards leads ⊗ shapes, which has few parameters, the more so the fewer modes there are.
    """
    n_modes, n_columns = modes.shape
    sample = modes.T @ modes / n_modes
    blocks = sample.reshape(n_leads, n_columns // n_leads, n_leads, -1)
    leads = np.einsum("asbs->ab", blocks)
    shapes = np.einsum("asbt,ab->st", blocks, _inverse(leads, 1e-3))
    leads = np.einsum("asbt,st->ab", blocks, _inverse(shapes, 1e-4)) / len(shapes)
    shapes = np.einsum("asbt,ab->st", blocks, _inverse(leads, 1e-4)) / n_leads
    share = n_columns / (n_columns + n_modes)
    return (1 - share) * sample + share * kron(leads, shapes), leads


@lru_cache(maxsize=256)
def smooth_shapes(n_samples: int, n_shapes: int, fs: float, smoothness_s: float = 0.09) -> Floats:
    """Return the covariance, of trace 1, of smooth waves that fade towards the window's ends."""
    time_s = np.arange(n_samples) / fs
    lag = np.abs(time_s[:, np.newaxis] - time_s) / smoothness_s
    matern = (1 + 5**0.5 * lag + 5 * lag**2 / 3) * np.exp(-(5**0.5) * lag)
    fade = 0.2 + np.sin(np.pi * (np.arange(n_samples) + 0.5) / n_samples)
    basis = cosine_basis(n_samples, n_shapes) * fade[:, np.newaxis]
    return unit_trace(basis.T @ matern @ basis)


def unit_trace(matrix: Floats) -> Floats:
    """Scale a covariance to a trace of 1; one of all zeros stays so."""
    return matrix / max(matrix.trace(), 1e-300)


def _inverse(covariance: Floats, ridge: float) -> Floats:
    """Invert a covariance that may be singular, as that of twelve leads of rank 8 is."""
    floor = ridge * covariance.trace() / len(covariance) + 1e-12
    return np.linalg.inv(covariance + floor * np.eye(len(covariance)))
