"""Run several methods on one set of records, down to a row a method and record.

Each method is split in two. The stages that learn nothing run a record at a time, in the batch
loop, and a stage that several methods share runs once. The rest, from the first step that
learns, is then fitted on the whole set.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context, get_config

from .._core.memory import without_memory
from .._core.warning import ignore_warnings, warn
from .._records.batch import FAILURE_KINDS, RECORD_FAULTS, Failure, keep_finished, run_batch
from .._records.entries import Entry, check_entry, name_entries, unpack_batch
from .._records.stages import as_batch
from ..classifiers import Reasons, ThresholdClassifier, apply_step, read_reasons, unwrap
from ..containers import Record
from ..exceptions import OutvotedWarning, UnmeasurableWarning
from ..preprocessing import BeatSegmenter, SplineBaseline, segment_many
from ._folds import Fit, Verdict, fit_and_judge, judge_set
from ._plans import Plan

# A record of up to so many samples in all is read once and held; a longer one stays lazy.
_HELD_SAMPLES = 2**22


class Dataset(NamedTuple):
    """Paths or records, and a row for each: record, subject, kind, amplitude_uv and rank."""

    entries: list[Any]
    truth: pd.DataFrame


class Outcome(NamedTuple):
    """How far one record has come in one method: a batch of one, or already its verdict."""

    seconds: float = 0.0
    batch: Any = None
    verdict: Verdict | None = None
    heart_rate_bpm: float = np.nan
    doubts: str = ""


class Run(NamedTuple):
    """One method's rows of `record_scores`, its time, and the fits that gave its verdicts."""

    scores: pd.DataFrame
    seconds: float
    fits: list[Fit]

    @property
    def cross_fitted(self) -> bool:
        """Whether the method learned from labels."""
        return any(fit.subjects for fit in self.fits)


def run_methods(
    plans: Sequence[Plan],
    data: Dataset,
    *,
    n_jobs: int | None,
    progress: bool,
    so_far: Callable[[pd.DataFrame], pd.DataFrame],
    add: Callable[[Record], Record] | None = None,
    strict: bool = False,
) -> list[Run]:
    """Return each method's results. The reason of a failure is in its row, not in a warning.

    An interrupt carries, as its `table`, what `so_far` makes of the scores that were finished.
    With `add`, each real record is judged again as that function returns it, for `found_added`.
    `strict` is the scorecard's rule: every step that learns, even without labels, is fitted on
    other subjects than it scores, and each fold's threshold is added back to its evidence.
    """
    # The steps that need the whole set stay in this process, and may be large.
    for_workers = [plan._replace(rest=()) if plan.needs_the_set else plan for plan in plans]
    run = partial(_run_record, for_workers, get_config())
    each = partial(run_batch, n_jobs=n_jobs, progress=progress, survive=RECORD_FAULTS)
    runs: list[Run] = []

    def keep(done: dict[int, Any]) -> pd.DataFrame:
        kept = [*runs, *_finish_quickly(plans, len(runs), done, data, strict)]
        return so_far(join_scores(kept) if kept else pd.DataFrame())

    with keep_finished(len(data.entries), keep) as done:
        for row, result in enumerate(each(run, data.entries, done=done)):
            if isinstance(result, Failure):
                result._replace(name=data.truth["record"].iloc[row]).warn()
        results = [done[row] for row in range(len(data.entries))]
        for position, plan in enumerate(plans):
            runs.append(_finish(plan, _outcomes(results, position), data, strict))

        is_real = data.truth["kind"] == "real"
        real = [i for i, one in enumerate(results) if is_real.iloc[i] and isinstance(one, list)]
        if add is None or not real:
            return runs
        with ignore_warnings(Warning):  # the originals have given the same warnings
            again = each(partial(_run_added, run, add), [data.entries[row] for row in real])
            added = {i: one for i, one in zip(real, again, strict=True) if isinstance(one, list)}
            for position, (plan, own) in enumerate(zip(plans, runs, strict=True)):
                copies = {row: outcomes[position] for row, outcomes in added.items()}
                found = _find_added(plan, own.fits, copies, data, add)
                own.scores["found_added"] = pd.Series(found, dtype=float)
    return runs


def _outcomes(results: Iterable[list[Outcome] | Failure], position: int) -> list[Outcome]:
    """Return one method's outcome of each record."""
    return [
        Outcome(verdict=Verdict(reason=one.reason)) if isinstance(one, Failure) else one[position]
        for one in results
    ]


