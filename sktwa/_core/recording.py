"""Collect the warnings of one thread, so that they can be read or raised elsewhere."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from threading import Lock
from typing import Any

_PASSED_OVER = ("sktwa", "sklearn", "joblib", "contextlib")

_recorded: ContextVar[list[Warning]] = ContextVar("recorded")


@contextmanager
def record_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings, where ``catch_warnings`` would mix up those of all."""
    caught: list[Warning] = []
    token = _recorded.set(caught)
    try:
        with _DIVERSION:
            yield caught
    finally:
        _recorded.reset(token)


def warn(warning: Warning) -> None:
    """Raise a warning at the line that called sktwa, however deep within it this is."""
    frame, stacklevel = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, stacklevel = frame.f_back, stacklevel + 1
    warnings.warn(warning, stacklevel=stacklevel)


class SharedSetting:
    """A setting of the whole process that holds for as long as any thread is inside.

    A Dask worker runs its tasks in threads. If each restored what it had found, the last to leave
    could restore another's change. So the first to enter changes it, and the last restores it.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._lock, self._undo, self._n_inside = change, Lock(), ExitStack(), 0
        # A worker forked while another thread holds the lock would wait for it for ever.
        if hasattr(os, "register_at_fork"):
            release = self._lock.release
            os.register_at_fork(
                before=self._lock.acquire, after_in_parent=release, after_in_child=release
            )

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._undo.enter_context(self._change())
            self._n_inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._undo.close()


@contextmanager
def _divert_warnings() -> Iterator[None]:
    """Send each warning to the list of its own thread, if that keeps one."""
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = partial(_record_or_show, warnings.showwarning)
        yield


def _record_or_show(show: Callable[..., None], warning: Any, *where: Any, **options: Any) -> None:
    if (caught := _recorded.get(None)) is None:
        show(warning, *where, **options)
    else:
        caught.append(warning)


_DIVERSION = SharedSetting(_divert_warnings)
