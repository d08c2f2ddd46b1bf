"""Methods side by side: their scores, and their estimates against the truth."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._validation import check_choice, check_number
from ..comparison import record_scores, summarize
from ._display import Display, Layout
from ._style import BLUE, GREY, PALE, VERMILION, name_rows, set_title

_SCORES = {
    "tau_b": "Kendall's τ-b against the reference ranks (−1 to 1)",
    "challenge_score": "Challenge score (τ, −1 to 1)",
    "tau_truth": "Kendall's τ-b against the true amplitudes (−1 to 1)",
}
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


class ComparisonDisplay(Display):
    """Each method's score, with a 95 % interval from resampling subjects.

    Parameters
    ----------
    methods : sequence of str
    scores, low, high : arrays of shape (method,)
    xlabel : str
    name : str

    Attributes
    ----------
    points_ : Line2D
    intervals_ : LineCollection
    ax_, figure_, legend_

    Examples
    --------
    >>> ComparisonDisplay(methods=["mine"], scores=[0.6], low=[0.4], high=[0.7]).plot()
    <ComparisonDisplay>
    """

    def __init__(
        self,
        *,
        methods: Sequence[str],
        scores: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        xlabel: str = _SCORES["tau_b"],
        name: str = "",
    ) -> None:
        self.methods = methods
        self.scores, self.low, self.high = np.asarray(scores), np.asarray(low), np.asarray(high)
        self.xlabel = xlabel
        self.name = name

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame,
        *,
        score: str = "tau_b",
        n_resamples: int = 200,
        random_state: Any = 0,
        ax: Any = None,
    ) -> Self:
        """Draw a table from `compare`, in its order.

        Whole subjects are drawn with replacement, the same ones for every method. Resamples in
        which a score is undefined are left out of its interval.

        Parameters
        ----------
        table : DataFrame
        score : {"tau_b", "challenge_score", "tau_truth"}
        n_resamples : int, default=200
        random_state : int, RandomState or None, default=0
        ax : Axes, optional
        """
        check_choice("score", score, _SCORES)
        check_number("n_resamples", n_resamples, 20, integer=True)
        scores, methods = record_scores(table), list(table["method"])
        gated = _was_gated(table, scores)
        subjects = list(scores.groupby("subject").indices.values())
        draws = check_random_state(random_state).randint(
            0, len(subjects), (n_resamples, len(subjects))
        )
        resampled = pd.DataFrame(
            summarize(scores.iloc[np.concatenate([subjects[i] for i in draw])], gated=gated)[score]
            for draw in draws
        )
        # One subject is the same in every resample, which is no evidence of certainty.
        low, high = resampled[methods].quantile([0.025, 0.975]).to_numpy()
        if len(subjects) < 2:
            low = high = np.full(len(methods), np.nan)
        simulated = "simulated " * bool(np.any(table.get("simulated", False)))
        return cls(
            methods=methods,
            scores=table[score],
            low=low,
            high=high,
            xlabel=_SCORES[score],
            name=f"{len(scores) // len(methods)} {simulated}records of {len(subjects)} subjects",
        ).plot(ax)

    def _layout(self) -> Layout:
        return Layout((7, 1.5 + 0.26 * len(self.methods)))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        rows = np.arange(len(self.methods))
        ax.axvline(0, c=GREY, lw=0.5)
        self.intervals_ = ax.hlines(rows, self.low, self.high, color=BLUE)
        (self.points_,) = ax.plot(self.scores, rows, "o", c=BLUE)
        for row in rows[np.isnan(self.scores)]:
            ax.text(0.01, row, "undefined", c=GREY, va="center")
        name_rows(ax, rows, self.methods)
        ax.set(xlabel=self.xlabel, ylabel="Method", ylim=(len(rows) - 0.5, -0.5))
        ax.set_xlim(right=1.02)
        ax.grid(color=PALE, lw=0.5)
        ax.set_axisbelow(True)
        return {"Score": self.points_, "95 % interval over subjects": self.intervals_}


class AmplitudeDisplay(Display):
    """Each method's estimate against the true amplitude, for the records where that is known.

    Methods keep their own units. Those that estimate the peak A − B difference itself get the line
    of identity.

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
        scores = record_scores(table).set_index("method").loc[list(table["method"])]
        return cls(scores=scores.reset_index()).plot(ax)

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
            ax.set_xlabel("True peak A − B (µV)")
            ax.set_ylabel(amount)
            ax.yaxis.set_major_locator(MaxNLocator(4))
        return legend


def _was_gated(table: pd.DataFrame, scores: pd.DataFrame) -> bool:
    """Tell from a table's figures how `compare` ranked its records."""
    columns = [name for name in _SCORES if name in table]
    gated = summarize(scores).loc[list(table["method"]), columns]
    return bool(np.allclose(gated, table[columns], equal_nan=True))
