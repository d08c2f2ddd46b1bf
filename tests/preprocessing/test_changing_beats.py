"""Records in which the usual beat is not the only one that counts."""

import numpy as np
import pytest

from sktwa import Record
from tests.preprocessing.ecg import (
    ALTERNANS_UV,
    SHAPES,
    Shape,
    amplitude_uv,
    beat_times,
    make_ecg,
    segment,
    spoil,
)

OTHER_KINDS = {
    "notched": Shape(qrs=((-0.05, 0.016, 0.8), (0.05, 0.016, -0.8)), t=((0.36, 0.055, -0.4),)),
    "tall T": Shape(qrs=((0.0, 0.012, 0.4),), t=((0.3, 0.03, 1.2),)),
    "paced twice": SHAPES["paced twice"],
}


@pytest.mark.parametrize("piece_s", [240, 900])
@pytest.mark.parametrize("name", OTHER_KINDS)
def test_a_stretch_of_another_kind_of_beat_is_measured(name, piece_s):
    times_s = beat_times(n_beats=700)
    record = make_ecg(times_s, fs=250, odd=dict.fromkeys(range(330, 450), OTHER_KINDS[name]))
    beats = segment(record, piece_s=piece_s)
    assert np.diff(beats.times).min() > 0
    assert beats.good[(beats.times < times_s[300]) | (beats.times > times_s[480])].all()
    other = beats.take(slice(*beats.times.searchsorted(times_s[[355, 425]] - 0.2)))
    assert other.times == pytest.approx(times_s[355:425], abs=0.06)
    assert other.good.mean() > 0.7
    assert amplitude_uv(other) == pytest.approx(ALTERNANS_UV, rel=0.1)


def test_a_qrs_with_two_far_peaks_is_aligned_whichever_is_higher():
    first, second = (
        Shape(p=(), qrs=((-0.06, 0.014, a), (0.06, 0.014, -b)), t=((0.38, 0.055, -0.4),))
        for a, b in [(0.82, 0.78), (0.78, 0.82)]
    )
    times_s = beat_times()
    beats = segment(make_ecg(times_s, shape=first, odd=dict.fromkeys(range(0, 100, 3), second)))
    assert np.ptp(beats.times - times_s) < 0.002
    assert beats.good.all()


@pytest.mark.parametrize("rms_mv", [0.004, 0.5, 1000])
@pytest.mark.parametrize("name", ["normal", "wide QRS", "small QRS, tall T"])
def test_the_beats_beside_a_longer_stretch_of_noise_are_measured(name, rms_mv):
    times_s = beat_times(55, 260)
    noise_mv = np.random.default_rng(0).normal(0, rms_mv, (190 * 500, 2))
    beats = segment(spoil(make_ecg(times_s, shape=SHAPES[name]), 0, 190, noise_mv))
    assert beats.times[-70:] == pytest.approx(times_s[-70:], abs=0.02)
    assert beats.rhythm.heart_rate_bpm() == pytest.approx(55, abs=1)
    assert amplitude_uv(beats) == pytest.approx(ALTERNANS_UV, rel=0.1)


def test_a_lead_of_enormous_noise_does_not_drown_the_other():
    ecg_mv = make_ecg().signal[:, 0]
    noise_mv = np.random.default_rng(0).normal(0, 1000, len(ecg_mv))
    beats = segment(Record(np.column_stack([ecg_mv, noise_mv]), 500))
    assert beats.times == pytest.approx(beat_times(), abs=0.01)
    assert amplitude_uv(beats) == pytest.approx(ALTERNANS_UV, rel=0.1)
