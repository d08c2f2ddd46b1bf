"""What every reader of a whole file needs: the size limit, and clear errors from a library."""

import importlib
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...exceptions import RecordError
from .._request import COPY_AGAIN

MAX_BYTES = 2**30
_INFLATED_AT_ONCE = 2**12  # packed bytes, which give 4 MB at most


def check_size(n_bytes: int) -> None:
    """Refuse content that is too large to load whole."""
    if n_bytes > MAX_BYTES:
        raise RecordError(
            f"It holds over {MAX_BYTES / 2**30:g} GB, counted unpacked, which is the limit for a "
            "table. Save it as WFDB or EDF, which are read in chunks."
        )


class Tally:
    """The bytes that a file has unpacked to so far, which are held to the limit."""

    def __init__(self) -> None:
        self.n_bytes = 0

    def add(self, n_bytes: int) -> None:
        """Count more bytes, and refuse the file if they pass the limit."""
        self.n_bytes += n_bytes
        check_size(self.n_bytes)

    def add_zlib(self, packed: bytes | memoryview) -> None:
        """Count what a zlib stream unpacks to, and keep none of it.

        Libraries unpack any amount, whatever size the file states, so this comes before them.
        """
        unpacker = zlib.decompressobj()
        for start in range(0, len(packed), _INFLATED_AT_ONCE):
            self.add(len(unpacker.decompress(packed[start : start + _INFLATED_AT_ONCE])))
            if unpacker.eof:
                break


def import_extra(module: str, format_name: str) -> Any:
    """Import a library of the extra "formats", or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RecordError(
            f"Reading {format_name} files needs {module.partition('.')[0]}. Install it with: "
            'pip install "sktwa[formats]"'
        ) from None


@contextmanager
def parsing(format_name: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one error that quotes none of it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, versions and the like
            yield
    except RecordError:
        raise
    except Exception:
        raise RecordError(
            f"It is truncated or damaged: its binary data cannot be read as {format_name}. "
            + COPY_AGAIN
        ) from None
