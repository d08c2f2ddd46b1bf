"""One ECG, in memory or read lazily."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from .._core.signals import MAX_LEADS, as_rate, is_transposed, name_leads
from .._typing import Floats
from ..exceptions import RecordError
from ._annotations import Labels, as_beat_marks, as_spans, carry_labels, crop_spans, is_inside
from ._info import Episode, RecordInfo, count
from ._source import ArraySource, SignalSource

MAX_DAYS = 366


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
    beat_labels : sequence of str, optional
        A WFDB beat code for each of `beat_times`, such as "N" or "V". A beat with another label
        than "N", or "L", "R" or "B" for bundle branch block, is ectopic, detected or supplied.
    excluded_s : sequence of (start_s, end_s), optional
        Spans to leave out. A beat that reaches into one is flagged as excluded, with any marks.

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
    beat_labels: Labels | None = None
    excluded_s: Floats | None = None

    def __init__(
        self,
        signal: ArrayLike | SignalSource,
        fs: float,
        leads: Sequence[str] | None = None,
        name: str | None = None,
        *,
        beat_times: ArrayLike | None = None,
        episodes: Iterable[Episode] | None = None,
        beat_labels: Sequence[str] | Labels | None = None,
        excluded_s: ArrayLike | None = None,
    ) -> None:
        source = _as_source(signal)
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
        times_s, labels = as_beat_marks(beat_times, beat_labels, fs, source.shape[0])
        vars(self).update(
            source=source,
            fs=fs,
            leads=name_leads(leads, source.shape[1]),
            name=None if name is None else str(name),
            beat_times=times_s,
            episodes=None if episodes is None else tuple(episodes),
            beat_labels=labels,
            excluded_s=as_spans(excluded_s, source.shape[0] / fs),
        )

    @property
    def signal(self) -> Floats:
        """All samples as (samples, leads) in mV. Use `read` for a part of a long record."""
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
        marks, labels = self.beat_times, self.beat_labels
        spans_s, episodes = self.excluded_s, self.episodes
        if marks is not None:
            inside = (marks >= first_s) & (marks < last_s)
            marks = marks[inside] - first_s
            labels = None if labels is None else labels[inside]
        if spans_s is not None:
            spans_s = crop_spans(spans_s, first_s, last_s)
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
        return self.replace(
            signal=self.source.crop(start, stop),
            beat_times=marks,
            beat_labels=labels,
            excluded_s=spans_s,
            episodes=episodes,
        )

    def replace(self, **changes: Any) -> "Record":
        """Return a copy with some of the constructor's arguments changed, reading nothing.

        Labels follow new `beat_times` that are a selection of the old ones, or as many. Marks and
        excluded spans that a shorter record no longer holds are dropped.
        """
        source = _as_source(changes.pop("signal", self.source))
        fs = as_rate(changes.pop("fs", self.fs))
        kept: dict[str, Any] = {"leads": self.leads, "name": self.name, "episodes": self.episodes}
        if self.beat_times is not None:
            kept["beat_times"] = self.beat_times[is_inside(self.beat_times, fs, source.shape[0])]
            if self.beat_labels is not None:
                new_times = changes.get("beat_times", kept["beat_times"])
                kept["beat_labels"] = carry_labels(self.beat_labels, self.beat_times, new_times)
        if self.excluded_s is not None:
            kept["excluded_s"] = crop_spans(self.excluded_s, 0, source.shape[0] / fs)
        return Record(source, fs, **kept | changes)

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


def _as_source(signal: ArrayLike | SignalSource) -> SignalSource:
    return signal if isinstance(signal, SignalSource) else ArraySource(_as_signal(signal))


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
