"""The size of a window's alternans, cleared of the noise that lifts every peak."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..._typing import Floats, Ints
from ...containers import Beats
from ._band import make_band
from ._confounders import Confounders
from ._mimics import mimicry
from ._shapes import kron, noise_covariance, smooth_shapes, unit_trace

Z_95 = 1.96


@dataclass(frozen=True, eq=False)
class Amplitude:
    """The alternans of one window."""

    peak_uv: float
    low_uv: float
    high_uv: float
    lead: int
    noise_uv: float
    waveform_uv: Floats


def estimate(beats: Beats, leads: Ints, signs: Floats) -> Amplitude:
    """Estimate the A − B waveform that follows `signs`, and its peak with a 95 % interval."""
    band = make_band(beats, leads, signs)
    contrast = Confounders(beats, band).contrast(signs)
    n_leads, n_shapes = band.mean.shape
    covariance, _ = noise_covariance(contrast.noise, n_leads)
    scale = 2 / contrast.length
    measured = scale * contrast.alternans
    errors = scale**2 * covariance * len(contrast.noise) / contrast.n_free
    errors += 4 * mimicry(beats, band, contrast.rr_share, 0)
    mean, posterior, wide = _denoise(measured, errors, smooth_shapes(*band.basis.shape, beats.fs, SM))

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
        float((np.maximum(np.abs(waveform),np.abs(wide.reshape(n_leads, n_shapes) @ band.basis.T)) + Z_95 * error).max()),
        int(leads[lead]),
        float(np.sqrt((noise**2).sum() / (len(noise) * len(band.basis)))),
        everywhere,
    )


ITER=5
SM=0.06
WIDE=3
EXTRA=1.0
FLOOR=0.1
def _denoise(measured: Floats, errors: Floats, smooth: Floats) -> tuple[Floats, Floats]:
    n_shapes = len(smooth)
    n_leads = len(measured) // n_shapes
    leads, shapes = np.eye(n_leads) * (measured @ measured) / n_leads + 1e-12, smooth
    for _ in range(ITER):
        prior = kron(leads, shapes)
        gain = cho_solve(cho_factor(prior + errors), prior).T
        mean, posterior = gain @ measured, prior - gain @ prior
        blocks = (np.outer(mean, mean) + posterior).reshape(n_leads, n_shapes, n_leads, n_shapes)
        leads = np.einsum("asbt,st->ab", blocks, np.linalg.inv(shapes)) / n_shapes
    metric = np.linalg.solve(errors, gain)
    factor = np.sqrt(max(measured @ metric @ measured - EXTRA*gain.trace(), 0) / max(mean @ metric @ mean, 1e-300))
    prior = WIDE * kron(leads + FLOOR * np.eye(n_leads) * leads.trace() / n_leads, shapes)
    gain = cho_solve(cho_factor(prior + errors), prior).T
    return min(factor, 1.5) * mean, prior - gain @ prior, gain @ measured
