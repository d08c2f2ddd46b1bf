"""One ECG, in memory or read lazily, and the description that it hands to later containers."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._core.text import count
from .._migrate import Stored
from .._typing import Floats, Mask
from ..exceptions import RecordError
from ._doubts import Doubt
from ._source import ArraySource, SignalSource

Labels = NDArray[np.str_]

ALL_LEADS = "all"  # the lead of a result that is about all leads together
MAX_LEADS = 256
FS_RANGE_HZ = (50.0, 100_000.0)
MAX_DAYS = 366
LONGEST_RR_S = 10.0  # physiology: no heart is so slow, so marks this far apart are not seconds
_MIN_WHOLE_MARKS = 8  # fewer whole-numbered marks may well be seconds


class Frozen(Stored):
    """Makes the arrays of a frozen dataclass read-only too, also when it is unpickled.

    Containers share arrays with their copies and excerpts, so a write to one would change them all.
    """

    _editable: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray) and name not in self._editable:
                vars(self)[name] = read_only(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that cannot be written to, and leave the caller's array as it is."""
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array


@dataclass(frozen=True)
class Episode:
    """A stretch of a record that is known to hold alternans or ischaemia.

    Attributes
    ----------
    start_s, end_s : float
        Its edges, from the start of the record.
    kind : {"alternans", "ischaemia"}
    amplitude_uv : float
        Peak A − B difference in the strongest lead, or peak ST deviation. NaN if unknown.
    period : int
        Beats per cycle of the alternans.
    lead : str or None
        The lead that shows it; None for all leads.
    """

    start_s: float
    end_s: float
    kind: Literal["alternans", "ischaemia"] = "alternans"
    amplitude_uv: float = math.nan
    period: int = 2
    lead: str | None = None


@dataclass(frozen=True, eq=False)
class RecordInfo(Stored):
    """The small description that a record hands down to every later container.

    Attributes
    ----------
    name : str
    fs : float
        The record's own sampling rate in Hz.
    leads : tuple of str
    duration_s : float
    episodes : tuple of Episode, or None
        The known truth, which no prediction reads. None means unknown; empty, known to be none.
    reason : str or None
        Why the record cannot be measured, if it cannot.
    time_scale : float
        How many times faster than a person's this species' heart runs. Times are true seconds
        all the same; `Beats.in_human_time` stretches them by this factor.
    doubts : tuple of Doubt
        What was found amiss as the record was read and prepared.
    """

    name: str
    fs: float
    leads: tuple[str, ...]
    duration_s: float
    episodes: tuple[Episode, ...] | None = None
    reason: str | None = None
    time_scale: float = 1.0
    doubts: tuple[Doubt, ...] = ()

    @property
    def doubts_text(self) -> str:
        """The doubts as a table shows them. It is empty if there are none."""
        return " ".join(map(str, self.doubts))

    @property
    def is_calibrated(self) -> bool:
        """Whether amplitudes in µV mean anything."""
        return all(doubt.effect != "uncalibrated" for doubt in self.doubts)

    def with_doubts(self, *doubts: Doubt) -> RecordInfo:
        """Return the description with further doubts. Damage becomes its `reason`."""
        merged = tuple(dict.fromkeys(self.doubts + doubts))
        damage = next((doubt.text for doubt in merged if doubt.effect == "damaged"), None)
        return dataclasses.replace(self, doubts=merged, reason=damage or self.reason)

    def _in_human_time(self) -> RecordInfo:
        """Return the description with every time multiplied by `time_scale`."""
        scale, episodes = self.time_scale, self.episodes
        if episodes is not None:
            episodes = tuple(
                dataclasses.replace(
                    episode, start_s=episode.start_s * scale, end_s=episode.end_s * scale
                )
                for episode in episodes
            )
        duration_s = self.duration_s * scale
        return dataclasses.replace(
            self, fs=self.fs / scale, duration_s=duration_s, episodes=episodes, time_scale=1.0
        )

    def describe(self, container: str, content: str) -> str:
        """Return the one-line repr of a container of this record."""
        problem = f"; unmeasurable: {self.reason}" if self.reason else ""
        doubts = "".join(f"; {doubt}" for doubt in self.doubts if doubt.text != self.reason)
        return f"<{container} {self.name!r}: {content}{problem}{doubts}>"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Record(Frozen):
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
    doubts : iterable of Doubt, optional
        What may be wrong with it. `read_record` fills them in, and every result shows them.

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
    doubts: tuple[Doubt, ...] = ()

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
        doubts: Iterable[Doubt] = (),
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
            doubts=tuple(dict.fromkeys(doubts)),
        )
        self.__post_init__()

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
        info = RecordInfo(name, self.fs, self.leads, self.duration_s, self.episodes)
        return info.with_doubts(*self.doubts)

    def read(
        self, start_s: float = 0.0, stop_s: float | None = None, *, dtype: DTypeLike = np.float64
    ) -> Floats:
        """Return the samples between two times as (samples, leads) in mV, cut to the record."""
        start, stop = self._sample_range(start_s, stop_s)
        if start == stop:
            return np.empty((0, len(self.leads)), dtype)
        return self.source.read(start, stop, dtype)

    def crop(self, start_s: float = 0.0, end_s: float | None = None) -> Record:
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

    def replace(self, **changes: Any) -> Record:
        """Return a copy with some of the constructor's arguments changed.

        Labels follow new `beat_times` that are a selection of the old ones, or as many. Marks and
        excluded spans that a shorter record no longer holds are dropped. The doubts are kept.
        """
        signal = changes.pop("signal", self.source)
        source = _as_source(signal)
        fs = as_rate(changes.pop("fs", self.fs))
        kept: dict[str, Any] = {"leads": self.leads, "name": self.name, "episodes": self.episodes}
        # An array no longer knows its file, so this is the last chance to verify that.
        kept["doubts"] = [*self.doubts, *([] if source is signal else self.source.verify())]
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


