"""Flag each beat and lead with its cause, and say why a whole record cannot be measured."""

import statistics
from dataclasses import dataclass, field

import numpy as np

from .._core.arrays import median, shifted, spread
from .._typing import Floats, Ints, Mask
from ..containers import MIN_BEATS, BeatFlag, RecordInfo
from ._annotations import Annotations
from ._conditioning import NEAR_LIMIT_OF_RANGE, Chunk, Spans
from ._measurements import (
    Limits,
    Measurements,
    baseline_steps,
    find_bursts,
    find_low_snr,
    find_lulls,
    measure_beats,
)
from ._rr import FASTEST_BPM, MISCOUNT_BEATS, PAUSE_RR, SLOWEST_BPM, Intervals
from ._sampling import MainsAverage, sample
from ._series import Series
from ._windows import Landmarks, st_t_span

# --- Beats ----------------------------------------------------------------------------------------

# All from tuning.
_HIDDEN_BEAT_SIZE = 0.3  # of the usual QRS: with so much in its place, noise hid a lost beat
_ECTOPIC_PREMATURITY = 0.05  # an aberrant beat that is this early is ectopic, however noisy
_GROSS_NOISE_GAIN = 1.5  # times `max_noise`: such noise reaches the beats on either side


@dataclass(frozen=True, eq=False)
class Marks:
    """The flagged beats of a chunk, on its own clock. Arrays over leads have the lead first."""

    series: Series
    flags: Ints
    lead_faults: Ints
    qrs: Floats
    pq_uv: Floats
    pq_known: Mask
    landmarks: Landmarks
    annotations: Annotations


def flag_beats(
    chunk: Chunk,
    series: Series,
    annotations: Annotations,
    limits: Limits,
    earlier: Landmarks | None,
) -> Marks:
    """Judge the leads of each beat, then the beat, and then its neighbours."""
    intervals = series.intervals
    measured = measure_beats(chunk, series, annotations, limits)
    landmarks = measured.landmarks.following(earlier)
    pq_s = intervals.times_s + landmarks.pq_s
    pq_uv = sample(chunk.signal, chunk.fs, pq_s, chunk.fs, 1, MainsAverage())[..., 0]
    lead_faults = _find_lead_faults(chunk, intervals, measured, landmarks, pq_uv, limits.max_noise)

    flags = _find_causes(series, measured, lead_faults, limits.max_irregularity)
    series = series._replace(after_break=_find_breaks(series, flags))
    disturbed = _find_disturbed(series, measured, lead_faults, flags, limits.max_noise)
    flags[disturbed & (flags == BeatFlag.GOOD)] = BeatFlag.NEIGHBOUR

    # These faults hold for a whole lead, and leave its timing and shape to be judged as above.
    lead_faults[chunk.is_quantised] = BeatFlag.QUANTISED
    lead_faults[chunk.is_too_small] = BeatFlag.TOO_SMALL
    if chunk.is_quantised.any():
        flags[(flags == BeatFlag.GOOD) & lead_faults.all(axis=0)] = BeatFlag.QUANTISED

    pq_known = (lead_faults == BeatFlag.GOOD) & measured.normal
    return Marks(series, flags, lead_faults, measured.qrs, pq_uv, pq_known, landmarks, annotations)


def _find_causes(
    series: Series, measured: Measurements, lead_faults: Ints, max_irregularity: float
) -> Ints:
    """Return each beat's own `BeatFlag`, before its neighbours are considered."""
    intervals, lost, is_ecg = series.intervals, series.lost, series.is_ecg
    has_sound_lead = (lead_faults == BeatFlag.GOOD).any(axis=0)
    clipped = lead_faults == BeatFlag.CLIPPED
    has_no_signal = (clipped | (lead_faults == BeatFlag.MISSING)).all(axis=0)
    hidden = _find_hidden(series, measured)

    timed = has_sound_lead & ~measured.aberrant & ~lost
    irregular = intervals.find_irregular(timed, max_irregularity)
    ectopic = ~lost & (measured.aberrant | (measured.premature & ~irregular))
    # An ectopic ST-T is as unlike its neighbours as a noisy one, but noise does not come early.
    surely_ectopic = ectopic & (
        measured.identified | (intervals.prematurity > _ECTOPIC_PREMATURITY)
    )

    # A later cause overrules an earlier one.
    flags = np.zeros(len(lost), np.uint8)
    flags[irregular] = BeatFlag.IRREGULAR
    flags[ectopic] = BeatFlag.ECTOPIC
    flags[~has_sound_lead & ~surely_ectopic] = BeatFlag.NOISY
    flags[hidden | ~is_ecg] = BeatFlag.NOISY
    flags[lost & has_sound_lead & ~hidden] = BeatFlag.MISSING
    flags[has_no_signal] = BeatFlag.MISSING
    flags[has_no_signal & clipped.any(axis=0)] = BeatFlag.CLIPPED
    return flags


def _find_hidden(series: Series, measured: Measurements) -> Mask:
    """Tell the lost beats that noise hid, as against those that are absent."""
    own_size, usual_size = measured.shapes.own_size, measured.shapes.template_size
    return series.lost & (own_size.max(axis=0) > _HIDDEN_BEAT_SIZE * usual_size.max(axis=0))


