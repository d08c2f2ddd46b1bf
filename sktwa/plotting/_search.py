"""Sensitivity and specificity over the candidates of a search."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_choice
from .._core.text import printable
from .._typing import Floats
from ..classifiers import BeatquencyClassifier
from ._display import Display, Layout
from ._style import BLACK, line_style, literal, pale_grid

_SENSITIVITIES = ("sen", "sensitivity", "record_sensitivity")
_SPECIFICITIES = ("specificity", "record_specificity")
_MAX_TICKS = 7


class SearchDisplay(Display):
    """Cross-validated sensitivity and true specificity over a threshold, with a line a window.

    Parameters
    ----------
    scores : DataFrame
        A row a candidate: `x`, the `line` that it belongs to, and `sensitivity` and `specificity`
        as fractions. Optional: `sensitivity_std` and `specificity_std`, and `chosen`.
    xlabel : str
    name : str

    Attributes
    ----------
    sensitivity_lines_, specificity_lines_, chosen_ : list of Line2D
        In per cent. The bars are one standard deviation over the folds.
    ax_, axes_, figure_, legend_

    Examples
    --------
    >>> scores = pd.DataFrame({"x": [0.02, 0.04], "line": "window = 300 s",
    ...                        "sensitivity": [1.0, 0.75], "specificity": [0.5, 1.0]})
    >>> SearchDisplay(scores=scores).plot().sensitivity_lines_[0].get_ydata()
    array([100.,  75.])
    """

    def __init__(
        self, *, scores: pd.DataFrame, xlabel: str = "Threshold (score's unit)", name: str = ""
    ) -> None:
        self.scores = scores
        self.xlabel = xlabel
        self.name = name

    @classmethod
    def from_search(
        cls, search: Any, *, x: str | None = None, by: str | None = None, ax: Any = None
    ) -> Self:
        """Draw a fitted search that was scored by `laguna_scorer` or `record_scorer`.

        Parameters
        ----------
        search : GridSearchCV
            Parameters other than `x` and `by` are held at the best candidate's values, or without
            a refit rule at those with the best mean of the two scores.
        x : str, optional
            The parameter along the axis; by default the threshold, else the first that varies.
        by : str, optional
            The parameter with a line for each value; by default the window, else the next.
        ax : Axes, or two Axes, optional
        """
        check_is_fitted(search, "cv_results_")
        results = search.cv_results_
        scores = _scores(results)
        params = pd.DataFrame(results["params"], dtype=object).map(_comparable)
        varied = [name for name in params if params[name].nunique() > 1] or list(params)
        x = _parameter("x", x, params, [name for name in varied if name != by], "threshold")
        by = _parameter("by", by, params, [name for name in varied if name != x], "window")
        if x is None:
            raise ValueError(
                "The search varies no parameter to draw along the axis. Name one as x."
            )
        balance = (scores["sensitivity"] + scores["specificity"]).fillna(-1)
        best = getattr(search, "best_index_", balance.argmax())
        held = [name for name in varied if name not in (x, by)]
        scores["x"] = params[x]
        scores["line"] = "" if by is None else [_setting(by, value) for value in params[by]]
        scores["chosen"] = scores.index == getattr(search, "best_index_", -1)
        kept = (params[held] == params.loc[best, held]).all(axis=1)
        name = ", ".join(_setting(name, params.loc[best, name]) for name in held)
        return cls(scores=scores[kept], xlabel=_axis_label(search, x), name=name).plot(ax)

    def _layout(self) -> Layout:
        return Layout((8, 3.6), n_columns=2)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        scores, names = self.scores, None
        if not all(isinstance(value, Real) for value in scores["x"]):
            places, names = pd.factorize(scores["x"].map(printable))
            scores = scores.assign(x=places)
        scores = scores.astype({"x": float})
        lines = {label: rows.sort_values("x") for label, rows in scores.groupby("line", sort=False)}
        chosen = scores[scores["chosen"]] if "chosen" in scores else scores[:0]
        self.sensitivity_lines_: list[Any] = []
        self.specificity_lines_: list[Any] = []
        self.chosen_ = []
        lowest = np.nanmin(100 * scores[["sensitivity", "specificity"]].to_numpy(), initial=80)
        drawn = {"sensitivity": self.sensitivity_lines_, "specificity": self.specificity_lines_}
        for ax, (score, artists) in zip(axes, drawn.items(), strict=True):
            for index, rows in enumerate(lines.values()):
                style = line_style(index, marked=True)
                mean, spread = 100 * rows[score].to_numpy(), 100 * rows.get(f"{score}_std", 0)
                low, high = np.clip([mean - spread, mean + spread], 0, 100)
                # Bars, since bands that overlap blend into the colour of another line.
                bars: dict[str, Any] = {"ecolor": style["color"], "elinewidth": 0.7, "capsize": 3}
                ax.errorbar(rows["x"], (low + high) / 2, (high - low) / 2, fmt="none", **bars)
                artists += ax.plot(rows["x"].to_numpy(), mean, **style)
            if len(chosen):
                ring: dict[str, Any] = {"ms": 12, "mfc": "none", "mec": BLACK, "mew": 1.5}
                self.chosen_ += ax.plot(chosen["x"], 100 * chosen[score], "o", **ring)
            if names is not None:
                ax.set_xticks(range(len(names)), names, **literal(*names))
            elif _is_geometric(ticks := np.unique(scores["x"])):
                ax.set_xscale("log")
                ax.minorticks_off()
                ticks = ticks[:: math.ceil(len(ticks) / _MAX_TICKS)]
                ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
            ax.set(ylabel=f"{score.capitalize()} (%)", ylim=(lowest - 5, 102))
            ax.set_xlabel(printable(self.xlabel), **literal(self.xlabel))
            pale_grid(ax)
        legend = {
            label: line for label, line in zip(lines, drawn["sensitivity"], strict=True) if label
        }
        return legend | ({"Chosen": self.chosen_[0]} if self.chosen_ else {})


def _is_geometric(rising: Floats) -> bool:
    """Tell whether a grid is spread more evenly on a logarithmic axis."""
    if len(rising) < 4 or not (rising[0] > 0 and np.isfinite(rising).all()):
        return False
    linear, log = np.diff(rising), np.diff(np.log(rising))
    return bool(2 * log.max() / log.min() < linear.max() / linear.min())


def _scores(results: dict[str, Any]) -> pd.DataFrame:
    columns = {}
    for score, keys in (("sensitivity", _SENSITIVITIES), ("specificity", _SPECIFICITIES)):
        key = next((key for key in keys if f"mean_test_{key}" in results), None)
        if key is None:
            raise ValueError(
                f"The search did not score {score}. Fit it with scoring=laguna_scorer or "
                "scoring=record_scorer, from sktwa.metrics."
            )
        columns[score] = results[f"mean_test_{key}"]
        columns[f"{score}_std"] = results[f"std_test_{key}"]
    return pd.DataFrame(columns)


def _comparable(value: object) -> object:
    """Keep a number; anything else, such as None or an estimator, goes by its text."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and not pd.isna(value)
    return value if is_number else str(value)


def _parameter(
    role: str, given: str | None, params: pd.DataFrame, free: list[str], usual: str
) -> str | None:
    if given is not None:
        check_choice(role, given, list(params))
        return given
    return min(free, key=lambda name: not name.endswith(usual), default=None)


def _setting(parameter: str, value: object) -> str:
    name = parameter.rpartition("__")[2]
    if not isinstance(value, Real):
        return f"{name} = {value}"
    return f"{name} = {float(value):g}{' s' * (name == 'window')}"


def _axis_label(search: Any, parameter: str) -> str:
    path, _, name = parameter.rpartition("__")
    if name != "threshold":
        return name + " (s)" * (name == "window")
    owner = search.estimator.get_params().get(path, search.estimator)
    is_share = isinstance(owner, BeatquencyClassifier)
    return "Threshold TH (share of power)" if is_share else "Threshold (score's unit)"
