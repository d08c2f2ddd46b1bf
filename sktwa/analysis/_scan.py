"""Read and test one record, once: its beats flow in chunks to the detector, in flat memory."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np

from .. import __version__
from .._calibrated import Findings, Scanner, Settings, span_of
from .._core.checks import check_span
from .._records.batch import run_batch
from .._records.doubts import disclose, disclose_verdict
from .._records.entries import check_segmenter, list_entries
from .._records.stages import transform_one
from .._typing import Floats
from ..containers import MIN_BEATS, Beats, Record, RecordInfo
from ..methods import make_method
from ..preprocessing import BeatSegmenter, SplineBaseline
from ._result import LeadQuality, ScanResult, STLevel, SubtractedLines, beat_noise_uv

Result = TypeVar("Result")

_RESULT_FORMAT = 1  # of a pickled ScanResult
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "wfdb")


def scan(
    record: Any,
    *,
    segmenter: BeatSegmenter | None = None,
    alpha: float = 0.01,
    start_s: float | None = None,
    end_s: float | None = None,
    min_beats: int = MIN_BEATS,
    n_jobs: int | None = None,
) -> ScanResult:
    """Test one record for T-wave alternans with the `calibrated` method, and keep all findings.

    The record is read once and in chunks, so it may be of any length.

    Parameters
    ----------
    record : Record, Beats or path
    segmenter : BeatSegmenter, optional
        Finds, flags and cuts the beats. The default is ``BeatSegmenter("st-t", wave_fs=125)``.
        It is not used on `Beats`.
    alpha : float, default=0.01
        The chance that a record without alternans, however long, is called positive.
    start_s, end_s : float, optional
        Analyse this stretch alone. Times in the result stay on the record's clock.
    min_beats : int, default=64
        The fewest beats that are tested. It may be lowered to 16, as for the steps of a pacing
        protocol.
    n_jobs : int, optional
        As in `analyze`. One record is the work of one job, so more do not make it faster.

    Returns
    -------
    ScanResult
        Its `row`, `episodes`, `course` and `waveform` are what `analyze`, `find_episodes`,
        `alternans_course` and `alternans_waveform` return. `leads` gives each lead's quality.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> holter = simulate_record(
    ...     duration_s=900, amplitude_uv=30, alternans_s=(300, 500), random_state=0
    ... )
    >>> result = scan(holter)
    >>> print(result.row["verdict"], round(result.row["amplitude_uv"], -1))
    positive 30.0
    >>> result.episodes[["start_s", "end_s"]].round(-1)
       start_s  end_s
    0    300.0  500.0
    """
    plan = ScanPlan(Settings(min_beats=min_beats, alpha=alpha), segmenter, start_s, end_s)
    return run_one(plan.scan, record, n_jobs, caller="scan", for_many="analyze")


def run_one(
    function: Callable[[Record | Beats], Result],
    record: Any,
    n_jobs: int | None,
    *,
    caller: str,
    for_many: str,
) -> Result:
    """Run one record through the batch loop, so that it gets the same answer as in a batch."""
    entries = list_entries(record, caller)
    if len(entries) > 1:
        raise ValueError(
            f"{caller} takes one record, but got {len(entries)}. Call it on each, or use "
            f"{for_many}."
        )
    (result,) = run_batch(function, entries, n_jobs=n_jobs, progress=False, survive=())
    return result


@dataclasses.dataclass(frozen=True)
class ScanPlan:
    """The checked settings of a scan, in a form that can be sent to a worker."""

    detector: Settings
    segmenter: BeatSegmenter | None
    start_s: float | None
    end_s: float | None

    def __post_init__(self) -> None:
        check_segmenter(self.segmenter)
        check_span(self.start_s, self.end_s)

    def scan(self, source: Record | Beats) -> ScanResult:
        """Read one record, and return what was found, with its doubts."""
        return disclose_scan(*self.measure(source))

    def verdict(self, source: Record | Beats) -> dict[str, Any]:
        """Return the row of `scan` alone, which spares the rest of its result."""
        findings, _, info, _ = self._find(source)
        return disclose_verdict(disclose([findings.row], info)[0], info)

    def measure(
        self, source: Record | Beats, *also: Callable[[Beats], None]
    ) -> tuple[ScanResult, RecordInfo]:
        """Give each chunk of beats to the detector and to each of `also`.

        Return the findings, which still lack the doubts, and the description that holds those.
        """
        st_level = STLevel(len(source.info.leads))
        noise_uv: list[Floats] = []
        findings, quality, info, span_s = self._find(
            source, st_level.add, lambda chunk: noise_uv.append(beat_noise_uv(chunk)), *also
        )
        row, episodes, course, reported, measured_s, _ = findings
        leads = quality.rows(row["measured_fraction"], np.concatenate(noise_uv))
        beats, signs, difference_uv = reported or (None, None, None)
        return ScanResult(
            self._provenance(source, span_s),
            beats,
            signs,
            difference_uv,
            measured_s,
            *st_level.series(),
            _rows={"row": [row], "episodes": episodes, "course": course, "leads": leads},
        ), info

    def beats_around(self, source: Record | Beats, time_s: float, reach_s: float) -> Beats:
        """Read again the scanned beats that lie within `reach_s` of a time."""
        start_s = max(time_s - reach_s, self.start_s or 0)
        end_s = min(time_s + reach_s, self.end_s or np.inf)
        chunks, _ = stream_beats(source, self._segmenter(), start_s, end_s)
        return Beats.concatenate(list(chunks))

    def _find(
        self, source: Record | Beats, *also: Callable[[Beats], None]
    ) -> tuple[Findings, LeadQuality, RecordInfo, tuple[float, float]]:
        """Pass once over a record. The last two results are its description and the span read."""
        info = source.info
        chunks, span_s = stream_beats(source, self._segmenter(), self.start_s, self.end_s)
        scanner = Scanner(self.detector, span_s)
        quality, lines = LeadQuality(info.name, info.leads), SubtractedLines()
        for chunk in chunks:
            for add in (scanner.add, quality.add, lines.add, *also):
                add(chunk)
            info = info.with_doubts(*chunk.info.doubts)

        findings = scanner.finish()
        reasons = findings.row["reason"], quality.caveat(), lines.caveat()
        findings.row["reason"] = "; ".join(filter(None, reasons))
        return findings, quality, info, span_s

    def _segmenter(self) -> BeatSegmenter:
        return default_segmenter() if self.segmenter is None else self.segmenter

    def _provenance(self, source: Record | Beats, span_s: tuple[float, float]) -> dict[str, Any]:
        return {
            "format": _RESULT_FORMAT,
            "versions": dict(_versions()),
            "record": source.info.name,
            "fs": source.info.fs,
            "leads": list(source.info.leads),
            "method": "calibrated",
            "alpha": self.detector.alpha,
            "start_s": span_s[0],
            "end_s": span_s[1],
            "n_beats": self.detector.n_beats,
            "min_beats": self.detector.min_beats,
            "max_gap_s": self.detector.max_gap_s,
            "segmenter": None if isinstance(source, Beats) else self._segmenter().get_params(),
        }


def disclose_scan(result: ScanResult, info: RecordInfo) -> ScanResult:
    """Put a record's doubts in each table, and take out the amplitudes if they mean nothing."""
    rows = {table: disclose(rows, info) for table, rows in result._rows.items()}
    rows["row"] = [disclose_verdict(rows["row"][0], info)]
    if not info.is_calibrated:
        result = dataclasses.replace(result, beats=None, signs=None, difference_uv=None)
        result = dataclasses.replace(result, st_times_s=None, st_level_uv=None)
    return dataclasses.replace(result, doubts=info.doubts, _rows=rows)


