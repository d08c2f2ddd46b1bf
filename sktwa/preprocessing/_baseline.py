"""Take baseline wander off the waves, with a spline through the PQ levels."""

import dataclasses
from collections import defaultdict
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from .._base import ContainerStage
from .._typing import Floats, Mask
from .._validation import check_choice, check_number
from ..containers import Beats
from ._arrays import median, windows

_NODE_SPACING_S = 0.08
_MAX_EXTENSION_S = 1.0
_SCALE_KNOTS = 25
_LEAST_OUTLIER_UV = 5.0


class SplineBaseline(ContainerStage):
    """Subtract a spline through the PQ level of each beat from the waves.

    Knots that are unknown, or that stray from their neighbours, are left out. Beats that were
    segmented elsewhere, or corrected already, pass through.

    Parameters
    ----------
    degree : {3, 2}
        Cubic as in Laguna et al. (1996), or quadratic as in Goovaerts et al. (2014).
    outlier_ratio : float or None
        A knot is left out if it misses the curve through its four neighbours by this many times
        what is usual nearby. None keeps every knot.

    Examples
    --------
    >>> from sktwa import BeatSegmenter, Record
    >>> time_s = np.arange(0, 60, 1 / 500)
    >>> drifting_mv = np.exp(-(((time_s % 0.8 - 0.2) / 0.015) ** 2)) + 0.1 * time_s
    >>> (before,) = BeatSegmenter((0.1, 0.3)).transform([Record(drifting_mv, fs=500)])
    >>> (after,) = SplineBaseline().transform([before])
    >>> [round(float(abs(beats.waves[beats.good]).max()), -1) for beats in (before, after)]
    [40.0, 0.0]
    """

    _takes = Beats
    _gives = Beats

    def __init__(self, degree: int = 3, *, outlier_ratio: float | None = 8.0) -> None:
        self.degree = degree
        self.outlier_ratio = outlier_ratio

    def _check_params(self) -> None:
        check_choice("degree", self.degree, [2, 3])
        check_number("outlier_ratio", self.outlier_ratio, 1, optional=True)

    def _transform_one(self, container: Beats) -> Beats:
        return remove_baseline(container, int(self.degree), self.outlier_ratio)


def remove_baseline(beats: Beats, degree: int, outlier_ratio: float | None) -> Beats:
    """Return the beats with their waves measured from the spline, and without knot times."""
    knots, knot_times = beats.knots, beats.knot_times
    if knots is None or knot_times is None:
        return beats
    known = np.isfinite(knots)
    trusted = known.copy()
    if outlier_ratio is not None:
        knots = _close_jumps(knots, outlier_ratio)
        trusted &= ~_find_outliers(knot_times, knots, outlier_ratio)

    # The spline is so smooth that a few nodes a wave hold all of it.
    width = beats.waves.shape[2]
    nodes_s, to_samples = _nodes(width, beats.fs)
    starts_s = beats.times[:, np.newaxis] + beats.offsets_s
    at_nodes = np.zeros((*knots.shape, len(nodes_s)), np.float32)
    alike = defaultdict(list)
    for lead in np.flatnonzero(trusted.any(axis=0)):
        alike[trusted[:, lead].tobytes(), starts_s[:, lead].tobytes()].append(lead)
    for leads in alike.values():
        used = trusted[:, leads[0]]
        times_s = np.column_stack([knot_times, starts_s[:, leads[:1]] + nodes_s])
        curve = _spline(knot_times[used], knots[used][:, leads], degree, times_s)
        own_level = np.where(known[:, leads], knots[:, leads], curve[:, 0])
        at_nodes[:, leads] = (curve[:, 1:] - own_level[:, np.newaxis]).transpose(0, 2, 1)

    waves = (at_nodes.reshape(-1, len(nodes_s)) @ to_samples).reshape(beats.waves.shape)
    np.subtract(beats.waves, waves, out=waves)
    if beats.lengths.min(initial=width) < width:
        waves *= (np.arange(width) < beats.lengths[:, np.newaxis, np.newaxis]).astype(np.float32)
    return dataclasses.replace(beats, waves=waves, knot_times=None)


