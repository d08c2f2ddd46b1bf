"""Long records: alternans over time and against heart rate, and the trend of a series."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator
from numpy.typing import ArrayLike

from .._core.checks import check_choice
from .._core.text import printable
from .._typing import Floats
from ..analysis import HolterResult, ScanResult, scan, scan_holter
from ..containers import BeatSeries
from ..preprocessing import BeatSegmenter
from ._display import Display, Layout
from ._inputs import Leads, check_one, check_result, check_source, pick_leads, why_unusable
from ._style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    LEAST_GAP_S,
    MOST_MARKED_WINDOWS,
    SKY,
    UNMEASURED,
    VERMILION,
    as_line,
    line_style,
    literal,
    own_rows,
    shade,
    shade_episodes,
    share_time,
)

# For each column: its panel, its label and its style.
_LINES: dict[str, tuple[int, str, dict[str, Any]]] = {
    "amplitude_uv": (0, "Episodes, median", {"color": VERMILION, "marker": "o"}),
    "mma_peak_uv": (0, "MMA, peak", {"color": BLUE, "marker": "^", "linestyle": "--"}),
    "mma_median_uv": (0, "MMA, median", {"color": BLUE, "marker": "s", "markerfacecolor": "white"}),
    "iaa_uv": (1, "IAA", {"color": GREEN, "marker": "D"}),
    "iaa_surrogate_uv": (1, "IAA, surrogate", {"color": GREY, "marker": "x", "linestyle": ":"}),
}
_MOST_TICKS = 14
_ST_MARGIN_UV = 50


class CourseDisplay(Display):
    """Alternans, ST level and heart rate over time, with the episodes and the time not measured.

    Parameters
    ----------
    course : DataFrame
        One record's rows from `alternans_course`.
    episodes : DataFrame, optional
        Its rows from `find_episodes`, or any table with `start_s` and `end_s`.
    span_s : (float, float), optional
        The stretch that was analysed, if it reaches beyond the first or last beat.
    st_level_uv : Series, optional
        One lead's ST level, with the time in seconds as its index and the lead as its name.

    Attributes
    ----------
    line_, heart_rate_line_ : Line2D
        A point a window, at its middle in seconds.
    st_line_ : Line2D or None
        The ST level. It has the third of `axes_`, which is drawn between the other two. It is left
        out if you pass only two Axes.
    interval_ : PolyCollection
    episodes_, unmeasured_ : PolyCollection
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> record = simulate_record(duration_s=900, amplitude_uv=30, alternans_s=(300, 600),
    ...                          random_state=0)
    >>> float(CourseDisplay.from_record(record).line_.get_ydata().max().round(-1))
    30.0
    """

    def __init__(
        self,
        *,
        course: pd.DataFrame,
        episodes: pd.DataFrame | None = None,
        span_s: tuple[float, float] | None = None,
        st_level_uv: pd.Series | None = None,
    ) -> None:
        if course["record"].nunique() != 1:
            raise ValueError(
                f"CourseDisplay draws one record, but the course has {course['record'].nunique()}. "
                "Select the rows of one."
            )
        self.course = course
        self.span_s = span_s
        self.st_level_uv = st_level_uv
        self.name = course["record"].iloc[0]
        self.episodes = own_rows(episodes, self.name)
        self.reason = course["reason"].iloc[0] if course["amplitude_uv"].isna().all() else None

    @classmethod
    def from_record(
        cls,
        record: Any,
        *,
        alpha: float = 0.01,
        start_s: float | None = None,
        end_s: float | None = None,
        ax: Any = None,
        segmenter: BeatSegmenter | None = None,
    ) -> Self:
        """Scan a record of any length, and draw its course and its episodes.

        Parameters
        ----------
        record : Record, Beats or path
        alpha, start_s, end_s, segmenter : optional
            As in `scan`.
        ax : Axes, two or three Axes, or Figure, optional
        """
        source = check_source(record, cls)
        result = scan(source, segmenter=segmenter, alpha=alpha, start_s=start_s, end_s=end_s)
        return cls.from_scan(result, ax=ax)

    @classmethod
    def from_scan(cls, result: Any, *, ax: Any = None) -> Self:
        """Draw the course and the episodes of a scan.

        The ST level is that of the lead with the alternans, or else of that where it moves most.

        Parameters
        ----------
        result : ScanResult
        ax : Axes, two or three Axes, or Figure, optional
        """
        check_result(result, ScanResult, "CourseDisplay.from_scan")
        display = cls(
            course=result.course,
            episodes=result.episodes,
            span_s=(result.provenance["start_s"], result.provenance["end_s"]),
            st_level_uv=_st_level_uv(result),
        )
        return display._with(result.doubts).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture in a new figure, or in `ax` as for `from_scan`; return the display."""
        self._has_st_panel = self.st_level_uv is not None and np.size(ax) != 2
        return super().plot(ax)

    def _layout(self) -> Layout:
        if self._has_st_panel:
            return Layout((10, 5.8), (2, 1.2, 1.1), cells=[(0, 0), (2, 0), (1, 0)])
        return Layout((10, 4.4), (2, 1))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        above, below, *between = axes
        course = self.course
        start_s, end_s = course["start_s"].to_numpy(), course["end_s"].to_numpy()
        whole_s = self.span_s or (start_s[0], end_s[-1])
        middles_s = (start_s + end_s) / 2
        marker = "o" if len(course) <= MOST_MARKED_WINDOWS else "."
        style: dict[str, Any] = {"marker": marker, "ms": 4 if marker == "o" else 1.5, "lw": 1}
        self.interval_ = above.fill_between(*_band(course), color=SKY, alpha=0.45, lw=0)
        (self.line_,) = above.plot(middles_s, course["amplitude_uv"], c=BLUE, **style)
        (self.heart_rate_line_,) = below.plot(middles_s, course["heart_rate_bpm"], c=BLACK, **style)
        legend = {"Estimate in each window": self.line_, "95 % interval": self.interval_}
        self.episodes_ = shade_episodes(axes, self.episodes, legend)
        gaps_s = _uncovered(course.dropna(subset="amplitude_uv"), *whole_s)
        self.unmeasured_ = shade(above, gaps_s, **UNMEASURED)
        if len(gaps_s):
            legend["Not measurable"] = self.unmeasured_

        # The wide interval of one noisy window must not flatten all the rest.
        top_uv = max(course["amplitude_uv"].max(), course["ci_high_uv"].quantile(0.95))
        top_uv = np.fmax(top_uv, 10)
        above.set(ylabel="Peak A − B (µV)", ylim=(0, 1.2 * top_uv))
        rates = course["heart_rate_bpm"]
        below.set(ylabel="Heart rate (bpm)", ylim=(rates.min() - 8, rates.max() + 8))
        self.st_line_ = None
        if between and (level_uv := self.st_level_uv) is not None:
            (self.st_line_,) = between[0].plot(level_uv.index, level_uv, ".-", c=GREEN, lw=1, ms=2)
            legend[f"ST level in {level_uv.name}"] = self.st_line_
            between[0].set_ylabel("ST level (µV)")
            # A steady level must look steady, and not be magnified until its noise fills the panel.
            between[0].set_ylim(level_uv.min() - _ST_MARGIN_UV, level_uv.max() + _ST_MARGIN_UV)
        share_time([above, *between, below], *whole_s)
        return legend


