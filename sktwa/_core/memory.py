"""Remember results by the content of what they were computed from.

A search gives the same record to the same stage for every candidate and fold. `remember` computes
that once. It keeps a private copy of the result, and knows its inputs by their values and never by
their addresses or names, so nothing that a caller changes afterwards can bring an old result back.
"""

import copy
import hashlib
import marshal
import math
import os
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum
from functools import cached_property, lru_cache
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .warning import record_warnings, warn

Result = TypeVar("Result")

_CAP_VARIABLE = "SKTWA_MEMORY_MB"
_DEFAULT_CAP_MB = 512
_LARGEST_SHARE = 1 / 16  # of the cap, for one result: a day's beats are neither copied nor kept
_BYTES_A_PART = 100  # about what Python takes for one small object
_HASHED_AT_ONCE = 2**16  # values of a strided array, which is never copied whole
_PLAIN = frozenset([type(None), bool, int, float, complex, str, bytes])
_ARRAYS = frozenset([np.ndarray, np.memmap])

_is_on: ContextVar[bool] = ContextVar("is_on", default=True)


def remember(compute: Callable[[], Result], *inputs: object) -> Result:
    """Return ``compute()``, which depends on nothing but `inputs`, and give its warnings.

    If an input holds a user's own function or object, which may not be pure, it is computed anew.
    """
    cap_bytes = _cap_bytes()
    if not cap_bytes or not _is_on.get():
        return compute()
    try:
        key = identify(inputs)
    except UnknownContentError:
        return compute()
    if entry := _STORE.get(key):
        for warning in entry.warnings:
            warn(copy.copy(warning))
        return _copy(entry.result)

    try:
        with record_warnings() as held:
            result = compute()
    finally:
        for warning in held:
            warn(copy.copy(warning))
    if (n_bytes := _size(result)) > _LARGEST_SHARE * cap_bytes:
        return result
    entry = _Entry(_copy(result), held, n_bytes)
    _STORE.add(key, entry, cap_bytes)
    return _copy(entry.result)


@contextmanager
def without_memory() -> Iterator[None]:
    """Compute everything anew in this thread, and keep nothing: to time it, or to stream it."""
    token = _is_on.set(False)
    try:
        yield
    finally:
        _is_on.reset(token)


def forget() -> None:
    """Drop all that this process remembers."""
    _STORE.trim(0)


def _cap_bytes() -> float:
    """Return the cap that is set now, and forget whatever exceeds it."""
    text = os.environ.get(_CAP_VARIABLE) or _DEFAULT_CAP_MB
    try:
        cap_mb = float(text)
    except ValueError:
        cap_mb = math.nan
    if not 0 <= cap_mb < math.inf:
        raise ValueError(
            f"The environment variable {_CAP_VARIABLE} must be a number of megabytes, or 0 to "
            f"remember nothing; got {text!r}."
        )
    _STORE.trim(1e6 * cap_mb)
    return 1e6 * cap_mb


# Identity: equal content gives an equal key.


class UnknownContentError(Exception):
    """What an object holds or does cannot be told from its values."""


def identify(thing: object) -> bytes:
    """Return a digest of plain values, arrays and sktwa's own objects, nested in any way.

    One of our objects is known by its attributes, or by what its method `_identity` returns.
    """
    # Later versions of marshal note which equal values are one object.
    return hashlib.sha256(marshal.dumps(_describe(thing), 2)).digest()


def _describe(thing: Any) -> Any:
    kind = type(thing)
    if kind in _PLAIN:
        return thing
    if kind in _ARRAYS and not thing.dtype.hasobject:
        return "array", _name_of(thing.dtype), thing.shape, _digest(thing)
    if kind is tuple or kind is list:
        return [one if type(one) in _PLAIN else _describe(one) for one in thing]
    if kind is dict:
        return {name: one if type(one) in _PLAIN else _describe(one) for name, one in thing.items()}
    if isinstance(thing, np.generic):
        return thing.dtype.str, thing.tobytes()
    if not _is_ours(kind):
        raise UnknownContentError
    if hasattr(kind, "_identity"):
        return kind.__name__, _describe(thing._identity())
    return kind.__name__, _describe(tuple(thing) if isinstance(thing, tuple) else vars(thing))


