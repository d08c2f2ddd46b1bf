"""Tasks on the Dask cluster that joblib is set to use.

They go to Dask directly, as joblib waits for ever for a task that has killed its workers.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import islice
from typing import Any

# Starts ``task(entry)``, and returns a function that waits for the result.
Submit = Callable[[Callable[[Any], Any], Any], Callable[[], Any]]

_POLL_S = 1.0
_MAX_WAIT_FOR_WORKERS_S = 30.0  # a worker restarts in a few seconds
_TASKS_A_THREAD = 2  # so that a thread has its next task at hand


class NoWorkersError(RuntimeError):
    """A cluster has no workers, and none is coming."""


def is_cluster(backend: Any) -> bool:
    """Tell whether a joblib backend is Dask's, and we are not ourselves one of its tasks."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not isinstance(getattr(backend, "client", None), distributed.Client):
        return False
    return not is_cluster_task()


def is_cluster_task() -> bool:
    """Tell whether a Dask worker is running us."""
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def map_on_cluster(
    task: Callable[[Any], Any], entries: Sequence[Any], backend: Any
) -> Iterator[Any]:
    """Yield each ``task(entry)`` as it finishes.

    After a task has killed its workers, those under way finish, and `BrokenExecutor` is raised.
    """
    from distributed import KilledWorker

    client, options = backend.client, {"pure": False} | backend.submit_kwargs
    patience_s = _patience_s(backend)
    to_do, running, killed = iter(entries), list[Any](), None
    try:
        while True:
            if killed is None:
                n_wanted = _TASKS_A_THREAD * max(sum(client.nthreads().values()), 1)
                for entry in islice(to_do, max(n_wanted - len(running), 0)):
                    running.append(client.submit(task, entry, **options))
            if not running:
                break
            for future in _wait_for_any(client, running, patience_s):
                running.remove(future)
                try:
                    yield _fetch(client, future, patience_s)
                except KilledWorker as error:
                    killed = error
    finally:
        client.cancel(running)
    if killed is not None:
        raise BrokenExecutor(f"A record killed every worker that tried it: {killed}") from killed


@contextmanager
def cluster_submitter(backend: Any) -> Iterator[Submit]:
    """Give a way to start single tasks, from the user's process or from a task on the cluster."""
    from distributed import worker_client

    running: list[Any] = []

    def submit(task: Callable[[Any], Any], entry: Any) -> Callable[[], Any]:
        running.append(client.submit(partial(task, entry), **options))
        return partial(wait_for, running[-1])

    def wait_for(future: Any) -> Any:
        result = _fetch(client, future, _patience_s(backend))
        running.remove(future)
        return result

    options = {"pure": False} | getattr(backend, "submit_kwargs", {})
    # A task that waits for others must give up its thread, which `worker_client` does.
    with worker_client() if is_cluster_task() else nullcontext(backend.client) as client:
        try:
            yield submit
        finally:
            client.cancel(running)


def _patience_s(backend: Any) -> float:
    return max(_MAX_WAIT_FOR_WORKERS_S, getattr(backend, "wait_for_workers_timeout", None) or 0)


def _fetch(client: Any, future: Any, patience_s: float) -> Any:
    """Return a task's result, which may yet die with its worker and need another one."""
    timeout_s = patience_s
    while True:
        _wait_for_any(client, [future], patience_s)
        try:
            return future.result(timeout_s)
        except TimeoutError:
            if future.status == "error":
                return future.result()  # raises the task's own error
            timeout_s *= 2  # or it may be a large result on a slow network


def _wait_for_any(client: Any, futures: list[Any], patience_s: float) -> list[Any]:
    """Return the futures that are done, as soon as there is one."""
    from distributed import wait

    seen_workers_at = time.monotonic()
    while not (finished := [future for future in futures if future.done()]):
        try:
            wait(futures, timeout=_POLL_S, return_when="FIRST_COMPLETED")
        except TimeoutError:
            if client.nthreads():
                seen_workers_at = time.monotonic()
            elif time.monotonic() - seen_workers_at > patience_s:
                raise NoWorkersError(
                    f"The cluster has had no workers for {patience_s:g} s, perhaps as a record "
                    "killed them. Start new ones, or raise joblib's wait_for_workers_timeout."
                ) from None
    return finished
