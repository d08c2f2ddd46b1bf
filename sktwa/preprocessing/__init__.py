"""From a record to its beats: filter, segment, and remove the baseline."""

from ._baseline import SplineBaseline
from ._filter import BandpassFilter
from ._segmenter import BeatSegmenter, segment_many

__all__ = ["BandpassFilter", "BeatSegmenter", "SplineBaseline", "segment_many"]
