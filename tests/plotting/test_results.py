import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sktwa import BeatquencyClassifier, BeatquencySpectrum, make_method
from sktwa.comparison import summarize
from sktwa.datasets import simulate_record
from sktwa.metrics import best_balance, laguna_scorer
from sktwa.plotting import (
    AmplitudeDisplay,
    ComparisonDisplay,
    PowerDisplay,
    ROCDisplay,
    SearchDisplay,
)
from tests.tolerance import assert_same

# The paper's SP is undefined for a candidate that never says yes.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fit_search():
    settings = {"duration_s": 700, "fs": 250, "amplitude_uv": 60, "alternans_s": (300, 600)}
    series = make_method("kl")[:3].fit_transform([simulate_record(**settings, random_state=0)])
    detector = Pipeline([("spectrum", BeatquencySpectrum(100)), ("vote", BeatquencyClassifier())])

    def fit(grid, scoring=laguna_scorer, refit=best_balance):
        search = GridSearchCV(detector, grid, scoring=scoring, refit=refit, cv=[([0], [0])])
        return search.fit(list(series))

    return fit


def test_a_search_has_a_line_a_window_from_always_yes_to_always_no(fit_search):
    grid = {
        "vote__threshold": [0.999, 1e-6, 0.05],
        "spectrum__window": [80, 100],
        "vote__criterion": [1, 2],
    }
    display = SearchDisplay.from_search(fit_search(grid))
    labels = [text.get_text() for text in display.legend_.get_texts()]
    assert labels == ["window = 80 s", "window = 100 s", "Chosen"]
    for sensitivity, specificity in zip(
        display.sensitivity_lines_, display.specificity_lines_, strict=True
    ):
        assert list(sensitivity.get_xdata()) == [1e-6, 0.05, 0.999]
        assert list(sensitivity.get_ydata()[[0, -1]]) == pytest.approx([100, 0])
        assert list(specificity.get_ydata()[[0, -1]]) == pytest.approx([0, 100])
    assert display.chosen_[0].get_xydata()[0, 0] == 0.05
    assert display.name.startswith("criterion = ")


@pytest.mark.parametrize(
    ("thresholds", "scale"),
    [([0.01, 0.02, 0.04, 0.08], "log"), ([0.02, 0.03, 0.04, 0.06], "linear")],
)
def test_a_geometric_grid_gets_a_logarithmic_axis(fit_search, thresholds, scale):
    display = SearchDisplay.from_search(fit_search({"vote__threshold": thresholds}))
    assert [ax.get_xscale() for ax in display.axes_] == [scale, scale]


def test_a_search_over_what_is_no_number_gets_named_ticks(fit_search):
    display = SearchDisplay.from_search(fit_search({"spectrum__window": [100, None]}, refit=False))
    assert [label.get_text() for label in display.ax_.get_xticklabels()] == ["100", "None"]
    assert not display.chosen_


def test_a_search_without_the_scores_names_the_scorer(fit_search):
    search = fit_search({"vote__threshold": [0.1]}, scoring=lambda *_: 1.0, refit=False)
    with pytest.raises(ValueError, match="scoring=laguna_scorer"):
        SearchDisplay.from_search(search)


def make_table(by_method, subjects, gated=True, positive=True):
    truth = np.arange(1.0, len(subjects) + 1)
    known = {"record": [f"r{one:02g}" for one in truth], "subject": subjects, "kind": "alternans"}
    known |= {"amplitude_uv": truth, "rank": truth, "positive": positive}
    scores = pd.concat(
        pd.DataFrame(known | {"method": method, "score": score})
        for method, score in by_method.items()
    )
    return summarize(scores, gated=gated)


def test_intervals_come_from_whole_subjects():
    # One subject is ranked perfectly and the other backwards, so that τ is ±1 without the other.
    right = np.arange(20.0)
    table = make_table(
        {"_$mixed": np.r_[right[:10], right[:9:-1]], "right": right}, list("a" * 10 + "b" * 10)
    )
    display = ComparisonDisplay.from_table(table, n_resamples=40)
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == ["right", "_$mixed"]
    assert display.points_.get_xdata() == pytest.approx([1, 100 / 190])
    # Nor do two subjects prove a method perfect.
    assert_same(np.array(display.intervals_.get_segments())[..., 0], [[-1.0, 1], [-1, 1]])
    assert_same(np.asarray(display.ci_low), table["tau_b_ci_low"].to_numpy())

    # A resample may hold either subject alone.
    resampled = ComparisonDisplay.from_table(table, n_resamples=40, bootstrap=True)
    assert (resampled.ci_low, resampled.ci_high) == (pytest.approx([1, -1]), pytest.approx([1, 1]))


def test_an_ungated_table_has_ungated_intervals_and_one_subject_gives_no_interval():
    right = {"right": np.arange(12.0)}
    table = make_table(right, list("abc" * 4), gated=False, positive=np.arange(12) > 8)
    # All three subjects agree, which leaves the variance's floor and t with 2 degrees of freedom.
    low = 1 - 4.303 * np.sqrt(0.15) / 3
    assert ComparisonDisplay.from_table(table).ci_low == pytest.approx([low], abs=1e-3)
    alone = make_table(right, ["a"] * 12)
    for bootstrap in (False, True):
        assert np.isnan(ComparisonDisplay.from_table(alone, bootstrap=bootstrap).ci_low).all()
    assert ComparisonDisplay.from_table(alone).name.endswith("12 records of 1 subject")


