"""The A − B waveform of a window, cleared of the noise that lifts every peak."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._typing import Floats
from ._attribution import Detection
from ._band import ROUNDING_UV
from ._confounders import AMPLITUDE_COST
from ._covariances import kron, noise_covariance, smooth_shapes, whitening
from ._envelope import Envelope
from ._nuisance import nuisance_covariance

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
        """Return the bottom of the 95 % interval, which leaves out zero just when the test does."""
        if p_value >= 0.05:
            return 0.0
        # The test may be sure that something is there, while the peak's own error still reaches 0.
        certain_share = min(1 + Z_95 / ndtri(p_value / 2), 0.3)
        return float(max(self.size_uv - self.margin_uv, certain_share * self.size_uv))


def estimate(detection: Detection, signs: Floats, envelope: Envelope | None = None) -> Amplitude:
    """Estimate the A − B waveform that follows `signs`, which may be a part of the detection's."""
    regression, band = detection.regression, detection.regression.band
    sizes, peak_ratio = np.ones(len(signs)), 1.0
    if envelope is not None:
        sizes, peak_ratio = envelope.relative((signs * band.beat_weights) ** 2)
    # The noise is that of the whole, since the other parts are not noise.
    contrast = whole = regression.contrast(detection.signs * sizes, AMPLITUDE_COST)
    if (others := detection.signs - signs).any():
        contrast = regression.contrast(signs * sizes, AMPLITUDE_COST, others * sizes)
    noise = whole.noise * np.sqrt(len(whole.noise) / whole.n_free)
    errors = noise_covariance(noise, band.n_sources)[0] / contrast.length**2
    errors += band.in_any_lead(ROUNDING_UV**2 * np.eye(band.basis.shape[1]))
    errors += 0 if detection.removed is None else detection.removed / contrast.length**2

    measured = contrast.alternans / contrast.length
    errors += 1e-7 * (measured @ measured) * np.eye(len(errors))  # or rounding is taken for signal
    smooth = smooth_shapes(*band.basis.shape, band.fs, SMOOTHNESS_S)
    mean, scale, posterior = denoise(measured, errors, smooth)

    # From half the difference in the sources to all of it in the leads.
    gains = 2 / band.lead_gains(signs * sizes)[:, np.newaxis]
    waveform_uv = gains * band.to_leads(mean) @ band.basis.T
    variance = _variance_by_lead(posterior, band.mixing, band.basis)
    # RR and breathing widen the interval, but the difference is what it is.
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
        surprise = np.outer(precision @ measured, precision @ measured) - precision
        step = np.einsum("asbt,st->ab", surprise.reshape((n_sources, len(shapes)) * 2), shapes)
        sources = sources + sources @ step @ sources / len(shapes)

    prior = kron(sources, shapes)
    precision = _inverse(prior + errors)
    gain = prior @ precision
    mean = gain @ measured
    weighted = _inverse(errors) @ mean
    energy = weighted @ measured - gain.trace()
    scale = np.sqrt(np.clip(energy / max(weighted @ gain @ mean, 1e-300), 0.25**2, 1.5**2))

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
