"""The look that all pictures share: colours, users' text, and the time axis with its shading."""

from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.ticker import Formatter, Locator

from .._core.text import clock, printable
from .._typing import Floats

# Okabe and Ito's palette, without the yellow that is lost on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK = "#E69F00", "#56B4E9", "#000000"
GREY, PALE = "#777777", "#DDDDDD"
A_COLOUR, B_COLOUR = BLUE, VERMILION
UNMEASURED: dict[str, Any] = {"facecolor": PALE, "edgecolor": GREY, "hatch": "///", "lw": 0}

FROM_QRS = "Time from QRS (ms)"
ZERO_LINE: dict[str, Any] = {"color": GREY, "lw": 0.5}

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>P"
_LINE_POINTS, _PAD_POINTS = 15, 4

MOST_MARKED_WINDOWS = 60
LEAST_GAP_S = 5.0
_MAX_POINTS = 4000
_ROUND_STEPS_S = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12, 24, 48, 168, 720)),
)
_MOST_TICKS = 12


def line_style(index: int, *, marked: bool = False, **changes: Any) -> dict[str, Any]:
    """Return the style of one of several lines, which differ in more than colour."""
    style = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    marker = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else {}
    return {**style, **marker, **changes}


def literal(*texts: str) -> dict[str, Any]:
    """Return the properties under which matplotlib draws these texts as they are written."""
    foreign = sorted({char for text in texts for char in text if not char.isascii()})
    fallbacks = dict.fromkeys(filter(None, map(_family_with, foreign)))
    families = [*rcParams["font.family"], *fallbacks]
    if rcParams["svg.fonttype"] == "none" and not all(map(_family_with, foreign)):
        # The reader's fonts will draw the text. Matplotlib only measures it, and does that without
        # a warning if its Last Resort font, which has a box for every character, is named.
        families += [name for name in font_manager.get_font_names() if "Last Resort" in name]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def set_title(ax: Axes, text: str, **changes: Any) -> Text:
    """Put users' text above an axes."""
    return ax.set_title(printable(text), loc="left", fontsize="medium", **literal(text), **changes)


def write_above(ax: Axes, text: str, left: float = 0, **changes: Any) -> Text:
    """Put a line of users' text between an axes and its title, where it covers no data."""
    # The title makes the room. Were the text in the layout, a long one would squeeze the axes.
    if title := ax.get_title("left"):
        set_title(ax, title, pad=_LINE_POINTS + _PAD_POINTS)
    else:
        set_title(ax, " ", pad=_PAD_POINTS)
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    note = ax.annotate(
        printable(text), (left, 1), (0, _PAD_POINTS), **place, **literal(text), **changes
    )
    note.set_in_layout(False)
    return note


def pale_grid(ax: Axes, axis: Literal["both", "y"] = "both") -> None:
    """Draw a faint grid behind the data."""
    ax.grid(axis=axis, color=PALE, lw=0.5)
    ax.set_axisbelow(True)


def name_rows(ax: Axes, positions: Any, names: Any) -> None:
    """Label places on the vertical axis with users' text."""
    labels = list(map(printable, names))
    ax.set_yticks(positions, labels, **literal(*labels))


@cache
def _family_with(char: str) -> str | None:
    """Find an installed font that has a character, as the default one knows few scripts."""
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name != "DejaVu Sans")
    for font in fonts:
        try:
            if "Last Resort" not in font.name and FT2Font(font.fname).get_char_index(ord(char)):
                return font.name
        except (OSError, RuntimeError):  # removed since matplotlib listed it, or damaged
            continue
    return None


def time_axis(ax: Axes, start_s: float, end_s: float) -> None:
    """Label an axis whose data are seconds as h:mm:ss, the one format of all pictures."""
    if end_s > start_s:
        ax.set_xlim(start_s, end_s)
    ax.xaxis.set_major_locator(_ClockLocator())
    ax.xaxis.set_major_formatter(_ClockFormatter())
    ax.set_xlabel("Elapsed time (h:min:s)")


class _ClockLocator(Locator):
    """Ticks at round times, also after zooming."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low_s, high_s = sorted(axis.get_view_interval())
        # Matplotlib allows for labels of about four digits, and these are twice as wide.
        most = np.clip(axis.get_tick_space() // 2, 2, _MOST_TICKS)
        fitting = (step for step in _ROUND_STEPS_S if high_s - low_s <= most * step)
        step_s = next(fitting, (high_s - low_s) / most)
        return step_s * np.arange(np.ceil(max(low_s, 0) / step_s), np.floor(high_s / step_s) + 1)


class _ClockFormatter(Formatter):
    """Labels with as many decimals as the ticks need."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return clock(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        exact = (n for n in range(3) if np.allclose(np.round(values, n), values, 0, 1e-6))
        decimals = next(exact, 3)
        return [clock(value, decimals) for value in values]


def as_line(times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Break a series of beats at its gaps, and thin a long one to the extremes of short runs."""
    least_gap_s = max(LEAST_GAP_S, np.ptp(times_s) / _MAX_POINTS)
    after_gaps = np.flatnonzero(np.diff(times_s) > least_gap_s) + 1
    resumed_s = times_s[after_gaps]
    if len(times_s) > _MAX_POINTS:
        firsts = np.linspace(0, len(times_s), _MAX_POINTS // 2, endpoint=False).astype(int)
        firsts = np.union1d(firsts, after_gaps)
        extremes = [extreme.reduceat(values, firsts) for extreme in (np.fmin, np.fmax)]
        times_s = np.repeat(times_s[firsts], 2)
        values = np.stack(extremes, axis=1).reshape(-1, *values.shape[1:])
    at = np.searchsorted(times_s, resumed_s)
    return np.insert(times_s, at, resumed_s), np.insert(values.astype(float), at, np.nan, axis=0)


def own_rows(episodes: pd.DataFrame | None, name: str) -> pd.DataFrame:
    """Return one record's episodes."""
    if episodes is None:
        return pd.DataFrame({"start_s": [], "end_s": []})
    return episodes[episodes["record"] == name] if "record" in episodes else episodes


def shade_episodes(axes: list[Axes], episodes: pd.DataFrame | None, legend: dict[str, Any]) -> Any:
    """Mark episodes in all panels and in the legend, and return the first panel's shading."""
    spans_s = np.empty((0, 2)) if episodes is None else episodes[["start_s", "end_s"]].to_numpy()
    # The edge keeps an episode of a minute visible in a day, and the bar is a cue beside colour.
    first, *_ = [shade(ax, spans_s, color=ORANGE, alpha=0.25, lw=0.8) for ax in axes]
    shade(axes[0], spans_s, 0.97, color=BLACK, lw=1)
    if len(spans_s):
        legend["Episode"] = first
    return first


def shade(ax: Axes, spans_s: Floats, low: float = 0, **style: Any) -> Any:
    """Shade stretches of time, from a share `low` of the panel's height to its top."""
    corners = [[(start, low), (end, low), (end, 1), (start, 1)] for start, end in spans_s]
    shading = PolyCollection(corners, transform=ax.get_xaxis_transform(), zorder=0, **style)
    return ax.add_collection(shading, autolim=False)


def share_time(axes: list[Axes], start_s: float, end_s: float) -> None:
    """Give stacked panels one time axis."""
    for ax in axes[:-1]:
        ax.sharex(axes[-1])
        ax.tick_params(labelbottom=False)
    time_axis(axes[-1], start_s, end_s)
