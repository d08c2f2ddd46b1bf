"""The scorecard: every method on the same seeded trials, at equal false alarms."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import check_number
from .._core.warning import ignore_warnings, warn
from .._records.batch import RECORD_FAULTS, Failure, run_batch
from .._records.entries import Entry, list_entries, name_entries
from .._typing import Batch
from ..containers import Beats
from ..exceptions import RecordError, RecordWarning
from ._plans import plan_methods
from ._run import Dataset, join_scores, name_subjects, run_methods
from ._scores import summarize, summarize_so_far
from ._trials import TRIALS_VERSION, make_trials, simulate_backgrounds


def scorecard(
    methods: Any,
    records: Batch | None = None,
    *,
    groups: ArrayLike | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Score methods on seeded trials: ECGs with known alternans added, or with a confounder.

    Each record gives up to four untouched excerpts of two minutes, from its first hour. The first
    that can be measured carries the other trials. Every method sees the same ones. A method with a
    step that learns, with labels or without, is fitted on the trials of other subjects than it is
    scored on. They have their known `episodes`, and a label of 1 for alternans.

    Parameters
    ----------
    methods : list or dict
        Names and pipelines, as in `compare`. None stands for all of `list_methods`.
    records : list of records or paths, or a folder, optional
        Human ECGs without alternans, as backgrounds. By default 30 simulated Holter records.
    groups : array of shape (record,), optional
        Each record's subject. By default each record is a subject of its own.
    random_state : int, RandomState or Generator, optional
        Draws the trials. None is the seed 0, so that the default trials are everyone's.
    n_jobs : int, optional
        How many trials are worked on at once.
    progress : bool
        Show a bar on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        A row a method, in the order given, with the name as index and in `method`:

        - `least_uv`: the smallest steady alternans that is found nine times in ten, once the
          threshold is moved to flag 5 % of the untouched excerpts. It is NaN if none up to 320 µV
          is. All other figures are at the method's own threshold;
        - `false_noise`, `false_long`: the share that is positive of the untouched excerpts, and of
          the records of ten minutes or more;
        - `false_rr_alternans`, `false_breathing`, `false_steps`, `false_line`, `false_block`,
          `false_ectopy`: that share under each confounder;
        - `found_burst`, `found_reversal`, `found_after_ectopy`: the share that is found of
          changing alternans with a peak of 100 µV;
        - `tau_truth`: Kendall's τ-b of its amount against the steady amplitudes;
        - `unmeasured`: the share of the untouched excerpts that it cannot measure. A trial that
          it cannot measure is not positive, so it is a miss and no false alarm;
        - the 95 % interval over subjects of each, as in `least_uv_ci_low` and `least_uv_ci_high`;
        - `n_subjects`, `n_trials`;
        - `trials`: their version, their seed and a digest of the backgrounds. Rows that agree in
          it can be compared;
        - `reason`: why a figure is NaN, such as too few subjects.

    Warns
    -----
    RecordWarning
        For each record that cannot be read or measured, or holds alternans of its own.

    See Also
    --------
    sktwa.comparison.record_scores : The scores of each trial.
    sktwa.comparison.differences : Whether one method is better than another.
    sktwa.plotting.ScorecardDisplay : Draws the card.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> card = scorecard(["spectral"], [simulate_record(fs=250, random_state=0)])
    >>> card.reason.item()[:45]
    'least_uv: needs 10 subjects and 20 untouched '
    """
    plans, seed = plan_methods(methods), _as_seed(random_state)
    check_number("n_jobs", n_jobs, integer=True, optional=True)
    if records is None and groups is not None:
        raise ValueError("groups names the subjects of your own records. Pass those too.")
    entries = list_entries(simulate_backgrounds(seed) if records is None else records, "scorecard")
    if any(isinstance(entry, Beats) for entry in entries):
        raise TypeError("scorecard adds alternans to the signal. Pass Records or paths, not Beats.")
    data = _gather_trials(entries, name_subjects(entries, groups), seed, n_jobs, progress)
    with ignore_warnings(RecordWarning):  # each trial would repeat its background's warnings
        runs = run_methods(
            plans, data, n_jobs=n_jobs, progress=progress, so_far=summarize_so_far, strict=True
        )
    return summarize(join_scores(runs))


def _as_seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    check_number("random_state", random_state, 0, integer=True, optional=True)
    return int(random_state or 0)


def _gather_trials(
    entries: Sequence[Entry], subjects: Sequence[str], seed: int, n_jobs: int | None, progress: bool
) -> Dataset:
    """Make each background's trials, and name each after its background and its truth."""
    make = partial(make_trials, seed)
    results = run_batch(make, entries, n_jobs=n_jobs, progress=progress, survive=RECORD_FAULTS)
    records, rows, sources = [], [], []
    for name, subject, result in zip(_distinct_names(entries), subjects, results, strict=True):
        if isinstance(result, Failure):
            result.warn()
            continue
        if result.reason:
            warn(RecordWarning(f"{name!r} is no background for alternans, as {result.reason}."))
        for record, start_s, condition, amplitude_uv in result.trials:
            trial = f"{name} at {start_s:g} s: {condition}, {amplitude_uv:g} uV"
            records.append(record.replace(name=trial))
            kind = "alternans" if amplitude_uv else "control"
            rows.append((trial, subject, kind, float(amplitude_uv), np.nan, name, condition))
            sources.append((trial, result.size_uv))
    if not rows:
        raise RecordError("No record can serve as a background. The warnings name the reasons.")
    columns = ["record", "subject", "kind", "amplitude_uv", "rank", "background", "condition"]
    digest = hashlib.sha256(ascii(sorted(sources)).encode()).hexdigest()[:6]
    truth = pd.DataFrame(rows, columns=columns).assign(trials=f"v{TRIALS_VERSION}-{seed}-{digest}")
    return Dataset(records, truth)


def _distinct_names(entries: Sequence[Entry]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for name in name_entries(entries):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names
