"""The series of beats: when each came, whether it can be used, and how it falls into windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._core.arrays import median
from .._typing import Floats, Ints, Mask
from ._record import Frozen, read_only

MIN_BEATS = 64
"""The fewest beats that a record, or a window of it, needs to be measured."""


class BeatFlag(IntEnum):
    """Why a beat is not used. A flagged beat keeps its place, so that ABAB stays in phase."""

    GOOD = 0
    """Not flagged."""
    ECTOPIC = 1
    """Early, or of another shape."""
    IRREGULAR = 2
    """In a stretch without a steady rhythm, as in atrial fibrillation."""
    NOISY = 3
    """Too noisy to use."""
    CLIPPED = 4
    """Cut off at the recorder's limit."""
    MISSING = 5
    """Samples are absent or flat, or the record ends within the beat."""
    NEIGHBOUR = 6
    """Sound itself, but next to a flagged beat."""
    EXCLUDED = 7
    """Ruled out by the user."""
    QUANTISED = 8
    """Recorded in steps too coarse for microvolts."""
    TOO_SMALL = 9
    """In a lead that is far too small beside the others, as when its unit is wrong."""


_CAUSES = {
    BeatFlag.ECTOPIC: "too many ectopic beats",
    BeatFlag.IRREGULAR: "irregular rhythm",
    BeatFlag.NOISY: "too much noise",
    BeatFlag.CLIPPED: "clipped signal",
    BeatFlag.MISSING: "missing signal",
    BeatFlag.EXCLUDED: "too many excluded beats",
    BeatFlag.QUANTISED: "coarsely quantised signal",
    BeatFlag.TOO_SMALL: "far too small a signal",
}
_SURELY_BEATS = np.isin(
    list(BeatFlag), [BeatFlag.NOISY, BeatFlag.CLIPPED, BeatFlag.MISSING], invert=True
)


class Window(NamedTuple):
    """Consecutive beats, and the time that they stand for."""

    beats: slice
    start_s: float
    end_s: float


