"""Integer samples as files store them: their packings, and WFDB's checksums of them.

The packings go by their WFDB numbers. EDF and ISHNE use 16, and BDF 24.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.warning import warn
from .._typing import Ints
from ..containers import Doubt
from ..exceptions import RecordWarning
from ._request import failed_checksum

Bytes = NDArray[np.uint8]


class Format(NamedTuple):
    """A packing of `n_samples` samples into each `n_bytes` bytes."""

    n_bytes: int
    n_samples: int
    decode: Callable[[Bytes], Ints]


def _decode_24(raw: Bytes) -> Ints:
    wide = np.zeros((len(raw) // 3, 4), np.uint8)
    for byte in range(3):
        wide[:, byte + 1] = raw[byte::3]
    return wide.view("<i4").ravel() >> 8


def _decode_212(raw: Bytes) -> Ints:
    # Of three bytes, the first two hold one sample and the last two the other, so each pair is
    # read as a word. A sample is moved to the top 12 bits, so that the shift back extends its sign.
    first, second = (np.ndarray(len(raw) // 3, "<i2", raw, byte, 3).copy() for byte in (0, 1))
    samples = np.empty(2 * len(first), np.int16)
    samples[0::2] = first << 4 >> 4
    samples[1::2] = (second << 8 >> 4 & ~0xFF) | (second >> 8 & 0xFF)
    return samples


def _decode_310(raw: Bytes) -> Ints:
    first, second = raw.view("<u2").reshape(-1, 2).T.astype(np.int32)
    samples = np.stack([first >> 1, second >> 1, first >> 11 | second >> 11 << 5], axis=1)
    return samples.ravel() << 22 >> 22


def _decode_311(raw: Bytes) -> Ints:
    words = raw.view("<i4")
    return np.stack([words << 22, words << 12, words << 2], axis=1).ravel() >> 22


DIFFERENCES = 8  # each byte is the step from the channel's last sample
FORMATS = {
    DIFFERENCES: Format(1, 1, lambda raw: raw.view(np.int8)),
    16: Format(2, 1, lambda raw: raw.view("<i2")),
    24: Format(3, 1, _decode_24),
    32: Format(4, 1, lambda raw: raw.view("<i4")),
    61: Format(2, 1, lambda raw: raw.view(">i2")),
    80: Format(1, 1, lambda raw: (raw ^ 0x80).view(np.int8)),
    160: Format(2, 1, lambda raw: (raw.view("<u2") ^ 0x8000).view(np.int16)),
    212: Format(3, 2, _decode_212),
    310: Format(4, 3, _decode_310),
    311: Format(4, 3, _decode_311),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}
_BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10} | FLAC_BITS
MISSING = {number: -(2 ** (bits - 1)) for number, bits in _BITS.items()}

_ROWS_AT_ONCE = 128  # NumPy works through long rows far faster than short ones


class Checksums:
    """Checks a WFDB header's checksums, each the sum of a lead modulo 2¹⁶, as the signal is read.

    Only blocks that follow on from the start are counted, so the check costs no extra reading.
    """

    def __init__(
        self, path: str, stated: Sequence[int | None], n_samples: int, is_accepted: bool = False
    ) -> None:
        self.path, self.stated, self.n_samples = path, stated, n_samples
        self.is_accepted = is_accepted
        # One attribute, so that threads which read at once never see half an update.
        self.progress = 0, np.zeros(len(stated), np.int16)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Leave the progress out, so that reading a record does not change its pickle or hash."""
        return Checksums, (self.path, self.stated, self.n_samples, self.is_accepted)

    def _identity(self) -> object:
        return self.__reduce__()[1], bool(self.doubts())  # a mismatch is warned of only once

    def add(self, first: int, samples: Ints) -> None:
        """Count a block that starts at sample `first`, and warn of a mismatch after the last."""
        n_done, sums = self.progress
        if not first <= n_done < first + len(samples):
            return
        sums = sums + _sum_columns(samples[n_done - first :])
        self.progress = first + len(samples), sums
        for doubt in self.doubts():
            warn(RecordWarning(f"{self.path}: {doubt}"))

    def doubts(self) -> list[Doubt]:
        """Return the mismatch, if all samples have been counted and there is one."""
        n_done, sums = self.progress
        pairs = zip(self.stated, sums.tolist(), strict=True)
        differ = any(stated is not None and (stated - found) % 2**16 for stated, found in pairs)
        if n_done < self.n_samples or not differ:
            return []
        fault = (
            f"The samples of {Path(self.path).name} do not add up to the checksums in the header"
        )
        return [Doubt(*failed_checksum(fault, self.is_accepted))]


def _sum_columns(samples: Ints) -> np.ndarray:
    n_folded = len(samples) - len(samples) % _ROWS_AT_ONCE
    long_rows = samples[:n_folded].reshape(-1, _ROWS_AT_ONCE * samples.shape[1])
    partial_sums = long_rows.sum(axis=0, dtype=np.int16).reshape(-1, samples.shape[1])
    return np.concatenate([partial_sums, samples[n_folded:]]).sum(axis=0, dtype=np.int16)
