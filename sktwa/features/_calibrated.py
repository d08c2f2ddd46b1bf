"""The calibrated method as a stage and on plain arrays. `sktwa._calibrated` does the work."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._calibrated import (
    EPISODE_GAP_S,
    N_BEATS,
    Findings,
    Scanner,
    Settings,
    best_of_log_p,
    span_of,
)
from .._core.checks import check_alpha, check_number
from .._typing import Floats
from ..containers import ALL_LEADS, MIN_BEATS, Beats
from ._base import WindowFeatures, WindowValues
from ._windows import check_waves


class CalibratedFeatures(WindowFeatures):
    """Measure alternans in all leads together: µV, an interval, and a calibrated p-value.

    Noisy beats weigh less, the record's own noise is whitened, what follows the RR interval or
    the QRS is removed, and the phase may reverse. `sktwa.analyze` is built on this stage.

    Parameters
    ----------
    features : str or sequence of str, default=("evidence", "amplitude_uv")
        Any of `evidence` (−log10 of the p-value, corrected for all windows of the record),
        `p_value`, `amplitude_uv`, `ci_low_uv`, `ci_high_uv`, `noise_uv`, `peak_amplitude_uv` and
        `qrs_alternans_uv`.
    n_beats : int, default=256
        Beats in a window. Windows overlap by half, and the last takes in the remainder.
    frequency : float, default=0.5
        Cycles per beat to test. Aim at 0.40 to 0.47, where no alternans lies, to count false
        alarms on your own records.
    reduce : {"best", "max", "median", "mean"}, default="best"
        "best" gives the figures of `sktwa.analyze`'s row. The others reduce each feature over the
        windows.
    min_beats : int, default=64
        The fewest beats that are tested, from 16. `n_beats` may be as low as this.

    Examples
    --------
    >>> waves = np.random.default_rng(0).normal(scale=10, size=(200, 2, 40))
    >>> waves[::2, 0] += 20 * np.hanning(40)
    >>> beats = Beats.from_array(waves, times=0.6 * np.arange(200), fs=125)
    >>> [[evidence, amplitude_uv]] = CalibratedFeatures().transform([beats])
    >>> print(evidence > 10, round(amplitude_uv, -1))
    True 20.0
    """

    _takes = Beats
    _available = (
        "evidence",
        "p_value",
        "amplitude_uv",
        "ci_low_uv",
        "ci_high_uv",
        "noise_uv",
        "peak_amplitude_uv",
        "qrs_alternans_uv",
    )

    def __init__(
        self,
        features: str | Sequence[str] = ("evidence", "amplitude_uv"),
        *,
        n_beats: int = N_BEATS,
        frequency: float = 0.5,
        reduce: str = "best",
        min_beats: int = MIN_BEATS,
    ) -> None:
        self.n_beats = n_beats
        self.frequency = frequency
        self.features = features
        self.reduce = reduce
        self.min_beats = min_beats

    def _check_params(self) -> None:
        super()._check_params()
        Settings(self.n_beats, self.min_beats, self.frequency)  # checks them

    def search(
        self,
        chunks: Iterable[Beats],
        span_s: tuple[float, float],
        *,
        alpha: float = 0.01,
        max_gap_s: float = EPISODE_GAP_S,
        bounds: bool = True,
    ) -> Findings:
        """Test the consecutive chunks of one record, which cover the time `span_s`.

        `sktwa.scan` runs the same test, and its result is easier to use.
        `alpha` and `max_gap_s` are as in `sktwa.find_episodes`. Without `bounds`, windows that
        show no sign of alternans are not sized, so a negative has no upper bound.
        """
        settings = Settings(self.n_beats, self.min_beats, self.frequency, alpha, max_gap_s, bounds)
        scanner = Scanner(settings, span_s)
        for chunk in chunks:
            scanner.add(chunk)
        return scanner.finish()

    def _measure_record(self, beats: Beats) -> tuple[Floats, str | None]:
        if self.reduce != "best":
            return super()._measure_record(beats)
        row = self.search([beats], span_of(beats)).row
        reason = row["reason"] if row["verdict"] == "indeterminate" else None
        return np.array([row[name] for name in self._chosen()]), reason

    def _measure(self, beats: Beats) -> WindowValues:
        findings = self.search([beats], span_of(beats))
        rows = [_corrected_for_search(findings.n_tests, row) for row in findings.course]
        names = ("start_s", "end_s", *self._available)
        start_s, end_s, *columns = (np.array([row[name] for row in rows]) for name in names)
        values = {
            name: column[:, np.newaxis]
            for name, column in zip(self._available, columns, strict=True)
        }
        return WindowValues(start_s, end_s, [ALL_LEADS], values, findings.row["reason"])


def _corrected_for_search(n_tests: int, row: dict[str, Any]) -> dict[str, Any]:
    """Correct the p-value of a window's row for the record's other windows."""
    if "log_p" not in row:
        return row | {"evidence": math.nan}
    log_p = best_of_log_p(row["log_p"], n_tests)
    return row | {"p_value": math.exp(log_p), "evidence": abs(log_p) / math.log(10)}


def calibrated_test(
    waves: ArrayLike,
    usable: ArrayLike | None = None,
    *,
    fs: float,
    times_s: ArrayLike | None = None,
    alpha: float = 0.01,
    min_beats: int = MIN_BEATS,
) -> dict[str, Any]:
    """Test ST-T complexes for alternans of any course, in all leads together, and measure it.

    The energy along the likeliest course is ranked among that along random courses, which gives
    an exact p-value in Gaussian noise of any covariance over leads and samples. The ST-T complexes
    alone cannot tell alternans from breathing or rhythmic interference at half the heart rate.
    `sktwa.analyze` can, as it also sees the rest of the cardiac cycle.

    Parameters
    ----------
    waves : array of shape (beat, lead, time) or (beat, time)
        The ST-T complexes in µV, with the baseline removed. Keep every beat in its place.
    usable : bool array of shape (beat,) or (beat, lead), optional
        The other beats, and those with a NaN, are left out.
    fs : float
        The sampling rate of the waves in Hz.
    times_s : array of shape (beat,), optional
        The QRS times, with which the effects of the RR interval are removed.
    alpha : float, default=0.01
        The chance that waves without alternans are called positive.
    min_beats : int, default=64
        The fewest beats that are tested, from 16.

    Returns
    -------
    dict
        ``verdict``, ``reason``, ``p_value``, ``amplitude_uv``, ``ci_low_uv``, ``ci_high_uv``,
        ``peak_amplitude_uv`` and ``noise_uv`` are as in `sktwa.analyze`. ``signs`` is +1 on A
        beats, −1 on B beats and 0 elsewhere, and ``difference_uv`` is A − B as (lead, time); both
        are None if nothing could be measured.

    See Also
    --------
    CalibratedFeatures : The estimator.

    References
    ----------
    Langsrud O. Rotation tests. Statistics and Computing 2005;15:53, known to us through the manuals
    of the R packages limma and mcroast.

    Kuonen D. Saddlepoint approximations for distributions of quadratic forms in normal variables.
    Biometrika 1999;86:929, known to us through the manual of the R package survey.

    Examples
    --------
    >>> beat = np.arange(200)
    >>> reversing = np.cos(np.pi * beat / 50) * (-1) ** beat
    >>> waves = np.random.default_rng(0).normal(scale=10, size=(200, 40))
    >>> waves += 50 * np.outer(reversing, np.hanning(40))
    >>> result = calibrated_test(waves, fs=125)
    >>> print(result["verdict"], round(result["peak_amplitude_uv"], -1))
    positive 100.0
    """
    check_number("fs", fs, 0, open_low=True)
    check_alpha(alpha)
    stage = CalibratedFeatures(min_beats=min_beats)
    stage._check_params()
    array, mask = check_waves(waves, usable)
    times_s = np.arange(len(array)) if times_s is None else times_s
    beats = Beats.from_array(np.where(mask[..., np.newaxis], array, np.nan), times_s, fs)

    findings = stage.search([beats], span_of(beats), alpha=alpha)
    names = ("verdict", "reason", "p_value", "amplitude_uv", "ci_low_uv", "ci_high_uv")
    result = {name: findings.row[name] for name in (*names, "peak_amplitude_uv", "noise_uv")}
    if findings.reported is None:
        return result | {"signs": None, "difference_uv": None}
    window, window_signs, difference_uv = findings.reported
    signs = np.zeros(len(array))
    signs[beats.times.searchsorted(window.times)] = window_signs
    return result | {"signs": signs, "difference_uv": difference_uv}