@dataclass(frozen=True, eq=False, repr=False)
class Rhythm(Frozen):
    """The part that `Beats` and `BeatSeries` share.

    Attributes
    ----------
    times : array of shape (beat,)
        Every QRS, in seconds.
    flags : uint8 array of shape (beat,)
        A `BeatFlag` a beat. Any flag but `GOOD` leaves the beat out of every stage. This is the one
        array of a container that may be edited in place.
    usable : bool array of shape (beat, lead)
        False for a flagged beat, and for a lead that is flat, clipped or missing in a good one.
    runs : int array of shape (beat,)
        Goes up by one after a gap in which the count of beats, and so their parity, was lost.
    """

    times: Floats
    flags: Ints
    usable: Mask
    runs: Ints

    _editable = ("flags",)

    @classmethod
    def concatenate(cls, parts: Sequence[Rhythm]) -> Rhythm:
        """Join consecutive parts of one record."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @property
    def good(self) -> Mask:
        """Whether each beat is free of flags."""
        return self.flags == BeatFlag.GOOD.value  # NumPy is slow to convert the member itself

    @property
    def sound(self) -> Mask:
        """Whether each beat is good, or flagged only for lying next to a flagged beat."""
        return self.good | (self.flags == BeatFlag.NEIGHBOUR)

    def take(self, beats: slice) -> Rhythm:
        """Return a stretch of the beats."""
        return Rhythm(*(column[beats] for column in vars(self).values()))

    def heart_rate_bpm(self) -> float:
        """Return the rate from the median interval, which gaps and ectopic beats barely move.

        Marks in noisy, clipped or missing signal may be no beats, and do not count.
        """
        seen = _SURELY_BEATS[self.flags]
        # Pairs of intervals, or the median of bigeminy would be its short or its long interval.
        two_s = (self.times[2:] - self.times[:-2])[seen[2:] & seen[:-2]]
        return float(120 / median(two_s)) if len(two_s) else float("nan")

    def why_unmeasurable(
        self, min_beats: int = MIN_BEATS, min_good_fraction: float = 0.5
    ) -> str | None:
        """Return the reason why these beats give no honest measurement, or None."""
        n_beats, n_good = len(self.times), int(self.good.sum())
        if n_beats < min_beats:
            return f"too few beats ({n_beats}, and {min_beats} are needed)"
        if 2 * n_good >= n_beats and np.diff(self._run_edges()).max(initial=0) < min_beats:
            return f"gaps leave no unbroken run of {min_beats} beats"
        if n_good >= min_good_fraction * n_beats:
            return None
        return f"{self.main_fault()} ({n_good} of {n_beats} beats are usable)"

    def main_fault(self) -> str:
        """Name what is most often wrong with the flagged beats."""
        ectopic = self.flags == BeatFlag.ECTOPIC
        pair = self.sound[:-1] & ectopic[1:]
        in_bigeminy = pair[2:] & pair[:-2]
        if 4 * in_bigeminy.sum() > len(self.times):
            return "too many ectopic beats, in bigeminy"
        counts = np.bincount(self.flags, minlength=len(BeatFlag))
        return _CAUSES[max(_CAUSES, key=lambda flag: counts[flag])]

    def beat_windows(self, n_beats: int | None, overlap: float = 0.5) -> list[Window]:
        """Cover each run with windows of `n_beats`; a shorter run, or None, gives one window."""
        windows = []
        for first, last in pairwise(self._run_edges()):
            size = min(n_beats or last - first, last - first)
            step = max(round(size * (1 - overlap)), 1)
            for start in [*range(first, last - size, step), last - size]:
                start_s, end_s = self.times[[start, start + size - 1]].tolist()
                windows.append(Window(slice(start, start + size), start_s, end_s))
        return windows

    def time_windows(
        self, window_s: float | None, overlap: float, duration_s: float
    ) -> list[Window]:
        """Cover the record with windows of `window_s`, each holding its longest run of beats."""
        size_s = min(window_s or duration_s, duration_s)
        step_s = size_s * (1 - overlap)
        if step_s == 0:
            return []
        starts_s = (step_s * np.arange((duration_s - size_s) // step_s + 1)).tolist()
        if duration_s - size_s - starts_s[-1] > 0.02 * size_s:
            starts_s.append(duration_s - size_s)
        return [
            Window(self._longest_run(start_s, start_s + size_s), start_s, start_s + size_s)
            for start_s in starts_s
        ]

    def to_frame(self) -> pd.DataFrame:
        """Return a row a beat: `time_s`, `flag` and `run`."""
        flags = pd.Categorical.from_codes(self.flags, [flag.name.lower() for flag in BeatFlag])
        frame = pd.DataFrame({"time_s": self.times, "flag": flags, "run": self.runs})
        return frame.rename_axis("beat")

    def __repr__(self) -> str:
        return f"<Rhythm: {self.good.sum()} of {len(self.times)} beats are good>"

    def _run_edges(self) -> list[int]:
        """Return the first beat of each unbroken run, and then the number of beats."""
        breaks = (np.flatnonzero(np.diff(self.runs)) + 1).tolist()
        return [0, *breaks, len(self.times)] if len(self.times) else []

    def _longest_run(self, start_s: float, end_s: float) -> slice:
        start, stop = np.searchsorted(self.times, [start_s, end_s]).tolist()
        runs = pairwise(self.take(slice(start, stop))._run_edges())
        first, last = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
        return slice(start + first, start + last)


def _get_usable(rhythm: Rhythm) -> Mask:
    usable: Mask = vars(rhythm)["usable"]
    good = rhythm.good
    return read_only(usable & good[:, np.newaxis]) if usable[~good].any() else usable


def _set_usable(rhythm: Rhythm, usable: Mask) -> None:
    vars(rhythm)["usable"] = usable


# Flags may be edited in place, so `usable` is masked with them whenever it is read.
Rhythm.usable = property(_get_usable, _set_usable)  # type: ignore[assignment]


class HasRhythm(Frozen):
    """The shortcuts of a container that holds a `Rhythm`."""

    rhythm: Rhythm

    @property
    def times(self) -> Floats:
        """Every QRS, in seconds."""
        return self.rhythm.times

    @property
    def good(self) -> Mask:
        """Whether each beat is free of flags."""
        return self.rhythm.good

    def exclude(self, beats: Any) -> Self:
        """Return a copy in which some beats are flagged as `EXCLUDED`; they keep their places.

        Parameters
        ----------
        beats : int, slice, array of int or bool array of shape (beat,)
            The beats to leave out, as an index into `times`.

        Examples
        --------
        >>> from sktwa import Beats
        >>> beats = Beats.from_array(np.zeros((100, 75)), times=0.8 * np.arange(100), fs=250)
        >>> beats.exclude([3, 4]).exclude(beats.times > 75)
        <Beats 'record': 100 beats (92 good) × 1 lead × 75 samples at 250 Hz>
        """
        flags = self.rhythm.flags.copy()
        flags[beats] = BeatFlag.EXCLUDED
        return replace(self, rhythm=replace(self.rhythm, flags=flags))  # type: ignore[type-var]

    def _frame_by_lead(self, values: Floats, leads: Sequence[str], columns: object) -> pd.DataFrame:
        """Lay out (beat, lead, column) values with a row a beat and lead."""
        n_beats, n_leads, n_columns = values.shape
        keys = pd.DataFrame(
            {
                "beat": np.repeat(np.arange(n_beats), n_leads),
                "time_s": np.repeat(self.times, n_leads),
                "lead": np.tile(leads, n_beats),
                "good": self.rhythm.usable.ravel(),
            }
        )
        return keys.join(pd.DataFrame(values.reshape(len(keys), n_columns), columns=columns))
