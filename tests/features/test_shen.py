import numpy as np
import pandas as pd
import pytest
from scipy.signal import detrend, windows
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

from sktwa.features import EnSMFeatures, SVDFusion, TSlopeFeatures
from tests.features.series import as_beats, row

SAMPLE = np.arange(120)
PEAK, LEFT, RIGHT = 70, 45, 95
T_WAVE = 400 * np.exp(-(((SAMPLE - PEAK) / 12) ** 2))
SIGN = (-1.0) ** np.arange(128)
BOTH_RATIOS, BOTH_SIDES = EnSMFeatures(("ar", "ear")), TSlopeFeatures(("ri_left_db", "ri_right_db"))


def noisy(wave=T_WAVE):
    return wave + np.random.default_rng(0).normal(0, 3, (128, len(wave)))


def welch(series):
    taper = windows.hamming(257)[1::2]
    return np.abs(np.fft.rfft(detrend(series.T) * taper).T) ** 2


def ratio(power):
    noise = power[54:59]  # 0.42 to 0.46 cycles/beat
    return (power[61:].max() - noise.mean()) / noise.std(ddof=1)


@pytest.mark.parametrize(
    "wave",
    [T_WAVE, -T_WAVE, T_WAVE + 900 * np.exp(-SAMPLE / 8)],
    ids=["upright", "inverted", "after a higher ST segment"],
)
def test_the_papers_formulas_on_the_t_peak_and_a_tenth_of_a_second_to_each_side(wave):
    waves = noisy(wave) + np.outer(SIGN, SAMPLE / 60)
    power = welch(waves)
    plain = power[:, LEFT : RIGHT + 1].mean(axis=1)
    enhanced = (plain + power[:, LEFT] + power[:, RIGHT]) / 3
    np.testing.assert_allclose(row(BOTH_RATIOS, waves), [ratio(plain), ratio(enhanced)], rtol=0.01)
    slopes = 10 * np.log10(welch((waves[:, [PEAK]] - waves[:, [LEFT, RIGHT]]) / 0.1)[10:])
    np.testing.assert_allclose(row(BOTH_SIDES, waves), np.ptp(slopes, axis=0), atol=0.3)


def test_alternans_outside_the_t_wave_is_not_seen():
    elsewhere = noisy() + np.outer(SIGN, 50 * (SAMPLE < LEFT))
    np.testing.assert_allclose(row(BOTH_RATIOS, elsewhere), row(BOTH_RATIOS, noisy()), rtol=1e-3)


def test_a_t_wave_that_the_window_cuts_short_ends_with_it():
    waves = noisy()[:, : PEAK + 12]
    waves[:, -1] += 40 * SIGN
    left, right = row(BOTH_SIDES, waves)
    assert right > left + 20


def test_waves_that_are_no_wider_than_the_t_wave_count_whole():
    waves = noisy()[:, PEAK - 10 : PEAK + 41]
    waves[:, -1] += 40 * SIGN
    assert row(EnSMFeatures(), waves)[0] > 100


def test_white_noise_passes_the_papers_thresholds_often():
    beats = [as_beats(T_WAVE + np.random.default_rng(0).normal(0, 5, (128, 300, 120)))]
    assert 0.15 < (EnSMFeatures().transform_windows(beats).ear > 2.5).mean() < 0.4
    assert 0.5 < (TSlopeFeatures().transform_windows(beats).ri_left_db > 24).mean() < 0.8


@parametrize_with_checks([SVDFusion()])
def test_fusion_is_a_scikit_learn_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_larger_weight_goes_to_the_feature_on_the_first_singular_vector(order):
    rotation = np.array([[0.8, 0.6], [-0.6, 0.8]])
    table = np.vstack([np.diag([9.0, 1.0]) @ rotation, [np.nan, 1e6]])[:, order]
    np.testing.assert_allclose(SVDFusion().fit(table).weights_, np.array([0.9, 0.1])[order])


def test_given_weights_need_no_fit_and_nan_stays_nan():
    fused = SVDFusion((0.77, 0.23)).transform([[10, 100], [np.nan, 1]])
    np.testing.assert_allclose(fused, [[30.7], [np.nan]])
    with pytest.raises(NotFittedError):
        SVDFusion().transform([[10, 100]])


def test_fusion_names_its_column():
    table = pd.DataFrame({"ear": [1.0, 2], "ri": [3.0, 1]}, index=["a", "b"])
    fused = SVDFusion().set_output(transform="pandas").fit_transform(table)
    assert (list(fused.columns), list(fused.index)) == (["s"], ["a", "b"])


@pytest.mark.parametrize("table", [[[1, 2], [np.nan, 3]], [[0, 0], [0, 0]]])
def test_weights_cannot_be_learned_from_nothing(table):
    with pytest.raises(ValueError, match="two measurable records"):
        SVDFusion().fit(table)


@pytest.mark.parametrize("weights", [(1,), (1, np.nan), "paper", 0.77])
def test_weights_must_fit_the_table(weights):
    with pytest.raises(ValueError, match="weights must be 2 finite numbers"):
        SVDFusion(weights).fit([[1, 2]])
