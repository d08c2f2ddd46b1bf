import itertools
import math

import numpy as np
import pytest
from scipy import stats

from sktwa.features._calibrated._amplitude import denoise
from sktwa.features._calibrated._band import cosine_basis
from sktwa.features._calibrated._phase import _best_sinusoid, _viterbi, find_path, log_prior
from sktwa.features._calibrated._significance import best_of_log_p, rotation_log_p


@pytest.mark.parametrize(("rank", "n_modes"), [(1, 20), (4, 40), (10, 100)])
@pytest.mark.parametrize("p_value", [0.7, 0.05, 1e-3, 1e-9, 1e-20])
def test_a_projection_follows_the_beta_law(rank, n_modes, p_value):
    observed = stats.beta(rank / 2, (n_modes - rank) / 2).isf(p_value)
    eigenvalues = (np.arange(n_modes) < rank) * 1.0
    assert math.exp(rotation_log_p(eigenvalues, observed)) == pytest.approx(p_value, rel=0.2)


@pytest.mark.parametrize("quantile", [None, 0.5, 0.95, 0.99])
def test_unequal_eigenvalues_match_random_directions(quantile):
    eigenvalues = 0.7 ** np.arange(30)
    squares = np.random.default_rng(0).normal(size=(100_000, 30)) ** 2
    draws = squares @ eigenvalues / squares.sum(axis=1)
    observed = np.quantile(draws, quantile) if quantile else eigenvalues.mean()
    expected = (draws >= observed).mean()
    assert math.exp(rotation_log_p(eigenvalues, observed)) == pytest.approx(expected, rel=0.1)


def test_no_variation_is_no_evidence():
    assert rotation_log_p(np.zeros(20), 0.0) == 0


@pytest.mark.parametrize(("p_value", "expected"), [(0.1, 1 - 0.9**5), (1e-30, 5e-30), (1, 1)])
def test_best_of_five(p_value, expected):
    assert math.exp(best_of_log_p(math.log(p_value), 5)) == pytest.approx(expected, abs=0, rel=1e-9)


def test_the_prior_of_all_changing_paths_sums_to_one():
    chances = np.array([0.1, 0.2, 0.05, 0.6, 0.1])
    paths = [np.array(path) for path in itertools.product([1, -1, 0], repeat=5)]
    # Each path is priced together with its mirror image, so each pair is counted twice.
    total = sum(math.exp(log_prior(path, chances)) for path in paths if np.ptp(path))
    assert total / 2 == pytest.approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_viterbi_finds_the_best_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    gains, fees, costs = rng.normal(0, 2, 7), rng.random(7), 2 * rng.random(7)

    def worth(path):
        return path @ gains - np.abs(path) @ fees - costs[1:] @ (np.diff(path) != 0)

    best = max(worth(np.array(path)) for path in itertools.product([1, -1, 0], repeat=7))
    states, score = _viterbi(gains, fees, costs, block=1)
    assert score == pytest.approx(best) == worth(states)


def test_steps_are_found_but_a_swell_is_not():
    noise = np.random.default_rng(0).normal(0, 0.3, (200, 3))
    steps = np.repeat([1.0, -1.0, 0.0], [70, 61, 69])
    swell = np.cos(np.arange(200) / 20)
    weights, chances = np.ones(200), np.full(200, 1 / 200)
    states, _, is_smooth = find_path(np.outer(steps, [2, 1, 0]) + noise, weights, chances)
    assert not is_smooth
    assert (states * states[0]).tolist() == steps.tolist()
    assert find_path(np.outer(swell, [2, 1, 0]) + noise, weights, chances).is_smooth


def test_a_sinusoid_is_explained_in_full_despite_gaps():
    weights = (np.arange(128) % 10 > 1) * 1.0
    series = weights * np.cos(2 * np.pi * np.arange(128) * 13 / 1024 + 1)
    assert _best_sinusoid(series, weights) == pytest.approx(series @ series)


def test_the_cosines_are_orthonormal_and_start_with_a_constant():
    basis = cosine_basis(37, 9)
    assert basis.T @ basis == pytest.approx(np.eye(9))
    assert basis[:, 0] == pytest.approx(37**-0.5)


def test_denoising_leaves_a_precise_measurement_alone():
    measured = np.array([5.0, 2, -1, 10, 4, -2])
    mean, scale, posterior = denoise(measured, 1e-6 * np.eye(6), np.eye(3) / 3)
    assert scale * mean == pytest.approx(measured, abs=1e-3)
    assert posterior == pytest.approx(1e-6 * np.eye(6), abs=1e-8)