def name_leads(leads: Sequence[str] | str | None, n_leads: int) -> tuple[str, ...]:
    """Return one distinct name a lead, since tables tell leads apart by name."""
    if leads is None:
        return tuple(f"ECG{number}" for number in range(1, n_leads + 1))
    names = [leads] if isinstance(leads, str) else [str(lead) for lead in leads]
    if len(names) != n_leads:
        raise ValueError(
            f"{len(names)} lead names were given for {n_leads} leads. Give one name a lead."
        )
    distinct: list[str] = []
    for name in names:
        candidate, copy = name, 1
        while candidate in distinct:
            copy += 1
            candidate = f"{name} ({copy})"
        distinct.append(candidate)
    return tuple(distinct)


def as_beat_marks(
    beat_times: ArrayLike | None,
    beat_labels: Sequence[str] | Labels | None,
    fs: float,
    n_samples: int,
) -> tuple[Floats | None, Labels | None]:
    """Return rising, distinct beat times, and their labels in the same order."""
    if beat_times is None:
        if beat_labels is not None:
            raise RecordError("beat_labels needs beat_times: give the time of each labelled beat.")
        return None, None
    times_s = np.asarray(beat_times, dtype=float)
    if times_s.ndim != 1 or not np.isfinite(times_s).all():
        raise RecordError("beat_times must be a flat list of finite times in seconds.")
    _check_seconds(np.unique(times_s), fs, n_samples)
    if beat_labels is None:
        return np.unique(times_s), None

    labels = np.array(list(beat_labels), dtype=str)
    if labels.shape != times_s.shape:
        raise RecordError(
            f"beat_labels has {labels.size} labels for {times_s.size} beat_times. "
            "Give one label a beat."
        )
    # Of two labels at one time, keep an abnormal beat's over "N", and "N" over a comment.
    is_comment = ~np.char.isalpha(labels) & ~np.isin(labels, ["/", "?", "!"])
    order = np.lexsort((labels == "N", is_comment, times_s))
    distinct_s, firsts = np.unique(times_s[order], return_index=True)
    return distinct_s, labels[order][firsts]


def is_inside(times_s: Floats, fs: float, n_samples: int) -> Mask:
    """Tell which times lie within the record's length, to the nearest sample."""
    return times_s * fs < n_samples + 0.5


def _check_seconds(times_s: Floats, fs: float, n_samples: int) -> None:
    """Raise if sorted beat marks are sample numbers, or run past the record's end."""
    n_beyond = np.count_nonzero(~is_inside(times_s, fs, n_samples))
    duration_s = n_samples / fs
    far_apart = len(times_s) > 1 and np.median(np.diff(times_s)) > LONGEST_RR_S
    are_whole = len(times_s) >= _MIN_WHOLE_MARKS and np.all(times_s == np.rint(times_s))
    if far_apart and (n_beyond or are_whole) and times_s[-1] <= n_samples:
        raise RecordError(
            f"beat_times must be in seconds, but they look like sample numbers: they reach "
            f"{times_s[-1]:.0f}, and the record's end is at {duration_s:g} s. Divide them by fs."
        )
    if n_beyond:
        raise RecordError(
            f"{n_beyond} of the {len(times_s)} beat_times lie beyond the record's end at "
            f"{duration_s:g} s; the last is {times_s[-1]:g}. They must be in seconds from the "
            "start of this record, not in sample numbers or milliseconds."
        )


def as_spans(excluded_s: ArrayLike | None, duration_s: float) -> Floats | None:
    """Return spans as rows of (start_s, end_s), in order of their starts and cut to the record."""
    if excluded_s is None:
        return None
    form = "excluded_s must be pairs (start_s, end_s) of seconds, each with start_s < end_s."
    try:
        spans_s = np.array(excluded_s, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise RecordError(form) from None
    if not spans_s.size:
        return np.empty((0, 2))
    if spans_s.shape[1:] != (2,) or not np.all(spans_s[:, 0] < spans_s[:, 1]):
        raise RecordError(form)
    if (last_s := spans_s[:, 0].max()) > duration_s:
        raise RecordError(
            f"A span of excluded_s starts at {last_s:g}, beyond the record's end at "
            f"{duration_s:g} s. Give seconds from the start of this record, not sample numbers."
        )
    return crop_spans(spans_s[np.argsort(spans_s[:, 0])], 0, duration_s)


def crop_spans(spans_s: Floats, first_s: float, last_s: float) -> Floats:
    """Return the parts of spans that lie between two times, counted from the first."""
    cropped_s = np.clip(spans_s, first_s, last_s) - first_s
    return cropped_s[cropped_s[:, 0] < cropped_s[:, 1]]


def carry_labels(labels: Labels, old_s: Floats, beat_times: ArrayLike | None) -> Labels | None:
    """Return the labels that belong to new beat times, or None if they cannot be paired."""
    if beat_times is None:
        return None
    new_s = np.asarray(beat_times, dtype=float)
    if np.isin(new_s, old_s).all():  # some of the same marks, in any order
        return labels[np.searchsorted(old_s, new_s)]
    return labels if new_s.shape == old_s.shape else None  # the same marks, moved
