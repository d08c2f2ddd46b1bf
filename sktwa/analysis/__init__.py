"""One scan of a record, and its views as tables: verdicts, episodes, courses and waveforms."""

from ._holter import HolterResult, scan_holter, summarize_holter
from ._holter_tables import HEART_RATE_COLUMNS as HEART_RATE_COLUMNS
from ._holter_tables import HOLTER_COLUMNS as HOLTER_COLUMNS
from ._holter_tables import HOLTER_LEAD_COLUMNS as HOLTER_LEAD_COLUMNS
from ._holter_tables import failed_holter_row as failed_holter_row
from ._ischaemia import find_ischaemia
from ._result import ScanResult
from ._scan import default_segmenter as default_segmenter
from ._scan import delay as delay
from ._scan import scan
from ._tables import alternans_course, alternans_waveform, analyze, find_episodes, iter_analyze

# The names that are imported but not listed serve the command and the displays.
__all__ = [
    "HolterResult",
    "ScanResult",
    "alternans_course",
    "alternans_waveform",
    "analyze",
    "find_episodes",
    "find_ischaemia",
    "iter_analyze",
    "scan",
    "scan_holter",
    "summarize_holter",
]
