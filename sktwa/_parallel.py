"""Batches of records through joblib: on one core, many cores or a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Result = TypeVar("Result")


def map_records(
    function: Callable[[Any], Result],
    entries: Sequence[Any],
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Iterator[Result]:
    """Yield ``function(entry)`` in order, each as soon as it is ready.

    Warnings raised in a worker are raised again here, where the user can see them.
    """
    tasks = (delayed(_call)(function, entry) for entry in entries)
    outcomes = Parallel(n_jobs=n_jobs, return_as="generator")(tasks)
    hidden = None if progress else True  # None shows the bar on a terminal only
    for result, caught in tqdm(
        outcomes, total=len(entries), unit="record", delay=1, leave=False, disable=hidden
    ):
        for message in caught:
            warnings.warn(message, stacklevel=3)
        yield result


def _call(function: Callable[[Any], Result], entry: Any) -> tuple[Result, list[Any]]:
    # One BLAS thread: our matrices are small, and sums then round alike whatever n_jobs is.
    with warnings.catch_warnings(record=True) as caught, _thread_pools().limit(limits=1):
        warnings.simplefilter("always")
        result = function(entry)
    return result, [warning.message for warning in caught]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
