"""The calibrated method: band → confounders → phase → detection → amplitude, window by window."""

from ._scan import MAX_GAP_S, N_BEATS, TestedWindow, explain_unmeasurable, scan
from ._significance import best_of_log_p
from ._stage import CalibratedFeatures

__all__ = [
    "MAX_GAP_S",
    "N_BEATS",
    "CalibratedFeatures",
    "TestedWindow",
    "best_of_log_p",
    "explain_unmeasurable",
    "scan",
]
