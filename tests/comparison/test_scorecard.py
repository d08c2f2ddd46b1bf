import json
import pickle
import zlib

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from sktwa import (
    BeatSegmenter,
    FalseAlarmClassifier,
    Record,
    ThresholdClassifier,
    compare,
    make_method,
    power_curve,
    scorecard,
)
from sktwa.cli import main
from sktwa.comparison import differences, record_scores, summarize
from sktwa.custom import FunctionFeatures
from sktwa.datasets import simulate_record
from sktwa.exceptions import RecordError, RecordWarning
from sktwa.plotting import ScorecardDisplay
from tests.tolerance import assert_same

LADDER_UV = [2.5, 5, 10, 20, 40, 80, 160, 320]


def background(seed, duration_s=120, **options):
    options = {"fs": 125, "leads": 1, "name": f"s{seed}", "random_state": seed} | options
    return simulate_record(duration_s=duration_s, **options)


class Rule(ClassifierMixin, BaseEstimator):
    """Says yes where a function of the record is above 0, and refuses a subject it has seen."""

    def __init__(self, function=None):
        self.function = function

    def fit(self, X, y=None):
        self.classes_, self.seen_ = np.array([0, 1]), {one.name.split()[0] for one in X}
        return self

    def decision_function(self, X):
        assert not self.seen_ & {one.name.split()[0] for one in X}
        return np.array([self.function(one) for one in X], float)

    def predict(self, X):
        return (self.decision_function(X) > 0).astype(int)


def true_uv(record):
    return max((episode.amplitude_uv for episode in record.episodes), default=0)


RULES = {
    "oracle": lambda record: max(true_uv(record) - 30, -1),
    "coin": lambda record: zlib.crc32(record.name.encode()) / 2**32 - 0.5,
    "fast": lambda record: 60 / np.median(np.diff(record.beat_times)) - 85,
}


@pytest.fixture(scope="module")
def card():
    records = [background(i, 240, heart_rate_bpm=100 if i < 3 else 70) for i in range(10)]
    return scorecard({name: Rule(rule) for name, rule in RULES.items()}, records)


def test_an_oracle_finds_all_above_its_limit_and_nothing_else(card):
    oracle = card.loc["oracle"]
    assert oracle["least_uv"] == pytest.approx(40)  # the first rung above 30 µV
    assert_same(oracle.filter(regex="^found_[a-z_]+(?<!low)(?<!high)$").to_numpy(float), np.ones(3))
    assert oracle["least_uv_ci_high"] > 50  # ten subjects that agree do not speak for the next
    assert not oracle[["false_noise", "false_block", "false_line", "unmeasured"]].any()
    assert oracle["false_block_ci_high"] == pytest.approx(1 - 0.025 ** (1 / 10))
    # Four of the eight rungs tie, which are 6 of the 28 pairs.
    assert oracle["tau_truth"] == pytest.approx(np.sqrt(22 / 28))
    assert np.isnan(oracle["false_long"])
    assert oracle["reason"] == "false_long: needs 5 subjects with 10 minutes or more, and has 0."


def test_a_coin_and_a_heart_rate_rule_find_no_amplitude(card):
    assert card.loc[["coin", "fast"], "least_uv"].isna().all()
    assert "no amplitude up to 320" in card.loc["coin", "reason"]
    # Three of the ten hearts are fast, and so are their twins.
    shares = card.loc["fast", ["false_noise", "false_rr_alternans", "found_burst"]]
    assert_same(shares.to_numpy(float), np.full(3, 0.3))


def test_differences_test_the_trials_of_one_figure(card):
    stored = pickle.loads(pickle.dumps(card))
    (row,) = differences(stored.loc[["oracle", "fast"]], "found_burst").itertuples()
    assert (row.difference, row.n_records) == (pytest.approx(0.7), 10)
    assert 0 < row.ci_low < 0.7
    assert differences(card)["p_value"].isna().all()
    assert differences(card, "false_long")["p_value"].isna().all()
    assert_same(summarize(record_scores(card)), card)


def test_the_display_holds_the_figures(card):
    display = ScorecardDisplay.from_table(card, ax=Figure())
    display.figure_.draw_without_rendering()
    assert display.cells_["fast", "false_block"].get_text() == "30"
    assert display.cells_["oracle", "false_long"].get_text() == "–"
    assert display.points_.get_xdata()[0] == pytest.approx(40)
    alone = ScorecardDisplay.from_table(card.assign(n_subjects=1), ax=Figure())
    assert alone.name.startswith("1 subject,")


def made_up_scores(method, noise_uv, n_subjects):
    """Evidence is the amplitude plus normal noise, so the least found is (z95 + z90) noise_uv."""
    amplitudes_uv = np.tile([0, 0, 0, 0, *LADDER_UV], n_subjects)
    subjects = np.repeat(np.arange(n_subjects), 12).astype(str)
    evidence = amplitudes_uv + noise_uv * np.random.default_rng(0).normal(size=len(subjects))
    columns = {
        "method": method,
        "record": np.arange(len(subjects)).astype(str),
        "subject": subjects,
        "background": subjects,
        "condition": np.where(amplitudes_uv, "steady", "noise"),
        "kind": np.where(amplitudes_uv, "alternans", "control"),
        "amplitude_uv": amplitudes_uv,
        "rank": np.nan,
        "trials": "made up",
        "score": evidence,
        "evidence": evidence,
        "positive": evidence > 1000,
        "reason": "",
    }
    scores = pd.DataFrame(columns)
    # One excerpt carries all the rungs, so they share its noise.
    is_steady = scores["condition"] == "steady"
    shared = (scores["evidence"] - amplitudes_uv).groupby(subjects).transform("last")
    return scores.assign(evidence=scores["evidence"].mask(is_steady, amplitudes_uv + shared))


