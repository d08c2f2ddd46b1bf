"""Shen and Tsao's enhanced spectral method."""

from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ._periodogram import (
    Band,
    band_bins,
    check_band,
    excess_ratio,
    noise_bins,
    periodogram,
)
from ._t_wave import TWave, TWaveFeatures
from ._windows import Stack


def alternans_ratios(
    stack: Stack, t_wave: TWave, peak_band: Band, noise_band: Band, taper: str
) -> dict[str, Floats]:
    """Return AR and EAR of each window and lead."""
    *_, n_beats, n_samples = stack.waves.shape
    peak_bins = band_bins(n_beats, peak_band)
    power = periodogram(stack, peak_bins + noise_bins(n_beats, noise_band, taper), taper)
    sample = np.arange(n_samples)
    left, right = t_wave.left[..., np.newaxis], t_wave.right[..., np.newaxis]
    plain = ((left <= sample) & (sample <= right)) / (right - left + 1)
    enhanced = (plain + (sample == left) + (sample == right)) / 3
    spectra = np.stack([plain, enhanced], axis=-2) @ power.swapaxes(-1, -2)
    peaks, noise = np.split(spectra, [len(peak_bins)], axis=-1)
    ratios = excess_ratio(peaks.max(axis=-1), noise)
    return {"ar": ratios[..., 0], "ear": ratios[..., 1]}


class EnSMFeatures(TWaveFeatures):
    """The alternans ratio of the T wave, plain (``ar``) and enhanced (``ear``).

    Each is (peak − μ)/σ, with the highest power of `peak_band` against the mean and standard
    deviation of `noise_band`. AR reads the mean spectrum of the T wave's samples. EAR reads the
    mean of that spectrum and those of the wave's first and last sample. Neither has a unit.

    Parameters
    ----------
    features : str or sequence of {"ear", "ar"}
    n_beats : int or None
        Beats in a window; None for the whole record. A shorter record is one window, down to 64.
    overlap : float
        The fraction that neighbouring windows share.
    half_width_s : float
        The T wave is its peak ± this, as far as the beats reach.
    peak_band, noise_band : (float, float)
        In cycles/beat.
    taper : {"hamming", "hann", "boxcar"}
    reduce : {"median", "best", "max", "mean"}
        How windows and leads become one row. The paper's threshold is for one window of one lead,
        so the default is the typical one. `transform_windows` gives them all.

    References
    ----------
    Shen TW, Tsao YT. An improved spectral method of detecting and quantifying T-wave alternans
    for SCD risk evaluation. Computers in Cardiology, 2008.

    Examples
    --------
    >>> from sktwa import Beats
    >>> t_wave = np.hanning(75)
    >>> noise = np.random.default_rng(0).normal(0, 10, (128, 75))
    >>> waves = np.array([310 * t_wave, 290 * t_wave] * 64) + noise
    >>> EnSMFeatures().transform([Beats.from_array(waves, np.arange(128), fs=250)]) > 2.5
    array([[ True]])
    """

    _available = ("ear", "ar")

    def __init__(
        self,
        features: str | Sequence[str] = "ear",
        *,
        n_beats: int | None = 128,
        overlap: float = 0.5,
        half_width_s: float = 0.1,
        peak_band: Band = (0.47, 0.5),
        noise_band: Band = (0.42, 0.46),
        taper: str = "hamming",
        reduce: str = "median",
    ) -> None:
        self.features = features
        self.n_beats = n_beats
        self.overlap = overlap
        self.half_width_s = half_width_s
        self.peak_band = peak_band
        self.noise_band = noise_band
        self.taper = taper
        self.reduce = reduce

    def _check_params(self) -> None:
        super()._check_params()
        check_band("peak_band", self.peak_band)
        check_band("noise_band", self.noise_band, below_half=True)

    def _measure_t_wave(self, stack: Stack, t_wave: TWave) -> dict[str, Floats]:
        return alternans_ratios(stack, t_wave, self.peak_band, self.noise_band, self.taper)
