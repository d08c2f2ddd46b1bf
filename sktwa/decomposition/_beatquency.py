"""Spectra over the beat number, in overlapping windows, and the power in their bands."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import rfft

from .._core.checks import check_number
from .._records.stages import ContainerStage
from .._typing import Floats, Mask
from ..containers import MIN_BEATS, BeatSeries, Spectra, Window, check_by_beat, heart_rate_between
from ._lms import refuse_smoothed

_OVERSAMPLING = 4
_GRID = 1000  # transforms of a multiple of this length have a bin on every paper's band edges
_NUMERICAL_ERROR = 2e-4  # of the largest mean: under 0.1 µV on a usual T wave, below any noise


def bridge_gaps(series: ArrayLike, usable: ArrayLike | None = None) -> Floats:
    """Replace the unusable beats of a series by its local level.

    That level is the mean of two interpolations, through the even and through the odd beats. It
    follows a trend, which would otherwise leave a spike at each gap, and holds no alternation.

    Parameters
    ----------
    series : array of shape (beat, lead, component), (beat, component) or (beat,)
    usable : bool array of shape (beat,) or (beat, lead), optional
        A beat with a NaN is unusable too.

    Returns
    -------
    array shaped like `series`
        The gaps are NaN in a lead that lacks usable even or odd beats.

    Examples
    --------
    >>> bridge_gaps([11, 9, 11, np.nan, 11, 9])
    array([11.,  9., 11., 10., 11.,  9.])
    """
    values, mask = check_by_beat("series", series, usable)
    bridged = values.astype(float, order="C").reshape(len(values), -1, values.shape[-1])
    mask = mask.reshape(len(mask), -1)
    for lead in np.flatnonzero(~mask.all(axis=0)):
        kept, gaps = np.flatnonzero(mask[:, lead]), np.flatnonzero(~mask[:, lead])
        even, odd = kept[kept % 2 == 0], kept[kept % 2 == 1]
        if not (even.size and odd.size):
            bridged[gaps, lead] = np.nan
            continue
        for component in bridged[:, lead].T:
            through_even = np.interp(gaps, even, component[even])
            through_odd = np.interp(gaps, odd, component[odd])
            component[gaps] = (through_even + through_odd) / 2
    return bridged.reshape(np.shape(series))


def beatquency_spectrum(
    series: ArrayLike, usable: ArrayLike | None = None, *, windows: Sequence[slice] | None = None
) -> tuple[Floats, Floats]:
    """Return the spectrum of a series over the beat number.

    It is the periodogram without the mean and without a taper, padded with zeros so that odd and
    even counts of beats give the same answer.

    Parameters
    ----------
    series : array of shape (beat, lead, component), (beat, component) or (beat,)
    usable : bool array of shape (beat,) or (beat, lead), optional
        The other beats, and those with a NaN, keep their place and go through `bridge_gaps`.
    windows : sequence of slice, optional
        Stretches of beats, which each get a spectrum. `power` then has a first axis for them.

    Returns
    -------
    frequencies : array of shape (frequency,)
        From 0 to 0.5 cycles/beat.
    power : array of shape (..., frequency)
        A series that alternates by ±a has a² at 0.5. NaN where under half of the beats are usable,
        or under a quarter of those are even, or odd.

    See Also
    --------
    BeatquencySpectrum : The estimator.
    band_ratio : The share of the power that lies near 0.5 cycles/beat.

    References
    ----------
    Laguna P, Ruiz M, Moody GB, Mark RG. Repolarization alternans detection using the KL transform
    and the beatquency spectrum. Computers in Cardiology, 1996.

    Examples
    --------
    >>> frequencies, power = beatquency_spectrum([303, 297] * 64)
    >>> print(frequencies[power.argmax()], power.max().round(2))
    0.5 9.0
    """
    values, mask = check_by_beat("series", series, usable)
    mask = mask.reshape(len(mask), -1)
    bridged = bridge_gaps(values.reshape(*mask.shape, -1), mask)
    by_lead = np.ascontiguousarray(np.moveaxis(bridged, 0, -1))
    stretches = [slice(None)] if windows is None else windows
    longest = max((len(mask[stretch]) for stretch in stretches), default=0)
    n_fft = _GRID * max(math.ceil(_OVERSAMPLING * longest / _GRID), 2)
    frequencies = np.arange(n_fft // 2 + 1) / n_fft

    power = np.full((len(stretches), *by_lead.shape[:2], len(frequencies)), np.nan, np.float32)
    for spectra, stretch in zip(power, stretches, strict=True):
        leads = _has_enough_beats(mask[stretch])
        if leads.any():
            n_usable = mask[stretch, leads].sum(axis=0)
            scaled = _variation(by_lead[leads, :, stretch]) / n_usable[:, np.newaxis, np.newaxis]
            spectra[leads] = np.abs(rfft(scaled.astype(np.float32), n_fft)) ** 2
    power = power.reshape(len(stretches), *np.shape(series)[1:], len(frequencies))
    return frequencies, power[0] if windows is None else power


def _has_enough_beats(usable: Mask) -> Mask:
    """Tell the leads in which half of the beats are usable, with both A and B among them."""
    n_even, n_odd = usable[::2].sum(axis=0), usable[1::2].sum(axis=0)
    n_usable, n_rarer = n_even + n_odd, np.minimum(n_even, n_odd)
    return (2 * n_usable >= len(usable)) & (4 * n_rarer >= n_usable) & (n_rarer > 0)


def _variation(series: Floats) -> Floats:
    """Remove the mean, and variation that is mere numerical error, which a ratio would magnify."""
    means = series.mean(axis=2, keepdims=True)
    centred = series - means
    variance = np.vecdot(centred, centred).max(axis=1) / series.shape[2]
    centred[variance <= (_NUMERICAL_ERROR * np.abs(means).max()) ** 2] = 0
    return centred


class BeatquencySpectrum(ContainerStage):
    """Take the spectrum of each series over the beat number: `BeatSeries` → `Spectra`.

    Each window loses its mean, gets no taper, and is padded with zeros, so that odd and even
    counts of beats give the same answer. Flagged beats keep their place and are bridged. A series
    that alternates by ±a has the power a² at 0.5 cycles/beat. A lead whose series all vary by
    under 0.02 % of the largest mean, as in noise-free simulations, counts as constant.

    Parameters
    ----------
    window : float or None, default=300
        In seconds. None, or a window longer than the record, is the whole record.
    overlap : float, default=0.5
        The fraction that a window shares with the next.
    min_beats : int, default=64
        A window with fewer beats is NaN, and so is a lead in which under half of them are usable.

    See Also
    --------
    beatquency_spectrum : The same on arrays.

    References
    ----------
    Laguna P, Ruiz M, Moody GB, Mark RG. Repolarization alternans detection using the KL transform
    and the beatquency spectrum. Computers in Cardiology, 1996.

    Examples
    --------
    >>> from sktwa import Beats, KLTransformer
    >>> heights = 300 + 10 * (-1) ** np.arange(750)
    >>> beats = Beats.from_array(np.outer(heights, np.hanning(80)), 0.8 * np.arange(750), fs=250)
    >>> series = KLTransformer(1).fit_transform([beats])
    >>> (spectra,) = BeatquencySpectrum().transform(series)
    >>> spectra
    <Spectra 'record': 3 windows × 1 lead × kl0>
    >>> float(spectra.frequencies[spectra.power[0, 0, 0].argmax()])
    0.5
    """

    _takes = BeatSeries
    _gives = Spectra

    def __init__(
        self, window: float | None = 300, *, overlap: float = 0.5, min_beats: int = MIN_BEATS
    ) -> None:
        self.window = window
        self.overlap = overlap
        self.min_beats = min_beats

    def _check_params(self) -> None:
        check_number("window", self.window, 1, optional=True)
        check_number("overlap", self.overlap, 0, 1, open_high=True)
        check_number("min_beats", self.min_beats, 4, integer=True)

    def _transform_one(self, series: BeatSeries) -> Spectra:
        refuse_smoothed(series, type(self).__name__)
        info, rhythm = series.info, series.rhythm
        window_s = None if self.window is None else self.window / info.time_scale
        windows = rhythm.time_windows(window_s, self.overlap, info.duration_s)
        stretches, start_s, end_s = zip(*windows or [Window(slice(0, 0), 0.0, 0.0)], strict=True)
        n_beats = np.array([stretch.stop - stretch.start for stretch in stretches])

        if info.reason is None and series.values.size:
            frequencies, power = beatquency_spectrum(
                series.values, rhythm.usable, windows=stretches
            )
            power[n_beats < self.min_beats] = np.nan
        else:
            blank = np.full((1, *series.values.shape[1:]), np.nan)
            frequencies, power = beatquency_spectrum(blank, windows=stretches)
        if info.reason is None and np.isnan(power[..., 0]).all():
            fullest = rhythm.take(stretches[n_beats.argmax()])
            fault = fullest.why_unmeasurable(self.min_beats) or "no lead has enough usable beats"
            info = dataclasses.replace(info, reason=fault + " in any window" * (len(windows) > 1))

        starts_s, ends_s = np.array([start_s, end_s], dtype=float)
        rates_bpm = heart_rate_between(rhythm, starts_s, ends_s)
        return Spectra(
            power, frequencies, starts_s, ends_s, n_beats, series.components, info, rates_bpm
        )


# --- Power in bands -------------------------------------------------------------------------------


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
    total_band: tuple[float, float] = (0.125, 0.875),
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


def check_bands(periods: Sequence[int], bandwidth: float, total_band: tuple[float, float]) -> None:
    """Raise unless the total band holds the band of each of these periods."""
    check_number("bandwidth", bandwidth, 0, 0.25, open_low=True)
    if np.shape(total_band) != (2,):
        raise ValueError(f"total_band must be a pair (low, high); got {total_band!r}.")
    check_number("total_band[0]", total_band[0], 0, 1 / max(periods) - bandwidth / 2)
    check_number("total_band[1]", total_band[1], 1 / min(periods) + bandwidth / 2, 1)


def _weights(frequencies: Floats, low: float, high: float) -> Floats:
    """Return the weights that integrate a linearly interpolated spectrum from `low` to `high`."""
    steps = np.diff(frequencies)
    begin, end = (np.clip((edge - frequencies[:-1]) / steps, 0, 1) for edge in (low, high))
    to_right = steps * (end**2 - begin**2) / 2
    to_left = steps * (end - begin) - to_right
    return np.r_[to_left, 0] + np.r_[0, to_right]
