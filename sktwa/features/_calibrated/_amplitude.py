"""The size of a window's alternans, cleared of the noise that lifts every peak."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..._typing import Floats, Ints
from ...containers import Beats
from ._band import make_band
from ._confounders import Confounders
from ._shapes import kron, noise_covariance, smooth_shapes, unit_trace

Z_95 = 1.96


@dataclass(frozen=True, eq=False)
class Amplitude:
    """The alternans of one window."""

    amplitude_uv: float
    ci_low_uv: float
    ci_high_uv: float
    lead: str
    noise_uv: float
    waveform_uv: Floats

    def summary(self) -> dict[str, Any]:
        """Return all but the waveform, as the columns of a table."""
        return {name: value for name, value in vars(self).items() if name != "waveform_uv"}


def estimate(beats: Beats, leads: Ints, signs: Floats) -> Amplitude:
    """Estimate the A − B waveform that follows `signs`, and its peak with a 95 % interval."""
    band = make_band(beats, leads, signs)
    contrast = Confounders(beats, band).contrast(signs)
    n_leads, n_shapes = band.mean.shape
    covariance, _ = noise_covariance(contrast.noise, n_leads)
    scale = contrast.to_difference
    measured, errors = scale * contrast.alternans, scale**2 * (covariance + contrast.doubt)
    mean, posterior = _denoise(measured, errors, smooth_shapes(*band.basis.shape, beats.fs))

    waveform = mean.reshape(n_leads, n_shapes) @ band.basis.T
    blocks = np.einsum("asat->ast", posterior.reshape(n_leads, n_shapes, n_leads, n_shapes))
    error = np.sqrt(np.maximum(((band.basis @ blocks) * band.basis).sum(axis=2), 0))
    lead, sample = np.unravel_index(np.abs(waveform).argmax(), waveform.shape)
    peak = abs(waveform[lead, sample])
    noise = contrast.noise.reshape(-1, n_leads, n_shapes)[:, lead]
    everywhere = np.full((beats.waves.shape[1], len(band.basis)), np.nan)
    everywhere[leads] = waveform * np.sign(waveform[lead, sample])
    return Amplitude(
        float(peak),
        float(max(peak - Z_95 * error[lead, sample], 0)),
        float((np.abs(waveform) + Z_95 * error).max()),
        beats.info.leads[leads[lead]],
        float(np.sqrt((noise**2).sum() / (len(noise) * len(band.basis)))),
        everywhere,
    )


def _denoise(measured: Floats, errors: Floats, smooth: Floats) -> tuple[Floats, Floats]:
    n_shapes = len(smooth)
    n_leads = len(measured) // n_shapes
    leads, shapes = np.eye(n_leads) * (measured @ measured) / n_leads + 1e-12, smooth
    for _ in range(6):
        prior = kron(leads, shapes)
        gain = cho_solve(cho_factor(prior + errors), prior).T
        mean, posterior = gain @ measured, prior - gain @ prior
        blocks = (np.outer(mean, mean) + posterior).reshape(n_leads, n_shapes, n_leads, n_shapes)
        leads = np.einsum("asbt,st->ab", blocks, np.linalg.inv(shapes)) / n_shapes
    return mean, posterior