@cache
def _versions() -> dict[str, str]:
    return {"sktwa": __version__} | {name: version(name) for name in _LIBRARIES}


# A record of any length as consecutive chunks of beats --------------------------------------------

# A knot's pull on a cubic spline falls to a quarter with each beat.
_CONTEXT_BEATS = 24


@cache
def default_segmenter() -> BeatSegmenter:
    """Return the segmenter of the `calibrated` method, which all scans share and none changes."""
    return make_method("calibrated").named_steps["beatsegmenter"]


def stream_beats(
    source: Record | Beats, segmenter: BeatSegmenter, start_s: float | None, end_s: float | None
) -> tuple[Iterator[Beats], tuple[float, float]]:
    """Return the beats between two times in consecutive chunks, and the span that they cover.

    The beats are on the record's clock, and their baseline is removed.
    """
    first_s, last_s = span_of(source) if isinstance(source, Beats) else (0.0, source.duration_s)
    start_s = float(max(start_s or 0.0, first_s))
    end_s = float(max(min(end_s or last_s, last_s), start_s))
    if isinstance(source, Beats):
        whole = transform_one(source, SplineBaseline())
        within = slice(*whole.times.searchsorted([start_s, end_s]))
        chunks: Iterator[Beats] = iter([whole.take(within)])
    else:
        cropped = source.crop(start_s, end_s)
        offset_s = float(np.round(start_s * source.fs)) / source.fs  # a crop starts at a sample
        corrected = _remove_baseline(segmenter.iter_beats(cropped))
        chunks = (delay(chunk, offset_s) for chunk in corrected)
    reason = f"the record ends at {last_s:g} s, before start_s" if start_s >= last_s > 0 else None
    return (_as_part_of(source, chunk, reason) for chunk in chunks), (start_s, end_s)


def delay(beats: Beats, offset_s: float) -> Beats:
    """Add `offset_s` to the times of a cropped record's beats, for the whole record's clock."""
    if not offset_s:
        return beats
    rhythm = dataclasses.replace(beats.rhythm, times=beats.times + offset_s)
    knot_times = None if beats.knot_times is None else beats.knot_times + offset_s
    return dataclasses.replace(beats, rhythm=rhythm, knot_times=knot_times)


def _remove_baseline(chunks: Iterable[Beats]) -> Iterator[Beats]:
    """Remove the baseline chunk by chunk, with enough overlap to match that of the whole record."""
    baseline, stream = SplineBaseline(), iter(chunks)
    held, n_done = next(stream), 0
    for chunk in stream:
        n_ready = len(held.times) - _CONTEXT_BEATS
        if n_ready > n_done:
            yield transform_one(held, baseline).take(slice(n_done, n_ready))
            n_done = min(n_ready, _CONTEXT_BEATS)
            held = held.take(slice(n_ready - n_done, None))
        # The last chunk knows why the whole record cannot be measured.
        held = dataclasses.replace(Beats.concatenate([held, chunk]), info=chunk.info)
    yield transform_one(held, baseline).take(slice(n_done, None))


def _as_part_of(source: Record | Beats, chunk: Beats, reason: str | None) -> Beats:
    """Give a chunk the duration and the known episodes of the whole record, not of its crop."""
    whole = source.info
    info = dataclasses.replace(
        chunk.info,
        duration_s=whole.duration_s,
        episodes=whole.episodes,
        reason=reason or chunk.info.reason,
    )
    return dataclasses.replace(chunk, info=info)
