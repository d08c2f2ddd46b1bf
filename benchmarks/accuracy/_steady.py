"""Steady alternans in real records: the least that is found, and how well it is measured."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from ._cases import with_alternans
from ._courses import holter_case
from ._run import Case, Limit, Run, Table, percent, share_limit, verdict_shares
from ._sources import holter_excerpts, measurable_excerpts, rng_for, twelve_lead_records

LEVELS_UV = (10, 20, 50)
LADDER_UV = (10, 20, 40)
N_AMPLITUDE = 60
COMMON_RATE = 0.05


def holter(run: Run) -> Iterator[Table | Limit]:
    """Untouched Holter excerpts, and the least steady alternans that is found in them."""
    excerpts = run.sample(holter_excerpts(run.half))
    untouched = run.measure(holter_case, product(excerpts, ["steady"], [0]))
    yield from _untouched(run, untouched)

    measurable = run.remembered(measurable_excerpts)(run.half)
    chosen = np.array([excerpt in measurable for excerpt in excerpts])
    excerpts = [excerpt for excerpt in excerpts if excerpt in measurable]
    rungs = [run.measure(holter_case, product(excerpts, ["steady"], [uv])) for uv in LADDER_UV]
    rungs.insert(0, untouched[chosen])
    common_p = _decided_p_values(rungs[0]).quantile(COMMON_RATE)
    found = {
        "α = 0.01": [percent(rows["verdict"] == "positive") for rows in rungs],
        "5 % of the untouched": [percent(_decided_p_values(rows) < common_p) for rows in rungs],
    }
    table = pd.DataFrame(found, index=[f"+{uv} µV %" for uv in (0, *LADDER_UV)]).T
    least_uv = [least_found_uv(LADDER_UV, shares[1:]) for shares in found.values()]
    table = table.assign(**{"cases": len(excerpts), "found nine times in ten, µV": least_uv})
    yield Table("least", table.rename_axis("threshold").reset_index())
    if not run.quick:  # a 5 % threshold needs all the excerpts
        yield Limit("least steady alternans at 5 % false alarms, µV", least_uv[1], at_most=16)


def _untouched(run: Run, rows: pd.DataFrame) -> Iterator[Table | Limit]:
    """A few irregular hearts decide the share, so the limit is set on the whole database."""
    rows = rows.assign(half=run.half)
    if run.half == "report":
        cases = product(run.sample(holter_excerpts("develop")), ["steady"], [0])
        rows = pd.concat([rows, run.measure(holter_case, cases).assign(half="develop")])
    rows["database"] = rows["source"].str.split("/").str[0]
    groups = rows.groupby(["database", "half"])
    shares = [
        {"excerpts of": name, "half": half} | verdict_shares(part) for (name, half), part in groups
    ]
    yield Table("untouched", pd.DataFrame(shares))
    undecided = rows.loc[rows["database"] == "qtdb", "verdict"] == "indeterminate"
    yield share_limit("untouched qtdb excerpts, indeterminate", undecided, at_most=8)


def amplitude(run: Run) -> Iterator[Table | Limit]:
    """Error and interval of steady alternans added to real twelve-lead records."""
    rows = run.measure(twelve_lead_case, product(LEVELS_UV, run.indices(N_AMPLITUDE)))
    rows["found"] = rows["verdict"] == "positive"
    rows["error"] = 100 * (rows["amplitude_uv"] / rows["added_uv"] - 1).abs().fillna(np.inf)
    rows["covered"] = rows["added_uv"].between(rows["ci_low_uv"], rows["ci_high_uv"])
    summaries = []
    for uv, part in rows.groupby("added_uv"):
        width_uv = (part["ci_high_uv"] - part["ci_low_uv"]).median()
        summaries.append(
            {
                "added µV": uv,
                "cases": len(part),
                "positive %": percent(part["found"]),
                "median error %": part["error"].median(),
                "interval holds the truth %": percent(part["covered"]),
                "median width µV": width_uv,
            }
        )
        yield share_limit(f"{uv} µV, positive", part["found"], at_least=90)
        yield share_limit(f"{uv} µV, interval holds the truth", part["covered"], at_least=90)
        yield Limit(f"{uv} µV, median error %", part["error"].median(), at_most=15)
        yield Limit(f"{uv} µV, median width µV", width_uv, at_most=uv)
    yield Table("amplitude", pd.DataFrame(summaries))


def twelve_lead_case(half: str, amplitude_uv: float, index: int) -> Case:
    """Return one of the real twelve-lead records, in turn, with a bump of its own."""
    records = twelve_lead_records(half)
    rng = rng_for(half, "twelve leads", index)
    record = with_alternans(records[index % len(records)], amplitude_uv, rng)
    return record, {"added_uv": amplitude_uv}


def least_found_uv(ladder_uv: Sequence[float], found_percent: Sequence[float]) -> float:
    """Interpolate the amplitude that is found in 90 %; infinite if no rung reaches that."""
    shares = np.asarray(found_percent)
    if shares.max() < 90:
        return np.inf
    above = int(np.argmax(shares >= 90))
    pair = slice(max(above - 1, 0), above + 1)
    return float(np.exp(np.interp(90, shares[pair], np.log(ladder_uv[pair]))))


def _decided_p_values(rows: pd.DataFrame) -> pd.Series:
    """An indeterminate record is found at no threshold."""
    return rows["p_value"].where(rows["verdict"] != "indeterminate", 1.0)
