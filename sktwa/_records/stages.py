"""What the stages share: one container in for each record, and one result out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from .._core.memory import UnknownContentError, remember, without_memory
from .._core.warning import record_warnings, warn
from .._migrate import Stored
from .._typing import Batch, Floats, Mask
from ..containers import Record, RecordInfo
from ..exceptions import UnmeasurableWarning
from .disk_cache import identify_cached_files
from .doubts import is_amplitude, why_no_amplitudes
from .entries import check_batch
from .missing import name_missing

Result = TypeVar("Result")

_MOST_NAMED = 5
_FILES_KEY = "_cached_files"


def as_batch(containers: Iterable[object]) -> NDArray[np.object_]:
    """Pack containers as the 1-D object array that travels between stages."""
    return np.fromiter(containers, dtype=object)


def transform_one(container: Any, *stages: Any) -> Any:
    """Pass one container through stages, whichever output the user has set for scikit-learn.

    Nothing is remembered, since the chunks of a long record pass through here.
    """
    with config_context(transform_output="default"), without_memory():
        for stage in stages:
            (container,) = stage.transform([container])
    return container


class Estimator(Stored, BaseEstimator):
    """An estimator whose pickles outlive the release that wrote them."""


class Stage(TransformerMixin, Estimator):
    """A transformer of records. It learns nothing, unless a subclass overrides `fit`."""

    _takes: ClassVar[type]

    def fit(self, X: Batch, y: object = None) -> Self:
        """Check the parameters; there is nothing to learn."""
        self._check_params()
        return self

    def _check_params(self) -> None:
        """Raise a ValueError for a bad parameter."""

    def _check_input(self, X: Batch) -> list[Any]:
        self._check_params()
        return check_batch(X, self._takes, type(self).__name__)

    def _remembered(self, method: Callable[[Any], Result], container: Any) -> Result:
        """Apply one of this stage's methods, once for equal settings and an equal container."""
        return remember(partial(method, container), method.__name__, self, container)

    def _identity(self) -> object:
        """Return the parameters and what was fitted, which is all that a result may depend on."""
        if getattr(self, "random_state", 0) is None:
            raise UnknownContentError
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __getstate__(self) -> dict[str, Any]:
        files = identify_cached_files()
        return super().__getstate__() | ({_FILES_KEY: files} if files else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({name: state[name] for name in state if name != _FILES_KEY})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        return tags


class ContainerStage(Stage):
    """A stage that turns each record's container into another."""

    _gives: ClassVar[type]

    def transform(self, X: Batch) -> NDArray[np.object_]:
        """Return an object array with one container a record."""
        containers = self._check_input(X)
        if self._gives is Record:  # it is lazy, so there is no work to save
            return as_batch(map(self._transform_one, containers))
        return as_batch(self._remembered(self._transform_one, one) for one in containers)

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """Return the name of the one column of containers."""
        return np.array([self._gives.__name__.lower()], dtype=object)

    def _transform_one(self, container: Any) -> Any:
        raise NotImplementedError


class FeatureStage(Stage):
    """A stage that gives a row of numbers a record, and can say why one holds NaN."""

    def transform(self, X: Batch) -> Floats:
        """Return a table of shape (record, feature), NaN for a record that cannot be measured."""
        containers = self._check_input(X)
        rows, reasons = zip(*map(self._trusted_row, containers), strict=True)
        warn_of_unmeasured(containers, reasons)
        pairs = zip(rows, containers, strict=True)
        return np.array([name_missing(row, one.info.name) for row, one in pairs])

    def why_unmeasured(self, container: Any) -> str | None:
        """Return why one record's row holds NaN, or None if it does not."""
        (container,) = self._check_input([container])
        return self._trusted_row(container)[1]

    def _trusted_row(self, container: Any) -> tuple[Floats, str | None]:
        row, reason = self._remembered(self._measure_record, container)
        if container.info.is_calibrated:
            return row, reason
        meaningless, why = self._meaningless(container.info)
        return np.where(meaningless, np.nan, row), reason or why

    def _trusted_windows(
        self, info: RecordInfo, table: pd.DataFrame, reason: str | None
    ) -> tuple[pd.DataFrame, str | None]:
        """Add a record's doubts to its table of windows, and blank the meaningless features."""
        table = table.assign(doubts=info.doubts_text)
        if info.is_calibrated:
            return table, reason
        meaningless, why = self._meaningless(info)
        blanks = dict.fromkeys(self.get_feature_names_out()[meaningless], np.nan)
        return table.assign(**blanks), reason or why

    def _meaningless(self, info: RecordInfo) -> tuple[Mask, str | None]:
        """Mark the features of an uncalibrated record that are in µV or rest on a limit in µV."""
        names = self.get_feature_names_out()
        has_limit = any(map(is_amplitude, self.get_params(deep=False)))
        marks = np.array([has_limit or is_amplitude(name) for name in names])
        why = f"it has no {', '.join(names[marks])}. {why_no_amplitudes(info)}"
        return marks, why if marks.any() else None

    def _measure_record(self, container: Any) -> tuple[Floats, str | None]:
        """Return a record's row, and the reason if it holds NaN."""
        raise NotImplementedError


def warn_unmeasurable(info: RecordInfo, reason: str) -> None:
    """Say that a record's result is not a finding of no alternans."""
    _warn_together([(info.name, reason)])


def warn_of_unmeasured(containers: Sequence[Any], reasons: Sequence[str | None]) -> None:
    """Name the records that have a reason, in one warning."""
    pairs = zip(containers, reasons, strict=True)
    _warn_together([(one.info.name, reason) for one, reason in pairs if reason])


@contextmanager
def merge_warnings() -> Iterator[None]:
    """Give one `UnmeasurableWarning` for all those of a block, and our other warnings once each."""
    with record_warnings() as caught:
        yield
    named: list[tuple[str, str]] = []
    for warning in {(type(one), str(one)): one for one in caught}.values():
        if isinstance(warning, UnmeasurableWarning) and warning.reasons:
            named += warning.reasons
        else:
            warn(warning)
    _warn_together(named)


def _warn_together(named: Sequence[tuple[str, str]]) -> None:
    """Warn once of these (name, reason) pairs, if there are any."""
    named = list(dict.fromkeys(named))
    lines = [f"{name!r} cannot be measured: {reason}" for name, reason in named[:_MOST_NAMED]]
    if (n_more := len(named) - len(lines)) > 0:
        lines.append(f"Nor can {n_more} more. `sktwa.analyze` gives each record's reason.")
    if lines:
        warn(UnmeasurableWarning("\n".join(lines), reasons=named))
