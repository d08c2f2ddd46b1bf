"""What the samples of a channel look like, whatever it is called. None may be missing."""

import numpy as np

from .._typing import Floats

_Z_SCORE_TOLERANCE = 2e-3  # of the mean and the SD: room for rounding, and for n against n − 1
_MAX_SWITCH_LEVELS = 4
# A pin that is read through an analogue input has noise on its two levels. The QRS complex and
# the T wave keep an ECG between its extremes for far more than 2 % of the time.
_PIN_NOISE = 0.03  # of the range
_MAX_SHARE_BETWEEN_LEVELS = 0.02
_MIN_PIN_EDGES = 4  # fewer may be an electrode's pop
_QRS_BAND_HZ = (10, 40)
_SLOWEST_HZ = 0.1
# Tuned: 826 real leads have at least 0.7 % of their power in the QRS band, and arterial
# pressure, photoplethysmograms and breathing mostly have 0.5 % or less.
_MIN_QRS_SHARE = 0.006
# Baseline wander lowers that share. Tuned on real leads with recorded wander added: they keep
# 0.04 % of all their power in the QRS band, and nearly always 7 % of their power above the wander,
# where pulse waves have under 2 %.
_MIN_QRS_SHARE_IN_WANDER = 0.0003
_WANDER_HZ = 2.0
_MIN_QRS_SHARE_ABOVE_WANDER = 0.03
# QRS complexes come in bursts. Breathing has only noise in their band, with a kurtosis of 3.
_MIN_QRS_KURTOSIS = 3.6


def is_whole(values: Floats) -> bool:
    """Tell whether all values are whole numbers. Missing ones do not count."""
    return not np.any(np.abs(values - np.round(values)) > 0)


def is_z_score(samples: Floats) -> bool:
    """Tell samples with a mean of 0 and an SD of 1."""
    return bool(max(abs(samples.mean()), abs(samples.std() - 1)) < _Z_SCORE_TOLERANCE)


def is_min_max_scaled(samples: Floats) -> bool:
    """Tell samples that were stretched to run from 0 or −1 to 1. Clipping would repeat the ends."""
    low, high = samples.min(), samples.max()
    if low not in (0, -1) or high != 1:
        return False
    return bool(np.count_nonzero(np.isin(samples, (low, high))) <= 3)


def has_few_levels(samples: Floats) -> bool:
    """Tell a digital signal or a constant."""
    return len(np.unique(samples)) <= _MAX_SWITCH_LEVELS


def is_noisy_pin(samples: Floats) -> bool:
    """Tell a signal that jumps between two levels."""
    above_low, swing = samples - samples.min(), np.ptp(samples)
    is_between = (above_low > _PIN_NOISE * swing) & (above_low < (1 - _PIN_NOISE) * swing)
    n_edges = np.count_nonzero(np.diff(above_low > swing / 2))
    return bool(is_between.mean() < _MAX_SHARE_BETWEEN_LEVELS and n_edges >= _MIN_PIN_EDGES)


def lacks_qrs(samples: Floats, fs: float) -> bool:
    """Tell a wave that is too smooth for an ECG, such as a pulse wave or breathing."""
    spectrum = np.fft.rfft((samples - samples.mean()) * np.hanning(len(samples)))
    hz = np.fft.rfftfreq(len(samples), 1 / fs)
    slowest, wander, low, high = np.searchsorted(hz, [_SLOWEST_HZ, _WANDER_HZ, *_QRS_BAND_HZ])
    power = np.abs(spectrum) ** 2
    share, share_above_wander = (
        power[low:high].sum() / max(power[start:high].sum(), np.finfo(float).tiny)
        for start in (slowest, wander)
    )
    if share >= _MIN_QRS_SHARE:
        return False
    if share < _MIN_QRS_SHARE_IN_WANDER or share_above_wander < _MIN_QRS_SHARE_ABOVE_WANDER:
        return True
    spectrum[:low] = spectrum[high:] = 0
    qrs_band = np.fft.irfft(spectrum)
    middle = qrs_band[len(qrs_band) // 4 : -len(qrs_band) // 4]  # where the window is nearly flat
    return bool(np.mean(middle**4) < _MIN_QRS_KURTOSIS * np.mean(middle**2) ** 2)
