"""Where a record's samples come from: memory, a file, or another record."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from numpy.typing import DTypeLike

from .._typing import Floats


class SignalSource(ABC):
    """Samples that can be read in pieces. A source pickles, and holds no open file."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of samples and of leads."""

    @abstractmethod
    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        """Return samples ``start <= i < stop`` as (samples, leads) in mV, NaN where missing.

        The range lies within the signal and is not empty. Callers do not write to the result.
        """


@dataclass(frozen=True, eq=False)
class ArraySource(SignalSource):
    """Samples in memory."""

    signal_mv: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.signal_mv.shape[0], self.signal_mv.shape[1]

    def read(self, start: int, stop: int, dtype: DTypeLike) -> Floats:
        piece = self.signal_mv[start:stop].astype(dtype, copy=False)
        piece.flags.writeable = False
        return piece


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
        return self.whole.read(start, stop, dtype).take(self.columns, axis=1) * self.factor
