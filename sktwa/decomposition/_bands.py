"""Power in bands of a beatquency spectrum."""

import numpy as np

from .._typing import Floats

TOTAL_BAND = (0.125, 0.875)


def band_power(power: Floats, frequencies: Floats, low: float, high: float) -> Floats:
    """Integrate spectra between two beatquencies on the two-sided axis.

    Parameters
    ----------
    power : array of shape (..., frequency)
    frequencies : array of shape (frequency,)
        From 0 to 0.5 cycles/beat, as in `Spectra`.
    low, high : float
        From 0 to 1 cycle/beat. The spectrum above 0.5 mirrors the one below.

    Returns
    -------
    array of shape (...)

    Examples
    --------
    >>> flat = np.ones(501)
    >>> round(float(band_power(flat, np.linspace(0, 0.5, 501), 0.125, 0.875)), 6)
    0.75
    """
    if not 0 <= low < high <= 1:
        raise ValueError(f"A band must rise within 0 to 1 cycle/beat; got {low!r} to {high!r}.")
    weights = _weights(frequencies, low, high) + _weights(frequencies, 1 - high, 1 - low)
    return power @ weights.astype(np.result_type(power, np.float32))


def band_ratio(
    power: Floats,
    frequencies: Floats,
    period: int = 2,
    *,
    bandwidth: float = 0.008,
    total_band: tuple[float, float] = TOTAL_BAND,
) -> Floats:
    """Return the share of power near ``1 / period`` cycles/beat: RE2 or RE4 of Laguna 1996.

    White noise gives 0.008 / 0.75 on average, and a constant series gives 0.

    Parameters
    ----------
    power : array of shape (..., frequency)
    frequencies : array of shape (frequency,)
        From 0 to 0.5 cycles/beat, as in `Spectra`.
    period : int, default=2
        Beats per cycle.
    bandwidth : float, default=0.008
        Width of the alternans band in cycles/beat.
    total_band : (float, float), default=(0.125, 0.875)
        The band that it is a share of, which leaves out slow trends.

    Returns
    -------
    array of shape (...)

    References
    ----------
    Laguna P, Ruiz M, Moody GB, Mark RG. Repolarization alternans detection using the KL transform
    and the beatquency spectrum. Computers in Cardiology, 1996.

    Examples
    --------
    >>> flat = np.ones(501)
    >>> round(float(band_ratio(flat, np.linspace(0, 0.5, 501))), 4)
    0.0107
    """
    band = band_power(power, frequencies, 1 / period - bandwidth / 2, 1 / period + bandwidth / 2)
    total = band_power(power, frequencies, *total_band)
    return band / np.where(total == 0, 1, total)


def _weights(frequencies: Floats, low: float, high: float) -> Floats:
    """Return the weights that integrate a linearly interpolated spectrum from `low` to `high`."""
    steps = np.diff(frequencies)
    begin, end = (np.clip((edge - frequencies[:-1]) / steps, 0, 1) for edge in (low, high))
    to_right = steps * (end**2 - begin**2) / 2
    to_left = steps * (end - begin) - to_right
    return np.r_[to_left, 0] + np.r_[0, to_right]
