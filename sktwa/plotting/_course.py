"""What changes over a long record: alternans, heart rate, and the series of coefficients."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike

from .._typing import Floats
from .._validation import check_choice, check_number
from ..analysis import alternans_course, find_episodes
from ..containers import BeatSeries, Record
from ..exceptions import UnmeasurableWarning
from ._display import Display, Layout
from ._inputs import Leads, check_one, pick_leads
from ._style import BLACK, BLUE, ORANGE, SKY, UNMEASURED, legible, line_style, literal, time_axis

_MAX_POINTS = 4000
_MOST_MARKED_WINDOWS = 60


class CourseDisplay(Display):
    """Alternans and heart rate over time, with the episodes and what could not be measured.

    Parameters
    ----------
    course : DataFrame
        One record's rows from `alternans_course`.
    episodes : DataFrame, optional
        Its rows from `find_episodes`, or any table with `start_s` and `end_s`.

    Attributes
    ----------
    line_, heart_rate_line_ : Line2D
        A point a window, at its middle in seconds.
    interval_ : PolyCollection
    episodes_, unmeasured_ : PolyCollection
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> record = simulate_record(duration_s=900, alternans_uv=30, alternans_s=(300, 600),
    ...                          random_state=0)
    >>> float(CourseDisplay.from_record(record).line_.get_ydata().max().round(-1))
    30.0
    """

    def __init__(self, *, course: pd.DataFrame, episodes: pd.DataFrame | None = None) -> None:
        if course["record"].nunique() != 1:
            raise ValueError(
                f"CourseDisplay draws one record, but the course has {course['record'].nunique()}. "
                "Select the rows of one."
            )
        self.course = course
        self.name = course["record"].iloc[0]
        self.episodes = _own_rows(episodes, self.name)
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
    ) -> Self:
        """Draw `alternans_course` and `find_episodes` of a record of any length.

        Parameters
        ----------
        record : Record or path
        alpha, start_s, end_s
            As in `find_episodes`.
        ax : Axes, or two Axes, optional
        """
        record = check_one(record, Record, cls)
        return cls(**course_tables(record, alpha, start_s, end_s)).plot(ax)

    def _layout(self) -> Layout:
        return Layout((10, 4.4), (2, 1))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        above, below = axes
        course = self.course
        start_s, end_s = course["start_s"].to_numpy(), course["end_s"].to_numpy()
        middles_s = (start_s + end_s) / 2
        marker = "o" if len(course) <= _MOST_MARKED_WINDOWS else "."
        style: dict[str, Any] = {"marker": marker, "ms": 4 if marker == "o" else 1.5, "lw": 1}
        self.interval_ = above.fill_between(
            middles_s, course["ci_low_uv"], course["ci_high_uv"], color=SKY, alpha=0.45, lw=0.8
        )
        (self.line_,) = above.plot(middles_s, course["amplitude_uv"], c=BLUE, **style)
        (self.heart_rate_line_,) = below.plot(middles_s, course["heart_rate_bpm"], c=BLACK, **style)
        legend = {"Alternans": self.line_, "95 % interval": self.interval_}
        self.episodes_ = _shade_episodes(axes, self.episodes, legend)
        gaps_s = _uncovered(start_s, end_s, course["amplitude_uv"].notna().to_numpy())
        self.unmeasured_ = _shade(above, gaps_s, **UNMEASURED)
        if len(gaps_s):
            legend["Not measurable"] = self.unmeasured_

        # The wide interval of one noisy window must not flatten all the rest.
        top_uv = max(course["amplitude_uv"].max(), course["ci_high_uv"].quantile(0.95), 10)
        above.set(ylabel="Peak A − B (µV)", ylim=(0, 1.2 * top_uv))
        rates = course["heart_rate_bpm"]
        below.set(ylabel="Heart rate (bpm)", ylim=(rates.min() - 8, rates.max() + 8))
        _share_time(axes, start_s[0], end_s[-1])
        return legend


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
        return cls(
            times_s=series.times,
            values=values[..., [series.components.index(name) for name in names]],
            leads=[info.leads[lead] for lead in chosen],
            components=names,
            episodes=_own_rows(episodes, info.name),
            name=info.name,
            reason=info.reason or ("no usable beat" if np.isnan(values).all() else None),
        ).plot(ax)

    def _layout(self) -> Layout:
        return Layout((10, 1.4 + 1.4 * len(self.components)), (1,) * len(self.components))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        times_s, values = _thin(self.times_s, self.values)
        self.lines_ = []
        for ax, component, by_lead in zip(axes, self.components, values.T, strict=True):
            # Dashes are lost in a jagged line, so a few markers tell the leads apart.
            sparse = {"linestyle": "-", "lw": 0.7, "markersize": 6, "markeredgecolor": "white"}
            sparse["markevery"] = max(len(times_s) // 12, 1)
            self.lines_.append(
                [
                    ax.plot(times_s, series, **line_style(lead, marked=True, **sparse))[0]
                    for lead, series in enumerate(by_lead)
                ]
            )
            ax.set_ylabel(f"{legible(component)} (µV)", **literal(component))
        legend: dict[str, Any] = dict(zip(self.leads, self.lines_[0], strict=True))
        self.episodes_ = _shade_episodes(axes, self.episodes, legend)
        _share_time(axes, self.times_s[0], self.times_s[-1])
        return legend


def course_tables(
    record: Record, alpha: float, start_s: float | None, end_s: float | None
) -> dict[str, pd.DataFrame]:
    """Return the arguments of a `CourseDisplay`."""
    check_number("alpha", alpha, 0, 1, open_low=True, open_high=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnmeasurableWarning)  # the picture gives the reason
        course = alternans_course(record, start_s=start_s, end_s=end_s)
    # An episode needs a window that is significant at least by itself, so this spares a scan.
    if not (course["p_value"] <= alpha).any():
        return {"course": course, "episodes": course[:0]}
    episodes = find_episodes(record, alpha=alpha, start_s=start_s, end_s=end_s)
    return {"course": course, "episodes": episodes}


def _own_rows(episodes: pd.DataFrame | None, name: str) -> pd.DataFrame:
    if episodes is None:
        return pd.DataFrame({"start_s": [], "end_s": []})
    return episodes[episodes["record"] == name] if "record" in episodes else episodes


def _shade_episodes(axes: list[Axes], episodes: pd.DataFrame | None, legend: dict[str, Any]) -> Any:
    spans_s = np.empty((0, 2)) if episodes is None else episodes[["start_s", "end_s"]].to_numpy()
    # The edge keeps an episode of a minute visible in a day, and the bar is a cue beside colour.
    first, *_ = [_shade(ax, spans_s, color=ORANGE, alpha=0.25, lw=0.8) for ax in axes]
    _shade(axes[0], spans_s, 0.97, color=BLACK, lw=1)
    if len(spans_s):
        legend["Episode"] = first
    return first


def _shade(ax: Axes, spans_s: Floats, low: float = 0, **style: Any) -> Any:
    corners = [[(start, low), (end, low), (end, 1), (start, 1)] for start, end in spans_s]
    shading = PolyCollection(corners, transform=ax.get_xaxis_transform(), zorder=0, **style)
    return ax.add_collection(shading, autolim=False)


def _uncovered(start_s: Floats, end_s: Floats, measured: Any) -> Floats:
    """Return the stretches that lie in no measured window."""
    gaps_s = np.column_stack(
        [np.r_[start_s[0], end_s[measured]], np.r_[start_s[measured], end_s[-1]]]
    )
    return gaps_s[gaps_s[:, 1] > gaps_s[:, 0]]


def _share_time(axes: list[Axes], start_s: float, end_s: float) -> None:
    for ax in axes[:-1]:
        ax.sharex(axes[-1])
        ax.tick_params(labelbottom=False)
    time_axis(axes[-1], start_s, end_s)


def _thin(times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    if len(times_s) <= _MAX_POINTS:
        return times_s, values
    firsts = np.linspace(0, len(times_s), _MAX_POINTS // 2, endpoint=False).astype(int)
    extremes = [extreme.reduceat(values, firsts) for extreme in (np.fmin, np.fmax)]
    return np.repeat(times_s[firsts], 2), np.stack(extremes, axis=1).reshape(-1, *values.shape[1:])
