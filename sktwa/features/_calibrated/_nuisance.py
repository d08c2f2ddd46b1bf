"""How large a false alternans the RR interval and breathing can make, as covariances of shapes.

A bound takes over where regression fails: a cause that alternates steadily looks, in time, just
like the alternans itself, and only its size and shape can give it away.
"""

import numpy as np

from ..._typing import Floats
from ._band import Band
from ._confounders import Contrast

# A breath moves the QRS by several per cent, while true alternans may move it by this much.
LEAST_BREATH = 0.01
NOTABLE_RR_SHARE = 0.002
PQ_BEFORE_QRS_S = 0.08
P_BEFORE_QRS_S = (0.3, 0.22)  # from where the next P wave may begin to where it likely has


def nuisance_covariance(band: Band, contrast: Contrast) -> Floats | None:
    """Return the covariance, over any lead's shapes, of half the A − B wave that they could make.

    It is None where neither RR nor the QRS swings with the pattern.
    """
    breath = max(contrast.qrs_share - LEAST_BREATH, 0)
    parts = []
    if contrast.rr_share:
        parts.append(contrast.rr_share**2 * (_rr_effect(band) + _p_wave_effect(band)))
    if breath:
        parts.append(breath**2 * _breath_effect(band))
    return np.sum(parts, axis=0) if parts else None


def name_confounder(contrast: Contrast) -> str:
    """Say what may have hidden or added to an alternans, if anything is likely to have."""
    if contrast.qrs_share > LEAST_BREATH:
        return "the QRS alternates too"
    return "the RR interval alternates" if contrast.rr_share > NOTABLE_RR_SHARE else ""


def _wander_shapes(band: Band) -> Floats:
    """Return the two shapes of baseline wander at half the heart rate, as (2, shape).

    The first crosses zero at every PQ knot, so no baseline sees it.
    """
    phase = np.pi * (band.time_s + PQ_BEFORE_QRS_S) / band.rr_s
    return np.array([np.sin(phase), np.cos(phase)]) @ band.basis


def _rr_effect(band: Band) -> Floats:
    """RR scales the T wave, slides it, and moves the knots along its tail."""
    mean, slide, wander = band.mean_uv, _slide(band), _wander_shapes(band)
    t_wave = (mean.T @ mean + slide.T @ slide / 4) * _alike_within(band, 0.1) / len(mean)
    return band.basis.T @ t_wave @ band.basis + t_wave.diagonal().max() / 4 * wander.T @ wander


def _p_wave_effect(band: Band) -> Floats:
    """RR slides the next P wave, which may be smeared or cut off in the mean, so anywhere late."""
    late = np.interp(band.time_s - band.rr_s, np.negative(P_BEFORE_QRS_S), [0, 2])
    steepest = (_slide(band) ** 2).mean(axis=0).max()
    return steepest * (band.basis.T * late**2) @ band.basis


def _breath_effect(band: Band) -> Floats:
    """A breath scales and turns the heart vector, goes on during the beat, and moves the chest."""
    mean, phase = band.mean_uv, np.pi * band.time_s / band.rr_s
    turned = np.vstack([mean * np.cos(phase), mean * np.sin(phase)]) @ band.basis
    wander = _wander_shapes(band)
    return 2 * (turned.T @ turned / len(mean) + 0.1 * band.qrs_power * wander.T @ wander)


def _slide(band: Band) -> Floats:
    """Return how the mean complex changes, as (lead, time), for a shift of one RR interval."""
    mean = band.mean_uv
    return np.diff(mean, append=mean[:, -1:]) * band.fs * band.rr_s


def _alike_within(band: Band, reach_s: float) -> Floats:
    return np.exp(-0.5 * ((band.time_s[:, np.newaxis] - band.time_s) / reach_s) ** 2)
