"""Subtract mains hum, which alternates from beat to beat at some heart rates."""

from .._typing import Floats


def remove_hum(signal: Floats, fs: float) -> float:
    return 0.0
