"""Interference betrays itself outside the ST-T complex, where alternans has no business."""

import numpy as np

from ..._typing import Floats, Ints
from ...containers import Beats

STEP_S = 0.04
_STEPS_IN_QRS = 2


def steps_outside(beats: Beats, leads: Ints) -> Floats:
    """Return the level's steps over 40 ms before and in the QRS, as (beat, lead × step).

    Steps, not levels, as slow wander would drown the rest.
    """
    if beats.qrs is None or beats.before_qrs is None:
        return np.empty((len(beats.times), 0))
    parts = np.array_split(beats.qrs[:, leads], _STEPS_IN_QRS + 1, axis=2)
    in_qrs = np.dstack([part.mean(axis=2) for part in parts])
    steps = np.dstack([np.diff(beats.before_qrs[:, leads]), np.diff(in_qrs)])
    usable = beats.rhythm.usable[:, leads, np.newaxis]
    steps -= (steps * usable).sum(axis=0) / usable.sum(axis=0)
    return (steps * usable).reshape(len(steps), -1)


def interference(direction: Floats, steps: Floats, n_leads: int) -> Floats:
    """Return how far each lead's (mode, lead × step) steps follow a direction, beyond chance.

    Interference shows both before the QRS and within it. Alternans may show in one of them, as the
    T wave's tail or in the QRS itself, so the quieter of the two sets a limit.
    """
    if not steps.size:
        return np.zeros(n_leads)
    along = ((direction @ steps) ** 2).reshape(n_leads, -1)
    usual = ((steps**2).sum(axis=0).reshape(n_leads, -1) - along) / (len(direction) - 1)
    before, within = np.split(along - usual / 2, [-_STEPS_IN_QRS], axis=1)
    limit = 4 * np.minimum(before.mean(axis=1), within.mean(axis=1))
    excess = np.maximum(np.minimum((along - 1.4 * usual).mean(axis=1), limit), 0)
    # An excess the size of the noise is mostly chance, and counts for a tenth.
    return excess / np.sqrt(excess + 9 * usual.mean(axis=1) + 1e-150)
