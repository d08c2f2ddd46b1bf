"""Alternans against heart rate, with the hours behind each bin."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analysis import HolterResult, scan_holter
from ._display import Display, Layout
from ._style import BLACK, BLUE, GREEN, GREY, SKY, UNMEASURED, VERMILION

# For each column: its panel, its label and its style.
_LINES: dict[str, tuple[int, str, dict[str, Any]]] = {
    "amplitude_uv": (0, "Episodes, median", {"color": VERMILION, "marker": "o"}),
    "mma_peak_uv": (0, "MMA, peak", {"color": BLUE, "marker": "^", "linestyle": "--"}),
    "mma_median_uv": (0, "MMA, median", {"color": BLUE, "marker": "s", "markerfacecolor": "white"}),
    "iaa_uv": (1, "IAA", {"color": GREEN, "marker": "D"}),
    "iaa_surrogate_uv": (1, "IAA, surrogate", {"color": GREY, "marker": "x", "linestyle": ":"}),
}
_MOST_TICKS = 14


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
        display = cls(table=result.heart_rate, name=result.row["record"])
        if not result.row["measured_hours"] + result.row["mma_hours"]:
            display.reason = result.row["reason"]
        return display.plot(ax)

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
        ticks_bpm = edges_bpm[:: -(-len(edges_bpm) // _MOST_TICKS)]
        for ax, label in zip(axes, ["A − B (µV)", "IAA (µV)", "Hours"], strict=True):
            ax.set(ylabel=label, xlim=edges_bpm[[0, -1]], xticks=ticks_bpm)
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
