import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktwa.containers import Record
from sktwa.exceptions import RecordError, RecordWarning
from sktwa.io import read_record
from tests.io.files import ecg_mv

SIGNAL = ecg_mv()
TIME_S = np.arange(len(SIGNAL)) / 250


def frame(index=None, columns=("II (mV)", "V5 (mV)")):
    return pd.DataFrame(SIGNAL, index=index, columns=columns)


@pytest.mark.parametrize(
    "table",
    [
        frame(TIME_S),
        frame(pd.Index(np.arange(1000) * 4, name="time_ms")),
        frame(pd.to_timedelta(TIME_S, "s")),
        frame(pd.date_range("2024-03-31 01:59:58", periods=1000, freq="4ms", tz="Europe/Paris")),
        frame().assign(time=TIME_S, subject="Jane Doe", good=True),
        frame().assign(time=TIME_S).astype(str),
        frame().assign(time=TIME_S).astype("Float64"),
        frame(TIME_S, pd.MultiIndex.from_tuples([("II", "mV"), ("V5", "mV")])),
        frame(TIME_S).T,
        Record(SIGNAL, 250, ["II", "V5"]).to_frame(),
    ],
)
def test_frames_that_state_everything(table):
    before = table.copy()
    record = read_record(table)
    assert (record.fs, record.leads) == (250, ("II", "V5"))
    assert_allclose(record.signal, SIGNAL)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("index", [None, np.arange(1000) * 2, np.r_[:500, :500], ["a"] * 1000])
def test_row_labels_give_no_rate(index):
    with pytest.raises(RecordError, match=r"DataFrame: .*fs="):
        read_record(frame(index))
    assert_allclose(read_record(frame(index), fs=250).signal, SIGNAL)


def test_bare_times_in_ms_are_read_with_a_warning():
    with pytest.warns(RecordWarning, match="Only ms"):
        assert read_record(frame().assign(time=TIME_S * 1000)).fs == 250


def test_uneven_times_can_be_overruled():
    with pytest.warns(RecordWarning, match="ignored"):
        assert_allclose(read_record(frame(TIME_S**2), fs=250).signal, SIGNAL)


def test_one_lead_in_a_wrong_unit_warns():
    with pytest.warns(RecordWarning, match="'V5'.*uV"):
        read_record(frame(TIME_S) * [1, 1000])


def test_a_flat_signal_or_an_artefact_says_nothing_of_the_unit():
    spiked = ecg_mv(seconds=60)
    spiked[700] = 5000
    for signal in (spiked, np.zeros((1000, 2)), np.full(1000, 3.0)):
        assert read_record(signal, fs=250, units="mV").n_samples == len(signal)


@pytest.mark.parametrize(
    ("array", "units"),
    [
        (SIGNAL, "mV"),
        (SIGNAL.T, "mV"),
        (np.c_[TIME_S, SIGNAL / 1000], "V"),
        (np.round(SIGNAL * 1000).astype(">i2"), "µV"),
    ],
)
def test_npy(tmp_path, array, units):
    np.save(tmp_path / "r.npy", array)
    record = read_record(tmp_path / "r.npy", fs=250, units=units, leads=["II", "V5"])
    assert record.leads == ("II", "V5")
    assert_allclose(record.signal, SIGNAL)


@pytest.mark.parametrize(
    "array", [np.array([{"a": 1}]), np.zeros((9, 9, 9)), np.zeros(9, complex), np.zeros((0, 2))]
)
def test_npy_that_is_no_signal(tmp_path, array):
    np.save(tmp_path / "r.npy", array)
    with pytest.raises(RecordError, match=r"r\.npy: .*numbers"):
        read_record(tmp_path / "r.npy", fs=250, units="mV")
