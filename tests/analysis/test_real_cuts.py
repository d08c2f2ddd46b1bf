import pytest

from sktwa import find_episodes, make_method, read_record
from sktwa.analysis import _record_scan
from sktwa.datasets import add_alternans

START_S, END_S = 780, 1020
WINDOW_S = 256 * 1.1  # at the slowest rate of these records


@pytest.mark.parametrize("name", ["edb/e0103m", "mitdb/100", "mitdb/117"])
def test_an_episode_in_a_real_record_survives_any_cuts(data_dir, monkeypatch, name):
    record = read_record(data_dir / name).crop(0, 1800)
    record = add_alternans(record, 50, start_s=START_S, end_s=END_S)
    record, found = record.replace(signal=record.signal), []
    for piece_s in (1800, 900, 440, 200):  # uncut, and cut once or twice within the episode
        moved = make_method("calibrated").set_params(beatsegmenter__piece_s=piece_s)
        monkeypatch.setattr(_record_scan, "make_method", lambda name, moved=moved: moved)
        (episode,) = find_episodes(record).itertuples()
        assert episode.start_s < START_S + 20 and episode.end_s > END_S - 20
        assert episode.amplitude_uv == pytest.approx(50, rel=0.2)
        found.append((episode.start_s, episode.end_s))
    assert all(edges == pytest.approx(found[0], abs=WINDOW_S) for edges in found)
