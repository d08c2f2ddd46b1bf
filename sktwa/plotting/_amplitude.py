"""The methods' estimates against the true amplitude."""

import math
from typing import Any, Self

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._comparison import scores_behind
from ._display import Display, Layout
from ._style import BLUE, GREY, VERMILION, set_title

_PEAK = "Peak A − B (µV)"
_AMOUNTS = {
    **dict.fromkeys(["calibrated", "mma", "demodulation"], _PEAK),
    **dict.fromkeys(["spectral", "sliding"], "Valt (µV)"),
    "kl": "RE2 (share of power)",
    "ensm": "EAR (no unit)",
    "tslope": "RI (dB)",
    "fusion": "S (no unit)",
    "cpd": "K-score (no unit)",
    "correlation": "Weighted A − B (µV)",
    "llr": "RMS of A − B (µV)",
}


class AmplitudeDisplay(Display):
    """Each method's estimate against the true amplitude, for the records where that is known.

    Methods keep their own units. Those that estimate the peak A − B difference itself get the line
    of identity. The Challenge 2008 states the amplitude of the heart vector, of which the leads
    may show only a part.

    Parameters
    ----------
    scores : DataFrame
        As from `record_scores`: `method`, `amplitude_uv`, `score` and `positive`.

    Attributes
    ----------
    positive_, negative_ : dict of method → Line2D
        The records by the method's verdict. Those that failed are counted in its title.
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> scores = pd.DataFrame({"method": "mine", "amplitude_uv": [0, 20], "score": [1, 18],
    ...                        "positive": [False, True]})
    >>> AmplitudeDisplay(scores=scores).plot().positive_["mine"].get_xydata()
    array([[20., 18.]])
    """

    def __init__(self, *, scores: pd.DataFrame) -> None:
        self.scores = scores
        self.reason = None if scores["amplitude_uv"].notna().any() else "no true amplitude is known"

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, ax: Any = None) -> Self:
        """Draw a table from `compare`, a panel a row. Select rows to draw fewer methods."""
        return cls(scores=scores_behind(table)).plot(ax)

    def _layout(self) -> Layout:
        n_methods = self.scores["method"].nunique()
        n_rows = math.ceil(n_methods / 4)
        n_columns = math.ceil(n_methods / n_rows)
        cells = [divmod(index, n_columns) for index in range(n_methods)]
        return Layout((2 + 2.1 * n_columns, 1 + 2.1 * n_rows), (1,) * n_rows, n_columns, cells)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        known = self.scores[self.scores["amplitude_uv"].notna()]
        self.positive_, self.negative_ = {}, {}
        legend: dict[str, Any] = {}
        largest_uv = known["amplitude_uv"].max() or 1
        for ax, method in zip(axes, self.scores["method"].unique(), strict=True):
            own = known[known["method"] == method]
            measured = own[own["score"].notna()]
            yes, no = measured[measured["positive"]], measured[~measured["positive"]]
            (self.positive_[method],) = ax.plot(
                yes["amplitude_uv"], yes["score"], "o", c=BLUE, ms=4
            )
            (self.negative_[method],) = ax.plot(
                no["amplitude_uv"], no["score"], "x", c=VERMILION, ms=5
            )
            legend |= {
                "Called positive": self.positive_[method],
                "Called negative": self.negative_[method],
            }
            amount = _AMOUNTS.get(method, "Score (own unit)")
            if amount == _PEAK:
                legend["Identity"] = ax.axline((0, 0), slope=1, c=GREY, lw=0.8, ls="--", zorder=0)
            n_failed = len(own) - len(measured)
            set_title(ax, f"{method} ({n_failed} failed)" if n_failed else method)
            ax.set_xlim(-0.05 * largest_uv, 1.05 * largest_uv)
            ax.set_xlabel("True amplitude (µV)")
            ax.set_ylabel(amount)
            ax.yaxis.set_major_locator(MaxNLocator(4))
        return legend
