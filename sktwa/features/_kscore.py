"""Goovaerts's K-score of a beatquency spectrum."""

from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ..containers import Spectra
from ..decomposition import band_power
from ._base import WindowFeatures, WindowValues
from ._periodogram import Band, check_band

_LEAST_NOISE = 1e-12  # of the peak, so that a spectrum without noise has a finite score


def k_score(power: Floats, frequencies: Floats, noise_band: Band) -> Floats:
    """Return the power at 0.5 cycles/beat over the noise band's mean; 0 if there is no power."""
    low, high = noise_band
    peak = power[..., -1].astype(float)
    noise = band_power(power, frequencies, low, high) / (high - low)
    return peak / np.maximum(noise, np.maximum(_LEAST_NOISE * peak, np.finfo(float).tiny))


class KScoreFeatures(WindowFeatures):
    """Goovaerts's K-score: power at 0.5 cycles/beat over the mean power of a noise band.

    ``k_score`` is a plain ratio, about 1 for noise, and not the ``k`` of `SpectralFeatures`. Where
    the spectra have several components, it is the largest of theirs.

    Parameters
    ----------
    features : {"k_score"}
    noise_band : (float, float)
        In cycles/beat.
    reduce : {"best", "max", "median", "mean"}
        How windows and leads become one row. `transform_windows` gives them all.

    References
    ----------
    Goovaerts G, Varon C, Vandenberg B, Willems R, Van Huffel S. Tensor-based detection of T wave
    alternans in multilead ECG signals. Computing in Cardiology, 2014.

    Examples
    --------
    >>> from sktwa import BeatquencySpectrum, Beats, CPDTensorizer
    >>> waves = np.outer([310, 290] * 64, np.hanning(60))
    >>> series = CPDTensorizer().fit_transform([Beats.from_array(waves, np.arange(128), fs=250)])
    >>> KScoreFeatures().transform(BeatquencySpectrum(None).transform(series)) > 100
    array([[ True]])
    """

    _takes = Spectra
    _available = ("k_score",)

    def __init__(
        self,
        features: str | Sequence[str] = "k_score",
        *,
        noise_band: Band = (0.44, 0.48),
        reduce: str = "best",
    ) -> None:
        self.features = features
        self.noise_band = noise_band
        self.reduce = reduce

    def _check_params(self) -> None:
        super()._check_params()
        check_band("noise_band", self.noise_band, below_half=True)

    def _measure(self, container: Spectra) -> WindowValues:
        scores = k_score(container.power, container.frequencies, self.noise_band)
        values = {"k_score": scores.max(axis=-1)}
        return WindowValues(container.start_s, container.end_s, container.info.leads, values)
