"""Added alternans that is steady, changes or comes in episodes: is it found and measured?"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sktwa import Beats, Record, find_episodes

from ._cases import (
    EXCERPT_S,
    Excerpt,
    holter_excerpts,
    holter_names,
    measurable_excerpts,
    null_case,
    read_excerpt,
    rng_for,
    simulated_case,
    twelve_lead_records,
    with_alternans,
)
from ._run import Case, Limit, Run, Table, percent, share_limit, verdict_shares, worst

LEVELS_UV = (10, 20, 50)
LADDER_UV = (10, 20, 40)
N_AMPLITUDE = 60
COMMON_RATE = 0.05

BURSTS = {f"burst of {n_beats} beats": n_beats for n_beats in (12, 24, 48)}
BURST = "burst of 24 beats"
COURSES = ("steady", "smooth reversals", "one slow reversal", "frequent flips", BURST, "swelling")
# The least percentage that must be found, for each course and amplitude in µV.
FOUND = {("smooth reversals", 100): 94, ("one slow reversal", 100): 94, (BURST, 50): 70}
SWELLING = ("swelling", 100)
LARGE = [*product(COURSES, [200]), ("smooth reversals", 500)]
# A negative's upper bound must hold for bursts of so many beats and more.
COVERED_BEATS = 24
N_SIMULATED = 72
_BEATS = np.arange(400)  # more than an excerpt has

# The least percentage of episodes that must be found, for each amplitude in µV.
EPISODES_FOUND = {20: 70, 50: 85, 100: 85}
EPISODE_S, RECORD_S = 180, 900
N_LONG_NULL = 204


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
        # The target is 16 µV. This guards the 17 µV that have been reached.
        yield Limit("least steady alternans at 5 % false alarms, µV", least_uv[1], at_most=17.6)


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
    # The target is 8 %. This guards the 9 % that have been reached.
    yield share_limit("untouched qtdb excerpts, indeterminate", undecided, at_most=9.5)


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
        yield share_limit(f"{uv} µV, positive", part["found"], at_least=95)
        yield share_limit(f"{uv} µV, interval holds the truth", part["covered"], at_least=95)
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


def courses(run: Run) -> Iterator[Table | Limit]:
    """Reversals, flips, bursts and swelling, added to real Holter excerpts."""
    excerpts = run.sample(run.remembered(measurable_excerpts)(run.half))
    found = {one: _in_holter(run, excerpts[::3], *one) for one in [*FOUND, SWELLING]}
    large = {one: _in_holter(run, excerpts[::6], *one) for one in LARGE}
    table = pd.DataFrame(map(_summary, (found | large).values()))
    yield Table("courses", table.drop(columns="indeterminate %"))
    for (course, uv), least in FOUND.items():
        hits = found[course, uv]["verdict"] == "positive"
        yield share_limit(f"{course}, {uv} µV, positive", hits, at_least=least)
    for (course, uv), rows in large.items():
        yield share_limit(f"{course}, {uv} µV, negative", rows["verdict"] == "negative", at_most=5)
    yield Limit("swelling, median error of the peak %", _peak_error(found[SWELLING]), at_most=15)
    yield _contradictions(pd.concat((found | large).values()))


def bounds(run: Run) -> Iterator[Table | Limit]:
    """Whether the upper bound of a negative holds for the alternans that was missed."""
    excerpts = run.sample(run.remembered(measurable_excerpts)(run.half))[::6]
    levels = [*product(BURSTS, (15, 30, 50)), ("steady", 5), ("steady", 10)]
    rows = pd.concat([_in_holter(run, excerpts, *level) for level in levels])
    rows["negative"] = rows["verdict"] == "negative"
    rows["denied"] = rows["negative"] & (rows["ci_high_uv"] < rows["added_uv"])
    groups = list(rows.groupby("course", sort=False))
    table = pd.DataFrame(
        {
            "course": course,
            "added µV": ", ".join(map(str, part["added_uv"].unique())),
            "cases": len(part),
            "negative": part["negative"].sum(),
            "negative, with a bound below the truth": part["denied"].sum(),
            "median bound µV": part.loc[part["negative"], "ci_high_uv"].median(),
        }
        for course, part in groups
    )
    yield Table("bounds", table)
    for course, part in groups:
        if BURSTS.get(course, np.inf) >= COVERED_BEATS:
            yield share_limit(f"{course}, bound below the truth", part["denied"], at_most=5)
    yield _contradictions(rows)


def sensitivity(run: Run) -> Iterator[Table | Limit]:
    """The same courses in simulated records, by the kind of noise."""
    levels = [("steady", 20), ("smooth reversals", 100), (BURST, 50)]
    columns = {}
    for course, uv in levels:
        rows = run.measure(_simulated_case, [(course, uv, i) for i in run.indices(N_SIMULATED)])
        groups = [("all", rows), *rows.groupby("noise")]
        shares = {name: percent(part["verdict"] == "positive") for name, part in groups}
        columns[f"{course}, {uv} µV"] = shares
    yield Table("sensitivity", pd.DataFrame(columns).rename_axis("positive %").reset_index())


def holter_case(half: str, excerpt: Excerpt, course: str, amplitude_uv: float) -> Case:
    """Return a real excerpt with alternans added."""
    rng = rng_for(half, excerpt, course)
    record = read_excerpt(*excerpt)
    if amplitude_uv:
        record = with_alternans(record, amplitude_uv, rng, **_course_options(course, rng))
    return record, {"source": excerpt[0], "course": course, "added_uv": amplitude_uv}


def _simulated_case(half: str, course: str, amplitude_uv: float, index: int) -> Case:
    rng = rng_for(half, course, index)
    rate_bpm = rng.uniform(50, 170)
    record, truth = simulated_case(half, index, rng, heart_rate_bpm=rate_bpm)
    record = with_alternans(record, amplitude_uv, rng, **_course_options(course, rng))
    return record, truth


def _course_options(course: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return the arguments of `add_alternans` for a named course, at a random place."""
    if course in BURSTS:
        # The burst ends within the excerpt at any rate above 45 bpm.
        latest_s = EXCERPT_S - BURSTS[course] * 60 / 45
        return {"course": np.ones(BURSTS[course]), "start_s": rng.uniform(0, latest_s)}
    if course == "smooth reversals":
        return {"course": np.cos(np.pi * (_BEATS / 50 + rng.random()))}
    if course == "one slow reversal":
        return {"course": np.sin(np.pi * np.clip((_BEATS - rng.uniform(45, 85)) / 60, -0.5, 0.5))}
    if course == "frequent flips":
        return {"course": (-1) ** np.cumsum(rng.random(len(_BEATS)) < 1 / 7)}
    if course == "swelling":
        return {"course": np.sin(np.pi * (_BEATS / rng.uniform(50, 100) + rng.random())) ** 2}
    return {}