@pytest.mark.parametrize("gated", [False, True])
def test_rounding_a_table_or_choosing_its_columns_leaves_the_intervals(gated):
    amounts = {"mine": np.random.default_rng(0).normal(np.arange(12.0), 2)}
    table = make_table(amounts, list("abcdef" * 2), gated=gated, positive=np.arange(12) > 8)
    whole = ComparisonDisplay.from_table(table)
    brief = ComparisonDisplay.from_table(table[["tau_b"]].round(2))
    assert_same([brief.ci_low, brief.ci_high], [whole.ci_low, whole.ci_high])


def test_estimates_stand_against_the_truth_and_failures_are_counted():
    table = make_table(
        {"mine": [0.5, 4, 6, np.nan]}, list("abcd"), positive=[False, True, True, False]
    )
    display = AmplitudeDisplay.from_table(table)
    assert display.positive_["mine"].get_xydata().tolist() == [[2, 4], [3, 6]]
    assert display.negative_["mine"].get_xydata().tolist() == [[1, 0.5]]
    assert display.ax_.get_title("left") == "mine (1 failed)"


def test_each_model_gets_its_ring_but_lone_records_get_none():
    amounts = {"mine": [1.0, 2, 3, 4]}
    rings = AmplitudeDisplay.from_table(make_table(amounts, list("abab"))).models_["mine"]
    assert {model: list(ring.get_xdata()) for model, ring in rings.items()} == {
        "a": [1, 3],
        "b": [2, 4],
    }
    assert rings["a"].get_marker() != rings["b"].get_marker()
    assert not AmplitudeDisplay.from_table(make_table(amounts, list("abcd"))).models_["mine"]


def test_the_roc_curve_follows_the_evidence_and_encloses_the_tables_auc():
    scores = pd.DataFrame(
        {
            "method": "mine",
            "record": list("abcdef"),
            "subject": list("abcdef"),
            "kind": ["alternans"] * 3 + ["control", "real", "real"],
            "amplitude_uv": np.nan,
            "rank": np.nan,
            "score": [1, 1, np.nan, 9, 9, np.nan],
            "evidence": [3, -1, np.nan, -2, 0, np.nan],
            "positive": [True] + [False] * 5,
        }
    )
    table = summarize(scores)
    display = ROCDisplay.from_table(table)
    x, y = display.curves_["mine"].get_data()
    assert (np.trapezoid(y, x), table["auc"].item()) == pytest.approx((3 / 6, 3 / 6))
    assert display.points_["mine"].get_xydata()[0] == pytest.approx([0, 1 / 3])
    ci_low = ComparisonDisplay.from_table(table, score="auc").ci_low
    assert_same(ci_low, table["auc_ci_low"].to_numpy())
    assert "records without" in ROCDisplay.from_table(summarize(scores[:3])).reason


def test_power_is_drawn_against_whichever_varies_most():
    table = pd.DataFrame(
        [("mine", uv, noise, uv / (20 + noise), 0, 1) for uv in (5, 10) for noise in (0, 5, 30)],
        columns=["method", "amplitude_uv", "noise_uv", "detected", "ci_low", "ci_high"],
    )
    _, at_10_uv = PowerDisplay.from_table(table).lines_["mine"]
    assert at_10_uv.get_xydata().tolist() == [[0, 0.5], [5, 0.4], [30, 0.2]]
    display = PowerDisplay.from_table(table, x="amplitude_uv")
    assert display.axes_[2].get_title("left") == "30 µV of added noise"
    with pytest.raises(ValueError, match="power_curve's table"):
        PowerDisplay.from_table(table.drop(columns="detected"))


def test_many_methods_get_a_panel_each():
    names = list("abcdefgh")
    power = pd.DataFrame(
        [(name, uv, 0, uv / 100, 0, 1) for name in names for uv in (0, 1, 10, 100)],
        columns=["method", "amplitude_uv", "noise_uv", "detected", "ci_low", "ci_high"],
    )
    display = PowerDisplay.from_table(power)
    assert [display.lines_[name][0].axes.get_title("left") for name in names] == names
    at_0, at_1, at_10, at_100 = display.ax_.xaxis.get_transform().transform([0, 1, 10, 100])
    assert at_0 < at_1
    assert at_10 - at_1 == pytest.approx(at_100 - at_10)

    truth = {"record": [1, 2], "subject": [1, 2], "kind": ["real", "alternans"], "rank": [1, 2]}
    truth |= {"amplitude_uv": np.nan, "score": [1, 2], "evidence": [1, 2], "positive": True}
    scores = pd.concat(pd.DataFrame(truth | {"method": name}) for name in names)
    curves = ROCDisplay.from_table(summarize(scores)).curves_
    assert [curves[name].axes.get_title("left") for name in names] == names
