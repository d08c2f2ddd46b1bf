"""Colours with their second cues, users' text, and time axes."""

from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

# Okabe and Ito's palette, without the yellow that is lost on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK = "#E69F00", "#56B4E9", "#000000"
GREY, PALE = "#777777", "#DDDDDD"
UNMEASURED: dict[str, Any] = {"facecolor": PALE, "edgecolor": GREY, "hatch": "///", "lw": 0}

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>P"
_CLOCK_STEPS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)
_LONGEST_IN_SECONDS = 600


def line_style(index: int, *, marked: bool = False, **changes: Any) -> dict[str, Any]:
    """Return the style of one of several lines, which differ in more than colour."""
    style = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    marker = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else {}
    return {**style, **marker, **changes}


def legible(text: object) -> str:
    """Spell out the characters that no font draws."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


def literal(*texts: str) -> dict[str, Any]:
    """Return the properties under which matplotlib draws these texts as they are written."""
    foreign = sorted({char for text in texts for char in text if not char.isascii()})
    fallbacks = dict.fromkeys(filter(None, map(_family_with, foreign)))
    families = [*rcParams["font.family"], *fallbacks]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def set_title(ax: Axes, text: str) -> None:
    """Put users' text above an axes."""
    ax.set_title(legible(text), loc="left", fontsize="medium", **literal(text))


def name_panel(ax: Axes, text: str) -> None:
    """Put users' text in the corner of an axes."""
    ax.annotate(
        legible(text),
        (0.99, 0.98),
        xycoords="axes fraction",
        ha="right",
        va="top",
        fontweight="bold",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1},
        **literal(text),
    ).set_in_layout(False)


def name_rows(ax: Axes, positions: Any, names: Any) -> None:
    """Label places on the vertical axis with users' text."""
    labels = list(map(legible, names))
    ax.set_yticks(positions, labels, **literal(*labels))


def time_axis(ax: Axes, start_s: float, end_s: float) -> None:
    """Label an axis whose data are seconds; past ten minutes it reads as a clock."""
    if end_s > start_s:
        ax.set_xlim(start_s, end_s)
    if end_s <= _LONGEST_IN_SECONDS or end_s - start_s < 2:
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.set_xlabel("Time (s)")
        return
    if end_s - start_s <= _LONGEST_IN_SECONDS:
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6], integer=True))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: clock(time_s)))
        ax.set_xlabel("Time (h:min:s)")
        return
    steps_s = [60 * step for step in _CLOCK_STEPS_MIN if end_s - start_s <= 9 * 60 * step]
    ax.xaxis.set_major_locator(MultipleLocator(steps_s[0]) if steps_s else MaxNLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: clock(time_s)[:-3]))
    ax.set_xlabel("Time (h:min)")


def clock(time_s: float) -> str:
    """Write seconds as h:mm:ss."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def span(start_s: float, end_s: float) -> str:
    """Write a stretch of a record as its time axis would."""
    if end_s <= _LONGEST_IN_SECONDS:
        return f"{start_s:.0f} to {end_s:.0f} s"
    return f"{clock(start_s)} to {clock(end_s)}"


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
