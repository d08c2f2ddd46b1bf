"""The one rule from windows to a record."""

import pickle

import numpy as np
import pytest

from sktwa import Beats, SpectralFeatures, _migrate, list_methods, make_method
from sktwa._records.spans import best_span, cut_spans
from sktwa.custom import FunctionFeatures
from sktwa.datasets import add_alternans, simulate_record
from sktwa.exceptions import RefitWarning
from tests.features.series import abab, as_beats, row
from tests.tolerance import assert_same

NOISES = {
    "power ratio": lambda rng, shape: rng.f(1, 10, shape),
    "z score": lambda rng, shape: np.abs(rng.normal(size=shape)),
    "K": lambda rng, shape: rng.exponential(size=shape) - 1,
    "amplitude": lambda rng, shape: rng.rayleigh(size=shape),
}


def of_record(by_window, n_spans=None):
    """Apply the rule to windows that fill so many spans; by default, one each."""
    edges_s = np.linspace(0, 120 * (n_spans or len(by_window)), len(by_window) + 1)
    return best_span(np.array(by_window), edges_s[:-1], edges_s[1:], 120, 1)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("windows_a_span", [1, 10])
@pytest.mark.parametrize(("n_spans", "n_records"), [(7, 200), (30, 200), (720, 30)])
def test_noise_passes_a_threshold_about_as_seldom_in_many_spans_as_in_one(
    noise, windows_a_span, n_spans, n_records
):
    rng = np.random.default_rng(0)
    threshold = np.quantile(NOISES[noise](rng, (20_000, windows_a_span)).max(axis=1), 0.95)
    records = NOISES[noise](rng, (n_records, n_spans * windows_a_span))
    assert np.mean([of_record(one, n_spans) > threshold for one in records]) <= 0.1


@pytest.mark.parametrize(
    "readings",
    [[7.0], [np.nan, 7.0, np.nan], [7.0] * 30, [-2.0] * 3, [0.0] * 3, [7, 1, 7, 2, 7.0]],
)
def test_one_span_or_a_reading_that_holds_in_most_spans_loses_nothing(readings):
    assert of_record(readings) == pytest.approx(np.nanmax(readings))


def test_the_unit_of_the_evidence_does_not_matter():
    readings = np.random.default_rng(0).lognormal(0, 0.4, 30)
    assert_same(of_record(1000 * readings), 1000 * of_record(readings))
    assert of_record([np.inf, np.inf, 1.0]) == of_record([np.inf, 2.0, 1.0]) == np.inf


@pytest.mark.parametrize(
    ("duration_s", "time_scale", "n_spans"), [(170, 1, 1), (3600, 1, 30), (120, 5, 5)]
)
def test_spans_last_two_minutes_at_a_persons_pace(duration_s, time_scale, n_spans):
    start_s = 500 + np.arange(duration_s)
    spans = cut_spans(start_s, start_s + 1, 120, time_scale).windows
    assert [span.stop - span.start for span in spans] == [duration_s // n_spans] * n_spans


@pytest.mark.parametrize("first", [0, 1234, 3360])
def test_a_reading_stays_whole_if_it_lasts_and_is_lowered_if_it_stands_alone(first):
    noise = np.random.default_rng(0).rayleigh(size=3600)  # none of it reaches 5
    lasting, alone, large = noise.copy(), noise.copy(), noise.copy()
    lasting[first : first + 240], alone[first], large[first] = 5, 5, 50
    assert of_record(lasting, 30) == pytest.approx(5)
    assert of_record(alone, 30) < np.sqrt(2 * np.log(120 / 0.05))  # 5 % of two minutes pass this
    assert of_record(large, 30) > 15


def test_an_episode_stays_whole_between_unmeasured_windows():
    by_window = np.random.default_rng(0).rayleigh(size=3600)
    by_window[1000:2000] = np.nan
    by_window[1400:1640] = 5
    assert of_record(by_window, 30) == pytest.approx(5)


def test_only_the_evidence_is_lowered():
    waves, names = abab(4500, 0, noise_uv=5), ("k", "valt_uv")
    k, valt = row(SpectralFeatures(names), waves)
    (largest,) = row(SpectralFeatures("k", reduce="max"), waves)
    assert k < largest / 1.3
    assert row(SpectralFeatures("k", span_s=None), waves) == pytest.approx([largest])
    by_window = SpectralFeatures(names).transform_windows([as_beats(waves)])
    assert np.isclose(by_window["valt_uv"], valt).any()


def z_score(beats):
    signs = (-1) ** np.arange(len(beats.times))
    return abs(signs @ beats.waves[:, 0, 0]) / len(signs) ** 0.5


def test_a_users_own_stage_gets_the_rule():
    hours = np.random.default_rng(0).normal(size=(20, 4500, 3))
    hours[0, 2000:2300:2] += 4
    X = [Beats.from_array(waves, 0.8 * np.arange(4500), fs=250) for waves in hours]
    positive = FunctionFeatures(z_score, n_beats=64).transform(X)[:, 0] > 2.5  # 5 % of two minutes
    assert positive[0] and positive[1:].sum() <= 2


@pytest.fixture(scope="module")
def quarters():
    record = simulate_record(duration_s=900, fs=250, leads=1, muscle_uv=10, random_state=0)
    return [record, add_alternans(record, 100, start_s=400, end_s=640)]


@pytest.mark.parametrize("name", sorted(set(list_methods()) - {"tslope", "amf"}))
def test_each_method_finds_four_minutes_in_a_quarter_of_an_hour(name, quarters):
    untouched, with_episode = make_method(name).fit(quarters).decision_function(quarters)
    assert with_episode > max(untouched, 0)  # a single untouched record may be a false alarm


def as_released(stage):
    """Load the state that a release would have stored."""
    state = pickle.loads(pickle.dumps(stage)).__getstate__()
    del state["span_s"], state[_migrate._FORMAT_KEY]
    loaded = type(stage).__new__(type(stage))
    loaded.__setstate__(state)
    return loaded


def test_a_stored_stage_keeps_its_evidence_or_says_that_it_has_changed():
    X = [as_beats(abab(2000, 0, noise_uv=5))]
    largest = SpectralFeatures("k", reduce="max").transform(X)
    assert_same(as_released(SpectralFeatures("k")).transform(X), largest)
    with pytest.warns(RefitWarning, match="SpectralFeatures"):
        as_released(SpectralFeatures(("k", "valt_uv")))
