"""Why a whole record cannot be measured, gathered chunk by chunk."""

import statistics
from dataclasses import dataclass, field

import numpy as np

from ..._core.arrays import median, spread
from ...containers import MIN_BEATS, BeatFlag, RecordInfo
from .._annotations import Annotations
from .._conditioning.chunk import Chunk
from .._qrs.rr import FASTEST_BPM, SLOWEST_BPM
from .flags import Marks

_QRS_RANGE_UV = (20.0, 100_000.0)  # physiology, with room for electrodes on the heart itself

_SHORTEST_RR_S = 0.05  # physiology: shorter than a mouse's, and 20 bpm if it counts minutes

# All from tuning.
_EMPTY_SHARE = 0.999  # of the samples
_SIZE_PROBES = 15  # beats
_MIN_RATE_BEATS = 8
_SURE_GOOD_BEATS = 32  # so many show an ECG, whatever else the chunk holds
_STRAY_GOOD_BEATS, _STRAY_RR_S = 3, 10.0  # fewer good beats, further apart, are stray marks
_MISPLACED_SHARE = 0.1  # of the user's marks: with more, the rest cannot be trusted either


@dataclass
class Plausibility:
    """The few numbers of each chunk that decide whether a record is a plausible ECG."""

    info: RecordInfo
    species: str
    annotations: Annotations
    has_samples: bool = False
    varies: bool = False
    only_hum: bool = False
    largest_lead: str = ""
    n_beats: int = 0
    n_marks: int = 0
    n_misplaced: int = 0
    signal_s: float = 0.0
    qrs_uv: list[float] = field(default_factory=list)
    rr_s: list[float] = field(default_factory=list)

    def add(self, chunk: Chunk, marks: Marks | None) -> None:
        """Take note of one chunk."""
        absent_s = sum((gap.stops_s - gap.starts_s).sum() for gap in chunk.gaps)
        self.has_samples |= absent_s < _EMPTY_SHARE * chunk.n_leads * chunk.duration_s
        self.varies |= bool(chunk.range_uv.any())
        self.only_hum |= chunk.only_hum
        if marks is not None and marks.annotations.marks_s is not None:
            self.n_marks += len(marks.annotations.marks_s)
            self.n_misplaced += marks.series.n_misplaced
        if marks is None or not _holds_an_ecg(chunk, marks):
            return
        usual_s, is_ecg = marks.series.intervals.usual_s, marks.series.is_ecg
        probes = marks.qrs[:, spread(np.flatnonzero(is_ecg), _SIZE_PROBES)]
        by_lead_uv = median(np.ptp(probes, axis=2))
        qrs_uv = float(by_lead_uv.max())
        if qrs_uv < _QRS_RANGE_UV[0] and np.mean(marks.flags == BeatFlag.CLIPPED) > 0.5:
            return  # the flicker of a converter's last bit, and no ECG in another unit
        self.qrs_uv.append(qrs_uv)
        self.largest_lead = self.info.leads[by_lead_uv.argmax()]
        self.n_beats += len(marks.flags)
        self.signal_s += float(usual_s[marks.flags != BeatFlag.MISSING].sum())
        if len(marks.flags) > _MIN_RATE_BEATS:
            self.rr_s.append(float(median(usual_s[is_ecg])))

    def reason(self) -> str | None:
        """Return what is wrong with the record, or None."""
        fs, scale = self.info.fs, self.info.time_scale
        if not self.has_samples:
            return "missing signal: the record holds no samples"
        if not self.varies:
            return "flat signal in every lead"
        qrs_uv = statistics.median(self.qrs_uv or [0.0])
        if self.only_hum and qrs_uv < _QRS_RANGE_UV[0]:
            return "no QRS complexes found, only mains hum"
        if self.annotations.supplied and (fault := self.fault_of_marks() or self._too_few_marks()):
            return f"{fault}, or let sktwa detect the beats"
        if not self.qrs_uv:
            return (
                f"no QRS complexes found: noise alone, or fs={fs:g} is not the sampling rate, or "
                f"species={self.species!r} does not suit this heart"
            )
        if not _QRS_RANGE_UV[0] <= qrs_uv <= _QRS_RANGE_UV[1]:
            likely = "V" if qrs_uv < _QRS_RANGE_UV[0] else "µV or in converter steps"
            return (
                f"a QRS amplitude of {qrs_uv / 1000:.3g} mV in lead {self.largest_lead}, which no "
                f"heart gives: the signal is probably in {likely}; give its unit with units=, or "
                "scale it to mV"
            )
        rate_bpm = 60 / statistics.median(self.rr_s or [1.0])
        if not SLOWEST_BPM <= rate_bpm <= FASTEST_BPM:
            is_slow = rate_bpm < SLOWEST_BPM
            return (
                f"a heart rate of {rate_bpm * scale:.0f} bpm, too {'slow' if is_slow else 'fast'} "
                f"for a {'person' if self.species == 'human' else self.species}: name the right "
                f"animal with species=, or the sampling rate is {'above' if is_slow else 'below'} "
                f"{fs:g} Hz; give it with fs= (--species and --fs on the command line)"
            )
        mostly_missing = self.signal_s / scale < 0.5 * self.info.duration_s
        if self.rr_s and self.n_beats < MIN_BEATS and mostly_missing:
            cause = "a lack of beat marks" if self.annotations.supplied else "missing signal"
            return (
                f"{cause} in most of the record leaves too few beats "
                f"({self.n_beats}, and {MIN_BEATS} are needed)"
            )
        return None

    def fault_of_marks(self) -> str | None:
        """Return why the user's marks cannot be those of this record's beats, or None."""
        marks_s = self.annotations.marks_s
        if marks_s is not None and len(marks_s) > 1:
            apart_s = median(np.diff(marks_s)) / self.info.time_scale
            if apart_s < _SHORTEST_RR_S:
                return (
                    f"the beat marks lie {apart_s:.2g} s apart, closer than any heart beats, as if "
                    "they counted minutes or hours: give beat_times in seconds"
                )
        if self.n_misplaced > _MISPLACED_SHARE * self.n_marks:
            return (
                f"{self.n_misplaced / self.n_marks:.0%} of the beat marks do not lie on QRS "
                "complexes: check their offset, their unit and their sampling rate"
            )
        return None

    def _too_few_marks(self) -> str | None:
        """Blame the marks if there are too few for the record, in which the signal may be sound."""
        marks_s = self.annotations.marks_s
        n_marks = 0 if marks_s is None else len(marks_s)
        duration_s = self.info.duration_s * self.info.time_scale
        are_sparse = n_marks < MIN_BEATS and n_marks < duration_s * SLOWEST_BPM / 60
        if n_marks and not are_sparse:
            return None
        count = {0: "no beat marks were", 1: "only 1 beat mark was"}.get(
            n_marks, f"only {n_marks} beat marks were"
        )
        return f"{count} supplied for {self.info.duration_s:.0f} s of signal: mark every beat"


def _holds_an_ecg(chunk: Chunk, marks: Marks) -> bool:
    n_good = np.count_nonzero(marks.flags == BeatFlag.GOOD)
    if n_good >= _SURE_GOOD_BEATS:
        return True
    are_stray = n_good < _STRAY_GOOD_BEATS and len(marks.flags) < chunk.duration_s / _STRAY_RR_S
    return bool(marks.series.is_ecg.mean() >= 0.5 and not are_stray)
