"""The methods' scores side by side, with intervals."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._core.validation import check_choice, check_number
from ..comparison import record_scores, summarize
from ._display import Display, Layout
from ._style import BLUE, GREY, PALE, name_rows

_SCORES = {
    "tau_b": "Kendall's τ-b against the reference ranks (−1 to 1)",
    "challenge_score": "Challenge score (τ, −1 to 1)",
    "tau_truth": "Kendall's τ-b against the true amplitudes (−1 to 1)",
    "auc": "Area under the ROC curve (0 to 1)",
    "sensitivity": "Sensitivity (0 to 1)",
    "specificity": "Specificity (0 to 1)",
}


class ComparisonDisplay(Display):
    """Each method's score, with a 95 % interval over subjects.

    Parameters
    ----------
    methods : sequence of str
    scores, ci_low, ci_high : arrays of shape (method,)
    xlabel : str
    name : str

    Attributes
    ----------
    points_ : Line2D
    intervals_ : LineCollection
    ax_, figure_, legend_

    Examples
    --------
    >>> ComparisonDisplay(methods=["mine"], scores=[0.6], ci_low=[0.4], ci_high=[0.7]).plot()
    <ComparisonDisplay>
    """

    def __init__(
        self,
        *,
        methods: Sequence[str],
        scores: ArrayLike,
        ci_low: ArrayLike,
        ci_high: ArrayLike,
        xlabel: str = _SCORES["tau_b"],
        name: str = "",
    ) -> None:
        self.methods = methods
        self.scores = np.asarray(scores)
        self.ci_low, self.ci_high = np.asarray(ci_low), np.asarray(ci_high)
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
        bootstrap: bool = False,
    ) -> Self:
        """Draw a table from `compare`, in its order.

        The intervals are those of `compare`. They may overlap though two methods differ, so use
        `sktwa.comparison.differences` to tell.

        Parameters
        ----------
        table : DataFrame
        score : {"tau_b", "challenge_score", "tau_truth", "auc", "sensitivity", "specificity"}
        n_resamples : int, default=200
        random_state : int, RandomState or None, default=0
            These two steer the bootstrap.
        ax : Axes, optional
        bootstrap : bool, default=False
            Draw percentile intervals instead, from subjects drawn with replacement. They are too
            narrow when subjects are few.
        """
        check_number("n_resamples", n_resamples, 20, integer=True)
        check_choice("bootstrap", bootstrap, [False, True])
        scores = scores_behind(table)
        check_choice("score", score, [name for name in _SCORES if name in table])
        methods = list(scores["method"].unique())
        if bootstrap:
            low, high = _bootstrap(scores, score, n_resamples, random_state)
        else:
            summary = summarize(scores, gated=scores.attrs["gated"]).loc[methods]
            low, high = summary[f"{score}_ci_low"], summary[f"{score}_ci_high"]
        return cls(
            methods=methods,
            scores=table[score],
            ci_low=low,
            ci_high=high,
            xlabel=_SCORES[score],
            name=describe_set(table, scores),
        ).plot(ax)

    def _layout(self) -> Layout:
        return Layout((7, 1.5 + 0.26 * len(self.methods)))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        rows = np.arange(len(self.methods))
        ax.axvline(0, c=GREY, lw=0.5)
        self.intervals_ = ax.hlines(rows, self.ci_low, self.ci_high, color=BLUE)
        (self.points_,) = ax.plot(self.scores, rows, "o", c=BLUE)
        for row in rows[np.isnan(self.scores)]:
            ax.text(0.01, row, "undefined", c=GREY, va="center")
        name_rows(ax, rows, self.methods)
        ax.set(xlabel=self.xlabel, ylabel="Method", ylim=(len(rows) - 0.5, -0.5))
        ax.set_xlim(right=1.02)
        ax.grid(color=PALE, lw=0.5)
        ax.set_axisbelow(True)
        return {"Score": self.points_, "95 % interval over subjects": self.intervals_}


def scores_behind(table: pd.DataFrame) -> pd.DataFrame:
    """Return the scores of a table's rows in their order, whichever of its columns are left."""
    scores = record_scores(table).set_index("method")
    return scores.loc[list(table.get("method", table.index))].reset_index()


def describe_set(table: pd.DataFrame, scores: pd.DataFrame) -> str:
    """Say how many records and subjects a table rests on."""
    simulated = "simulated " * bool(np.any(table.get("simulated", False)))
    n_records = len(scores) // scores["method"].nunique()
    return f"{n_records} {simulated}records of {scores['subject'].nunique()} subjects"


def panel_grid(
    n_panels: int, most_columns: int, margin: tuple[float, float], panel: tuple[float, float]
) -> Layout:
    """Lay out equal panels in full rows. Sizes are (width, height) in inches."""
    n_rows = math.ceil(n_panels / most_columns)
    n_columns = math.ceil(n_panels / n_rows)
    size = margin[0] + panel[0] * n_columns, margin[1] + panel[1] * n_rows
    return Layout(size, (1,) * n_rows, n_columns, [divmod(i, n_columns) for i in range(n_panels)])


def _bootstrap(scores: pd.DataFrame, score: str, n_resamples: int, random_state: Any) -> Any:
    """Return the lower and the upper ends of the methods' percentile intervals."""
    methods, gated = scores["method"].unique(), scores.attrs["gated"]
    subjects = list(scores.groupby("subject").indices.values())
    if len(subjects) < 2:  # it is the same in every resample, which is no evidence of certainty
        return np.full((2, len(methods)), np.nan)
    draws = check_random_state(random_state).randint(0, len(subjects), (n_resamples, len(subjects)))
    samples = (scores.iloc[np.concatenate([subjects[i] for i in draw])] for draw in draws)
    resampled = pd.DataFrame(summarize(one, gated=gated, intervals=False)[score] for one in samples)
    return resampled[methods].quantile([0.025, 0.975]).to_numpy()
