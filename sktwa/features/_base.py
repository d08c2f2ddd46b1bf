"""What the feature stages share: measure each window and lead, then reduce to a row a record."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.checks import check_choice
from .._records.spans import SPAN_S, allow_for_number, check_span_length, cut_spans, highest
from .._records.stages import FeatureStage, warn_of_unmeasured
from .._typing import Batch, Floats
from ..containers import Spectra, heart_rate_between

_REDUCERS: dict[str, Callable[..., float]] = {"max": np.max, "median": np.median, "mean": np.mean}


class WindowValues(NamedTuple):
    """One record's features in each window and lead.

    `values` maps a feature to a (window, lead) array, NaN where it cannot be measured; `reason`
    says why when nothing can.
    """

    start_s: Floats
    end_s: Floats
    leads: Sequence[str]
    values: dict[str, Floats]
    reason: str | None = None


class WindowFeatures(FeatureStage):
    """A stage that measures windows and leads, and reduces them to one row a record.

    Subclasses have the parameters `features` and `reduce`. "max", "median" and "mean" are plain
    statistics of the whole record. Any other reduction reads each span of `span_s`, allows for
    their number, and takes the best: `_records/spans.py` has that rule. No feature depends on which
    others are chosen, or on their order.
    """

    _available: ClassVar[tuple[str, ...]]
    _reductions: ClassVar[tuple[str, ...]] = ("best", *_REDUCERS)
    # Features that a threshold is set on. They are lowered for the number of spans; amounts never.
    _evidence: ClassVar[tuple[str, ...]] = ()
    # Features of the noise, each with the amount in whose window and lead "best" reads it.
    _read_beside: ClassVar[dict[str, str]] = {}
    features: str | Sequence[str]
    reduce: str
    span_s: float | None = SPAN_S

    def transform_windows(self, X: Batch) -> pd.DataFrame:
        """Return the unreduced table, with a row for each window and lead.

        Its columns are `record`, `start_s`, `end_s`, `lead`, the features, `heart_rate_bpm`,
        and the record's `doubts`.
        """
        records = self._check_input(X)
        tables, reasons = zip(*map(self._window_table, records), strict=True)
        warn_of_unmeasured(records, reasons)
        return pd.concat(tables, ignore_index=True)

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """Return the names of the chosen features."""
        return np.array(self._chosen(), dtype=object)

    def _measure(self, container: Any) -> WindowValues:
        """Measure a record that no earlier stage has found unmeasurable."""
        raise NotImplementedError

    def _check_params(self) -> None:
        if not self._chosen():
            raise ValueError(f"features must name at least one of {self._available}.")
        for name in self._chosen():
            check_choice("features", name, self._available)
        if len(set(self._chosen())) < len(self._chosen()):
            raise ValueError(f"features must name each feature once; got {self.features!r}.")
        check_choice("reduce", self.reduce, self._reductions)
        check_span_length(self.span_s)

    def _chosen(self) -> list[str]:
        many = isinstance(self.features, list | tuple | np.ndarray)
        return list(self.features) if many else [str(self.features)]

    def _measure_record(self, container: Any) -> tuple[Floats, str | None]:
        measured = self._measure_windows(container)
        reduced = self._reduce(measured, container.info.time_scale)
        return np.array([reduced[name] for name in self._chosen()], float), measured.reason

    def _measure_windows(self, container: Any) -> WindowValues:
        """Measure a record. The result has a reason only if a chosen feature has no value at all.

        An unmeasurable record gets one window of NaN, so that no table loses it.
        """
        info = container.info
        reason = info.reason
        if reason is None:
            measured = self._measure(container)
            absent = np.array([np.isnan(measured.values[name]).all() for name in self._chosen()])
            if not absent.any():
                return measured._replace(reason=None)
            reason = measured.reason or "no lead has enough usable beats in any window"
            if not absent.all():
                names = ", ".join(self.get_feature_names_out()[absent])
                return measured._replace(reason=f"{reason}, which leaves no {names}")
        blank = dict.fromkeys(self._available, np.full((1, len(info.leads)), np.nan))
        return WindowValues(np.zeros(1), np.array([info.duration_s]), info.leads, blank, reason)

    def _window_table(self, container: Any) -> tuple[pd.DataFrame, str | None]:
        measured = self._remembered(self._measure_windows, container)
        n_leads = len(measured.leads)
        columns = {
            "record": container.info.name,
            "start_s": np.repeat(measured.start_s, n_leads),
            "end_s": np.repeat(measured.end_s, n_leads),
            "lead": list(measured.leads) * len(measured.start_s),
            **{name: measured.values[name].ravel() for name in self._chosen()},
            "heart_rate_bpm": np.repeat(_rates(container, measured), n_leads),
        }
        return self._trusted_windows(container.info, pd.DataFrame(columns), measured.reason)

    def _test(self) -> tuple[str, float] | None:
        """Return the feature and the limit of the method's test, if it has one."""
        return None

    def _reduce(self, measured: WindowValues, time_scale: float) -> dict[str, float]:
        if self.reduce in _REDUCERS:
            return _statistic(self.reduce, self._passing(measured.values))
        spans = cut_spans(measured.start_s, measured.end_s, self.span_s, time_scale)
        readings = [self._read_span(measured.values, span) for span in spans]
        by_span = {name: np.array([one[name] for one in readings]) for name in measured.values}
        for name in by_span.keys() & self._evidence:
            by_span[name] = allow_for_number(by_span[name])
        return self._best(by_span)

    def _read_span(self, values: dict[str, Floats], span: slice) -> dict[str, float]:
        """Reduce the windows and leads of one span."""
        values = {name: feature[span] for name, feature in values.items()}
        return _statistic("median", values) if self.reduce == "typical" else self._best(values)

    def _best(self, values: dict[str, Floats]) -> dict[str, float]:
        """Return each feature's best value among the entries that pass the test."""
        values = self._passing(values)
        best = {name: highest(feature) for name, feature in values.items()}
        for name, amount in self._read_beside.items():
            best[name] = highest(values[name][values[amount] == best[amount]])
        if "p_value" in values:
            best["p_value"] = -highest(-values["p_value"])
        return best

    def _passing(self, values: dict[str, Floats]) -> dict[str, Floats]:
        """Blank the entries that fail the test. If all do, keep those that come closest."""
        if (test := self._test()) is None:
            return values
        evidence, limit = values[test[0]], test[1]
        passes = evidence >= min(highest(evidence), limit)
        return {name: np.where(passes, feature, np.nan) for name, feature in values.items()}


def _statistic(kind: str, values: dict[str, Floats]) -> dict[str, float]:
    """Reduce each feature over the entries in which it has a value."""
    known = {name: feature[~np.isnan(feature)].astype(float) for name, feature in values.items()}
    return {name: _REDUCERS[kind](one) if one.size else np.nan for name, one in known.items()}


def _rates(container: Any, measured: WindowValues) -> Floats:
    """Return the heart rate of each window."""
    if not isinstance(container, Spectra):
        return heart_rate_between(container.rhythm, measured.start_s, measured.end_s)
    if container.heart_rate_bpm is None or len(container.start_s) != len(measured.start_s):
        return np.full(len(measured.start_s), np.nan)
    return container.heart_rate_bpm
