"""What a release pickled loads and works. `make_pickles.py` wrote the archives."""

import dataclasses
import importlib
import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

import sktwa
from tests.released.make_pickles import simulated

# scikit-learn promises nothing across its own versions, but these plain estimators load in all.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

METHODS = "kl spectral ensm tslope fusion cpd sliding mma demodulation correlation llr calibrated"


@pytest.fixture(
    scope="module", params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda path: path.stem
)
def load(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(folder)

    class InFolder(pickle.Unpickler):
        def persistent_load(self, saved):
            if isinstance(saved, dict):
                return pd.DataFrame(saved)
            is_path, name = saved
            return folder / name if is_path else str(folder / name)

    def load(group):
        with (folder / f"{group}.pickle").open("rb") as stream:
            return InFolder(stream).load()

    return load


@pytest.fixture(scope="module")
def records():
    return [simulated(amplitude_uv, seed=9) for amplitude_uv in (0, 200)]


def test_lazy_records_give_the_samples_that_they_gave(load):
    for name, (record, signal_mv) in load("records").items():
        np.testing.assert_allclose(record.signal, signal_mv, atol=1e-9, err_msg=name)
        renamed = record.crop(0, 1).replace(name="again")
        assert (renamed.duration_s, renamed.beat_labels, renamed.excluded_s) == (1, None, None)
        assert sktwa.analyze(record)["verdict"].item() == "indeterminate"  # too short


@pytest.mark.parametrize("name", ["Record", "raw Beats", "Beats"])
def test_records_and_beats_give_their_alternans(load, name):
    row = sktwa.scan(load("containers")[name]).row
    assert row["verdict"] == "positive"
    assert row["amplitude_uv"] == pytest.approx(50, rel=0.15)


@pytest.mark.parametrize(
    ("name", "n_done"), [("raw Beats", 1), ("Beats", 2), ("BeatSeries", 3), ("Spectra", 4)]
)
def test_containers_go_on_through_a_pipeline(load, name, n_done):
    container = load("containers")[name]
    assert len(dataclasses.replace(container).to_frame()) and name.split()[-1] in repr(container)
    rest = sktwa.make_method("kl")[n_done:]
    assert rest.fit([container]).predict([container]).tolist() == [1]


def test_old_beats_are_left_out_by_their_flags(load):
    beats = load("containers")["Beats"]
    beats.rhythm.flags[:] = sktwa.BeatFlag.NOISY
    assert sktwa.scan(beats).row["verdict"] == "indeterminate"


def test_a_beat_pattern_still_shapes_a_simulation(load):
    record = simulated(50, morphology=load("containers")["pattern"], leads=None)
    assert sktwa.scan(record).row["amplitude_uv"] == pytest.approx(50, rel=0.15)


@pytest.mark.parametrize("name", [*METHODS.split(), "learned KL", "learned fusion"])
def test_fitted_methods_score_and_can_be_fitted_again(load, records, name):
    pipeline = load("estimators")[name]
    for fitted in (pipeline, clone(pipeline).fit(records)):
        without, strong = fitted.decision_function(records)
        assert strong > without
    assert type(pipeline[-1]).__name__ in repr(pipeline[-1])


def test_fitted_transformers_transform(load, records):
    estimators = load("estimators")
    assert [one.values.shape[1:] for one in estimators["LMS"].transform(records)] == [(1, 2)] * 2
    without, strong = estimators["bands"].transform(records)[:, 0]
    assert strong > without
    assert estimators["custom"].transform(records).tolist() == [[0], [0]]


def test_displays_draw(load):
    displays = load("displays")
    assert len(displays) == 12
    for name, display in displays.items():
        display.plot(Figure()).figure_.savefig(io.BytesIO(), format="svg")
        assert display.reason_ is None and display.ax_.has_data(), name
    ecg, course = displays["ECGDisplay"], displays["CourseDisplay"]
    np.testing.assert_allclose(
        ecg.lines_[0].get_ydata() - ecg.offsets_mv_[0], ecg.signal_mv[:, 0], atol=1e-6
    )
    assert course.line_.get_ydata().max() == pytest.approx(50, rel=0.15)


def test_every_class_and_function_is_found_where_it_was(load):
    lost = []
    for (module, name), pickled in load("callables").items():
        try:
            assert pickle.loads(pickled) is getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError) as error:
            lost.append(f"{name}: {error}")
    assert lost == []


def test_scorers_and_refit_rules_work(load, records):
    scoring = load("scoring")
    assert scoring["refit"].min_specificity == 0.9
    assert scoring["scorer"](load("estimators")["calibrated"], records, [0, 1]) == 1
