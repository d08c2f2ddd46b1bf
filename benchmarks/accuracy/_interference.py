"""Rhythms and movements that look like alternans, and alternans that looks like them."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ._cases import LEAD_COUNTS, simulated_case, with_alternans
from ._run import Case, Limit, Run, Table, percent, share_limit, verdict_shares
from ._sources import rng_for

N_CASES = 48
Settings = Callable[[np.random.Generator], dict[str, Any]]


def _locked_steps(rng: np.random.Generator, low_bpm: float, high_bpm: float) -> dict[str, Any]:
    return {
        "heart_rate_bpm": rng.uniform(low_bpm, high_bpm),
        "cadence_uv": rng.uniform(20, 150),
        "cadence_per_beat": 0.5,
    }


def _passing_cadence(
    rng: np.random.Generator, activity: str, low_bpm: float, high_bpm: float
) -> dict[str, Any]:
    """The heart rate climbs through twice the cadence: a little on a walk, far on a bicycle."""
    crossing_bpm = rng.uniform(low_bpm, high_bpm)
    duration_s, climb_bpm = (120, (1, 5)) if activity == "walking" else (240, (5, 20))
    return {
        "duration_s": duration_s,
        "heart_rate_bpm": crossing_bpm + rng.uniform(*climb_bpm) * np.array([-1, 1]),
        "rr_variability": rng.uniform(0.003, 0.01),
        "cadence_uv": rng.uniform(20, 150),
        "cadence_hz": crossing_bpm / 2 / 60,
        "activity": activity,
    }


def _av_dissociation(rng: np.random.Generator, ratio: float) -> dict[str, Any]:
    rate_bpm = rng.uniform(35, 70)
    return {
        "heart_rate_bpm": rate_bpm,
        "atrial_rate_bpm": ratio * rate_bpm,
        "rr_variability": rng.uniform(0, 0.01),
    }


def _aliased_motion(rng: np.random.Generator) -> dict[str, Any]:
    """At these rates a line of nstdb's electrode motion falls on 0.5 cycles/beat."""
    rate_bpm = rng.choice([71.3, 79.2, 118.8], p=[0.2, 0.5, 0.3])
    steady = {"heart_rate_bpm": rate_bpm, "rr_variability": rng.uniform(0.002, 0.006)}
    return steady | {"noise": "em", "noise_uv": (40, 100)}


MIMICS: dict[str, Settings] = {
    "electrode motion at 71, 79 or 119 bpm": _aliased_motion,
    "steps locked at half of 90 to 140 bpm": lambda rng: _locked_steps(rng, 90, 140),
    "steps locked at half of 140 to 170 bpm": lambda rng: _locked_steps(rng, 140, 170),
    "walking, through 100 to 130 bpm": lambda rng: _passing_cadence(rng, "walking", 100, 130),
    "pedalling, through 110 to 140 bpm": lambda rng: _passing_cadence(rng, "pedalling", 110, 140),
    "pedalling, through 140 to 165 bpm": lambda rng: _passing_cadence(rng, "pedalling", 140, 165),
    "AV dissociation at 3:2": lambda rng: _av_dissociation(rng, 1.5),
    "AV dissociation at any ratio": lambda rng: _av_dissociation(rng, rng.uniform(1.1, 2.9)),
    "QRS alternans alone": lambda rng: {"qrs_alternans": rng.uniform(0.05, 0.2)},
    "fusion beats": lambda rng: {
        "ectopic_kind": "fusion",
        "ectopic_fraction": rng.uniform(0.1, 0.45),
    },
    "bigeminy with a small sinus QRS": lambda rng: {
        "rhythm": "bigeminy",
        "sinus_gain": rng.uniform(0.15, 0.4),
    },
}
LATE, WITH_QRS = "50 µV late in the T wave at 170 bpm", "200 to 400 µV with QRS alternans of 20 %"


def interference(run: Run) -> Iterator[Table | Limit]:
    """Steps, pedalling, AV dissociation, QRS alternans, fusion beats and bigeminy."""
    indices = run.indices(N_CASES)
    mimics = run.measure(mimic_case, product(MIMICS, indices))
    yield Table("mimics", _table(mimics))
    for kind, part in mimics.groupby("kind", sort=False):
        yield share_limit(f"{kind}, positive", part["verdict"] == "positive", at_most=5)
    bigeminy = mimics[mimics["kind"] == "bigeminy with a small sinus QRS"]
    yield share_limit("bigeminy, negative", bigeminy["verdict"] == "negative", at_most=5)

    late = run.measure(late_case, product(indices))
    with_qrs = run.measure(with_qrs_case, product(indices))
    yield Table("look-alikes", _table(pd.concat([late, with_qrs])))
    yield share_limit(f"{LATE}, positive", late["verdict"] == "positive", at_least=85)
    yield share_limit(f"{WITH_QRS}, negative", with_qrs["verdict"] == "negative", at_most=5)


def mimic_case(half: str, kind: str, index: int) -> Case:
    rng = rng_for(half, kind, index)
    record, truth = simulated_case(half, index, rng, **{"noise_uv": (10, 30)} | MIMICS[kind](rng))
    return record, truth | {"kind": kind}


def late_case(half: str, index: int) -> Case:
    """Its end lies where the next P wave begins, so it can pass for interference."""
    rng = rng_for(half, LATE, index)
    record, truth = simulated_case(half, index, rng, noise_uv=(10, 30), heart_rate_bpm=170)
    shape = np.r_[np.zeros(20), np.hanning(37)]
    return with_alternans(record, 50, rng, shape=shape), truth | {"kind": LATE, "added_uv": 50}


def with_qrs_case(half: str, index: int) -> Case:
    rng = rng_for(half, WITH_QRS, index)
    record, truth = simulated_case(half, index, rng, qrs_alternans=0.2)
    added_uv = rng.uniform(200, 400)
    return with_alternans(record, added_uv, rng), truth | {"kind": WITH_QRS, "added_uv": added_uv}


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    by_leads = f"positive % in {', '.join(map(str, LEAD_COUNTS))} leads"
    return pd.DataFrame(
        {"records": kind} | verdict_shares(part) | {by_leads: _positive_by_leads(part)}
        for kind, part in rows.groupby("kind", sort=False)
    )


def _positive_by_leads(rows: pd.DataFrame) -> str:
    shares = percent((rows["verdict"] == "positive").groupby(rows["leads"]))
    return ", ".join(f"{share:.0f}" for share in shares)
