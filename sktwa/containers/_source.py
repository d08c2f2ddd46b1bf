"""Where a record's samples come from: memory, a file, or another record."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import DTypeLike

from .._typing import Floats
from ._doubts import Doubt


class SignalSource(ABC):
    """Samples that can be read in parts. A source pickles, and holds no open file."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of samples and of leads."""

    @abstractmethod
    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        """Return samples ``start <= i < stop`` as (samples, leads) in mV, NaN where missing.

        The range lies within the signal and is not empty. Callers do not write to the result.
        """

    def gaps(self) -> list[tuple[int, int]]:
        """Return rising (start, stop) ranges of samples that are known to be missing in all leads.

        The segmenter skips them unread. A source need not list any, as `read` gives NaN there.
        """
        return []

    def verify(self) -> list[Doubt]:
        """Compare the files behind the samples with their checksums, and return what is amiss.

        A checksum covers a whole file, so this reads what has not been read yet, also for a crop.
        """
        return _verify(tuple(vars(self).values()))

    @staticmethod
    def from_array(signal_mv: Floats) -> SignalSource:
        """Return a source of (samples, leads) in mV that are in memory, without a copy.

        Examples
        --------
        >>> import numpy as np
        >>> SignalSource.from_array(np.zeros((1000, 3))).crop(100, 300).select([0, 2]).shape
        (200, 2)
        """
        return ArraySource(signal_mv)

    def crop(self, start: int, stop: int) -> SignalSource:
        """Return a lazy source of the samples ``start <= i < stop``."""
        return CroppedSource(self, start, stop - start)

    def select(self, columns: Sequence[int], factor: float = 1.0) -> SignalSource:
        """Return a lazy source of some leads, multiplied by a factor."""
        return LeadSource(self, tuple(columns), factor)


def _verify(held: object) -> list[Doubt]:
    """Verify the sources that another one holds, so that no wrapper can forget to."""
    if isinstance(held, SignalSource):
        return held.verify()
    return [doubt for part in held for doubt in _verify(part)] if isinstance(held, tuple) else []


@dataclass(frozen=True, eq=False)
class ArraySource(SignalSource):
    """Samples in memory."""

    signal_mv: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.signal_mv.shape[0], self.signal_mv.shape[1]

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        samples = self.signal_mv[start:stop].astype(dtype, copy=False)
        samples.flags.writeable = False
        return samples


@dataclass(frozen=True, eq=False)
class CroppedSource(SignalSource):
    """A stretch of another source."""

    whole: SignalSource
    first: int
    n_samples: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_samples, self.whole.shape[1]

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        return self.whole.read(self.first + start, self.first + stop, dtype)

    def gaps(self) -> list[tuple[int, int]]:
        moved = [(start - self.first, stop - self.first) for start, stop in self.whole.gaps()]
        cut = [(max(start, 0), min(stop, self.n_samples)) for start, stop in moved]
        return [(start, stop) for start, stop in cut if start < stop]


@dataclass(frozen=True, eq=False)
class LeadSource(SignalSource):
    """Some leads of another source, times a factor."""

    whole: SignalSource
    columns: tuple[int, ...]
    factor: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.whole.shape[0], len(self.columns)

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        return self.whole.read(start, stop, dtype)[:, self.columns] * self.factor

    def gaps(self) -> list[tuple[int, int]]:
        return self.whole.gaps()
