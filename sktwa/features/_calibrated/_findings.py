"""One pass over a record's windows, and its findings: the row, the episodes and the course."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.columns import COURSE_COLUMNS, blank_row, indeterminate_row
from ..._typing import Floats
from ...containers import Beats, Rhythm
from .._windows import FEWEST_BEATS
from ._attribution import NOTABLE_LOG_P
from ._scan import Settings, TestedWindow, examine
from ._verdict import Tally, unattributed
from ._windows import MAX_GAP_S, cut_windows


class Reported(NamedTuple):
    """The beats behind a record's row.

    `signs` is +1 on A beats, −1 on B beats and 0 where there is no alternans. `waveform_uv` is the
    A − B difference as (lead, time).
    """

    beats: Beats
    signs: Floats
    waveform_uv: Floats


class Findings(NamedTuple):
    """One record's rows of the analysis tables, and the beats behind its verdict.

    `measured_s` are the spans that could be measured, as (span, 2), and `n_tests` is the number of
    windows in them.
    """

    row: dict[str, Any]
    episodes: list[dict[str, Any]]
    course: list[dict[str, Any]]
    reported: Reported | None
    measured_s: Floats
    n_tests: int


class Search:
    """A pass over one record's windows.

    Without `bounds`, it does not size the windows that show no sign of alternans, which is quicker.
    Their rows of the course then lack the sizes, and a negative row has no upper bound.
    """

    def __init__(
        self, settings: Settings, span_s: tuple[float, float], alpha: float, bounds: bool
    ) -> None:
        self._settings, self._span_s, self._bounds = settings, span_s, bounds
        self._tally = Tally(settings, span_s, alpha, bounds)
        self._name = ""
        self._reason: str | None = None
        self._rhythms: list[Rhythm] = []
        self._course: list[dict[str, Any]] = []

    def run(self, chunks: Iterable[Beats], max_gap_s: float) -> Findings:
        """Test all windows of the consecutive chunks, and conclude."""
        n_beats, min_beats, _ = self._settings
        for beats in cut_windows(self._noting(chunks), n_beats, min_beats):
            window = examine(beats, self._settings)
            if window is not None:
                self._tally.add(window)
            self._course.append(self._course_row(beats.rhythm, window))
        rhythm = Rhythm.concatenate(self._rhythms)
        if self._reason or not self._tally.n_tests:
            return self._unmeasurable(rhythm, self._reason or self._explain(rhythm))
        return self._conclude(rhythm, max_gap_s)

    def _noting(self, chunks: Iterable[Beats]) -> Iterator[Beats]:
        for chunk in chunks:
            self._name = chunk.info.name
            self._reason = self._reason or chunk.info.reason
            self._rhythms.append(chunk.rhythm)
            yield chunk

    def _conclude(self, rhythm: Rhythm, max_gap_s: float) -> Findings:
        tally = self._tally
        verdict, window = tally.conclude(rhythm)
        row = self._blank_row(rhythm, "") | verdict
        episodes: list[dict[str, Any]] = [
            episode.figures
            | {"record": self._name, "start_s": episode.start_s, "end_s": episode.end_s}
            | {"p_value": tally.p_value(episode.log_p)}
            for episode in tally.stretches.episodes(tally.max_log_p, max_gap_s)
        ]
        row["peak_amplitude_uv"] = max(one["peak_amplitude_uv"] for one in [row, *episodes])
        reported = None if window is None else Reported(window.beats, *window.difference())
        course = self._whole_course()
        return Findings(row, episodes, course, reported, tally.measured_s, tally.n_tests)

    def _unmeasurable(self, rhythm: Rhythm, reason: str) -> Findings:
        row = self._blank_row(rhythm, reason) | {"measured_fraction": 0.0}
        course = [self._unmeasured_row(*self._span_s, reason)]
        return Findings(row, [], course, None, np.empty((0, 2)), 0)

    def _blank_row(self, rhythm: Rhythm, reason: str) -> dict[str, Any]:
        row = indeterminate_row(self._name, reason) | {"evidence": math.nan}
        if len(rhythm.times):
            row["heart_rate_bpm"] = rhythm.heart_rate_bpm()
            row["bad_beat_fraction"] = float(1 - rhythm.good.mean())
        return row

    def _explain(self, rhythm: Rhythm) -> str:
        """Say why none of these beats could be tested."""
        reason = rhythm.why_unmeasurable(self._settings.min_beats, min_good_fraction=1)
        if FEWEST_BEATS <= len(rhythm.times) < self._settings.min_beats:
            return f"{reason}; min_beats (--min-beats) may be as low as {FEWEST_BEATS}"
        return reason or "no lead has enough usable beats"

    def _course_row(self, rhythm: Rhythm, window: TestedWindow | None) -> dict[str, Any]:
        row = blank_row(COURSE_COLUMNS) | {
            "start_s": rhythm.times[0],
            "end_s": rhythm.times[-1],
            "bad_beat_fraction": 1 - rhythm.good.mean(),
        }
        if window is None or window.is_obscured:
            reason = self._explain(rhythm) if window is None else unattributed(window)
            row["noise_uv"] = math.nan if window is None else window.amplitude.noise_uv
            return row | {"heart_rate_bpm": rhythm.heart_rate_bpm(), "reason": reason}
        p_value = math.exp(window.log_p)
        row |= {"p_value": p_value, "log_p": window.log_p}
        if self._bounds or window.log_p < NOTABLE_LOG_P:
            row |= window.described(p_value).summary(p_value)
        return row

    def _whole_course(self) -> list[dict[str, Any]]:
        """Return the windows' rows, and one for each long stretch without beats."""
        rows: list[dict[str, Any]] = [row | {"record": self._name} for row in self._course]
        ends_s = [self._span_s[0], *(row["end_s"] for row in rows)]
        starts_s = [*(row["start_s"] for row in rows), self._span_s[1]]
        for ended_s, resumed_s in zip(ends_s, starts_s, strict=True):
            if resumed_s - ended_s > MAX_GAP_S:
                rows.append(self._unmeasured_row(ended_s, resumed_s, "no beats were found"))
        return sorted(rows, key=lambda row: row["start_s"])

    def _unmeasured_row(self, start_s: float, end_s: float, reason: str) -> dict[str, Any]:
        known = {"record": self._name, "start_s": start_s, "end_s": end_s, "reason": reason}
        return blank_row(COURSE_COLUMNS) | known
