"""Take baseline wander off the waves, with a spline through the PQ levels."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import lru_cache
from itertools import count

import numpy as np
from scipy.interpolate import make_interp_spline

from .._core.arrays import median, windows, zero_past
from .._core.checks import check_choice, check_number
from .._records.stages import ContainerStage
from .._typing import Floats, Mask
from ..containers import BeatFlag, Beats

_NODE_SPACING_S = 0.08  # a tenth of the knots' spacing, at which the spline is all but straight
_MAX_EXTENSION_S = 1.0  # physiology: about one beat past the first and the last knot
_SCALE_KNOTS = 25  # tuning: the knots around each that show how far knots usually stray
_LEAST_OUTLIER_UV = 5.0  # tuning: a knot that misses by less does no harm
_NO_KNOT = np.isin(
    list(BeatFlag), [BeatFlag.ECTOPIC, BeatFlag.NOISY, BeatFlag.CLIPPED, BeatFlag.EXCLUDED]
)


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
        if container.knot_times is None:
            return container
        beats, level = container.in_human_time(), dataclasses.replace(container, knot_times=None)
        if beats.knots is None:
            return level
        knots = np.where(_NO_KNOT[beats.rhythm.flags, np.newaxis], np.nan, beats.knots)
        if not np.isfinite(knots).any():
            return level
        baseline = _Baseline(beats, knots, int(self.degree), self.outlier_ratio)
        return level._with_waves_from(baseline.remove)


class _Baseline:
    """The spline through one record's knots, of which at least one is known."""

    def __init__(
        self, beats: Beats, knots: Floats, degree: int, outlier_ratio: float | None
    ) -> None:
        assert beats.knot_times is not None
        known = np.isfinite(knots)
        used = known.any(axis=1)
        if outlier_ratio is not None:
            knots = _close_jumps(knots, outlier_ratio)
        times_s, trusted = beats.knot_times[used], known[used]
        levels = _fill(times_s, knots[used], trusted)
        if (
            outlier_ratio is not None
            and (strays := _find_strays(times_s, levels, outlier_ratio)).any()
        ):
            levels = _fill(times_s, levels, trusted & ~strays)

        self._beats, self._knots, self._knot_times = beats, knots, beats.knot_times
        same_window = np.all(beats.offsets_s == beats.offsets_s[:, :1])
        groups = [slice(0, None)] if same_window else map(slice, range(knots.shape[1]), count(1))
        self._curves = [(leads, _spline(times_s, levels[:, leads], degree)) for leads in groups]

    def remove(self, chosen: slice) -> Floats:
        """Return the waves of the chosen beats, minus the spline."""
        beats, knots = self._beats.take(chosen), self._knots[chosen]
        # For speed, the smooth spline is evaluated at a few nodes of each wave, and interpolated.
        nodes_s, to_samples = _nodes(beats.waves.shape[2], beats.fs)
        at_nodes = np.empty((*knots.shape, len(nodes_s)), np.float32)
        for leads, curve_at in self._curves:
            starts_s = beats.times + beats.offsets_s[:, leads.start]
            at_s = np.column_stack([self._knot_times[chosen], starts_s[:, np.newaxis] + nodes_s])
            curve = curve_at(at_s)
            own_level = np.where(np.isfinite(knots[:, leads]), knots[:, leads], curve[:, 0])
            at_nodes[:, leads] = (curve[:, 1:] - own_level[:, np.newaxis]).transpose(0, 2, 1)

        waves = (at_nodes.reshape(-1, len(nodes_s)) @ to_samples).reshape(beats.waves.shape)
        np.subtract(beats.waves, waves, out=waves)
        if len(waves):
            zero_past(waves, beats.lengths)
        return waves


