"""The stretches of a record that alternate, gathered window by window and joined into episodes."""

import math
from typing import Any, NamedTuple

from ._scan import Settings, TestedWindow


class Stretch(NamedTuple):
    """Beats that alternate without a break, or an episode made of several such stretches.

    `log_p` does not yet account for the record's other windows. `figures` are columns of a table,
    and those of the part with the highest `rank`.
    """

    start_s: float
    end_s: float
    log_p: float
    rank: tuple[float, float]
    figures: dict[str, Any]


class _Seen(NamedTuple):
    """A stretch as one window saw it. `is_cut` tells that it runs into an end of that window."""

    stretch: Stretch
    own: TestedWindow
    is_cut: bool


class Stretches:
    """The stretches found so far. It keeps the beats of those alone that may be reported."""

    def __init__(self) -> None:
        self._settled: list[Stretch] = []
        self._contenders: list[_Seen] = []
        self._latest: list[_Seen] = []  # the next window may yet see more of these

    def add(self, window: TestedWindow, settings: Settings) -> None:
        """Note each stretch of a window that may prove significant."""
        times_s = window.beats.times[window.beats.good]
        new = []
        for start_s, end_s, own in window.stretches(settings):
            log_p = max(own.log_p, window.log_p)
            stretch = Stretch(start_s, end_s, log_p, own.rank, own.summary(math.exp(log_p)))
            new.append(_Seen(stretch, own, is_cut=start_s <= times_s[0] or end_s >= times_s[-1]))

        for seen in self._latest:
            self._settle(_best_view(seen, new))
        self._latest = [_best_view(seen, self._latest) for seen in new]

    def best(self, max_log_p: float) -> tuple[Stretch, TestedWindow] | None:
        """Return the significant stretch of the highest rank with its beats, if there is any."""
        significant = [
            (stretch, own)
            for stretch, own, _ in [*self._contenders, *self._latest]
            if stretch.log_p <= max_log_p
        ]
        return max(significant, key=lambda pair: pair[0].rank, default=None)

    def episodes(self, max_log_p: float, max_gap_s: float) -> list[Stretch]:
        """Join the significant stretches that are at most `max_gap_s` apart."""
        stretches = [*self._settled, *(seen.stretch for seen in self._latest)]
        significant = [stretch for stretch in stretches if stretch.log_p <= max_log_p]
        episodes: list[Stretch] = []
        for stretch in sorted(significant, key=lambda one: one.start_s):
            if episodes and stretch.start_s <= episodes[-1].end_s + max_gap_s:
                episodes[-1] = _join(episodes[-1], stretch)
            else:
                episodes.append(stretch)
        return episodes

    def _settle(self, seen: _Seen) -> None:
        self._settled.append(seen.stretch)
        # How small a p-value must be is known only at the record's end. So a stretch stays in the
        # running until another has both a higher rank and stronger evidence.
        if not any(_outdoes(other.stretch, seen.stretch) for other in self._contenders):
            kept = [
                other for other in self._contenders if not _outdoes(seen.stretch, other.stretch)
            ]
            self._contenders = [*kept, seen]


def _best_view(seen: _Seen, neighbours: list[_Seen]) -> _Seen:
    """Let a stretch that its window cut short take the figures of a neighbour that holds it whole.

    Its few beats would give the noisiest figures of the episode, and so often the largest.
    """
    part = seen.stretch
    middle_s, duration_s = (part.start_s + part.end_s) / 2, part.end_s - part.start_s
    for whole, own, _ in neighbours if seen.is_cut else []:
        is_longer = whole.end_s - whole.start_s > 2 * duration_s
        if is_longer and whole.start_s <= middle_s <= whole.end_s:
            return seen._replace(
                stretch=part._replace(rank=whole.rank, figures=whole.figures), own=own
            )
    return seen


def _outdoes(one: Stretch, other: Stretch) -> bool:
    return one.rank >= other.rank and one.log_p <= other.log_p


def _join(earlier: Stretch, later: Stretch) -> Stretch:
    reported = earlier if earlier.rank >= later.rank else later
    peak_uv = max(one.figures["peak_amplitude_uv"] for one in (earlier, later))
    return reported._replace(
        figures=reported.figures | {"peak_amplitude_uv": peak_uv},
        start_s=earlier.start_s,
        end_s=max(earlier.end_s, later.end_s),
        log_p=min(earlier.log_p, later.log_p),
    )
