import numpy as np
import pandas as pd
import pytest

from sktwa import Beats, UnmeasurableWarning
from sktwa.datasets import simulate_record
from sktwa.features import measure_exercise
from tests.features.series import FS, abab

RAMP = np.linspace(80, 125, 1800)
# Alternans enters a centred window of 128 beats up to 64 beats, or 1.6 bpm, early.
LEAD_BPM = 64 * (RAMP[1] - RAMP[0])


def measure(amplitude_uv, rate=RAMP, weights=(1,), leads=None, noise=None, good=None, **options):
    waves = abab(len(rate), amplitude_uv, weights, noise_uv=3)[..., ::5]
    if noise is not None:
        waves += noise[:, None, None] * np.random.default_rng(2).standard_normal(waves.shape)
    beats = Beats.from_array(waves, np.cumsum(60 / rate), FS / 5, leads=leads, good=good)
    return measure_exercise([beats], **options).iloc[0]


@pytest.mark.parametrize("onset_bpm", [95, 115])
def test_onset_on_a_ramp(onset_bpm):
    result = measure(20 * (onset_bpm <= RAMP))
    assert result.sustained
    assert onset_bpm - LEAD_BPM <= result.onset_bpm <= onset_bpm
    # The last clean minute has its mean rate half a minute before the onset.
    half_minute_bpm = onset_bpm / 2 * (RAMP[1] - RAMP[0])
    assert result.onset_bpm - result.max_negative_bpm == pytest.approx(
        half_minute_bpm, abs=0.1
    )
    assert result.valt_uv == pytest.approx(7.07, rel=0.05)
    assert result.max_bpm == pytest.approx(125, abs=0.3)


def test_recovery_with_alternans_down_to_a_lower_rate_does_not_move_the_onset():
    rate = np.r_[RAMP, RAMP[::-2]]
    result = measure(20 * np.r_[RAMP >= 105, RAMP[::-2] >= 90], rate)
    assert 105 - LEAD_BPM <= result.onset_bpm <= 105


@pytest.mark.parametrize(
    "amplitude_uv",
    [0, 4, 20 * (np.abs(RAMP - 95) < 4), 20 * (RAMP > 124)],
    ids=["none", "below 1.9 µV", "gone at higher rates", "too brief"],
)
def test_alternans_that_is_not_sustained(amplitude_uv):
    result = measure(amplitude_uv, sustain_s=70)
    assert not result.sustained
    assert np.isnan(result.onset_bpm)
    assert 120 < result.max_negative_bpm < 124


def test_alternans_at_rest_has_no_negative_rate():
    result = measure(20)
    assert result.onset_bpm == pytest.approx(80, abs=0.3)
    assert np.isnan(result.max_negative_bpm)


@pytest.mark.parametrize(
    "fault", [{"noise": 60.0 * (RAMP > 100)}, {"good": (RAMP < 100) | (np.arange(1800) % 5 > 0)}]
)
def test_noise_and_bad_beats_cannot_show_that_alternans_is_absent(fault):
    result = measure(0, **fault)
    assert 96 < result.max_negative_bpm < 100
    assert result.clean_fraction == pytest.approx(20 / 45, abs=0.04)


def test_noise_does_not_cancel_significant_alternans():
    assert measure(60, noise=np.full(1800, 40.0)).sustained


def test_a_test_that_shows_nothing_either_way_says_so():
    with pytest.warns(UnmeasurableWarning, match="no clean 60 s"):
        result = measure(0, noise=np.full(1800, 60.0))
    assert result.sustained is pd.NA
    assert "either present or absent" in result.reason


@pytest.mark.parametrize(
    ("leads", "adjacent", "sustained"),
    [
        (["V2", "V3", "V6"], True, True),
        (["V2", "V4", "V5"], True, False),
        (["V2", "V4", "V5"], False, True),
        (["vx", "V1", "V2"], True, True),
        (["II", "V1", "V2"], True, False),
        (["II", "V5", "V1"], True, True),
    ],
)
def test_one_vector_lead_or_two_precordial_ones(leads, adjacent, sustained):
    assert measure(20, weights=(1, 1, 0), leads=leads, adjacent=adjacent).sustained == sustained


def test_from_the_signal_beside_a_record_without_beats():
    test = simulate_record(
        duration_s=600,
        fs=250,
        heart_rate_bpm=(85, 120),
        amplitude_uv=25,
        onset_bpm=104,
        random_state=3,
    )
    with pytest.warns(UnmeasurableWarning, match="flat"):
        table = measure_exercise([test, test.replace(signal=np.zeros((9000, 2)), name="flat")])
    assert table.onset_bpm[0] == pytest.approx(104, abs=4)
    assert table.reason.isna().tolist() == [True, False]
    assert table.iloc[1, 1:-1].isna().all()
