"""Shen and Tsao's spectral analysis of T-slope variations."""

from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ._periodogram import Band, band_bins, check_band, periodogram
from ._t_wave import TWave, TWaveFeatures
from ._windows import RESOLUTION_UV, Stack

# The lowest of fifty bins lies far below their mean, so its floor must too.
_LEAST_POWER = (RESOLUTION_UV / 10) ** 2


def range_indices(stack: Stack, t_wave: TWave, band: Band, taper: str) -> dict[str, Floats]:
    """Return RI in dB for each side of the T wave, by window and lead."""
    points = np.stack(t_wave, axis=-1)[..., np.newaxis, :]
    # Rises stand for slopes: their run is the same in every beat, and cancels in the ratio.
    rises = np.diff(np.take_along_axis(stack.waves, points, axis=-1).astype(float))
    bins = band_bins(stack.usable.shape[-1], band, at_least=2)
    power = np.maximum(periodogram(Stack(rises, stack.usable), bins, taper), _LEAST_POWER)
    range_db = 10 * np.log10(power.max(axis=-2) / power.min(axis=-2))
    return {"ri_left_db": range_db[..., 0], "ri_right_db": range_db[..., 1]}


class TSlopeFeatures(TWaveFeatures):
    """The range index (RI) of the T wave's rising and falling slope.

    A slope runs between the T peak and a point `half_width_s` before or after it. RI is the highest
    over the lowest power in the spectrum of that slope over the beats, in dB. Any rhythm within the
    band raises it, breathing too, and white noise alone reads about 25 dB.

    Parameters
    ----------
    features : str or sequence of {"ri_left_db", "ri_right_db"}
    n_beats : int or None
        Beats in a window; None for the whole record. A shorter record is one window, down to 64.
    overlap : float
        The fraction that neighbouring windows share.
    half_width_s : float
        From the peak to either point, as far as the beats reach.
    band : (float, float)
        In cycles/beat: the paper's low and high band together.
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
    >>> noise = np.random.default_rng(0).normal(0, 2, (128, 75))
    >>> waves = np.array([320 * t_wave, 280 * t_wave] * 64) + noise
    >>> TSlopeFeatures().transform([Beats.from_array(waves, np.arange(128), fs=250)]) > 40
    array([[ True]])
    """

    _available = ("ri_left_db", "ri_right_db")

    def __init__(
        self,
        features: str | Sequence[str] = "ri_left_db",
        *,
        n_beats: int | None = 128,
        overlap: float = 0.5,
        half_width_s: float = 0.1,
        band: Band = (0.078, 0.5),
        taper: str = "hamming",
        reduce: str = "median",
    ) -> None:
        self.features = features
        self.n_beats = n_beats
        self.overlap = overlap
        self.half_width_s = half_width_s
        self.band = band
        self.taper = taper
        self.reduce = reduce

    def _check_params(self) -> None:
        super()._check_params()
        check_band("band", self.band)

    def _measure_t_wave(self, stack: Stack, t_wave: TWave) -> dict[str, Floats]:
        return range_indices(stack, t_wave, self.band, self.taper)
