"""Clocks and memory gauges. A fresh process imports this module, so it imports little itself."""

import os
import platform
import re
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import sktwa


def best_seconds(jobs: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Return each job's shortest time on the wall clock. They take turns, to share any drift."""
    rounds = [{name: timed(job)[0] for name, job in jobs.items()} for _ in range(repeats)]
    return {name: min(times[name] for times in rounds) for name in jobs}


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result."""
    started = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - started, result


def in_fresh_process(function: Callable[..., Any], *args: Any) -> Any:
    """Return the result of a call in a new interpreter."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def footprint(name: str, paths: Sequence[Path]) -> tuple[float, float]:
    """Run a function or a named method; return its CPU seconds and the peak resident MB."""
    run = sktwa.make_method(name).fit if name in sktwa.list_methods() else getattr(sktwa, name)
    started = time.process_time()
    run(paths)
    seconds = time.process_time() - started
    # Unlike getrusage, this starts anew in a child. It needs Linux.
    peak_kib = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds, int(peak_kib) * 1024 / 1e6


def one_job_and_two(paths: Sequence[Path]) -> dict[str, float]:
    """Time `analyze` in one job, in two new workers, and in the same two again."""
    from joblib.externals.loky import get_reusable_executor

    sktwa.analyze(paths[:10])
    seconds, tables = {}, []
    for name, n_jobs in {"one": 1, "new workers": 2, "running workers": 2}.items():
        seconds[name], table = timed(sktwa.analyze, paths, n_jobs=n_jobs)
        tables.append(table)
    get_reusable_executor(reuse=True).shutdown()  # or this process would wait for them to time out
    if not all(table.equals(tables[0]) for table in tables):
        raise SystemExit("Two jobs gave other results than one.")
    return seconds


def hardware() -> str:
    """Describe the machine and the libraries."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "wfdb"))
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()} with "
        f"{memory_gb:.0f} GB, Linux, Python {platform.python_version()}, {libraries}."
    )
