"""What a window's mean waveform leaves out: brief alternans, and that of the QRS."""

import numpy as np

from ..._typing import Floats
from ...containers import Beats
from ._attribution import Detection
from ._band import alternation

BOUND_BEATS = 24  # the shortest alternans for which a negative's bound holds
BOUND_ERRORS = 1.0  # tuned: the largest of so many means is itself two or three errors high
QRS_ERRORS = 2.0  # chance lifts the largest of the QRS's samples by about so many errors
_BOUND_STEP_BEATS = 3


def brief_bound_uv(detection: Detection) -> float:
    """Return the most alternans that any `BOUND_BEATS` beats may hold, if half are usable."""
    band = detection.regression.band
    modes = detection.regression.residual[: band.n_tested]
    weights = band.beat_weights[:, np.newaxis]
    series = band.to_beats(modes) * alternation(len(weights))[:, np.newaxis]
    terms = np.column_stack([series * weights, weights**2, band.kept])
    running = np.vstack([np.zeros(terms.shape[1]), terms.cumsum(axis=0)])
    n_beats = min(BOUND_BEATS, len(terms))
    sums = (running[n_beats:] - running[:-n_beats])[::_BOUND_STEP_BEATS]
    sums = sums[sums[:, -1] >= min(n_beats / 2, sums[:, -1].max())]
    totals = sums[:, -2, np.newaxis, np.newaxis]

    means_uv = band.to_leads(sums[:, :-2]) @ band.basis.T / totals
    noise_uv = np.sqrt(np.mean((band.to_leads(modes) @ band.basis.T) ** 2, axis=0))
    return float(2 * (np.abs(means_uv) + BOUND_ERRORS * noise_uv / np.sqrt(totals)).max())


def qrs_alternans_uv(beats: Beats, detection: Detection, signs: Floats) -> float:
    """Return the largest A − B difference of the QRS, less what chance gives; NaN without a QRS."""
    if beats.qrs is None:
        return np.nan
    band = detection.regression.band
    modes = band.project_leads(beats.qrs[:, band.leads])[: band.n_tested]
    direction, length = band.direction(signs)
    energy = np.tensordot(direction[: band.n_tested], modes, 1) ** 2
    noise = ((modes**2).sum(axis=0) - energy) / (len(modes) - 1)
    return float(2 * np.sqrt(max((energy - QRS_ERRORS**2 * noise).max(), 0)) / length)
