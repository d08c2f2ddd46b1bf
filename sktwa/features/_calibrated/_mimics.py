"""How large a false alternans the RR interval and breathing can make, as covariances of shapes.

A bound takes over where regression fails: a cause that alternates steadily looks, in time, just
like the alternans itself, and only its size and shape can give it away.
"""

import numpy as np

from ..._typing import Floats
from ...containers import Beats
from ._band import Band
from ._shapes import kron, smooth_shapes

# Below this, an alternation may come from interpolating and rounding the samples.
RESOLUTION_UV = 0.02
# Breaths move the QRS by several per cent; an alternation under this share is left to the heart.
LEAST_BREATH = 0.01
PQ_BEFORE_QRS_S = 0.08
UNSEEN = [0.3, 0.1, 0.0]
GAIN = 2.0


def wander_shapes(beats: Beats, band: Band) -> Floats:
    """Return the two shapes of baseline wander at half the heart rate, as (2, shape).

    The first crosses zero at every PQ knot, so no baseline sees it.
    """
    phase = np.pi * (_sample_times_s(beats, band) + PQ_BEFORE_QRS_S) / _rr_s(beats)
    return np.array([np.sin(phase), np.cos(phase)]) @ band.basis


def mimicry(beats: Beats, band: Band, rr_share: float, qrs_share: float) -> Floats:
    """Return the covariance, over lead × shape, of half the A − B difference that they can cause."""
    n_leads, n_shapes = band.mean.shape
    shapes = RESOLUTION_UV**2 * np.eye(n_shapes)
    if rr_share:
        shapes += rr_share**2 * _rr_effect(beats, band)
    if qrs_share > LEAST_BREATH:
        shapes += (qrs_share**2 - LEAST_BREATH**2) * _breath_effect(beats, band)
    return kron(np.eye(n_leads), shapes)


def _rr_effect(beats: Beats, band: Band) -> Floats:
    """RR scales the T wave, slides it and the next P wave, and moves the knots along their tails."""
    time_s, mean = _sample_times_s(beats, band), band.mean @ band.basis.T
    slide = np.gradient(mean, axis=1) * beats.fs * _rr_s(beats)
    together = np.exp(-0.5 * ((time_s[:, np.newaxis] - time_s) / 0.1) ** 2)
    waves = (mean.T @ mean + slide.T @ slide / 4) * together / len(mean)
    # The next P wave may hide in the mean, smeared or cut off, so it is taken to be anywhere late.
    late = np.clip((time_s - _rr_s(beats) + 0.3) / 0.08, 0, 1)
    p_slide = max((slide**2).mean(axis=0).max(), _qrs_power(beats, band) * LATE * _rr_s(beats) ** 2)
    wander = wander_shapes(beats, band)
    return band.basis.T @ (waves + np.diag(4 * p_slide * late**2)) @ band.basis + waves.diagonal().max() / 4 * wander.T @ wander


def _breath_effect(beats: Beats, band: Band) -> Floats:
    """A breath scales and turns the heart vector, goes on during the beat, and moves the chest."""
    n_leads, (n_samples, n_shapes) = len(band.leads), band.basis.shape
    phase, mean = np.pi * _sample_times_s(beats, band) / _rr_s(beats), band.mean @ band.basis.T
    turned = np.vstack([mean * np.cos(phase), mean * np.sin(phase)]) @ band.basis
    qrs_power = _qrs_power(beats, band)
    # With one or two leads, a turn brings in waves that no lead shows at rest.
    unseen = UNSEEN[min(n_leads, 3) - 1] * n_samples * ((mean**2).mean() + qrs_power / 4)
    wander = wander_shapes(beats, band)
    return GAIN * (
        turned.T @ turned / n_leads
        + unseen * smooth_shapes(n_samples, n_shapes, beats.fs)
        + WANDER * qrs_power * wander.T @ wander
    )


WANDER = 0.1


def _sample_times_s(beats: Beats, band: Band) -> Floats:
    return beats.offsets_s[len(beats.times) // 2, 0] + np.arange(len(band.basis)) / beats.fs


def _rr_s(beats: Beats) -> float:
    return 60 / beats.rhythm.heart_rate_bpm()


LATE = 200


def _qrs_power(beats: Beats, band: Band) -> float:
    if beats.qrs is None:
        return 0.0
    return float((beats.qrs[band.kept][:, band.leads].mean(axis=0) ** 2).mean())
