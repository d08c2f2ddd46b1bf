import numpy as np
import pytest

from sktwa import LMSTransformer
from tests.decomposition.builders import abab, make_series


def smooth(values, **options):
    return LMSTransformer(0.1).transform([make_series(values, **options)])[0].values.squeeze()


def test_it_follows_the_lms_rule_applied_sample_by_sample():
    time = (np.arange(150) + 0.5) / 150
    basis = np.sqrt(2 / 150) * np.sin(np.pi * np.outer([1, 2, 3, 4], time))
    coefficients = np.zeros((60, 4))
    coefficients[20:] = [100, -50, 30, 10]
    weights, literal = np.zeros(4), []
    for wave in coefficients @ basis:
        for sample, functions in zip(wave, basis.T, strict=True):
            weights = weights + 2 * 0.1 * (sample - weights @ functions) * functions
        literal.append(weights)
    assert smooth(coefficients[:, None]) == pytest.approx(np.array(literal), abs=2)


def test_it_takes_ten_decibels_off_noise_and_nine_tenths_off_alternans():
    noise = np.random.default_rng(0).normal(size=20_000)
    assert 10 * np.log10(noise.var() / smooth(noise).var()) == pytest.approx(10, abs=0.4)
    assert np.abs(smooth(abab(200))[100:]) == pytest.approx(np.tanh(0.1), rel=1e-4)


def test_it_starts_at_the_level_of_the_record_and_pauses_at_bad_beats():
    good = ~np.isin(np.arange(50), [0, 20, 21])
    assert smooth(np.where(good, 700, -9999), good=good) == pytest.approx(700)
