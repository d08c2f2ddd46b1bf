"""Turn detections into a series in which every beat has its place, and nothing else has one.

One mark too many or too few flips ABAB into BABA, which cancels the alternans.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Mask
from ._alignment import align, has_twin
from ._arrays import running_quantile, spread
from ._detection import QrsBand, find_candidates, pick_beats, qrs_band, recover_beats
from ._intervals import count_lost, find_early, find_extra, steady_rr
from ._piece import Piece

_LEAST_RR_S = 0.12
_MAX_LOST_BEATS = 8
_MAX_DOUBT_BEATS = 0.4
DEBUG: dict = {}
Q = dict(poor=0.8, fl=0.15, hi=4, lo=0.3, st=0.08)


class Series(NamedTuple):
    """Beat times in seconds, and what is known of each."""

    times_s: Floats
    lost: Mask  # the slot of a beat that was not seen
    after_break: Mask  # the count of beats before this one is unknown
    is_ecg: Mask  # False for the peaks of a stretch of noise


def find_series(piece: Piece, supplied_s: Floats | None, prematurity: float) -> Series | None:
    """Detect the beats of a piece, or complete the supplied ones; None if there is no beat."""
    band = qrs_band(piece.signal, piece.fs)
    candidates_s = find_candidates(band)
    times_s = pick_beats(band, candidates_s) if supplied_s is None else supplied_s
    times_s = recover_beats(band, times_s, candidates_s)
    if not len(times_s):
        return None
    height = band.height_at(times_s)
    times_s, match = align(band, times_s, ~find_early(times_s, prematurity))
    keep = (times_s >= 0) & (times_s < piece.duration_s)
    keep &= np.diff(np.maximum.accumulate(times_s), prepend=-np.inf) > _LEAST_RR_S
    if not keep.any():
        return None
    times_s, match, height = times_s[keep], match[keep], height[keep]
    real = ~_find_artefacts(band, times_s, match, height)
    return _keep_places(band, times_s[real], _looks_like_ecg(band, times_s[real], match[real]))


def _find_artefacts(band: QrsBand, times_s: Floats, match: Floats, height: Floats) -> Mask:
    """Tell the marks of unusual shape that upset the count of beats, and are no ectopic beats."""
    poor = match < Q["poor"] * running_quantile(match, 32, 0.75)
    # Of two marks in a row that could be the extra one, it is the worse match.
    doubt = np.where(find_extra(times_s), 1 - match, 0)
    poor |= (doubt > 0.03) & (doubt > np.roll(doubt, 1)) & (doubt >= np.roll(doubt, -1))
    anchors = np.flatnonzero(~poor)
    if len(anchors) < 2 or not poor.any():
        return np.zeros(len(times_s), bool)
    rr_s = steady_rr(times_s)
    cycles = np.diff(times_s[anchors]) / rr_s[anchors[:-1]]
    miscount = cycles - np.diff(anchors)
    steady = running_quantile(np.abs(miscount), 32) < Q["st"]
    upset = (np.abs(miscount) > 0.6) & steady
    suspect = poor & upset.take(np.cumsum(~poor) - 1, mode="clip")
    suspect[: anchors[0]] = suspect[anchors[-1] :] = False
    calm = band.floor[band.block_at(times_s)] < Q["fl"]
    rested = np.diff(times_s, prepend=-np.inf) > 0.25
    plausible = suspect & calm & rested & (height > Q["lo"]) & (height < Q["hi"])
    if plausible.any():
        others_s = times_s[spread(np.flatnonzero(poor), 64)]
        suspect[plausible] = ~has_twin(band, times_s[plausible], others_s)
    return suspect


def _looks_like_ecg(band: QrsBand, times_s: Floats, match: Floats) -> Mask:
    """Tell beats from the peaks of noise, which do not stand out, look alike or keep time."""
    floor = running_quantile(band.floor[band.block_at(times_s)], 32)
    alike = running_quantile(match, 32, 0.6)
    jitter = running_quantile(np.abs(np.gradient(times_s) / steady_rr(times_s) - 1), 32) if len(times_s) > 8 else 1
    DEBUG.update(floor=floor, alike=alike, jitter=jitter)
    return (floor < 0.8) & ((alike > 0.92) | (floor < 0.08) | ((jitter < 0.03) & (alike > 0.6)) | (alike - floor > 0.75))


def _keep_places(band: QrsBand, times_s: Floats, is_ecg: Mask) -> Series:
    """Give each lost beat a slot where their number is certain, and mark a break where not."""
    if len(times_s) < 3:
        return Series(times_s, *np.zeros((2, len(times_s)), bool), is_ecg)
    n_lost, doubt = count_lost(times_s)
    for gap in np.flatnonzero((n_lost > 0) & (n_lost < 4) & (doubt > 0.15)):
        # Where the signal is plain to see and the rhythm does not go on, the heart has paused.
        if band.is_quiet(times_s[gap], times_s[gap + 1]):
            n_lost[gap] = 0
    sure = (n_lost == 0) | ((n_lost <= _MAX_LOST_BEATS) & (doubt < _MAX_DOUBT_BEATS))
    places = np.concatenate([[0], np.cumsum(1 + n_lost * sure)])
    slots = np.arange(places[-1] + 1)
    lost, after_break = np.ones(len(slots), bool), np.zeros(len(slots), bool)
    lost[places] = False
    after_break[places[1:]] = ~sure
    is_ecg = np.interp(slots, places, is_ecg) > 0.5
    return Series(np.interp(slots, places, times_s), lost, after_break, is_ecg)
