"""One simulated ECG whose truth is known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import stretches
from .._core.checks import check_choice, check_number
from .._typing import Floats, Mask
from ..containers import Episode, Record
from ._alternans import (
    Course,
    Span,
    Spans,
    alternans_part,
    check_spans,
    course_episodes,
    ischaemia_part,
    signed_shares,
)
from ._heart import (
    BLOCKS,
    MORPHOLOGIES,
    BreathingHeart,
    Heart,
    block_waves,
    choose_leads,
    get_species,
    lead_mixing,
    model_heart,
)
from ._noise import ACTIVITIES, Noise, make_cadence
from ._pattern import BeatPattern, pattern_heart
from ._timing import PREMATURITY, RateCourse, Timing, adapted_rr_s, dissociated_p_times, make_timing
from ._waves import Mixed, Part, Proportions, Seed, SumSource, WaveTrain, draw_seed, rate_stretch

CLEAN: dict[str, Any] = dict.fromkeys(
    ["rr_variability", "breathing_depth", "wander_uv", "muscle_uv", "sensor_uv"], 0
)
_MAX_DURATION_S = 31 * 86400
_FUSION_SHARES = (0.05, 0.6)  # the range of how much of a fusion beat is ventricular
_FADED = 0.05  # the share of its first size at which fading alternans ends


def simulate_record(
    *,
    duration_s: float = 120,
    fs: float | None = None,
    leads: int | Sequence[str] | None = None,
    morphology: str | BeatPattern = "normal",
    species: str = "human",
    qt_scale: float = 1,
    heart_rate_bpm: RateCourse | None = None,
    amplitude_uv: float = 0,
    alternans_s: Spans | None = None,
    onset_bpm: float | None = None,
    period: int = 2,
    weights: ArrayLike | None = None,
    shape: ArrayLike | None = None,
    phase_reversals_s: Sequence[float] = (),
    course: Course | None = None,
    after_ectopy_beats: float | None = None,
    qrs_alternans_uv: float = 0,
    alternating_block: str | None = None,
    block_gain: float = 1,
    ischaemia_s: Spans = (),
    ischaemia_uv: float = -200,
    rhythm: str = "sinus",
    rr_variability: float = 0.02,
    rr_alternans_s: float = 0,
    restitution: float = 0,
    ectopic_fraction: float = 0,
    ectopic_kind: str = "ventricular",
    sinus_gain: float = 1,
    atrial_rate_bpm: RateCourse | None = None,
    breathing_depth: float = 0.03,
    breathing_hz: float | None = None,
    breathing_per_beat: float | None = None,
    cadence_uv: float = 0,
    cadence_hz: float = 1,
    cadence_per_beat: float | None = None,
    cadence_drift: float = 0,
    activity: str = "walking",
    wander_uv: float = 40,
    motion_uv: float = 0,
    muscle_uv: float = 5,
    sensor_uv: float = 3,
    name: str | None = None,
    random_state: Seed = None,
) -> Record:
    """Simulate an ECG that carries its truth, in `beat_times` and `episodes`.

    A heart vector is projected onto the leads. Beats fall between samples, the QRS keeps its
    width, and the QT interval follows the rate. With `rr_variability`, `breathing_depth`,
    `wander_uv`, `muscle_uv` and `sensor_uv` at 0, the record is periodic and free of noise.

    Parameters
    ----------
    duration_s : float
    fs : float, optional
        Sampling rate in Hz. By default 500, and more for the smaller species.
    leads : int or sequence of str, optional
        A count from 1 to 15, or names among the twelve standard leads and X, Y, Z. By default II
        and V5, or all the leads of a pattern.
    morphology : str or BeatPattern
        "normal", "negative_t", "biphasic_t", "tall_t" (taller than the QRS), "flat_t",
        "raised_st", "wide_qrs", or a real beat from `average_beat`.
    species : {"human", "pig", "dog", "rabbit", "rat", "mouse"}
        Sets the PR, QRS and QT intervals, and the default rates. The waves keep their shapes.
    qt_scale : float
        Lengthens the ST-T complex and its alternans. At 2 and 130 beats a minute, they run into
        the next QRS, as in the long QT syndrome.
    heart_rate_bpm : float, sequence of float, or callable, optional
        A steady rate; rates at even steps from start to end, so that ``(70, 130)`` is a ramp; or
        a function of an array of times in seconds. By default the resting rate, 75 for a person.
    amplitude_uv : float
        The peak A − B difference in the strongest lead.
    alternans_s : (start, end) or a list of them, optional
        When there is alternans. By default throughout.
    onset_bpm : float, optional
        Alternans is present only at this rate and above.
    period, weights, shape, phase_reversals_s, course
        As in `add_alternans`. A `course` that is an array starts anew in each stretch.
    after_ectopy_beats : float, optional
        Alternans starts anew after each ectopic beat, always with an A beat, and fades
        exponentially. It ends after this many beats, at 5 % of `amplitude_uv`.
    qrs_alternans_uv : float
        The peak difference between the QRS complexes of even and odd beats, in the strongest
        lead. It lasts throughout, and is not an episode.
    alternating_block : {"right", "left"}, optional
        Bundle-branch block in every second beat. That beat is on time, its QRS ends in a late
        wave, and its T wave moves the other way. It is not an episode.
    block_gain : float
        Scales what the block adds, up to 2. Below 1 the block is incomplete.
    ischaemia_s : (start, end) or a list of them
        Episodes in which the ST level moves away, stays for the middle third, and returns.
    ischaemia_uv : float
        Their peak ST deviation in the strongest lead; negative for depression.
    rhythm : {"sinus", "bigeminy", "irregular"}
        "irregular" has random intervals and no P waves, as in atrial fibrillation.
    rr_variability : float
        Standard deviation of RR as a fraction of it: slow drift, and sway with the breath.
    rr_alternans_s : float
        The difference between long and short intervals that take turns.
    restitution : float
        The share of the QT's response to RR that comes at the very next beat; the rest takes some
        40 beats. Above 0, RR alternans makes the T wave alternate, and that is not an episode.
    ectopic_fraction : float
        The share of beats that are premature, up to 0.5.
    ectopic_kind : {"ventricular", "atrial", "fusion"}
        Wide with a compensating pause; of normal shape without one; or barely early, and a blend
        of the sinus and the wide beat.
    sinus_gain : float
        Scales all beats but the ventricular ones. At 0.2 they are easily overlooked in bigeminy.
    atrial_rate_bpm : float, sequence of float, or callable, optional
        AV dissociation: the P waves come at this rate, and not before each QRS.
    breathing_depth : float
        How far a breath changes the heart vector's size (a fraction) and direction (radians).
        It moves the baseline too.
    breathing_hz : float, optional
        The mean breathing rate. By default 0.23 for a person.
    breathing_per_beat : float, optional
        Locks breathing to the heart instead, in cycles per beat. Near 0.5 it mimics alternans.
    cadence_uv : float
        RMS in each independent lead of an artefact that repeats with each stride or turn of the
        pedals. It has harmonics, and its cycles vary a little in time and size.
    cadence_hz : float
        Its rate, which stays as it is while the heart rate moves.
    cadence_per_beat : float, optional
        Locks it to the heart instead, in cycles per beat. At 0.5 it mimics alternans.
    cadence_drift : float
        How far its place wanders about the due time over a minute or so: a standard deviation in
        cycles, up to 0.5.
    activity : {"walking", "pedalling", "footfall"}
        Walking has stronger harmonics than pedalling. A footfall is one brief thump a cycle, whose
        peak is about four times its RMS.
    wander_uv, motion_uv, muscle_uv, sensor_uv : float
        RMS in each independent lead of baseline wander, bursts of electrode motion, muscle noise
        and white noise. Limb leads keep their relations, so twelve leads have rank 8.
    name : str, optional
    random_state : int, RandomState or Generator, optional
        With one seed, switching one ingredient leaves the others' random numbers as they were.

    Returns
    -------
    Record
        A lazy record: samples are computed when read, and are the same each time. To hold them
        in memory, use ``record.replace(signal=record.signal)``.

    Examples
    --------
    >>> record = simulate_record(leads=12, amplitude_uv=20, alternans_s=(30, 90), random_state=0)
    >>> record
    <Record 'record': 12 leads, 120 s at 500 Hz>
    >>> [(episode.start_s, episode.end_s, episode.amplitude_uv) for episode in record.episodes]
    [(30.0, 90.0, 20.0)]
    """
    animal = get_species(species)
    fs = animal.fs if fs is None else fs
    heart_rate_bpm = animal.rate_bpm if heart_rate_bpm is None else heart_rate_bpm
    breathing_hz = animal.breathing_hz if breathing_hz is None else breathing_hz
    levels_uv = {
        "wander_uv": wander_uv,
        "motion_uv": motion_uv,
        "muscle_uv": muscle_uv,
        "sensor_uv": sensor_uv,
    }
    for keyword, level_uv in levels_uv.items():
        check_number(keyword, level_uv, 0)
    check_number("amplitude_uv", amplitude_uv, 0)
    check_number("qrs_alternans_uv", qrs_alternans_uv, 0)
    check_number("sinus_gain", sinus_gain, 0, open_low=True)
    check_number("cadence_uv", cadence_uv, 0)
    check_number("cadence_hz", cadence_hz, 0.1, 20)
    check_number("cadence_per_beat", cadence_per_beat, 0.1, 4, optional=True)
    check_number("cadence_drift", cadence_drift, 0, 0.5)
    check_number("qt_scale", qt_scale, 0.5, 3)
    check_number("after_ectopy_beats", after_ectopy_beats, 2, optional=True)
    check_choice("alternating_block", alternating_block, [None, *BLOCKS])
    check_number("block_gain", block_gain, 0, 2, open_low=True)
    check_choice("activity", activity, ACTIVITIES)
    check_number("duration_s", duration_s, 0, _MAX_DURATION_S, open_low=True)
    check_number("fs", fs, 50)
    check_number("onset_bpm", onset_bpm, 0, optional=True)
    check_number("ischaemia_uv", ischaemia_uv)
    check_number("rr_variability", rr_variability, 0, 0.3)
    check_number("rr_alternans_s", rr_alternans_s, 0, 0.3)
    check_number("restitution", restitution, 0, 1)
    check_number("ectopic_fraction", ectopic_fraction, 0, 0.5)
    check_number("breathing_depth", breathing_depth, 0, 0.5)
    check_number("breathing_hz", breathing_hz, 0, 2 / animal.time_scale)
    check_number("breathing_per_beat", breathing_per_beat, 0, 1, optional=True)
    check_choice("rhythm", rhythm, ["sinus", "bigeminy", "irregular"])
    check_choice("ectopic_kind", ectopic_kind, PREMATURITY)
    if after_ectopy_beats is not None and not ectopic_fraction:
        raise ValueError("after_ectopy_beats needs ectopic beats. Give an ectopic_fraction too.")
    duration_s = float(duration_s)
    heart = _choose_heart(morphology, leads)
    seed = draw_seed(random_state)
    # `make_timing` uses the first three random streams of this seed.
    fusion_rng, atrial_rng, cadence_rng = np.random.default_rng(seed).spawn(6)[3:]

    timing = make_timing(
        duration_s,
        heart_rate_bpm,
        np.random.default_rng(seed),
        rr_variability=rr_variability,
        rr_alternans_s=rr_alternans_s,
        breathing_hz=breathing_hz,
        breathing_per_beat=breathing_per_beat,
        ectopic_fraction=ectopic_fraction,
        ectopic_kind=ectopic_kind,
        rhythm=rhythm,
        time_scale=animal.time_scale,
    )
    times = timing.times
    proportions = animal.proportions._replace(after=qt_scale * animal.proportions.after)
    stretch = rate_stretch(adapted_rr_s(times / animal.time_scale, restitution))
    ventricular = _ventricular_shares(timing, ectopic_kind, fusion_rng)
    p_times = None
    if atrial_rate_bpm is not None:
        p_times = dissociated_p_times(
            duration_s,
            atrial_rate_bpm,
            atrial_rng,
            rr_variability=rr_variability,
            time_scale=animal.time_scale,
        )
    trains = _beat_trains(
        heart,
        times,
        stretch,
        proportions,
        ventricular=ventricular,
        sinus_gain=sinus_gain,
        qrs_alternans_uv=qrs_alternans_uv,
        conducted_p=rhythm != "irregular" and p_times is None,
        p_times=p_times,
    )
    if alternating_block is not None:
        block_uv = block_waves(alternating_block, len(heart.projection))
        gains = block_gain * sinus_gain * (np.arange(len(times)) % 2) * (1 - ventricular)
        trains += (WaveTrain(block_uv, times, stretch, gains, proportions),)
    beating = BreathingHeart(trains, times, timing.breaths, breathing_depth)
    parts: list[Part] = [Mixed(beating, heart.projection)]

    spans = check_spans(
        "alternans_s", (0, duration_s) if alternans_s is None else alternans_s, duration_s
    )
    if onset_bpm is not None:
        spans = _while_fast(spans, timing, onset_bpm)
    shares = signed_shares(times, spans, course)
    if after_ectopy_beats is not None:
        shares *= _fading_shares(timing.ectopic, after_ectopy_beats)
    alternans = alternans_part(
        times,
        stretch,
        amplitude_uv * shares * (1 - ventricular),
        heart.leads,
        period=period,
        weights=weights,
        shape=shape,
        phase_reversals_s=phase_reversals_s,
        proportions=proportions,
    )
    episodes = course_episodes(times, shares, spans, amplitude_uv, period)
    if amplitude_uv:
        parts.append(alternans)

    if (spans := check_spans("ischaemia_s", ischaemia_s, duration_s)) and ischaemia_uv:
        corners_s = np.ravel([np.linspace(*span, 4) for span in spans])
        deviations_uv = ischaemia_uv * np.interp(times, corners_s, [0, 1, 1, 0] * len(spans))
        parts.append(ischaemia_part(times, stretch, deviations_uv, heart.leads, proportions))
        episodes += [Episode(*span, "ischaemia", float(ischaemia_uv)) for span in spans]

    mixing = lead_mixing(heart.leads)
    if cadence_uv:
        clock = _cadence_clock(timing, cadence_hz, cadence_per_beat)
        cadence = make_cadence(
            *clock, cadence_uv, activity, cadence_drift, len(mixing), cadence_rng
        )
        parts.append(Mixed(cadence, mixing))
    if any(levels_uv.values()):
        parts.append(Mixed(Noise(seed, len(mixing), **levels_uv), mixing))
    size, beat_times = (round(duration_s * fs), len(heart.leads)), times[times < duration_s]
    source = SumSource(tuple(parts), float(fs), size, beat_times=beat_times, species=species)
    return Record(source, fs, heart.leads, name, beat_times=beat_times, episodes=episodes)


def _choose_heart(morphology: str | BeatPattern, leads: int | Sequence[str] | None) -> Heart:
    if isinstance(morphology, BeatPattern):
        return pattern_heart(morphology, leads)
    check_choice("morphology", morphology, MORPHOLOGIES)
    return model_heart(morphology, choose_leads(2 if leads is None else leads))


def _ventricular_shares(timing: Timing, ectopic_kind: str, rng: np.random.Generator) -> Floats:
    """Return how much of each beat spreads from a ventricular focus, from 0 to 1."""
    if ectopic_kind == "fusion":
        return timing.ectopic * rng.uniform(*_FUSION_SHARES, len(timing.times))
    return timing.ectopic * float(ectopic_kind == "ventricular")


def _beat_trains(
    heart: Heart,
    times: Floats,
    stretch: Floats,
    proportions: Proportions,
    *,
    ventricular: Floats,
    sinus_gain: float,
    qrs_alternans_uv: float,
    conducted_p: bool,
    p_times: Floats | None,
) -> tuple[WaveTrain, ...]:
    """Return a train for each kind of wave that the record has."""
    narrow_uv = heart.sinus_uv if conducted_p else heart.without_p_uv
    narrow_stretch = stretch / rate_stretch(heart.rr_s)
    kinds = [
        (narrow_uv, times, narrow_stretch, sinus_gain * (1 - ventricular)),
        (heart.ventricular_uv, times, stretch, ventricular),
    ]
    if qrs_alternans_uv:
        gains_uv = qrs_alternans_uv / 2 * (-1) ** np.arange(len(times)) * (1 - ventricular)
        kinds.append((heart.unit_qrs(), times, narrow_stretch, gains_uv))
    if p_times is not None:
        ones = np.ones(len(p_times))
        kinds.append((heart.sinus_uv - heart.without_p_uv, p_times, ones, sinus_gain * ones))
    return tuple(
        WaveTrain(table_uv, at_s[on], factors[on], gains[on], proportions)
        for table_uv, at_s, factors, gains in kinds
        if (on := gains != 0).any()
    )


def _fading_shares(ectopic: Mask, n_beats: float) -> Floats:
    """Return each beat's signed share of alternans that starts after an ectopic beat and fades."""
    beat = np.arange(len(ectopic))
    first = np.maximum.accumulate(np.where(ectopic, beat + 1, 0))
    age = beat - first
    fading = (first > 0) & ~ectopic & (age < n_beats)
    return fading * (-1) ** first * _FADED ** (age / n_beats)


