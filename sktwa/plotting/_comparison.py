"""The tables of `compare` and `power_curve`: scores, ROC curves, amplitudes and power."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike
from sklearn.metrics import roc_curve
from sklearn.utils import check_random_state

from .._core.checks import check_choice, check_number
from .._core.text import count
from ..comparison import record_scores, summarize
from ._display import Display, Layout, panel_grid
from ._style import (
    BLACK,
    BLUE,
    GREY,
    VERMILION,
    ZERO_LINE,
    line_style,
    name_rows,
    pale_grid,
    set_title,
    write_above,
)

_SCORES = {
    "tau_b": "Kendall's τ-b against the reference ranks (−1 to 1)",
    "challenge_score": "Challenge score (τ, −1 to 1)",
    "tau_truth": "Kendall's τ-b against the true amplitudes (−1 to 1)",
    "auc": "Area under the ROC curve (0 to 1)",
    "sensitivity": "Sensitivity (0 to 1)",
    "specificity": "Specificity (0 to 1)",
}

_PEAK = "Peak A − B (µV)"
_AMOUNTS = {
    **dict.fromkeys(["calibrated", "mma", "demodulation", "surrogate"], _PEAK),
    **dict.fromkeys(["spectral", "sliding"], "Valt (µV)"),
    "kl": "RE2 (share of power)",
    "ensm": "EAR (no unit)",
    "tslope": "RI (dB)",
    "fusion": "S (no unit)",
    "cpd": "K-score (no unit)",
    "correlation": "Weighted A − B (µV)",
    "amf": "AMF amplitude (µV)",
    **dict.fromkeys(["llr", "pica"], "RMS of A − B (µV)"),
}
_MOST_MODELS = 7  # as many as there are colours

_LABELS = {"amplitude_uv": "Added alternans, peak A − B (µV)", "noise_uv": "Added noise, RMS (µV)"}
_SHORT_LABELS = {"amplitude_uv": "Added alternans (µV)", "noise_uv": "Added noise (µV)"}
_MOST_COLUMNS = 3
_MOST_OVERLAID = 5  # more methods hide one another, and get a panel each
_MOST_TICKS = 6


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
        scores = _scores_behind(table)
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
            name=_describe_set(table, scores),
        ).plot(ax)

    def _layout(self) -> Layout:
        return Layout((7, 1.5 + 0.26 * len(self.methods)))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        rows = np.arange(len(self.methods))
        ax.axvline(0, **ZERO_LINE)
        self.intervals_ = ax.hlines(rows, self.ci_low, self.ci_high, color=BLUE)
        (self.points_,) = ax.plot(self.scores, rows, "o", c=BLUE)
        for row in rows[np.isnan(self.scores)]:
            ax.text(0.01, row, "undefined", c=GREY, va="center")
        name_rows(ax, rows, self.methods)
        ax.set(xlabel=self.xlabel, ylabel="Method", ylim=(len(rows) - 0.5, -0.5))
        ax.set_xlim(right=1.02)
        pale_grid(ax)
        return {"Score": self.points_, "95 % interval over subjects": self.intervals_}


def _scores_behind(table: pd.DataFrame) -> pd.DataFrame:
    """Return the scores of a table's rows in their order, whichever of its columns are left."""
    scores = record_scores(table).set_index("method")
    return scores.loc[list(table.get("method", table.index))].reset_index()


def _describe_set(table: pd.DataFrame, scores: pd.DataFrame) -> str:
    """Say how many records and subjects a table rests on."""
    simulated = "simulated " * bool(np.any(table.get("simulated", False)))
    n_records = len(scores) // scores["method"].nunique()
    subjects = count(scores["subject"].nunique(), "subject")
    return f"{count(n_records, simulated + 'record')} of {subjects}"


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


