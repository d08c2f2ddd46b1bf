import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sktwa import BeatquencyClassifier, BeatquencySpectrum, make_method
from sktwa.comparison import summarize
from sktwa.comparison._scores import attach_scores
from sktwa.datasets import simulate_record
from sktwa.metrics import best_balance, laguna_scorer
from sktwa.plotting import AmplitudeDisplay, ComparisonDisplay, SearchDisplay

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
        assert list(sensitivity.get_ydata()[[0, -1]]) == [100, 0]
        assert list(specificity.get_ydata()[[0, -1]]) == [0, 100]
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
    table = summarize(scores, gated=gated)
    attach_scores(table, scores)
    return table


def test_intervals_come_from_whole_subjects():
    # One subject is ranked perfectly and the other backwards, and a resample may hold either alone.
    right = np.arange(20.0)
    table = make_table(
        {"_$mixed": np.r_[right[:10], right[:9:-1]], "right": right}, list("a" * 10 + "b" * 10)
    )
    display = ComparisonDisplay.from_table(table, n_resamples=40)
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == ["right", "_$mixed"]
    assert display.points_.get_xdata() == pytest.approx([1, 100 / 190])
    assert np.array(display.intervals_.get_segments())[..., 0] == pytest.approx(
        np.array([[1, 1], [-1, 1]])
    )


def test_an_ungated_table_is_resampled_ungated_and_one_subject_gives_no_interval():
    right = {"right": np.arange(12.0)}
    table = make_table(right, list("abc" * 4), gated=False, positive=np.arange(12) > 8)
    assert ComparisonDisplay.from_table(table, n_resamples=20).ci_low == pytest.approx([1])
    assert np.isnan(
        ComparisonDisplay.from_table(make_table(right, ["a"] * 12), n_resamples=20).ci_low
    ).all()


@pytest.mark.parametrize("gated", [False, True])
def test_rounding_a_table_or_choosing_its_columns_leaves_the_intervals(gated):
    amounts = {"mine": np.random.default_rng(0).normal(np.arange(12.0), 2)}
    table = make_table(amounts, list("abcdef" * 2), gated=gated, positive=np.arange(12) > 8)
    whole = ComparisonDisplay.from_table(table, n_resamples=20)
    brief = ComparisonDisplay.from_table(table[["tau_b"]].round(2), n_resamples=20)
    assert (brief.ci_low, brief.ci_high) == (whole.ci_low, whole.ci_high)


def test_estimates_stand_against_the_truth_and_failures_are_counted():
    table = make_table(
        {"mine": [0.5, 4, 6, np.nan]}, list("abcd"), positive=[False, True, True, False]
    )
    display = AmplitudeDisplay.from_table(table)
    assert display.positive_["mine"].get_xydata().tolist() == [[2, 4], [3, 6]]
    assert display.negative_["mine"].get_xydata().tolist() == [[1, 0.5]]
    assert display.ax_.get_title("left") == "mine (1 failed)"
