import numpy as np
import pytest

from sktwa import BeatquencySpectrum, BeatSeries, Spectra
from sktwa.features import BeatquencyFeatures, KScoreFeatures
from tests.features.series import as_beats

FREQUENCIES = np.linspace(0, 0.5, 1001)


def spectra_of(*series):
    values = np.column_stack(series)[:, np.newaxis].astype(float)
    beats = as_beats(values)
    names = tuple(f"kl{i}" for i in range(len(series)))
    return BeatquencySpectrum(None).transform([BeatSeries(values, names, beats.rhythm, beats.info)])


def spectra_with(power):
    info = as_beats(np.zeros((64, 3))).info
    window = np.zeros(1), np.ones(1), np.array([64])
    return [Spectra(power[None, None, None], FREQUENCIES, *window, ("c",), info)]


@pytest.mark.parametrize("n_beats", [64, 127, 128, 250, 251, 701])
@pytest.mark.parametrize("size", [0, 1, 10, 100])
def test_k_score_is_equation_2_on_the_fourier_bins(n_beats, size):
    beat = np.arange(n_beats)
    series = 300 + size * (-1) ** beat + np.random.default_rng(0).standard_normal(n_beats)
    frequencies = 0.5 - np.arange(n_beats // 2) / n_beats
    power = (
        np.abs(np.exp(-2j * np.pi * np.outer(frequencies, beat)) @ (series - series.mean())) ** 2
    )
    expected = power[0] / power[np.abs(frequencies - 0.46) < 0.02 + 1e-9].mean()
    assert KScoreFeatures().transform(spectra_of(series)).item() == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize("n_beats", [128, 151])
def test_k_score_rises_with_the_square_of_the_amplitude_and_stays_finite(n_beats):
    sign, noise = (-1) ** np.arange(n_beats), np.random.default_rng(0).standard_normal(n_beats)
    spectra = [spectra_of(series)[0] for series in (5 * sign + noise, 50 * sign + noise, sign)]
    small, large, noise_free = KScoreFeatures().transform(spectra).ravel()
    assert large / small == pytest.approx(100, rel=0.1)
    assert large < noise_free < np.inf


@pytest.mark.parametrize("stage", [KScoreFeatures(), BeatquencyFeatures()], ids=repr)
def test_a_constant_series_scores_zero(stage):
    assert not stage.transform(spectra_of(np.full(151, 123.456))).any()


def test_k_score_of_white_noise_passes_three_about_one_time_in_ten():
    noise = np.random.default_rng(0).standard_normal((400, 200))
    scores = KScoreFeatures().transform([spectra_of(series)[0] for series in noise])
    assert 0.06 < (scores > 3).mean() < 0.16


def test_band_ratios_of_a_flat_spectrum_are_the_ratio_of_the_widths():
    ratios = BeatquencyFeatures().transform(spectra_with(np.ones(1001)))
    np.testing.assert_allclose(ratios, 0.008 / 0.75)


@pytest.mark.parametrize(
    ("component", "expected"), [(0, [0.91, 0]), (1, [0, 0.455]), (None, [0.91, 0.455])]
)
def test_each_period_shows_in_its_own_ratio(component, expected):
    spectra = spectra_of([1, -1] * 150, [1, 1, -1, -1] * 75)
    ratios = BeatquencyFeatures(component=component).transform(spectra)
    np.testing.assert_allclose(ratios[0], expected, atol=0.01)


def test_a_component_that_is_not_there():
    with pytest.raises(ValueError, match=r"component must be .* at most 0"):
        BeatquencyFeatures(component=1).transform(spectra_of([1, -1] * 50))