class ROCDisplay(Display):
    """Sensitivity against the false-alarm rate, as each method's threshold moves.

    The curves come from the evidence, not from the amount of alternans. Real records are taken to
    have none. A record that a method cannot measure is missed if it has alternans, and is left out
    if it has none, so the area under each curve is the `auc` of `compare`. More than five
    methods get a panel each.

    Parameters
    ----------
    scores : DataFrame
        As from `record_scores`.
    name : str

    Attributes
    ----------
    curves_, points_ : dict of method → Line2D
        The curve, and the point of the method's own threshold, as fractions.
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa import compare
    >>> from sktwa.datasets import make_challenge
    >>> table = compare(make_challenge(amplitudes_uv=[40], leads=2), ["kl"])
    >>> ROCDisplay.from_table(table).points_["kl"].get_xydata()
    array([[0., 1.]])
    """

    def __init__(self, *, scores: pd.DataFrame, name: str = "") -> None:
        self.scores = scores
        self.name = name
        if (scores["kind"] == "alternans").nunique() < 2:
            self.reason = "a ROC curve needs records with alternans and records without"
        elif scores["evidence"].isna().all():
            self.reason = "the table holds no evidence; run compare again"

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, ax: Any = None) -> Self:
        """Draw a table from `compare`, a curve a row. Select rows to draw fewer methods."""
        scores = _scores_behind(table)
        return cls(scores=scores, name=_describe_set(table, scores)).plot(ax)

    def _layout(self) -> Layout:
        n_methods = self.scores["method"].nunique()
        if n_methods > _MOST_OVERLAID:
            return panel_grid(n_methods, 5, (0.6, 1.2), (2, 2.2))
        return Layout((6.2, 5 + 0.2 * ((n_methods + 2) // 2)))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        table, apart = summarize(self.scores), len(axes) > 1
        self.curves_, self.points_ = {}, {}
        legend: dict[str, Any] = {}
        for index, (method, own) in enumerate(self.scores.groupby("method", sort=False)):
            row = table.loc[str(method)]
            ax, look = (axes[index], 0) if apart else (axes[0], index)
            style = line_style(look, marked=True, markersize=7, markeredgecolor=BLACK, mew=0.6)
            line = line_style(look, lw=1.6, zorder=2.5 - look / 1000)  # the first lies on top
            (self.curves_[method],) = ax.plot(*_curve(own, row["auc"]), **line)
            point = 1 - row["specificity"], row["sensitivity"]
            (self.points_[method],) = ax.plot(*point, **style, zorder=3)
            area = "{auc:.2f} ({auc_ci_low:.2f}–{auc_ci_high:.2f})".format(**row)
            area = f"AUC {'undefined' if np.isnan(row['auc']) else area}"
            if apart:
                set_title(ax, str(method))
                write_above(ax, area, fontsize="small")
                legend[f"The method's own threshold. {self.name}"] = self.points_[method]
            else:
                legend[f"{method}: {area}"] = self.points_[method]
        for ax in axes:
            ax.plot([0, 1], [0, 1], c=GREY, lw=0.6, ls=":")
            ax.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05), aspect="equal")
            pale_grid(ax)
        if apart:
            _label_edges(axes, self._layout(), "False-alarm rate", "Sensitivity")
        else:
            axes[0].set_xlabel("False-alarm rate (1 − specificity)")
            axes[0].set_ylabel("Sensitivity (share detected)")
        return legend


def _label_edges(axes: list[Axes], layout: Layout, xlabel: str, ylabel: str) -> None:
    """Name the axes of equal panels along the left and the bottom only."""
    for ax in axes[-layout.n_columns :]:
        ax.set_xlabel(xlabel)
    for ax in axes[:: layout.n_columns]:
        ax.set_ylabel(ylabel)


def _curve(scores: pd.DataFrame, area: float) -> tuple[Any, Any]:
    if np.isnan(area):
        return [], []
    alternans = scores["kind"] == "alternans"
    counted = alternans | scores["score"].notna()
    order = scores["evidence"].where(scores["score"].notna()).rank().fillna(0)
    false_alarms, detected, _ = roc_curve(alternans[counted], order[counted])
    return false_alarms, detected


class AmplitudeDisplay(Display):
    """Each method's estimate against the true amplitude, for the records where that is known.

    Methods keep their own units. Those that estimate the peak A − B difference itself get the line
    of identity. The Challenge 2008 states the amplitude of the heart vector, of which the leads
    may show only a part, and that part differs between its synthetic models. So each model, or
    each subject of your own set, has its own ring round its records, if there are up to seven.

    Parameters
    ----------
    scores : DataFrame
        As from `record_scores`: `method`, `amplitude_uv`, `score` and `positive`, and optionally
        `subject`.

    Attributes
    ----------
    positive_, negative_ : dict of method → Line2D
        The records by the method's verdict. Those that failed are counted in its title.
    models_ : dict of method → dict of subject → Line2D
        The rings.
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
        return cls(scores=_scores_behind(table)).plot(ax)

    def _layout(self) -> Layout:
        return panel_grid(self.scores["method"].nunique(), 4, (2, 1), (2.1, 2.1))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        known = self.scores[self.scores["amplitude_uv"].notna()]
        self.positive_, self.negative_ = {}, {}
        self.models_: dict[str, dict[str, Any]] = {}
        legend: dict[str, Any] = {}
        largest_uv, models = known["amplitude_uv"].max() or 1, _models(known)
        # Beside the models' colours, the verdicts go by their shapes alone.
        yes_style = {"c": BLACK, "ms": 2.5} if models else {"c": BLUE, "ms": 4}
        no_style = {"c": BLACK, "ms": 3.5, "mew": 0.8} if models else {"c": VERMILION, "ms": 5}
        for ax, method in zip(axes, self.scores["method"].unique(), strict=True):
            own = known[known["method"] == method]
            measured = own[own["score"].notna()]
            self.models_[method] = {
                model: _mark(ax, measured[measured["subject"] == model], **_ring(index))
                for index, model in enumerate(models)
            }
            self.positive_[method] = _mark(
                ax, measured[measured["positive"]], marker="o", **yes_style
            )
            self.negative_[method] = _mark(
                ax, measured[~measured["positive"]], marker="x", **no_style
            )
            legend |= {
                "Called positive": self.positive_[method],
                "Called negative": self.negative_[method],
            }
            legend |= self.models_[method]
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


def _models(known: pd.DataFrame) -> list[str]:
    """Return the subjects with alternans, if there are two to seven and one has several records."""
    if "subject" not in known:
        return []
    records = known[(known["method"] == known["method"].iloc[0]) & (known["amplitude_uv"] > 0)]
    models = sorted(records["subject"].unique())
    return models if 1 < len(models) <= min(_MOST_MODELS, len(records) - 1) else []


def _ring(index: int) -> dict[str, Any]:
    style = line_style(index, marked=True)
    return {"marker": style["marker"], "c": style["color"], "mfc": "none", "ms": 8}


def _mark(ax: Axes, records: pd.DataFrame, **style: Any) -> Any:
    return ax.plot(records["amplitude_uv"], records["score"], ls="none", **style)[0]


class PowerDisplay(Display):
    """Power curves with their 95 % intervals: a line a method, and a panel a noise level.

    More than five methods get a panel each, with a line a noise level. The axis is logarithmic,
    and 0 µV, which gives the false-alarm rate, stands apart at its left.

    Parameters
    ----------
    table : DataFrame
        As from `power_curve`.
    x : {"amplitude_uv", "noise_uv"}
        What lies along the axis. Each value of the other gets a curve of each method.

    Attributes
    ----------
    lines_ : dict of method → list of Line2D
        One for each value of the other, as fractions.
    intervals_ : dict of method → list of PolyCollection
        The shaded bands.
    ax_, axes_, figure_, legend_

    Examples
    --------
    >>> table = pd.DataFrame({"method": "mine", "amplitude_uv": [0, 20], "noise_uv": 0,
    ...                       "detected": [0, 0.9], "ci_low": [0, 0.7], "ci_high": [0.2, 1]})
    >>> PowerDisplay.from_table(table).lines_["mine"][0].get_ydata()
    array([0. , 0.9])
    """

    def __init__(self, *, table: pd.DataFrame, x: str = "amplitude_uv") -> None:
        check_choice("x", x, _LABELS)
        needed = {"method", "detected", "ci_low", "ci_high", *_LABELS}
        if table.empty or not needed <= set(table):
            raise ValueError(f"Pass rows of power_curve's table, with {', '.join(sorted(needed))}.")
        self.table = table
        self.x = x

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, x: str | None = None, ax: Any = None) -> Self:
        """Draw a table from `power_curve`.

        Parameters
        ----------
        table : DataFrame
        x : {"amplitude_uv", "noise_uv"}, optional
            By default the one that takes more values.
        ax : Axes, or one for each panel, optional
        """
        counts = table.filter(list(_LABELS)).nunique()
        return cls(table=table, x=x or max(_LABELS, key=lambda name: counts.get(name, 0))).plot(ax)

    @property
    def _by(self) -> str:
        return "noise_uv" if self.x == "amplitude_uv" else "amplitude_uv"

    @property
    def _apart(self) -> bool:
        return self.table["method"].nunique() > _MOST_OVERLAID

    def _layout(self) -> Layout:
        if self._apart:
            return panel_grid(self.table["method"].nunique(), 4, (0.6, 1.1), (2.7, 1.9))
        return panel_grid(self.table[self._by].nunique(), _MOST_COLUMNS, (2.2, 0.9), (3, 2.9))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        methods, apart = self.table["method"].unique(), self._apart
        self.lines_: dict[str, list[Any]] = {method: [] for method in methods}
        self.intervals_: dict[str, list[Any]] = {method: [] for method in methods}
        legend: dict[str, Any] = {}
        for level, (level_uv, at_level) in enumerate(self.table.groupby(self._by)):
            for index, method in enumerate(methods):
                ax, look = (axes[index], level) if apart else (axes[level], index)
                rows = at_level[at_level["method"] == method].sort_values(self.x)
                x, style = rows[self.x].to_numpy(), line_style(look, marked=True)
                shading = {"color": style["color"], "alpha": 0.15, "lw": 0 if len(x) > 1 else 6}
                band = ax.fill_between(x, rows["ci_low"], rows["ci_high"], **shading)
                self.intervals_[method].append(band)
                self.lines_[method] += ax.plot(x, rows["detected"].to_numpy(), **style)
                names = str(method), self._title(level_uv)
                title, label = names if apart else names[::-1]
                set_title(ax, title)
                legend.setdefault(label, self.lines_[method][-1])
        for ax in axes:
            _logarithmic_axis(ax, np.unique(self.table[self.x]))
            ax.set_ylim(-0.03, 1.03)
            pale_grid(ax)
        xlabel = _SHORT_LABELS[self.x] if apart else _LABELS[self.x]
        _label_edges(axes, self._layout(), xlabel, "Detected (share)")
        return legend

    def _title(self, level_uv: Any) -> str:
        what = "noise" if self._by == "noise_uv" else "alternans"
        return f"{level_uv:g} µV of added {what}" if level_uv else f"No added {what}"


def _logarithmic_axis(ax: Axes, levels_uv: np.ndarray) -> None:
    """Spread rising levels by their ratios, with a short linear stretch down to any 0."""
    positive = levels_uv[levels_uv > 0]
    if not len(positive):
        ax.set_xticks([0])
        return
    low, high = positive[[0, -1]]
    decades = np.log10(high / low)
    if has_zero := levels_uv[0] == 0:
        ax.set_xscale("symlog", linthresh=low, linscale=max(decades / 4, 0.1))
    else:
        ax.set_xscale("log")
    ticks = positive
    if len(ticks) > _MOST_TICKS or np.any(np.diff(np.log10(ticks)) < decades / 10):
        round_uv = np.array(
            LogLocator(subs=(1, 2, 5) if decades <= 2 else (1,)).tick_values(low, high)
        )
        round_uv = round_uv[(round_uv >= low) & (round_uv <= high)]
        ticks = round_uv if len(round_uv) > 1 else np.array([low, high])
    ticks = np.r_[[0] * int(has_zero), ticks]
    ax.minorticks_off()
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks], fontsize="small")
