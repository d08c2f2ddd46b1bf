"""The rotation test: is one direction in the band richer than a random direction would be?"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from ..._typing import Floats


def rotation_log_p(eigenvalues: Floats, observed: float) -> float:
    """Return log P(uᵀGu ≥ observed) for u uniform on the sphere, from G's eigenvalues.

    That is P(Σ (λ − observed)·g² ≥ 0) for standard normal g. Its saddlepoint approximation keeps
    a small *relative* error far into the tail, where a day's many windows need it.
    """
    spread = float(eigenvalues.max() - eigenvalues.min())
    if spread <= 0 or observed <= eigenvalues.min() + 1e-9 * spread:
        return 0.0
    # Rounding can put a noise-free signal at or past the largest eigenvalue.
    weights = (eigenvalues - min(observed, eigenvalues.max() - 1e-9 * spread)) / spread
    inside = 0.5 * (1 - 1e-9)
    saddle = brentq(
        lambda s: (weights / (1 - 2 * s * weights)).sum(),
        inside / weights.min(),
        inside / weights.max(),
    )
    terms = 1 - 2 * saddle * weights
    root = math.copysign(math.sqrt(max(np.log(terms).sum(), 0)), saddle)
    if abs(root) < 1e-4:  # at the mean, where the formula is 0/0, only the skewness is left
        return float(log_ndtr(-8 * (weights**3).sum() / (6 * (2 * weights @ weights) ** 1.5)))
    curvature = saddle * math.sqrt(2 * ((weights / terms) ** 2).sum())
    return float(log_ndtr(-root - math.log(curvature / root) / root))


def best_of_log_p(log_p: float, n_tests: int) -> float:
    """Return the log p-value of the best of `n_tests` tests (Šidák)."""
    if log_p >= 0 or n_tests == 1:
        return min(log_p, 0.0)
    if log_p < -40:
        return log_p + math.log(n_tests)
    return math.log(-math.expm1(n_tests * math.log1p(-math.exp(log_p))))
