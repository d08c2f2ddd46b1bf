"""A doubt about a file shows in every result, and decides what may be reported."""

import json
import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import wfdb
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

import sktwa
from sktwa import Record, read_record
from sktwa._records.doubts import disclose
from sktwa.cli import main
from sktwa.containers import Doubt
from sktwa.datasets import add_alternans, simulate_record
from sktwa.exceptions import RecordWarning, UnmeasurableWarning
from sktwa.features import MMAFeatures, SpectralFeatures
from sktwa.plotting import AlternansDisplay, CourseDisplay
from tests.tolerance import assert_same

pytestmark = [
    pytest.mark.filterwarnings("ignore::sktwa.exceptions.RecordWarning"),
    pytest.mark.filterwarnings("ignore::sktwa.exceptions.UnmeasurableWarning"),
]

TRUE_UV = 50


@pytest.fixture(scope="module")
def sound():
    return simulate_record(duration_s=150, fs=250, amplitude_uv=TRUE_UV, random_state=0)


@pytest.fixture(scope="module")
def files(sound, tmp_path_factory):
    """A record whose gain is 0, one whose last sample was changed, and a z-score."""
    folder = tmp_path_factory.mktemp("doubts")
    storage = {"fmt": ["16"] * 2, "adc_gain": [1000] * 2, "baseline": [0] * 2, "write_dir": folder}
    for name in ("gain", "damaged"):
        wfdb.wrsamp(name, 250, ["mV"] * 2, ["II", "V5"], p_signal=sound.signal, **storage)
    header = folder / "gain.hea"
    header.write_text(header.read_text().replace(" 1000(", " 0("))
    samples = np.fromfile(folder / "damaged.dat", "<i2")
    samples[-1] += 1
    samples.tofile(folder / "damaged.dat")
    lead = sound.signal[:, 1]
    table = {"time (s)": np.arange(len(lead)) / 250, "V5 (mV)": (lead - lead.mean()) / lead.std()}
    pd.DataFrame(table).to_csv(folder / "score.csv.gz", index=False)
    return folder


def tables_of(record):
    holter = sktwa.scan_holter(record)
    scan = holter.scan
    rows = [row.to_frame().T for row in (scan.row, holter.row)]
    others = [scan.episodes, scan.course, scan.leads, holter.leads, holter.heart_rate]
    return [*rows, *others, sktwa.measure_exercise(record)]


def shown(table):
    return table["doubts" if "doubts" in table else "reason"]


def test_a_remark_is_in_every_row_and_changes_no_number(sound):
    doubted = sound.replace(doubts=[Doubt("Mind this.")])
    for table, plain in zip(tables_of(doubted), tables_of(sound), strict=True):
        assert len(table)
        assert shown(table).str.contains("Mind this.").all()
        numbers = plain.columns.difference(["reason", "doubts"])
        assert_same(table[numbers].infer_objects(), plain[numbers].infer_objects())
    result = sktwa.scan(doubted)
    for one in (doubted.crop(0, 9), result, CourseDisplay.from_scan(result, ax=Figure())):
        assert "Mind this." in repr(one)


def test_meaningless_amplitudes_are_missing(files):
    name = "score.csv.gz"
    tables = tables_of(files / name)
    for table in tables:
        assert shown(table).str.contains("mean nothing").all()
        assert table.filter(like="_uv").isna().all(axis=None)
    verdict, holter, *_, exercise = (table.iloc[0] for table in tables)
    assert (verdict["verdict"], exercise["verdict"]) == ("positive", "indeterminate")
    assert holter["burden"] > 0.9
    assert sktwa.alternans_waveform(files / name).empty
    assert (
        "mean nothing" in AlternansDisplay.from_scan(sktwa.scan(files / name), ax=Figure()).reason
    )


@pytest.mark.parametrize(
    ("reason", "told"),
    [
        ("it alternates by about 120 µV when strongest, but", "it alternates, but"),
        ("it alternates by 120 µV, but", "it alternates, but"),
        ("subtracted (224 µV at 0.60 Hz, 9 µV at 2.00 Hz)", "subtracted (0.60 Hz, 2.00 Hz)"),
    ],
)
def test_a_reason_names_no_meaningless_amplitude(sound, reason, told):
    info = sound.info.with_doubts(Doubt("No gain.", "uncalibrated"))
    assert disclose([{"reason": reason}], info)[0]["reason"] == told


