"""What the `from_…` methods are given: a container, its leads, a fitted step, or a scan."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import check_choice
from .._core.text import p_text
from .._records.entries import Container, check_entry
from .._typing import Floats
from ..analysis import HolterResult, ScanResult
from ..classifiers import unwrap
from ..containers import Beats, BeatSeries, Record

Leads: TypeAlias = str | Sequence[str] | None


def check_one(X: Any, kind: type[Container], caller: type) -> Container:
    """Return one container, which may still be in the batch of one that a stage returned."""
    return check_entry(_unpack(X, caller), kind, caller.__name__, 0)


def check_source(X: Any, caller: type) -> Record | Beats:
    """Return one record, or one record's beats, for a picture that needs no signal."""
    one = _unpack(X, caller)
    return one if isinstance(one, Beats) else check_one(one, Record, caller)


def _unpack(X: Any, caller: type) -> Any:
    is_column = isinstance(X, pd.DataFrame) and list(X.dtypes) == [object]
    is_batch = isinstance(X, np.ndarray) and X.dtype == object
    if is_column or is_batch or isinstance(X, list | tuple):
        if len(X) != 1:
            raise ValueError(f"{caller.__name__} draws one record, but got {len(X)}. Pass X[0].")
        X = X.iloc[0, 0] if is_column else X[0]
    return X


def pick_leads(wanted: Leads, leads: Sequence[str]) -> list[int]:
    """Return the positions of the wanted leads; by default, of all."""
    names = leads if wanted is None else [wanted] if np.ndim(wanted) == 0 else wanted
    if len(names) == 0:
        raise ValueError("leads is empty. Name at least one lead, or pass None for all.")
    for name in names:
        check_choice("A lead", name, leads)
    return [list(leads).index(str(name)) for name in names]


def check_signs(signs: ArrayLike, beats: Beats) -> Floats:
    """Return the numbers that tell A beats from B beats, unless they fit other beats."""
    if np.shape(signs) != beats.times.shape:
        raise ValueError(
            f"signs needs one number for each of the {len(beats.times)} beats; "
            f"got the shape {np.shape(signs)}."
        )
    return np.asarray(signs, dtype=float)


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


def why_unusable(beats: Beats | BeatSeries) -> str:
    """Say why there is no beat to draw."""
    return beats.info.reason or beats.rhythm.why_unmeasurable(1) or "no usable beat"


class Evidence(NamedTuple):
    """A window of beats on the record's clock, with its lead and its p-value.

    `signs` is above 0 on A beats, below 0 on B beats and 0 on those not in the estimate.
    `waveform_uv` is the estimate of A − B, as (lead, time).
    """

    beats: Beats
    signs: Floats
    waveform_uv: Floats
    lead: str
    p_value: float
    verdict: str
    sustained_high_uv: float

    def caption(self) -> str:
        """Return the p-value or "indeterminate" for a title, since A and B differ even in noise."""
        if self.verdict == "negative":
            return f"≤ {self.sustained_high_uv:.1f} µV sustained, {p_text(self.p_value)}"
        return self.verdict if self.verdict == "indeterminate" else p_text(self.p_value)


def find_evidence(result: Any, caller: type) -> Evidence | str:
    """Return the beats on which a record's verdict rests, or the reason why there are none."""
    check_result(result, ScanResult, f"{caller.__name__}.from_scan")
    row = result.row
    if result.beats is None:
        return row["reason"]
    beats, waveform_uv = result.beats, result.difference_uv
    # An indeterminate row names no lead, though it may keep the pattern that could not be trusted.
    lead = row["lead"] or beats.info.leads[np.nan_to_num(np.abs(waveform_uv)).max(axis=1).argmax()]
    signs = _oriented(beats, result.signs, waveform_uv)
    return Evidence(
        beats, signs, waveform_uv, lead, row["p_value"], row["verdict"], row["sustained_high_uv"]
    )


def check_result(result: Any, kind: type, caller: str) -> None:
    """Raise unless this is the `ScanResult` or the `HolterResult` that a method takes."""
    if not isinstance(result, kind):
        maker = "scan_holter" if kind is HolterResult else "scan"
        raise TypeError(
            f"{caller} takes the result of sktwa.{maker}(record); got {type(result).__name__}."
        )


def mean_difference(beats: Beats, signs: Floats) -> Floats:
    """Return the mean A beat less the mean B beat as (lead, time); NaN in a lead without both."""
    means = []
    for side in (signs > 0, signs < 0):
        used = beats.rhythm.usable & side[:, np.newaxis]
        counts = np.where(used.any(axis=0), used.sum(axis=0), np.nan)
        means.append(np.einsum("bl,blt->lt", used / counts, beats.waves))
    return means[0] - means[1]


def _oriented(beats: Beats, signs: Floats, waveform_uv: Floats) -> Floats:
    """Swap A and B if need be, so that their difference has the sign of the scan's waveform."""
    plain_uv = mean_difference(beats, signs)
    n_samples = min(waveform_uv.shape[1], plain_uv.shape[1])
    agreement = np.nansum(plain_uv[:, :n_samples] * waveform_uv[:, :n_samples])
    return signs if agreement >= 0 else -signs
