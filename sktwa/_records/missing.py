"""Let a NaN in a table of features tell which record it stands for.

A table holds no names, yet a classifier must name the records that it cannot predict. A NaN has
spare bits, which arithmetic, unions and pandas all keep. They hold a hash of the record's name.
Names that were kept beside the table would be lost in a union, or be taken for another table's.
"""

import hashlib

import numpy as np

from .._typing import Floats

_PLAIN_NAN = 0x7FF8_0000_0000_0000
_HASH_BYTES = 6  # of the 51 spare bits
_names: dict[int, str] = {}  # by hash; only of the records that this process could not measure


def name_missing(row: Floats, name: str) -> Floats:
    """Return a record's row, with each NaN marked as that record's."""
    if not np.isnan(row).any():
        return row
    digest = hashlib.blake2b(name.encode(errors="replace"), digest_size=_HASH_BYTES).digest()
    key = int.from_bytes(digest)
    _names[key] = name
    return np.where(np.isnan(row), np.uint64(_PLAIN_NAN | key).view(np.float64), row)


def read_name(row: Floats) -> str | None:
    """Return the name that a row's NaN bears; None if it was lost, as in a file or a worker."""
    keys = (bits % 256**_HASH_BYTES for bits in row[np.isnan(row)].view(np.uint64).tolist())
    return next((_names[key] for key in keys if key in _names), None)
