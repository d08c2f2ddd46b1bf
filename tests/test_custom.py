import pickle
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils import Bunch

import sktwa
from sktwa import Beats, BeatSegmenter, Record, ThresholdClassifier, UnmeasurableWarning
from sktwa.comparison import record_scores
from sktwa.custom import FunctionFeatures, FunctionStage
from sktwa.datasets import simulate_record

FLAT = Record(np.zeros(20000), 250, name="flat")


def abab(difference_uv):
    a = np.full(75, difference_uv / 2)
    return Beats.from_array([a, -a] * 32, times=np.arange(64), fs=250)


def scale(beats, gain=2):
    return replace(beats, waves=gain * beats.waves)


def difference_uv(beats):
    return np.abs(beats.waves[0::2].mean(axis=0) - beats.waves[1::2].mean(axis=0)).max()


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_own_stages_work_in_a_pipeline_that_is_cloned_and_pickled(output):
    steps = FunctionStage(scale), FunctionFeatures(difference_uv), ThresholdClassifier(30)
    pipeline = make_pipeline(*steps).set_output(transform=output)
    X = [abab(10), abab(20)]
    pipeline = pickle.loads(pickle.dumps(clone(pipeline).fit(X)))
    assert pipeline.score_samples(X).tolist() == [20, 40]
    assert pipeline.predict(X).tolist() == [0, 1]
    assert pipeline[:-1].get_feature_names_out().tolist() == ["difference_uv"]


def test_a_search_varies_the_keywords():
    steps = FunctionStage(scale), FunctionFeatures(difference_uv), ThresholdClassifier(45)
    grid = {"functionstage__kw_args": [{"gain": gain} for gain in (1, 3, 9)]}
    search = GridSearchCV(make_pipeline(*steps), grid, cv=2)
    search.fit([abab(10), abab(20)] * 2, [0, 1] * 2)
    assert search.best_params_ == {"functionstage__kw_args": {"gain": 3}}


def test_records_and_several_features():
    stage = FunctionFeatures(lambda record: (record.fs, record.duration_s), features=["fs", "s"])
    table = stage.set_output(transform="pandas").transform([FLAT])
    assert table.to_dict("records") == [{"fs": 250, "s": 80}]


def test_an_unmeasurable_record_reaches_no_function():
    def fail(beats):
        pytest.fail("the function was called")

    pipeline = make_pipeline(BeatSegmenter(), FunctionStage(fail), FunctionFeatures(fail))
    with pytest.warns(UnmeasurableWarning, match="'flat' cannot be measured"):
        assert np.isnan(pipeline.transform([FLAT])).all()


@pytest.mark.parametrize("nothing", [np.nan, np.ma.masked])
def test_nan_from_the_function_is_no_silent_negative(nothing):
    with pytest.warns(UnmeasurableWarning, match="returned NaN"):
        assert np.isnan(FunctionFeatures(lambda beats: nothing).transform([abab(0)])).all()


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (FunctionStage("scale"), "function must be"),
        (FunctionStage(scale, kw_args=3), "kw_args must be"),
        (FunctionStage(difference_uv), "use FunctionFeatures"),
        (FunctionFeatures(scale), "must return 1 number"),
        (FunctionFeatures(lambda beats: None), "must return 1 number"),
        (FunctionFeatures(difference_uv, features=["a", "b"]), "must return 2 number"),
        (FunctionFeatures(difference_uv, features=["a", "a"]), "distinct names"),
        (FunctionFeatures(difference_uv, features=[]), "distinct names"),
    ],
)
def test_mistakes_are_named(stage, message):
    with pytest.raises((TypeError, ValueError), match=message):
        stage.fit_transform([abab(10)])


def test_compare_tells_lambdas_apart_and_counts_failures():
    def method(stage):
        return make_pipeline(BeatSegmenter(), FunctionStage(scale), stage, ThresholdClassifier())

    methods = {
        "one": method(FunctionFeatures(lambda beats: 1)),
        "two": method(FunctionFeatures(lambda beats: 2)).set_output(transform="pandas"),
        "three": method(make_union(FunctionFeatures(lambda beats: 3))),
    }
    records = [simulate_record(duration_s=70, fs=250, random_state=0, name="sound"), FLAT]
    with pytest.warns(UnmeasurableWarning, match="'flat'"):
        table = sktwa.compare(Bunch(records=records, amplitude_uv=[0, 0]), methods)
    assert table["failed"].tolist() == [1, 1, 1]
    assert record_scores(table).query("record == 'sound'")["score"].tolist() == [1, 2, 3]