def _st_level_uv(result: ScanResult) -> pd.Series | None:
    """Return the ST level of the lead to draw, broken where there are no beats; None if unknown."""
    if result.st_level_uv is None or np.isnan(result.st_level_uv).all():
        return None
    leads = result.provenance["leads"]
    levels_uv = pd.DataFrame(result.st_level_uv, result.st_times_s)
    ranges_uv = (levels_uv.max() - levels_uv.min()).dropna()
    lead = int(ranges_uv.idxmax())
    if result.row["verdict"] == "positive" and leads.index(result.row["lead"]) in ranges_uv:
        lead = leads.index(result.row["lead"])
    steps_s = levels_uv.index.to_series().diff()
    is_after_gap = steps_s > 2 * steps_s.rolling(9, center=True, min_periods=1).median()
    return levels_uv[lead].mask(is_after_gap).rename(leads[lead])


def _band(course: pd.DataFrame) -> Floats:
    """Return the interval's times, bottom and top, out to both ends of each run of windows."""
    start_s, end_s = course["start_s"], course["end_s"]
    measured = course["amplitude_uv"].notna()
    is_first, is_last = (~measured.shift(step, fill_value=False) for step in (1, -1))
    middles_s = (start_s + end_s) / 2
    times_s = np.column_stack(
        [start_s.where(is_first, middles_s), middles_s, end_s.where(is_last, middles_s)]
    )
    return np.vstack(
        [times_s.ravel(), course[["ci_low_uv", "ci_high_uv"]].to_numpy().T.repeat(3, axis=1)]
    )


