"""WindowClassifier, on beats whose alternans is known."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils import Bunch, estimator_checks

import sktwa
from sktwa import (
    BeatquencySpectrum,
    Beats,
    Episode,
    KScoreFeatures,
    LLRFeatures,
    MMAFeatures,
    SpectralFeatures,
    UnmeasurableWarning,
    WindowClassifier,
    predict_episodes,
    predict_windows,
)
from sktwa.classifiers import requires_labels
from sktwa.comparison import record_scores
from sktwa.custom import FunctionFeatures
from sktwa.datasets import simulate_record
from sktwa.metrics import laguna_scorer
from tests.test_contract import DATA_FREE_CHECKS
from tests.tolerance import assert_same


def beats(first=0, stop=0, *, n_beats=128, n_leads=1, seed=0, noise_uv=3):
    """Return a beat a second, with A − B of 40 µV in the first lead from `first` to `stop`."""
    waves = np.random.default_rng(seed).normal(0, noise_uv, (n_beats, n_leads, 36))
    waves += 300 * np.hanning(36)
    waves[first:stop, 0] += 20 * (-1) ** np.arange(first, stop)[:, np.newaxis]
    made = Beats.from_array(waves, np.arange(n_beats), fs=125, name=f"r{seed}")
    return knowing(made, (Episode(first, stop),) if stop else ())


def knowing(made, episodes):
    return replace(made, info=replace(made.info, episodes=episodes))


def learner(classifier=None, features=None, **settings):
    features = features or [SpectralFeatures("valt_uv"), MMAFeatures()]
    classifier = LogisticRegression() if classifier is None else classifier
    return WindowClassifier(features, classifier, **settings)


X = [beats(0, 128 * (seed % 2), n_leads=1 + seed % 3, seed=seed) for seed in range(6)]
Y = [0, 1] * 3
NEW = [beats(n_leads=12, seed=10), beats(0, 128, n_leads=12, seed=11)]


@pytest.mark.parametrize("check", DATA_FREE_CHECKS)
def test_data_free_checks(check):
    if check != "check_parameters_default_constructible":
        getattr(estimator_checks, check)("WindowClassifier", learner())


@pytest.mark.parametrize(
    "stage",
    [
        *(
            getattr(sktwa, name)()
            for name in sktwa.__all__
            if name.endswith("Features") and getattr(sktwa, name)._takes is Beats
        ),
        make_pipeline(sktwa.KLTransformer(2), BeatquencySpectrum(), KScoreFeatures()),
        make_pipeline(sktwa.CPDTensorizer(), BeatquencySpectrum(), KScoreFeatures()),
        make_pipeline(make_union(LLRFeatures(), MMAFeatures()), StandardScaler()),
        FunctionFeatures(lambda part: part.waves.std(axis=0).max(), n_beats=128),
    ],
    ids=lambda stage: type(stage).__name__,
)
def test_a_window_is_measured_alike_wherever_it_lies(stage):
    once = beats(0, 32, n_beats=32)
    repeated = Beats.from_array(np.tile(once.waves, (12, 1, 1)), np.arange(384), fs=125)
    fitted = learner(DummyClassifier(), [stage], n_beats=32).fit(X[:2])
    features = fitted.transform_windows([repeated]).iloc[::2, 4:-2].to_numpy()
    assert len(features) == 12
    assert np.isfinite(features).all()
    np.testing.assert_allclose(features, np.tile(features[0], (12, 1)), rtol=1e-4)


def test_the_table_has_each_windows_own_features_and_label():
    table = learner().transform_windows([beats(96, 168, n_beats=256, n_leads=2, noise_uv=0)])
    assert list(table.columns) == [
        *("record", "start_s", "end_s", "lead"),
        *("spectralfeatures__valt_uv", "mmafeatures__mma_uv", "heart_rate_bpm", "label"),
    ]
    assert_same(table.start_s.to_numpy(), 32.0 * np.arange(7))
    # The windows hold 0, 0, 32, 64, 40, 8 and 0 beats of the episode.
    assert_same(table.label.to_numpy(), np.array([0, 0, 1, 1, 1, np.nan, 0]))
    assert table.spectralfeatures__valt_uv[[0, 1, 3, 6]].tolist() == pytest.approx(
        [0, 0, 20, 0], abs=0.01
    )


def test_only_alternans_that_can_be_seen_is_labelled():
    waves = np.ones((64, 2, 36))
    waves[:, 1] = np.nan
    made = Beats.from_array(waves, np.arange(64), fs=125, leads=["I", "II"])
    truths = [Episode(0, 64, lead="I"), Episode(0, 64, lead="II"), Episode(0, 64, "ischaemia")]
    records = [*(knowing(made, (one,)) for one in truths), made]
    assert_same(learner().transform_windows(records).label.to_numpy(), [1, np.nan, 0, np.nan])


@pytest.mark.parametrize(
    "classifier",
    [
        RandomForestClassifier(10, random_state=0),
        LinearSVC(),
        KNeighborsClassifier(3),
        make_pipeline(StandardScaler(), LogisticRegression()),
        GridSearchCV(LogisticRegression(), {"C": [1, 10]}, cv=GroupKFold(3)),
    ],
    ids=lambda classifier: type(classifier).__name__,
)
def test_any_classifier_learns_and_is_stored(classifier):
    fitted = pickle.loads(pickle.dumps(learner(classifier).fit(X)))
    assert fitted.predict(NEW).tolist() == [0, 1]
    assert np.sign(fitted.decision_function(NEW)).tolist() == [-1, 1]
    assert fitted.score_samples(NEW).round().tolist() == [0, 1]


@pytest.mark.parametrize(("cutoff", "label"), [(0.4, 1), (0.6, 0)])
def test_the_classifiers_own_threshold_decides(cutoff, label):
    even = FixedThresholdClassifier(DummyClassifier(), threshold=cutoff)
    assert learner(even).fit(X).predict(NEW).tolist() == [label, label]


def test_episodes_are_found_and_never_read():
    fitted, record = learner().fit(X), beats(192, 320, n_beats=512, seed=20)
    ((start_s, end_s),) = predict_episodes(fitted, [record])[["start_s", "end_s"]].to_numpy()
    assert 160 <= start_s <= 192
    assert 319 <= end_s <= 351
    for episodes in (None, (), (Episode(0, 50),)):
        told = [knowing(record, episodes)]
        assert_same(predict_windows(fitted, told), predict_windows(fitted, [record]))
    scores = laguna_scorer(fitted, [record])
    assert (scores["sene"], scores["specificity"]) == pytest.approx((1, 1))
    spy = FunctionFeatures(lambda part: part.info.episodes is not None, features="knows")
    assert not learner(features=[spy]).transform_windows(X).functionfeatures__knows.any()


def test_a_long_record_follows_the_rule_of_all_methods():
    fitted = learner(LogisticRegression(C=1e-3)).fit(X)
    record = beats(n_beats=1200, seed=21)
    windows = predict_windows(fitted, [record])
    odds = (windows.score / (1 - windows.score)).to_numpy()
    times_s = windows[["start_s", "end_s"]].to_numpy().T
    by_rule = sktwa._records.spans.best_span(odds, *times_s, 120, 1)
    assert fitted.decision_function([record])[0] == pytest.approx(np.log(by_rule))
    unlowered = fitted.set_params(span_s=None).score_samples([record])[0]
    assert unlowered == pytest.approx(windows.score.max())


def test_labels_stand_in_for_unknown_episodes():
    unknown, words = [knowing(one, None) for one in X], ["no", "yes"] * 3
    fitted = learner().fit(unknown, words)
    assert fitted.predict(NEW).tolist() == ["no", "yes"]
    assert_same(fitted.decision_function(NEW), learner().fit(X).decision_function(NEW))
    with pytest.raises(ValueError, match="'r0' has no known episodes"):
        learner().fit(unknown)
    with pytest.raises(ValueError, match="too long for its label"):
        learner().fit([unknown[0], knowing(beats(0, 99, n_beats=700), None)], [0, 1])
    with pytest.warns(UserWarning, match="contradicts the known episodes of 6 of 6"):
        learner().fit(X, ["none", "alternans"] * 3)


def test_an_unmeasurable_record_is_named_and_spoils_no_others():
    short, fitted = beats(n_beats=20, seed=30), learner().fit(X)
    with pytest.warns(UnmeasurableWarning, match="'r30' cannot be measured: too few beats"):
        with pytest.raises(ValueError, match="r30"):
            fitted.predict([short])
        other = learner(unmeasurable_label=-1).fit([short, *X])
        assert other.predict([short, *NEW]).tolist() == [-1, 0, 1]
        assert_same(other.decision_function([short, *NEW]), [-30, *fitted.decision_function(NEW)])
        assert np.isnan(other.score_samples([short])[0])
        assert predict_windows(other, [short]).positive.tolist() == [False]
        assert other.transform_windows([short, *NEW]).columns[-1] == "label"


def test_a_search_reaches_the_stages_and_the_classifier():
    grid = {
        "features__spectralfeatures__features": ["noise_uv", "valt_uv"],
        "features__mmafeatures": ["drop"],
        "classifier__C": [10],
        "n_beats": [32],
    }
    original = learner()
    search = GridSearchCV(original, grid, scoring="roc_auc", cv=GroupKFold(3))
    search.fit(
        [beats(0, 128 * y, seed=i) for i, y in enumerate(Y * 2)], Y * 2, groups=np.arange(12) // 2
    )
    assert search.best_estimator_.classifier_.feature_names_in_.tolist() == [
        "spectralfeatures__valt_uv"
    ]
    assert len(predict_windows(search, NEW[:1])) == 7
    assert repr(original) == repr(clone(learner()))


def test_pandas_output_changes_nothing():
    expected = learner().fit(X).decision_function(NEW)
    with config_context(transform_output="pandas"):
        assert_same(learner().fit(X).decision_function(NEW), expected)


def test_a_false_alarm_rate_is_learned_on_held_out_records_without_labels_too():
    def threshold(y):
        return sktwa.FalseAlarmClassifier(learner(), 0.3, cv=3).fit(X, y).threshold_

    assert threshold(None) == pytest.approx(threshold(Y))


def test_compare_scores_each_subject_by_a_fit_on_the_others():
    records = [
        simulate_record(duration_s=70, fs=250, amplitude_uv=60 * y, random_state=i, name=f"r{i}")
        for i, y in enumerate(Y)
    ]
    front = sktwa.BeatSegmenter("st-t", wave_fs=125), sktwa.SplineBaseline()
    method = make_pipeline(*front, learner())
    data = Bunch(records=records, target=Y, groups=[0, 0, 1, 1, 2, 2])
    assert requires_labels(method)
    scores = record_scores(sktwa.compare(data, [method], added_uv=None, progress=False))
    held_out = clone(method).fit(records[2:]).decision_function(records[:2])
    assert_same(scores.evidence[:2].to_numpy(), held_out)
    assert scores.positive.tolist() == Y


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"features": []}, "features must be a list"),
        ({"features": [SpectralFeatures]}, "features must be a list"),
        ({"features": [sktwa.KLTransformer(1)]}, "must give numbers"),
        ({"features": [KScoreFeatures()]}, r"BeatquencySpectrum\(\) before it"),
        ({"classifier": LogisticRegression}, "classifier must be"),
        ({"n_beats": 8}, "n_beats"),
        ({"span_s": 0}, "span_s"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        learner().set_params(**settings).fit(X)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="have 0 and 9"):
        learner().fit(X[::2])
    with pytest.raises(TypeError, match=r"WindowClassifier takes Beats.*BeatSegmenter"):
        learner().fit([simulate_record(random_state=0)])
    with pytest.raises(NotFittedError):
        learner().predict(X)
