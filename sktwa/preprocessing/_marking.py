"""From the samples of one piece to its beats: detected, aligned, counted and flagged."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Ints, Mask
from ..containers import BeatFlag
from ._arrays import detrended, median, running_quantile, shifted
from ._series import find_series, DEBUG
from ._intervals import count_lost, earliness, find_early, find_extra, irregularity, steady_rr
from ._landmarks import Landmarks, find_landmarks
from ._piece import Piece
from ._quality import P, find_noisy, local_templates, shape_change, st_t_noise, touched
from ._sampling import BELOW_MAINS_HZ, Lowpass, MainsAverage, sample
from ._windows import st_t_span

QRS_SAMPLES = 13
_QRS_FS = 100.0
_HALF_QRS_S = 0.06
_HALF_KNOT_S = 0.02


@dataclass(frozen=True)
class Limits:
    """The flagging limits of `BeatSegmenter`."""

    max_prematurity: float
    max_shape_change: float
    max_irregularity: float
    max_noise: float


@dataclass(frozen=True, eq=False)
class Marks:
    """The beats of a piece, on its own clock. Arrays over leads have the lead first."""

    times_s: Floats
    flags: Ints
    usable: Mask
    after_break: Mask
    is_ecg: Mask
    qrs: Floats
    pq_uv: Floats
    pq_known: Mask
    landmarks: Landmarks


def mark_beats(piece: Piece, supplied_s: Floats | None, limits: Limits) -> Marks | None:
    """Find the beats of a piece, or check the supplied ones; None if there is no beat."""
    series = find_series(piece, supplied_s, limits.max_prematurity)
    if series is None:
        return None
    return _judge(piece, *series, limits)


def _judge(
    piece: Piece, times_s: Floats, lost: Mask, after_break: Mask, is_ecg: Mask, limits: Limits
) -> Marks:
    signal, fs, n_leads = piece.signal, piece.fs, len(piece.signal)
    kernel = Lowpass(min(fs / 2, BELOW_MAINS_HZ))
    qrs = sample(signal, fs, times_s - _HALF_QRS_S, _QRS_FS, QRS_SAMPLES, kernel)
    shapes = detrended(qrs)
    soon = earliness(times_s)
    rr_s = steady_rr(times_s)
    early = find_early(times_s, limits.max_prematurity)
    templates = local_templates(shapes, times_s + piece.start_s, (soon < 1 - P["long"]) & ~lost)
    height = np.sqrt(np.einsum("lbt,lbt->lb", templates, templates))
    own_height = np.sqrt(np.einsum("lbt,lbt->lb", shapes, shapes))
    flat = own_height <= np.maximum(0.02 * height, 1e-4 * height.max(axis=0))
    no_qrs = flat | touched(piece.gaps, n_leads, times_s - _HALF_QRS_S, times_s + _HALF_QRS_S)
    noise = st_t_noise(piece, times_s, np.minimum(rr_s, np.diff(times_s, append=np.inf)) - 0.1)
    cut_off = touched(piece.rails, n_leads, times_s - _HALF_QRS_S, times_s + _HALF_QRS_S)
    change = shape_change(shapes, templates, noise, ~no_qrs * np.where(cut_off, 0.01, 1))
    limit = np.clip(P["k"] * running_quantile(change, 32, 0.25), P["lim"], P["cap"] * P["lim"])
    odd = change > limit * np.clip(1 - P["early"] * soon, 0.5, 1)

    noisy = find_noisy(noise, height, limits.max_noise) | ~is_ecg
    noisy_share = noisy.mean(axis=1)
    clean_leads = noisy_share <= noisy_share.min() + 0.5
    landmarks = find_landmarks(piece, times_s, rr_s, ~(early | odd | lost), clean_leads)
    pq_s = times_s + landmarks.pq_s
    pq_uv = sample(signal, fs, pq_s, fs, 1, MainsAverage())[..., 0]
    start_s, stop_s = (times_s + offset_s for offset_s in st_t_span(rr_s, landmarks))
    missing = flat | touched(piece.gaps, n_leads, pq_s - _HALF_KNOT_S, stop_s)
    missing |= (pq_s < _HALF_KNOT_S) | (stop_s > piece.duration_s)
    # An ECG drawn without noise may rest on its lowest value between beats; that is no rail.
    rails = [
        rail
        for rail in piece.rails
        if flat[rail.lead].all()
        or abs(rail.level_uv - median(pq_uv[rail.lead, ~flat[rail.lead]]))
        > 0.02 * piece.range_uv[rail.lead]
    ]
    clipped = touched(rails, n_leads, start_s, stop_s)
    clipped |= touched(rails, n_leads, pq_s - _HALF_KNOT_S / 2, pq_s + _HALF_KNOT_S / 2)
    sound = ~(missing | clipped | noisy)

    unsteady = irregularity(times_s, ~odd & ~lost & sound.any(axis=0))
    irregular = unsteady > limits.max_irregularity
    DEBUG.update(change=change, unsteady=unsteady, noise=noise, height=height, times=times_s, early=early, odd=odd)
    ectopic = (odd | (early & ~irregular)) & ~lost
    dead = (missing | clipped).all(axis=0)
    causes = {
        BeatFlag.CLIPPED: dead & clipped.any(axis=0),
        BeatFlag.MISSING: dead,
        BeatFlag.NOISY: ~is_ecg | (~sound.any(axis=0) & ~(ectopic & (soon > 0.05))),
        BeatFlag.ECTOPIC: ectopic,
        BeatFlag.IRREGULAR: irregular,
    }
    flags = np.zeros(len(times_s), np.uint8)
    flags[lost | ~sound.any(axis=0)] = BeatFlag.MISSING
    for flag, found in reversed(causes.items()):
        flags[found] = flag
    pq_known = sound & ~(odd | early | lost)
    lingering = (flags == BeatFlag.ECTOPIC) | (flags == BeatFlag.CLIPPED) | lost
    disturbed = shifted(lingering | (flags == BeatFlag.NOISY), -1) | shifted(lingering, 1)
    flags[(disturbed | after_break | (soon < -0.7)) & (flags == BeatFlag.GOOD)] = BeatFlag.NEIGHBOUR
    usable = sound & (flags == BeatFlag.GOOD)
    qrs -= pq_uv[..., np.newaxis]
    return Marks(times_s, flags, usable, after_break, is_ecg, qrs, pq_uv, pq_known, landmarks)
