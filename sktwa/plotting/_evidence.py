"""The beats behind a verdict of `analyze`, on the record's clock."""

import dataclasses
from typing import NamedTuple

from .._typing import Floats
from ..analysis._batch import check_span
from ..analysis._record_scan import RecordScan
from ..containers import Beats, Record


class Evidence(NamedTuple):
    """The window that `analyze` reports, with its lead and the record's p-value.

    `signs` is +1 on A beats, −1 on B beats and 0 where there is no alternans.
    """

    beats: Beats
    signs: Floats
    waveform_uv: Floats
    lead: str
    p_value: float


def find_evidence(record: Record, start_s: float | None, end_s: float | None) -> Evidence | str:
    """Return what lies behind a record's verdict, or the reason why it has none."""
    check_span(start_s, end_s)
    scan = RecordScan(record, start_s, end_s)
    best = scan.best_window()
    if best is None or best.detection is None:
        return str(scan.reason)
    return Evidence(
        beats=delay(best.beats, scan.offset_s),
        signs=best.detection.signs,
        waveform_uv=best.amplitude.waveform_uv,
        lead=record.leads[best.amplitude.lead],
        p_value=scan.p_value(scan.least_log_p),
    )


def delay(beats: Beats, offset_s: float) -> Beats:
    """Put the beats of a cropped record, their baseline removed, on the whole record's clock."""
    rhythm = dataclasses.replace(beats.rhythm, times=beats.times + offset_s)
    return dataclasses.replace(beats, rhythm=rhythm)
