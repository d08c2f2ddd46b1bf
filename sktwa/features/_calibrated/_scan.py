"""Test a stream of beats window by window, holding only a few windows at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._typing import Ints
from ...containers import MIN_BEATS, Beats, Rhythm
from ._amplitude import Amplitude, estimate
from ._band import measurable_leads
from ._detection import Detection, detect

N_BEATS = 256


@dataclass(frozen=True, eq=False)
class TestedWindow:
    """A window's beats and the outcome of its test; no `detection` if it cannot be measured."""

    __test__ = False  # not a test class, whatever pytest makes of its name

    beats: Beats
    leads: Ints
    detection: Detection | None

    def amplitude(self) -> Amplitude:
        """Estimate the alternans; that costs as much as the test, so it is done on demand."""
        assert self.detection is not None
        return estimate(self.beats, self.leads, self.detection.signs)


def scan(
    pieces: Iterable[Beats], n_beats: int = N_BEATS, frequency: float = 0.5
) -> Iterator[TestedWindow]:
    """Test consecutive pieces of one record in half-overlapping windows of `n_beats`."""
    for beats in _windows(pieces, n_beats):
        enough = len(beats.times) >= MIN_BEATS
        leads = measurable_leads(beats) if enough else np.empty(0, int)
        yield TestedWindow(beats, leads, detect(beats, leads, frequency) if len(leads) else None)


def explain_unmeasurable(rhythm: Rhythm) -> str:
    """Say why `scan` could test none of these beats."""
    return rhythm.why_unmeasurable(min_good_fraction=1) or "no lead has enough usable beats"


def _windows(pieces: Iterable[Beats], n_beats: int) -> Iterator[Beats]:
    """Yield the same windows however the beats were cut; the last one takes in the remainder."""
    step = n_beats // 2
    held = None
    for piece in pieces:
        held = piece if held is None else Beats.concatenate([held, piece])
        while len(held.times) >= n_beats + step:
            yield held.take(slice(n_beats))
            held = held.take(slice(step, None))
    if held is not None and len(held.times):
        yield held