def _find_breaks(series: Series, flags: Ints) -> Mask:
    """Start new runs around pure noise, and after bad signal with a wrong count of beats."""
    breaks = series.after_break.copy()
    breaks[1:] |= series.is_ecg[1:] != series.is_ecg[:-1]
    good = np.flatnonzero(flags == BeatFlag.GOOD)

    def lies_between_good_beats(mask: Mask) -> Mask:
        return np.diff(np.cumsum(mask)[good]) > 0

    bad_signal = (
        (flags == BeatFlag.NOISY) | (flags == BeatFlag.CLIPPED) | (flags == BeatFlag.MISSING)
    )
    unchecked = lies_between_good_beats(bad_signal) & ~lies_between_good_beats(breaks)
    if unchecked.any():
        miscounted = np.abs(series.intervals.miscount(good)) > MISCOUNT_BEATS
        breaks[good[1:]] |= unchecked & miscounted
    return breaks


def _find_disturbed(
    series: Series, measured: Measurements, lead_faults: Ints, flags: Ints, max_noise: float
) -> Mask:
    """Tell the beats beside ectopy or a gross fault, and those after a pause or a break."""
    gross_limit = _GROSS_NOISE_GAIN * max_noise
    gross_noise = find_low_snr(measured.noise_uv, measured.shapes.template_size, gross_limit)
    gross_fault = (gross_noise | (lead_faults == BeatFlag.CLIPPED)).all(axis=0)
    absent = series.lost & ~_find_hidden(series, measured)
    disturbing = gross_fault | absent | (flags == BeatFlag.ECTOPIC)

    after_pause = series.intervals.before_s > PAUSE_RR * series.intervals.usual_s
    return shifted(disturbing, -1) | shifted(disturbing, 1) | after_pause | series.after_break


# --- Leads ----------------------------------------------------------------------------------------

HALF_KNOT_S = 0.02  # the reach of the mean that gives the PQ level
_STEP_GAIN = 4.0  # tuning: the spline follows a step of the baseline, so it may be larger


def _find_lead_faults(
    chunk: Chunk,
    intervals: Intervals,
    measured: Measurements,
    landmarks: Landmarks,
    pq_uv: Floats,
    max_noise: float,
) -> Ints:
    """Return the `BeatFlag` that each lead's own signal earns in each beat."""
    start_s, stop_s = st_t_span(intervals.usual_s, landmarks)
    st_s, t_end_s = intervals.times_s + start_s, intervals.times_s + stop_s
    pq_s = intervals.times_s + landmarks.pq_s
    flat = measured.shapes.flat

    missing = flat | chunk.overlaps(chunk.gaps, pq_s - HALF_KNOT_S, t_end_s)
    missing |= (pq_s < HALF_KNOT_S) | (t_end_s > chunk.duration_s)

    # A clipped R wave alone does no harm.
    limits = [spans for spans in chunk.saturation if not _is_baseline(chunk, spans, pq_uv, flat)]
    clipped = chunk.overlaps(limits, st_s, t_end_s)
    clipped |= chunk.overlaps(limits, pq_s - HALF_KNOT_S / 2, pq_s + HALF_KNOT_S / 2)

    noise_uv, qrs_size = measured.noise_uv, measured.shapes.template_size
    steps_uv = baseline_steps(pq_uv, measured.normal & ~(missing | clipped))
    noisy = measured.low_snr | find_bursts(noise_uv, qrs_size, max_noise)
    noisy |= find_bursts(steps_uv, qrs_size, _STEP_GAIN * max_noise)
    noisy |= measured.normal & find_lulls(noise_uv, qrs_size, noisy | clipped, max_noise)

    # A later cause overrules an earlier one.
    faults = np.zeros(flat.shape, np.uint8)
    faults[noisy] = BeatFlag.NOISY
    faults[missing] = BeatFlag.MISSING
    faults[clipped] = BeatFlag.CLIPPED
    return faults


def _is_baseline(chunk: Chunk, spans: Spans, pq_uv: Floats, flat: Mask) -> bool:
    """Tell whether apparent clipping is only the flat baseline of a noise-free simulation."""
    levels_uv = pq_uv[spans.lead, ~flat[spans.lead]]
    near_uv = NEAR_LIMIT_OF_RANGE * chunk.range_uv[spans.lead]
    return bool(len(levels_uv) and abs(spans.level_uv - median(levels_uv)) < near_uv)


# --- The whole record -----------------------------------------------------------------------------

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
        """Return a reason if too few marks were supplied for the length of the record."""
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
    """Tell whether a chunk's marks are heartbeats, rather than noise or a few stray peaks."""
    n_good = np.count_nonzero(marks.flags == BeatFlag.GOOD)
    if n_good >= _SURE_GOOD_BEATS:
        return True
    are_stray = n_good < _STRAY_GOOD_BEATS and len(marks.flags) < chunk.duration_s / _STRAY_RR_S
    return bool(marks.series.is_ecg.mean() >= 0.5 and not are_stray)
