import warnings
from itertools import count

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from sktwa import alternans_course, analyze, find_episodes, scan, summarize_holter
from sktwa._core.ahead import map_ahead
from sktwa.datasets import simulate_record
from sktwa.features import _shared_search
from tests.test_parallel import local_cluster

BACKENDS = ["loky", "threading", "multiprocessing"]


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(_shared_search, "_TASK_BYTES", 2**18)


@pytest.fixture(scope="module", params=["positive", "negative", "interference", "gaps"])
def record(request):
    amplitude_uv = 30 * (request.param in ("positive", "gaps"))
    record = simulate_record(
        duration_s=1500,
        fs=250,
        heart_rate_bpm=75,
        amplitude_uv=amplitude_uv,
        alternans_s=(500, 900),
        ectopic_fraction=0.01,
        random_state=0,
    )
    signal_mv, time_s = record.signal.copy(), np.arange(record.n_samples) / record.fs
    if request.param == "interference":
        beat = np.interp(time_s, record.beat_times, np.arange(len(record.beat_times)))
        signal_mv += (0.1 * np.cos(3 * np.pi * beat) * (abs(time_s - 700) < 300))[:, np.newaxis]
    if request.param == "gaps":
        signal_mv[(abs(time_s - 700) < 40) | (abs(time_s - 1200) < 100)] = np.nan
    return record.replace(signal=signal_mv)


def assert_same_scans(one, other):
    for table in ("episodes", "course", "waveform", "leads"):
        assert_frame_equal(getattr(one, table), getattr(other, table))
    assert_frame_equal(one.row.to_frame(), other.row.to_frame())
    np.testing.assert_array_equal(one.measured_s, other.measured_s)


@pytest.mark.parametrize("backend", [*BACKENDS, "sequential"])
def test_two_jobs_scan_a_record_as_one_does(record, backend):
    with joblib.parallel_config(backend=backend):
        shared = scan(record, n_jobs=2)
    assert_same_scans(shared, scan(record))


@pytest.mark.parametrize("function", [analyze, find_episodes, alternans_course, summarize_holter])
def test_a_table_shares_out_a_single_record_and_no_other(record, function, monkeypatch):
    asked = []

    def noting(task, items, n_workers):
        asked.append(n_workers)
        return map_ahead(task, items, n_workers)

    monkeypatch.setattr(_shared_search, "map_ahead", noting)
    assert_frame_equal(function(record, n_jobs=2), function(record))
    with joblib.parallel_config(backend="threading"):
        function([record.crop(0, 120)] * 2, n_jobs=2)
    assert asked == [2]


def test_a_cluster_shares_out_a_record(tmp_path):
    record = simulate_record(
        duration_s=9000, fs=250, leads=3, amplitude_uv=30, alternans_s=(500, 900), random_state=0
    )
    # With one thread, the task that reads the record must make way for those that test it.
    with local_cluster(1, tmp_path) as client, joblib.parallel_config(backend="dask", n_jobs=2):
        table, scanned = analyze(record), scan(record)
        assert not any(client.processing().values())
    assert_frame_equal(table, analyze(record))
    assert_same_scans(scanned, scan(record))


@pytest.mark.parametrize("backend", BACKENDS)
def test_only_a_few_tasks_are_ahead_of_their_use(backend):
    items = count()
    with joblib.parallel_config(backend=backend):
        results = map_ahead(abs, items, 2)
        assert [next(results) for _ in range(10)] == list(range(10))
        results.close()
    assert next(items) <= 15


def inverse(number):
    warnings.warn(f"inverting {number}", stacklevel=1)
    return 1 / number


@pytest.mark.parametrize("backend", BACKENDS)
def test_warnings_and_errors_come_back_and_leave_the_workers_fit(backend):
    with joblib.parallel_config(backend=backend):
        recording = warnings.catch_warnings(record=True, action="always")
        with recording as seen, pytest.raises(ZeroDivisionError):
            list(map_ahead(inverse, [2, 0, 1, 1, 1], 2))
        assert [str(one.message) for one in seen if one.category is UserWarning] == ["inverting 2"]
        assert list(map_ahead(abs, [-1, -2], 2)) == [1, 2]


def test_n_jobs_is_checked(record):
    with pytest.raises((TypeError, ValueError), match="n_jobs"):
        scan(record, n_jobs="two")
