import pytest

from sktwa.io import write_atomically
from tests.io.files import write_wfdb


def write(path, **options):
    with write_atomically(path, **options) as temporary:
        temporary.write_text("new")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), write_atomically(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    write(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


@pytest.mark.parametrize("given", ["m", "m.hea", ""])
@pytest.mark.parametrize("name", ["m.hea", "m.atr", "a.hea", "a.dat", "soft.csv", "hard.csv"])
def test_no_file_of_an_input_is_overwritten(tmp_path, given, name):
    folder = tmp_path / "records"
    folder.mkdir()
    write_wfdb(folder, "a")
    (folder / "m.hea").write_text("m/1 2 250 1000\na 1000\n")
    (folder / "m.atr").write_bytes(b"\0\0")
    (tmp_path / "soft.csv").symlink_to(folder / "a.dat")
    (tmp_path / "hard.csv").hardlink_to(folder / "a.dat")
    path = (tmp_path if name.endswith("csv") else folder) / name
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="belongs to the input"):
        write(path, inputs=[folder / given])
    assert path.read_bytes() == before


def test_a_result_may_be_named_after_its_record(tmp_path):
    header = write_wfdb(tmp_path)
    for _ in range(2):
        write(tmp_path / "rec.csv", inputs=[header])
    assert (tmp_path / "rec.csv").read_text() == "new"


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"out\.csv: It cannot be written"):
        write(tmp_path / "absent" / "out.csv")
    with pytest.raises(FileExistsError, match="folder"):
        write(tmp_path)
