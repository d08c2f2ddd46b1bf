"""The base class of the displays: it lays out panels and a legend, or says why it cannot draw."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.gridspec import GridSpec

from .._core.text import printable
from .._migrate import Stored
from ..containers import Doubt
from ._style import literal, set_title


class Layout(NamedTuple):
    """A grid of panels: the figure's size in inches, each row's height, and the cells in use."""

    size: tuple[float, float]
    heights: Sequence[float] = (1,)
    n_columns: int = 1
    cells: Sequence[tuple[int, int]] | None = None
    widths: Sequence[float] | None = None

    def places(self) -> Sequence[tuple[int, int]]:
        """Return the row and column of each panel."""
        return self.cells or list(product(range(len(self.heights)), range(self.n_columns)))


def panel_grid(
    n_panels: int, most_columns: int, margin: tuple[float, float], panel: tuple[float, float]
) -> Layout:
    """Lay out equal panels in full rows. Sizes are (width, height) in inches."""
    n_rows = math.ceil(n_panels / most_columns)
    n_columns = math.ceil(n_panels / n_rows)
    size = margin[0] + panel[0] * n_columns, margin[1] + panel[1] * n_rows
    return Layout(size, (1,) * n_rows, n_columns, [divmod(i, n_columns) for i in range(n_panels)])


class Display(Stored):
    """Plain data, and the artists that `plot` makes of them."""

    name: str = ""
    reason: str | None = None
    doubts: tuple[Doubt, ...] = ()

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture, and return the display.

        Parameters
        ----------
        ax : Axes, sequence of Axes, Figure or SubFigure, optional
            By default a new figure. A picture of several panels divides the room of one Axes,
            which becomes the first panel, or takes one Axes for each. An empty Figure is sized
            and filled as a new one would be, without pyplot. An empty SubFigure is filled too,
            with the legend below the panels if its figure has ``layout="constrained"``.
        """
        if ax is None:
            import matplotlib.pyplot as plt  # chooses a backend, so not before it is needed

            ax = plt.figure()
        if isinstance(ax, Figure) and not ax.axes:
            return self._fill(ax)
        if isinstance(ax, SubFigure) and not ax.axes:
            has_room = ax.get_constrained_layout()
            return self._draw_in(_panels(ax.add_subplot(), self._grid()), own_figure=has_room)
        return self._draw_in(_panels(ax, self._grid()), own_figure=False)

    def __repr__(self) -> str:
        doubts = "".join(f"; {doubt}" for doubt in self.doubts)
        return f"<{type(self).__name__}{f' {self.name!r}' if self.name else ''}{doubts}>"

    def _with(self, doubts: tuple[Doubt, ...]) -> Self:
        """Take on the doubts of the record that is drawn."""
        self.doubts = doubts
        return self

    def _layout(self) -> Layout:
        return Layout((7, 3.4))

    def _draw(self, axes: list[Axes]) -> Mapping[str, Any]:
        """Draw in the panels, and return the legend's artists by label."""
        raise NotImplementedError

    def _grid(self) -> Layout:
        return Layout((7, 1.4)) if self.reason else self._layout()

    def _fill(self, figure: Figure) -> Self:
        layout = self._grid()
        figure.set_size_inches(layout.size)
        figure.set_layout_engine("constrained")
        return self._draw_in(_panels(figure.add_subplot(), layout), own_figure=True)

    def _draw_in(self, axes: list[Axes], own_figure: bool) -> Self:
        self.ax_, self.axes_, self.figure_ = axes[0], axes, axes[0].figure
        self.legend_ = self.reason_ = None
        self.legend_inches_ = 0.0
        is_nominal = any(doubt.effect in ("nominal", "uncalibrated") for doubt in self.doubts)
        set_title(self.ax_, self.name + " (voltages not calibrated)" * is_nominal)
        if self.reason:
            self.reason_ = _explain(self.ax_, self.reason)
            return self
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
        if entries := self._draw(axes):
            self.legend_, self.legend_inches_ = _legend(self.ax_, entries, own_figure)
        return self


def _panels(ax: Any, layout: Layout) -> list[Axes]:
    """Return an Axes for each panel: those given, or parts of the one given."""
    places, given = layout.places(), list(np.ravel(ax))
    if not given or not all(isinstance(one, Axes) for one in given):
        raise TypeError(
            f"ax must be matplotlib Axes, one or several, or an empty Figure; got {ax!r}."
        )
    if len(given) >= len(places):
        return given[: len(places)]
    if len(given) > 1:
        raise ValueError(f"Pass one Axes, or one for each of the {len(places)} panels.")
    (first,) = given
    shape = len(layout.heights), layout.n_columns
    ratios: dict[str, Any] = {"height_ratios": layout.heights, "width_ratios": layout.widths}
    if (room := first.get_subplotspec()) is not None:
        grid = room.subgridspec(*shape, **ratios)
    else:
        left, bottom, right, top = first.get_position().extents
        grid = GridSpec(*shape, first.figure, left, bottom, right, top, **ratios)
    first.set_subplotspec(grid[places[0]])
    return [first, *(first.figure.add_subplot(grid[place]) for place in places[1:])]


def _explain(ax: Axes, reason: str) -> Any:
    ax.set(xticks=[], yticks=[])
    text = textwrap.fill(f"Cannot be measured: {printable(reason)}", 60)
    centred: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes}
    return ax.text(0.5, 0.5, text, **centred, **literal(reason))


def _legend(ax: Axes, entries: Mapping[str, Any], own_figure: bool) -> tuple[Any, float]:
    """Return a legend, and the inches of height that it needs below the panels."""
    # The labels go in afterwards, as matplotlib drops those that start with an underscore.
    handles, blanks = list(entries.values()), ["-"] * len(entries)
    if own_figure:
        figure: Any = ax.figure
        inches = [0.56 + 0.063 * len(label) for label in entries]
        width_inches = figure.bbox.width / figure.dpi
        fits = sum(inches) <= width_inches
        n_columns = len(entries) if fits else max(int(width_inches / max(inches)), 1)
        place = {"loc": "outside lower center", "ncols": n_columns}
        legend = figure.legend(handles, blanks, frameon=False, fontsize="small", **place)
        # Counted, since measuring would lay out all its text once more.
        n_rows = math.ceil(len(entries) / n_columns)
        n_lines = n_rows + (n_rows - 1) * legend.labelspacing + 2 * legend.borderpad
    else:
        below_labels: dict[str, Any] = {"loc": "best", "bbox_to_anchor": (0, 0, 1, 0.88)}
        legend = ax.legend(handles, blanks, fontsize="x-small", framealpha=0.6, **below_labels)
        n_lines = 0
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=printable(label), **literal(label))
    return legend, n_lines * legend.prop.get_size_in_points() / 72
