"""Records whose truth is known: simulated ones, and those of the Challenge 2008."""

from ._alternans import add_alternans
from ._simulate import simulate_record

__all__ = ["add_alternans", "simulate_record"]
