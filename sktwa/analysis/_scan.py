"""Read and test one record, once."""

import dataclasses
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import Any

from .. import __version__
from .._core.ahead import count_workers
from .._core.batch import list_entries
from .._core.validation import check_alpha, check_number, check_segmenter, check_span
from ..containers import MIN_BEATS, Beats, Record
from ..features import CalibratedFeatures, shared_search
from ..io import read_record
from ..preprocessing import BeatSegmenter
from ._leads import LeadQuality
from ._result import ScanResult
from ._stream import default_segmenter, stream_beats

N_BEATS: int = CalibratedFeatures().n_beats
MAX_GAP_S = 30.0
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
        How many workers test the windows of a long record. The result does not depend on it.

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
    scanner = Scanner(segmenter, alpha, start_s, end_s, min_beats=min_beats)
    entries = list_entries(record, "scan")
    if len(entries) > 1:
        raise ValueError(
            f"scan takes one record, but got {len(entries)}. Call it on each, or use analyze."
        )
    (entry,) = entries
    source = entry if isinstance(entry, Beats) else read_record(entry)
    return scanner.scan(source, count_workers(n_jobs))


@dataclasses.dataclass(frozen=True)
class Scanner:
    """The checked settings of a scan, in a form that can be sent to a worker.

    Without `bounds` it is quicker, but sizes only the windows that show a sign of alternans.
    """

    segmenter: BeatSegmenter | None = None
    alpha: float = 0.01
    start_s: float | None = None
    end_s: float | None = None
    n_beats: int = N_BEATS
    max_gap_s: float = MAX_GAP_S
    bounds: bool = True
    min_beats: int = MIN_BEATS

    def __post_init__(self) -> None:
        check_segmenter(self.segmenter)
        check_alpha(self.alpha)
        check_span(self.start_s, self.end_s)
        self._stage()._check_params()
        check_number("max_gap_s", self.max_gap_s, 0)

    def scan(self, source: Record | Beats, n_workers: int = 1) -> ScanResult:
        """Scan one record."""
        return self.scan_chunks(source, *self.stream(source), n_workers)

    def stream(self, source: Record | Beats) -> tuple[Iterable[Beats], tuple[float, float]]:
        """Return a record's beats in chunks, and the span that they cover."""
        return stream_beats(source, self._segmenter(), self.start_s, self.end_s)

    def scan_chunks(
        self,
        source: Record | Beats,
        chunks: Iterable[Beats],
        span_s: tuple[float, float],
        n_workers: int = 1,
    ) -> ScanResult:
        """Scan what `stream` gave, which others may look at on its way here."""
        quality = LeadQuality(source.info.name, source.info.leads)
        findings = shared_search(
            self._stage(),
            quality.noting(chunks),
            span_s,
            alpha=self.alpha,
            max_gap_s=self.max_gap_s,
            bounds=self.bounds,
            n_workers=n_workers,
        )
        row, episodes, course, reported, measured_s, _ = findings
        row["reason"] = "; ".join(filter(None, [row["reason"], quality.caveat()]))
        leads = quality.rows(row["measured_fraction"])
        beats, signs, difference_uv = reported or (None, None, None)
        return ScanResult(
            self._provenance(source, span_s),
            beats,
            signs,
            difference_uv,
            measured_s,
            _rows={"row": [row], "episodes": episodes, "course": course, "leads": leads},
        )

    def _stage(self) -> CalibratedFeatures:
        return CalibratedFeatures(n_beats=self.n_beats, min_beats=self.min_beats)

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
            "alpha": self.alpha,
            "start_s": span_s[0],
            "end_s": span_s[1],
            "n_beats": self.n_beats,
            "min_beats": self.min_beats,
            "max_gap_s": self.max_gap_s,
            "segmenter": None if isinstance(source, Beats) else self._segmenter().get_params(),
        }


@cache
def _versions() -> dict[str, str]:
    return {"sktwa": __version__} | {name: version(name) for name in _LIBRARIES}
