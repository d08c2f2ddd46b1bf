"""Check the user's marks against the QRS complexes that the signal itself shows.

A mark on a T wave would pass for a beat, and the window after it would miss the alternans.
"""

import numpy as np

from ..._core.arrays import local_quantile, nearest, spread
from ..._typing import Floats, Mask
from .alignment import has_twin
from .envelope import QrsBand

_SAME_QRS_S = 0.18  # physiology: the width of the widest QRS, anywhere in which it may be marked

# All from tuning.
_ABOVE_FLOOR = 3.0  # a detection this many times as high as the floor is no peak of noise
_FAINT_HEIGHT = 0.12  # of a usual detection: the least that a QRS beside a taller wave reaches
_NEARBY_MARKS, _MISPLACED_SHARE = 16, 0.25  # with fewer, it is the detector that errs
_SKIPPED_SHARE = 0.25  # of the marks; fewer gaps are overlong, and the search-back fills them
_TWIN_PROBES = 16  # marks


def place_marks(band: QrsBand, marks_s: Floats, detected_s: Floats) -> tuple[Floats, Mask]:
    """Return the marks, moved onto the QRS that they mean, and tell those that missed it.

    A mark that is merely far from every detection stays, as it may be a beat that was overlooked.
    It is misplaced only if the clear QRS beside it has no mark, and the same holds for its
    neighbours.
    """
    if not len(marks_s) or not len(detected_s):
        return marks_s, np.zeros(len(marks_s), bool)
    qrs_s = detected_s[nearest(detected_s, marks_s)]
    is_near = np.abs(qrs_s - marks_s) < _SAME_QRS_S

    misplaced = np.abs(marks_s[nearest(marks_s, qrs_s)] - qrs_s) >= _SAME_QRS_S
    misplaced &= band.height_at(qrs_s) > _ABOVE_FLOOR * band.floor_at(qrs_s)
    if misplaced.any():
        misplaced[misplaced] = ~_marks_sharper_wave(band, marks_s[misplaced], qrs_s[misplaced])
        misplaced &= local_quantile(misplaced, _NEARBY_MARKS, 1 - _MISPLACED_SHARE) > 0
    return np.where(is_near | misplaced, qrs_s, marks_s), misplaced


def add_skipped(band: QrsBand, marks_s: Floats, detected_s: Floats) -> Floats:
    """Return rising marks, completed by the detections between them that have their shape.

    Marks on every second beat would pass for a steady rhythm, in which ABAB is AAAA.
    """
    marks_s = np.unique(marks_s)
    if not len(marks_s):
        return marks_s
    between_s = detected_s[(detected_s > marks_s[0]) & (detected_s < marks_s[-1])]
    skipped_s = np.setdiff1d(between_s, marks_s)
    if len(skipped_s) <= _SKIPPED_SHARE * len(marks_s):
        return marks_s
    return np.union1d(marks_s, skipped_s[has_twin(band, skipped_s, spread(marks_s, _TWIN_PROBES))])


def _marks_sharper_wave(band: QrsBand, marks_s: Floats, detected_s: Floats) -> Mask:
    """Tell where the user has marked the QRS, and the detector a tall T wave."""
    least_height = np.maximum(_FAINT_HEIGHT, _ABOVE_FLOOR * band.floor_at(marks_s))
    is_sharper = band.mean_frequency_hz(marks_s) > band.mean_frequency_hz(detected_s)
    return is_sharper & (band.height_at(marks_s) > least_height)
