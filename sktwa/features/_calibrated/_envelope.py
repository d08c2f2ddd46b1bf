"""How the size of an alternans swells and fades from beat to beat."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import ndtri

from ..._core.arrays import nearest
from ..._typing import Floats
from ._attribution import Detection
from ._band import ROUNDING_UV
from ._covariances import noise_covariance, whitening
from ._filters import SHRINKAGE

KERNEL_BEATS = (65, 33, 17, 9, 5)
FREEDOM_COST = 3.0  # tuned: the χ² that a finer average must gain for each degree of freedom
PEAK_ERRORS = 2.0  # tuned: noisy beats have high averages by chance
PEAK_LIFT = 0.56  # the higher of two equal crests reads so many errors too high
EDGE_FREEDOM = 3  # tuned: the degrees of freedom that placing a pause's start or end uses up
# A filter that trusts the wave's exact shape takes a slight change of it for one of size (tuned).
SHAPE_LATITUDE = 0.05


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
        peak = (self.sizes - PEAK_LIFT * self.errors)[surely.argmax()]
        return self.sizes / unit, max(float(peak / unit), 1.0)


def find_envelope(detection: Detection, wave: Floats) -> Envelope | None:
    """Return the size of `wave` in each beat, or None if it is steady wherever it is present.

    The sizes are averaged over fewer and fewer beats, for as long as that explains more than noise
    would. The averages either stop at the course's pauses, or run on through them as a swell does.
    """
    band = detection.regression.band
    is_present = detection.states[band.kept] != 0
    weights = band.beat_weights[band.kept]
    sizes, noise = _sizes(detection, wave)
    sizes = sizes[band.kept]

    def cost(fitted: Floats, n_fitted: float) -> float:
        return ((sizes - fitted * weights) ** 2).sum() + FREEDOM_COST * noise**2 * n_fitted

    mean = np.average(sizes / weights, weights=weights**2 * is_present)
    edge_freedom = EDGE_FREEDOM * int(np.count_nonzero(np.diff(is_present)))
    best, least = None, cost(mean * is_present, 1 + edge_freedom)
    extents = [(is_present, edge_freedom)]
    if edge_freedom:
        extents.append((np.ones_like(is_present), 0))
    for (chosen, freedom), n_beats in product(extents, KERNEL_BEATS):
        kernel = np.hanning(n_beats + 2)[1:-1]
        terms = np.array([weights * sizes, weights**2])[:, chosen]
        sums, totals = correlate1d(terms, kernel, mode="constant")
        averages, errors = np.zeros((2, len(sizes)))
        averages[chosen], errors[chosen] = sums / totals, noise / np.sqrt(totals)
        own_cost = cost(averages, freedom + (terms[1] / totals).sum())
        if own_cost < least:
            best, least = (averages, errors), own_cost
    if best is None or not mean > 0:
        return None

    in_all_beats = np.zeros((2, len(band.kept)))
    in_all_beats[:, band.kept] = best
    return Envelope(*in_all_beats)


def _nearest_signs(detection: Detection) -> Floats:
    """Return the signs, with each beat of a pause in the phase of the nearest that alternates."""
    alternating = np.flatnonzero(detection.states)
    closest = alternating[nearest(alternating, np.arange(len(detection.states)))]
    return detection.states[closest] * detection.carrier


def _sizes(detection: Detection, wave: Floats) -> tuple[Floats, float]:
    """Return how much of the wave each beat holds, times its weight and sign, and the noise."""
    regression, band = detection.regression, detection.regression.band
    # Noise that held the swelling itself would give a filter that cancels it.
    fast = regression.without_rr[band.n_swelling :]
    noise = noise_covariance(fast, band.n_sources, SHRINKAGE)[0]
    noise += (SHAPE_LATITUDE**2 * (wave @ wave) + ROUNDING_UV**2) * np.eye(len(wave))
    whiten = whitening(noise)
    matched_filter = whiten @ wave @ whiten
    # What follows RR is taken out, but not the pattern's own part, which may follow RR as well.
    direction, _ = band.direction(detection.signs)
    modes = regression.without_rr @ matched_filter
    modes += direction * (direction @ (band.waves @ matched_filter - modes))
    # The envelope fills only the first modes, so the median mode is noise.
    deviation = float(np.median(np.abs(modes[: band.n_tested])) / ndtri(0.75))
    return band.to_beats(modes[:, np.newaxis])[:, 0] * _nearest_signs(detection), deviation
