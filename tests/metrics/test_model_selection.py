"""The scorers and classifiers within scikit-learn's own tools."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import RocCurveDisplay
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    TunedThresholdClassifierCV,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from sktwa import (
    BeatquencyClassifier,
    BeatquencySpectrum,
    BeatSegmenter,
    EnSMFeatures,
    KLTransformer,
    SpectralFeatures,
    SplineBaseline,
    SVDFusion,
    ThresholdClassifier,
    TSlopeFeatures,
    predict_windows,
)
from sktwa.datasets import simulate_record
from sktwa.metrics import BestSensitivity, best_balance, get_scorer, laguna_scorer, record_scorer
from tests.decomposition.builders import alternating_beats, with_info
from tests.tolerance import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::sktwa.exceptions.UnmeasurableWarning")

EPISODIC = [alternating_beats(seed, [(300, 750)]) for seed in range(4)]
GROUPS = [0, 0, 1, 1]
Y = np.array([0, 1] * 4 + [0])
LABELLED = [alternating_beats(i, [(0, 200)] * y, duration_s=200) for i, y in enumerate(Y)]
LABELLED[-1] = with_info(LABELLED[-1], reason="flat")


def kl(threshold=0.04):
    return Pipeline(
        [
            ("kl", KLTransformer(2)),
            ("spectrum", BeatquencySpectrum()),
            ("vote", BeatquencyClassifier(threshold)),
        ]
    )


def spectral(threshold=3):
    return make_pipeline(SpectralFeatures("k"), ThresholdClassifier(threshold))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("refit", [best_balance, BestSensitivity(1), "sp"])
def test_a_search_finds_the_one_sound_candidate(refit):
    grid = {
        "spectrum__window": [450, 300],  # no 7:30 window is free of alternans
        "vote__threshold": [0.0, 0.1, 0.99],
        "vote__criterion": [2],
    }
    search = GridSearchCV(kl(), grid, scoring=laguna_scorer, refit=refit, cv=GroupKFold(2))
    search = pickle.loads(pickle.dumps(search.fit(EPISODIC, groups=GROUPS)))
    assert [search.best_params_[key] for key in grid] == [300, 0.1, 2]
    assert np.isnan(search.cv_results_["mean_test_specificity"][:3]).all()
    assert laguna_scorer(search, [alternating_beats(9, [(300, 750)])])["sp"] == 1


def test_a_search_runs_on_whole_pipelines():
    records = [
        simulate_record(
            duration_s=350, fs=250, amplitude_uv=80, alternans_s=(100, 250), random_state=i
        )
        for i in range(2)
    ]
    records = [record.replace(signal=record.signal) for record in records]
    whole = make_pipeline(BeatSegmenter(), SplineBaseline(), kl().set_params(spectrum__window=100))
    grid = {"pipeline__vote__threshold": [0.0, 0.07]}
    search = GridSearchCV(whole, grid, scoring=get_scorer("balance"), cv=2).fit(records)
    assert search.cv_results_["mean_test_score"] == pytest.approx([0.5, 1])


def test_the_basis_and_the_weights_are_fitted_within_each_fold():
    folds = cross_validate(
        kl(), EPISODIC, groups=GROUPS, cv=GroupKFold(2), scoring=laguna_scorer,
        return_estimator=True,
    )  # fmt: skip
    assert [fitted["kl"].n_complexes_ for fitted in folds["estimator"]] == [2 * 1050 * 2] * 2
    assert folds["test_sen"].tolist() == [1, 1]

    features = make_union(EnSMFeatures(), TSlopeFeatures())
    fusion = make_pipeline(features, SVDFusion(), ThresholdClassifier(5))
    folds = cross_validate(
        fusion, LABELLED, Y, cv=2, scoring=record_scorer, return_estimator=True, return_indices=True
    )
    for fitted, train in zip(folds["estimator"], folds["indices"]["train"], strict=True):
        own = SVDFusion().fit(features.transform([LABELLED[i] for i in train]))
        assert_same(fitted[1].weights_, own.weights_)


def test_cross_val_score_needs_no_labels():
    scores = cross_val_score(kl(0.1), EPISODIC, scoring=get_scorer("sen"), cv=2)
    assert scores.tolist() == [1, 1]


@pytest.mark.parametrize("make", [kl, spectral])
def test_a_tuned_threshold_mends_a_bad_one_and_reaches_the_windows(make):
    tuned = TunedThresholdClassifierCV(make(0), cv=2, thresholds=20).fit(LABELLED, Y)
    assert np.isfinite(tuned.best_threshold_)
    assert tuned.predict(LABELLED).tolist() == Y.tolist()
    assert get_scorer("record_balance")(tuned, LABELLED, Y) == 1
    by_window = [predict_windows(tuned, [beats])["positive"].any() for beats in LABELLED]
    assert by_window == Y.tolist()


@pytest.mark.parametrize("make", [kl, spectral])
@pytest.mark.parametrize("n_trained", [8, 9], ids=["new to it", "among its training records"])
def test_the_lowest_tuned_threshold_calls_no_unmeasurable_record_positive(make, n_trained):
    tuned = TunedThresholdClassifierCV(make(), scoring="recall", cv=2, thresholds=5)
    tuned.fit(LABELLED[:n_trained], Y[:n_trained])
    assert tuned.predict(LABELLED[-2:]).tolist() == [1, 0]


@pytest.mark.parametrize(("threshold", "cutoff"), [(0, "auto"), (3, -3), (3, -5)])
def test_a_cutoff_among_the_training_records_calls_no_unmeasurable_one_positive(threshold, cutoff):
    fixed = FixedThresholdClassifier(ThresholdClassifier(threshold), threshold=cutoff)
    assert fixed.fit([[-2], [9]], [0, 1]).predict([[9], [np.nan]]).tolist() == [1, 0]


@pytest.mark.parametrize("make", [kl, spectral])
def test_roc_curves_and_stock_scorers(make):
    assert RocCurveDisplay.from_estimator(
        make().fit(LABELLED, Y), LABELLED, Y
    ).roc_auc == pytest.approx(1)
    plt.close("all")
    assert cross_val_score(make(), LABELLED, Y, scoring="roc_auc", cv=2) == pytest.approx([1, 1])


def test_logistic_regression_on_the_features():
    features = make_union(SpectralFeatures(), EnSMFeatures())
    model = make_pipeline(features, SimpleImputer(), StandardScaler(), LogisticRegression())
    folds = cross_validate(model, LABELLED, Y, cv=2, scoring=record_scorer)
    assert folds["test_sensitivity"].tolist() == folds["test_specificity"].tolist() == [1, 1]
    assert folds["test_measured"].min() < 1


def test_threshold_tuning_takes_record_balance_and_names_it_otherwise():
    X, y = np.r_[0:10, 20:30].reshape(-1, 1), np.repeat([0, 1], 10)
    tuned = TunedThresholdClassifierCV(
        ThresholdClassifier(), scoring=get_scorer("record_balance"), cv=2, thresholds=20
    )
    assert tuned.fit(X, y).best_score_ == 1
    assert 9 <= tuned.best_threshold_ <= 20
    with pytest.raises(AttributeError, match="record_balance"):
        tuned.set_params(scoring=get_scorer("sen")).fit(X, y)
