"""What the `from_…` methods are given: one container, its leads, and a fitted step."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._typing import Floats
from .._validation import Container, check_choice, check_entry
from ..analysis._batch import check_span
from ..analysis._record_scan import RecordScan
from ..classifiers._unwrap import unwrap
from ..containers import Beats, Record

Leads: TypeAlias = str | Sequence[str] | None


class Evidence(NamedTuple):
    """The window that `analyze` reports, on the record's clock.

    `signs` is +1 on A beats, −1 on B beats and 0 where there is no alternans.
    """

    beats: Beats
    signs: Floats
    waveform_uv: Floats
    lead: str


def find_evidence(record: Record, start_s: float | None, end_s: float | None) -> Evidence | str:
    """Return what lies behind a record's verdict, or the reason why it has none."""
    check_span(start_s, end_s)
    scan = RecordScan(record, start_s, end_s)
    best = scan.best_window()
    if best is None or best.detection is None:
        return str(scan.reason)
    waveform_uv = best.amplitude.waveform_uv
    lead = record.leads[np.nanargmax(np.abs(waveform_uv)) // waveform_uv.shape[1]]
    return Evidence(delay(best.beats, scan.offset_s), best.detection.signs, waveform_uv, lead)


def delay(beats: Beats, offset_s: float) -> Beats:
    """Put the beats of a cropped record, their baseline removed, on the whole record's clock."""
    rhythm = dataclasses.replace(beats.rhythm, times=beats.times + offset_s)
    return dataclasses.replace(beats, rhythm=rhythm)


def check_one(X: Any, kind: type[Container], caller: type) -> Container:
    """Return one container, which may still be in the batch of one that a stage returned."""
    is_column = isinstance(X, pd.DataFrame) and list(X.dtypes) == [object]
    if (
        is_column
        or isinstance(X, list | tuple)
        or (isinstance(X, np.ndarray) and X.dtype == object)
    ):
        if len(X) != 1:
            raise ValueError(f"{caller.__name__} draws one record, but got {len(X)}. Pass X[0].")
        X = X.iloc[0, 0] if is_column else X[0]
    return check_entry(X, kind, caller.__name__, 0)


def pick_leads(wanted: Leads, leads: Sequence[str]) -> list[int]:
    """Return the positions of the wanted leads; by default, of all."""
    names = leads if wanted is None else [wanted] if np.ndim(wanted) == 0 else wanted
    if len(names) == 0:
        raise ValueError("leads is empty. Name at least one lead, or pass None for all.")
    for name in names:
        check_choice("A lead", name, leads)
    return [list(leads).index(str(name)) for name in names]


def find_step(estimator: Any, kind: type, caller: type) -> tuple[list[Any], Any]:
    """Return the steps of a pipeline or search that precede the one of a kind, and that step."""
    steps = unwrap(estimator).steps
    for position, step in enumerate(steps):
        if isinstance(step, kind):
            return steps[:position], step
    raise TypeError(
        f"{caller.__name__} takes a {kind.__name__}, or a pipeline with one; "
        f"got {type(estimator).__name__}."
    )


def beats_after(steps: list[Any], X: Any, caller: type) -> Beats:
    """Return `X` if it is `Beats` already, and else what the steps make of the record."""
    batch = list(X) if isinstance(X, list | tuple | np.ndarray) else [X]
    if not all(isinstance(entry, Beats) for entry in batch):
        for step in steps:
            batch = step.transform(batch)
    return check_one(batch, Beats, caller)


def wave_times_s(beats: Beats, leads: Sequence[int], n_samples: int) -> Floats:
    """Return the typical time of each sample after the QRS, as (lead, time)."""
    offsets_s = np.median(beats.offsets_s[:, leads], axis=0)
    return offsets_s[:, np.newaxis] + np.arange(n_samples) / beats.fs
