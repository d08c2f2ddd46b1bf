"""The A and B beats behind a verdict: one voltage beat by beat, and their mean waves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.markers import TICKLEFT
from matplotlib.ticker import FixedFormatter, FixedLocator, Formatter, MaxNLocator
from numpy.typing import ArrayLike

from .._core.text import count, span
from .._typing import Floats, Ints
from ..analysis import scan
from ..containers import Beats, Record
from ..preprocessing import BeatSegmenter
from ._display import Display, Layout
from ._inputs import Leads, check_one, check_signs, find_evidence, pick_leads
from ._strip import check_own_beats, read_with_times
from ._style import (
    A_COLOUR,
    B_COLOUR,
    BLACK,
    FROM_QRS,
    GREEN,
    GREY,
    PALE,
    ZERO_LINE,
    shade_episodes,
    time_axis,
    write_above,
)

_BEFORE_QRS_S, _AFTER_WINDOW_S, _CONTEXT_STEP_S = 0.1, 0.04, 0.002  # for a person
_CONTEXT_BEATS = 24
_NOISE_ORDER = 8
_MOST_COLUMNS = 6
_PITCH = 1.1  # from one lead to the next in the same Axes, in lengths of the time axis


class ABABDisplay(Display):
    """The voltage at one time of the ST-T complex, beat by beat. Alternans is a zigzag.

    Parameters
    ----------
    times_s : array of shape (beat,)
    values_uv : array of shape (beat,)
        NaN for a beat that was left out.
    signs : array of shape (beat,)
        Above 0 for an A beat, below 0 for a B beat, and 0 for one that is not in the estimate.
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.
    episodes : DataFrame, optional
        Stretches to shade, from `start_s` to `end_s`.

    Attributes
    ----------
    line_ : Line2D
        Through all the beats.
    a_marks_, b_marks_, left_out_ : Line2D
    episodes_ : PolyCollection
    ax_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa import scan
    >>> from sktwa.datasets import simulate_record
    >>> display = ABABDisplay.from_scan(scan(simulate_record(amplitude_uv=40, random_state=0)))
    >>> a_uv, b_uv = display.a_marks_.get_ydata(), display.b_marks_.get_ydata()
    >>> float((a_uv.mean() - b_uv.mean()).round(-1))
    40.0
    """

    def __init__(
        self,
        *,
        times_s: ArrayLike = (),
        values_uv: ArrayLike = (),
        signs: ArrayLike = (),
        name: str = "",
        reason: str | None = None,
        episodes: pd.DataFrame | None = None,
    ) -> None:
        self.times_s, self.values_uv = np.asarray(times_s), np.asarray(values_uv)
        self.signs = np.asarray(signs)
        self.name = name
        self.reason = reason
        self.episodes = episodes

    @classmethod
    def from_scan(cls, result: Any, *, lead: str | None = None, ax: Any = None) -> Self:
        """Draw the beats behind a verdict, at the time after the QRS where A and B differ most.

        The voltages are those of the ECG with its baseline removed, and are not smoothed. A and B
        mark the one stretch that gives the amplitude. Others may alternate too, so every episode
        in view is shaded.

        Parameters
        ----------
        result : ScanResult
        lead : str, optional
            By default the one that the scan reports.
        ax : Axes or Figure, optional
        """
        evidence = find_evidence(result, cls)
        name = result.row["record"]
        if isinstance(evidence, str):
            return cls(name=name, reason=evidence).plot(ax)
        beats, lead = evidence.beats, evidence.lead if lead is None else lead
        (chosen,) = pick_leads(lead, beats.info.leads)
        waveform_uv = evidence.waveform_uv[chosen, : beats.waves.shape[2]]
        if np.isnan(waveform_uv).all():
            return cls(name=name, reason=f"lead {lead} has too few usable beats").plot(ax)
        sample = np.nanargmax(np.abs(waveform_uv))
        after_qrs_ms = 1000 * (np.median(beats.offsets_s[:, chosen]) + sample / beats.fs)
        is_known = beats.rhythm.usable[:, chosen] & (sample < beats.lengths)
        episodes = result.episodes
        in_view = (episodes["end_s"] > beats.times[0]) & (episodes["start_s"] < beats.times[-1])
        display = cls(
            times_s=beats.times,
            values_uv=np.where(is_known, beats.waves[:, chosen, sample], np.nan),
            signs=evidence.signs,
            name=f"{name}: lead {lead}, {after_qrs_ms:.0f} ms after each QRS, {evidence.caption()}",
            episodes=episodes[in_view],
        )
        return display._with(result.doubts).plot(ax)

    def _layout(self) -> Layout:
        return Layout((10, 3))

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        (ax,) = axes
        times_s, values_uv = self.times_s, self.values_uv
        is_known = np.isfinite(values_uv)
        is_a, is_b = is_known & (self.signs > 0), is_known & (self.signs < 0)
        (self.line_,) = ax.plot(times_s, values_uv, ".-", c=GREY, lw=0.5, ms=2)
        (self.a_marks_,) = ax.plot(times_s[is_a], values_uv[is_a], "o", c=A_COLOUR, ms=3.5)
        (self.b_marks_,) = ax.plot(
            times_s[is_b], values_uv[is_b], "s", c=B_COLOUR, mfc="white", ms=3.2
        )
        ax.margins(y=0.12)  # room for the crosses along the foot
        foot = np.full(np.count_nonzero(~is_known), 0.03)
        (self.left_out_,) = ax.plot(
            times_s[~is_known], foot, "x", c=BLACK, ms=4, transform=ax.get_xaxis_transform()
        )
        ax.set_ylabel("Voltage (µV)")
        margin_s = 0.005 * np.ptp(times_s)
        time_axis(ax, times_s[0] - margin_s, times_s[-1] + margin_s)
        legend = {"A beats": self.a_marks_, "B beats": self.b_marks_}
        if (is_known & (self.signs == 0)).any():
            legend["Not in the estimate"] = self.line_
        if not is_known.all():
            legend["Left out"] = self.left_out_
        self.episodes_ = shade_episodes(axes, self.episodes, legend)
        return legend


class AlternansDisplay(Display):
    """The mean A and B beats of each lead overlaid, with their difference below.

    Parameters
    ----------
    times_s : array of shape (time,) or (lead, time)
        From the QRS.
    a_uv, b_uv : arrays of shape (lead, time)
        NaN for a lead that cannot be used.
    leads : sequence of str
    error_uv : array of shape (lead, time), optional
        The standard error of A − B. Twice that is shaded on each side of zero.
    estimate_uv : array of shape (lead, time), optional
        A − B as a method estimates it.
    context : (times_s, array of shape (lead, time)), optional
        The mean beat in µV outside the window, to show where the QRS lies.
    name : str
    reason : str, optional
        Why nothing can be measured; shown in place of the picture.
    compact : bool, default=False
        Let the leads of a row share their Axes and lines, each moved along the time axis. Many
        leads are then drawn much sooner.

    Attributes
    ----------
    a_lines_, b_lines_, difference_lines_, estimate_lines_ : list of Line2D
        One a lead; if `compact`, one a row.
    axes_ : list of Axes
        The beats of each lead, and then the difference of each; if `compact`, of each row.
    ax_, figure_, legend_, reason_

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> display = AlternansDisplay.from_record(simulate_record(amplitude_uv=40, random_state=0))
    >>> float(np.max(display.a_uv - display.b_uv).round(-1))
    40.0
    """

    def __init__(
        self,
        *,
        times_s: ArrayLike = (),
        a_uv: ArrayLike = (),
        b_uv: ArrayLike = (),
        leads: Sequence[str] = (),
        error_uv: ArrayLike | None = None,
        estimate_uv: ArrayLike | None = None,
        context: tuple[Floats, Floats] | None = None,
        name: str = "",
        reason: str | None = None,
        compact: bool = False,
    ) -> None:
        self.a_uv, self.b_uv = np.atleast_2d(a_uv), np.atleast_2d(b_uv)
        self.times_s = np.broadcast_to(times_s, self.a_uv.shape)
        self.leads = leads
        self.error_uv = None if error_uv is None else np.atleast_2d(error_uv)
        self.estimate_uv = None if estimate_uv is None else np.atleast_2d(estimate_uv)
        self.context = context
        self.name = name
        self.reason = reason
        self.compact = compact

    @classmethod
    def from_record(
        cls,
        record: Any,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        leads: Leads = None,
        ax: Any = None,
        segmenter: BeatSegmenter | None = None,
    ) -> Self:
        """Scan a record, and draw the result as `from_scan` does.

        Parameters
        ----------
        record : Record or path
        start_s, end_s, segmenter : optional
            As in `scan`.
        leads : str or sequence of str, optional
        ax : Axes, sequence of Axes, or Figure, optional
        """
        record = check_one(record, Record, cls)
        pick_leads(leads, record.leads)  # a mistake should not wait for a long scan
        result = scan(record, segmenter=segmenter, start_s=start_s, end_s=end_s)
        return cls.from_scan(result, record, leads=leads, ax=ax)

    @classmethod
    def from_scan(
        cls,
        result: Any,
        record: Any = None,
        *,
        leads: Leads = None,
        ax: Any = None,
        compact: bool = False,
    ) -> Self:
        """Draw the beats behind a verdict, with the scan's estimate of their difference.

        A and B follow the phase that was found, so reversals do not cancel. The plain difference
        keeps what breathing and a changing RR add, and the estimate is cleared of that. The
        title has the p-value, since noise alone leaves some difference too.

        Parameters
        ----------
        result : ScanResult
        record : Record or path, optional
            The record that was scanned, to draw the QRS as well.
        leads : str or sequence of str, optional
        ax : Axes, sequence of Axes, or Figure, optional
        compact : bool, default=False
            Let the leads of a row share their Axes, which is quicker.
        """
        evidence = find_evidence(result, cls)
        if isinstance(evidence, str):
            return cls(name=result.row["record"], reason=evidence).plot(ax)
        beats, chosen = evidence.beats, pick_leads(leads, evidence.beats.info.leads)
        data = _means(beats, evidence.signs, chosen)
        data["name"] += f", {evidence.caption()}"
        estimate_uv = np.full(data["a_uv"].shape, np.nan)
        n_samples = min(evidence.waveform_uv.shape[1], estimate_uv.shape[1])
        estimate_uv[:, :n_samples] = evidence.waveform_uv[chosen, :n_samples]
        if record is not None:
            record = check_one(record, Record, cls)
            check_own_beats(beats, record)
            data["context"] = _whole_beat(record, beats, evidence.signs, chosen, data)
        return cls(**data, estimate_uv=estimate_uv, compact=compact)._with(result.doubts).plot(ax)

    @classmethod
    def from_beats(
        cls, beats: Any, *, leads: Leads = None, ax: Any = None, signs: ArrayLike | None = None
    ) -> Self:
        """Draw the even beats as A and the odd ones as B, in the longest run without a gap.

        A reversal of phase cancels the difference here; `from_scan` follows it.

        Parameters
        ----------
        beats : Beats
        leads : str or sequence of str, optional
        ax : Axes, sequence of Axes, or Figure, optional
        signs : array of shape (beat,), optional
            Your own choice of beats: above 0 for A, below 0 for B, and 0 to leave one out.
        """
        beats = check_one(beats, Beats, cls)
        chosen = pick_leads(leads, beats.info.leads)
        if reason := beats.info.reason or beats.rhythm.why_unmeasurable(4, 0):
            return cls(name=beats.info.name, reason=reason).plot(ax)
        if signs is None:
            runs = beats.rhythm.runs
            signs = (-1.0) ** np.arange(len(runs)) * (runs == np.bincount(runs).argmax())
        display = cls(**_means(beats, check_signs(signs, beats), chosen))
        return display._with(beats.info.doubts).plot(ax)

    def _shape(self) -> tuple[int, int]:
        """Return the number of rows and of columns of leads."""
        n_rows = math.ceil(len(self.leads) / _MOST_COLUMNS)
        return n_rows, math.ceil(len(self.leads) / n_rows)

    def _layout(self) -> Layout:
        n_rows, n_columns = self._shape()
        size = (min(4 + 2 * n_columns, 11), 4.6 if n_rows == 1 else 1 + 3 * n_rows)
        n_panels, n_across = (n_rows, 1) if self.compact else (len(self.leads), n_columns)
        places = [divmod(panel, n_across) for panel in range(n_panels)]
        cells = [(2 * row + below, column) for below in (0, 1) for row, column in places]
        return Layout(size, (3, 2) * n_rows, n_across, cells)

    def _draw(self, axes: list[Axes]) -> dict[str, Any]:
        n_leads, (_, n_columns) = len(self.leads), self._shape()
        n_shared = n_columns if self.compact else 1
        times_s = self.times_s if self.context is None else self.context[0]
        span_ms = 1000 * np.array([times_s.min(), times_s.max()])
        shifts_ms = _PITCH * np.ptp(span_ms) * np.arange(n_shared)
        lefts = shifts_ms / (np.ptp(span_ms) + shifts_ms[-1])
        self.a_lines_: list[Any] = []
        self.b_lines_: list[Any] = []
        self.difference_lines_: list[Any] = []
        self.estimate_lines_: list[Any] = []
        aboves, belows = axes[: len(axes) // 2], axes[len(axes) // 2 :]
        for first, above, below in zip(range(0, n_leads, n_shared), aboves, belows, strict=True):
            leads = np.arange(first, min(first + n_shared, n_leads))
            legend = self._draw_leads(above, below, leads, shifts_ms[: len(leads), np.newaxis])
            for lead, left in zip(leads.tolist(), lefts, strict=False):
                label = self.leads[lead] + " (unusable)" * bool(np.isnan(self.a_uv[lead]).all())
                write_above(above, label, left, fontweight="bold")
            if is_first := first % n_columns == 0:
                above.set_ylabel("Mean beat (µV)")
                below.set_ylabel("A − B (µV)")
            if is_last := first + n_columns >= n_leads:
                below.set_xlabel(FROM_QRS)
            above.tick_params(labelbottom=False, labelleft=is_first)
            below.tick_params(labelbottom=is_last, labelleft=is_first)
        # All leads get one scale, that of the T waves: a QRS may run off it.
        _share_voltage(aboves, [self.a_uv, self.b_uv], margin=0.2)
        _share_voltage(belows, [ax.get_ylim() for ax in belows], margin=0)
        for ax in axes:
            _repeat_time_axis(ax, span_ms, shifts_ms, n_ticks=7 if n_columns <= 2 else 4)
        return legend

    def _draw_leads(
        self, above: Axes, below: Axes, leads: Ints, shifts_ms: Floats
    ) -> dict[str, Any]:
        """Draw the leads that share two Axes, and return the legend's artists."""
        times_ms = _joined(1000 * self.times_s[leads] + shifts_ms)
        a_uv, b_uv = _joined(self.a_uv[leads]), _joined(self.b_uv[leads])
        if self.context is not None:
            whole_ms = 1000 * self.context[0] + shifts_ms
            whole_uv = np.take(self.context[1], leads, axis=0)
            above.plot(_joined(whole_ms), _joined(whole_uv), c=GREY, lw=0.7)
        self.a_lines_ += above.plot(times_ms, a_uv, c=A_COLOUR, lw=1.6)
        self.b_lines_ += above.plot(times_ms, b_uv, "--", c=B_COLOUR, lw=1.6)
        below.axhline(0, **ZERO_LINE)
        self.difference_lines_ += below.plot(times_ms, a_uv - b_uv, c=BLACK, lw=1)
        legend: dict[str, Any] = {"A beats": self.a_lines_[0], "B beats": self.b_lines_[0]}
        legend["A − B"] = self.difference_lines_[0]
        if self.estimate_uv is not None:
            estimate_uv = _joined(self.estimate_uv[leads])
            self.estimate_lines_ += below.plot(times_ms, estimate_uv, ":", c=GREEN, lw=2.2)
            legend["Estimated A − B"] = self.estimate_lines_[0]
        if self.error_uv is not None:
            noise_uv = 2 * _joined(self.error_uv[leads])
            band = below.fill_between(times_ms, -noise_uv, noise_uv, color=PALE, lw=0)
            legend["Noise (± 2 SE)"] = band
        return legend


