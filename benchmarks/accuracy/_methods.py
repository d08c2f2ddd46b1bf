"""The figures that every method has, at its own threshold and at a common false-alarm rate."""

from itertools import repeat

import numpy as np
import pandas as pd

from sktwa import Record
from sktwa.datasets import load_challenge2008

from .._common import data_dir
from . import _cases
from ._margins import margins, percent, record_margins, run

LADDER_UV = (5, 10, 20, 40, 80, 160, 320)
COMMON_QUANTILE = 0.95


def method_tables(half: str) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Return the table at own thresholds, that at 5 % false alarms, and a line on the Holters."""
    null = pd.DataFrame(run(_null_margins, [(half, i) for i in range(_cases.N_NULL)]))
    challenge = load_challenge2008(data_dir() / "twadb")
    twadb = margins(challenge.records)
    added = {uv: margins(_cases.twelve_lead_cases(half, uv)) for uv in _cases.LEVELS_UV}
    free, alternating = _laguna_margins(half)
    smallest_uv, note = _smallest_detected_uv(half)

    def table(threshold: pd.Series | float, laguna_threshold: pd.Series | float) -> pd.DataFrame:
        sensitivity = percent(alternating > laguna_threshold)
        false_rate = percent(free > laguna_threshold)
        columns = {
            "null flagged %": percent(null > threshold),
            "twadb, of 18": (twadb > threshold)[challenge.kinds == "alternans"].sum(),
            "twadb real, of 30": (twadb > threshold)[challenge.kinds == "real"].sum(),
            **{f"+{uv} µV %": percent(found > threshold) for uv, found in added.items()},
            "Laguna SEN %": sensitivity,
            "Laguna SP %": 100 * sensitivity / (sensitivity + false_rate),
        }
        return pd.DataFrame(columns).rename_axis("method")

    common = table(null.quantile(COMMON_QUANTILE), free.quantile(COMMON_QUANTILE))
    common = common.drop(columns="null flagged %").assign(**{"Holter µV": smallest_uv})
    return table(0, 0).reset_index(), common.reset_index(), note


def _null_margins(case: tuple[str, int]) -> dict[str, float]:
    return record_margins(_cases.null_case(*case)[0])


def _laguna_margins(half: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Decide on each five-minute window by itself; the first and last are free of alternans."""
    starts_s = np.arange(6) * 150
    records = _cases.laguna_records(half, snr_db=5)
    found = margins(record.crop(s, s + 300) for record in records for s in starts_s)
    is_free = np.tile(np.isin(starts_s, [0, 750]), len(records))
    return found[is_free], found[~is_free]


def _smallest_detected_uv(half: str) -> tuple[pd.Series, str]:
    """Find the amplitude that is detected in 90 %, where 5 % of the untouched excerpts are."""
    excerpts = _cases.holter_excerpts(half)
    untouched = margins(excerpts)
    measurable = untouched["spectral"].notna()
    threshold = untouched[measurable].quantile(COMMON_QUANTILE)
    chosen: list[Record] = [excerpts[i] for i in np.flatnonzero(measurable)]

    def detected(amplitude_uv: float) -> pd.Series:
        seeds = ([_cases.HALVES.index(half), i] for i in range(len(chosen)))
        records = map(_cases.with_alternans, chosen, repeat(amplitude_uv), seeds)
        return (margins(records) > threshold).mean()

    rates = pd.DataFrame(map(detected, LADDER_UV))

    def crossing(rate: pd.Series) -> str:
        if rate.max() < 0.9:
            return f"> {LADDER_UV[-1]}"
        above = int(np.argmax(rate.to_numpy() >= 0.9))
        pair = slice(max(above - 1, 0), above + 1)
        return f"{np.exp(np.interp(0.9, rate[pair], np.log(LADDER_UV[pair]))):.0f}"

    flagged = percent(untouched["calibrated"][measurable] > 0)
    note = (
        f"The Holter column rests on the {len(chosen)} of {len(excerpts)} excerpts that `spectral` "
        f"can measure. Untouched, {flagged:.1f} % of them are positive by `calibrated` at α = 0.01."
    )
    return rates.apply(crossing), note