def _uncovered(windows: pd.DataFrame, start_s: float, end_s: float) -> Floats:
    """Return the stretches that lie in none of these windows."""
    gaps_s = np.column_stack([np.r_[start_s, windows["end_s"]], np.r_[windows["start_s"], end_s]])
    return gaps_s[gaps_s[:, 1] - gaps_s[:, 0] > LEAST_GAP_S]


class HeartRateDisplay(Display):
    """One record's alternans in each bin of heart rate, above the time that it spent there.

    Noise alone gives an MMA and an IAA above zero, and more at high rates, when people move. Read
    the IAA against its surrogate, and give little weight to a bin with few hours.

    Parameters
    ----------
    table : DataFrame
        One record's rows of ``summarize_holter(..., by="heart_rate")``.
    name : str, optional
        The title; by default the record's name.

    Attributes
    ----------
    lines_ : dict of column → Line2D
        The columns that have any value.
    bars_ : dict of label → BarContainer
        The hours with alternans, measured without it, and not measured.
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> ramp = simulate_record(duration_s=300, heart_rate_bpm=(72, 98), random_state=0)
    >>> HeartRateDisplay.from_record(ramp).lines_["mma_peak_uv"].get_xdata()
    array([75., 85., 95.])
    """

    def __init__(self, *, table: pd.DataFrame, name: str | None = None) -> None:
        if missing := {"record", "low_bpm", *_LINES} - set(table.columns):
            raise ValueError(
                f'table lacks {sorted(missing)}. Make it with summarize_holter(by="heart_rate").'
            )
        if (n_records := table["record"].nunique()) > 1:
            raise ValueError(f"table holds {n_records} records. Select the rows of one.")
        self.table = table
        self.name = "".join(table["record"][:1]) if name is None else name
        self.reason = None if len(table) else "no beats were found"

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, ax: Any = None) -> Self:
        """Draw one record's rows of ``summarize_holter(..., by="heart_rate")``."""
        return cls(table=table).plot(ax)

    @classmethod
    def from_result(cls, result: HolterResult, *, ax: Any = None) -> Self:
        """Draw what `scan_holter` returned."""
        check_result(result, HolterResult, "HeartRateDisplay.from_result")
        display = cls(table=result.heart_rate, name=result.row["record"])
        if not result.row["measured_hours"] + result.row["mma_hours"]:
            display.reason = result.row["reason"]
        return display._with(result.scan.doubts).plot(ax)

    @classmethod
    def from_record(cls, record: Any, *, ax: Any = None, **options: Any) -> Self:
        """Scan a record and draw it. The options are those of `scan_holter`."""
        return cls.from_result(scan_holter(record, **options), ax=ax)

    def _layout(self) -> Layout:
        return Layout((7, 5.6), heights=(3, 1.6, 2))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        table = self._with_empty_bins()
        self.lines_ = {}
        middles_bpm = ((table["low_bpm"] + table["high_bpm"]) / 2).to_numpy()
        for column, (panel, _, style) in _LINES.items():
            if table[column].notna().any():
                values_uv = table[column].to_numpy()
                (self.lines_[column],) = axes[panel].plot(middles_bpm, values_uv, ms=5, **style)
        self._draw_hours(axes[2], table, middles_bpm)

        edges_bpm = np.append(table["low_bpm"], table["high_bpm"].max())
        ticks_bpm = edges_bpm[:: math.ceil(len(edges_bpm) / _MOST_TICKS)]
        for ax, label in zip(axes, ["A − B (µV)", "IAA (µV)", "Hours"], strict=True):
            ax.set(ylabel=label, xlim=edges_bpm[[0, -1]])
            ax.xaxis.set_major_locator(FixedLocator(list(ticks_bpm)))
            ax.set_ylim(0, 1.15 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)
            ax.tick_params(labelbottom=ax is axes[2])
        for ax in axes[:2]:
            if not ax.lines:  # a scale beside an empty panel would read as zero
                ax.text(0.5, 0.5, "Not measured", c=GREY, ha="center", transform=ax.transAxes)
                ax.set_yticks([])
        axes[2].set_xlabel("Heart rate (bpm)")
        return {_LINES[column][1]: line for column, line in self.lines_.items()} | self.bars_

    def _with_empty_bins(self) -> pd.DataFrame:
        """Add the bins that the heart skipped, so that no line is drawn across them."""
        width_bpm = (self.table["high_bpm"] - self.table["low_bpm"]).iloc[0]
        bins = (self.table["low_bpm"] / width_bpm).round().astype(int)
        table = self.table.set_index(bins).reindex(range(bins.min(), bins.max() + 1))
        return table.assign(low_bpm=width_bpm * table.index, high_bpm=width_bpm * (table.index + 1))

    def _draw_hours(self, ax: Axes, table: pd.DataFrame, middles_bpm: Any) -> None:
        hours, measured = table["hours"].fillna(0), table["measured_hours"].fillna(0)
        alternating = measured * table["burden"].fillna(0)
        stacked = {
            "In episodes": (alternating, 0, {"color": VERMILION}),
            "Measured": (measured - alternating, alternating, {"color": SKY}),
            "Not measured": (hours - measured, measured, UNMEASURED),
        }
        width_bpm = 0.9 * (table["high_bpm"] - table["low_bpm"])
        self.bars_ = {
            label: ax.bar(middles_bpm, heights, width_bpm, bottom=bottom, **style)
            for label, (heights, bottom, style) in stacked.items()
        }
        totals = [f"{one:.2f}" if one >= 0.005 else "<0.01" * (one > 0) for one in hours]
        ax.bar_label(self.bars_["Not measured"], totals, fontsize="x-small", color=BLACK, padding=1)


