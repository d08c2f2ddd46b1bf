"""What the pictures over time share: episodes, and one time axis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._typing import Floats
from ._style import BLACK, ORANGE, time_axis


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
