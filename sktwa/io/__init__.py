"""Readers of ECG files."""

from pathlib import Path
from typing import Any

import wfdb

from ..containers import Record

__all__ = ["read_record"]


def read_record(path: Any) -> Record:
    """Read a WFDB record."""
    raw = path if isinstance(path, wfdb.Record) else wfdb.rdrecord(str(Path(path).with_suffix("")))
    return Record(raw.p_signal, raw.fs, raw.sig_name, raw.record_name)
