"""What the intervals between beats tell: the rate, early beats, lost beats and fibrillation."""

import numpy as np

from .._typing import Floats, Mask
from ._arrays import running_quantile, shifted

_LONE_RR_S = 0.8
_RHYTHM_BEATS = 64


def steady_rr(times_s: Floats, n_beats: int = 16) -> Floats:
    """Return the usual interval at each beat: a running median of the means of two intervals.

    Taking two at a time cancels RR alternans, and an early beat against its pause.
    """
    if len(times_s) < 3:
        return np.full(len(times_s), np.ptp(times_s) if len(times_s) == 2 else _LONE_RR_S)
    rr = running_quantile((times_s[2:] - times_s[:-2]) / 2, n_beats)
    return np.concatenate([rr[:1], rr, rr[-1:]])


def find_early(times_s: Floats, prematurity: float) -> Mask:
    """Tell the beats that come early against both the usual interval and the one before."""
    rr = np.diff(times_s, prepend=-np.inf)
    short = rr < (1 - prematurity) * steady_rr(times_s)
    sudden = rr < (1 - prematurity) * np.roll(rr, 1)
    return short & (sudden | shifted(short & sudden, 1))


def earliness(times_s: Floats) -> Floats:
    """Return the share of the usual interval by which each beat is early; negative if late."""
    rr = steady_rr(times_s)
    return 1 - np.diff(times_s, prepend=times_s[0] - rr[0]) / rr


def find_extra(times_s: Floats) -> Mask:
    """Tell the marks that split one usual interval in two."""
    extra = np.zeros(len(times_s), bool)
    extra[1:-1] = times_s[2:] - times_s[:-2] < 1.2 * steady_rr(times_s)[1:-1]
    return extra


def count_lost(times_s: Floats) -> tuple[Floats, Floats]:
    """Return how many beats fit into each interval besides its ends, and the doubt in beats."""
    rr, usual = np.diff(times_s), steady_rr(times_s)
    cycles = 2 * rr / (usual[1:] + usual[:-1])
    lost = np.where(cycles > 1.7, np.rint(cycles) - 1, 0).astype(int)
    if not lost.any():
        return lost, np.zeros(len(rr))
    scatter = running_quantile(np.abs(cycles - 1), _RHYTHM_BEATS)
    return lost, np.abs(cycles - 1 - lost) + 2 * scatter * np.sqrt(lost + 1)


def irregularity(times_s: Floats, normal: Mask) -> Floats:
    """Return how unpredictable the intervals between normal beats are, as a share of their length.

    Any one oscillation, from a ramp over breathing to alternans, obeys
    ``d[i - 1] + d[i + 1] = c * d[i]`` for the changes d of the interval and some c from -2 to 2.
    Fibrillation obeys it for none.
    """
    known = np.flatnonzero(normal[1:] & normal[:-1])
    if len(known) < _RHYTHM_BEATS // 4:
        return np.zeros(len(times_s))
    change = np.diff(np.log(np.diff(times_s)[known])).astype(np.float32)
    c = np.linspace(-2, 2, 9, dtype=np.float32)[:, np.newaxis]
    error = np.abs(change[:-2] + change[2:] - c * change[1:-1]) / np.sqrt(2 + 2 * (1 + c) ** 2)
    least = running_quantile(error, _RHYTHM_BEATS).min(axis=0)
    return np.interp(times_s, times_s[known[2:-1]], least)
