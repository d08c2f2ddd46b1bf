"""Judge each beat's shape against the usual one, and each lead's noise within each beat."""

import numpy as np

from .._typing import Floats, Mask
from ._arrays import TINY, detrended, energy, median, running_quantile
from ._piece import Piece, Spans
from ._sampling import BELOW_MAINS_HZ, Lowpass, sample

CELL_S = 20.0
P = dict(gain=1.3, nw=1, own=0.01, top=0.01, pre=2, post=4, k=2.5, early=3, lim=0.5, long=0.97, cap=1.6)
_CELL_BEATS = 11
_PROBE_START_S, _PROBE_FS, _PROBE_COUNT = 0.08, 25.0, 10


def local_templates(shapes: Floats, clock_s: Floats, typical: Mask) -> Floats:
    """Return for each beat the median of the typical beats in its cell of the record's clock."""
    members = np.flatnonzero(typical if typical.any() else ~typical)
    cells, cell_of = np.unique(clock_s // CELL_S, return_inverse=True)
    first, stop = np.searchsorted(clock_s[members], [cells * CELL_S, (cells + 1) * CELL_S])
    # A cell with few typical beats borrows from its neighbours.
    count = np.minimum(np.maximum(stop - first, _CELL_BEATS), len(members))
    first = np.clip((first + stop - count) // 2, 0, len(members) - count)
    picks = first[:, np.newaxis] + np.arange(_CELL_BEATS) * count[:, np.newaxis] // _CELL_BEATS
    return median(shapes[:, members[picks]], axis=2)[:, cell_of]


def shape_change(shapes: Floats, templates: Floats, noise: Floats, trust: Floats) -> Floats:
    """Return each QRS's distance from its template, as a share of the template's size.

    Each lead counts by its signal-to-noise ratio in that beat, so that noise in one is no ectopy.
    """
    size = energy(templates)
    overlap = np.einsum("lbt,lbt->lb", shapes, templates)
    gain = np.clip(overlap / (size + TINY), 1 / P["gain"], P["gain"])
    distance = np.maximum(energy(shapes) - 2 * gain * overlap + gain**2 * size, 0)
    noise_energy = shapes.shape[2] * noise**2
    weights = trust / (P["nw"] * noise_energy + P["own"] * size + P["top"] * size.max(axis=0) + TINY)
    weights *= size > 0.01 * energy(shapes)  # or the lead was dead in most of the cell
    total = (weights * gain**2 * size).sum(axis=0)
    return np.sqrt((weights * distance).sum(axis=0) / (total + TINY))


def st_t_noise(piece: Piece, times_s: Floats, stops_s: Floats) -> Floats:
    """Return the RMS µV by which each ST-T differs from the likest of four beats, as (lead, beat).

    The four lie one and two places away, so neither alternans nor drift counts as noise. Nor
    does a straight baseline, which the spline will take off.
    """
    if len(times_s) < 3:
        return np.zeros((len(piece.signal), len(times_s)), np.float32)
    kernel = Lowpass(min(piece.fs / 2, BELOW_MAINS_HZ))
    probe = sample(piece.signal, piece.fs, times_s + _PROBE_START_S, _PROBE_FS, _PROBE_COUNT, kernel)
    counts = np.clip(((stops_s - _PROBE_START_S) * _PROBE_FS).astype(int) + 1, 4, _PROBE_COUNT)
    least = np.full(probe.shape[:2], np.inf, np.float32)
    for lag in (1, 2):
        change = probe[:, lag:] - probe[:, :-lag]
        shared = np.minimum(counts[lag:], counts[:-lag])
        power = np.empty(change.shape[:2], np.float32)
        for count in np.unique(shared).tolist():
            beats = shared == count
            power[:, beats] = energy(detrended(change[:, beats, :count])) / (count - 2)
        np.minimum(least[:, lag:], power, out=least[:, lag:])
        np.minimum(least[:, :-lag], power, out=least[:, :-lag])
    return np.sqrt(least)


def find_noisy(noise: Floats, height: Floats, max_noise: float) -> Mask:
    """Tell the leads and beats that are drowned in noise, or hit by a burst of it."""
    tallest = height.max(axis=0)
    drowned = noise > max_noise * np.maximum(height, 0.25 * tallest)
    burst = noise > 0.125 * max_noise * np.maximum(height, 0.5 * tallest)
    if (leads := burst.any(axis=1)).any():
        burst[leads] &= noise[leads] > 6 * running_quantile(noise[leads], 64)
    return drowned | burst


def touched(spans: list[Spans], n_leads: int, from_s: Floats, to_s: Floats) -> Mask:
    """Tell for each lead which intervals overlap one of its spans."""
    hit = np.zeros((n_leads, from_s.shape[-1]), bool)
    for one in spans:
        own = (np.broadcast_to(times_s, hit.shape)[one.lead] for times_s in (from_s, to_s))
        hit[one.lead] |= one.touch(*own)
    return hit
