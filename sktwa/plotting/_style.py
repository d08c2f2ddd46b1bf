"""Colours with their second cues, users' text, and p-values."""

from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font

# Okabe and Ito's palette, without the yellow that is lost on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK = "#E69F00", "#56B4E9", "#000000"
GREY, PALE = "#777777", "#DDDDDD"
UNMEASURED: dict[str, Any] = {"facecolor": PALE, "edgecolor": GREY, "hatch": "///", "lw": 0}

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>P"
_LEAST_P = 1e-4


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


def name_panel(ax: Axes, text: str, x: float = 0.99, **changes: Any) -> None:
    """Put users' text in an upper corner of an axes."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    style: dict[str, Any] = {"ha": "right", "va": "top", "fontweight": "bold", "bbox": box}
    style |= literal(text) | changes
    ax.annotate(legible(text), (x, 0.98), xycoords="axes fraction", **style).set_in_layout(False)


def name_rows(ax: Axes, positions: Any, names: Any) -> None:
    """Label places on the vertical axis with users' text."""
    labels = list(map(legible, names))
    ax.set_yticks(positions, labels, **literal(*labels))


def p_text(p_value: float) -> str:
    """Write a p-value as "p = 0.012" or "p < 0.0001"."""
    return f"p < {_LEAST_P:g}" if p_value < _LEAST_P else f"p = {p_value:.2g}"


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
