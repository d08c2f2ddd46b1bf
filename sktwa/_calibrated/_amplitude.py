"""The size of a window's alternans: its envelope over the beats, its waveform, and its bounds."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import ndtri

from .._core.arrays import median, nearest
from .._typing import Floats
from ._attribution import Detection
from ._band import (
    ROUNDING_UV,
    add_white,
    alternation,
    kron,
    noise_covariance,
    smooth_shapes,
    whitening,
)
from ._confounders import AMPLITUDE_COST, nuisance_covariance
from ._test import SHRINKAGE

# How the size swells and fades from beat to beat --------------------------------------------------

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
    if (fading := detection.fading) is not None:
        # The ectopic beats place its edges, and averages over beats would blunt its start.
        norm = np.linalg.norm(fading * weights)
        best = fading * (fading * weights @ sizes) / norm**2, fading * noise / norm
        least = cost(best[0], 1)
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
    # Leave the envelope's own modes out of the noise, or the filter would cancel the alternans.
    fast = regression.without_rr[band.n_swelling :]
    noise = noise_covariance(fast, band.n_sources, SHRINKAGE)[0]
    whiten = whitening(add_white(noise, SHAPE_LATITUDE**2 * (wave @ wave) + ROUNDING_UV**2))
    matched_filter = whiten @ wave @ whiten
    # What follows RR is taken out, but not the pattern's own part, which may follow RR as well.
    direction, _ = band.direction(detection.signs)
    modes = regression.without_rr @ matched_filter
    modes += direction * (direction @ (band.waves @ matched_filter - modes))
    # The envelope fills only the first modes, so the median mode is noise.
    deviation = float(median(np.abs(modes[: band.n_tested])) / ndtri(0.75))
    return band.to_beats(modes[:, np.newaxis])[:, 0] * _nearest_signs(detection), deviation


# The A − B waveform, cleared of the noise that lifts every peak -----------------------------------

Z_95 = ndtri(0.975)
SMOOTHNESS_S = 0.06  # tuned: finer than the test's, so as not to blunt a narrow peak
N_REFITS = 4
# The prior is fitted to the same data, so the interval is taken under one that is wider and leaves
# no lead out (tuned).
WIDENING, ANY_LEAD = 2.0, 0.05
SYSTEMATIC_SHARE = 0.02  # of the waveform, what filtering and the baseline may change
AT_AN_END = "the difference peaks at an end of the ST-T window, and may be larger beyond"


@dataclass(frozen=True, eq=False)
class Amplitude:
    """The alternans of one window, averaged over the beats in which it is present.

    Attributes
    ----------
    size_uv, margin_uv : float
        The largest A − B difference, and 1.96 of its standard errors.
    peak_uv : float
        What that difference is when it is largest.
    high_uv : float
        The top of the 95 % interval, which may come from a noisier lead.
    lead : int
        Where it lies, among the band's leads.
    noise_uv : float
        The RMS beat-to-beat noise of that lead.
    waveform_uv : array of shape (lead, time)
        A − B in the band's leads.
    polarity : float
        The sign of the peak.
    wave : array of shape (source × shape,)
        The same waveform as the band holds it, to another scale.
    caveat : str
        Why the truth may be larger; usually empty.
    """

    size_uv: float
    margin_uv: float
    peak_uv: float
    high_uv: float
    lead: int
    noise_uv: float
    waveform_uv: Floats
    polarity: float
    wave: Floats
    caveat: str

    def low_uv(self, p_value: float) -> float:
        """Return the bottom of the 95 % interval, which is above zero exactly when p < 0.05."""
        if p_value >= 0.05:
            return 0.0
        # The test may be sure that something is there, while the peak's own error still reaches 0.
        certain_share = min(1 + Z_95 / ndtri(p_value / 2), 0.3)
        return float(max(self.size_uv - self.margin_uv, certain_share * self.size_uv))


def estimate(detection: Detection, signs: Floats, envelope: Envelope | None = None) -> Amplitude:
    """Estimate the A − B waveform in the beats whose `signs` are not zero.

    They may be only one stretch of those in which the detection found the pattern.
    """
    regression, band = detection.regression, detection.regression.band
    sizes, peak_ratio = np.ones(len(signs)), 1.0
    if envelope is not None:
        sizes, peak_ratio = envelope.relative((signs * band.beat_weights) ** 2)
    # Take the noise with the whole pattern removed, or its other stretches would count as noise.
    contrast = whole = regression.contrast(detection.signs * sizes, AMPLITUDE_COST)
    if (others := detection.signs - signs).any():
        contrast = regression.contrast(signs * sizes, AMPLITUDE_COST, others * sizes)
    noise = whole.noise * np.sqrt(len(whole.noise) / whole.n_free)
    errors = noise_covariance(noise, band.n_sources)[0] / contrast.length**2
    errors += 0 if detection.as_noise is None else detection.as_noise / contrast.length**2

    measured = contrast.alternans / contrast.length
    # Otherwise rounding is taken for signal.
    errors = add_white(errors, ROUNDING_UV**2 + 1e-7 * float(measured @ measured))
    smooth = smooth_shapes(*band.basis.shape, band.fs, SMOOTHNESS_S)
    mean, scale, posterior = denoise(measured, errors, smooth)

    # From half the difference in the sources to all of it in the leads.
    gains = 2 / band.lead_gains(signs * sizes)[:, np.newaxis]
    waveform_uv = gains * band.to_leads(mean) @ band.basis.T
    variance = _variance_by_lead(posterior, band.mixing, band.basis)
    # RR and breathing widen the interval, and leave the estimate unchanged.
    if (nuisance := nuisance_covariance(band, contrast)) is not None:
        variance += ((band.basis @ nuisance) * band.basis).sum(axis=1) / 4
    margin_uv = Z_95 * gains * np.sqrt(np.abs(variance))
    margin_uv = np.hypot(margin_uv, SYSTEMATIC_SHARE * waveform_uv)
    margin_uv = np.hypot(margin_uv, Z_95 * detection.admixture_uv)

    # The lead with the highest peak that is sure: a noisy one has high peaks by chance.
    lead = int((np.abs(waveform_uv) - 1.5 * margin_uv).max(axis=1).argmax())
    peak = lead, int(np.abs(waveform_uv[lead]).argmax())
    size_uv = float(scale * abs(waveform_uv[peak]))
    at_an_end = not 1 < peak[1] < len(band.basis) - 2 and size_uv > 3 * margin_uv[peak]
    lead_noise = band.mixing[lead] @ noise.reshape(len(noise), band.n_sources, -1)
    return Amplitude(
        size_uv=size_uv,
        margin_uv=float(margin_uv[peak]),
        peak_uv=peak_ratio * size_uv,
        high_uv=float((max(scale, 1) * np.abs(waveform_uv) + margin_uv).max()),
        lead=lead,
        noise_uv=float(np.sqrt((lead_noise**2).sum() / (len(noise) * len(band.basis)))),
        waveform_uv=scale * waveform_uv,
        polarity=-1.0 if waveform_uv[peak] < 0 else 1.0,
        wave=mean,
        caveat=AT_AN_END if at_an_end else "",
    )


def denoise(measured: Floats, errors: Floats, shapes: Floats) -> tuple[Floats, float, Floats]:
    """Return a waveform's posterior mean, the scale that unbiases it, and its covariance.

    The prior is sources ⊗ `shapes`. Its first part is learned by
    expectation-maximisation, so that leads which show the same wave lend each other strength. The
    scale gives the mean the energy that was measured, less what noise accounts for.
    """
    n_sources = len(measured) // len(shapes)
    sources = np.eye(n_sources) * (measured @ measured / n_sources + 1e-12)
    for _ in range(N_REFITS):
        precision = _inverse(kron(sources, shapes) + errors)
        pull = precision @ measured
        surprise = np.outer(pull, pull) - precision
        step = np.einsum("asbt,st->ab", surprise.reshape((n_sources, len(shapes)) * 2), shapes)
        sources = sources + sources @ step @ sources / len(shapes)

    prior = kron(sources, shapes)
    precision = _inverse(prior + errors)
    mean = prior @ (precision @ measured)
    whiten = whitening(errors)
    weighted = whiten @ mean @ whiten
    energy = weighted @ measured - np.vdot(prior, precision)
    explained = max(weighted @ prior @ precision @ mean, 1e-300)
    scale = min(max(energy / explained, 0.25**2), 1.5**2) ** 0.5

    usual = np.eye(n_sources) * sources.trace() / n_sources
    wide = kron(WIDENING * (sources + ANY_LEAD * usual), shapes)
    return mean, float(scale), wide @ _inverse(wide + errors) @ errors


def _variance_by_lead(covariance: Floats, mixing: Floats, basis: Floats) -> Floats:
    """Turn a covariance over source × shape into the variance of each (lead, time)."""
    blocks = covariance.reshape((mixing.shape[1], basis.shape[1]) * 2)
    by_time = np.einsum("asbt,ts->abt", blocks @ basis.T, basis)
    return np.einsum("la,alt->lt", mixing, mixing @ by_time)


def _inverse(covariance: Floats) -> Floats:
    whiten = whitening(covariance)
    return whiten.T @ whiten


# What the mean waveform leaves out: brief alternans, and that of the QRS --------------------------

BOUND_BEATS = 24  # the shortest alternans for which a negative's bound holds
BOUND_ERRORS = 1.0  # tuned: the largest of so many means is itself two or three errors high
QRS_ERRORS = 2.0  # chance lifts the largest of the QRS's samples by about so many errors
_BOUND_STEP_BEATS = 3


def brief_bound_uv(detection: Detection) -> float:
    """Return the most alternans that any `BOUND_BEATS` beats may hold, if half are usable."""
    band = detection.regression.band
    modes = detection.regression.residual[: band.n_tested]
    weights = band.beat_weights[:, np.newaxis]
    series = band.to_beats(modes) * alternation(len(weights))[:, np.newaxis]
    terms = np.column_stack([series * weights, weights**2, band.kept])
    running = np.vstack([np.zeros(terms.shape[1]), terms.cumsum(axis=0)])
    n_beats = min(BOUND_BEATS, len(terms))
    sums = (running[n_beats:] - running[:-n_beats])[::_BOUND_STEP_BEATS]
    sums = sums[sums[:, -1] >= min(n_beats / 2, sums[:, -1].max())]
    totals = sums[:, -2, np.newaxis, np.newaxis]

    means_uv = band.to_leads(sums[:, :-2]) @ band.basis.T / totals
    noise_uv = np.sqrt(np.mean((band.to_leads(modes) @ band.basis.T) ** 2, axis=0))
    return float(2 * (np.abs(means_uv) + BOUND_ERRORS * noise_uv / np.sqrt(totals)).max())


def qrs_alternans_uv(detection: Detection, signs: Floats) -> float:
    """Return the largest A − B difference of the QRS, less what chance gives; NaN without a QRS."""
    band = detection.regression.band
    if band.qrs is None:
        return np.nan
    modes = band.qrs_modes[: band.n_tested]
    direction, length = band.direction(signs)
    energy = np.tensordot(direction[: band.n_tested], modes, 1) ** 2
    noise = ((modes**2).sum(axis=0) - energy) / (len(modes) - 1)
    return float(2 * np.sqrt(max((energy - QRS_ERRORS**2 * noise).max(), 0)) / length)
