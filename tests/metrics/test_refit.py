import pickle

import numpy as np
import pytest

from sktwa.metrics import BestSensitivity, best_balance


def results(*candidates, key="sen"):
    sensitivity, specificity = np.transpose(candidates)
    return {f"mean_test_{key}": sensitivity, "mean_test_specificity": specificity}


@pytest.mark.parametrize("key", ["sen", "sensitivity"])
def test_rules_skip_nan_and_survive_pickling(key):
    found = results((1, np.nan), (np.nan, 1), (1, 0.5), (0.9, 0.9), (0.6, 0.95), (0.5, 1), key=key)
    rules = pickle.loads(pickle.dumps([best_balance, BestSensitivity(0.95), BestSensitivity(0)]))
    assert [rule(found) for rule in rules] == [3, 4, 2]


def test_a_tie_goes_to_the_higher_specificity():
    assert best_balance(results((0.9, 0.8), (0.7, 1.0), (0.8, 0.9))) == 1
    assert BestSensitivity(0.8)(results((0.9, 0.8), (0.9, 0.85))) == 1


def test_rounding_in_a_mean_over_folds_disqualifies_nothing():
    assert BestSensitivity(0.95)(results((1, np.nextafter(0.95, 0)))) == 0


def test_rules_raise_when_nothing_qualifies():
    with pytest.raises(ValueError, match=r"specificity of 0\.99; the best is 0\.9\."):
        BestSensitivity(0.99)(results((1, 0.9), (np.nan, 1)))
    with pytest.raises(ValueError, match="No candidate has both"):
        best_balance(results((1, np.nan), (np.nan, 1)))
    with pytest.raises(ValueError, match="scoring=laguna_scorer"):
        best_balance({"mean_test_score": [1]})
    with pytest.raises(ValueError, match="at most 1"):
        BestSensitivity(95)