def _finish_quickly(
    plans: Sequence[Plan], first: int, done: dict[int, Any], data: Dataset, strict: bool
) -> Iterator[Run]:
    """After an interrupt, finish the methods from `first` on that have come as far as a table."""
    truth = data.truth.iloc[list(done)].reset_index(drop=True)
    part = Dataset([data.entries[row] for row in done], truth)
    for position in range(first, len(plans) if done else 0):
        outcomes = _outcomes(done.values(), position)
        if all(one.verdict or np.ndim(one.batch) == 2 for one in outcomes):
            with suppress(ValueError):  # too few records to learn from
                yield _finish(plans[position], outcomes, part, strict)


def join_scores(runs: Iterable[Run]) -> pd.DataFrame:
    """Return the rows of all the methods."""
    return pd.concat([run.scores for run in runs], ignore_index=True)


def name_subjects(entries: Sequence[Entry], groups: ArrayLike | None) -> list[str]:
    """Return each record's subject: its group, or else the record itself."""
    if groups is None:  # a record that is listed twice is still one subject
        sources = [
            one if isinstance(one, Path) else id(vars(one).get("source", one)) for one in entries
        ]
        names = name_entries(entries)
        subjects: dict[object, str] = {}
        for source, name in zip(sources, names, strict=True):
            is_shared = names.count(name) > 1
            subjects.setdefault(source, f"{name} ({len(subjects)})" if is_shared else name)
        return [subjects[source] for source in sources]
    if np.shape(groups) != (len(entries),) or pd.isna(np.asarray(groups, object)).any():
        raise ValueError(f"groups needs one entry for each of the {len(entries)} records.")
    return list(map(str, np.asarray(groups)))


def warn_of_failures(scores: pd.DataFrame) -> None:
    """Warn once for each record and reason. Those that could not be read were warned of before."""
    n_methods = scores["method"].nunique()
    unmeasured = (scores["reason"] != "") & ~scores["reason"].str.startswith(FAILURE_KINDS)
    for (name, reason), methods in scores[unmeasured].groupby(["record", "reason"])["method"]:
        by = f" by {', '.join(methods.unique())}" if methods.nunique() < n_methods else ""
        message = f"{name!r} cannot be measured{by}: {reason}"
        warn(UnmeasurableWarning(message, reasons=[(name, reason)]))


# One record, in a worker: the stages that learn nothing.


@without_memory()  # a remembered result would take no time, and falsify `seconds`
def _run_record(plans: Sequence[Plan], config: dict[str, Any], record: Record) -> list[Outcome]:
    """Take a record as far through each method as it can go alone."""
    with config_context(**config), ignore_warnings(UnmeasurableWarning, OutvotedWarning):
        record = _held(record)
        opened = Outcome(batch=[record], doubts=record.info.doubts_text)
        outcomes = dict(_follow(plans, opened, depth=0))
    return [outcomes[plan.name] for plan in plans]


@without_memory()
def _run_added(
    run: Callable[[Record], list[Outcome]], add: Callable[[Record], Record], record: Record
) -> list[Outcome]:
    return run(add(_held(record)))


def _held(record: Record) -> Record:
    is_short = record.n_samples * len(record.leads) <= _HELD_SAMPLES
    return record.replace(signal=record.signal) if is_short else record


def _follow(plans: Sequence[Plan], outcome: Outcome, depth: int) -> Iterator[tuple[str, Outcome]]:
    """Continue the methods that share their first `depth` stages, which gave this outcome."""
    stages: dict[str, Any] = {}
    followers: dict[str, list[Plan]] = defaultdict(list)
    for plan in plans:
        if outcome.verdict is not None:
            yield plan.name, outcome
        elif depth < len(plan.stateless):
            key, stages[key] = plan.stateless[depth]
            followers[key].append(plan)
        elif plan.needs_the_set:
            # Without a stage, the batch is still the signal, which is too large to send back.
            yield plan.name, outcome if depth else outcome._replace(batch=None)
        else:
            started = time.perf_counter()
            (verdict,), _ = judge_set(plan, outcome.batch)
            seconds = outcome.seconds + time.perf_counter() - started
            yield plan.name, outcome._replace(seconds=seconds, batch=None, verdict=verdict)
    for key, later in _apply_each(stages, outcome):
        yield from _follow(followers[key], later, depth + 1)