def _in_holter(run: Run, excerpts: list[Excerpt], course: str, amplitude_uv: float) -> pd.DataFrame:
    return run.measure(holter_case, [(excerpt, course, amplitude_uv) for excerpt in excerpts])


def _summary(rows: pd.DataFrame) -> dict[str, Any]:
    added = {"course": rows["course"].iloc[0], "peak µV": rows["added_uv"].iloc[0]}
    return added | verdict_shares(rows) | {"median error of the peak %": _peak_error(rows)}


def _peak_error(rows: pd.DataFrame) -> float:
    return 100 * (rows["peak_amplitude_uv"] / rows["added_uv"] - 1).abs().fillna(np.inf).median()


def _contradictions(rows: pd.DataFrame) -> Limit:
    """Count the negatives that state a clear alternans and give no reason."""
    unexplained = (rows["verdict"] == "negative") & (rows["reason"] == "")
    count = (unexplained & (rows["ci_low_uv"] > 5)).sum()
    return Limit("negatives above 5 µV without a reason", count, at_most=0)


def episodes(run: Run) -> Iterator[Table | Limit]:
    """Three minutes of alternans added to each real Holter record."""
    names, summaries = run.sample(holter_names(run.half)), []
    for uv, least in EPISODES_FOUND.items():
        rows = run.measure(_episode_case, product(names, [uv]), _episodes)
        errors = pd.DataFrame(map(_errors, rows["episodes"], rows["truth"]))
        found = errors["onset"].notna()
        summaries.append(
            {
                "added µV": uv,
                "records": len(names),
                "found %": percent(found),
                "median onset error s": errors["onset"].median(),
                "median end error s": errors["end"].median(),
                "median amplitude error %": 100 * errors["amplitude"].median(),
            }
        )
        yield share_limit(f"{uv} µV, found", found, at_least=least)
    yield Table("episodes", pd.DataFrame(summaries))


def false_episodes(run: Run) -> Iterator[Table | Limit]:
    """Episodes found in 15-minute records without alternans."""
    rows = run.measure(null_case, product(run.indices(N_LONG_NULL), [RECORD_S]), _episodes)
    rows["false"] = rows["episodes"].map(len) > 0
    table = pd.DataFrame(
        {"records": name, "cases": len(part), "with a false episode %": percent(part["false"])}
        for name, part in [("all", rows), *worst(rows, rows["false"], "leads", "noise")]
    )
    yield Table("false-episodes", table)
    yield share_limit("with a false episode", rows["false"], at_most=1.5)


def _episode_case(half: str, name: str, amplitude_uv: float) -> Case:
    rng = rng_for(half, "episode", name)
    start_s = rng.uniform(120, 600)
    record = read_excerpt(name, 0, RECORD_S)
    record = with_alternans(record, amplitude_uv, rng, start_s=start_s, end_s=start_s + EPISODE_S)
    return record, {"truth": record.episodes[-1]}


def _episodes(record: Record | Beats) -> dict[str, Any]:
    return {"episodes": find_episodes(record).to_dict("records")}


def _errors(found: list[dict[str, Any]], truth: Any) -> dict[str, float]:
    """Return the errors of the episode that overlaps the true one most; NaN if none does."""

    def overlap_s(one: dict[str, Any]) -> float:
        return min(one["end_s"], truth.end_s) - max(one["start_s"], truth.start_s)

    best = max(found, key=overlap_s, default=None)
    if best is None or overlap_s(best) <= 0:
        return dict.fromkeys(["onset", "end", "amplitude"], np.nan)
    return {
        "onset": abs(best["start_s"] - truth.start_s),
        "end": abs(best["end_s"] - truth.end_s),
        "amplitude": abs(best["amplitude_uv"] / truth.amplitude_uv - 1),
    }