class TrendDisplay(Display):
    """A series over time, such as the kl trends: a panel a component, and a line a lead.

    A long series is drawn as the lowest and highest value of short stretches, so no peak is lost.

    Parameters
    ----------
    times_s : array of shape (beat,)
    values : array of shape (beat, lead, component)
        In µV; NaN for a beat that is not used.
    leads, components : sequences of str
    episodes : DataFrame, optional
        Stretches to shade, with `start_s` and `end_s`.
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.

    Attributes
    ----------
    lines_ : list of lists of Line2D
        By component, and then by lead.
    episodes_ : PolyCollection
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa import make_method
    >>> from sktwa.datasets import simulate_record
    >>> series = make_method("kl")[:3].fit_transform([simulate_record(random_state=0)])
    >>> len(TrendDisplay.from_series(series, components=["kl0", "kl1"]).axes_)
    2
    """

    def __init__(
        self,
        *,
        times_s: ArrayLike,
        values: ArrayLike,
        leads: Sequence[str],
        components: Sequence[str],
        episodes: pd.DataFrame | None = None,
        name: str = "",
        reason: str | None = None,
    ) -> None:
        self.times_s, self.values = np.asarray(times_s), np.asarray(values)
        self.leads = leads
        self.components = components
        self.episodes = episodes
        self.name = name
        self.reason = reason

    @classmethod
    def from_series(
        cls,
        series: Any,
        *,
        leads: Leads = None,
        components: Sequence[str] | None = None,
        episodes: pd.DataFrame | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the usable beats of a series.

        Parameters
        ----------
        series : BeatSeries
        leads, components : str or sequence of str, optional
        episodes : DataFrame, optional
            As from `find_ischaemia` or `find_episodes`; other records' rows are left out.
        ax : Axes, or one Axes a component, optional
        """
        series = check_one(series, BeatSeries, cls)
        chosen, info = pick_leads(leads, series.info.leads), series.info
        names = [components] if isinstance(components, str) else components or series.components
        for name in names:
            check_choice("A component", name, series.components)
        values = np.where(series.rhythm.usable[..., np.newaxis], series.values, np.nan)[:, chosen]
        display = cls(
            times_s=series.times,
            values=values[..., [series.components.index(name) for name in names]],
            leads=[info.leads[lead] for lead in chosen],
            components=names,
            episodes=own_rows(episodes, info.name),
            name=info.name,
            reason=why_unusable(series) if np.isnan(values).all() else info.reason,
        )
        return display._with(info.doubts).plot(ax)

    def _layout(self) -> Layout:
        return Layout((10, 1.4 + 1.4 * len(self.components)), (1,) * len(self.components))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        times_s, values = as_line(self.times_s, self.values)
        self.lines_, marked = [], len(self.leads) > 1
        for ax, component, by_lead in zip(axes, self.components, values.T, strict=True):
            # Dashes are lost in a jagged line, so a few markers tell the leads apart.
            sparse = {"linestyle": "-", "lw": 0.7, "markersize": 6, "markeredgecolor": "white"}
            sparse["markevery"] = max(len(times_s) // 12, 1)
            self.lines_.append(
                [
                    ax.plot(times_s, series, **line_style(lead, marked=marked, **sparse))[0]
                    for lead, series in enumerate(by_lead)
                ]
            )
            ax.set_ylabel(f"{printable(component)} (µV)", **literal(component))
        legend: dict[str, Any] = dict(zip(self.leads, self.lines_[0], strict=True))
        self.episodes_ = shade_episodes(axes, self.episodes, legend)
        share_time(axes, self.times_s[0], self.times_s[-1])
        return legend
