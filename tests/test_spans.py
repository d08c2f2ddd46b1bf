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
    spans = cut_spans(start_s, start_s + 1, 120, time_scale)
    assert [span.stop - span.start for span in spans] == [duration_s // n_spans] * n_spans


@pytest.mark.parametrize("first", [0, 1200, 3360])
def test_a_reading_counts_for_more_if_it_lasts_than_if_it_stands_alone(first):
    noise = np.random.default_rng(0).rayleigh(size=3600)  # none of it reaches 5
    threshold = np.sqrt(2 * np.log(120 / 0.05))  # 5 % of two minutes pass this
    lasting, alone, large = noise.copy(), noise.copy(), noise.copy()
    lasting[first : first + 240], alone[first], large[first] = 5, 5, 50
    assert of_record(alone, 30) < threshold < of_record(lasting, 30)
    assert of_record(large, 30) > 30


def test_the_place_of_an_episode_and_unmeasured_spans_do_not_matter():
    noise, episode, gap = [1, 1.3] * 10, [9, 9], [np.nan] * 40
    in_the_middle = of_record(noise + episode + noise)
    assert_same(of_record(episode + noise + noise), in_the_middle)
    assert_same(of_record(noise + gap + episode + gap + noise), in_the_middle)


def with_alternans(kind, noise, size):
    """Return the evidence of a signal of this size in complex noise, a row a span."""
    amplitude = np.abs(noise + size[:, None]).max(axis=1)
    return amplitude if kind == "amplitude" else amplitude**2 - 1


@pytest.mark.parametrize("grows", ["longer", "more often", "larger"])
@pytest.mark.parametrize(("kind", "windows_a_span"), [("amplitude", 20), ("K", 1)])
@pytest.mark.parametrize("n_spans", [8, 30, 200])
def test_more_alternans_gives_no_less_evidence(grows, kind, windows_a_span, n_spans):
    rng = np.random.default_rng(0)
    counts = np.linspace(1, n_spans, 8).round()[:, None]
    kept = []
    for _ in range(30):
        noise = rng.normal(size=(n_spans, windows_a_span, 2)) @ [1, 1j] / np.sqrt(2)
        distance = np.abs(np.arange(n_spans) - rng.uniform(0, n_spans))
        turn = rng.permutation(n_spans) if grows == "more often" else distance.argsort().argsort()
        if grows == "larger":
            sizes = np.geomspace(4, 500, 8)[:, None] * (turn < rng.choice(counts))
        else:
            sizes = rng.uniform(4, 40) * (turn < counts)
        evidence = np.array([of_record(with_alternans(kind, noise, size)) for size in sizes])
        kept.append(np.min(evidence / np.maximum.accumulate(evidence)))
    # The growth is an estimate, which the edges of scattered episodes move most.
    typical, least = (0.85, 0.6) if grows == "more often" else (0.98, 0.8)
    assert np.median(kept) > typical
    assert min(kept) > least


def test_no_rise_of_a_reading_lowers_the_evidence_while_the_growth_stays():
    rng = np.random.default_rng(0)
    for _ in range(50):
        readings = np.resize([1, 1.3], 40)  # most of the steps, which set the growth, stay as these
        evidence = []
        for span in rng.integers(8, size=12):
            readings[span] *= rng.uniform(1, 2)
            evidence.append(of_record(readings))
        assert (np.diff(evidence) > -1e-9).all()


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
