"""Readers of ECG files."""

from ._read import read_record

__all__ = ["read_record"]
