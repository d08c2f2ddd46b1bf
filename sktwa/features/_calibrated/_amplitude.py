"""The size of a window's alternans, cleared of the noise that lifts every peak."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtrtri
from scipy.special import ndtri

from ..._typing import Floats
from ._confounders import Confounders
from ._covariances import kron, noise_covariance, smooth_shapes
from ._mimics import like_alternans, unlike_alternans

Z_95 = ndtri(0.975)
SMOOTHNESS_S = 0.06  # finer than the test's, so as not to blunt a narrow peak
N_REFITS = 4
# The prior is fitted to the same data, so it finds more in noise than its trace says,
OVERFIT = 1.3
# and the interval is taken under a prior that is wider and leaves no lead out.
WIDENING, ANY_LEAD = 2.0, 0.05


@dataclass(frozen=True, eq=False)
class Amplitude:
    """The alternans of one window.

    Attributes
    ----------
    peak_uv, margin_uv : float
        The largest A − B difference, and 1.96 of its standard errors.
    high_uv : float
        The top of the 95 % interval, which may come from a noisier lead.
    lead : int
        Where it lies.
    noise_uv : float
        The RMS beat-to-beat noise of that lead.
    waveform_uv : array of shape (lead, time)
        Signed so that the peak is positive; NaN in a lead that was not used.
    caveat : str
        Why the truth may be larger; usually empty.
    """

    peak_uv: float
    margin_uv: float
    high_uv: float
    lead: int
    noise_uv: float
    waveform_uv: Floats
    caveat: str

    def low_uv(self, p_value: float) -> float:
        """Return the bottom of the 95 % interval, which leaves out zero just when the test does."""
        if p_value >= 0.05:
            return 0.0
        # The test may be sure that something is there, while the peak's own error still reaches 0.
        certain_share = min(1 + Z_95 / ndtri(p_value / 2), 0.3)
        return float(max(self.peak_uv - self.margin_uv, certain_share * self.peak_uv))


def estimate(confounders: Confounders, signs: Floats) -> Amplitude:
    """Estimate the A − B waveform that follows `signs`, and its peak with a 95 % interval."""
    band, contrast = confounders.band, confounders.contrast(signs)
    n_leads, n_shapes = band.mean.shape
    gains = np.repeat(band.lead_gains(signs), n_shapes)
    noise = contrast.noise * np.sqrt(len(contrast.noise) / contrast.n_free)
    chance = noise_covariance(noise / gains, n_leads)[0] / contrast.length**2
    errors = chance + unlike_alternans(band, contrast)
    smooth = smooth_shapes(*band.basis.shape, band.fs, SMOOTHNESS_S)
    measured = 2 * contrast.alternans / contrast.length / gains
    mean, scale, posterior = denoise(measured, 4 * errors, smooth)

    waveform_uv = mean.reshape(n_leads, n_shapes) @ band.basis.T
    by_lead = np.einsum("asat->ast", posterior.reshape(n_leads, n_shapes, n_leads, n_shapes))
    # RR and breathing widen the interval, but the difference is what it is.
    by_lead = by_lead + like_alternans(band, contrast)
    margin_uv = Z_95 * np.sqrt(np.abs(((band.basis @ by_lead) * band.basis).sum(axis=2)))
    # The lead with the highest peak that is sure: a noisy one has high peaks by chance.
    lead = (np.abs(waveform_uv) - 1.5 * margin_uv).max(axis=1).argmax()
    peak = lead, np.abs(waveform_uv[lead]).argmax()
    peak_uv = float(scale * abs(waveform_uv[peak]))
    lead_noise = noise.reshape(-1, n_leads, n_shapes)[:, lead]

    in_all_leads_uv = np.full((band.n_record_leads, len(band.basis)), np.nan)
    in_all_leads_uv[band.leads] = scale * waveform_uv * np.sign(waveform_uv[peak])

    high_uv = float((max(scale, 1) * np.abs(waveform_uv) + margin_uv).max())
    caveat = ""
    if not 1 < peak[1] < len(band.basis) - 2 and peak_uv > 3 * margin_uv[peak]:
        caveat = "the difference peaks at an end of the ST-T window, and may be larger beyond"
    # What was put down to interference may have been alternans after all.
    growth = (errors.diagonal() / (chance.diagonal() + 1e-4)).reshape(n_leads, -1).mean(axis=1)
    doubted = measured.reshape(n_leads, -1)[(growth > 10) & (contrast.step_uv > 0)]
    if (doubted_uv := np.abs(doubted @ band.basis.T).max(initial=0)) > 1.2 * peak_uv:
        high_uv = max(high_uv, float(doubted_uv))
        caveat = "a lead alternates outside the ST-T complex too, as with rhythmic interference"
    return Amplitude(
        peak_uv=peak_uv,
        margin_uv=float(margin_uv[peak]),
        high_uv=high_uv,
        lead=int(band.leads[lead]),
        noise_uv=float(np.sqrt((lead_noise**2).sum() / (len(noise) * len(band.basis)))),
        waveform_uv=in_all_leads_uv,
        caveat=caveat,
    )


def denoise(measured: Floats, errors: Floats, shapes: Floats) -> tuple[Floats, float, Floats]:
    """Return the posterior mean of a waveform, the scale that unbiases it, and its covariance.

    The prior is leads ⊗ `shapes`, with the part across leads learned by expectation-maximisation,
    so that leads which show the same wave lend each other strength. The scale gives the mean the
    energy that was measured, less what noise accounts for.
    """
    n_leads = len(measured) // len(shapes)
    leads = np.eye(n_leads) * (measured @ measured / n_leads + 1e-12)
    for _ in range(N_REFITS):
        leads = _refit(leads, shapes, measured, errors)

    gain = _gain(kron(leads, shapes), errors)
    mean = gain @ measured
    weighted = cho_solve(cho_factor(errors), np.column_stack([measured, mean]))
    energy = weighted[:, 0] @ mean - OVERFIT * gain.trace()
    scale = np.sqrt(np.clip(energy / max(weighted[:, 1] @ gain @ mean, 1e-300), 0.25**2, 1.5**2))
    wide = WIDENING * (leads + ANY_LEAD * np.eye(n_leads) * leads.trace() / n_leads)
    return mean, float(scale), _gain(kron(wide, shapes), errors) @ errors


def _refit(leads: Floats, shapes: Floats, measured: Floats, errors: Floats) -> Floats:
    """Return the posterior's second moment across leads, without forming the posterior."""
    whiten, _ = dtrtri(np.linalg.cholesky(kron(leads, shapes) + errors), lower=True)
    precision = whiten.T @ whiten
    surprise = np.outer(precision @ measured, precision @ measured) - precision
    by_lead = np.einsum("asbt,st->ab", surprise.reshape((len(leads), len(shapes)) * 2), shapes)
    return leads + leads @ by_lead @ leads / len(shapes)


def _gain(prior: Floats, errors: Floats) -> Floats:
    """Return the Wiener gain."""
    return cho_solve(cho_factor(prior + errors, check_finite=False), prior, check_finite=False).T
