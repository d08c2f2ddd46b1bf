"""How often each method finds alternans that is added to the user's records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._core.checks import check_number
from .._records.batch import RECORD_FAULTS, Failure, as_table, run_batch
from .._records.entries import Entry, list_entries, name_entries
from .._typing import Batch
from ..containers import Record
from ..datasets import add_alternans, add_noise
from ..exceptions import RecordError
from ._figures import share_interval
from ._plans import plan_methods
from ._run import Dataset, join_scores, name_subjects, run_methods, warn_of_failures

_COLUMNS = {
    "method": str,
    **dict.fromkeys(["amplitude_uv", "detected", "ci_low", "ci_high", "noise_uv"], float),
    **dict.fromkeys(["n_detected", "n_failed", "n_trials", "n_records", "n_subjects"], int),
}
_CELL = ["method", "noise_uv", "amplitude_uv"]
# Each lead gets its own stretch of this much white noise: 17 minutes at 500 Hz, in 8 channels.
_WHITE_SHAPE = (2**19, 8)


def power_curve(
    methods: Any,
    records: Batch,
    *,
    amplitudes_uv: ArrayLike,
    noise_uv: ArrayLike = 0,
    noise: Record | str | Path | None = None,
    n_repeats: int = 1,
    groups: ArrayLike | None = None,
    alternans: Mapping[str, Any] | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Add alternans of each amplitude to your records, and count how often each method finds it.

    The records should have no alternans of their own. The row at 0 µV is then the false-alarm
    rate, without which a curve says little. Methods share their stages as in `compare`, so the
    beats are found once for each amplitude and noise, and again only behind another filter.

    Parameters
    ----------
    methods : list or dict
        As in `compare`. One that learns from labels, such as a `FalseAlarmClassifier`, is fitted
        at each noise level on the other subjects, with and without the added alternans. To use
        one as you fitted it, wrap it in scikit-learn's ``FrozenEstimator``.
    records : list of records or paths, or a folder
    amplitudes_uv : sequence of float
        Peak A − B differences in the strongest lead.
    noise_uv : float or sequence of float, default=0
        RMS levels of noise to add to each lead, on top of what the records have.
    noise : Record or path, optional
        Recorded noise, as for `sktwa.datasets.add_noise`. By default it is white.
    n_repeats : int, default=1
        How many draws of the added noise each record gets. All amplitudes and levels share them.
    groups : array of shape (record,), optional
        Each record's subject. By default each record is a subject of its own.
    alternans : dict, optional
        Further keywords for `sktwa.datasets.add_alternans`, such as `start_s` or `species`.
    random_state : int, RandomState or Generator, optional
        Draws the noise. Without added noise nothing is random.
    n_jobs : int, optional
    progress : bool

    Returns
    -------
    DataFrame
        A row a method, noise level and amplitude:

        - `method`, `amplitude_uv`, and the share of the trials that was `detected`;
        - `ci_low`, `ci_high`: its 95 % interval over subjects. More trials of the same subjects
          narrow it only as far as those trials are independent;
        - `noise_uv`;
        - `n_detected`, `n_failed`, `n_trials`. A trial that a method cannot measure has failed,
          and is not detected;
        - `n_records`, `n_subjects`. A record that cannot be read, or has no beats to put alternans
          on, is left out with a warning.

    See Also
    --------
    sktwa.plotting.PowerDisplay : Draws the table.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> records = [simulate_record(fs=250, random_state=seed) for seed in range(4)]
    >>> power_curve(["kl"], records, amplitudes_uv=[0, 60]).iloc[:, :5].round(2)
      method  amplitude_uv  detected  ci_low  ci_high
    0     kl           0.0       0.0     0.0      0.6
    1     kl          60.0       1.0     0.4      1.0
    """
    plans, entries = plan_methods(methods), list_entries(records, "power_curve")
    amplitudes = _check_levels("amplitudes_uv", amplitudes_uv)
    levels = _check_levels("noise_uv", noise_uv)
    check_number("n_repeats", n_repeats, 1, integer=True)
    if not any(levels) and (noise is not None or n_repeats > 1):
        raise ValueError("noise and n_repeats act on the added noise. Give its levels in noise_uv.")
    subjects = pd.factorize(np.array(name_subjects(entries, groups)))[0]
    if not isinstance(random_state, np.random.Generator):
        random_state = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    seeds = random_state.integers(2**31 - 1, size=(len(entries), n_repeats))

    # A method that learns needs records without alternans, whether or not they are reported.
    learns = any(plan.needs_labels for plan in plans)
    added = sorted({0.0, *amplitudes}) if learns else amplitudes
    versions = _add_each_amplitude(entries, added, dict(alternans or {}), n_jobs)
    rates_hz = {one[0].fs for one in versions.values()}
    noises: dict[float, Any] = dict.fromkeys(rates_hz, noise)
    if noise is None and any(levels):
        # The same samples serve at each sampling rate, since resampling would lower their level.
        white = random_state.standard_normal(_WHITE_SHAPE, np.float32)
        noises = {fs: Record(white, fs, name="white noise") for fs in rates_hz}

    frames: list[pd.DataFrame] = []
    keys = list(product([plan.name for plan in plans], levels, amplitudes))

    def tabulate(*unfinished: pd.DataFrame) -> pd.DataFrame:
        scores = pd.concat([*frames, *unfinished])
        cells = dict(list(scores.groupby(_CELL))) if len(scores) else {}
        return as_table((_row(cells[key]) for key in keys if key in cells), _COLUMNS)

    names = name_entries(entries)
    for level_uv in levels:
        trials, truth = [], []
        for i, repeat in product(versions, range(n_repeats if level_uv else 1)):
            for amplitude_uv, record in zip(added, versions[i], strict=True):
                if level_uv:
                    seed = int(seeds[i, repeat])
                    record = add_noise(record, noises[record.fs], level_uv, random_state=seed)
                trials.append(record)
                kind = "alternans" if amplitude_uv else "control"
                truth.append((names[i], i, subjects[i], kind, amplitude_uv, level_uv))
        columns = ["record", "position", "subject", "kind", "amplitude_uv", "noise_uv"]
        data = Dataset(trials, pd.DataFrame(truth, columns=columns))
        runs = run_methods(plans, data, n_jobs=n_jobs, progress=progress, so_far=tabulate)
        frames.append(join_scores(runs))
    scores = pd.concat(frames, ignore_index=True)
    # A reason may count beats, and so differ in every trial. A record's first one stands for all.
    shown = scores[scores["amplitude_uv"].isin(amplitudes)].assign(failed=scores["reason"] != "")
    warn_of_failures(shown.drop_duplicates(["method", "subject", "record", "failed"]))
    return tabulate()


