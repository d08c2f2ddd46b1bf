"""From a record to its beats: filter, segment, and remove the baseline.

`BeatSegmenter` walks through a record in chunks (`_stream`), and takes each through four steps:

1. `_conditioning` bridges gaps and subtracts mains hum.
2. `_series` finds the beats, with the detector in `_qrs`, the two `_fallback` modules, the
   intervals of `_rr` and the user's `_annotations`.
3. `_measurements` measures each beat's shape and noise, and `_flags` judges them.
4. `_windows` places a window in each beat, and `_cutting` resamples the signal within it.

The comment beside a threshold gives its origin. "Physiology" is a usual value for the human ECG,
and "tuning" was chosen on the MIT-BIH Arrhythmia Database and on simulated signals.
"""

from ._baseline import SplineBaseline
from ._filter import BandpassFilter
from ._rr import usual_rr as usual_rr
from ._segmenter import BeatSegmenter, detect_qrs, segment_many

__all__ = ["BandpassFilter", "BeatSegmenter", "SplineBaseline", "detect_qrs", "segment_many"]
