import base64
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from sktwa import BeatSegmenter, Record, scan
from sktwa.cli import main
from sktwa.cli._files import Run
from sktwa.cli._report import _picture, html_report
from sktwa.datasets import simulate_record
from sktwa.plotting import TrendDisplay
from tests.tolerance import assert_same

# As in a shell, where a warning is a line on standard error and no failure.
pytestmark = pytest.mark.filterwarnings("default::UserWarning")

NAME = "<b>&'$x$ 患者"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.pictures, self.text = set(), [], {}, ""
        self.widths_mm = {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[key] for key in ("src", "href") if key in attrs]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attrs["src"].partition(",")[2]))
            title, _, name = attrs["alt"].partition(": ")
            record = re.split(r":| \(", name)[0]
            self.pictures[f"{title} of {record}"] = list(svg.itertext())
            self.widths_mm[title] = float(svg.get("width").removesuffix("pt")) / 72 * 25.4

    def handle_data(self, data):
        self.text += data


def save(path, **settings):
    np.save(path, simulate_record(fs=250, random_state=0, **settings).signal * 1000)
    return path


def analyze(*arguments):
    return main(["analyze", "--fs", "250", "--units", "uV", *map(str, arguments)])


def words_about(record, path):
    """Return a record's row, and the text of its page. The slow pictures are left out."""
    row = scan(record).row.to_dict()
    with html_report(path, {}, Run(force=True, n_results=1, is_complete=True)) as add:
        add(row, "")
    return row, Page(path).text


def test_the_page_holds_every_verdict_and_needs_nothing_else(tmp_path, capsys, caplog):
    files = [
        save(tmp_path / f"{NAME}.npy", amplitude_uv=40),
        save(tmp_path / "short.npy", duration_s=20),
        tmp_path / "absent.npy",
    ]
    assert analyze(*files, "--json") == 1
    plain = capsys.readouterr().out
    assert analyze(*files, "--json", "--report", tmp_path / "r.html") == 1
    out, err = capsys.readouterr()
    assert_same(pd.DataFrame(json.loads(out)), pd.DataFrame(json.loads(plain)))
    assert "Glyph" not in err  # for the name, whose script may have no font here
    assert "findfont" not in caplog.text

    page, rows = Page(tmp_path / "r.html"), json.loads(out)
    assert rows[0]["amplitude_uv"] == pytest.approx(40, abs=3)
    assert f"Alternans of {rows[0]['amplitude_uv']:.1f} µV" in page.text
    assert "1 positive, 0 negative, 2 indeterminate" in page.text
    assert all(row["reason"] in page.text and row["record"] in page.text for row in rows)
    assert page.text.count("not a medical device") == 1
    assert not page.tags & {"b", "script", "link"}
    assert all(link.startswith(("#", "data:")) for link in page.links)
    titles = ["ECG", "Beat by beat", "A and B beats", "Spectrum", "Peak MMA"]
    titles += ["A and B beats before the peak MMA", "By heart rate"]
    assert list(page.pictures) == [*(f"{title} of {NAME}" for title in titles), "ECG of short"]
    for strip in ("ECG", "Peak MMA"):
        assert {"A", "B", "25 mm/s, 10 mm/mV"} <= set(page.pictures[f"{strip} of {NAME}"])
        assert page.widths_mm[strip] <= 210 - 2 * 10  # A4 within the page's margins


def test_a_long_record_gets_its_course_within_the_stretch_and_leads_asked_for(tmp_path, capsys):
    path = save(
        tmp_path / "long.npy",
        duration_s=1800,
        amplitude_uv=40,
        alternans_s=[(0, 300), (700, 800), (1200, 1500)],
    )
    options = ["--start", 600, "--end", 1750, "--leads", "ECG2", "--episodes", "--json"]
    assert analyze(path, *options, "--report", tmp_path / "r.html") == 0
    episodes = json.loads(capsys.readouterr().out)
    assert [one["start_s"] for one in episodes] == pytest.approx([700, 1200], abs=15)
    page = Page(tmp_path / "r.html")
    assert "Episode" in page.pictures["Course of long"]
    strips = [texts for title, texts in page.pictures.items() if title.startswith(("ECG", "Epi"))]
    ticks = sorted([text for text in strip if text.startswith("0:")] for strip in strips)
    assert "0:11:40" <= ticks[0][0] < ticks[0][-1] <= "0:13:20"
    assert "0:20:00" <= ticks[1][0] < ticks[1][-1] <= "0:25:00"
    assert all("ECG2" in strip and "ECG1" not in strip for strip in strips)


def test_tick_labels_keep_their_places_and_their_power_of_ten():
    values_uv = np.reshape([1e8, 0, 3e8, 10], (2, 1, 2))
    trend = TrendDisplay(times_s=[0, 4], values=values_uv, leads=["I"], components=["a", "b"])
    source = re.search(r'base64,([^"]*)', _picture("Trend", trend.plot))[1]
    texts = ElementTree.fromstring(base64.b64decode(source)).findall(".//{*}text")
    places = {text.text: (float(text.get("x")), float(text.get("y"))) for text in texts}
    assert [text.text for text in texts].count("0:00:02.0") == 1
    assert "1e8" in places
    x, y = trend.axes_[1].transData.transform([(2, 10), (2, 0)]).T * 72 / trend.figure_.dpi
    assert places["0:00:02.0"][0] == pytest.approx(x[0], abs=0.01)
    assert places["0"][1] - places["10"][1] == pytest.approx(y[0] - y[1], abs=0.01)


