"""The whole scorecard in one picture."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import NullLocator

from .._core.text import count
from ..comparison import CARD_COLUMNS
from ._display import Display, Layout
from ._style import BLACK, BLUE, GREY, PALE, VERMILION, name_rows, pale_grid

# Each panel's label, the colour of a share of 100 %, and its figures with their headings.
_PANELS = (
    (
        "False alarms at own threshold (%)",
        VERMILION,
        {
            "false_noise": "Noise",
            "false_long": "Long records",
            "false_rr_alternans": "RR alternans",
            "false_breathing": "Breathing",
            "false_steps": "Steps",
            "false_line": "Recorder's line",
            "false_block": "2:1 block",
            "false_ectopy": "Ectopy",
        },
    ),
    (
        "Found (%)",
        BLUE,
        {
            "found_burst": "Burst",
            "found_reversal": "Reversals",
            "found_after_ectopy": "After ectopy",
        },
    ),
    ("(100 τ)", BLUE, {"tau_truth": "Amount"}),
    ("(%)", GREY, {"unmeasured": "Unmeasured"}),
)
_TICKS_UV = (2.5, 5, 10, 20, 40, 80, 160, 320)
_EDGES_UV = (2, 400)
_LEAST_WIDTH = 5  # in cells


class ScorecardDisplay(Display):
    """A row a method: the least alternans that it finds, and a cell for each other figure.

    A cell holds the figure, with its 95 % interval over subjects below, and a dash for NaN.

    Parameters
    ----------
    table : DataFrame
        From `scorecard`, or some of its rows.
    name : str

    Attributes
    ----------
    points_ : Line2D
    intervals_ : LineCollection
    cells_ : dict of Text
        By method and figure.
    ax_, axes_, figure_

    Examples
    --------
    >>> from sktwa import scorecard
    >>> from sktwa.datasets import simulate_record
    >>> card = scorecard(["spectral"], [simulate_record(fs=250, random_state=0)])
    >>> ScorecardDisplay.from_table(card).cells_["spectral", "false_noise"].get_text()
    '–'
    """

    def __init__(self, *, table: pd.DataFrame, name: str = "") -> None:
        self.table = table
        self.name = name

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, ax: Any = None) -> Self:
        """Draw a table from `scorecard`, in its order.

        Parameters
        ----------
        table : DataFrame
            It may have been read back from a CSV file.
        ax : Axes, optional
        """
        needed = [name for name in CARD_COLUMNS if name not in ("n_trials", "reason")]
        if not (isinstance(table, pd.DataFrame) and len(table) and set(needed) <= set(table)):
            raise ValueError("table must be rows of a scorecard, with all their columns.")
        trials = ", ".join(table["trials"].unique())
        name = f"{count(table['n_subjects'].max(), 'subject')}, trials {trials}"
        return cls(table=pd.DataFrame(table[needed].to_dict("list")), name=name).plot(ax)

    def _layout(self) -> Layout:
        widths = (_LEAST_WIDTH, *(len(headings) for *_, headings in _PANELS))
        return Layout((11, 1.7 + 0.36 * len(self.table)), n_columns=len(widths), widths=widths)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        self._draw_least(axes[0])
        self.cells_: dict[tuple[str, str], Any] = {}
        for ax, (label, colour, headings) in zip(axes[1:], _PANELS, strict=True):
            self._draw_cells(ax, colour, list(headings))
            ax.set_xticks(range(len(headings)), headings.values(), rotation=90, fontsize="small")
            ax.tick_params(length=0, labeltop=True, labelbottom=False)
            ax.set(xlabel=label, yticks=[])
            ax.spines[:].set_visible(False)
        for ax in axes:
            ax.set_ylim(len(self.table) - 0.5, -0.5)
        return {}

    def _draw_least(self, ax: Axes) -> None:
        rows, least_uv = np.arange(len(self.table)), self.table["least_uv"].to_numpy(float)
        low_uv = self.table["least_uv_ci_low"].clip(*_EDGES_UV)
        high_uv = self.table["least_uv_ci_high"].fillna(np.inf).clip(*_EDGES_UV)
        self.intervals_ = ax.hlines(rows, low_uv, high_uv, color=BLUE)
        (self.points_,) = ax.plot(least_uv, rows, "o", c=BLUE)
        for row, uv in enumerate(least_uv):
            if np.isnan(uv):
                ax.text(_TICKS_UV[0], row, "not determined", c=GREY, va="center", size="small")
            else:
                ax.text(uv, row - 0.17, f"{uv:.3g}", ha="center", size="small")
        name_rows(ax, rows, self.table["method"])
        ax.set(xlim=_EDGES_UV, xscale="log", ylabel="Method")
        ax.set_xlabel("Least found at 5 % false alarms (µV)")
        ax.set_xticks(_TICKS_UV, [f"{uv:g}" for uv in _TICKS_UV])
        ax.xaxis.set_minor_locator(NullLocator())
        pale_grid(ax)

    def _draw_cells(self, ax: Axes, colour: str, names: list[str]) -> None:
        shares = self.table[names].to_numpy(float)[..., np.newaxis]
        # Never the full colour, on which black text is hard to read.
        shades = 1 - 0.7 * shares.clip(0, 1) * (1 - np.array(to_rgb(colour)))
        ax.imshow(np.where(np.isnan(shares), to_rgb(PALE), shades), aspect="auto")
        centred: dict[str, Any] = {"ha": "center", "va": "center", "c": BLACK}
        for row, one in enumerate(self.table.to_dict("records")):
            for column, name in enumerate(names):
                value, low, high = (100 * one[name + end] for end in ("", "_ci_low", "_ci_high"))
                text = "–" if np.isnan(value) else f"{value:.0f}"
                self.cells_[one["method"], name] = ax.text(column, row - 0.14, text, **centred)
                if not np.isnan(low):
                    ax.text(column, row + 0.27, f"{low:.0f}–{high:.0f}", size="xx-small", **centred)
