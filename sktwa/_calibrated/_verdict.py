"""A record's episodes and its verdict, from the tests of its windows."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import median
from .._typing import Floats
from ..containers import Rhythm
from ._amplitude import BOUND_BEATS
from ._attribution import AMBIGUOUS, FAINT_UV, IRREGULAR, MIXED, NOTABLE_LOG_P
from ._test import best_of_log_p
from ._windows import Settings, TestedWindow

# The stretches that alternate, joined into episodes -----------------------------------------------


class Stretch(NamedTuple):
    """Beats that alternate without a break, or an episode made of several such stretches.

    `log_p` is not yet corrected for the record's other windows. `figures` are the columns of its
    row; an episode takes those of its stretch with the highest `TestedWindow.rank`.
    """

    start_s: float
    end_s: float
    log_p: float
    rank: tuple[float, float]
    figures: dict[str, Any]


class _Seen(NamedTuple):
    """A stretch with the window that measures it. `is_cut` if it reaches an end of that window."""

    stretch: Stretch
    own: TestedWindow
    is_cut: bool


class Stretches:
    """The alternating stretches so far, with the beats of only those that may give the row."""

    def __init__(self) -> None:
        self._settled: list[Stretch] = []
        self._contenders: list[_Seen] = []
        self._latest: list[_Seen] = []  # of the last window, which the next one overlaps

    def add(self, window: TestedWindow, settings: Settings) -> None:
        """Note each stretch of a window that may prove significant."""
        times_s = window.beats.times[window.beats.good]
        new = []
        for start_s, end_s, own in window.stretches(settings):
            log_p = max(own.log_p, window.log_p)
            stretch = Stretch(start_s, end_s, log_p, own.rank, own.summary(math.exp(log_p)))
            new.append(_Seen(stretch, own, is_cut=start_s <= times_s[0] or end_s >= times_s[-1]))

        for seen in self._latest:
            self._settle(_best_view(seen, new))
        self._latest = [_best_view(seen, self._latest) for seen in new]

    def best(self, max_log_p: float) -> tuple[Stretch, TestedWindow] | None:
        """Return the significant stretch of the highest rank with its beats, if there is any."""
        significant = [
            (stretch, own)
            for stretch, own, _ in [*self._contenders, *self._latest]
            if stretch.log_p <= max_log_p
        ]
        return max(significant, key=lambda pair: pair[0].rank, default=None)

    def episodes(self, max_log_p: float, max_gap_s: float) -> list[Stretch]:
        """Join the significant stretches that are at most `max_gap_s` apart."""
        stretches = [*self._settled, *(seen.stretch for seen in self._latest)]
        significant = [stretch for stretch in stretches if stretch.log_p <= max_log_p]
        episodes: list[Stretch] = []
        for stretch in sorted(significant, key=lambda one: one.start_s):
            if episodes and stretch.start_s <= episodes[-1].end_s + max_gap_s:
                episodes[-1] = _join(episodes[-1], stretch)
            else:
                episodes.append(stretch)
        return episodes

    def _settle(self, seen: _Seen) -> None:
        """File a stretch that no later window overlaps; keep its beats if it may give the row."""
        self._settled.append(seen.stretch)
        # How small a p-value must be is known only at the record's end. So a stretch stays in the
        # running until another has both a higher rank and stronger evidence.
        if not any(_outdoes(other.stretch, seen.stretch) for other in self._contenders):
            kept = [
                other for other in self._contenders if not _outdoes(seen.stretch, other.stretch)
            ]
            self._contenders = [*kept, seen]


def _best_view(seen: _Seen, neighbours: list[_Seen]) -> _Seen:
    """Give a stretch that is cut by its window's end the figures of a window that has it whole.

    Its own few beats would give the noisiest figures of the episode, and so often the largest.
    """
    part = seen.stretch
    middle_s, duration_s = (part.start_s + part.end_s) / 2, part.end_s - part.start_s
    for whole, own, _ in neighbours if seen.is_cut else []:
        is_longer = whole.end_s - whole.start_s > 2 * duration_s
        if is_longer and whole.start_s <= middle_s <= whole.end_s:
            return seen._replace(
                stretch=part._replace(rank=whole.rank, figures=whole.figures), own=own
            )
    return seen


def _outdoes(one: Stretch, other: Stretch) -> bool:
    return one.rank >= other.rank and one.log_p <= other.log_p


def _join(earlier: Stretch, later: Stretch) -> Stretch:
    reported = earlier if earlier.rank >= later.rank else later
    peak_uv = max(one.figures["peak_amplitude_uv"] for one in (earlier, later))
    return reported._replace(
        figures=reported.figures | {"peak_amplitude_uv": peak_uv},
        start_s=earlier.start_s,
        end_s=max(earlier.end_s, later.end_s),
        log_p=min(earlier.log_p, later.log_p),
    )


# The verdict --------------------------------------------------------------------------------------

# The share of the time that a negative verdict needs, and that below which its reason gives it.
LEAST_MEASURED_FRACTION = 0.5
WHOLE_MEASURED_FRACTION = 0.9
MOSTLY_GOOD = 0.75  # with fewer good beats, the reason names what is wrong with the others
# An ectopic beat and its two neighbours leave a hole of four intervals, and a couplet one of five.
MAX_HOLE_RR = 6.0
SHORTEST_RR_S = 0.05  # shorter than a mouse's
AS_NOISE = "rhythmic interference was counted as noise"
LEFT_OUT = "time with interference or a pattern of unknown cause was left out"


class Tally:
    """Running totals over one record's tested windows. It keeps the beats of very few.

    A window with a sure pattern is measured only if that pattern proves to be alternans. The
    verdict, the bounds and the figures of a negative come from the other, *quiet* windows.
    """

    def __init__(self, settings: Settings, span_s: tuple[float, float]) -> None:
        self._settings, self._span_s = settings, span_s
        self.n_tests = 0
        self.stretches = Stretches()
        self._least_log_p = 0.0
        # The spans of each window, and the log p-value that must be significant for them to count.
        self._spans: list[tuple[float, list[tuple[float, float]]]] = []
        self._strongest_quiet: TestedWindow | None = None
        self._largest_pattern: TestedWindow | None = None
        self._bound_uv = self._sustained_uv = 0.0 if settings.bounds else math.nan

    @property
    def measured_s(self) -> Floats:
        """The spans that could be measured, as (span, 2)."""
        max_log_p = self.max_log_p
        counted = (span for log_p, spans in self._spans if log_p <= max_log_p for span in spans)
        merged: list[list[float]] = []
        for start_s, end_s in counted:
            if merged and start_s <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], end_s)
            else:
                merged.append([start_s, end_s])
        return np.reshape(merged, (-1, 2))

    @property
    def max_log_p(self) -> float:
        """The log p-value at which the best of all windows is significant (Šidák)."""
        return math.log(-math.expm1(math.log1p(-self._settings.alpha) / self.n_tests))

    def p_value(self, log_p: float) -> float:
        """Return a window's p-value among all windows."""
        return math.exp(best_of_log_p(log_p, self.n_tests))

    def add(self, window: TestedWindow) -> None:
        """Count the record's next window."""
        self.n_tests += 1
        self._least_log_p = min(self._least_log_p, window.log_p)
        # The correction only gets stricter, so a window that is not significant now never will be.
        if window.log_p <= self.max_log_p:
            self.stretches.add(window, self._settings)
        needed_log_p = window.log_p if window.has_pattern else -math.inf
        self._spans.append((needed_log_p, self._spans_of(window.beats.rhythm)))
        if self._is_surely_positive():
            return  # the rest describes a record that is not
        if window.has_pattern:
            self._largest_pattern = _larger(self._largest_pattern, window)
            return

        if self._strongest_quiet is None or window.log_p < self._strongest_quiet.log_p:
            self._strongest_quiet = window
        if self._settings.bounds:
            self._bound_uv = max(self._bound_uv, window.bound_uv)
            self._sustained_uv = max(self._sustained_uv, window.sustained_bound_uv)

    def conclude(self, rhythm: Rhythm) -> tuple[dict[str, Any], TestedWindow | None]:
        """Return the columns of the record's row, and the window behind them."""
        fraction = float(np.diff(self.measured_s).sum() / (self._span_s[1] - self._span_s[0]))
        row = {"measured_fraction": fraction}
        if best := self.stretches.best(self.max_log_p):
            stretch, window = best
            verdict = {"verdict": "positive", "reason": window.caveat}
            return row | stretch.figures | self._evidence() | verdict, window
        doubted = self._largest_pattern
        if (quiet := self._strongest_quiet) is not None and fraction >= LEAST_MEASURED_FRACTION:
            if not self._is_near_miss(quiet):
                negative, window = self._negative(quiet, rhythm, fraction)
                return row | negative, window
            doubted = quiet
        if doubted is None:
            return row | {"reason": _why_lost(rhythm, fraction)}, None
        # Ectopic beats that were not flagged, such as fusion beats, may be the cause.
        reason = "; ".join(filter(None, [unattributed(doubted), _why_lost(rhythm, fraction)]))
        return row | {"reason": reason, "qrs_alternans_uv": doubted.qrs_uv}, doubted

    def _is_near_miss(self, window: TestedWindow) -> bool:
        """Tell whether a large pattern only just misses alpha, which is no proof of absence."""
        is_notable = best_of_log_p(window.log_p, self.n_tests) < NOTABLE_LOG_P
        return is_notable and window.amplitude.low_uv(0.0) >= FAINT_UV

    def _is_surely_positive(self) -> bool:
        """Tell whether a stretch will be significant, however many windows are still to come."""
        most_beats = (self._span_s[1] - self._span_s[0]) / SHORTEST_RR_S
        most_tests = self.n_tests + most_beats / (self._settings.min_beats // 2)
        return self.stretches.best(math.log(self._settings.alpha / most_tests)) is not None

    def _negative(
        self, strongest: TestedWindow, rhythm: Rhythm, fraction: float
    ) -> tuple[dict[str, Any], TestedWindow]:
        """Return a negative row with its upper bounds, and the window that it describes."""
        window = strongest.to_report(1.0)
        row = window.summary(1.0) | self._evidence()
        is_rhythm = strongest.detection.interference is not None or strongest.detection.is_passing
        reasons = [
            AS_NOISE if is_rhythm or strongest.caveat in (MIXED, IRREGULAR) else strongest.caveat,
            "" if self._largest_pattern is None else LEFT_OUT,
            _why_lost(rhythm, fraction) if fraction < WHOLE_MEASURED_FRACTION else "",
        ]
        return row | {
            "verdict": "negative",
            "reason": "; ".join(filter(None, reasons)),
            "ci_high_uv": np.maximum(self._bound_uv, row["ci_high_uv"]),
            "bound_beats": BOUND_BEATS,
            "sustained_high_uv": self._sustained_uv,
        }, window

    def _evidence(self) -> dict[str, float]:
        """Return the record's p-value, and its −log10, which is finite where the p-value is 0."""
        log_p = best_of_log_p(self._least_log_p, self.n_tests)
        return {"p_value": math.exp(log_p), "evidence": abs(log_p) / math.log(10)}

    def _spans_of(self, rhythm: Rhythm) -> list[tuple[float, float]]:
        """Return the spans of a window's good beats, with their short holes."""
        max_hole_s = MAX_HOLE_RR * median(np.diff(rhythm.times))
        times_s = rhythm.times[rhythm.good]
        first_s, last_s = self._span_s
        spans = []
        for part_s in np.split(times_s, np.flatnonzero(np.diff(times_s) > max_hole_s) + 1):
            start_s = first_s if part_s[0] - first_s <= max_hole_s else part_s[0]
            end_s = last_s if last_s - part_s[-1] <= max_hole_s else part_s[-1]
            spans.append((start_s, end_s))
        return spans


def _why_lost(rhythm: Rhythm, fraction: float) -> str:
    """Name what is wrong with the beats if many are flagged, and say how little was measured."""
    fault = rhythm.main_fault() if rhythm.good.mean() <= MOSTLY_GOOD else ""
    is_part = 0 < fraction < WHOLE_MEASURED_FRACTION
    share = f"only {fraction:.0%} of the time could be measured" if is_part else ""
    return "; ".join(filter(None, [fault, share]))


def unattributed(window: TestedWindow) -> str:
    """Return the reason why a window's sure ABAB pattern is not counted as alternans."""
    size_uv = window.amplitude.peak_uv
    if window.amplitude.size_uv < window.amplitude.margin_uv:
        # Regression has left too little of the pattern to size it, so give it as it is seen.
        size_uv = max(size_uv, window.detection.regression.size_uv(window.signs, affordable=None))
    size = f"about {size_uv:.{0 if size_uv >= 1 else 1}f} µV when strongest"
    is_doubted = window.log_p > window.detection.pattern_log_p
    cause = window.detection.caveat or (AMBIGUOUS if is_doubted else "its p-value is above alpha")
    return f"the ST-T complex alternates by {size}, but {cause}"


def _larger(one: TestedWindow | None, other: TestedWindow) -> TestedWindow:
    return other if one is None or other.amplitude.peak_uv > one.amplitude.peak_uv else one
