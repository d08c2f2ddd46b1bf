"""Is each tuned constant of the calibrated method needed? Switch it off, and count the damage."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from sktwa import Beats, CalibratedFeatures, SplineBaseline, make_method
from sktwa._calibrated._interference import EXTENTS
from sktwa._core.memory import without_memory

from ._attribution import KINDS, attribution_case
from ._cases import measurable_excerpts, null_case, rng_for, with_alternans
from ._detection import BURST, holter_case, twelve_lead_case
from ._false_alarms import MIMICS, band_case, late_case, mimic_case, with_qrs_case
from ._run import Case, Limit, Run

# The value at which each constant does nothing, or that of the simpler model that it replaced.
# The constants that are not listed matter in rare inputs, and have a test each.
NEUTRAL: dict[str, Any] = {
    "ALIKE_LOG_RATIO": 0,
    "BOUND_ERRORS": 0,
    "CHANCE_ENERGY": 0,
    "CHANGE_RATIO": 0,
    "DOMINANT_SNR": 0,
    "EDGE_FREEDOM": 1e-9,
    "EDGE_S": 1e-6,
    "EDGE_SHARE": 1e3,
    "EXPECTED_SNR": 1e6,
    "EXTENTS": EXTENTS[:1],
    "FADE_BEATS": (),
    "FAINT_UV": 0,
    "FREEDOM_COST": 1,
    "INTERFERENCE_ODDS": (-1e3, 1),
    "IRREGULAR_GAIN": 1,
    "LEAST_NOISE_SHARE": 0,
    "LEAST_SLIDE_PER_S": 1e9,
    "LINE_WEIGHT": 0,
    "MAX_PRECISION": 1e9,
    "MODES_PER_COVARIATE": 1,
    "QRS_LATITUDE": 0,
    "RESHAPED_SHARE": 1e9,
    "SEARCH_BANDWIDTH_HZ": 16,
    "SEARCH_SMOOTHNESS_S": 0.06,
    "SHRINKAGE": 0.5,
    "STEADY_SHARE": 1,
    "SYSTEMATIC_SHARE": 0,
    "WIDENING": 1,
}
SHORT_BEATS = 24


def constants(run: Run) -> Iterator[Limit]:
    """The errors that come with switching off each tuned constant, in the half for development."""
    cases = _load(replace(run, half="develop"))
    before = _errors(cases)
    for name, value in NEUTRAL.items():
        with _replaced(name, value):
            p_value, change = _worst_change(before, _errors(cases))
        yield Limit(f"without {name}, {change}; p-value", p_value, at_most=0.05)


def _load(run: Run) -> pd.DataFrame:
    """Return the beats of each case, with its set and the alternans that it holds."""
    excerpts = run.remembered(measurable_excerpts)(run.half)
    sets = {
        "confounders": (null_case, product(range(280))),
        "noise": (band_case, product((115, 120), range(1, 168, 3))),
        "mimics": (mimic_case, product(MIMICS, range(16))),
        "Holter": (holter_case, product(excerpts[::2], ["steady"], [0])),
        "Holter, steady": (holter_case, product(excerpts[::2], ["steady"], [10])),
        "Holter, bursts": (holter_case, product(excerpts[::4], [BURST], [30, 50])),
        "Holter, swelling": (holter_case, product(excerpts[::2], ["swelling"], [100])),
        "Holter, flips": (holter_case, product(excerpts[::6], ["frequent flips"], [200])),
        "twelve leads": (twelve_lead_case, product((5, 50), range(40))),
        "beside confounders": (_confounded_case, product(range(168))),
        "attribution": (attribution_case, product(KINDS, range(48))),
        "late": (late_case, product(range(48))),
        "with QRS alternans": (with_qrs_case, product(range(48))),
    }
    cases = pd.concat(
        [run.measure(*made, _corrected).assign(set=name) for name, made in sets.items()]
    )
    short = cases[cases["set"] == "beside confounders"].assign(set="few beats")
    short["beats"] = [beats.take(slice(SHORT_BEATS)) for beats in short["beats"]]
    return pd.concat([cases, short], ignore_index=True).fillna({"added_uv": 0})


def _confounded_case(half: str, index: int) -> Case:
    record, _ = null_case(half, index)
    return with_alternans(record, 30, rng_for(half, "confounded", index)), {"added_uv": 30}


def _corrected(source: Any) -> dict[str, Beats]:
    beats = (
        [source] if isinstance(source, Beats) else make_method("calibrated")[0].transform([source])
    )
    return {"beats": SplineBaseline().transform(beats)[0]}


def _errors(cases: pd.DataFrame) -> pd.DataFrame:
    """Tell which errors each case makes, with its set as the index."""
    stage = CalibratedFeatures(min_beats=16)
    rows = pd.DataFrame(stage.search([one], one.times[[0, -1]]).row for one in cases["beats"])
    added_uv = cases["added_uv"]
    positive, negative = rows["verdict"] == "positive", rows["verdict"] == "negative"
    is_steady = ~cases["set"].isin(["Holter, swelling", "Holter, flips"])
    must_show = added_uv >= np.where(cases["set"] == "attribution", 20, 200)
    covered = added_uv.between(rows["ci_low_uv"], rows["ci_high_uv"])
    peak_error_uv = (rows["peak_amplitude_uv"] - added_uv).abs()
    errors = {
        "p ≤ 0.05 without alternans": (added_uv == 0) & (rows["p_value"] <= 0.05),
        "indeterminate": ~positive & ~negative & ~cases["set"].isin(["mimics", "attribution"]),
        "missed": (added_uv > 0) & ~positive,
        "negative": must_show & negative,
        "bound below the truth": negative & (rows["ci_high_uv"] < added_uv),
        "interval misses the truth": positive & (added_uv > 0) & is_steady & ~covered,
        "peak off by 15 %": positive & (added_uv > 0) & (peak_error_uv > 0.15 * added_uv),
    }
    return pd.DataFrame(errors).set_axis(cases["set"])


def _worst_change(before: pd.DataFrame, after: pd.DataFrame) -> tuple[float, str]:
    """Return the error that has most surely become more frequent, with its sign test's p-value."""
    changes = [(1.0, "nothing gets worse")]
    for error, name in product(before, [*before.index.unique(), "all"]):
        chosen = (before.index == name) | (name == "all")
        old, new = before[error].to_numpy()[chosen], after[error].to_numpy()[chosen]
        n_broken, n_changed = int(np.sum(new & ~old)), int(np.sum(new != old))
        if n_changed:
            p_value = binomtest(n_broken, n_changed, alternative="greater").pvalue
            changes.append((p_value, f"'{error}' goes from {old.sum()} to {new.sum()} ({name})"))
    return min(changes)


@contextmanager
def _replaced(name: str, value: Any) -> Iterator[None]:
    """Give a constant another value in every module of the method that holds it."""
    modules = [one for path, one in sys.modules.items() if path.startswith("sktwa._calibrated.")]
    holders = [module for module in modules if hasattr(module, name)]
    if not holders:
        raise LookupError(f"The calibrated method has no constant {name}.")
    caches = [
        one for module in modules for one in vars(module).values() if hasattr(one, "cache_clear")
    ]
    with without_memory(), ExitStack() as stack:
        for cache in caches:
            cache.cache_clear()
            stack.callback(cache.cache_clear)
        for module in holders:
            stack.enter_context(patch.object(module, name, value))
        yield