def _joined(rows: Floats) -> Floats:
    """Put rows end to end, with a NaN between them at which a line breaks."""
    return np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()[:-1]


def _share_voltage(axes: list[Axes], values_uv: ArrayLike, margin: float) -> None:
    """Give panels one vertical scale, which takes in these values."""
    low, high = np.nanmin(values_uv, initial=-1), np.nanmax(values_uv, initial=1)
    for ax in axes:
        ax.set_ylim(low - margin * (high - low), high + margin * (high - low))
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5], min_n_ticks=3))


def _repeat_time_axis(ax: Axes, span_ms: Floats, shifts_ms: Floats, n_ticks: int) -> None:
    """Give each lead in an Axes its own times from the QRS, and its own vertical axis."""
    ax.set_xlim(span_ms[0], span_ms[1] + shifts_ms[-1])
    locator = MaxNLocator(n_ticks, steps=[1, 2, 5], min_n_ticks=2)
    ax.xaxis.set_major_locator(locator)
    if len(shifts_ms) == 1:
        return
    # No tick at the left end, whose label could touch the last of the lead before.
    ticks_ms = [one for one in locator.tick_values(*span_ms) if span_ms[0] < one <= span_ms[1]]
    labels = [Formatter.fix_minus(f"{one:g}") for one in ticks_ms]
    ax.xaxis.set_major_locator(
        FixedLocator([shift + one for shift in shifts_ms for one in ticks_ms])
    )
    ax.xaxis.set_major_formatter(FixedFormatter(labels * len(shifts_ms)))
    lefts_ms, ticks_uv = np.meshgrid(span_ms[0] + shifts_ms[1:], ax.get_yticks())
    ax.vlines(lefts_ms[0], *ax.get_ylim(), color=BLACK, lw=0.8)
    ax.plot(lefts_ms.ravel(), ticks_uv.ravel(), c=BLACK, ls="", marker=TICKLEFT, ms=3.5, mew=0.8)


