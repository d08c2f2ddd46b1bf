"""Ectopy that would pass for a normal rhythm, for alternans or for noise."""

import numpy as np
import pytest

from sktwa import BeatFlag
from tests.preprocessing.ecg import (
    ALTERNANS_UV,
    NORMAL,
    VENTRICULAR,
    Shape,
    amplitude_uv,
    beat_times,
    make_ecg,
    segment,
)


def scaled(waves, gain):
    return tuple((at, width, gain * mv) for at, width, mv in waves)


def small_sinus(gain):
    return Shape(qrs=scaled(NORMAL.qrs, gain), t=scaled(NORMAL.t, gain))


def ventricular(width_s, sign):
    qrs = ((0, width_s, 1.5 * sign), (2.4 * width_s, width_s, -0.3 * sign))
    return Shape(p=(), qrs=qrs, t=((0.3, 0.06, -0.5 * sign),))


def fusion(share):
    focus = Shape(qrs=((0.01, 0.025, 1.5),), t=((0.32, 0.06, -0.6),))
    return Shape(
        qrs=scaled(NORMAL.qrs, 1 - share) + scaled(focus.qrs, share),
        t=scaled(NORMAL.t, 1 - share) + scaled(focus.t, share),
    )


def test_fusion_beats_are_flagged_and_the_alternans_beside_them_is_not():
    shares = dict(
        zip(range(41, 101, 2), np.resize([0.1, 0.2, 0.9, 0.3, 0.15, 0.7], 30), strict=True)
    )
    odd = {beat: fusion(share) for beat, share in shares.items()}
    record = make_ecg(beat_times(n_beats=240), odd=odd, noise_uv=10)
    assert BeatFlag.ECTOPIC not in segment(record, max_shape_change=10).rhythm.flags
    beats = segment(record)
    assert np.flatnonzero(beats.rhythm.flags == BeatFlag.ECTOPIC).tolist() == list(shares)
    assert amplitude_uv(beats) == pytest.approx(ALTERNANS_UV, rel=0.1)


def test_alternans_of_the_qrs_and_the_t_wave_is_no_fusion():
    odd = dict.fromkeys(range(0, 240, 2), Shape(qrs=scaled(NORMAL.qrs, 1.2)))
    ectopic = {31: fusion(0.3), 61: fusion(0.3), 91: fusion(0.25), 121: fusion(0.3)}
    ectopic |= dict.fromkeys([151, 181, 211], fusion(0.9))
    beats = segment(make_ecg(beat_times(n_beats=240), odd=odd | ectopic, alternans_uv=400))
    assert np.flatnonzero(beats.rhythm.flags == BeatFlag.ECTOPIC).tolist() == list(ectopic)


@pytest.mark.parametrize("burst", [range(0, 200, 2), range(60, 120, 2), range(60, 72, 2)])
@pytest.mark.parametrize("ventricular_beats", [[], [11, 25, 161, 175, 191]])
def test_steady_alternans_of_the_shape_of_the_qrs_is_no_fusion(burst, ventricular_beats):
    wider = tuple((1.25 * at, 1.25 * width, mv) for at, width, mv in NORMAL.qrs)
    odd = dict.fromkeys(burst, Shape(qrs=wider, t=scaled(NORMAL.t, 2.3)))
    odd |= dict.fromkeys(ventricular_beats, fusion(1))
    beats = segment(make_ecg(beat_times(90, 200), fs=250, odd=odd, alternans_uv=0, noise_uv=10))
    faulty = ~beats.good & (beats.rhythm.flags != BeatFlag.NEIGHBOUR)
    assert np.flatnonzero(faulty).tolist() == ventricular_beats


@pytest.mark.parametrize(
    ("gain", "bpm", "coupling"),
    [
        *(
            (gain, *rhythm)
            for gain in (0.08, 0.25)
            for rhythm in [(60, 0.8), (80, 0.62), (110, 0.8)]
        ),
        (0.25, 130, 0.62),
    ],
)
def test_bigeminy_with_a_small_sinus_qrs_is_no_rhythm_at_half_the_rate(gain, bpm, coupling):
    times_s = beat_times(bpm) - (1 - coupling) * 60 / bpm * (np.arange(100) % 2)
    odd = dict.fromkeys(range(1, 100, 2), ventricular(0.014, -1))
    record = make_ecg(times_s, fs=250, shape=small_sinus(gain), odd=odd, alternans_uv=0)
    rhythm = segment(record).rhythm
    assert "bigeminy" in rhythm.why_unmeasurable()
    assert rhythm.heart_rate_bpm() == pytest.approx(bpm, rel=0.02)


def test_a_small_sinus_beat_as_blunt_as_a_p_wave_is_found_where_no_p_wave_can_be():
    times_s = beat_times(70) - 0.25 * (np.arange(100) % 2)
    blunt = Shape(p=(), qrs=((0, 0.016, 0.1),), t=scaled(NORMAL.t, 0.1))
    odd = dict.fromkeys(range(1, 100, 2), ventricular(0.02, -1))
    rhythm = segment(make_ecg(times_s, fs=250, shape=blunt, odd=odd, alternans_uv=0)).rhythm
    assert rhythm.heart_rate_bpm() == pytest.approx(70, rel=0.02)


@pytest.mark.parametrize("p_s", [-0.36, -0.7])
def test_a_p_wave_far_from_a_wide_qrs_is_no_small_beat(p_s):
    shape = Shape(p=((p_s, 0.014, 0.2),), qrs=VENTRICULAR.qrs)
    times_s = beat_times(45, 70)
    assert segment(make_ecg(times_s, shape=shape)).times == pytest.approx(times_s, abs=0.05)


@pytest.mark.parametrize("bpm", [100, 140])
def test_a_small_sinus_beat_and_a_couplet_of_opposite_signs_are_ectopy(bpm):
    place = np.arange(150) % 3
    times_s = beat_times(bpm, 150) - 60 / bpm * np.array([0, 0.2, 0.3])[place]
    odd = {i: ventricular(0.03, (-1) ** place[i]) for i in np.flatnonzero(place)}
    beats = segment(make_ecg(times_s, fs=250, shape=small_sinus(0.3), odd=odd, noise_uv=10))
    assert beats.info.reason is None
    assert "ectopic" in beats.rhythm.why_unmeasurable()
