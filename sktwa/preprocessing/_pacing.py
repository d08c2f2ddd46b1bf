"""Pacemaker spikes: too narrow to be sampled well, so their height changes from beat to beat."""

import numpy as np

from .._typing import Floats
from ._band import QrsBand
from ._piece import Piece
from ._sampling import gather

_SPIKE_S = 0.004
_LEAST_FS = 200.0  # below this, a spike and a narrow QRS look the same


def has_spikes(piece: Piece, band: QrsBand, times_s: Floats) -> bool:
    """Tell whether the tallest wave near many marks comes and goes faster than any QRS."""
    fs = piece.fs
    if fs < _LEAST_FS or not len(times_s):
        return False
    half, step = round(0.08 * fs), round(_SPIKE_S * fs)
    around = gather(piece.signal, np.rint(times_s * fs).astype(np.intp) - half, 2 * half + 1)
    around *= np.sqrt(band.weights_at(times_s))[..., np.newaxis]
    sides = (around[..., : -2 * step] + around[..., 2 * step :]) / 2
    spike = np.abs(around[..., step:-step] - sides).max(axis=(0, 2))
    return bool(np.mean(spike > 0.55 * np.ptp(around, axis=2).max(axis=0)) > 0.3)


def remove_spikes(piece: Piece) -> None:
    """Replace each sample, in place, by the median of it and the two a spike's width away."""
    step = 2 * round(_SPIKE_S * piece.fs)
    before, after = piece.signal[:, : -2 * step], piece.signal[:, 2 * step :]
    middle = piece.signal[:, step:-step]
    middle.clip(np.minimum(before, after), np.maximum(before, after), out=middle)
