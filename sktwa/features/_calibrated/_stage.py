"""The calibrated measurement as a feature stage."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._core.spans import span_of
from ..._core.unmeasured import note_unmeasured
from ..._core.validation import check_number, warn_unmeasurable
from ..._typing import Batch, Floats
from ...containers import MIN_BEATS, Beats
from .._base import WindowFeatures, WindowValues
from .._windows import FEWEST_BEATS
from ._findings import Findings, Search
from ._scan import Settings
from ._significance import best_of_log_p

N_BEATS = 256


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
        check_number("min_beats", self.min_beats, FEWEST_BEATS, integer=True)
        check_number("n_beats", self.n_beats, self.min_beats, integer=True)
        check_number("frequency", self.frequency, 0.35, 0.5)

    def transform(self, X: Batch) -> Floats:
        """Return a table of shape (record, feature), NaN for a record that cannot be measured."""
        if self.reduce != "best":
            return super().transform(X)
        with note_unmeasured():
            return np.array([self._record_row(beats) for beats in self._check_input(X)])

    def search(
        self,
        chunks: Iterable[Beats],
        span_s: tuple[float, float],
        *,
        alpha: float = 0.01,
        max_gap_s: float = 30.0,
        bounds: bool = True,
    ) -> Findings:
        """Test the consecutive chunks of one record, which cover the time `span_s`.

        This is the step that the stage shares with `sktwa.scan`, whose result is easier to use.
        `alpha` and `max_gap_s` are as in `sktwa.find_episodes`. Without `bounds`, windows that
        show no sign of alternans are not sized, so a negative has no upper bound.
        """
        settings = Settings(self.n_beats, self.min_beats, self.frequency)
        return Search(settings, span_s, alpha, bounds).run(chunks, max_gap_s)

    def _record_row(self, beats: Beats) -> list[float]:
        row = self.search([beats], span_of(beats)).row
        if row["verdict"] == "indeterminate":
            warn_unmeasurable(beats.info, row["reason"])
        return [row[name] for name in self._chosen()]

    def _measure(self, beats: Beats) -> WindowValues:
        findings = self.search([beats], span_of(beats))
        rows = [_among(findings.n_tests, row) for row in findings.course]
        names = ("start_s", "end_s", *self._available)
        start_s, end_s, *columns = (np.array([row[name] for row in rows]) for name in names)
        values = {
            name: column[:, np.newaxis]
            for name, column in zip(self._available, columns, strict=True)
        }
        return WindowValues(start_s, end_s, ["all"], values, findings.row["reason"])


def _among(n_tests: int, row: dict[str, Any]) -> dict[str, Any]:
    """Correct the p-value of a window's row for the record's other windows."""
    if "log_p" not in row:
        return row | {"evidence": math.nan}
    log_p = best_of_log_p(row["log_p"], n_tests)
    return row | {"p_value": math.exp(log_p), "evidence": abs(log_p) / math.log(10)}
