"""BIOPAC AcqKnowledge files, which bioread parses."""

import io
from typing import Any

from ...containers import Record
from .._request import Request
from ._guards import Tally, check_size, import_extra, parsing
from ._signals import Signal, read_signals


def read_acq(raw: bytes, request: Request) -> Record:
    """Read an .acq file."""
    bioread = import_extra("bioread", "AcqKnowledge")
    with parsing("an AcqKnowledge file"):
        _check_size(bioread.reader_for_streaming(io.BytesIO(raw)), raw)
        signals = [
            Signal(
                channel.name.strip(),
                channel.units.strip(),
                channel.samples_per_second,
                channel.data,
            )
            for channel in bioread.read(io.BytesIO(raw)).channels
        ]
    return read_signals(signals, request)


def _check_size(reader: Any, raw: bytes) -> None:
    """Hold to the limit both the size that the headers state and what the channels unpack to."""
    check_size(sum(abs(channel.data_length) for channel in reader.datafile.channels))
    tally = Tally()
    for packed in reader.channel_compression_headers:
        stream = io.BytesIO(raw)
        stream.seek(packed.compressed_data_offset)
        tally.add_zlib(stream.read(packed.compressed_data_len))
