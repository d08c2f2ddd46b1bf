"""The factors of a canonical polyadic decomposition."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..decomposition import CPDTensorizer
from ._display import Display, Layout
from ._inputs import beats_after, find_step, why_unusable
from ._style import GREY, PALE, line_style, name_rows
from ._timeline import as_line, time_axis

_MOST_MARKED_BEATS = 400


class CPDDisplay(Display):
    """The factors of a CPD: over the beats, where alternans shows, over time, and over the leads.

    Parameters
    ----------
    beat_times_s : array of shape (beat,)
    beat : array of shape (beat, rank)
        In µV; NaN for a beat that was left out.
    times_s : array of shape (time,)
    time : array of shape (time, rank)
    leads : sequence of str
    lead : array of shape (lead, rank)
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.

    Attributes
    ----------
    beat_lines_, time_lines_, lead_lines_ : list of Line2D
        One a component.
    ax_, axes_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa import make_method
    >>> from sktwa.datasets import simulate_record
    >>> CPDDisplay.from_estimator(make_method("cpd"), simulate_record(random_state=0)).lead.shape
    (2, 1)
    """

    def __init__(
        self,
        *,
        beat_times_s: ArrayLike,
        beat: ArrayLike,
        times_s: ArrayLike,
        time: ArrayLike,
        leads: Sequence[str],
        lead: ArrayLike,
        name: str = "",
        reason: str | None = None,
    ) -> None:
        self.beat_times_s, self.beat = np.asarray(beat_times_s), np.asarray(beat)
        self.times_s, self.time = np.asarray(times_s), np.asarray(time)
        self.leads, self.lead = leads, np.asarray(lead)
        self.name = name
        self.reason = reason

    @classmethod
    def from_estimator(cls, estimator: Any, record: Any, *, ax: Any = None) -> Self:
        """Decompose one record, and draw its factors.

        Parameters
        ----------
        estimator : CPDTensorizer, or a pipeline or search with one
        record : Beats, or what the pipeline takes
        ax : Axes, or three Axes, optional
        """
        before, cpd = find_step(estimator, CPDTensorizer, cls)
        beats = beats_after(before, record, cls)
        (factors,) = cpd.factors([beats])
        return cls(
            beat_times_s=beats.times,
            beat=np.where(factors.used[:, np.newaxis], factors.beat, np.nan),
            times_s=factors.times_s,
            time=factors.time,
            leads=beats.info.leads,
            lead=factors.lead,
            name=beats.info.name,
            reason=beats.info.reason if factors.used.any() else why_unusable(beats),
        ).plot(ax)

    def _layout(self) -> Layout:
        cells: Any = [(0, slice(0, 2)), (1, 0), (1, 1)]
        lower = max(2, 0.2 * len(self.leads))
        return Layout((8, 3 + lower), (2, lower), 2, cells)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        beats, times, leads = axes
        rows, few = np.arange(len(self.leads)), len(self.beat) <= _MOST_MARKED_BEATS
        beat_times_s, beat = as_line(self.beat_times_s, self.beat)
        self.beat_lines_, self.time_lines_, self.lead_lines_ = [], [], []
        for order in range(self.beat.shape[1]):
            dense = line_style(order, marked=few, lw=0.6, markersize=2.5)
            self.beat_lines_ += beats.plot(beat_times_s, beat[:, order], **dense)
            self.time_lines_ += times.plot(
                1000 * self.times_s, self.time[:, order], **line_style(order)
            )
            dots = line_style(order, marked=True, linestyle="", markersize=6)
            self.lead_lines_ += leads.plot(self.lead[:, order], rows, **dots)
        beats.set_ylabel("Beat factor (µV)")
        time_axis(beats, self.beat_times_s[0], self.beat_times_s[-1])
        times.set(xlabel="Time from QRS (ms)", ylabel="Time factor (unit norm)")
        leads.axvline(0, c=GREY, lw=0.5)
        leads.grid(axis="y", color=PALE, lw=0.5)
        leads.set(xlabel="Lead factor (unit norm)", ylabel="Lead", ylim=(len(rows) - 0.5, -0.5))
        name_rows(leads, rows, self.leads)
        pairs = zip(self.time_lines_, self.lead_lines_, strict=True)
        return {f"cpd{order}": pair for order, pair in enumerate(pairs)}
