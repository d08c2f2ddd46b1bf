"""ST-T complexes on the time axis of the KL basis: 600 ms at 250 Hz, from 85 ms after the QRS."""

from collections.abc import Iterator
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
_COMPLEXES_AT_ONCE = 8192


class Patterns(NamedTuple):
    """Complexes on the basis's axis. Each has the samples ``first <= i < stop``, and else zeros.

    `waves` is (beat, lead, time), and may end before the axis does; the others are (beat, lead).
    """

    waves: Floats
    first: Ints
    stop: Ints


def to_patterns(beats: Beats, bazett: bool) -> Patterns:
    """Resample beats onto the basis's axis, stretched by 1/√RR for Bazett's correction."""
    beats = beats.in_human_time()
    return _resample(beats, _stretches(beats.times, bazett))


def iter_patterns(beats: Beats, bazett: bool) -> Iterator[tuple[slice, Patterns]]:
    """Yield `to_patterns` a few beats at a time, so that a long record needs little memory."""
    beats = beats.in_human_time()
    stretches = _stretches(beats.times, bazett)
    step = max(_COMPLEXES_AT_ONCE // beats.offsets_s.shape[1], 1)
    for first in range(0, len(beats.times), step):
        chunk = slice(first, first + step)
        yield chunk, _resample(beats.take(chunk), stretches[chunk])


def _resample(beats: Beats, stretches: Floats) -> Patterns:
    """Interpolate linearly, where a sample of the basis stands for `stretches` times its 4 ms."""
    n_beats, n_leads, n_samples = beats.waves.shape
    lengths = np.broadcast_to(beats.lengths[:, np.newaxis], (n_beats, n_leads))
    # Where the basis starts, and how far apart its samples lie, in samples of each wave.
    origin = (BASIS_START_S - beats.offsets_s) * beats.fs
    step = stretches[:, np.newaxis] * beats.fs / BASIS_FS
    if beats.waves.size == 0 or (np.all(step == 1) and np.all(np.abs(origin) < _TOLERANCE)):
        stop = np.minimum(lengths, BASIS_SAMPLES)
        return Patterns(beats.waves[..., :BASIS_SAMPLES], np.zeros_like(stop), stop)

    first = np.clip(np.ceil((-_TOLERANCE - origin) / step), 0, BASIS_SAMPLES).astype(int)
    stop = np.clip(np.ceil((lengths - 1 + _TOLERANCE - origin) / step), 0, BASIS_SAMPLES)
    stop = stop.astype(int)
    position = origin[..., np.newaxis] + step[..., np.newaxis] * np.arange(stop.max())
    position = np.clip(position.astype(np.float32), 0, n_samples - 1)
    left = position.astype(np.int32)
    before = np.take_along_axis(beats.waves, left, axis=2)
    after = np.take_along_axis(beats.waves, np.minimum(left + 1, n_samples - 1), axis=2)
    waves = before + (after - before) * (position - np.floor(position))
    return Patterns(keep_samples(waves, first, stop), first, stop)


def keep_samples(waves: Floats, first: Ints, stop: Ints) -> Floats:
    """Set the samples outside ``first <= i < stop`` to zero."""
    axis = np.arange(waves.shape[2])
    return waves * ((axis >= first[..., np.newaxis]) & (axis < stop[..., np.newaxis]))


def _stretches(times_s: Floats, bazett: bool) -> Floats:
    """Return √RR, or 1. RR is a running median of pairs, so that RR alternans cannot enter."""
    if not bazett or len(times_s) < 3:
        return np.ones(len(times_s))
    paired_s = np.pad((times_s[2:] - times_s[:-2]) / 2, 1, mode="edge")
    return np.sqrt(median_filter(paired_s, _RR_MEDIAN_BEATS, mode="mirror"))
