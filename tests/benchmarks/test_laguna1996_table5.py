import numpy as np
import pytest
import wfdb

from benchmarks.reproduce.laguna1996_table5 import main, table5
from sktwa.datasets import simulate_record

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")


def write_record(folder, name, marks, **options):
    """Write 20 minutes with the marks of the European ST-T Database, given as second → text."""
    record = simulate_record(duration_s=1200, fs=250, random_state=0, **options)
    wfdb.wrsamp(
        name, 250, ["mV"] * 2, ["V4", "MLIII"], record.signal, fmt=["16"] * 2, write_dir=str(folder)
    )
    samples, texts = 250 * np.array(list(marks)), list(marks.values())
    wfdb.wrann(name, "atr", samples, ["s"] * len(marks), aux_note=texts, write_dir=str(folder))


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edb")
    in_both_leads = {100: "(ST0-", 110: "(ST1+", 200: "AST0-200", 290: "ST1+)", 300: "ST0-)"}
    late = {1080: "(ST0-", 1100: "AST0-150", 1150: "ST0-)"}
    write_record(folder, "e01", in_both_leads | late, amplitude_uv=80, alternans_s=(60, 300))
    write_record(folder, "e02", late, amplitude_uv=80, alternans_s=(60, 300))
    write_record(folder, "e03", late, amplitude_uv=80, alternans_s=(850, 1200), period=4)
    return folder


def test_alternans_of_each_period_is_set_against_the_annotated_episodes(database):
    table = table5(database).set_index(["period", "window, s"])[["I", "A", "S/A", "S/I"]]
    assert table.loc[2].to_numpy().tolist() == [[4, 2, 50, 25]] * 3
    assert table.loc[4].to_numpy().tolist() == [[4, 1, 100, 25]] * 3


def test_the_command_names_a_missing_annotation_file(tmp_path):
    write_record(tmp_path, "e01", {1: "(ST0-"})
    (tmp_path / "e01.atr").unlink()
    with pytest.raises(SystemExit, match=r"e01.*atr"):
        main([str(tmp_path)])