def test_the_least_amplitude_is_that_of_normal_noise_whatever_the_threshold():
    scores = [made_up_scores(name, noise_uv, 100) for name, noise_uv in [("a", 5), ("b", 20)]]
    table = summarize(pd.concat(scores))
    expected_uv = (norm.ppf(0.95) + norm.ppf(0.9)) * np.array([5, 20])
    np.testing.assert_allclose(table["least_uv"], expected_uv, rtol=0.12)
    assert all(table["least_uv_ci_low"] < expected_uv)
    assert all(table["least_uv_ci_high"] > expected_uv)
    (row,) = differences(table).itertuples()
    assert row.ci_low < expected_uv[0] - expected_uv[1] < row.ci_high < 0
    assert row.p_value < 0.001


def test_a_method_does_not_differ_from_its_copy_and_few_subjects_give_no_figure():
    copies = pd.concat([made_up_scores(name, 10, 12) for name in "ab"])
    assert differences(summarize(copies))["p_value"].item() == pytest.approx(1)
    few = summarize(made_up_scores("a", 10, 4)).iloc[0]
    assert few[["least_uv", "false_noise", "false_noise_ci_high"]].isna().all()
    assert "needs 10 subjects and 20 untouched excerpts, and has 4 and 16" in few["reason"]


def test_trials_follow_the_seed_and_not_the_order_or_the_methods():
    def run(methods, records, **options):
        scores = record_scores(scorecard(methods, records, **options))
        return scores.query("method == 'spectral'").set_index("record").sort_index()

    records = [background(0), background(1)]
    first = run(["spectral"], records)
    assert_same(first, run(["llr", "spectral"], records[::-1], random_state=0))
    other = run(["spectral"], records[:1], random_state=1)
    assert other["trials"].iloc[0].startswith("v1-1-")
    assert not np.allclose(other["evidence"], first["evidence"][other.index], equal_nan=True)


def test_backgrounds_that_cannot_serve_are_named():
    hidden = background(2, amplitude_uv=60)
    records = [
        background(0, 80),
        background(1, amplitude_uv=3),
        Record(hidden.signal, hidden.fs, name="hidden"),
        Record(np.zeros(15_000), 125, name="flat"),
        background(4, 20),
    ]
    with pytest.warns(RecordWarning) as caught:
        table = scorecard(["spectral"], records)
    assert [str(one.message).split("'")[1] for one in caught] == ["s1", "hidden", "flat", "s4"]
    conditions = record_scores(table).groupby("background")["condition"].agg(set)
    assert conditions.index.tolist() == ["flat", "s0", "s4"]
    assert conditions["flat"] == conditions["s4"] == {"unfit"}
    assert table["n_subjects"].item() == 1
    with pytest.warns(RecordWarning), pytest.raises(RecordError, match="No record can serve"):
        scorecard(["spectral"], records[1:2])


def test_a_learned_threshold_does_not_move_the_evidence():
    methods = {"plain": make_method("llr").set_params(thresholdclassifier__threshold=0)}
    methods["learned"] = FalseAlarmClassifier(make_method("llr"), 0.5)
    scores = record_scores(scorecard(methods, [background(0, 80), background(1, 80)]))
    evidence = scores.pivot(index="record", columns="method", values="evidence")
    assert_same(evidence["learned"].to_numpy(), evidence["plain"].to_numpy())


def test_one_subject_teaches_a_learner_nothing():
    table = scorecard([Rule(true_uv)], [background(0, 80), background(1, 80)], groups=["a", "a"])
    assert "no other subject to learn from" in table["reason"].item()


@pytest.mark.parametrize(
    ("call", "counted"),
    [
        (lambda method, X: scorecard([method], X[:1]), "n_trials"),
        (lambda method, X: compare(Bunch(records=X), [method]), "n_controls"),
        (lambda method, X: power_curve([method], X, amplitudes_uv=[0, 9]), "n_trials"),
    ],
)
def test_an_interrupt_keeps_the_finished_trials(call, counted):
    seen = []

    def impatient(beats):
        seen.append(beats)
        if len(seen) > 3:
            raise KeyboardInterrupt
        return 0.0

    method = make_pipeline(BeatSegmenter(), FunctionFeatures(impatient), ThresholdClassifier(1))
    with pytest.raises(KeyboardInterrupt) as caught:
        call(method, [background(seed, 80) for seed in range(5)])
    assert caught.value.table[counted].sum() == 3


def test_the_command_writes_the_card(tmp_path, capsys):
    path, out = tmp_path / "ecg.csv", tmp_path / "card.csv"
    background(0, 80).to_frame().to_csv(path)
    arguments = ["scorecard", str(path), "--units", "mV", "--methods", "llr", "--csv", str(out)]
    assert main([*arguments, "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert (row["method"], row["least_uv"], row["n_subjects"]) == ("llr", None, 1)
    assert pd.read_csv(out)["trials"].item() == row["trials"]
    assert main([*arguments[:2], str(tmp_path / "missing.edf"), *arguments[2:]]) == 1
    assert "needs 10 subjects" in capsys.readouterr().out
