"""Methods side by side, with the scores of the Challenge 2008."""

from ._compare import compare
from ._scores import record_scores, summarize

__all__ = ["compare", "record_scores", "summarize"]
