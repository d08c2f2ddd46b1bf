"""The ECG on paper, with what the segmenter and the scan made of it."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.typing import ArrayLike

from .._core.checks import check_span
from .._core.text import printable
from .._records.entries import check_segmenter
from ..analysis import HolterResult
from ..containers import BeatFlag, Beats, Record
from ..preprocessing import BeatSegmenter
from ._display import Display
from ._inputs import Leads, check_one, check_result, find_evidence, pick_leads
from ._strip import (
    Bands,
    check_own_beats,
    choose_paper,
    episode_strip,
    middle_strip,
    on_paper_s,
    peak_mma_strip,
    read_strip,
    rule,
    segment_around,
    stack_leads,
    strongest_strip,
)
from ._style import (
    A_COLOUR,
    B_COLOUR,
    BLACK,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    literal,
    set_title,
    time_axis,
)

_STRIP_S = 10.0

# The layout of a strip, in mm.
_PULSE_ROOM_MM = 10.0
_PULSE_EDGES_MM = np.array([0.5, 2.5, 2.5, 7.5, 7.5, 9.0])
_MARKS_MM, _LABELS_MM, _TOP_MM = 5.5, 7.2, 11.5  # above the first lead
_SIDE_MM, _TIME_AXIS_MM, _HALF_LABEL_MM, _LEAST_WIDTH_MM = 1.0, 13.0, 9.0, 187.0
_LETTER_MM = 2.0
_MM_PER_INCH = 25.4

_MARKS = {
    BeatFlag.GOOD: ("Good beat", "v", GREY),
    BeatFlag.ECTOPIC: ("Ectopic", "X", VERMILION),
    BeatFlag.IRREGULAR: ("Irregular", "D", PURPLE),
    BeatFlag.NOISY: ("Noisy", "*", VERMILION),
    BeatFlag.CLIPPED: ("Clipped", "s", GREEN),
    BeatFlag.MISSING: ("Incomplete", "P", BLACK),
    BeatFlag.NEIGHBOUR: ("Next to a flagged beat", "o", ORANGE),
    BeatFlag.EXCLUDED: ("Excluded", "x", BLACK),
    BeatFlag.QUANTISED: ("Coarsely quantised", "h", GREEN),
    BeatFlag.TOO_SMALL: ("Too small", "^", PURPLE),
}


class ECGDisplay(Display):
    """A strip on ECG paper with its beats, their flags, the ST-T windows and the baseline.

    In a figure of its own, the paper has its true size: 25 mm/s and 10 mm/mV. An animal's runs
    faster, and a strip that is too long or too tall is halved until it fits, as it then says.

    Parameters
    ----------
    times_s : array of shape (sample,)
    signal_mv : array of shape (sample, lead)
    leads : sequence of str
    beat_times_s, flags : arrays of shape (beat,), optional
        Each QRS, and its `BeatFlag`.
    windows_s : array of shape (beat, lead, 2), optional
        Where each window starts and ends; NaN for one that is not used.
    baseline_mv : array of shape (sample, lead), optional
    name : str
    signs : array of shape (beat,), optional
        A good beat is labelled A where this is above 0, and B where it is below.
    time_scale : float, default=1
        How many times as fast as a person's the species' heart is.

    Attributes
    ----------
    lines_, baselines_ : list of Line2D
        One a lead, each moved by its entry of `offsets_mv_`.
    marks_ : dict of BeatFlag → Line2D
    labels_ : list of Text
        The letters A and B.
    windows_ : PolyCollection
    paper_ : (float, float)
        The speed in mm/s and the gain in mm/mV.
    ax_, figure_, legend_

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> ECGDisplay.from_record(simulate_record(name="rest", random_state=0), start_s=30)
    <ECGDisplay 'rest'>
    """

    def __init__(
        self,
        *,
        times_s: ArrayLike,
        signal_mv: ArrayLike,
        leads: Sequence[str],
        beat_times_s: ArrayLike = (),
        flags: ArrayLike | None = None,
        windows_s: ArrayLike | None = None,
        baseline_mv: ArrayLike | None = None,
        name: str = "",
        signs: ArrayLike | None = None,
        time_scale: float = 1.0,
    ) -> None:
        self.times_s = np.asarray(times_s, dtype=float)
        self.signal_mv = np.reshape(signal_mv, (len(self.times_s), len(leads)))
        self.leads = leads
        self.beat_times_s = np.asarray(beat_times_s, dtype=float)
        self.flags = np.zeros(len(self.beat_times_s), int) if flags is None else np.asarray(flags)
        self.windows_s = (
            np.empty((0, len(leads), 2)) if windows_s is None else np.asarray(windows_s)
        )
        self.baseline_mv = None if baseline_mv is None else np.asarray(baseline_mv)
        self.name = name
        self.signs = np.zeros(len(self.beat_times_s)) if signs is None else np.asarray(signs)
        self.time_scale = time_scale

    @classmethod
    def from_record(
        cls,
        record: Any,
        *,
        beats: Any = None,
        start_s: float = 0.0,
        end_s: float | None = None,
        leads: Leads = None,
        ax: Any = None,
        segmenter: BeatSegmenter | None = None,
        signs: ArrayLike | None = None,
    ) -> Self:
        """Draw a stretch of a record, reading no more of it than is needed.

        Parameters
        ----------
        record : Record or path
        beats : Beats, optional
            This record's beats. By default the segmenter finds them.
        start_s, end_s : float, optional
            By default, ten seconds from `start_s`, or as much paper for an animal.
        leads : str or sequence of str, optional
        ax : Axes or Figure, optional
        segmenter : BeatSegmenter, optional
            As in `scan`.
        signs : array of shape (beat,), optional
            For each of `beats`: above 0 to label it A, and below 0 to label it B.
        """
        record = check_one(record, Record, cls)
        check_span(start_s, end_s)
        check_segmenter(segmenter)
        chosen = pick_leads(leads, record.leads)
        last_s = start_s + _STRIP_S if end_s is None else end_s
        if (min(last_s, record.duration_s) - start_s) * record.fs < 2:
            raise ValueError(
                f"There is no signal from {start_s:g} to {last_s:g} s: the record ends at "
                f"{record.duration_s:g} s. Choose a stretch within it."
            )
        if beats is None:
            beats = segment_around(record, segmenter, start_s, last_s)
        else:
            beats = check_one(beats, Beats, cls)
            check_own_beats(beats, record)
        if end_s is None:
            end_s = start_s + on_paper_s(_STRIP_S, beats.info.time_scale)
        display = cls(**read_strip(record, beats, signs, (start_s, end_s), chosen))
        return display._with(beats.info.doubts).plot(ax)

    @classmethod
    def from_scan(
        cls,
        result: Any,
        record: Any,
        *,
        episode: int | None = None,
        leads: Leads = None,
        ax: Any = None,
    ) -> Self:
        """Draw a page's width of ECG where a scan found the most alternans, with A and B labelled.

        If nothing could be measured, the middle of the record is drawn, to show why.

        Parameters
        ----------
        result : ScanResult
        record : Record or path
            The record that was scanned, since the result holds no signal.
        episode : int, optional
            Draw from the middle of the episode at this position in ``result.episodes`` instead.
        leads : str or sequence of str, optional
            By default the lead that the scan reports, and the two next in alternans.
        ax : Axes or Figure, optional
        """
        record, evidence = check_one(record, Record, cls), find_evidence(result, cls)
        if episode is not None:
            strip = episode_strip(result, record, episode, leads)
        elif isinstance(evidence, str):
            strip = middle_strip(result, record, leads)
        else:
            strip = strongest_strip(evidence, leads)
        return cls.from_record(record, **strip, ax=ax)

    @classmethod
    def from_holter(cls, result: Any, record: Any, *, leads: Leads = None, ax: Any = None) -> Self:
        """Draw a page's width of ECG up to the peak MMA, with A and B labelled.

        Parameters
        ----------
        result : HolterResult
        record : Record or path
            The record that was scanned, since the result holds no signal.
        leads : str or sequence of str, optional
            By default the lead of the peak, and the two next in MMA.
        ax : Axes or Figure, optional
        """
        check_result(result, HolterResult, "ECGDisplay.from_holter")
        return cls.from_record(record, **peak_mma_strip(result, leads), ax=ax)

    def _fill(self, figure: Figure) -> Self:
        """Size the figure around the paper, so that a millimetre of it is one."""
        figure.set_layout_engine("none")
        paper = choose_paper(self.signal_mv, np.ptp(self.times_s), self.time_scale)
        paper_width_mm = np.ptp(self.times_s) * paper.mm_per_s + _PULSE_ROOM_MM
        width_mm = max(paper_width_mm + 2 * _SIDE_MM, _LEAST_WIDTH_MM)
        figure.set_figwidth(width_mm / _MM_PER_INCH)  # first, since the legend is fitted to it
        ax = figure.add_axes((_SIDE_MM / width_mm, 0, paper_width_mm / width_mm, 1))
        self._draw_in([ax], own_figure=True)
        self.scale_.set_text(str(paper))

        title = set_title(ax, ax.get_title("left"))
        # Matplotlib's own wrapping would read a name with dollar signs as a formula.
        title.set_text(textwrap.fill(title.get_text(), int(width_mm / _LETTER_MM)))
        title_mm = title.get_window_extent().height / figure.dpi * _MM_PER_INCH + 3
        legend_mm = self.legend_inches_ * _MM_PER_INCH + 3 if self.legend_ else 0
        paper_height_mm = np.ptp(ax.get_ylim()) * paper.mm_per_mv
        below_mm = legend_mm + _TIME_AXIS_MM
        height_mm = below_mm + paper_height_mm + title_mm + _SIDE_MM
        figure.set_figheight(height_mm / _MM_PER_INCH)
        place_mm = np.array([_SIDE_MM, below_mm, paper_width_mm, paper_height_mm])
        ax.set_position(tuple(place_mm / [width_mm, height_mm, width_mm, height_mm]))
        return self

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        self.paper_ = choose_paper(self.signal_mv, np.ptp(self.times_s), self.time_scale)
        bands = stack_leads(self.signal_mv, self.paper_)
        self.offsets_mv_ = bands.offsets
        self.lines_ = ax.plot(self.times_s, self.signal_mv + bands.offsets, c=BLACK, lw=0.7)
        self._draw_paper(ax, bands)
        return self._mark_beats(ax, bands.highs[0]) | self._mark_windows(ax, bands)

    def _draw_paper(self, ax: Axes, bands: Bands) -> None:
        """Rule the paper, and start each lead with its name and a pulse of 1 mV."""
        mm_per_s, mm_per_mv = self.paper_
        first_s, last_s = self.times_s[[0, -1]]
        left_s = first_s - _PULSE_ROOM_MM / mm_per_s
        pulse_s, pulse_mv = left_s + _PULSE_EDGES_MM / mm_per_s, np.array([0, 0, 1, 1, 0, 0])
        for lead, level, high in zip(self.leads, bands.levels, bands.highs, strict=True):
            ax.plot(pulse_s, level + pulse_mv, c=BLACK, lw=0.7)
            style: dict[str, Any] = {"fontweight": "bold", "fontsize": 8, "va": "bottom"}
            ax.text(pulse_s[1], high + 0.3 / mm_per_mv, printable(lead), **style, **literal(lead))
        ax.set_ylim(bands.lows[-1] - 2 / mm_per_mv, bands.highs[0] + _TOP_MM / mm_per_mv)
        time_axis(ax, left_s, last_s)
        rule(ax, self.paper_, bands.levels[0])
        ticks_s = ax.get_xticks()
        fits = (ticks_s >= first_s) & (ticks_s <= last_s - _HALF_LABEL_MM / mm_per_s)
        ax.xaxis.set_major_locator(FixedLocator(list(ticks_s[fits])))
        ax.set_yticks([])
        ax.spines[:].set_visible(False)
        beside_label: dict[str, Any] = {"xycoords": (ax.transAxes, ax.xaxis.label), "ha": "right"}
        self.scale_ = ax.annotate(
            self.paper_.large_square(), (1, 0), va="bottom", fontsize="small", **beside_label
        )

    def _mark_beats(self, ax: Axes, above_mv: float) -> dict[str, Any]:
        marks_mv = above_mv + _MARKS_MM / self.paper_.mm_per_mv
        labels_mv = above_mv + _LABELS_MM / self.paper_.mm_per_mv
        legend: dict[str, Any] = {}
        self.marks_ = {}
        for flag, (label, marker, colour) in _MARKS.items():
            if len(times_s := self.beat_times_s[self.flags == flag]):
                size = 4 if flag == BeatFlag.GOOD else 7
                (mark,) = ax.plot(times_s, np.full(len(times_s), marks_mv), marker, ms=size)
                mark.set_color(colour)
                legend[label] = self.marks_[flag] = mark
        self.labels_ = []
        labelled = (self.flags == BeatFlag.GOOD) & (self.signs != 0)
        for time_s, sign in zip(self.beat_times_s[labelled], self.signs[labelled], strict=True):
            letter, colour = ("A", A_COLOUR) if sign > 0 else ("B", B_COLOUR)
            self.labels_.append(
                ax.text(time_s, labels_mv, letter, c=colour, ha="center", fontweight="bold")
            )
        return legend

    def _mark_windows(self, ax: Axes, bands: Bands) -> dict[str, Any]:
        boxes = [
            [(start, low), (end, low), (end, high), (start, high)]
            for beat in self.windows_s
            for (start, end), low, high in zip(beat, bands.lows, bands.highs, strict=True)
            if np.isfinite(start)
        ]
        self.windows_ = PolyCollection(boxes, facecolor=SKY, alpha=0.2, linewidth=0)
        ax.add_collection(self.windows_, autolim=False)
        # The first window may begin before the trace, where the pulses are.
        trace = Bbox([[self.times_s[0], 0], [self.times_s[-1], 1]])
        self.windows_.set_clip_box(TransformedBbox(trace, ax.get_xaxis_transform()))
        legend: dict[str, Any] = {"ST-T window": self.windows_} if boxes else {}
        self.baselines_ = []
        if self.baseline_mv is not None and np.isfinite(self.baseline_mv).any():
            moved = self.baseline_mv + bands.offsets
            self.baselines_ = ax.plot(self.times_s, moved, "--", c=GREEN, lw=0.7, zorder=1)
            legend["Baseline"] = self.baselines_[0]
        return legend
