"""The variables of a MATLAB file of version 7.3, which is HDF5."""

import io
import math
from typing import Any

import numpy as np

from ...exceptions import RecordError
from ._guards import Tally, check_size, import_extra
from ._variables import MAX_DEPTH

_BYTES_AN_OBJECT = 2**14  # charged against the limit, so that endless links come to an end
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3  # HDF5's numbers for the filters that MATLAB reads


def load_hdf5(raw: bytes) -> dict[str, Any]:
    """Return structs as dicts, cells as lists, and None for objects such as tables."""
    h5py = import_extra("h5py", "MATLAB 7.3")
    tally = Tally()

    def load(node: Any, depth: int) -> Any:
        tally.add(_BYTES_AN_OBJECT)
        if depth > MAX_DEPTH or "MATLAB_object_decode" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            # Links to other files are not followed. Names with "#" are MATLAB's own storage.
            names = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            fields = {name: load(node[name], depth + 1) for name in names if name[0] != "#"}
            return _as_struct(fields) if _is_struct_array(node, names) else fields
        if node.attrs.get("MATLAB_empty") or node.external or node.is_virtual:
            return []
        _count_dataset(node, tally)
        if node.dtype.hasobject and not h5py.check_ref_dtype(node.dtype):
            return _load_texts(node, tally) if h5py.check_string_dtype(node.dtype) else None
        values = np.asarray(node[()]).T  # MATLAB stores by columns
        if h5py.check_ref_dtype(node.dtype):
            return [load(node.file[link], depth + 1) for link in values.ravel(order="F")]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
        return values

    with h5py.File(io.BytesIO(raw), "r") as file:
        return dict(load(file, 0))


def _count_dataset(dataset: Any, tally: Tally) -> None:
    """Count a dataset's stated size, or what its chunks unpack to if that is more."""
    stated_end = tally.n_bytes + dataset.nbytes
    if dataset.chunks:
        check_size(math.prod(dataset.chunks) * dataset.dtype.itemsize)
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
        packers = [number for number in filters if number not in (_SHUFFLE, _CHECKSUM)]
        if packers not in ([], [_DEFLATE]):
            raise RecordError("It is packed by an unusual method. Save it again from MATLAB.")
        chunks: list[Any] = []
        if packers:
            dataset.id.chunk_iter(chunks.append)
        for chunk in chunks:
            skipped_filters, packed = dataset.id.read_direct_chunk(chunk.chunk_offset)
            if not skipped_filters & 1 << filters.index(_DEFLATE):
                tally.add_zlib(packed)
    tally.add(max(stated_end - tally.n_bytes, 0))


def _load_texts(dataset: Any, tally: Tally) -> np.ndarray:
    """Load strings of any length one by one, since their dataset states no size for them."""
    texts = []
    for index in np.ndindex(dataset.shape):
        texts.append(dataset[index].decode(errors="replace"))
        tally.add(_BYTES_AN_OBJECT + len(texts[-1]))
    return np.array(texts, dtype=object)


def _is_struct_array(group: Any, names: list[str]) -> bool:
    """Its fields are arrays of links that have no class, whereas a cell array has one."""
    fields = [group[name] for name in names]
    is_links = all(getattr(field, "dtype", None) == np.dtype(object) for field in fields)
    return bool(fields) and is_links and not any("MATLAB_class" in f.attrs for f in fields)


def _as_struct(fields: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
