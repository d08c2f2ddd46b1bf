"""Test a stream of beats window by window, holding only a few windows at a time."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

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

    @property
    def log_p(self) -> float:
        """The log p-value of this window alone; infinite if it cannot be measured."""
        return math.inf if self.detection is None else self.detection.log_p

    def amplitude(self) -> Amplitude:
        """Estimate the alternans; that costs as much as the test, so it is done on demand."""
        assert self.detection is not None
        return estimate(self.beats, self.leads, self.detection.signs)

    def active_s(self) -> list[tuple[float, float]]:
        """Return the first and last usable beat's time of each stretch that alternates."""
        assert self.detection is not None
        times = self.beats.times[self.beats.good]
        active = self.detection.states[self.beats.good] != 0
        edges = np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2)
        return [(float(times[first]), float(times[stop - 1])) for first, stop in edges]

    def summary(self, p_value: float) -> dict[str, Any]:
        """Return the measurement as the columns of a table, under a p-value for the search."""
        assert self.detection is not None
        amplitude, times = self.amplitude(), self.beats.times
        two_beats_s = (times[2:] - times[:-2])[self.detection.states[1:-1] != 0]
        return {
            "amplitude_uv": amplitude.peak_uv,
            # Noise alone has a peak too, so only the test can rule out zero.
            "ci_low_uv": amplitude.low_uv if p_value <= 0.05 else 0.0,
            "ci_high_uv": amplitude.high_uv,
            "p_value": p_value,
            "lead": self.beats.info.leads[amplitude.lead],
            "heart_rate_bpm": float(120 / np.median(two_beats_s)),
            "noise_uv": amplitude.noise_uv,
        }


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