def _spline(knot_times: Floats, knots: Floats, degree: int) -> Callable[[Floats], Floats]:
    """Return the spline, extended past its end knots by a straight line and then by a constant."""
    if len(knots) == 1:
        return lambda times_s: np.broadcast_to(knots[0], (*times_s.shape, knots.shape[1]))
    spline = make_interp_spline(knot_times, knots, min(degree, len(knots) - 1), check_finite=False)

    def curve_at(times_s: Floats) -> Floats:
        inside_s = np.clip(times_s, knot_times[0], knot_times[-1])
        curve = spline(inside_s)
        outside = times_s != inside_s
        beyond_s = np.clip((times_s - inside_s)[outside], -_MAX_EXTENSION_S, _MAX_EXTENSION_S)
        curve[outside] += beyond_s[:, np.newaxis] * spline(inside_s[outside], nu=1)
        return curve

    return curve_at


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


def _fill(times_s: Floats, knots: Floats, trusted: Mask) -> Floats:
    """Replace each untrusted knot by the cubic through the four nearest trusted ones of its lead.

    All leads can then share one spline.
    """
    filled = np.where(trusted, knots, 0.0)
    for lead in np.flatnonzero(trusted.any(axis=0) & ~trusted.all(axis=0)):
        good, holes = np.flatnonzero(trusted[:, lead]), np.flatnonzero(~trusted[:, lead])
        size = min(len(good), 4)
        firsts = np.minimum(np.maximum(good.searchsorted(holes) - 2, 0), len(good) - size)
        near = good[firsts + np.arange(size)[:, np.newaxis]]
        first_s, last_s = times_s[good[0]] - _MAX_EXTENSION_S, times_s[good[-1]] + _MAX_EXTENSION_S
        away_s = np.minimum(np.maximum(times_s[holes], first_s), last_s) - times_s[near]
        values = knots[near, lead]
        for order in range(1, size):  # Neville's scheme
            left_s, right_s = away_s[: size - order], away_s[order:]
            values = (left_s * values[1:] - right_s * values[:-1]) / (left_s - right_s)
        filled[holes, lead] = values[0]
    return filled


def _find_strays(times_s: Floats, knots: Floats, ratio: float) -> Mask:
    """Tell the knots that lie far off the cubic through their neighbours, as (beat, lead)."""
    strays = np.zeros(knots.shape, bool)
    if len(knots) < _SCALE_KNOTS // 2:
        return strays
    miss = _misses(times_s, knots.T)
    # A bad knot also spoils its neighbours' cubics, but less than it misses its own.
    worst = miss[:, 1:-1] >= np.maximum(np.maximum(miss[:, :-2], miss[:, 2:]), _LEAST_OUTLIER_UV)
    leads, beats = np.nonzero(worst)
    beats += 1
    size = min(_SCALE_KNOTS, len(knots))
    firsts = np.clip(beats - size // 2, 0, len(knots) - size)
    strays[beats, leads] = miss[leads, beats] > ratio * median(windows(miss, size)[leads, firsts])
    return strays


def _misses(times_s: Floats, knots: Floats) -> Floats:
    """Return how far each knot is from the cubic through the four nearest, per unit of noise."""
    n = len(times_s)
    groups = windows(times_s, 5).T
    weights = np.ones(groups.shape)  # of the fourth divided difference, which is 0 on a cubic
    for shift in range(1, 5):
        weights /= groups - groups[np.arange(5) - shift]
    weights /= np.sqrt(np.square(weights).sum(axis=0))
    miss = np.zeros(knots.shape, np.float32)
    miss[:, 2:-2] = np.abs(sum(weights[k] * knots[:, k : n - 4 + k] for k in range(5)))
    return miss


@lru_cache(maxsize=64)
def _nodes(width: int, fs: float) -> tuple[Floats, Floats]:
    """Return times within a wave, and the matrix that interpolates from them to its samples."""
    nodes_s = np.linspace(0, width / fs, max(round(width / fs / _NODE_SPACING_S) + 1, 4))
    to_samples = make_interp_spline(nodes_s, np.eye(len(nodes_s)))(np.arange(width) / fs)
    return nodes_s, to_samples.T.astype(np.float32)
