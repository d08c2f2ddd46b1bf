"""One pass over a record's beats, and its findings: the row, the episodes and the course."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._records.doubts import UsualSize
from .._typing import Floats
from ..containers import Beats, Rhythm
from ._attribution import NOTABLE_LOG_P
from ._verdict import Tally, unattributed
from ._windows import LOWEST_MIN_BEATS, MAX_GAP_S, Settings, TestedWindow, WindowCutter, examine

# The columns of the tables, with their types; new ones go at the end ------------------------------

_MEASURED = {
    "amplitude_uv": float,
    "ci_low_uv": float,
    "ci_high_uv": float,
    "p_value": float,
    "lead": str,
    "heart_rate_bpm": float,
    "noise_uv": float,
}
RECORD_COLUMNS = {
    "record": str,
    "verdict": str,
    "reason": str,
    **_MEASURED,
    "bad_beat_fraction": float,
    "peak_amplitude_uv": float,
    "measured_fraction": float,
    "bound_beats": float,
    "sustained_high_uv": float,
    "qrs_alternans_uv": float,
}
_SIZES = {"peak_amplitude_uv": float, "t_wave_uv": float, "qrs_alternans_uv": float}
EPISODE_COLUMNS = {
    "record": str,
    "start_s": float,
    "end_s": float,
    **_MEASURED,
    **_SIZES,
    "doubts": str,
}
COURSE_COLUMNS = {
    "record": str,
    "start_s": float,
    "end_s": float,
    **_MEASURED,
    "bad_beat_fraction": float,
    "reason": str,
    **_SIZES,
    "doubts": str,
}


def blank_row(columns: dict[str, type]) -> dict[str, Any]:
    """Return a row in which nothing was measured."""
    return {name: "" if kind is str else math.nan for name, kind in columns.items()}


def indeterminate_row(name: str, reason: str) -> dict[str, Any]:
    """Return the row of a record that has no figures."""
    return blank_row(RECORD_COLUMNS) | {
        "record": name,
        "verdict": "indeterminate",
        "reason": reason,
    }


# The pass -----------------------------------------------------------------------------------------


class Reported(NamedTuple):
    """The beats behind a record's row.

    `signs` is +1 on A beats, −1 on B beats and 0 on those not in the estimate. `waveform_uv` is the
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


class Scanner:
    """Scans one record: `add` its consecutive chunks of beats, and then `finish`.

    Each window is tested as soon as it is complete, and few are kept, so memory stays flat.
    `span_s` is the time that the chunks will cover.
    """

    def __init__(self, settings: Settings, span_s: tuple[float, float]) -> None:
        self._settings, self._span_s = settings, span_s
        self._cutter = WindowCutter(settings.n_beats, settings.min_beats)
        self._tally = Tally(settings, span_s)
        self._to_usual_size = UsualSize()
        self._name = ""
        self._reason: str | None = None
        self._rhythms: list[Rhythm] = []
        self._course: list[dict[str, Any]] = []

    def add(self, chunk: Beats) -> None:
        """Take the next beats, whose baseline has been removed."""
        self._name = chunk.info.name
        self._reason = self._reason or chunk.info.reason
        self._rhythms.append(chunk.rhythm)
        for beats in self._cutter.add(self._to_usual_size(chunk)):
            self._test(beats)

    def finish(self) -> Findings:
        """Test the last beats, and return the record's findings."""
        for beats in self._cutter.finish():
            self._test(beats)
        rhythm = Rhythm.concatenate(self._rhythms)
        if self._reason or not self._tally.n_tests:
            return self._unmeasurable(rhythm, self._reason or self._explain(rhythm))
        return self._conclude(rhythm)

    def _test(self, beats: Beats) -> None:
        window = examine(beats, self._settings)
        if window is not None:
            self._tally.add(window)
        if self._settings.course:
            self._course.append(self._course_row(beats.rhythm, window))

    def _conclude(self, rhythm: Rhythm) -> Findings:
        tally = self._tally
        verdict, window = tally.conclude(rhythm)
        row = self._blank_row(rhythm, "") | verdict
        episodes: list[dict[str, Any]] = [
            episode.figures
            | {"record": self._name, "start_s": episode.start_s, "end_s": episode.end_s}
            | {"p_value": tally.p_value(episode.log_p)}
            for episode in tally.stretches.episodes(tally.max_log_p, self._settings.max_gap_s)
        ]
        row["peak_amplitude_uv"] = max(one["peak_amplitude_uv"] for one in [row, *episodes])
        reported = None if window is None else Reported(window.beats, *window.difference())
        course = self._whole_course() if self._settings.course else []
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
        if LOWEST_MIN_BEATS <= len(rhythm.times) < self._settings.min_beats:
            return f"{reason}; min_beats (--min-beats) may be as low as {LOWEST_MIN_BEATS}"
        return reason or "no lead has enough usable beats"

    def _course_row(self, rhythm: Rhythm, window: TestedWindow | None) -> dict[str, Any]:
        """Return a window's row of the course; `window` is None if it could not be tested."""
        row = blank_row(COURSE_COLUMNS) | {
            "start_s": rhythm.times[0],
            "end_s": rhythm.times[-1],
            "bad_beat_fraction": 1 - rhythm.good.mean(),
        }
        if window is None:
            return row | {
                "heart_rate_bpm": rhythm.heart_rate_bpm(),
                "reason": self._explain(rhythm),
            }
        if window.has_pattern and window.log_p > math.log(self._settings.alpha):
            row |= {"heart_rate_bpm": rhythm.heart_rate_bpm(), "reason": unattributed(window)}
            return row | {"noise_uv": window.amplitude.noise_uv}
        p_value = math.exp(window.log_p)
        row |= {"p_value": p_value, "log_p": window.log_p}
        if self._settings.bounds or window.log_p < NOTABLE_LOG_P:
            row |= window.to_report(p_value).summary(p_value)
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


def span_of(beats: Beats) -> tuple[float, float]:
    """Return the start and end of the time that a verdict on these beats covers.

    That is the whole record, so that time without beats counts as not measured. But an excerpt
    covers only its own time, and beats segmented elsewhere have no signal before the first.
    """
    times_s, duration_s = beats.times, beats.info.duration_s
    if not len(times_s):
        return 0.0, duration_s
    if beats.is_excerpt:
        last_wave_s = beats.offsets_s[-1].max() + beats.lengths[-1] / beats.fs
        return float(times_s[0]), min(float(times_s[-1] + last_wave_s), duration_s)
    return float(times_s[0]) if beats.qrs is None else 0.0, duration_s
