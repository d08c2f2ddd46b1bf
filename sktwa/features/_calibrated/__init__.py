"""The calibrated method: band → confounders → phase → detection → amplitude, window by window."""

from ._scan import N_BEATS, TestedWindow, explain_unmeasurable, scan
from ._significance import best_of_log_p
from ._stage import CalibratedFeatures
from ._windows import MAX_GAP_S, unbroken_spans

__all__ = [
    "MAX_GAP_S",
    "N_BEATS",
    "CalibratedFeatures",
    "TestedWindow",
    "best_of_log_p",
    "explain_unmeasurable",
    "scan",
    "unbroken_spans",
]
