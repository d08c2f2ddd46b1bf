"""Interference betrays itself outside the ST-T complex, where alternans has no business."""

import numpy as np

from ..._typing import Floats, Ints
from ...containers import Beats

STEP_S = 0.04
LEAST_RR_S = 0.42  # in less, one beat's T wave lasts until the next QRS, and nothing is outside
_STEPS_IN_QRS = 2
# The far tails of a wide alternans make steps of up to this share of its RMS.
TAIL_SHARE = 0.06


def steps_outside(beats: Beats, leads: Ints, rr_s: float) -> Floats:
    """Return the level's steps over 40 ms up to the QRS's middle, as (beat, lead × step).

    Steps, not levels, as slow wander would drown the rest.
    """
    if beats.qrs is None or beats.before_qrs is None or rr_s < LEAST_RR_S:
        return np.empty((len(beats.times), 0))
    # The last third of the QRS is left out, as alternans may begin there.
    thirds = np.array_split(beats.qrs[:, leads], 3, axis=2)[:_STEPS_IN_QRS]
    steps = np.diff(np.dstack([beats.before_qrs[:, leads], *(one.mean(axis=2) for one in thirds)]))
    usable = beats.rhythm.usable[:, leads, np.newaxis]
    steps -= (steps * usable).sum(axis=0) / usable.sum(axis=0)
    return (steps * usable).reshape(len(steps), -1)


def interference(direction: Floats, steps: Floats, st_t_rms: Floats) -> Floats:
    """Return how far each lead's (mode, lead × step) steps follow a direction, beyond chance.

    Interference shows both before the QRS and within it. Alternans may show in one of them, as the
    T wave's tail or in the QRS itself, so the quieter of the two sets a limit.
    """
    n_leads = len(st_t_rms)
    if not steps.size:
        return np.zeros(n_leads)
    along = ((direction @ steps) ** 2).reshape(n_leads, -1)
    usual = ((steps**2).sum(axis=0).reshape(n_leads, -1) - along) / (len(direction) - 1)
    before, within = np.split(along - usual / 2, [-_STEPS_IN_QRS], axis=1)
    limit = 4 * np.minimum(before.mean(axis=1), within.mean(axis=1))
    excess = np.maximum(np.minimum((along - 1.4 * usual).mean(axis=1), limit), 0)
    # An excess the size of the noise is mostly chance, and counts for a tenth.
    step = excess / np.sqrt(excess + 9 * usual.mean(axis=1) + 1e-150)
    return np.maximum(step - TAIL_SHARE * st_t_rms, 0)
