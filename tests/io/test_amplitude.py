import tracemalloc

import numpy as np
import pytest

from sktwa import read_record
from sktwa.exceptions import RecordWarning


def test_the_probe_of_a_wide_and_fast_file_is_whole_and_takes_little_memory(tmp_path):
    fs, n_leads = 100_000, 32
    samples = np.zeros((2 * fs, n_leads), "<i2")
    samples[1, 5], samples[-1, 5] = -300, 400
    samples.tofile(tmp_path / "fast.dat")
    lines = [f"fast.dat 16 1/mV 16 0 0 {100 * (i == 5)} 0 ECG{i}" for i in range(n_leads)]
    (tmp_path / "fast.hea").write_text("\n".join([f"fast {n_leads} {fs} {2 * fs}", *lines]))
    tracemalloc.start()
    try:
        with pytest.warns(RecordWarning, match="'ECG5' swings by 700 mV"):
            read_record(tmp_path / "fast.hea")
        assert tracemalloc.get_traced_memory()[1] < 2 * samples.nbytes
    finally:
        tracemalloc.stop()
