"""How large a false alternans the RR interval and breathing can make, as covariances of shapes.

A bound takes over where regression fails: a cause that alternates steadily looks, in time, just
like the alternans itself, and only its size and shape can give it away.
"""

import numpy as np

from ..._typing import Floats
from ._band import Band
from ._confounders import Contrast
from ._covariances import kron, smooth_shapes
from ._interference import STEP_S

ROUNDING_UV = 0.02
# A breath moves the QRS by several per cent, while true alternans may move it by this much.
LEAST_BREATH = 0.01
PQ_BEFORE_QRS_S = 0.08
P_BEFORE_QRS_S = (0.3, 0.22)  # from where the next P wave may begin to where it likely has
P_SLOPE_PER_S = 14.0  # as a share of the RMS of the QRS
# With one or two leads, a turn of the heart brings in waves that no lead shows at rest.
UNSEEN_SHARE = {1: 0.3, 2: 0.1}


def unlike_alternans(band: Band, contrast: Contrast) -> Floats:
    """Return the covariance, over lead × shape, of what is no change of the ST-T complex at all.

    That is interference, a sliding P wave and rounding. All these are of half the A − B difference.
    """
    n_leads, n_shapes = band.mean.shape
    shapes = ROUNDING_UV**2 * np.eye(n_shapes)
    if contrast.rr_share:
        shapes += contrast.rr_share**2 * _p_wave_effect(band)
    covariance = kron(np.eye(n_leads), shapes)
    if contrast.step_uv.any():
        covariance += kron(np.diag(contrast.step_uv**2), _interference_effect(band))
    return covariance


def like_alternans(band: Band, contrast: Contrast) -> Floats:
    """Return the covariance, over the shapes of any lead, of how RR and breathing can change it."""
    shapes = np.zeros((band.mean.shape[1],) * 2)
    if contrast.rr_share:
        shapes += contrast.rr_share**2 * _rr_effect(band)
    if contrast.qrs_share > LEAST_BREATH:
        shapes += (contrast.qrs_share - LEAST_BREATH) ** 2 * _breath_effect(band)
    return shapes


def name_mimic(contrast: Contrast) -> str:
    """Say what may have hidden or added to an alternans, if anything is likely to have."""
    if contrast.qrs_share > LEAST_BREATH:
        return "the QRS alternates too, as with breathing at half the heart rate"
    return "the RR interval alternates" if contrast.rr_share > 0.002 else ""


def wander_shapes(band: Band) -> Floats:
    """Return the two shapes of baseline wander at half the heart rate, as (2, shape).

    The first crosses zero at every PQ knot, so no baseline sees it.
    """
    phase = np.pi * (band.time_s + PQ_BEFORE_QRS_S) / band.rr_s
    return np.array([np.sin(phase), np.cos(phase)]) @ band.basis


def _rr_effect(band: Band) -> Floats:
    """RR scales the T wave, slides it, and moves the knots along its tail."""
    mean, slide, wander = band.mean @ band.basis.T, _slide(band), wander_shapes(band)
    t_wave = (mean.T @ mean + slide.T @ slide / 4) * _alike_within(band, 0.1) / len(mean)
    return band.basis.T @ t_wave @ band.basis + t_wave.diagonal().max() / 4 * wander.T @ wander


def _p_wave_effect(band: Band) -> Floats:
    """RR slides the next P wave, which may be smeared or cut off in the mean, so anywhere late."""
    late = np.interp(band.time_s - band.rr_s, np.negative(P_BEFORE_QRS_S), [0, 2])
    steepest = (_slide(band) ** 2).mean(axis=0).max()
    power = max(steepest, band.qrs_power * (P_SLOPE_PER_S * band.rr_s) ** 2)
    return power * (band.basis.T * late**2) @ band.basis


def _interference_effect(band: Band) -> Floats:
    """Sinusoids alternate at ½, 1½, 2½, … cycles a beat, and slow ones swing far for a step."""
    wander = wander_shapes(band) * band.rr_s / (np.pi * STEP_S)
    faster = 9 * _alike_within(band, 0.1) + 1.5 * _alike_within(band, 0.035)
    return 2 * (wander.T @ wander + band.basis.T @ faster @ band.basis)


def _breath_effect(band: Band) -> Floats:
    """A breath scales and turns the heart vector, goes on during the beat, and moves the chest."""
    mean, phase = band.mean @ band.basis.T, np.pi * band.time_s / band.rr_s
    turned = np.vstack([mean * np.cos(phase), mean * np.sin(phase)]) @ band.basis
    unseen = UNSEEN_SHARE.get(len(mean), 0) * len(phase) * ((mean**2).mean() + band.qrs_power / 4)
    wander = wander_shapes(band)
    return 2 * (
        turned.T @ turned / len(mean)
        + unseen * smooth_shapes(*band.basis.shape, band.fs)
        + 0.1 * band.qrs_power * wander.T @ wander
    )


def _slide(band: Band) -> Floats:
    """Return how the mean complex changes, as (lead, time), for a shift of one RR interval."""
    mean = band.mean @ band.basis.T
    return np.diff(mean, append=mean[:, -1:]) * band.fs * band.rr_s


def _alike_within(band: Band, reach_s: float) -> Floats:
    return np.exp(-0.5 * ((band.time_s[:, np.newaxis] - band.time_s) / reach_s) ** 2)
