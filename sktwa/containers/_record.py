"""One ECG, in memory or read lazily."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from .._typing import Floats
from ..exceptions import RecordError
from ._info import Episode, RecordInfo, count, name_leads
from ._source import ArraySource, CroppedSource, SignalSource

MAX_LEADS = 256
MAX_DAYS = 366
FS_RANGE_HZ = (50.0, 100_000.0)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Record:
    """One ECG. A record from a file holds no samples until they are read.

    Parameters
    ----------
    signal : array of shape (samples, leads) or (samples,)
        In mV, NaN where missing. A (leads, samples) array is recognised and turned.
    fs : float
        Sampling rate in Hz.
    leads : sequence of str, optional
    name : str, optional
    beat_times : array of float, optional
        Supplied QRS marks in seconds, for ``BeatSegmenter(marks="supplied")``.
    episodes : iterable of Episode, optional
        The known truth. Leave it out if unknown; an empty list says that there is none.

    Examples
    --------
    >>> record = Record(np.zeros((5000, 2)), fs=500, leads=["II", "V5"], name="rest")
    >>> record
    <Record 'rest': 2 leads, 10 s at 500 Hz>
    >>> record.read(1, 3).shape
    (1000, 2)
    """

    source: SignalSource
    fs: float
    leads: tuple[str, ...]
    name: str | None
    beat_times: Floats | None
    episodes: tuple[Episode, ...] | None

    def __init__(
        self,
        signal: ArrayLike | SignalSource,
        fs: float,
        leads: Sequence[str] | None = None,
        name: str | None = None,
        *,
        beat_times: ArrayLike | None = None,
        episodes: Iterable[Episode] | None = None,
    ) -> None:
        source = signal if isinstance(signal, SignalSource) else ArraySource(_as_signal(signal))
        if source.shape[1] > MAX_LEADS:
            raise RecordError(
                f"The signal has {source.shape[1]} leads, and the limit is {MAX_LEADS}. "
                "Pass the ECG leads alone."
            )
        fs = as_rate(fs)
        if source.shape[0] / fs > MAX_DAYS * 86_400:
            raise RecordError(
                f"The signal lasts {source.shape[0] / fs / 86_400:.0f} days, and the limit is "
                f"{MAX_DAYS}. Check its rate, its length and its time stamps."
            )
        vars(self).update(
            source=source,
            fs=fs,
            leads=name_leads(leads, source.shape[1]),
            name=None if name is None else str(name),
            beat_times=None if beat_times is None else _as_beat_times(beat_times),
            episodes=None if episodes is None else tuple(episodes),
        )

    @property
    def signal(self) -> Floats:
        """All samples as (samples, leads) in mV. Use `read` for a piece of a long record."""
        return self.read()

    @property
    def n_samples(self) -> int:
        """The number of samples in each lead."""
        return self.source.shape[0]

    @property
    def duration_s(self) -> float:
        """The length in seconds."""
        return self.n_samples / self.fs

    @property
    def info(self) -> RecordInfo:
        """The description that later containers carry."""
        name = self.name or "record"
        return RecordInfo(name, self.fs, self.leads, self.duration_s, self.episodes)

    def read(
        self, start_s: float = 0.0, stop_s: float | None = None, *, dtype: DTypeLike = np.float64
    ) -> Floats:
        """Return the samples between two times as (samples, leads) in mV, cut to the record."""
        start, stop = self._sample_range(start_s, stop_s)
        if start == stop:
            return np.empty((0, len(self.leads)), dtype)
        return self.source.read(start, stop, dtype)

    def crop(self, start_s: float = 0.0, end_s: float | None = None) -> "Record":
        """Return the stretch between two times as a lazy record whose clock starts at 0."""
        start, stop = self._sample_range(start_s, end_s)
        first_s, last_s = start / self.fs, stop / self.fs
        marks, episodes = self.beat_times, self.episodes
        if marks is not None:
            marks = marks[(marks >= first_s) & (marks < last_s)] - first_s
        if episodes is not None:
            episodes = tuple(
                dataclasses.replace(
                    episode,
                    start_s=max(episode.start_s, first_s) - first_s,
                    end_s=min(episode.end_s, last_s) - first_s,
                )
                for episode in episodes
                if episode.end_s > first_s and episode.start_s < last_s
            )
        source = CroppedSource(self.source, start, stop - start)
        return self.replace(signal=source, beat_times=marks, episodes=episodes)

    def replace(self, **changes: Any) -> "Record":
        """Return a copy with some of the constructor's arguments changed, reading nothing."""
        arguments = dict(vars(self))
        arguments["signal"] = arguments.pop("source")
        return Record(**arguments | changes)

    def to_frame(self) -> pd.DataFrame:
        """Return the signal in mV, a column a lead, indexed by time in seconds."""
        time_s = pd.Index(np.arange(self.n_samples) / self.fs, name="time_s")
        frame = pd.DataFrame(self.signal, index=time_s, columns=list(self.leads), copy=True)
        frame.attrs["units"] = "mV"
        return frame

    def __repr__(self) -> str:
        leads = count(len(self.leads), "lead")
        return self.info.describe("Record", f"{leads}, {self.duration_s:.6g} s at {self.fs:g} Hz")

    def _sample_range(self, start_s: float, stop_s: float | None) -> tuple[int, int]:
        stop_s = math.inf if stop_s is None else stop_s
        if not start_s <= stop_s:
            raise ValueError(f"The start ({start_s} s) must not lie after the stop ({stop_s} s).")
        start, stop = (round(min(max(t * self.fs, 0), self.n_samples)) for t in (start_s, stop_s))
        return start, stop


def _as_signal(signal: ArrayLike) -> Floats:
    if np.ma.isMaskedArray(signal):
        signal = np.ma.filled(np.ma.asarray(signal, dtype=float), np.nan)
    try:
        array = np.asarray(signal)
    except ValueError:
        raise RecordError("The leads differ in length. Pad the shorter ones with NaN.") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise RecordError(
            "The signal must be real numbers of shape (samples, leads) or (samples,), not "
            f"{array.dtype} of shape {array.shape}. For a file or a table, use read_record."
        )
    if array.dtype.kind == "f" and np.isinf(array).any():
        array = np.where(np.isinf(array), np.nan, array)
    if array.ndim == 1:
        return array[:, np.newaxis]
    if array.shape[1] == 0:
        raise RecordError("The signal has no leads. Pass an array of shape (samples, leads).")
    return np.ascontiguousarray(array.T) if is_transposed(*array.shape) else array


def is_transposed(n_rows: int, n_columns: int) -> bool:
    """Tell whether a table can only be leads by samples."""
    return 0 < n_rows <= MAX_LEADS < n_columns


def as_rate(fs: object) -> float:
    """Return a sampling rate as a float, or raise if it is none."""
    low, high = FS_RANGE_HZ
    if not isinstance(fs, Real) or not low <= float(fs) <= high:
        raise RecordError(
            f"fs must be the sampling rate in Hz, from {low:g} to {high:g}; got {fs!r}."
        )
    return float(fs)


def _as_beat_times(beat_times: ArrayLike) -> Floats:
    times = np.asarray(beat_times, dtype=float)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise RecordError("beat_times must be a flat list of finite times in seconds.")
    return np.unique(times)
