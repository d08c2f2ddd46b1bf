"""A record's verdict, from the tests of its windows."""

import math
from typing import Any

import numpy as np

from ..._typing import Floats
from ...containers import Rhythm
from ._attribution import AMBIGUOUS, INTERFERENCE
from ._detection import LARGE_UV
from ._episodes import Stretches
from ._extremes import BOUND_BEATS
from ._scan import Settings, TestedWindow
from ._significance import best_of_log_p

# "Negative" says that we looked, so it needs most of the record, and says if it had less than all.
LEAST_MEASURED_FRACTION = 0.5
WHOLE_MEASURED_FRACTION = 0.9
MOSTLY_GOOD = 0.75  # with fewer good beats, the reason names what is wrong with the others
# An ectopic beat and its two neighbours leave a hole of four intervals, and a couplet one of five.
MAX_HOLE_RR = 6.0
SHORT_OF_ALPHA = "an alternation was seen, but its p-value is above alpha"


class Tally:
    """What one record's tested windows add up to. It keeps the beats of very few.

    Without `bounds`, it does not size the windows that have no alternans, and a negative has no
    upper bound.
    """

    def __init__(
        self, settings: Settings, span_s: tuple[float, float], alpha: float, bounds: bool
    ) -> None:
        self._settings, self._span_s, self._alpha, self._bounds = settings, span_s, alpha, bounds
        self.n_tests = 0
        self.stretches = Stretches()
        self._measured_s: list[list[float]] = []
        self._strongest: TestedWindow | None = None
        self._interfered: TestedWindow | None = None
        self._unexplained: TestedWindow | None = None
        self._bound_uv = self._sustained_uv = 0.0 if bounds else math.nan

    @property
    def measured_s(self) -> Floats:
        """The spans that could be measured, as (span, 2)."""
        return np.reshape(self._measured_s, (-1, 2))

    @property
    def max_log_p(self) -> float:
        """The log p-value at which the best of all windows is significant (Šidák)."""
        return math.log(-math.expm1(math.log1p(-self._alpha) / self.n_tests))

    def p_value(self, log_p: float) -> float:
        """Return a window's p-value among all windows."""
        return math.exp(best_of_log_p(log_p, self.n_tests))

    def add(self, window: TestedWindow) -> None:
        """Count the record's next window."""
        self.n_tests += 1
        # The bar only rises as windows are added, so what misses it now can be dropped.
        if window.log_p <= self.max_log_p:
            self.stretches.add(window, self._settings)
        if window.has_large_pattern and window.caveat == INTERFERENCE:
            self._interfered = _larger(self._interfered, window)
        elif window.has_large_pattern:
            self._unexplained = _larger(self._unexplained, window)
        if window.is_obscured:
            return

        self._note_measured(window.beats.rhythm)
        if self._strongest is None or window.log_p < self._strongest.log_p:
            self._strongest = window
        if self._bounds:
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
        if doubted := self._unexplained:
            # Ectopic beats that were not flagged, such as fusion beats, may be the cause.
            lost = rhythm.main_fault() if rhythm.good.mean() <= MOSTLY_GOOD else ""
            reason = "; ".join(filter(None, [unattributed(doubted), lost]))
            return row | {"reason": reason, "qrs_alternans_uv": doubted.qrs_uv}, doubted
        if self._strongest is None or fraction < LEAST_MEASURED_FRACTION:
            return row | {"reason": self._why_lost(rhythm, fraction)}, self._interfered
        negative, window = self._negative(self._strongest, rhythm, fraction)
        if window.amplitude.low_uv(0.0) >= LARGE_UV:
            size = f"the ST-T complex seems to alternate by {negative['amplitude_uv']:.0f} µV"
            return row | {"reason": f"{size}, but the p-value is above alpha"}, window
        return negative, window

    def _negative(
        self, strongest: TestedWindow, rhythm: Rhythm, fraction: float
    ) -> tuple[dict[str, Any], TestedWindow]:
        evidence = self._evidence()
        window = strongest.described(evidence["p_value"])
        row = window.summary(evidence["p_value"]) | evidence
        reasons = [
            strongest.caveat or (SHORT_OF_ALPHA if row["ci_low_uv"] > 0 else ""),
            self._why_lost(rhythm, fraction) if fraction < WHOLE_MEASURED_FRACTION else "",
        ]
        return row | {
            "verdict": "negative",
            "reason": "; ".join(filter(None, reasons)),
            "ci_high_uv": np.maximum(self._bound_uv, row["ci_high_uv"]),
            "measured_fraction": fraction,
            "bound_beats": BOUND_BEATS,
            "sustained_high_uv": self._sustained_uv,
        }, window

    def _evidence(self) -> dict[str, float]:
        """Return the record's p-value, and its −log10, which is finite where the p-value is 0."""
        assert self._strongest is not None
        log_p = best_of_log_p(self._strongest.log_p, self.n_tests)
        return {"p_value": math.exp(log_p), "evidence": abs(log_p) / math.log(10)}

    def _why_lost(self, rhythm: Rhythm, fraction: float) -> str:
        share = f"only {fraction:.0%} of the time could be measured"
        if self._interfered is not None:
            cause = unattributed(self._interfered)
            return f"{cause}; {share}" if fraction else cause
        return share if rhythm.good.mean() > MOSTLY_GOOD else f"{rhythm.main_fault()}; {share}"

    def _note_measured(self, rhythm: Rhythm) -> None:
        """Extend the measured spans over a tested window's good beats and their short holes."""
        max_hole_s = MAX_HOLE_RR * np.median(np.diff(rhythm.times))
        times_s = rhythm.times[rhythm.good]
        first_s, last_s = self._span_s
        for part_s in np.split(times_s, np.flatnonzero(np.diff(times_s) > max_hole_s) + 1):
            start_s = first_s if part_s[0] - first_s <= max_hole_s else part_s[0]
            end_s = last_s if last_s - part_s[-1] <= max_hole_s else part_s[-1]
            if self._measured_s and start_s <= self._measured_s[-1][1] + max_hole_s:
                self._measured_s[-1][1] = max(self._measured_s[-1][1], end_s)
            else:
                self._measured_s.append([start_s, end_s])


def unattributed(window: TestedWindow) -> str:
    """Say why a window's large pattern does not count."""
    size = f"the ST-T complex alternates by {window.amplitude.peak_uv:.0f} µV"
    return f"{size}, but {window.caveat or AMBIGUOUS}"


def _larger(one: TestedWindow | None, other: TestedWindow) -> TestedWindow:
    return other if one is None or other.amplitude.peak_uv > one.amplitude.peak_uv else one
