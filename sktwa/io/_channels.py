"""The channels of a file, and how they join into one signal in mV.

A reader describes each `Channel`. The chosen ones are stacked side by side, slower ones are
interpolated, and stretches are spliced in time with their gaps. None of this reads a sample.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._typing import Floats
from ..containers import Record, SignalSource
from ..exceptions import RecordError
from ._frames import FrameFile, FrameSource, Slot
from ._request import GIVE_PART, Request

MAX_CHANNELS = 1024
_NOMINAL_PAUSE_S = 10.0  # long enough that no run of beats continues across it
# The type that a file states for a channel apart from its label, as MNE and OpenSignals do.
Kind = Literal["ecg", "other", ""]


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel as its file describes it. An empty label or unit is one that is not stated."""

    label: str
    unit: str
    data: Slot | Floats
    per_frame: int = 1
    kind: Kind = ""


def check_channel_count(n_channels: int) -> None:
    """Refuse an absurd number of channels before anything is made for each."""
    if n_channels > MAX_CHANNELS:
        raise RecordError(
            f"It has {n_channels} channels, and the limit is {MAX_CHANNELS}. "
            "Export the ECG leads alone."
        )


def join_channels(channels: Sequence[Channel], per_frame: int, request: Request) -> SignalSource:
    """Return channels side by side in mV, each brought to `per_frame` samples a frame."""
    scales = [request.settle_unit(c.unit, c.label or "ECG") for c in channels]
    groups: dict[tuple[int, FrameFile | None, int], list[int]] = {}
    for i, channel in enumerate(channels):
        data = channel.data
        file, skew = (data.file, data.skew) if isinstance(data, Slot) else (None, 0)
        groups.setdefault((channel.per_frame, file, skew), []).append(i)
    parts = []
    for (own_per_frame, *_), members in groups.items():
        part = _as_source(
            [channels[i].data for i in members],
            [scales[i] for i in members],
            own_per_frame,
            request,
        )
        if own_per_frame != per_frame:
            request.note("Its leads differ in rate: the slower are interpolated to the fastest.")
            part = UpsampledSource(part, own_per_frame, per_frame)
        parts.append(part)
    if len(parts) == 1:
        return parts[0]
    return StackedSource(tuple(parts), tuple(map(tuple, groups.values())))


def _as_source(
    data: list[Slot | Floats], scales: list[float], per_frame: int, request: Request
) -> SignalSource:
    slots = [slot for slot in data if isinstance(slot, Slot)]
    if slots:
        return FrameSource.from_slots(slots, scales, per_frame, request.ignore_checksums)
    signal = np.stack([x for x in data if not isinstance(x, Slot)], axis=1, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        signal *= scales
    signal[np.isinf(signal)] = np.nan
    return SignalSource.from_array(signal)


@dataclass(frozen=True, eq=False)
class StackedSource(SignalSource):
    """Sources of one length, each of which fills its own columns."""

    parts: tuple[SignalSource, ...]
    columns: tuple[tuple[int, ...], ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], sum(map(len, self.columns))

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        signal = np.empty((stop - start, self.shape[1]), dtype, order="F")
        for part, columns in zip(self.parts, self.columns, strict=True):
            signal[:, columns] = part.read(start, stop, dtype)
        return signal


class Stretch(NamedTuple):
    """A source, the sample at which it starts and the columns that it fills."""

    first: int
    source: SignalSource
    columns: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class SplicedSource(SignalSource):
    """Stretches in order of time, with NaN wherever none lies."""

    stretches: tuple[Stretch, ...]
    n_samples: int
    n_leads: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_samples, self.n_leads

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        signal = np.full((stop - start, self.n_leads), np.nan, dtype, order="F")
        after, end = (bisect_right(self.stretches, i, key=lambda s: s.first) for i in (start, stop))
        for first, source, columns in self.stretches[max(after - 1, 0) : end]:
            low, high = max(start, first), min(stop, first + source.shape[0])
            if low < high:
                piece = source.read(low - first, high - first, dtype)
                signal[low - start : high - start, columns] = piece
        return signal

    def gaps(self) -> list[tuple[int, int]]:
        ends = [0, *(first + source.shape[0] for first, source, _ in self.stretches)]
        starts = [*(stretch.first for stretch in self.stretches), self.n_samples]
        return [(end, start) for end, start in zip(ends, starts, strict=True) if end < start]


def spread(source: SignalSource, cuts: Sequence[int], places: Sequence[int]) -> SignalSource:
    """Open gaps in a source: the piece that starts at sample ``cuts[i]`` moves to ``places[i]``."""
    if len(cuts) == 1:
        return source
    n_samples, n_leads = source.shape
    stretches = tuple(
        Stretch(place, source.crop(cut, end), tuple(range(n_leads)))
        for place, cut, end in zip(places, cuts, [*cuts[1:], n_samples], strict=True)
    )
    return SplicedSource(stretches, places[-1] + n_samples - cuts[-1], n_leads)


@dataclass(frozen=True, eq=False)
class UpsampledSource(SignalSource):
    """A source with `new` samples for every `old`, from the cubic through the nearest four."""

    slow: SignalSource
    old: int
    new: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.slow.shape[0] * self.new // self.old, self.slow.shape[1]

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        index, rest = np.divmod(np.arange(start, stop) * self.old, self.new)
        near = np.clip(index + np.arange(-1, 3)[:, np.newaxis], 0, self.slow.shape[0] - 1)
        first, last = int(near[0, 0]), int(near[-1, -1])
        a, b, c, d = self.slow.read(first, last + 1, dtype)[near - first]
        t = (rest / self.new).astype(dtype)[:, np.newaxis]
        outer = t * (t - 1) * ((t + 1) * d - (t - 2) * a) / 6
        inner = (t + 1) * (t - 2) * ((t - 1) * b - t * c) / 2
        return np.where(t == 0, b, outer + inner)


class Block(NamedTuple):
    """One part of a recording that was stopped and started again, as in LabChart.

    `start_s` is on any clock that the blocks share, and NaN if unknown.
    """

    start_s: float
    read: Callable[[], Record]


def join_blocks(blocks: Sequence[Block], request: Request) -> Record:
    """Return the chosen block, or all blocks with their pauses as gaps."""
    numbers = [str(number) for number in range(1, len(blocks) + 1)]
    if request.part is not None and not request.is_part_found:
        return blocks[numbers.index(request.choose_part(numbers, "blocks"))].read()
    first, *others = records = [block.read() for block in blocks]
    if not others:
        return first
    summary = f"It holds {len(blocks)} blocks, numbered from 1"
    if any((record.fs, record.leads) != (first.fs, first.leads) for record in others):
        raise RecordError(f"{summary}, which differ in their rate or their leads. {GIVE_PART}")
    request.note(f"{summary}, which are read as one record with gaps. Or: {GIVE_PART}")
    columns = tuple(range(len(first.leads)))
    stretches, end = [Stretch(0, first.source, columns)], first.n_samples
    for i, record in enumerate(others):
        pause_s = blocks[i + 1].start_s - blocks[i].start_s - records[i].duration_s
        if not pause_s > -1 / first.fs:
            pause_s = _NOMINAL_PAUSE_S
            request.note(
                f"A pause between blocks has no known length, and is read as {pause_s:g} s."
            )
        start = end + max(round(pause_s * first.fs), 0)
        stretches.append(Stretch(start, record.source, columns))
        end = start + record.n_samples
    return Record(SplicedSource(tuple(stretches), end, len(columns)), first.fs, first.leads)
