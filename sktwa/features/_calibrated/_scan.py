"""Test a stream of beats window by window."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Mask
from ...containers import MIN_BEATS, Beats, Rhythm
from ._amplitude import Amplitude, estimate
from ._band import measurable_leads, usual_rr_s
from ._detection import BEYOND_DOUBT_LOG_P, Detection, detect
from ._phase import MIN_ACTIVE_BEATS
from ._windows import cut_windows, unbroken_spans

N_BEATS = 256
# Sampling alone makes noise-free beats alternate by up to half this share of their ST-T complex.
RESOLUTION = 1e-3


@dataclass(frozen=True, eq=False)
class TestedWindow:
    """A window's beats and the outcome of its test; no `detection` if it cannot be measured."""

    __test__ = False  # not a test class, whatever pytest makes of its name

    beats: Beats
    detection: Detection | None
    known_amplitude: Amplitude | None = None

    @property
    def log_p(self) -> float:
        """The log p-value of this window alone; infinite if it cannot be measured."""
        return math.inf if self.detection is None else self.detection.log_p

    @property
    def caveat(self) -> str:
        """What may have hidden or added to an alternans; usually empty."""
        return "" if self.detection is None else self.amplitude.caveat or self.detection.caveat

    @cached_property
    def amplitude(self) -> Amplitude:
        """The size of the alternans; it costs as much as the test, so it waits to be asked for."""
        assert self.detection is not None
        return self.known_amplitude or estimate(self.detection.confounders, self.detection.signs)

    @cached_property
    def bound_uv(self) -> float:
        """How much alternans the window may hold, counting an alternation that was doubted."""
        assert self.detection is not None
        if self.detection.suspect is None:
            return self.amplitude.high_uv
        doubted = estimate(self.detection.confounders, self.detection.suspect)
        return max(self.amplitude.high_uv, doubted.high_uv)

    @property
    def rank(self) -> tuple[float, float]:
        """Highest for the window to report: the largest sure alternans, else the best evidence."""
        is_sure = self.log_p < BEYOND_DOUBT_LOG_P
        return self.amplitude.low_uv(0.0) if is_sure else 0.0, -self.log_p

    def stretches(self) -> Iterator[tuple[float, float, "TestedWindow"]]:
        """Yield the start and end of each stretch that alternates, and what measures it alone."""
        assert self.detection is not None
        states, signs, good = self.detection.states, self.detection.signs, self.beats.good
        runs = _runs(states != 0)
        # A few beats alone are too easily noise that happens to fit.
        least = min(MIN_ACTIVE_BEATS, max(good[run].sum() for run in runs))
        for run in (run for run in runs if good[run].sum() >= least):
            own = np.zeros_like(states)
            own[run] = 1
            alone = replace(self.detection, states=own * states, signs=own * signs)
            window = self if len(runs) == 1 else TestedWindow(self.beats, alone)
            for first_s, last_s in unbroken_spans(self.beats.times[run][good[run]]):
                yield first_s, last_s, window
        # Beside a strong alternans, a faint one counts as absent until it is tested alone.
        for run in _runs(states == 0):
            rest = _test(self.beats.take(run), 0.5)
            if rest.log_p < BEYOND_DOUBT_LOG_P:
                yield from rest.stretches()

    def summary(self, p_value: float) -> dict[str, Any]:
        """Return the measurement as the columns of a table, under a p-value for the search."""
        assert self.detection is not None
        amplitude, band = self.amplitude, self.detection.confounders.band
        present = band.kept & (self.detection.states != 0)
        has_interval = (present[1:] & present[:-1]).any()
        rr_s = usual_rr_s(self.beats.times, present) if has_interval else band.rr_s
        return {
            "amplitude_uv": amplitude.peak_uv,
            "ci_low_uv": amplitude.low_uv(p_value),
            "ci_high_uv": self.bound_uv if p_value > 0.01 else amplitude.high_uv,
            "p_value": p_value,
            "lead": self.beats.info.leads[amplitude.lead],
            "heart_rate_bpm": 60 / rr_s,
            "noise_uv": amplitude.noise_uv,
        }


def scan(
    pieces: Iterable[Beats], n_beats: int = N_BEATS, frequency: float = 0.5
) -> Iterator[TestedWindow]:
    """Test consecutive pieces of one record in half-overlapping windows of `n_beats`."""
    return (_test(beats, frequency) for beats in cut_windows(pieces, n_beats))


def _test(beats: Beats, frequency: float) -> TestedWindow:
    """Test a window, but take nothing for alternans that is clearly below resolution."""
    leads = measurable_leads(beats) if len(beats.times) >= MIN_BEATS else np.empty(0, int)
    if not len(leads):
        return TestedWindow(beats, None)
    detection = detect(beats, leads, frequency)
    if detection.log_p > math.log(0.05):
        return TestedWindow(beats, detection)
    amplitude = estimate(detection.confounders, detection.signs)
    one_error_above_uv = (amplitude.peak_uv + amplitude.high_uv) / 2
    band = detection.confounders.band
    if one_error_above_uv < RESOLUTION * np.abs(band.mean @ band.basis.T).max():
        caveat = f"an alternation under {RESOLUTION:.1%} of the ST-T complex is below resolution"
        detection = replace(detection, log_p=0.0, caveat=caveat)
    return TestedWindow(beats, detection, amplitude)


def explain_unmeasurable(rhythm: Rhythm) -> str:
    """Say why `scan` could test none of these beats."""
    return rhythm.why_unmeasurable(min_good_fraction=1) or "no lead has enough usable beats"


def _runs(mask: Mask) -> list[slice]:
    """Return each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(*pair) for pair in edges.reshape(-1, 2).tolist()]