def _check_levels(name: str, values: ArrayLike) -> list[float]:
    levels = np.ravel(values).tolist()
    if not levels:
        raise ValueError(f"{name} is empty. Give at least one value in µV.")
    for level in levels:
        check_number(name, level, 0)
    return sorted(set(map(float, levels)))


def _add_each_amplitude(
    entries: Sequence[Entry],
    amplitudes_uv: list[float],
    options: dict[str, Any],
    n_jobs: int | None,
) -> dict[int, list[Record]]:
    """Return the lazy versions of each record, by its position, leaving out those that fail."""
    add = partial(_with_alternans, amplitudes_uv, options)
    results = run_batch(add, entries, n_jobs=n_jobs, progress=False, survive=RECORD_FAULTS)
    versions = {}
    for position, result in enumerate(results):
        if isinstance(result, Failure):
            result.warn()
        else:
            versions[position] = result
    if not versions:
        raise RecordError("No record could be given alternans. The warnings name the reasons.")
    return versions


def _with_alternans(
    amplitudes_uv: list[float], options: dict[str, Any], record: Record
) -> list[Record]:
    return [add_alternans(record, amplitude_uv, **options) for amplitude_uv in amplitudes_uv]


def _row(trials: pd.DataFrame) -> dict[str, Any]:
    hits, subjects = trials["positive"].to_numpy(bool), trials["subject"].to_numpy(int)
    ci_low, ci_high = share_interval(hits, subjects)
    return trials[_CELL].iloc[0].to_dict() | {
        "detected": hits.mean(),
        "ci_low": ci_low,
        "ci_high": ci_high,
        "n_detected": hits.sum(),
        "n_failed": trials["score"].isna().sum(),
        "n_trials": len(hits),
        "n_records": trials["position"].nunique(),
        "n_subjects": len(np.unique(subjects)),
    }
