"""The frozen containers that travel between stages: Record → Beats → BeatSeries → Spectra."""

from ._beats import Beats
from ._info import Episode, RecordInfo
from ._record import Record
from ._rhythm import MIN_BEATS, BeatFlag, Rhythm, Window
from ._series import BeatSeries
from ._source import SignalSource
from ._spectra import Spectra

__all__ = [
    "MIN_BEATS",
    "BeatFlag",
    "BeatSeries",
    "Beats",
    "Episode",
    "Record",
    "RecordInfo",
    "Rhythm",
    "SignalSource",
    "Spectra",
    "Window",
]
