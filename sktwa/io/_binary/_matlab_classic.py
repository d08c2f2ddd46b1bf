"""The variables of a MATLAB file of version 4 to 7, which SciPy loads once they are checked."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._guards import Tally

_HEADER_BYTES = 128
# From version 5 on, a file is a run of elements, each with a tag that gives its type and size.
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHARACTERS, _SPARSE, _LAST_NUMERIC = 4, 5, 15  # classes of a matrix
_COMPLEX_FLAG = 0x800
_TAG_BYTES = 8
_BYTES_A_CELL = 8


def load_classic(raw: bytes) -> dict[str, Any]:
    """Return structs as dicts and cells as lists or arrays."""
    import scipy.io

    byte_order = {b"IM": "<", b"MI": ">"}.get(raw[126:_HEADER_BYTES])
    if all(raw[:4]):  # version 4 starts with a zero, and has neither tags nor compression
        if byte_order is None:
            raise ValueError("no header")
        _check_variables(memoryview(raw)[_HEADER_BYTES:], byte_order)
    variables = scipy.io.loadmat(io.BytesIO(raw), simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _elements(content: memoryview, byte_order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(content):
        kind, n_bytes = struct.unpack_from(f"{byte_order}II", content, start)
        if kind >> 16:  # a small element has its size and its data inside the tag
            yield kind & 0xFFFF, content[start + 4 : start + 8]
            start += 8
            continue
        if start + 8 + n_bytes > len(content):
            raise ValueError("an element is truncated")
        yield kind, content[start + 8 : start + 8 + n_bytes]
        start += 8 + n_bytes + (0 if kind == _COMPRESSED else -n_bytes % 8)


def _check_variables(content: memoryview, byte_order: str) -> None:
    tally = Tally()
    for kind, variable in _elements(content, byte_order):
        if kind == _COMPRESSED:
            tally.add_zlib(variable)
            # Not `zlib.decompress`, since MATLAB may leave off the end mark of the stream.
            unpacked = memoryview(zlib.decompressobj().decompress(variable))
            variable = unpacked[_TAG_BYTES:]
        _check_matrix(variable, byte_order, tally)


def _check_matrix(content: memoryview, byte_order: str, tally: Tally) -> None:
    """Refuse data of an unknown type, on which SciPy crashes, and shapes that fill the memory."""
    parts = list(_elements(content, byte_order))
    if not parts:
        return
    (flags,) = struct.unpack_from(f"{byte_order}I", parts[0][1])
    matrix_class = flags & 0xFF
    holds_data = _CHARACTERS <= matrix_class <= _LAST_NUMERIC
    # Flags, shape, name and values; for a sparse matrix, rows and columns too.
    n_needed = 4 + 2 * (matrix_class == _SPARSE) + bool(flags & _COMPLEX_FLAG)
    if holds_data and len(parts) < n_needed:
        raise ValueError("a matrix lacks its data")
    if matrix_class <= _CHARACTERS:  # SciPy makes room for cells, structs and text unseen
        shape = np.frombuffer(parts[1][1], f"{byte_order}u4")
        tally.add(_BYTES_A_CELL * math.prod(shape.tolist()))
    for kind, part in parts:
        if kind == _MATRIX and not holds_data:
            _check_matrix(part, byte_order, tally)
        elif kind not in _DATA_TYPES:
            raise ValueError("an element is of no known type")
