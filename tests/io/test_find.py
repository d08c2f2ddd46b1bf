import pytest

from sktwa.exceptions import RecordError
from sktwa.io import find_records
from tests.io.files import write_edf, write_wfdb


def test_a_folder_gives_its_records_and_damaged_ones(tmp_path):
    write_wfdb(tmp_path, "a")
    write_wfdb(tmp_path, "pressure", leads=("ABP", "CVP"), units=["mmHg"] * 2)
    write_edf(tmp_path / "b.EDF")
    texts = {
        "c.csv": "time,II\n0,1\n0.004,2\n",
        "d.txt": "0.1\n0.2\n0.3\n",
        "e.csv": "",
        "f.hea": "f 1 ???\nsamples.dat 16\n",
        "samples.dat": "",
        "a.atr": "",
        "._a.hea": "",
        "RECORDS": "a\n",
        "README.txt": "1\n2\n",
        "about.txt": "These were recorded in 2008.\n",
        "one.csv": "record,verdict,amplitude_uv,lead\na,positive,12.5,II\n",
        "ranks.csv": "record,rank,age\n100,1,50\n101,2,60\n",
        "results.csv": "record,verdict,amplitude_uv,lead\na,positive,12.5,II\nb,negative,1.5,V5\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    names = [path.name for path in find_records(tmp_path)]
    assert names == ["a.hea", "b.EDF", "c.csv", "d.txt", "e.csv", "f.hea"]


def test_other_paths_pass_through_and_bare_folders_are_searched_deeper(tmp_path):
    (tmp_path / "patient").mkdir()
    with pytest.raises(RecordError, match="no record"):
        find_records(str(tmp_path))
    header = write_wfdb(tmp_path / "patient")
    assert find_records([tmp_path / "absent", tmp_path]) == [tmp_path / "absent", header]


@pytest.mark.parametrize(
    ("folder", "count"),
    [
        ("twadb", 49),
        ("qtdb", 105),
        ("edb", 3),
        ("formats/ishne", 1),
        ("formats/wfdb/multi-segment", 3),
    ],
)
def test_real_folders(data_dir, folder, count):
    assert len(find_records(data_dir / folder)) == count


def test_the_files_of_one_wfdb_record_are_one_record(tmp_path):
    a, b = write_wfdb(tmp_path, "a"), write_wfdb(tmp_path, "b")
    for name in ("a.atr", "a.csv"):
        (tmp_path / name).touch()
    assert find_records(sorted(tmp_path.iterdir())) == [a, tmp_path / "a.csv", b]
    assert find_records([a, b, a]) == [a, b, a]