def _spline(knot_times: Floats, knots: Floats, degree: int, times_s: Floats) -> Floats:
    """Evaluate the spline, which goes on straight for a while past its ends, and then level."""
    if len(knots) == 1:
        return np.broadcast_to(knots[0], (*times_s.shape, knots.shape[1]))
    spline = make_interp_spline(knot_times, knots, min(degree, len(knots) - 1), check_finite=False)
    inside_s = np.clip(times_s, knot_times[0], knot_times[-1])
    curve = spline(inside_s)
    outside = times_s != inside_s
    beyond_s = np.clip((times_s - inside_s)[outside], -_MAX_EXTENSION_S, _MAX_EXTENSION_S)
    curve[outside] += beyond_s[:, np.newaxis] * spline(inside_s[outside], nu=1)
    return curve


def _close_jumps(knots: Floats, ratio: float) -> Floats:
    """Take out the jumps of level across unknown knots, around which a spline would ring."""
    known = np.isfinite(knots)
    closed = knots.copy()
    for lead in np.flatnonzero(
        (known[:-1] & ~known[1:])[:-1].any(axis=0) & (known.sum(axis=0) > 4)
    ):
        beats = np.flatnonzero(known[:, lead])
        rise, apart = np.diff(knots[beats, lead]), np.diff(beats)
        usual = median(np.abs(rise)) + _LEAST_OUTLIER_UV
        closed[beats[1:], lead] -= np.cumsum(
            rise * ((apart > 1) & (np.abs(rise) > 2 * ratio * usual))
        )
    return closed


def _find_outliers(knot_times: Floats, knots: Floats, ratio: float) -> Mask:
    """Tell the knots that lie far off the cubic through their neighbours, as (beat, lead)."""
    outliers = np.zeros(knots.shape, bool)
    known = np.isfinite(knots)
    alike = defaultdict(list)
    for lead in np.flatnonzero(known.sum(axis=0) >= 12):
        alike[known[:, lead].tobytes()].append(lead)
    for leads in alike.values():
        beats = np.flatnonzero(known[:, leads[0]])
        miss = _misses(knot_times[beats], knots[beats][:, leads].T)
        # A bad knot also spoils its neighbours' cubics, but less than it misses its own.
        worst = (miss >= np.roll(miss, 1, axis=1)) & (miss >= np.roll(miss, -1, axis=1))
        rows, places = np.nonzero(worst & (miss > _LEAST_OUTLIER_UV))
        size = min(_SCALE_KNOTS, miss.shape[1])
        firsts = np.clip(places - size // 2, 0, miss.shape[1] - size)
        far = miss[rows, places] > ratio * median(windows(miss, size)[rows, firsts])
        outliers[beats[places[far]], np.array(leads)[rows[far]]] = True
    return outliers


def _misses(times_s: Floats, knots: Floats) -> Floats:
    """Return how far each knot is from the cubic through the four nearest, per unit of noise."""
    n = len(times_s)
    groups = windows(times_s, 5).T
    weights = np.ones(groups.shape)  # of the fourth divided difference, which is 0 on a cubic
    for shift in range(1, 5):
        weights /= groups - np.roll(groups, shift, axis=0)
    weights /= np.sqrt(np.square(weights).sum(axis=0))
    miss = np.abs(sum(weights[k] * knots[:, k : n - 4 + k] for k in range(5))).astype(np.float32)
    return np.pad(miss, ((0, 0), (2, 2)))


@lru_cache(maxsize=64)
def _nodes(width: int, fs: float) -> tuple[Floats, Floats]:
    """Return times within a wave, and the matrix that interpolates from them to its samples."""
    nodes_s = np.linspace(0, width / fs, max(round(width / fs / _NODE_SPACING_S) + 1, 4))
    to_samples = make_interp_spline(nodes_s, np.eye(len(nodes_s)))(np.arange(width) / fs)
    return nodes_s, to_samples.T.astype(np.float32)