def test_features_in_microvolts_or_with_such_a_limit_are_missing(files):
    pipeline = sktwa.make_method("calibrated").fit([files / "score.csv.gz"])
    assert pipeline.predict([files / "score.csv.gz"]).tolist() == [1]
    assert np.isnan(pipeline.score_samples([files / "score.csv.gz"])).all()
    beats = pipeline[:2].transform([files / "score.csv.gz"])
    spectral = SpectralFeatures(("k", "valt_uv"))
    assert np.isnan(spectral.transform(beats)).tolist() == [[False, True]]
    assert spectral.transform_windows(beats)["valt_uv"].isna().all()
    assert np.isnan(MMAFeatures("snr").transform(beats)).all()


@pytest.mark.parametrize("scale", [0.1, 10])
def test_the_unit_of_an_uncalibrated_record_does_not_reach_the_test(sound, scale):
    record = sound.replace(doubts=[Doubt("No gain.", "uncalibrated")])
    features = sktwa.CalibratedFeatures()
    peaks = [
        features.search([beats], (0, 150)).row["amplitude_uv"]
        for one in (record, record.replace(signal=scale * record.signal))
        for beats in sktwa.make_method("calibrated")[:2].transform([one])
    ]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.05)


def test_tables_of_windows_show_each_record_s_own_doubts(files, sound):
    records = [files / "gain", sound.replace(name="sound")]
    method = sktwa.make_method("spectral").fit(records)
    beats = method[:2].transform(records)
    own = sktwa.custom.FunctionFeatures(lambda beats: 1.0, n_beats=64)
    for table in (
        method[-2].transform_windows(beats),
        own.transform_windows(beats),
        sktwa.predict_windows(method, records),
        sktwa.predict_episodes(method, records),
    ):
        assert set(table["record"]) == {"gain", "sound"}
        assert table["doubts"].str.contains("nominal").equals(table["record"] == "gain")


def test_channels_that_are_read_without_showing_beats_are_a_doubt():
    breathing = np.sin(np.arange(5000) / 200)
    table = pd.DataFrame({"ch1": breathing, "ch2": breathing**2})
    row = sktwa.scan(read_record(table, fs=250, units="mV")).row
    assert "may be no ECG: 'ch1', 'ch2'" in row["reason"]
    assert not read_record(table, fs=250, units="mV", leads=["ch1"]).doubts


@pytest.mark.parametrize("command", [["analyze"], ["analyze", "--episodes"], ["holter"]])
def test_a_start_beyond_every_record_replaces_no_table(files, tmp_path, capsys, command):
    table = tmp_path / "table.csv"
    arguments = [*command, str(files / "gain"), "--csv", str(table)]
    assert main(arguments) == 0
    finished = table.read_bytes()
    assert main([*arguments, "--start", "10000"]) == 1
    assert "ends before --start" in capsys.readouterr().err
    assert table.read_bytes() == finished


def test_nominal_amplitudes_are_given_and_marked(files):
    tables = tables_of(files / "gain")
    assert tables[0]["amplitude_uv"].item() == pytest.approx(TRUE_UV * 1000 / 200, rel=0.1)
    assert all(shown(table).str.contains("nominal").all() for table in tables)
    flat = simulate_record(fs=250, random_state=1).replace(doubts=[Doubt("", "uncalibrated")])
    added = sktwa.scan(add_alternans(flat, 30)).row
    assert added["amplitude_uv"] == pytest.approx(30, rel=0.15)
    assert "nominal" in added["reason"]


@pytest.mark.parametrize(("units", "is_calibrated"), [("mV", False), ("1 mV", True)])
def test_only_the_size_of_an_arbitrary_unit_calibrates_it(sound, units, is_calibrated):
    stated = {"fs": 250, "sig_name": ["II", "V5"], "units": ["a.u."] * 2}
    record = read_record(wfdb.Record(sound.signal, **stated), units=units, leads="V5")
    assert record.info.is_calibrated == is_calibrated


