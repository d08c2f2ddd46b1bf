"""How often records without alternans are positive."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sktwa import Record, make_method

from ._cases import null_case, simulated_case
from ._run import Case, Limit, Run, Table, analyze_row, percent, share_limit, split
from ._sources import holter_excerpts, holter_names, read_excerpt, rng_for, twelve_lead_records

BANDS_BPM = range(50, 170, 5)
# Six positives pass 3 %. A band whose true rate is 1 % has so many once in 140 runs.
N_BAND = 168
N_NULL = 420
SHORT_BEATS, N_SHORT = (16, 20, 30, 45, 60), 144
OFF_FREQUENCIES = (0.41, 0.43, 0.45, 0.47)


def noise(run: Run) -> Iterator[Table | Limit]:
    """False alarms under recorded noise, in each 5 bpm band."""
    rows = run.measure(band_case, product(BANDS_BPM, run.indices(N_BAND)))
    yield Table("noise", _table(split(rows, "leads", "noise")))
    bands = [(f"{low}–{low + 5} bpm", part) for low, part in rows.groupby("band")]
    yield Table("bands", _table(bands))
    yield share_limit("positive", rows["verdict"] == "positive", at_most=1.5)
    # Or declining to answer would be a way to keep the other limits.
    yield share_limit("indeterminate", rows["verdict"] == "indeterminate", at_most=10)
    for band, part in bands:
        yield share_limit(f"{band}, positive", part["verdict"] == "positive", at_most=3)


def confounders(run: Run) -> Iterator[Table | Limit]:
    """False alarms with variable RR, breathing, RR alternans and ectopy."""
    rows = run.measure(null_case, product(run.indices(N_NULL)))
    kinds = list(rows.groupby("confounder", sort=False))
    yield Table("null", _table([("all", rows), *kinds]))
    yield share_limit("positive", rows["verdict"] == "positive", at_most=2)
    for kind, part in kinds:
        yield share_limit(f"{kind}, positive", part["verdict"] == "positive", at_most=5)


def short(run: Run) -> Iterator[Table | Limit]:
    """False alarms in 16 to 60 beats, with min_beats=16."""
    # Whether so few beats can be measured is decided with the segmenter, so nothing is cached.
    rows = replace(run, cache=None).measure(
        _short_case, product(SHORT_BEATS, run.indices(N_SHORT)), partial(analyze_row, min_beats=16)
    )
    yield Table("short", _table(split(rows, "beats", "leads", "noise")))
    yield share_limit("positive", rows["verdict"] == "positive", at_most=2)
    for n_beats, part in rows.groupby("beats"):
        verdicts = part["verdict"]
        yield share_limit(f"{n_beats} beats, positive", verdicts == "positive", at_most=3.5)
        yield share_limit(
            f"{n_beats} beats, indeterminate", verdicts == "indeterminate", at_most=25
        )


def off_frequency(run: Run) -> Iterator[Table | Limit]:
    """False alarms of the same test aimed beside 0.5 cycles/beat, on real records."""
    long_names = holter_names(run.half, ("qtdb",))[::2]
    sets = {
        "twadb, twelve leads": twelve_lead_records(run.half),
        "qtdb, 15 minutes": [read_excerpt(name, 0, 900) for name in long_names],
        "qtdb and mitdb, 2 minutes": [read_excerpt(*one) for one in holter_excerpts(run.half)[::3]],
    }
    groups = [
        (
            name,
            pd.DataFrame({"p_value": np.ravel(run.map(_off_p_values, product(run.sample(one))))}),
        )
        for name, one in sets.items()
    ]
    yield Table("off-frequency", pd.DataFrame(_p_value_shares(*group) for group in groups))
    p_values = pd.concat([rows["p_value"] for _, rows in groups]).dropna()
    yield share_limit("p ≤ 0.01", p_values <= 0.01, at_most=2)


def band_case(half: str, low_bpm: int, index: int) -> Case:
    rng = rng_for(half, "band", low_bpm, index)
    record, truth = simulated_case(half, index, rng, heart_rate_bpm=low_bpm + rng.uniform(0, 5))
    return record, truth | {"band": low_bpm}


def _short_case(half: str, n_beats: int, index: int) -> Case:
    rng = rng_for(half, "short", n_beats, index)
    rate_bpm = rng.uniform(60, 150)
    duration_s = 1.2 * (n_beats + 3) * 60 / rate_bpm
    record, truth = simulated_case(half, index, rng, heart_rate_bpm=rate_bpm, duration_s=duration_s)
    return record.crop(0, record.beat_times[n_beats] - 0.06), truth | {"beats": n_beats}


def _off_p_values(record: Record) -> list[float]:
    pipeline = make_method("calibrated")
    beats, stage = pipeline[:-2].transform([record]), pipeline[-2].set_params(features="p_value")
    return [stage.set_params(frequency=f).transform(beats)[0, 0] for f in OFF_FREQUENCIES]


def _p_value_shares(name: str, rows: pd.DataFrame) -> dict[str, Any]:
    p_values = rows["p_value"].dropna()
    shares = {f"p ≤ {alpha} %": percent(p_values <= alpha) for alpha in (0.05, 0.01)}
    return {"records": name, "tests": len(p_values)} | shares


def _table(groups: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "records": name,
            "cases": len(rows),
            "positive %": percent(rows["verdict"] == "positive"),
            "indeterminate %": percent(rows["verdict"] == "indeterminate"),
            "p ≤ 0.05 %": percent(rows["p_value"].dropna() <= 0.05),
        }
        for name, rows in groups
    )
