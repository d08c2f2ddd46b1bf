"""How large a false alternans the RR interval and breathing can make, as covariances of shapes.

A bound takes over where regression fails: a cause that alternates steadily looks, in time, just
like the alternans itself, and only its size and shape can give it away.
"""

import numpy as np

from ..._typing import Floats
from ._band import Band
from ._covariances import kron, smooth_shapes

ROUNDING_UV = 0.02
# A breath moves the QRS by several per cent, while true alternans may move it by this much.
LEAST_BREATH = 0.01
PQ_BEFORE_QRS_S = 0.08
P_BEFORE_QRS_S = (0.3, 0.22)  # from where the next P wave may begin to where it likely has
P_SLOPE_PER_S = 14.0  # as a share of the RMS of the QRS
# With one or two leads, a turn of the heart brings in waves that no lead shows at rest.
UNSEEN_SHARE = {1: 0.3, 2: 0.1}


def mimicry(band: Band, rr_share: float, qrs_share: float) -> Floats:
    """Return the covariance, over lead × shape, of half the A − B difference they can cause."""
    n_leads, n_shapes = band.mean.shape
    shapes = ROUNDING_UV**2 * np.eye(n_shapes)
    if rr_share:
        shapes += rr_share**2 * _rr_effect(band)
    if qrs_share > LEAST_BREATH:
        shapes += (qrs_share - LEAST_BREATH) ** 2 * _breath_effect(band)
    return kron(np.eye(n_leads), shapes)


def name_mimic(rr_share: float, qrs_share: float) -> str:
    """Say what may have hidden an alternans, if anything is likely to have."""
    if qrs_share > LEAST_BREATH:
        return "the QRS alternates too, as with breathing at half the heart rate"
    return "the RR interval alternates" if rr_share > 0.002 else ""


def wander_shapes(band: Band) -> Floats:
    """Return the two shapes of baseline wander at half the heart rate, as (2, shape).

    The first crosses zero at every PQ knot, so no baseline sees it.
    """
    phase = np.pi * (band.time_s + PQ_BEFORE_QRS_S) / band.rr_s
    return np.array([np.sin(phase), np.cos(phase)]) @ band.basis


def _rr_effect(band: Band) -> Floats:
    """RR scales the T wave, slides it and the next P wave, and moves the knots on their tails."""
    mean = band.mean @ band.basis.T
    slide = np.diff(mean, append=mean[:, -1:]) * band.fs * band.rr_s
    together = np.exp(-0.5 * ((band.time_s[:, np.newaxis] - band.time_s) / 0.1) ** 2)
    t_wave = (mean.T @ mean + slide.T @ slide / 4) * together / len(mean)
    # The P wave may be smeared or cut off in the mean, so it is taken to be anywhere late.
    late = np.interp(band.time_s - band.rr_s, np.negative(P_BEFORE_QRS_S), [0, 2])
    p_slide = max((slide**2).mean(axis=0).max(), band.qrs_power * (P_SLOPE_PER_S * band.rr_s) ** 2)
    wander = wander_shapes(band)
    knots = t_wave.diagonal().max() / 4 * wander.T @ wander
    return band.basis.T @ (t_wave + np.diag(p_slide * late**2)) @ band.basis + knots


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
