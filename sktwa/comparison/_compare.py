"""Methods side by side on one data set, and what is known of each of its records."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._core.checks import check_choice, check_number
from .._records.entries import locate_entry, name_entries, unpack_batch
from ..containers import Record
from ..datasets import add_alternans, load_challenge2008
from ..preprocessing import BeatSegmenter
from ._plans import Plan, plan_methods
from ._run import Dataset, join_scores, run_methods, warn_of_failures
from ._scores import summarize, summarize_so_far

KINDS = ("alternans", "control", "real")


def compare(
    dataset: Any,
    methods: Any = None,
    *,
    gated: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
    added_uv: float | None = 50,
) -> pd.DataFrame:
    """Run methods on a data set, and rank them as the Challenge 2008 did.

    Stages that methods share run once a record. Pipelines are cloned and fitted afresh, unless
    they are in a ``FrozenEstimator``. One with a step that needs labels learns from the synthetic
    records' truth, with real records taken as negative, and is scored only on subjects that it was
    not fitted on.

    Parameters
    ----------
    dataset : Bunch or path
        A set from `sktwa.datasets`, or a folder of Challenge records. Your own Bunch needs
        `records`, and may have `groups`, `target` (1 for alternans, else 0), `amplitude_uv` and
        `ranks`. Without `target` the truth follows the amplitudes, which default to those of the
        records' episodes. The ranks follow them too. A record of which nothing is known counts as
        real.
    methods : list or dict, optional
        Names, pipelines and (name, pipeline) pairs, or a dict of name → pipeline. By default all
        of `list_methods`. A pipeline's amount of alternans is its `score_samples`, else its
        `decision_function` or `predict_proba`.
    gated : bool
        Let the records that a method calls negative tie below its positives, as the leading
        entries did. False ranks all by their amounts.
    n_jobs : int, optional
        How many records are worked on at once.
    progress : bool
        Show a bar on a terminal or in a notebook.
    added_uv : float or None, default=50
        Each real record is judged a second time, with this much alternans from
        `sktwa.datasets.add_alternans`. No method learns from these copies. None saves that time.

    Returns
    -------
    DataFrame
        A row a method, best `tau_b` first, with the name as index and in `method`:

        - `tau_b`: Kendall's τ-b against the reference ranks;
        - `challenge_score`: τ once ties are put in name order, and `all_zero_score`, which an
          entry of nothing but zeros gets;
        - `tau_truth`: τ-b against the true amplitudes of the records with alternans;
        - `detected`, `false_controls`, `flagged_real`: positives among the records with
          alternans, the controls and the real records;
        - `failed`: records that could not be read or measured. They rank lowest;
        - `seconds`: the method's own time on the set, whichever others run beside it. Reading,
          `BeatSegmenter`, `SplineBaseline` and the added alternans are left out;
        - `cross_fitted`: whether it learned from labels; `simulated`: whether the set is;
        - `n_alternans`, `n_controls`, `n_real`, `n_subjects`: what the counts are out of, and
          `n_free`: the controls and real records that the method measured;
        - `auc`: the area under the ROC curve of the method's evidence; `sensitivity`, out of
          `n_alternans`; and `specificity`, out of `n_free`. Real records are taken to have no
          alternans;
        - the 95 % intervals over subjects of these three and of each τ, as in `auc_ci_low` and
          `auc_ci_high`;
        - `found_added`: the share that is positive of the `n_added` real records that could be
          given `added_uv` of alternans. A method with a high `auc` and a low share here tells
          synthetic records from real ones by something else than alternans.

    Warns
    -----
    UnmeasurableWarning, RecordWarning
        Once for each record that failed, with the reason.

    See Also
    --------
    sktwa.comparison.record_scores : The scores per record.
    sktwa.comparison.differences : Whether one method is better than another.
    sktwa.comparison.yardsticks : What entries score that measure no alternans.
    sktwa.plotting.ROCDisplay : The ROC curves.

    Examples
    --------
    >>> from sktwa.datasets import make_challenge
    >>> compare(make_challenge(amplitudes_uv=[20, 40], leads=2), ["spectral"]).detected
    spectral    4
    Name: detected, dtype: int64
    """
    check_choice("gated", gated, [True, False])
    check_number("n_jobs", n_jobs, integer=True, optional=True)
    check_number("added_uv", added_uv, 0, optional=True, open_low=True)
    plans = plan_methods(methods)
    if isinstance(dataset, str | PathLike):
        dataset = load_challenge2008(dataset, as_paths=True)
    data = _open_dataset(dataset)
    add = None
    if added_uv is not None:
        add = partial(add_alternans, amplitude_uv=added_uv, species=_species(plans))
    so_far = partial(summarize_so_far, gated=gated)
    runs = run_methods(plans, data, n_jobs=n_jobs, progress=progress, so_far=so_far, add=add)
    scores = join_scores(runs)
    warn_of_failures(scores)

    table = summarize(scores, gated=gated)
    by_name = dict(zip((plan.name for plan in plans), runs, strict=True))
    place = list(table).index("failed") + 1
    table.insert(place, "seconds", [by_name[name].seconds for name in table.index])
    table.insert(place + 1, "cross_fitted", [by_name[name].cross_fitted for name in table.index])
    table.insert(place + 2, "simulated", bool(dataset.get("simulated", False)))
    table["added_uv"] = float(added_uv or np.nan)
    return table


def _species(plans: list[Plan]) -> str | None:
    """Return the animal that a method is set up for, since it places the added alternans."""
    stages = (stage for plan in plans for _, stage in plan.stateless)
    named = (stage.species for stage in stages if isinstance(stage, BeatSegmenter))
    return next((species for species in named if species != "human"), None)


def _open_dataset(dataset: Any) -> Dataset:
    """Take a Bunch, and fill in what follows from the truth that it gives."""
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
    truth = {
        "record": column("names", name_entries(entries)).astype(str),
        "subject": column("groups", np.arange(len(entries))).astype(str),
        "kind": kinds,
        "amplitude_uv": amplitude_uv,
        "rank": column("ranks", pd.Series(amplitude_uv).rank()).astype(float),
    }
    return Dataset(entries, pd.DataFrame(truth))


def _has_alternans(entry: Any) -> float:
    if not isinstance(entry, Record) or entry.episodes is None:
        return np.nan
    return any(one.kind == "alternans" for one in entry.episodes)


def _known_amplitude_uv(entry: Any) -> float:
    if not isinstance(entry, Record) or entry.episodes is None:
        return np.nan
    return np.max([0, *(one.amplitude_uv for one in entry.episodes if one.kind == "alternans")])
