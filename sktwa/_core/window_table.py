"""One record's features by window and lead, through any arrangement of steps."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.pipeline import FeatureUnion

from .._typing import Batch, Floats, Mask
from ..containers import Beats, BeatSeries, RecordInfo, Spectra
from .arrays import nearest
from .pipelines import unwrap

ALL_LEADS = "all"
_KEYS = ["record", "start_s", "end_s", "lead"]


class WindowTable(NamedTuple):
    """A row a window and lead. `values` is (row, feature), NaN where it cannot be measured."""

    start_s: Floats
    end_s: Floats
    lead: NDArray[np.object_]
    values: Floats
    heart_rate_bpm: Floats

    @classmethod
    def of_whole_record(cls, info: RecordInfo, batch: Batch, values: Floats) -> "WindowTable":
        """Return the one row of a step that knows no windows, and was given this batch."""
        leads = np.array([ALL_LEADS], dtype=object)
        rate_bpm = np.array([_heart_rate_bpm(next(iter(batch)))])
        return cls(np.zeros(1), np.array([info.duration_s]), leads, values, rate_bpm)

    @property
    def measured(self) -> Mask:
        """Whether each row is free of NaN."""
        return np.asarray(~np.isnan(self.values).any(axis=1))

    def input_for(self, step: Any) -> Floats | pd.DataFrame:
        """Return the measured rows, under the column names that a step was fitted with."""
        rows = self.values[self.measured]
        names = getattr(step, "feature_names_in_", None)
        return rows if names is None else pd.DataFrame(rows, columns=names)


def transform_by_window(steps: Sequence[Any], data: Batch, info: RecordInfo) -> Any:
    """Pass a batch of one record through steps, without reducing its windows.

    The result is a `WindowTable` from the first feature stage on, and until then a batch.
    """
    for step in steps:
        if isinstance(data, WindowTable):
            data = _transform_rows(step, data)
        elif isinstance(step, FeatureUnion):
            data = _transform_union(step, data, info)
        elif hasattr(step, "transform_windows"):
            frame = step.transform_windows(data)
            keys = (frame[key].to_numpy() for key in _KEYS[1:])
            features = frame.drop(columns=[*_KEYS, "heart_rate_bpm"], errors="ignore")
            rates_bpm = frame.reindex(columns=["heart_rate_bpm"]).to_numpy(float).ravel()
            data = WindowTable._make([*keys, features.to_numpy(float), rates_bpm])
        else:
            given, data = data, step.transform(data)
            if is_numeric(data):
                values = np.asarray(data, float).reshape(1, -1)
                data = WindowTable.of_whole_record(info, given, values)
    return data


def is_numeric(data: Batch) -> bool:
    """Tell a table of features from a batch of containers."""
    holds_signals = isinstance(data, list | tuple) and isinstance(data[0], pd.DataFrame)
    return not holds_signals and np.asarray(data).dtype.kind in "fiub"


def _heart_rate_bpm(container: Any) -> float:
    """Return a whole record's rate; NaN if its beats are not known."""
    if isinstance(container, Beats | BeatSeries):
        return container.rhythm.heart_rate_bpm()
    if isinstance(container, Spectra) and container.heart_rate_bpm is not None:
        return float(pd.Series(container.heart_rate_bpm).median())
    return math.nan


def _transform_rows(step: Any, table: WindowTable) -> WindowTable:
    if not table.measured.any():
        return table
    rows = np.asarray(step.transform(table.input_for(step)), dtype=float)
    values = np.full((len(table.values), rows.shape[1]), np.nan)
    values[table.measured] = rows
    return table._replace(values=values)


def _transform_union(union: FeatureUnion, data: Batch, info: RecordInfo) -> WindowTable:
    """Join the members of a union, on the rows of the one that has the most."""
    weights = union.transformer_weights or {}
    tables = []
    for name, member in union.transformer_list:
        if member != "drop":
            table = transform_by_window(unwrap(member).steps, data, info)
            tables.append(table._replace(values=table.values * weights.get(name, 1)))
    finest = max(tables, key=lambda table: len(table.lead))
    by_lead = next((table for table in tables if set(table.lead) != {ALL_LEADS}), finest)
    if set(finest.lead) == {ALL_LEADS}:
        finest = _for_each_lead(finest, pd.unique(by_lead.lead))
    return finest._replace(values=np.hstack([_align(table, finest) for table in tables]))


def _for_each_lead(table: WindowTable, leads: NDArray[np.object_]) -> WindowTable:
    repeated = WindowTable._make(np.repeat(column, len(leads), axis=0) for column in table)
    return repeated._replace(lead=np.tile(leads, len(table.lead)))


def _align(table: WindowTable, target: WindowTable) -> Floats:
    """Return for each target row the values of the nearest window in its lead."""
    values = np.full((len(target.lead), table.values.shape[1]), np.nan)
    for lead in pd.unique(target.lead):
        wanted = target.lead == lead
        offered = np.flatnonzero((table.lead == lead) | (table.lead == ALL_LEADS))
        if offered.size:
            rows = nearest(_centres_s(table)[offered], _centres_s(target)[wanted])
            values[wanted] = table.values[offered[rows]]
    return values


def _centres_s(table: WindowTable) -> Floats:
    return (table.start_s + table.end_s) / 2