@lru_cache(maxsize=64)
def _name_of(dtype: np.dtype) -> str:
    return dtype.str  # NumPy formats it anew each time


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("sktwa.")


def _digest(array: np.ndarray) -> bytes:
    if sealed := _seal_of(array):
        return sealed.digest
    if array.flags.c_contiguous:
        return hashlib.sha256(array.data).digest()
    digest = hashlib.sha256()
    flags: Any = ["external_loop", "buffered"]
    for block in np.nditer(array, flags, order="C", buffersize=_HASHED_AT_ONCE):
        digest.update(np.ascontiguousarray(block).data)
    return digest.digest()


class _Seal(bytes):
    """The memory of an array that NumPy lets nobody write to, so that one hash of it holds."""

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self).digest()


def seal(array: np.ndarray) -> np.ndarray:
    """Return a copy that can never change, and so is identified without being read again."""
    if _seal_of(array):
        return array
    return np.ndarray(array.shape, array.dtype, _Seal(np.ascontiguousarray(array).data))


def _seal_of(array: np.ndarray) -> _Seal | None:
    memory: Any = array.base
    is_whole = type(memory) is _Seal and len(memory) == array.nbytes and array.flags.c_contiguous
    return memory if is_whole else None


# The store: private copies, of which the least recently used go first.


def _copy(thing: Any) -> Any:
    """Return a copy that shares only sealed arrays. Each caller gets editable ones of its own."""
    kind = type(thing)
    if kind in _PLAIN:
        return thing
    if isinstance(thing, np.ndarray):
        if _seal_of(thing):
            return thing
        return thing.copy() if thing.flags.writeable else seal(thing)
    if kind is dict:
        return {name: one if type(one) in _PLAIN else _copy(one) for name, one in thing.items()}
    if isinstance(thing, tuple):
        return tuple.__new__(kind, [one if type(one) in _PLAIN else _copy(one) for one in thing])
    if kind is list:
        return list(map(_copy, thing))
    if not _is_ours(kind) or isinstance(thing, Enum):
        return copy.deepcopy(thing)
    twin = object.__new__(kind)
    vars(twin).update(_copy(vars(thing)))
    return twin


def _size(thing: Any) -> float:
    """Return about how many bytes a copy takes. Work that is deferred may take any number."""
    if isinstance(thing, np.ndarray):
        return _BYTES_A_PART + thing.nbytes
    if callable(thing):
        return math.inf
    if _is_ours(type(thing)) and hasattr(thing, "__dict__"):
        thing = vars(thing)
    parts = thing.values() if isinstance(thing, dict) else thing
    return _BYTES_A_PART + (sum(map(_size, parts)) if isinstance(thing, dict | tuple | list) else 0)


class _Entry(NamedTuple):
    result: Any
    warnings: list[Warning]
    n_bytes: float


class _Store:
    """The results of this process, for all its threads. No result is computed under the lock."""

    def __init__(self) -> None:
        self._entries: OrderedDict[bytes, _Entry] = OrderedDict()
        self._lock, self._n_bytes = Lock(), 0.0

    def get(self, key: bytes) -> _Entry | None:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def add(self, key: bytes, entry: _Entry, cap_bytes: float) -> None:
        with self._lock:
            if self._entries.setdefault(key, entry) is entry:
                self._n_bytes += entry.n_bytes
        self.trim(cap_bytes)

    def trim(self, cap_bytes: float) -> None:
        with self._lock:
            while self._n_bytes > cap_bytes:
                self._n_bytes -= self._entries.popitem(last=False)[1].n_bytes


_STORE = _Store()