@pytest.mark.parametrize(
    "derive",
    [
        lambda record: record,
        lambda record: record.crop(0, 100),
        lambda record: pickle.loads(pickle.dumps(record.crop(20, 120))),
        lambda record: record.replace(signal=record.signal),
        lambda record: read_record(record, leads="V5"),
        lambda record: add_alternans(record, 10),
        lambda record: sktwa.BandpassFilter().transform([record])[0],
    ],
)
def test_a_failed_checksum_is_indeterminate_whatever_was_made_of_the_record(files, derive):
    record = derive(read_record(files / "damaged"))
    for _ in range(2):
        row = sktwa.scan(record).row
        assert (row["verdict"], np.isnan(row["amplitude_uv"])) == ("indeterminate", True)
        assert row["reason"].count("ignore_checksums=True") == 1
        assert np.isnan(sktwa.make_method("spectral")[:-1].transform([record])).all()


def test_a_failed_checksum_leaves_no_figure_in_any_table(files):
    for table in tables_of(files / "damaged"):
        assert shown(table).str.contains("checksums").all()
        assert table.filter(like="_uv").isna().all(axis=None)


def test_the_command_shows_doubts_and_can_accept_a_file(files, tmp_path, capsys):
    page = tmp_path / "page.html"
    assert main(["analyze", str(files), "--json", "--report", str(page)]) == 0
    damaged, _, score = json.loads(capsys.readouterr().out)
    assert (damaged["verdict"], score["amplitude_uv"]) == ("indeterminate", None)
    text = page.read_text(encoding="utf-8")
    assert all(words in text for words in ("--ignore-checksums", "gain of 0", "z-score"))
    assert "nan µV" not in text
    main(["analyze", str(files / "damaged"), "--json", "--ignore-checksums"])
    (accepted,) = json.loads(capsys.readouterr().out)
    assert accepted["amplitude_uv"] == pytest.approx(TRUE_UV, rel=0.1)
    assert "checksums" in accepted["reason"]


@pytest.mark.parametrize("backend", ["threading", "sequential"])
def test_each_doubt_is_a_warning_and_the_filters_stay(files, backend):
    with pytest.warns(RecordWarning) as caught, joblib.parallel_config(backend=backend):
        ignored = {one for one in warnings.filters if one[0] == "ignore"}
        sktwa.analyze([files, files], end_s=5, n_jobs=3)
        assert {one for one in warnings.filters if one[0] == "ignore"} == ignored
    assert len(caught) == 6


def test_the_scores_of_a_comparison_show_the_doubts(files, sound):
    records = Bunch(records=[files / "damaged", files / "gain", sound], amplitude_uv=[TRUE_UV] * 3)
    scores = sktwa.comparison.record_scores(sktwa.compare(records, ["ensm"]))
    damaged, gain, plain = scores["doubts"]
    assert ("checksums" in damaged, "gain of 0" in gain, plain) == (True, True, "")
    assert scores["score"].isna().tolist() == [True, False, False]


def test_st_episodes_need_amplitudes_and_a_sound_file(files):
    for name in ("damaged", "score.csv.gz"):
        with pytest.warns(UnmeasurableWarning, match="checksums|mean nothing"):
            assert sktwa.find_ischaemia(files / name).empty


def test_a_loose_electrode_in_the_middle_of_a_file_is_no_wrong_unit(sound, tmp_path):
    signal, middle = sound.signal.copy(), sound.n_samples // 2
    signal[middle - 1000 : middle + 1000] *= 0.002
    wfdb.wrsamp("a", 250, ["mV"] * 2, ["II", "V5"], signal, fmt=["16"] * 2, write_dir=tmp_path)
    assert not read_record(tmp_path / "a").doubts


def test_a_decomposition_that_has_not_converged_is_not_measured(sound):
    beats = sktwa.BeatSegmenter().transform([sound])
    with pytest.warns(ConvergenceWarning):
        (series,) = sktwa.CPDTensorizer(rank=3, max_iter=2).transform(beats)
    assert "max_iter" in series.info.reason


def test_doubts_outlast_a_pickle():
    record = Record(np.zeros(500), 250, doubts=[Doubt("Torn.", "damaged")])
    assert pickle.loads(pickle.dumps(record)).info.reason == "Torn."