def _apply_each(stages: dict[str, Any], given: Outcome) -> Iterator[tuple[str, Outcome]]:
    """Apply stages to the same input. Preparing the beats is no part of a method's own time."""

    def outcome(batch: Any, reasons: Reasons, **changes: Any) -> Outcome:
        if reasons[0]:
            return given._replace(batch=None, verdict=Verdict(reason=reasons[0]), **changes)
        return given._replace(batch=batch, **changes)

    # Segmenters that differ only in what they cut find the beats once.
    segmenters = {key: stage for key, stage in stages.items() if type(stage) is BeatSegmenter}
    if segmenters:
        (record,) = unpack_batch(given.batch, "compare")
        cuts = segment_many(record, list(segmenters.values()))
        for key, beats in zip(segmenters, cuts, strict=True):
            batch, rate_bpm = as_batch([beats]), beats.rhythm.heart_rate_bpm()
            found = {"heart_rate_bpm": rate_bpm, "doubts": beats.info.doubts_text}
            yield key, outcome(batch, read_reasons(batch), **found)
    for key, stage in stages.items():
        if key not in segmenters:
            started = time.perf_counter()
            batch, reasons = apply_step(stage.fit(given.batch), given.batch)
            seconds = 0 if type(stage) is SplineBaseline else time.perf_counter() - started
            yield key, outcome(batch, reasons, seconds=given.seconds + seconds)


# The whole set: the steps that learn.


def _finish(plan: Plan, outcomes: Sequence[Outcome], data: Dataset, strict: bool) -> Run:
    """Judge the records that have no verdict yet, and lay out the method's rows."""
    started = time.perf_counter()
    verdicts = [outcome.verdict for outcome in outcomes]
    fits: list[Fit] = []
    if rows := [i for i, verdict in enumerate(verdicts) if verdict is None]:
        X = _stack([outcomes[i].batch if plan.stateless else _reopen(data, i) for i in rows])
        # `compare` reports the time. The scorecard does not, so its folds share their results.
        timed = nullcontext() if strict else without_memory()
        with timed, ignore_warnings(UnmeasurableWarning, OutvotedWarning):
            found, fits = judge_set(plan, X, data.truth.iloc[rows], strict)
        for i, verdict in zip(rows, found, strict=True):
            verdicts[i] = verdict
    seconds = time.perf_counter() - started + sum(outcome.seconds for outcome in outcomes)
    scores = data.truth.join(pd.DataFrame(verdicts, index=data.truth.index))
    if strict:
        _undo_thresholds(scores, fits)
    scores.insert(0, "method", plan.name)
    scores["heart_rate_bpm"] = [outcome.heart_rate_bpm for outcome in outcomes]
    scores["found_added"] = np.nan
    scores["doubts"] = [outcome.doubts for outcome in outcomes]
    return Run(scores, seconds, fits)


def _undo_thresholds(scores: pd.DataFrame, fits: list[Fit]) -> None:
    """Put the folds' evidence on one scale, since each may have learned another threshold."""
    for fit in fits:
        if fit.subjects and fit.steps and hasattr(fit.steps[-1], "predict"):
            chain = unwrap(fit.steps[-1])
            last = chain.steps[-1]
            threshold = last.threshold if isinstance(last, ThresholdClassifier) else 0
            scores.loc[~scores["subject"].isin(fit.subjects), "evidence"] += chain.shift + threshold


def _find_added(
    plan: Plan,
    fits: list[Fit],
    copies: dict[int, Outcome],
    data: Dataset,
    add: Callable[[Record], Record],
) -> dict[int, bool]:
    """Tell by row whether each copy is positive, for a fit that never saw its subject's labels."""
    verdicts = {row: copy.verdict for row, copy in copies.items() if copy.verdict is not None}
    subjects = data.truth["subject"].to_numpy(str)
    for fit in fits:
        rows = [i for i in copies if i not in verdicts and subjects[i] not in fit.subjects]
        if rows and len(fit.steps) == len(plan.rest):
            if plan.stateless:
                X = _stack([copies[i].batch for i in rows])
            else:
                X = as_batch(add(_reopen(data, i)[0]) for i in rows)
            found, _ = fit_and_judge(fit.steps, X, None, np.ones(len(rows), bool))
            verdicts.update(zip(rows, found.values(), strict=True))
    return {row: row in verdicts and bool(verdicts[row].positive) for row in copies}


def _reopen(data: Dataset, row: int) -> Any:
    return as_batch([check_entry(data.entries[row], Record, "compare", row)])


def _stack(batches: list[Any]) -> Any:
    if isinstance(batches[0], pd.DataFrame):
        return pd.concat(batches, ignore_index=True)
    return np.concatenate(batches)
