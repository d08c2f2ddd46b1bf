"""One call from records to a table: verdicts, episodes, courses and waveforms."""

from ._analyze import analyze, iter_analyze
from ._course import alternans_course, alternans_waveform
from ._episodes import find_episodes
from ._ischaemia import find_ischaemia

__all__ = [
    "alternans_course",
    "alternans_waveform",
    "analyze",
    "find_episodes",
    "find_ischaemia",
    "iter_analyze",
]