def _means(beats: Beats, signs: Floats, leads: list[int]) -> dict[str, Any]:
    """Return the arguments of an `AlternansDisplay`: the mean A and B, and the error of A − B."""
    waves = beats.common_waves()
    a_uv, b_uv, error_uv = np.full((3, len(leads), waves.shape[2]), np.nan)
    for row, lead in enumerate(leads):
        used = beats.rhythm.usable[:, lead] & (signs != 0)
        wave, is_a = waves[used, lead].astype(float), signs[used] > 0
        if min(is_a.sum(), (~is_a).sum()) >= 2:
            a_uv[row], b_uv[row] = wave[is_a].mean(axis=0), wave[~is_a].mean(axis=0)
            # Only noise near 0.5 cycles/beat reaches A − B, and repeated differences keep that.
            order = min(len(wave) // 4, _NOISE_ORDER)
            rest = wave - np.where(is_a[:, np.newaxis], a_uv[row], b_uv[row])
            gain = math.comb(2 * order, order)  # of those differences, on the power of white noise
            variance = np.mean(np.diff(rest, order, axis=0) ** 2, axis=0) / gain
            error_uv[row] = np.sqrt(variance * (1 / is_a.sum() + 1 / (~is_a).sum()))
    times_s, offsets_s = beats.times[signs != 0], np.median(beats.offsets_s[:, leads], axis=0)
    n_good = int(np.sum(beats.good & (signs != 0)))
    return {
        "times_s": offsets_s[:, np.newaxis] + np.arange(waves.shape[2]) / beats.fs,
        "a_uv": a_uv,
        "b_uv": b_uv,
        "error_uv": error_uv,
        "leads": [beats.info.leads[lead] for lead in leads],
        "name": f"{beats.info.name}: {count(n_good, 'beat')}, {span(times_s[0], times_s[-1])}",
    }


def _whole_beat(
    record: Record, beats: Beats, signs: Floats, leads: list[int], data: dict[str, Any]
) -> tuple[Floats, Floats]:
    """Return the mean beat from before its QRS, at the level of the mean waves."""
    before_s, after_s, step_s = (
        np.array([_BEFORE_QRS_S, _AFTER_WINDOW_S, _CONTEXT_STEP_S]) / beats.info.time_scale
    )
    grid_s = np.arange(-before_s, data["times_s"].max() + after_s, step_s)
    beat_times_s = beats.times[beats.good & (signs != 0)][:_CONTEXT_BEATS]
    # Beat by beat, since a window may span a gap of hours.
    cuts = [
        read_with_times(record, time_s - before_s, time_s + grid_s[-1]) for time_s in beat_times_s
    ]
    mean_uv = np.empty((len(leads), len(grid_s)))
    for row, lead in enumerate(leads):
        beats_mv = [
            np.interp(time_s + grid_s, times_s, signal_mv[:, lead])
            for time_s, (times_s, signal_mv) in zip(beat_times_s, cuts, strict=True)
        ]
        whole_uv = 1000 * np.ma.masked_invalid(beats_mv).mean(axis=0).filled(np.nan)
        window_uv = (data["a_uv"][row] + data["b_uv"][row]) / 2
        times_s = data["times_s"][row]
        misses_uv = window_uv - np.interp(times_s, grid_s, whole_uv)
        whole_uv += np.interp(grid_s, times_s[[0, -1]], misses_uv[[0, -1]])
        mean_uv[row] = np.where((grid_s > times_s[0]) & (grid_s < times_s[-1]), np.nan, whole_uv)
    return grid_s, mean_uv
