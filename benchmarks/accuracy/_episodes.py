"""`find_episodes` on long records: what it finds, and what it makes up."""

import numpy as np
import pandas as pd

from sktwa import find_episodes

from . import _cases
from ._margins import percent, run

LEVELS_UV = (20, 50, 100)
EPISODE_S = 180
N_NULL, NULL_S = 420, 900


def episode_table(half: str) -> pd.DataFrame:
    """Return how well an episode that was added to each real Holter record is found."""
    count, rows = len(_cases.holter_records(half)), []
    for level_uv in LEVELS_UV:
        found = pd.DataFrame(run(_errors, [(half, i, level_uv) for i in range(count)]))
        rows.append(
            {
                "added µV": level_uv,
                "records": count,
                "found %": percent(found["onset"].notna()),
                "median onset error s": found["onset"].median(),
                "median end error s": found["end"].median(),
                "median amplitude error %": 100 * found["amplitude"].median(),
            }
        )
    return pd.DataFrame(rows)


def false_episodes(half: str) -> str:
    """Say how many long records without alternans get any episode."""
    p_values = np.array(run(_least_p_value, [(half, i) for i in range(N_NULL)]))
    return (
        f"Of {N_NULL} records like those of the first table, but {NULL_S // 60} minutes long, "
        f"{percent(p_values <= 0.01):.1f} % have a false episode at α = 0.01 and "
        f"{percent(p_values <= 0.05):.1f} % at α = 0.05."
    )


def _errors(case: tuple[str, int, float]) -> dict[str, float]:
    """Return the errors of the episode that overlaps the added one most; NaN if none does."""
    half, index, level_uv = case
    seed = [_cases.HALVES.index(half), index]
    start_s = np.random.default_rng(seed).uniform(120, 600)
    end_s = start_s + EPISODE_S
    record = _cases.holter_records(half)[index].crop(0, NULL_S)
    found = find_episodes(
        _cases.with_alternans(record, level_uv, seed, start_s=start_s, end_s=end_s)
    )
    overlap_s = found["end_s"].clip(upper=end_s) - found["start_s"].clip(lower=start_s)
    if not (overlap_s > 0).any():
        return dict.fromkeys(["onset", "end", "amplitude"], np.nan)
    best = found.loc[overlap_s.idxmax()]
    return {
        "onset": abs(best["start_s"] - start_s),
        "end": abs(best["end_s"] - end_s),
        "amplitude": abs(best["amplitude_uv"] / level_uv - 1),
    }


def _least_p_value(case: tuple[str, int]) -> float:
    record, *_ = _cases.null_case(*case, NULL_S)
    return min(find_episodes(record, alpha=0.05)["p_value"], default=1.0)
