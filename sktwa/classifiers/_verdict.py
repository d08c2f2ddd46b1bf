"""From a margin to a label, which a record that cannot be measured gets only on request."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from .._records.missing import read_name
from .._records.stages import Estimator
from .._typing import Batch, Floats, Mask
from ..containers import Beats, BeatSeries, Record, Spectra

CONTAINERS = (Record, Beats, BeatSeries, Spectra)
_MOST_NAMED = 10
_HAIR = 1e-12  # well above rounding, and far below any evidence


class UnmeasuredError(ValueError):
    """`predict` met records that cannot be measured, at these `positions` of its batch."""

    positions: Sequence[int] = ()


class MarginClassifier(ClassifierMixin, Estimator):
    """A classifier that says yes where its evidence lies above a threshold."""

    classes_: NDArray[Any]
    unmeasurable_label: Any
    _floor_ = np.inf  # the most that `decision_function` gives a record that cannot be measured

    def predict(self, X: Batch) -> NDArray[Any]:
        """Return ``classes_[1]`` for a record with alternans, else ``classes_[0]``.

        A record that cannot be measured gets `unmeasurable_label`. If that is None, a `ValueError`
        names the record.
        """
        self._check_label()
        evidence = self._evidence(X)
        labels, unmeasured = self._labels(self._margin(evidence)), np.isnan(evidence)
        if self.unmeasurable_label is not None:
            return _relabel(labels, unmeasured, self.unmeasurable_label)
        if unmeasured.any():
            raise self._refusal(X, np.flatnonzero(unmeasured).tolist())
        return labels

    def score(self, X: Batch, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the accuracy, in which a record that cannot be measured counts as negative."""
        labels = self._labels(self._margin(self._evidence(X)))
        return float(accuracy_score(y, labels, sample_weight=sample_weight))

    def _evidence(self, X: Batch) -> Floats:
        """Return what is set against the threshold, NaN for a record that cannot be measured."""
        raise NotImplementedError

    def _margin(self, evidence: Floats) -> Floats:
        """Return the evidence minus the threshold, with a finite value in place of NaN."""
        raise NotImplementedError

    def _decision(self, X: Batch) -> Floats:
        evidence = self._evidence(X)
        margin = self._margin(evidence)
        return np.where(np.isnan(evidence), np.minimum(margin, self._floor_), margin)

    def _set_floor(self, evidence: Floats) -> None:
        """Put a record that cannot be measured below every cutoff that a tuner can choose.

        `TunedThresholdClassifierCV` spaces its cutoffs evenly from the lowest value in its folds,
        so a far lower value would spoil them, and a value at the cutoff counts as positive. The
        floor therefore lies a hair below these training records, and lower the more there are:
        the tuner's last fit has more records than any fold.
        """
        lowest = self._margin(np.append(evidence[np.isfinite(evidence)], np.nan)).min()
        self._floor_ = float(lowest - _HAIR * len(evidence) * (1 + abs(lowest)))

    def _check_label(self) -> None:
        if not (self.unmeasurable_label is None or np.isscalar(self.unmeasurable_label)):
            raise ValueError(
                "unmeasurable_label must be a number, a string or None; "
                f"got {self.unmeasurable_label!r}."
            )

    def _labels(self, margin: Floats) -> NDArray[Any]:
        return self.classes_[(margin > 0).astype(int)]

    def _refusal(self, X: Batch, positions: list[int]) -> UnmeasuredError:
        names = _names(X)
        listed = [f"X[{i}]" + (f" ({names[i]!r})" if names[i] else "") for i in positions]
        if len(listed) > _MOST_NAMED:
            listed[_MOST_NAMED:] = [f"and {len(listed) - _MOST_NAMED} more"]
        name = type(self).__name__
        error = UnmeasuredError(
            f"{len(positions)} of {len(names)} records cannot be measured, and so are neither "
            f"positive nor negative: {', '.join(listed)}. The UnmeasurableWarning gives each one's "
            f"reason. Leave them out, or give them a label, as in "
            f"{name}(unmeasurable_label=-1) or pipeline[-1].set_params(unmeasurable_label=-1)."
        )
        error.positions = positions
        return error


def _names(X: Batch) -> list[str | None]:
    """Return each record's name, where the batch tells it."""
    if isinstance(X, pd.DataFrame):
        pairs = zip(X.to_numpy(), X.index, strict=True)
        return [_name(entry) or _name(label) for entry, label in pairs]
    return [_name(entry) for entry in X]


def _name(entry: Any) -> str | None:
    if isinstance(entry, np.ndarray):  # a row of a table
        return read_name(entry) if entry.dtype == np.float64 else _name(entry.flat[0])
    if isinstance(entry, str | PathLike):
        return str(entry)
    return entry.info.name if isinstance(entry, CONTAINERS) else None


def _relabel(labels: NDArray[Any], unmeasured: Mask, label: Any) -> NDArray[Any]:
    kinds = {labels.dtype.kind, np.asarray(label).dtype.kind}
    if len(kinds) > 1 and not kinds <= set("biuf"):  # NumPy would turn the numbers into text
        labels = labels.astype(object)
    return np.where(unmeasured, label, labels)
