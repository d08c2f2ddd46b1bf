"""Small, quick tools on whole arrays."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._typing import Floats, Ints, Mask

TINY = 1e-20


def windows(values: Floats, size: int) -> Floats:
    """View every stretch of `size` along the last axis (a `sliding_window_view` without checks)."""
    shape = (*values.shape[:-1], values.shape[-1] - size + 1, size)
    strides = (*values.strides, values.strides[-1])
    if values.flags.forc and values.size:
        return np.ndarray(shape, values.dtype, values, strides=strides)
    return as_strided(values, shape, strides)


def median(values: Floats, axis: int = -1) -> Floats:
    """Return the median of finite values; sorting is several times quicker than `np.median`."""
    ordered = np.sort(values, axis=axis)
    n, before = values.shape[axis], (slice(None),) * (axis % values.ndim)
    return (ordered[*before, (n - 1) // 2] + ordered[*before, n // 2]) / 2


def running_quantile(values: Floats, size: int, quantile: float = 0.5) -> Floats:
    """Return a quantile of the `size` values around each, along the last axis.

    Near the ends the window stays whole, so that an artefact there counts only once.
    """
    n = values.shape[-1]
    size = min(size, n)
    ordered = np.sort(windows(values, size), axis=-1)
    rank = quantile * (size - 1)
    inner = (ordered[..., int(rank)] + ordered[..., int(np.ceil(rank))]) / 2
    return inner.take(np.arange(n) - size // 2, axis=-1, mode="clip")


def local_quantile(values: Floats, size: int, quantile: float = 0.5) -> Floats:
    """Return a quicker `running_quantile`, which moves on in steps of an eighth of its window."""
    n = values.shape[-1]
    size = min(size, n)
    step = max(size // 8, 1)
    ordered = np.sort(windows(values.astype(np.float32), size)[..., ::step, :], axis=-1)
    places = (np.arange(n) + (step - size) // 2) // step
    return ordered[..., round(quantile * (size - 1))].take(places, axis=-1, mode="clip")


def shifted(mask: Mask, by: int) -> Mask:
    """Return `mask` moved `by` places later along the last axis, filled with False."""
    moved = np.zeros(mask.shape, mask.dtype)
    if by > 0:
        moved[..., by:] = mask[..., :-by]
    else:
        moved[..., :by] = mask[..., -by:]
    return moved


def stretches(mask: Mask) -> tuple[Floats, Floats]:
    """Return the starts and the stops of the stretches where a 1-D mask holds."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def spread(indices: Floats, count: int) -> Floats:
    """Return at most `count` of the indices, evenly spread."""
    if len(indices) <= count:
        return indices
    return indices[np.arange(count) * len(indices) // count]


def nearest(rising: Floats, wanted: Floats) -> Ints:
    """Return the place of the closest of the rising values to each wanted one."""
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, wanted)


def zero_past(waves: Floats, lengths: Floats) -> None:
    """Set each row of a 3-D array to zero past its length along the last axis, in place."""
    if (shortest := lengths.min()) < waves.shape[2]:
        inside = np.arange(shortest, waves.shape[2]) < lengths[:, np.newaxis, np.newaxis]
        waves[..., shortest:] *= inside.astype(waves.dtype)


def energy(values: Floats) -> Floats:
    """Return the sum of squares along the last axis."""
    return np.einsum("...t,...t->...", values, values)


def detrended(values: Floats) -> Floats:
    """Take the best straight line off the last axis."""
    n = values.shape[-1]
    return (values.reshape(-1, n) @ _detrending(n)).reshape(values.shape)


@cache
def _detrending(n: int) -> Floats:
    ramp = np.arange(n) - (n - 1) / 2
    return (np.eye(n) - 1 / n - np.outer(ramp, ramp) / (ramp @ ramp)).astype(np.float32)