def _cadence_clock(timing: Timing, hz: float, per_beat: float | None) -> tuple[Floats, Floats]:
    """Return times from well before the record to its end, and the movement's cycles by then."""
    if per_beat is None:
        # The first count is exact, or rounding would decide which cycle gets which random draw.
        return np.array([-1 / hz, timing.times[-1]]), np.array([-1, hz * timing.times[-1]])
    # The legs keep the sinus rhythm's pace: they do not follow a premature beat.
    sinus = np.flatnonzero(~timing.ectopic)
    lead_in = 1 + 1 / per_beat
    first_s = timing.times[0] - lead_in * 60 / timing.rate_bpm[0]
    return np.r_[first_s, timing.times[sinus]], per_beat * np.r_[-lead_in, sinus]


def _while_fast(spans: list[Span], timing: Timing, onset_bpm: float) -> list[Span]:
    """Return the parts of the spans in which the rate, less its variability, reaches the onset."""
    edges_s = np.r_[0, timing.times[1:], np.inf].tolist()
    fast = np.column_stack(stretches(timing.rate_bpm >= onset_bpm - 1e-6))
    overlaps = [(max(a, edges_s[c]), min(b, edges_s[d])) for a, b in spans for c, d in fast]
    return [(start_s, end_s) for start_s, end_s in overlaps if start_s < end_s]
