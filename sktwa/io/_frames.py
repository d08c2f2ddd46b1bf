"""Lazy reading of files that are a run of equal frames, as WFDB, EDF and ISHNE files are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._core.memory import UnknownContentError
from .._typing import Floats, Ints
from ..containers import Doubt, SignalSource
from ..exceptions import RecordError
from ._request import COPY_AGAIN
from ._samples import DIFFERENCES, FLAC_BITS, FORMATS, Checksums
from ._stamps import FileStamp

_BLOCK_SAMPLES = 2**18  # decoded at a time: fits the cache, and bounds what unused channels cost


class FrameFile(NamedTuple):
    """A file of `n_frames` frames, each of `width` samples in one format.

    `stamps` are those of this file and of the headers that describe it.
    """

    path: str
    format: int
    offset: int
    width: int
    n_frames: int
    missing: int | None = None
    stamps: tuple[FileStamp, ...] = ()

    def count_frames(self) -> int:
        """Return the number of whole frames that the file really holds."""
        size = Path(self.path).stat().st_size
        if self.format in FLAC_BITS:
            return self._count_flac_frames()
        n_bytes, n_samples, _ = FORMATS[self.format]
        n_groups, rest = divmod(max(size - self.offset, 0), n_bytes)
        in_rest = rest // 2 if self.format == 310 else rest * n_samples // n_bytes
        return (n_groups * n_samples + in_rest) // self.width

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, Ints]]:
        """Yield the frames of a range as (number of the first, array of frames × width)."""
        step = max(_BLOCK_SAMPLES // self.width, 1)
        read = self._read_flac if self.format in FLAC_BITS else self._read_packed
        for first in range(start, stop, step):
            try:
                frames = read(first, min(first + step, stop))
            finally:  # after the read, so that a change during it counts, and explains its failure
                for stamp in self.stamps:
                    stamp.check()
            yield first, frames.reshape(-1, self.width)

    def _identity(self) -> object:
        if not self.stamps:  # a release's pickle does not say what its file held
            raise UnknownContentError
        return tuple(self)

    def _read_packed(self, start: int, stop: int) -> Ints:
        n_bytes, n_samples, decode = FORMATS[self.format]
        group, skip = divmod(start * self.width, n_samples)
        end = skip + (stop - start) * self.width
        raw = np.empty(-(-end // n_samples) * n_bytes, np.uint8)  # the last group may be partial
        with open(self.path, "rb") as file:  # noqa: PTH123, as a Path takes longer than the read
            file.seek(self.offset + group * n_bytes)
            if file.readinto(raw.data) * n_samples < end * n_bytes:
                raise RecordError(f"{self.path}: It has shrunk since it was opened. Read it again.")
        return decode(raw)[skip:end]

    def _count_flac_frames(self) -> int:
        import soundfile

        try:
            info = soundfile.info(self.path)
        except soundfile.SoundFileError:
            raise self._bad_flac() from None
        bits = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}.get(info.subtype)
        if info.format != "FLAC" or bits != FLAC_BITS[self.format] or self.width % info.channels:
            raise self._bad_flac()
        n_frames = max(info.frames - self.offset, 0) * info.channels // self.width
        if n_frames:
            self._read_flac(n_frames - 1, n_frames)  # the stream's own count survives truncation
        return int(n_frames)

    def _read_flac(self, start: int, stop: int) -> Ints:
        import soundfile

        try:
            with soundfile.SoundFile(self.path) as file:
                per_frame = self.width // file.channels
                file.seek(self.offset + start * per_frame)
                samples = file.read((stop - start) * per_frame, dtype="int32")
                frames = samples.reshape(stop - start, per_frame, file.channels)
        except (soundfile.SoundFileError, ValueError):
            raise self._bad_flac() from None
        return frames.swapaxes(1, 2) >> (32 - FLAC_BITS[self.format])

    def _bad_flac(self) -> RecordError:
        return RecordError(
            f"{self.path} is truncated, or not the FLAC stream that its header names. {COPY_AGAIN}"
        )


class Slot(NamedTuple):
    """Where a channel lies in each frame. Its value is (sample − baseline) / gain."""

    file: FrameFile
    column: int
    gain: float
    baseline: float = 0.0
    skew: int = 0
    initial: int = 0
    checksum: int | None = None


@dataclass(frozen=True, eq=False)
class FrameSource(SignalSource):
    """Channels of one file that share their rate and their skew."""

    file: FrameFile
    per_frame: int
    skew: int
    columns: tuple[int, ...]
    gains_per_mv: tuple[float, ...]
    baselines: tuple[float, ...]
    initials: tuple[int, ...]
    checksums: Checksums | None = None

    @classmethod
    def from_slots(
        cls,
        slots: Sequence[Slot],
        mv_per_unit: Sequence[float],
        per_frame: int,
        accept_damage: bool,
    ) -> "FrameSource":
        files, columns, gains, baselines, skews, initials, sums = zip(*slots, strict=True)
        gains = tuple(gain / scale for gain, scale in zip(gains, mv_per_unit, strict=True))
        if not all(1e-12 < abs(gain) < 1e18 for gain in gains) or not np.isfinite(baselines).all():
            raise RecordError("Its header states an impossible gain or range. Correct the header.")
        file = files[0]
        n_samples = file.n_frames * per_frame
        checksums = Checksums(file.path, sums, n_samples, accept_damage) if any(sums) else None
        return cls(file, per_frame, skews[0], columns, gains, baselines, initials, checksums)

    @property
    def shape(self) -> tuple[int, int]:
        return self.file.n_frames * self.per_frame, len(self.columns)

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        # Each lead lies in one piece, as the stages that follow want it.
        signal = np.empty((stop - start, len(self.columns)), dtype, order="F")
        start, stop = (sample + self.skew * self.per_frame for sample in (start, stop))
        signal[max(self.shape[0] - start, 0) :] = np.nan  # a skewed channel ends early
        for first, samples in self._blocks(start, min(stop, self.shape[0])):
            samples = samples[max(start - first, 0) : stop - first]
            block = signal[max(first - start, 0) :][: len(samples)]
            block[...] = samples
            if any(self.baselines):
                block -= np.array(self.baselines, dtype)
            block /= np.array(self.gains_per_mv, dtype)
            if samples.size and samples.min() == self.file.missing:
                block[samples == self.file.missing] = np.nan
        return signal

    def verify(self) -> list[Doubt]:
        if self.checksums is None:
            return []
        n_counted, _ = self.checksums.progress
        if n_counted < self.shape[0]:
            for _ in self._blocks(n_counted, self.shape[0]):
                pass  # each block is counted as it is read
        return self.checksums.doubts()

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, Ints]]:
        is_summed = self.file.format == DIFFERENCES  # then every sample rests on all before it
        level = np.array(self.initials)
        first_frame = 0 if is_summed else start // self.per_frame
        for frame, frames in self.file.blocks(first_frame, -(-stop // self.per_frame)):
            samples = self._pick(frames)
            if is_summed:
                samples = level + samples.cumsum(axis=0)
                level = samples[-1]
            if self.checksums:
                self.checksums.add(frame * self.per_frame, samples)
            yield frame * self.per_frame, samples

    def _pick(self, frames: Ints) -> Ints:
        if self.columns == tuple(range(self.file.width)) and self.per_frame == 1:
            return frames
        leads = [frames[:, column : column + self.per_frame] for column in self.columns]
        return np.stack(leads, axis=-1).reshape(-1, len(leads))
