"""Tasks through joblib: on one core, many cores or a Dask cluster."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import BACKENDS, get_active_backend
from threadpoolctl import ThreadpoolController

from .cluster import NoWorkersError, is_cluster, map_on_cluster
from .recording import SharedSetting, record_warnings, warn

Result = TypeVar("Result")
Task = Callable[[Any], Any]

_PROGRESS_DELAY_S = 1.0
_LARGE_BLOCK_BYTES = 2**24
_TASKS_A_WORKER = 2  # how many joblib hands out ahead
_KILLED = (
    "The process that worked on it died, most likely for want of memory. "
    "Try it alone, with fewer jobs or fewer leads."
)


def map_records(
    function: Callable[[Any], Result],
    entries: Sequence[Any],
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    if_lost: Callable[[Any, str], Result] | None = None,
    done: dict[int, Result] | None = None,
) -> Iterator[Result]:
    """Yield ``function(entry)`` in order, each as soon as it is ready.

    Warnings raised in a worker are raised again here, where the user can see them. An entry that
    kills its worker gives ``if_lost(entry, why)``, or an error if that is None. `done` is filled
    with the results by position, also those that still wait for an earlier one.
    """
    task, by_position = partial(call_as_task, function), dict(enumerate(entries))
    if if_lost is None:
        outcomes = _map(task, by_position, n_jobs)
    else:
        outcomes = _map_past_deaths(task, by_position, n_jobs, lambda *lost: (if_lost(*lost), []))
    if progress and len(entries) > 1:
        outcomes = _with_bar(outcomes, len(entries))

    waiting, next_position = {}, 0
    for position, (result, caught) in outcomes:
        if done is not None:
            done[position] = result
        waiting[position] = result, caught
        while next_position in waiting:
            result, caught = waiting.pop(next_position)
            next_position += 1
            for warning in caught:
                warn(warning)
            yield result


def _map(task: Task, entries: Mapping[int, Any], n_jobs: int | None) -> Iterable[tuple[int, Any]]:
    """Give each entry's position and outcome, in the order in which they finish."""
    backend, _ = get_active_backend()
    numbered_task, numbered = partial(_keep_position, task), list(entries.items())
    if is_cluster(backend):
        return map_on_cluster(numbered_task, numbered, backend)
    # These two would give no result before the last.
    if isinstance(backend, (BACKENDS["multiprocessing"], BACKENDS["sequential"])):
        if (n_workers := effective_n_jobs(n_jobs)) > 1:
            return _map_in_pool(numbered_task, numbered, n_workers)
        return map(numbered_task, numbered)
    return_as = "generator_unordered" if backend.supports_return_generator else "list"
    return Parallel(n_jobs=n_jobs, return_as=return_as)(map(delayed(numbered_task), numbered))


def _keep_position(task: Task, numbered: tuple[int, Any]) -> tuple[int, Any]:
    position, entry = numbered
    return position, task(entry)


def _map_in_pool(task: Task, entries: Sequence[Any], n_workers: int) -> Iterator[Any]:
    """Stand in for joblib's "multiprocessing" backend, with the same kind of processes.

    That backend gives no result before the last, and waits for ever for a killed worker.
    """
    pool = ProcessPoolExecutor(min(n_workers, len(entries)))
    try:
        for future in as_completed(pool.submit(task, entry) for entry in entries):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _map_past_deaths(
    task: Task, entries: Mapping[int, Any], n_jobs: int | None, if_lost: Callable[[Any, str], Any]
) -> Iterator[tuple[int, Any]]:
    """After a worker dies, run the entries that were under way one by one, to find the culprit."""
    left, n_suspects = dict(entries), 0
    while left:
        trial = dict(islice(left.items(), 1 if n_suspects else None))
        try:
            for position, outcome in _map(task, trial, n_jobs):
                del left[position]
                yield position, outcome
            n_suspects = max(n_suspects - 1, 0)
        except NoWorkersError as error:
            yield from ((position, if_lost(entry, str(error))) for position, entry in left.items())
            return
        except BrokenExecutor:
            if n_suspects:
                (culprit,) = trial
                yield culprit, if_lost(left.pop(culprit), _KILLED)
                n_suspects = 0
            else:
                n_suspects = _TASKS_A_WORKER * _count_workers(n_jobs)


def _count_workers(n_jobs: int | None) -> int:
    # A cluster cannot be asked while its workers restart.
    return 1 if is_cluster(get_active_backend()[0]) else effective_n_jobs(n_jobs)


def call_as_task(function: Callable[[Any], Result], entry: Any) -> tuple[Result, list[Warning]]:
    """Return ``function(entry)`` and its warnings, the same in whichever process it runs."""
    _keep_freed_memory()
    # One BLAS thread: our matrices are small, and sums then round alike whatever n_jobs is.
    with record_warnings() as caught, _ONE_BLAS_THREAD:
        return function(entry), caught


def _with_bar(outcomes: Iterable[Result], total: int) -> Iterable[Result]:
    """Show a bar on a terminal or in a notebook. One of text needs no widgets installed."""
    from tqdm import tqdm

    hidden = False if "ipykernel" in sys.modules else None  # None asks if it is a terminal
    return tqdm(
        outcomes, total=total, unit="record", delay=_PROGRESS_DELAY_S, leave=False, disable=hidden
    )


@cache
def _keep_freed_memory() -> None:
    """Free one large, untouched block, after which glibc keeps twice as much for reuse.

    A new process would else return its arrays to the system after each record and fault them in
    again, which takes a tenth of the time.
    """
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_ONE_BLAS_THREAD = SharedSetting(lambda: _blas().limit(limits=1))
