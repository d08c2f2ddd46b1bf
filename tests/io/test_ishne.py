import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktwa.exceptions import RecordError, RecordWarning
from sktwa.io import read_record
from tests.io.files import ecg_mv, write_ishne


def test_each_lead_has_its_name_and_resolution(tmp_path):
    signal = ecg_mv()
    signal[10:20, 1] = np.nan
    record = read_record(write_ishne(tmp_path / "r.ECG", signal))
    assert (record.leads, record.fs) == (("II", "V5"), 250)
    assert_allclose(record.signal, signal)
    assert b"Doe" not in pickle.dumps(record)


def test_a_short_file_warns_and_one_without_samples_is_refused(tmp_path):
    path = write_ishne(tmp_path / "r.ecg")
    path.write_bytes(path.read_bytes()[:-401])
    with pytest.warns(RecordWarning, match="holds 899 a lead"):
        assert_allclose(read_record(path).signal, ecg_mv()[:899])
    for size in (531, 100):
        path.write_bytes(path.read_bytes()[:size])
        with pytest.raises(RecordError, match=r"r\.ecg: .*truncated"):
            read_record(path)


def test_a_lead_without_resolution_is_refused(tmp_path):
    with pytest.raises(RecordError, match="gain"):
        read_record(write_ishne(tmp_path / "r.ecg", resolutions_nv=(1000, -9)))


def test_the_real_file_reads_and_its_marks_lie_on_its_qrs_complexes(data_dir):
    with pytest.warns(RecordWarning) as caught:
        record = read_record(data_dir / "formats" / "ishne" / "1-300m.ecg", annotations="ann")
    assert "checksum" in str(caught[0].message)
    assert "8056200" in str(caught[1].message)
    assert (record.leads, record.fs, record.duration_s) == (("X", "Y", "Z"), 200, 1500)
    steps = record.signal / 4878e-6
    assert_allclose(steps, steps.round(), atol=1e-9)
    slope = np.abs(np.diff(record.signal, axis=0)).sum(axis=1)
    assert slope[np.round(record.beat_times * 200).astype(int)].mean() > 10 * np.median(slope)
