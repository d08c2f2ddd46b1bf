"""The aligned ST-T complexes of one record."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.text import count
from .._migrate import Stored
from .._typing import Floats, Ints
from ._record import LONGEST_RR_S, RecordInfo, name_leads, read_only
from ._rhythm import BeatFlag, HasRhythm, Rhythm

_DEFERRED_BYTES = 2**25  # smaller waves are computed at once: a second copy does not matter
_BLOCK_BYTES = 2**22  # of deferred waves, computed at a time
_PER_BEAT = (
    "waves",
    "offsets_s",
    "lengths",
    "qrs",
    "before_qrs",
    "knots",
    "knot_times",
    "lead_faults",
    "tp_levels",
    "line_hz",
    "line_uv",
)


class Recipe(NamedTuple):
    """Waves not yet computed: their shape, and a function that makes them for a slice of beats."""

    shape: tuple[int, ...]
    make: Callable[[slice], Floats]

    def is_small(self, beats: slice) -> bool:
        """Tell whether a slice is small enough to compute alone, and leave the rest deferred."""
        n_values = len(range(self.shape[0])[beats]) * math.prod(self.shape[1:])
        return n_values * np.dtype(np.float32).itemsize < _DEFERRED_BYTES

    def make_all(self) -> Floats:
        """Return all the waves."""
        waves = np.empty(self.shape, np.float32)
        step = max(_BLOCK_BYTES // waves[0].nbytes, 1)
        for first in range(0, len(waves), step):
            waves[first : first + step] = self.make(slice(first, first + step))
        return waves


class DefersWaves(Stored):
    """Lets a container compute its `waves` when they are first used.

    A pipeline holds a stage's input until the stage returns, so a long record's waves would be in
    memory twice. If they are deferred, a next stage that takes a few beats at a time never holds
    them all. A copy or a pickle has the waves themselves.
    """

    waves: Floats
    _recipe: Recipe | None = None

    def _with_waves_from(self, make: Callable[[slice], Floats]) -> Self:
        """Return a copy whose waves are ``make(beats)``, deferred if they are large."""
        changed = copy.copy(self)
        if self.waves.nbytes < _DEFERRED_BYTES:
            vars(changed)["waves"] = read_only(make(slice(None)))
        else:
            vars(changed)["_recipe"] = Recipe(vars(changed).pop("waves").shape, make)
        return changed

    def __getstate__(self) -> dict[str, Any]:
        waves = self.waves
        return {"waves": waves} | super().__getstate__()

    if not TYPE_CHECKING:  # or a type checker would pass any misspelt attribute

        def __getattr__(self, name: str) -> Any:
            if name == "waves" and (recipe := self._recipe):
                vars(self)["waves"] = read_only(recipe.make_all())
                vars(self).pop("_recipe", None)  # frees the input stage's waves
            return object.__getattribute__(self, name)


@dataclass(frozen=True, eq=False, repr=False)
class Beats(HasRhythm, DefersWaves):
    """The aligned ST-T complexes of one record, flagged ones included.

    Attributes
    ----------
    waves : float32 array of shape (beat, lead, time)
        In µV above the beat's own PQ level. Always finite, and zero past a beat's length.
    fs : float
        Sampling rate of `waves` in Hz, which need not be the record's.
    offsets_s : array of shape (beat, lead)
        Time from the QRS to the first sample of each wave.
    lengths : int array of shape (beat,)
        How many samples lie within each beat's window.
    rhythm : Rhythm
        Times and flags; `times` and `good` are at hand here too.
    info : RecordInfo
    qrs : float32 array of shape (beat, lead, time), or None
        A coarse, aligned view of each QRS in µV. Breathing moves it; T-wave alternans does not.
    before_qrs : float32 array of shape (beat, lead, time), or None
        The level in µV every 40 ms from 0.2 s before each QRS. Interference moves it too.
    knots : array of shape (beat, lead), or None
        The PQ level in µV, NaN where unknown.
    knot_times : array of shape (beat,), or None
        When each PQ level was taken, in seconds. None once the baseline is removed.
    lead_faults : uint8 array of shape (beat, lead), or None
        The `BeatFlag` that each lead's own signal earned. `lead_flags` joins it with the beat's.
    tp_levels : float32 array of shape (beat, lead, time), or None
        Like `before_qrs`, every 40 ms from 0.48 s to 0.24 s before each QRS.
    is_excerpt : bool
        Whether these are only some of the record's beats, as from `take`.
    line_hz, line_uv : float32 arrays of shape (beat, line), or None
        The frequency and the size of each *line* that was subtracted at a beat: interference that
        keeps time with the clock. The size is from peak to peak, in the lead where it is largest.
        Both are 0 where there is none.
    """

    waves: Floats
    fs: float
    offsets_s: Floats
    lengths: Ints
    rhythm: Rhythm
    info: RecordInfo
    qrs: Floats | None = None
    before_qrs: Floats | None = None
    knots: Floats | None = None
    knot_times: Floats | None = None
    lead_faults: Ints | None = None
    tp_levels: Floats | None = None
    is_excerpt: bool = False
    line_hz: Floats | None = None
    line_uv: Floats | None = None

    @classmethod
    def from_array(
        cls,
        waves: ArrayLike,
        times: ArrayLike,
        fs: float,
        *,
        good: ArrayLike | None = None,
        offset_s: float = 0.085,
        leads: Sequence[str] | None = None,
        name: str = "record",
    ) -> Beats:
        """Wrap ST-T complexes that were segmented elsewhere.

        Parameters
        ----------
        waves : array of shape (beat, lead, time) or (beat, time)
            In µV, with the baseline removed. Keep every beat in its place; NaN marks a bad one.
        times : array of shape (beat,)
            The QRS times in seconds.
        fs : float
            Sampling rate of the waves in Hz.
        good : bool array of shape (beat,), optional
            False for beats to leave out.
        offset_s : float
            Time from the QRS to a wave's first sample.
        leads : sequence of str, optional
        name : str

        Examples
        --------
        >>> Beats.from_array(np.zeros((100, 75)), times=0.8 * np.arange(100), fs=250)
        <Beats 'record': 100 beats (100 good) × 1 lead × 75 samples at 250 Hz>
        """
        array = np.asarray(waves, dtype=np.float32)
        array = array[:, np.newaxis] if array.ndim == 2 else array
        times_s = np.asarray(times, dtype=float)
        kept = np.ones(times_s.shape, bool) if good is None else np.asarray(good, dtype=bool)
        if array.ndim != 3 or 0 in array.shape or not times_s.shape == kept.shape == (len(array),):
            raise ValueError(
                "waves must be (beat, lead, time), with one entry a beat in times and good; "
                f"got shapes {array.shape}, {times_s.shape} and {kept.shape}."
            )
        if not (np.isfinite(times_s).all() and np.all(np.diff(times_s) > 0) and fs > 0):
            raise ValueError("times must be rising seconds, and fs a positive rate in Hz.")
        if len(times_s) > 1 and (rr_s := np.median(np.diff(times_s))) > LONGEST_RR_S:
            raise ValueError(
                f"times must be in seconds, but the beats lie {rr_s:g} apart. Divide sample "
                "numbers by the record's sampling rate, or milliseconds by 1000."
            )
        n_beats, n_leads, n_samples = array.shape
        finite = np.asarray(np.isfinite(array).all(axis=2))
        flags = np.where(finite.any(axis=1), ~kept * BeatFlag.NOISY, BeatFlag.MISSING)
        usable = finite & kept[:, np.newaxis]
        duration_s = times_s[-1] + offset_s + n_samples / fs
        return cls(
            waves=np.where(finite[..., np.newaxis], array, np.float32(0)),
            fs=float(fs),
            offsets_s=np.full((n_beats, n_leads), offset_s),
            lengths=np.full(n_beats, n_samples),
            rhythm=Rhythm(times_s, flags.astype(np.uint8), usable, np.zeros(n_beats, int)),
            info=RecordInfo(name, float(fs), name_leads(leads, n_leads), float(duration_s)),
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Beats]) -> Beats:
        """Join consecutive parts of one record, padding shorter waves with zeros."""
        if len(parts) == 1:
            return parts[0]
        width = max(part.waves.shape[2] for part in parts)
        arrays = [part._per_beat() for part in parts]
        for part in arrays:
            if missing := width - part["waves"].shape[2]:
                part["waves"] = np.pad(part["waves"], ((0, 0), (0, 0), (0, missing)))
        joined: dict[str, Any] = {
            name: np.concatenate([part[name] for part in arrays]) for name in arrays[0]
        }
        rhythm = Rhythm.concatenate([part.rhythm for part in parts])
        info = parts[0].info.with_doubts(*(doubt for part in parts for doubt in part.info.doubts))
        return dataclasses.replace(parts[0], rhythm=rhythm, info=info, **joined)

    @property
    def lead_flags(self) -> Ints:
        """Why each lead of each beat is not used: a `BeatFlag` as (beat, lead), `GOOD` if it is."""
        usable, flags = self.rhythm.usable, self.rhythm.flags[:, np.newaxis]
        faults = self.lead_faults
        if faults is None or faults.shape != usable.shape:
            faults = np.zeros(usable.shape, np.uint8)
        # These two flags outrank a lead's own fault: an ectopic ST-T would be called noisy.
        beat_first = (flags == BeatFlag.ECTOPIC) | (flags == BeatFlag.EXCLUDED)
        causes = np.where(beat_first | (faults == BeatFlag.GOOD), flags, faults).astype(np.uint8)
        causes[causes == BeatFlag.GOOD] = BeatFlag.MISSING
        causes[usable] = BeatFlag.GOOD
        return causes

    def in_human_time(self) -> Beats:
        """Return the beats of an animal on a clock on which its heart runs like a person's.

        Every time is multiplied by ``info.time_scale``, and every rate divided by it. Methods work
        on that clock, and divide the times that they report by the same factor. The beats of a
        person come back as they are.
        """
        scale = self.info.time_scale
        if scale == 1:
            return self
        return dataclasses.replace(
            self,
            fs=self.fs / scale,
            offsets_s=self.offsets_s * scale,
            rhythm=dataclasses.replace(self.rhythm, times=self.times * scale),
            info=self.info._in_human_time(),
            knot_times=None if self.knot_times is None else self.knot_times * scale,
            line_hz=None if self.line_hz is None else self.line_hz / scale,
        )

    def take(self, beats: slice) -> Beats:
        """Return a stretch of the beats, on the record's clock and without a copy."""
        if (recipe := self._recipe) and recipe.is_small(beats):
            rest = dataclasses.replace(self, waves=np.empty((len(self.times), 0, 0))).take(beats)
            return dataclasses.replace(rest, waves=recipe.make(beats))
        arrays = {name: array[beats] for name, array in self._per_beat().items()}
        rhythm = self.rhythm.take(beats)
        is_excerpt = self.is_excerpt or len(rhythm.times) < len(self.times)
        return dataclasses.replace(self, rhythm=rhythm, is_excerpt=is_excerpt, **arrays)

    def common_waves(self) -> Floats:
        """Return the waves cut to the samples that every good beat has."""
        return self.waves[..., : self.lengths[self.good].min(initial=self.waves.shape[2])]

    def to_frame(self) -> pd.DataFrame:
        """Return a row a beat and lead, with a column for each sample of the wave in µV."""
        return self._frame_by_lead(self.waves, self.info.leads, range(self.waves.shape[2]))

    def __repr__(self) -> str:
        n_beats, n_leads, n_samples = self.waves.shape
        return self.info.describe(
            "Beats",
            f"{count(n_beats, 'beat')} ({self.good.sum()} good) × {count(n_leads, 'lead')} × "
            f"{n_samples} samples at {self.fs:g} Hz",
        )

    def _per_beat(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in _PER_BEAT}
        return {name: array for name, array in arrays.items() if array is not None}
