"""The calibrated search of one long record, with its windows tested by several workers."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple, cast

from .._core.ahead import map_ahead
from ..containers import Beats, Rhythm
from ._calibrated import CalibratedFeatures
from ._calibrated._findings import Findings, Search
from ._calibrated._scan import Settings, TestedWindow, examine
from ._calibrated._windows import cut_windows

_TASK_BYTES = 2**22  # of waves; about an hour of three leads, which outweighs a task's overhead


def shared_search(
    stage: CalibratedFeatures,
    chunks: Iterable[Beats],
    span_s: tuple[float, float],
    *,
    alpha: float,
    max_gap_s: float,
    bounds: bool,
    n_workers: int,
) -> Findings:
    """Return what ``stage.search`` does. This process reads on while the workers test."""
    if n_workers == 1:
        return stage.search(chunks, span_s, alpha=alpha, max_gap_s=max_gap_s, bounds=bounds)
    settings = Settings(stage.n_beats, stage.min_beats, stage.frequency)
    return _SharedSearch(settings, span_s, alpha, bounds).share(chunks, max_gap_s, n_workers)


class _NoWaves(NamedTuple):
    rhythm: Rhythm


class _PlainWindow(NamedTuple):
    """What the tally reads of a window that cannot be reported: a hundredth of its bytes."""

    beats: _NoWaves
    log_p: float
    bound_uv: float
    sustained_bound_uv: float
    has_large_pattern: bool = False
    is_obscured: bool = False


class _Tested(NamedTuple):
    """The outcome of a task: those of its windows that could be tested, and its course."""

    windows: list[TestedWindow | _PlainWindow]
    course: list[dict[str, Any]]


class _SharedSearch(Search):
    """A search that counts windows which were tested elsewhere, in the record's order."""

    def __init__(
        self, settings: Settings, span_s: tuple[float, float], alpha: float, bounds: bool
    ) -> None:
        super().__init__(settings, span_s, alpha, bounds)
        self._alpha = alpha

    def share(self, chunks: Iterable[Beats], max_gap_s: float, n_workers: int) -> Findings:
        settings = self._settings
        windows = cut_windows(self._noting(chunks), settings.n_beats, settings.min_beats)
        # Workers get a search of their own, as this one grows with the record.
        test = _SharedSearch(settings, self._span_s, self._alpha, self._bounds).test
        with closing(map_ahead(test, _in_tasks(windows), n_workers)) as tasks:
            for tested in tasks:
                self._course += tested.course
                for window in tested.windows:
                    self._tally.add(cast(TestedWindow, window))
        return self.run([], max_gap_s)  # with no windows left, this only concludes

    def test(self, task: list[Beats]) -> _Tested:
        pairs = [(beats.rhythm, examine(beats, self._settings)) for beats in task]
        course = [self._course_row(*pair) for pair in pairs]
        windows = [window for _, window in pairs if window is not None]
        # The strongest of all windows is the strongest of its task.
        clear_log_ps = [window.log_p for window in windows if not window.is_obscured]
        max_log_p = max(math.log(self._alpha), min(clear_log_ps, default=0.0))
        return _Tested([self._to_send(window, max_log_p) for window in windows], course)

    def _to_send(self, window: TestedWindow, max_log_p: float) -> TestedWindow | _PlainWindow:
        """Size a window, and keep its beats only if the record's findings may rest on them."""
        is_sized = self._bounds and not window.is_obscured
        bounds_uv = (window.bound_uv, window.sustained_bound_uv) if is_sized else (math.nan,) * 2
        if window.has_large_pattern or window.log_p <= max_log_p:
            return window
        return _PlainWindow(_NoWaves(window.beats.rhythm), window.log_p, *bounds_uv)


def _in_tasks(windows: Iterable[Beats]) -> Iterator[list[Beats]]:
    task: list[Beats] = []
    for window in windows:
        task.append(window)
        if len(task) * window.waves.nbytes >= _TASK_BYTES:
            yield task
            task = []
    if task:
        yield task
