"""How the size of an alternans swells and fades from beat to beat."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import ndtri

from ..._typing import Floats
from ._band import ROUNDING_UV
from ._confounders import Regression
from ._covariances import noise_covariance, whitening

KERNEL_BEATS = (65, 33, 17, 9, 5)
FREEDOM_COST = 3.0  # tuned: the χ² that a finer average must gain for each degree of freedom
PEAK_ERRORS = 2.0  # tuned: noisy beats have high averages by chance


class Envelope(NamedTuple):
    """The size of an alternans in each beat, in any unit, and its standard error."""

    sizes: Floats
    errors: Floats

    def relative(self, weights: Floats) -> tuple[Floats, float]:
        """Return the sizes and their peak as multiples of the mean size under the beats' weights.

        In that mean, a beat also counts by its own size, so a lull does not dilute it.
        """
        unit = weights @ self.sizes**2 / (weights @ np.abs(self.sizes))
        surely = np.where(weights > 0, self.sizes - PEAK_ERRORS * self.errors, -np.inf)
        return self.sizes / unit, max(float(self.sizes[surely.argmax()] / unit), 1.0)


def find_envelope(regression: Regression, signs: Floats, wave: Floats) -> Envelope | None:
    """Return the size of `wave` in each beat, or None if it is steady.

    The sizes are averaged over fewer and fewer beats, for as long as that explains more than noise
    would.
    """
    present = regression.band.kept & (signs != 0)
    weights = regression.band.beat_weights[present]
    sizes, noise = _sizes(regression, signs, wave)
    sizes = sizes[present]

    mean = weights @ sizes / (weights @ weights)
    least = ((sizes - mean * weights) ** 2).sum() - FREEDOM_COST * noise**2
    best = None
    for n_beats in KERNEL_BEATS:
        kernel = np.hanning(n_beats + 2)[1:-1]
        sums, totals = correlate1d([weights * sizes, weights**2], kernel, mode="constant")
        averages = sums / totals
        n_fitted = (weights**2 / totals).sum()
        cost = ((sizes - averages * weights) ** 2).sum() + FREEDOM_COST * noise**2 * n_fitted
        if cost < least:
            best, least = (averages, noise / np.sqrt(totals)), cost
    if best is None or not mean > 0:
        return None

    in_all_beats = np.zeros((2, len(signs)))
    in_all_beats[:, present] = best
    return Envelope(*in_all_beats)


def _sizes(regression: Regression, signs: Floats, wave: Floats) -> tuple[Floats, float]:
    """Return how much of the wave each beat holds, times its weight and sign, and the noise."""
    band = regression.band
    # Noise that held the swelling itself would give a filter that cancels it.
    fast = regression.without_rr[band.n_swelling :]
    noise = noise_covariance(fast, band.n_sources)[0] + ROUNDING_UV**2 * np.eye(len(wave))
    whiten = whitening(noise)
    matched_filter = whiten @ wave @ whiten
    # What follows RR is taken out, but not the pattern's own part, which may follow RR as well.
    direction, _ = band.direction(signs)
    modes = regression.without_rr @ matched_filter
    modes += direction * (direction @ (band.waves @ matched_filter - modes))
    # The envelope fills only the first modes, so the median mode is noise.
    deviation = float(np.median(np.abs(modes[: band.n_tested])) / ndtri(0.75))
    return band.to_beats(modes[:, np.newaxis])[:, 0] * signs, deviation
