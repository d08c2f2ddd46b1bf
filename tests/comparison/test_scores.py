import numpy as np
import pandas as pd
import pytest

from sktwa.comparison import record_scores, summarize
from sktwa.datasets import load_challenge2008


def figures(score, positive, **options):
    """Score four records whose reference order is b, a, d, c."""
    scores = pd.DataFrame(
        {
            "method": "mine",
            "record": list("abcd"),
            "kind": ["real", "control", "alternans", "alternans"],
            "amplitude_uv": [np.nan, 0, 30, 10],
            "rank": [2, 1, 4, 3],
            "score": score,
            "positive": np.array(positive, bool),
        }
    )
    return summarize(scores[::-1], **options).loc["mine"]


def test_negatives_tie_and_the_challenge_puts_ties_in_name_order():
    row = figures([9, 1, 5, 4], [0, 0, 1, 1])
    assert row.tau_b == pytest.approx(5 / np.sqrt(5 * 6))
    assert row.challenge_score == pytest.approx((5 - 1) / 6)
    assert row.all_zero_score == pytest.approx((4 - 2) / 6)
    assert (row.tau_truth, row.detected, row.false_controls, row.flagged_real) == (1, 2, 0, 0)


def test_ungated_ranks_every_amount():
    assert figures([9, 1, 5, 4], [0, 0, 1, 1], gated=False).tau_b == pytest.approx((4 - 2) / 6)


def test_positives_outrank_negatives_even_on_a_scale_below_zero():
    assert figures([-9, -9, -1, -2], [0, 0, 1, 1]).tau_b == pytest.approx(5 / np.sqrt(5 * 6))


@pytest.mark.parametrize("gated", [True, False])
def test_a_failure_ranks_below_every_negative(gated):
    row = figures([-3, np.nan, 5, 4], [0, 1, 1, 1], gated=gated)
    assert (row.tau_b, row.failed, row.false_controls) == (1, 1, 0)


def test_an_entry_with_no_positives_has_no_tau():
    row = figures([1, 2, 3, 4], [0, 0, 0, 0])
    assert np.isnan([row.tau_b, row.tau_truth]).all()
    assert row.challenge_score == row.all_zero_score


def test_a_table_from_elsewhere_has_no_scores():
    with pytest.raises(ValueError, match="that compare returned"):
        record_scores(pd.DataFrame({"method": ["kl"]}))


def test_the_true_amplitudes_score_as_was_worked_out_independently(data_dir):
    data = load_challenge2008(data_dir / "twadb")
    if len(data.records) != 49:
        pytest.skip("the figures are those of our 49 records")
    truth = {"record": data.names, "kind": data.kinds, "amplitude_uv": data.amplitude_uv}
    entry = {"score": np.nan_to_num(data.amplitude_uv), "positive": data.target == 1}
    row = summarize(pd.DataFrame({"method": "truth", "rank": data.ranks} | truth | entry)).iloc[0]
    found = [row.tau_b, row.challenge_score, row.all_zero_score, row.tau_truth]
    assert found == pytest.approx([0.67, 0.86, 0.486, 1], abs=0.005)
