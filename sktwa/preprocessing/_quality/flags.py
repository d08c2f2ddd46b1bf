"""Flag the beats of one chunk, each with the true cause."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import shifted
from ..._typing import Floats, Ints, Mask
from ...containers import BeatFlag
from .._annotations import Annotations
from .._conditioning.chunk import Chunk
from .._cutting.landmarks import Landmarks
from .._qrs.rr import MISCOUNT_BEATS, PAUSE_RR
from .._qrs.series import Series
from .._sampling import MainsAverage, sample
from .._settings import Settings
from .leads import find_lead_faults
from .measurements import Measurements, measure_beats
from .noise import find_low_snr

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
    settings: Settings,
    earlier: Landmarks | None,
) -> Marks:
    """Judge the leads of each beat, then the beat, and then its neighbours."""
    intervals = series.intervals
    measured = measure_beats(chunk, series, annotations, settings)
    landmarks = measured.landmarks.following(earlier)
    pq_s = intervals.times_s + landmarks.pq_s
    pq_uv = sample(chunk.signal, chunk.fs, pq_s, chunk.fs, 1, MainsAverage())[..., 0]
    lead_faults = find_lead_faults(chunk, intervals, measured, landmarks, pq_uv, settings.max_noise)

    flags = _find_causes(series, measured, lead_faults, settings.max_irregularity)
    series = series._replace(after_break=_find_breaks(series, flags))
    disturbed = _find_disturbed(series, measured, lead_faults, flags, settings.max_noise)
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
    """Return what is wrong with each beat itself."""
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
    """Also break the series around noise alone, and after bad signal whose marks do not add up."""
    breaks = series.after_break | np.diff(series.is_ecg, prepend=series.is_ecg[0])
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