def test_what_may_have_hidden_an_alternans_stands_beside_the_verdict(tmp_path):
    signal = simulate_record(duration_s=400, fs=250, leads=1, random_state=0).signal.copy()
    signal[280 * 250 :] = 0
    row, text = words_about(Record(signal, fs=250), tmp_path / "r.html")
    assert (row["verdict"], "of the time" in row["reason"]) == ("negative", True)
    assert text.count(row["reason"]) == 2  # the list and the section


def test_a_stretch_beyond_the_end_is_reported_without_pictures(tmp_path):
    assert analyze(save(tmp_path / "a.npy"), "--start", 500, "--report", tmp_path / "r.html") == 1
    page = Page(tmp_path / "r.html")
    assert "ends at 120 s" in page.text
    assert not page.pictures


@pytest.mark.parametrize("target", ["a.npy", "absent/r.html", "table.csv", "."])
def test_a_bad_target_is_refused_before_the_work(tmp_path, capsys, target):
    path = save(tmp_path / "a.npy", duration_s=5)
    before = path.read_bytes()
    assert analyze(path, "--report", tmp_path / target, "--csv", tmp_path / "table.csv") == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), "unexpected" in err) == ("", 1, False)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_an_interrupted_run_leaves_the_earlier_page(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("sktwa.cli._commands._examine", interrupt)
    path, report = save(tmp_path / "a.npy", duration_s=5), tmp_path / "r.html"
    report.write_text("earlier")
    assert analyze(path, "--report", report, "--force") == 130
    assert (set(tmp_path.iterdir()), report.read_text()) == ({path, report}, "earlier")


def test_only_an_indeterminate_record_is_said_to_be_unmeasurable(tmp_path, capsys):
    save(tmp_path / "caveat.npy", amplitude_uv=100, rr_alternans_s=0.03)
    save(tmp_path / "short.npy", leads=1, duration_s=20)
    analyze(tmp_path, "--episodes", "--report", tmp_path / "page.html")
    assert re.findall(r"'(\w+)' cannot be measured", capsys.readouterr().err) == ["short"]


@pytest.mark.parametrize(("amplitude_uv", "qrs_uv"), [(0, 100), (50, 100), (50, 0)])
def test_qrs_alternans_is_given_under_any_verdict_if_there_is_some(tmp_path, amplitude_uv, qrs_uv):
    record = simulate_record(
        fs=250, amplitude_uv=amplitude_uv, qrs_alternans_uv=qrs_uv, random_state=0
    )
    _, text = words_about(record, tmp_path / "r.html")
    found = re.findall(r"B beats differs by (\d+) µV", text)
    assert list(map(int, found)) == pytest.approx([qrs_uv] if qrs_uv else [], rel=0.15)


def test_a_step_of_pacing_is_reported_from_one_search_for_beats(tmp_path, monkeypatch):
    calls, iter_beats = [], BeatSegmenter.iter_beats
    monkeypatch.setattr(
        BeatSegmenter, "iter_beats", lambda *given: calls.append(given) or iter_beats(*given)
    )
    path = save(tmp_path / "a.npy", duration_s=14, heart_rate_bpm=110, amplitude_uv=50)
    assert analyze(path, "--min-beats", 16, "--report", tmp_path / "r.html") == 0
    assert len(calls) == 1
    text = Page(tmp_path / "r.html").text
    assert "1 positive" in text
    assert "outlasts its warm-up" in text  # and not that it broke the limits of the MMA


def test_interference_is_named_as_the_cause_and_never_called_alternans(tmp_path):
    record = simulate_record(fs=250, heart_rate_bpm=100, rr_variability=0, random_state=0)
    times_s = np.arange(len(record.signal)) / 250
    # A wave at half the heart rate with its odd harmonics, which fills the whole cardiac cycle.
    phase = np.pi * np.interp(times_s, record.beat_times, np.arange(len(record.beat_times)))
    steps_uv = 80 * (np.sin(3 * phase) + np.sin(5 * phase) + np.sin(7 * phase))
    np.save(tmp_path / "a.npy", 1000 * record.signal + steps_uv[:, np.newaxis])
    analyze(tmp_path / "a.npy", "--report", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    section = page.text.partition("All records")[2]
    assert re.search(r"indeterminate The ST-T .* by about \d+ µV when strongest, but", section)
    assert "No MMA reading is within the limits (mostly interference)." in section
    assert "It is an average over those beats" in section
    assert "Estimated A − B" in page.pictures["A and B beats of a"]
    drawn = " ".join(text for picture in page.pictures.values() for text in picture)
    rest = section.replace("need not be T-wave alternans", "")
    assert not re.search("alternans|Valt =", drawn + rest, re.IGNORECASE)


def test_a_missing_peak_mma_has_the_cause_that_the_result_gives(tmp_path):
    analyze(save(tmp_path / "a.npy", heart_rate_bpm=140), "--report", tmp_path / "r.html")
    assert "within the limits (mostly heart rate)." in Page(tmp_path / "r.html").text
