"""The records of a data set, and what is known of each."""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.batch import name_entries
from .._core.validation import locate_entry, unpack_batch
from ..containers import Record
from ..datasets import load_challenge2008

KINDS = ("alternans", "control", "real")


class Dataset(NamedTuple):
    """Paths or records, and a row for each: record, subject, kind, amplitude_uv and rank."""

    entries: list[Any]
    truth: pd.DataFrame
    simulated: bool


def open_dataset(dataset: Any) -> Dataset:
    """Take a folder or a Bunch, and fill in what follows from the truth that it gives."""
    if isinstance(dataset, str | PathLike):
        dataset = load_challenge2008(dataset, as_paths=True)
    if not isinstance(dataset, Mapping) or "records" not in dataset:
        raise TypeError(
            f"compare takes a folder or a Bunch, not a {type(dataset).__name__}. Use "
            "load_challenge2008(folder), make_challenge() or Bunch(records=..., amplitude_uv=...)."
        )
    records = unpack_batch(dataset["records"], "compare")
    entries = [locate_entry(one, "compare", i) for i, one in enumerate(records)]

    def column(field: str, default: Any) -> Any:
        given = dataset.get(field)
        values = np.asarray(default if given is None else given)
        if values.shape != (len(entries),):
            raise ValueError(f"{field} needs one entry for each of the {len(entries)} records.")
        return values

    amplitude_uv = column("amplitude_uv", list(map(_known_amplitude_uv, entries))).astype(float)
    target = column("target", list(map(_has_alternans, entries)))
    if not (np.isin(target, [0, 1]) | pd.isna(target)).all():
        raise ValueError("target must be 1 for a record with alternans, else 0.")
    # Beside given amplitudes a missing one means a real record, whose target is 0 by convention.
    is_control = (target == 0) if dataset.get("amplitude_uv") is None else (amplitude_uv >= 0)
    is_labelled = ~pd.isna(target) & (dataset.get("target") is not None)
    has_alternans = np.where(is_labelled | np.isnan(amplitude_uv), target == 1, amplitude_uv > 0)
    kinds = column("kinds", np.select([has_alternans, is_control], KINDS[:2], "real"))
    if not set(kinds) <= set(KINDS):
        raise ValueError(f"kinds must be among {KINDS}; got {sorted(set(map(str, kinds)))}.")
    if n_conflicts := np.sum(is_labelled & (has_alternans != (kinds == "alternans"))):
        warnings.warn(
            f"target and kinds disagree on {n_conflicts} of the {len(entries)} records, and the "
            "scores follow kinds. To score against target, set kinds to None.",
            stacklevel=3,
        )
    names = name_entries(entries)
    truth = {
        "record": column("names", names).astype(str),
        "subject": column("groups", np.arange(len(entries))).astype(str),
        "kind": kinds,
        "amplitude_uv": amplitude_uv,
        "rank": column("ranks", pd.Series(amplitude_uv).rank()).astype(float),
    }
    return Dataset(entries, pd.DataFrame(truth), bool(dataset.get("simulated", False)))


def _has_alternans(entry: Any) -> float:
    if not isinstance(entry, Record) or entry.episodes is None:
        return np.nan
    return any(one.kind == "alternans" for one in entry.episodes)


def _known_amplitude_uv(entry: Any) -> float:
    if not isinstance(entry, Record) or entry.episodes is None:
        return np.nan
    return np.max([0, *(one.amplitude_uv for one in entry.episodes if one.kind == "alternans")])
