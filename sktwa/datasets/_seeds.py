"""One integer from scikit-learn's or NumPy's ways to give a random state."""

from typing import TypeAlias

import numpy as np
from sklearn.utils import check_random_state

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None


def draw_seed(random_state: Seed) -> int:
    """Return one integer from which everything random follows."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))
