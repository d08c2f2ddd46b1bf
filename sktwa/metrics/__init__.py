"""Scorers for ``scoring=``, and rules for ``refit=``."""

from ._ischaemia import ischaemia_scorer
from ._laguna import laguna_scorer
from ._records import record_scorer
from ._refit import BestSensitivity, best_balance
from ._single import get_scorer

__all__ = [
    "BestSensitivity",
    "best_balance",
    "get_scorer",
    "ischaemia_scorer",
    "laguna_scorer",
    "record_scorer",
]
