"""Share a stream of tasks among joblib's workers, with only a few under way at a time.

joblib's own loop takes a new task whenever one ends, whether or not its result has been used. The
results of a long record could then pile up in memory.
"""

import copy
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import BACKENDS, get_active_backend

from .cluster import Submit, cluster_submitter, is_cluster, is_cluster_task
from .parallel import Result, Task, call_as_task
from .recording import record_warnings, warn
from .validation import check_number

_TASKS_A_WORKER = 2  # so that a worker has its next task at hand
_MOST_TASKS = 8  # one process makes the stream, and cannot keep more of them going


def map_ahead(
    function: Callable[[Any], Result], items: Iterable[Any], n_workers: int
) -> Generator[Result, None, None]:
    """Yield ``function(item)`` in order, while workers are busy with the next few items.

    A lone item is not worth starting them, and is done here.
    """
    stream = iter(items)
    first_two = list(islice(stream, 2))
    if len(first_two) < 2:
        yield from map(function, first_two)
        return
    task, n_ahead = partial(call_as_task, function), min(_TASKS_A_WORKER * n_workers, _MOST_TASKS)
    with _submitter(n_workers) as submit:
        started = (submit(task, item) for item in chain(first_two, stream))
        under_way = deque(islice(started, n_ahead))
        while under_way:
            under_way.extend(islice(started, 1))
            result, caught = under_way.popleft()()
            for warning in caught:
                warn(warning)
            yield result


def count_workers(n_jobs: int | None) -> int:
    """Return how many workers `n_jobs` stands for, under joblib's present settings."""
    check_number("n_jobs", n_jobs, integer=True, optional=True)
    return int(effective_n_jobs(n_jobs))


def _submitter(n_workers: int) -> AbstractContextManager[Submit]:
    backend, _ = get_active_backend()
    if is_cluster(backend) or is_cluster_task():
        return cluster_submitter(backend)
    if isinstance(backend, BACKENDS["multiprocessing"]):
        return _pool_submitter(ProcessPoolExecutor(min(n_workers, _MOST_TASKS)))
    if isinstance(backend, BACKENDS["threading"]) or not backend.supports_return_generator:
        return _pool_submitter(ThreadPoolExecutor(n_workers))
    return _joblib_submitter(backend, n_workers)


@contextmanager
def _pool_submitter(pool: Executor) -> Iterator[Submit]:
    try:
        yield lambda task, item: pool.submit(task, item).result
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _joblib_submitter(backend: Any, n_workers: int) -> Iterator[Submit]:
    """Make each task a call of joblib that returns at once. All calls use the same workers."""
    calls = set()

    def submit(task: Task, item: Any) -> Callable[[], Any]:
        # A backend object serves one call at a time.
        parallel = Parallel(n_workers, copy.copy(backend), return_as="generator")
        call = parallel([delayed(task)(item)])
        calls.add(call)
        return partial(wait_for, call)

    def wait_for(call: Iterator[Any]) -> Any:
        (result,) = call
        calls.remove(call)
        return result

    try:
        yield submit
    finally:
        with record_warnings():  # joblib warns of each task that an error has left unused
            for call in calls:
                call.close()
