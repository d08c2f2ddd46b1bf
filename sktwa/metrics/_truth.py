"""What the scorers share: known episodes as intervals, and ratios that may be undefined."""

import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from .._typing import Floats
from ..containers import Episode, RecordInfo


class Undefined(NamedTuple):
    """A score that cannot be had, and why. It warns only if someone asks for it."""

    reason: str


Score = float | Undefined


def ratio(part: float, whole: float, reason: str) -> Score:
    """Return ``part / whole``, or the reason why there is no whole."""
    return float(part / whole) if whole else Undefined(reason)


def report(scores: dict[str, Score]) -> dict[str, float]:
    """Turn undefined scores into NaN, with a warning for each cause."""
    undefined: dict[str, list[str]] = {}
    for name, score in scores.items():
        if isinstance(score, Undefined):
            undefined.setdefault(score.reason, []).append(name)
    for reason, names in undefined.items():
        message = f"Undefined, and set to NaN: {', '.join(names)}. {reason}"
        warnings.warn(message, UndefinedMetricWarning, stacklevel=3)
    return {
        name: math.nan if isinstance(score, Undefined) else score for name, score in scores.items()
    }


def known_episodes(info: RecordInfo, kind: str) -> list[Episode]:
    """Return a record's true episodes of one kind, or raise if its truth is unknown."""
    if info.episodes is None:
        raise ValueError(
            f"{info.name!r} has no known episodes to score against. Give it some with "
            "record.replace(episodes=[Episode(start_s, end_s)]), or [] if it is known to have "
            "none. For one label a record, use record_scorer and pass y."
        )
    return [episode for episode in info.episodes if episode.kind == kind]


def merge_intervals(intervals: Iterable[tuple[float, float]]) -> Floats:
    """Return the union of intervals as rising (start, end) rows; those that only touch stay two."""
    merged: list[list[float]] = []
    for start, end in sorted(intervals):
        if merged and start < merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return np.reshape(merged, (-1, 2))


def overlap_s(start_s: Floats, end_s: Floats, intervals: Floats) -> Floats:
    """Return how long each window lies within disjoint intervals."""
    latest_start = np.maximum.outer(start_s, intervals[:, 0])
    earliest_end = np.minimum.outer(end_s, intervals[:, 1])
    return np.maximum(earliest_end - latest_start, 0).sum(axis=1)
