"""Join the beats of a record's chunks into one series, in which each beat comes once."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._core.recording import warn
from .._typing import Floats, Ints
from ..containers import Beats, Record, RecordInfo
from ..exceptions import RecordWarning
from ._annotations import Annotations
from ._cutting.waves import cut_beats, no_beats
from ._cutting.windows import Cut
from ._quality.plausibility import Plausibility
from ._settings import Settings
from ._species import beats_in_true_time, record_in_human_time
from ._walk import Stretch, walk

_SAME_BEAT_S = 0.1  # two chunks mark one beat closer than this, and two beats lie further apart


class _Part(NamedTuple):
    """A stretch, which of its chunk's beats are its own, and the run of each of those."""

    stretch: Stretch
    own: slice
    runs: Ints


def stream_beats(record: Record, settings: Settings, cuts: Sequence[Cut]) -> Iterator[list[Beats]]:
    """Yield the beats of each chunk, once for each cut; the last carries the record's reason."""
    info = dataclasses.replace(record.info, time_scale=settings.time_scale)
    slowed = record_in_human_time(record, settings.species)
    annotations = Annotations.of(slowed, supplied=settings.marks == "supplied")
    plausibility = Plausibility(info, settings.species, annotations)
    for (start_s, stop_s, chunk, marks), own, runs in _iter_parts(slowed, settings):
        plausibility.add(chunk, marks)
        if marks is None or not len(runs):
            continue
        is_last = stop_s >= slowed.duration_s
        if is_last:
            info = _conclude(plausibility)
        parts = [beats_in_true_time(cut_beats(chunk, marks, own, runs, cut, info)) for cut in cuts]
        yield [dataclasses.replace(part, is_excerpt=start_s > 0 or not is_last) for part in parts]
        if is_last:
            return
    info = _conclude(plausibility)
    yield [beats_in_true_time(no_beats(cut, info)) for cut in cuts]


def _conclude(plausibility: Plausibility) -> RecordInfo:
    """Return the record's info with its reason, and warn of labels that missed their beats."""
    info = plausibility.info
    if not plausibility.annotations.supplied and (fault := plausibility.fault_of_marks()):
        warn(RecordWarning(f"The beat_labels of {info.name!r} miss their beats, since {fault}."))
    return dataclasses.replace(info, reason=plausibility.reason())


def find_beat_times(record: Record, settings: Settings) -> Floats:
    """Return the times of the beats that were seen, without lost ones and the peaks of noise."""
    times_s = [np.empty(0)]
    for stretch, own, _ in _iter_parts(record_in_human_time(record, settings.species), settings):
        if stretch.marks is not None:
            seen = stretch.marks.series.is_ecg & ~stretch.marks.series.lost
            times_s.append(stretch.times_s[own][seen[own]])
    return np.concatenate(times_s) / settings.time_scale


def _iter_parts(record: Record, settings: Settings) -> Iterator[_Part]:
    last_s, last_run = -math.inf, -1
    for stretch in walk(record, settings):
        times_s = stretch.times_s
        first, joins = _resume(times_s, last_s, stretch.start_s)
        own = slice(first, int(np.searchsorted(times_s, stretch.stop_s)))
        runs = np.empty(0, int)
        if stretch.marks is not None and own.start < own.stop:
            breaks = stretch.marks.series.after_break[own].copy()
            breaks[0] |= not joins
            runs = last_run + np.cumsum(breaks)
            last_s, last_run = times_s[own][-1], runs[-1]
        yield _Part(stretch, own, runs)


def _resume(times_s: Floats, last_s: float, start_s: float) -> tuple[int, bool]:
    """Return a chunk's first new beat, and whether it follows the last one of the chunk before."""
    same = np.flatnonzero(np.abs(times_s - last_s) < _SAME_BEAT_S)
    if len(same):
        return int(same[-1]) + 1, True
    return int(np.searchsorted(times_s, max(last_s, start_s - _SAME_BEAT_S))), False
