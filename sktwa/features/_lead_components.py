"""Combinations of leads that gather alternans: principal and periodic components."""

from collections.abc import Sequence

import numpy as np

from .._typing import Floats, Mask

_DERIVED_LEADS = ("iii", "avr", "avl", "avf")
_RANK_TOLERANCE = 1e-6  # of the largest variance; float32 cannot tell less from none
_LAST = 100.0  # above any periodicity ratio, which is at most about 4


def independent_leads(leads: Sequence[str], present: Mask) -> Mask:
    """Strike from a (window, lead) mask the limb leads that are sums of I and II.

    All that they add is their own rounding, which a scale-free test would take for a signal.
    """
    names = np.array([lead.strip().lower() for lead in leads])
    has_both = present[:, np.isin(names, ["i", "ii"])].sum(axis=1, keepdims=True) >= 2
    return present & ~(has_both & np.isin(names, _DERIVED_LEADS))


def lead_components(
    signals: Floats, usable: Mask, chosen: Mask, periodic: bool
) -> tuple[Floats, Floats]:
    """Split (window, lead, beat, time) signals into uncorrelated components of the chosen leads.

    The signals are zero in the beats that are not usable. Returns the components, in µV and in the
    same layout, and the (window, lead, component) matrices that rebuild every lead from them.
    """
    flat = signals.reshape(*signals.shape[:2], -1)
    covariance = _covariance(flat)
    variances, vectors = np.linalg.eigh(covariance * chosen[:, :, None] * chosen[:, None, :])
    rank = chosen.sum(axis=1).max(initial=1)
    variances, vectors = variances[:, -rank:], vectors[..., -rank:]
    real = variances > _RANK_TOLERANCE * variances[:, -1:]
    unmixing = vectors * (real / np.sqrt(np.where(real, variances, 1)))[:, np.newaxis]
    if periodic:
        both = (usable[:, 2:] & usable[:, :-2])[:, np.newaxis, :, np.newaxis]
        change = (signals[:, :, 2:] - signals[:, :, :-2]) * both
        aperiodic = unmixing.mT @ _covariance(change.reshape(*flat.shape[:2], -1)) @ unmixing
        unmixing = unmixing @ np.linalg.eigh(aperiodic + _LAST * np.eye(rank) * ~real[:, None])[1]
    mixing = covariance @ unmixing  # (Wᵀ)⁻¹ where that exists, and a regression for other leads
    scale = np.linalg.norm(mixing, axis=1, keepdims=True)
    components = (unmixing * scale).mT.astype(np.float32) @ flat
    return components.reshape(len(flat), rank, *signals.shape[2:]), mixing / np.fmax(scale, 1e-30)


def _covariance(signals: Floats) -> Floats:
    return (signals @ signals.mT).astype(float)
