"""ST-T complexes on the time axis of the KL basis: 600 ms at 250 Hz, from 85 ms after the QRS."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._typing import Floats, Ints
from ..containers import Beats

BASIS_FS = 250.0
BASIS_START_S = 0.085
BASIS_SAMPLES = 150

_RR_MEDIAN_BEATS = 9
_TOLERANCE = 1e-3  # of a sample


class Patterns(NamedTuple):
    """Complexes on the basis's axis. Each has the samples ``first <= i < stop``, and else zeros.

    `waves` is (beat, lead, time), and may end before the axis does; the others are (beat, lead).
    """

    waves: Floats
    first: Ints
    stop: Ints


def to_patterns(beats: Beats, bazett: bool) -> Patterns:
    """Resample beats onto the basis's axis, stretched by 1/√RR for Bazett's correction."""
    n_beats, n_leads, n_samples = beats.waves.shape
    lengths = np.broadcast_to(beats.lengths[:, np.newaxis], (n_beats, n_leads))
    origin = (BASIS_START_S - beats.offsets_s) * beats.fs
    is_on_axis = beats.fs == BASIS_FS and not bazett and np.all(np.abs(origin) < _TOLERANCE)
    if is_on_axis or beats.waves.size == 0:
        stop = np.minimum(lengths, BASIS_SAMPLES)
        return Patterns(beats.waves[..., :BASIS_SAMPLES], np.zeros_like(stop), stop)

    stretch = np.sqrt(_steady_rr_s(beats.times)) if bazett else np.ones(n_beats)
    step = stretch[:, np.newaxis] * beats.fs / BASIS_FS
    first, stop = (
        np.clip(np.ceil((edge - origin) / step), 0, BASIS_SAMPLES).astype(int)
        for edge in (-_TOLERANCE, lengths - 1 + _TOLERANCE)
    )
    axis = np.arange(stop.max(), dtype=np.float32)
    position = step[..., np.newaxis].astype(np.float32) * axis
    position = position + origin[..., np.newaxis].astype(np.float32)
    np.clip(position, 0, n_samples - 1, out=position)
    left = position.astype(np.int32)
    before = np.take_along_axis(beats.waves, left, axis=2)
    after = np.take_along_axis(beats.waves, np.minimum(left + 1, n_samples - 1), axis=2)
    waves = before + (after - before) * (position - np.floor(position))
    return Patterns(keep_samples(waves, first, stop), first, stop)


def keep_samples(waves: Floats, first: Ints, stop: Ints) -> Floats:
    """Set the samples outside ``first <= i < stop`` to zero."""
    axis = np.arange(waves.shape[2])
    return waves * ((axis >= first[..., np.newaxis]) & (axis < stop[..., np.newaxis]))


def _steady_rr_s(times: Floats) -> Floats:
    """Return a running median of RR, taken in pairs so that RR alternans cannot enter."""
    if len(times) < 3:
        return np.ones(len(times))
    paired_s = np.pad((times[2:] - times[:-2]) / 2, 1, mode="edge")
    return median_filter(paired_s, _RR_MEDIAN_BEATS, mode="mirror")
