"""A few numbers a beat, such as its KL coefficients, and their spectra in cycles per beat."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.text import count
from .._typing import Floats, Ints
from ._record import Frozen, RecordInfo
from ._rhythm import HasRhythm, Rhythm


@dataclass(frozen=True, eq=False, repr=False)
class BeatSeries(HasRhythm):
    """A few numbers a beat and lead, flagged beats included.

    Attributes
    ----------
    values : array of shape (beat, lead, component)
        Always finite; those of unusable beats mean nothing.
    components : tuple of str
        Names such as ``"kl0"``.
    rhythm : Rhythm
    info : RecordInfo
        Its `leads` name the second axis: ``("all",)`` after a stage that merges the leads.
    """

    values: Floats
    components: tuple[str, ...]
    rhythm: Rhythm
    info: RecordInfo

    def in_human_time(self) -> BeatSeries:
        """Return the series on a person's clock, as `Beats.in_human_time` does."""
        if self.info.time_scale == 1:
            return self
        rhythm = replace(self.rhythm, times=self.times * self.info.time_scale)
        return replace(self, rhythm=rhythm, info=self.info._in_human_time())

    def to_frame(self) -> pd.DataFrame:
        """Return a row a beat and lead, with a column a component."""
        return self._frame_by_lead(self.values, self.info.leads, list(self.components))

    def __repr__(self) -> str:
        n_beats, n_leads, _ = self.values.shape
        axes = count(n_beats, "beat"), count(n_leads, "lead"), ", ".join(self.components)
        return self.info.describe("BeatSeries", " × ".join(axes))


@dataclass(frozen=True, eq=False, repr=False)
class Spectra(Frozen):
    """The spectra of a `BeatSeries` in each window.

    Attributes
    ----------
    power : array of shape (window, lead, component, frequency)
        NaN where a window or a lead cannot be measured.
    frequencies : array of shape (frequency,)
        From 0 to 0.5 cycles/beat.
    start_s, end_s : arrays of shape (window,)
    n_beats : array of shape (window,)
        The beats in each window, usable or not. Its Fourier bins are 1 / `n_beats` apart.
    components : tuple of str
    info : RecordInfo
    heart_rate_bpm : array of shape (window,), or None
    """

    power: Floats
    frequencies: Floats
    start_s: Floats
    end_s: Floats
    n_beats: Ints
    components: tuple[str, ...]
    info: RecordInfo
    heart_rate_bpm: Floats | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each window, lead, component and frequency."""
        window, lead, component, frequency = np.indices(self.power.shape).reshape(4, -1)
        return pd.DataFrame(
            {
                "start_s": self.start_s[window],
                "end_s": self.end_s[window],
                "lead": np.asarray(self.info.leads)[lead],
                "component": np.asarray(self.components)[component],
                "cycles_per_beat": self.frequencies[frequency],
                "power": self.power.ravel(),
            }
        )

    def __repr__(self) -> str:
        n_windows, n_leads, _, _ = self.power.shape
        axes = count(n_windows, "window"), count(n_leads, "lead"), ", ".join(self.components)
        return self.info.describe("Spectra", " × ".join(axes))
