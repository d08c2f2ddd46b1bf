"""The one pass over a record: MMA and IAA look at its beats on their way to the scan."""

import copy
import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from ..._core.batch import as_table
from ..._core.holter_columns import HEART_RATE_COLUMNS, HOLTER_COLUMNS, HOLTER_LEAD_COLUMNS
from ..._typing import Floats, Ints
from ...containers import Beats, Record, RecordInfo
from .._scan import Scanner
from ._blocks import Block, BlockCutter
from ._iaa import Segments, measure_segments
from ._mma import MMASettings, MMATracker
from ._result import HolterResult
from ._tables import Gathered, heart_rate_rows, lead_rows, mma_table, record_row
from ._timeline import make_timeline


def run_pass(
    scanner: Scanner, settings: MMASettings, source: Record | Beats, n_workers: int
) -> HolterResult:
    """Read one record once, and return all its tables."""
    chunks, span_s = scanner.stream(source)
    seen = _Observer(settings, source.info)
    scan = scanner.scan_chunks(source, seen.noting(chunks), span_s, n_workers)

    time_scale = seen.info.time_scale
    times_s, flags = np.concatenate(seen.times_s), np.concatenate(seen.flags)
    timeline = make_timeline(scan, times_s, flags, time_scale)
    found = Gathered(scan, timeline, seen.mma.readings(), Segments.join(seen.segments), time_scale)
    row = record_row(found)
    beats, signs = seen.mma.peak_beats, None
    if beats is not None:
        signs = _label(beats, found.leads.index(row["mma_lead"]))
    return HolterResult(
        row=as_table([row], HOLTER_COLUMNS).iloc[0],
        leads=as_table(lead_rows(found), HOLTER_LEAD_COLUMNS),
        heart_rate=as_table(heart_rate_rows(found), HEART_RATE_COLUMNS),
        mma=mma_table(found),
        scan=scan,
        peak_beats=copy.deepcopy(beats),  # a view would hold on to its whole block
        peak_signs=signs,
        provenance=scan.provenance | dataclasses.asdict(settings),
    )


class _Observer:
    """Measures the chunks that pass by, and keeps only a time and a flag of each beat."""

    def __init__(self, settings: MMASettings, info: RecordInfo) -> None:
        self._settings, self.info = settings, info
        self.times_s: list[Floats] = []
        self.flags: list[Ints] = []
        self._start_afresh()

    def noting(self, chunks: Iterable[Beats]) -> Iterator[Beats]:
        """Pass the chunks on unchanged."""
        cutter = BlockCutter()
        for chunk in chunks:
            self.info = chunk.info
            self.times_s.append(chunk.times)
            self.flags.append(chunk.rhythm.flags)
            self._measure(cutter.add(chunk))
            yield chunk
        self._measure(cutter.flush())
        if self.info.reason:  # only the last chunk knows that this was no ECG
            self._start_afresh()

    def _start_afresh(self) -> None:
        self.mma = MMATracker(self._settings, len(self.info.leads))
        self.segments: list[Segments] = []

    def _measure(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self.mma.add(block)
            self.segments.append(measure_segments(block))


def _label(beats: Beats, lead: int) -> Floats:
    """Return 1 for the beats that are higher where the two kinds differ most, −1 and 0."""
    usable = beats.rhythm.usable[:, lead]
    signs = np.resize([1.0, -1.0], len(usable)) * usable
    waves = beats.common_waves()[:, lead]
    if (signs > 0).any() and (signs < 0).any():
        difference = waves[signs > 0].mean(axis=0) - waves[signs < 0].mean(axis=0)
        if -difference.min() > difference.max():
            return -signs
    return signs
