"""Parquet files."""

import io
from typing import Any

import numpy as np
import pandas as pd

from ...containers import Record
from ...exceptions import RecordError
from .._request import Request
from .._table._arrays import convert_frame
from ._guards import Tally, check_size, import_extra, parsing
from ._variables import MIN_SAMPLES

_BYTES_A_NUMBER = 8


def read_parquet(raw: bytes, request: Request) -> Record:
    """Read a Parquet file as the DataFrame that it was."""
    parquet = import_extra("pyarrow.parquet", "Parquet")
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        _check_stated_size(file.metadata)
        texts = [i for i, column in enumerate(file.schema) if column.physical_type == "BYTE_ARRAY"]
        _check_true_size(parquet.ParquetFile(io.BytesIO(raw), read_dictionary=texts))
        frame = file.read(use_pandas_metadata=True).to_pandas()
    return convert_frame(_spread_lists(frame), request)


def _check_stated_size(metadata: Any) -> None:
    n_bytes = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for i in range(group.num_columns):
            column = group.column(i)
            # A run of equal values is stored as one, so the stored size alone says too little.
            width = max(metadata.schema.column(i).length, _BYTES_A_NUMBER)
            n_bytes += max(column.total_uncompressed_size, width * column.num_values)
    check_size(n_bytes)


def _check_true_size(file: Any) -> None:
    """Unpack the rows in batches, without keeping them or repeating their texts."""
    tally = Tally()
    for batch in file.iter_batches():
        for column in batch.columns:
            tally.add(_count_bytes(column))


def _count_bytes(column: Any) -> int:
    """A text is stored once, but takes room in each row that has it."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_struct(column.type):
        return sum(map(_count_bytes, column.flatten()))
    if pa.types.is_nested(column.type):
        return _count_bytes(column.values)
    if pa.types.is_dictionary(column.type):
        lengths = pc.binary_length(column.dictionary).take(column.indices)
        return int(pc.sum(lengths, min_count=0).as_py())
    return int(column.nbytes)


def _spread_lists(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn one row whose cells are lists of samples into a row for each sample."""
    first_row = frame.iloc[0].items() if len(frame) else ()
    lists = {name: cell for name, cell in first_row if isinstance(cell, np.ndarray)}
    lengths = {name: len(cell) for name, cell in lists.items() if len(cell) >= MIN_SAMPLES}
    if not lengths:
        return frame
    if len(frame) > 1 or len(set(lengths.values())) > 1:
        raise RecordError(
            "Its cells hold lists of samples. Save one recording, with a row for each sample."
        )
    return frame.explode(list(lengths), ignore_index=True).infer_objects()
