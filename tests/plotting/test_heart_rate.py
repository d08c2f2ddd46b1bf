import numpy as np
import pandas as pd
import pytest

from sktwa import Beats, Record, scan_holter
from sktwa.plotting import HeartRateDisplay
from tests.features.series import FS, abab, with_runs


@pytest.fixture(scope="module")
def result():
    """Ten minutes at 64 bpm without alternans and, after a gap, five at 96 bpm with 50 µV."""
    is_fast = np.arange(1120) >= 640
    times_s = np.cumsum(np.where(is_fast, 60 / 96, 60 / 64)) + 100 * is_fast
    waves = abab(1120, 50 * is_fast, noise_uv=2)[..., 1::3]
    return scan_holter(with_runs(Beats.from_array(waves, times_s, FS / 3), is_fast.astype(int)))


def test_each_bin_shows_its_alternans_and_its_hours(result):
    display = HeartRateDisplay.from_result(result)
    rates_bpm, mma_uv = display.lines_["mma_median_uv"].get_data()
    assert rates_bpm.tolist() == [65, 75, 85, 95]
    assert mma_uv == pytest.approx([0, np.nan, np.nan, 50], abs=6, nan_ok=True)
    for label, hours in {"Measured": [1 / 6, 0, 0, 0], "In episodes": [0, 0, 0, 1 / 12]}.items():
        assert display.bars_[label].datavalues == pytest.approx(hours, abs=0.005)


def test_an_empty_panel_says_so_and_has_no_scale(result):
    table = result.heart_rate.assign(iaa_uv=np.nan, iaa_surrogate_uv=np.nan)
    amounts, index, _ = HeartRateDisplay.from_table(table).axes_
    assert [text.get_text() for text in index.texts] == ["Not measured"]
    assert not len(index.get_yticks()) and not amounts.texts


def test_a_record_without_beats_shows_why():
    display = HeartRateDisplay.from_record(Record(np.zeros(30000), 250))
    assert "Cannot be measured" in display.reason_.get_text()


def test_only_one_record_of_the_right_table_is_taken(result):
    with pytest.raises(ValueError, match="2 records"):
        HeartRateDisplay.from_table(pd.concat([result.heart_rate.assign(record=n) for n in "ab"]))
    with pytest.raises(ValueError, match='by="heart_rate"'):
        HeartRateDisplay.from_table(result.leads)


def test_the_result_of_a_plain_scan_is_refused_with_the_cure(result):
    with pytest.raises(TypeError, match=r"sktwa\.scan_holter\(record\); got ScanResult"):
        HeartRateDisplay.from_result(result.scan)
