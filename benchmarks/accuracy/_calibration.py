"""What only the calibrated method has: p-values and intervals, checked against the truth."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import kendalltau

from sktwa import Record, analyze, make_method
from sktwa.datasets import load_challenge2008
from sktwa.plotting import AlternansDisplay

from .._common import DOCS, data_dir
from . import _cases
from ._margins import percent, run

OFF_FREQUENCIES = np.linspace(0.40, 0.47, 8)


def null_table(half: str) -> pd.DataFrame:
    """Return the false alarms on records without alternans, in all and by kind."""
    rows = pd.DataFrame(run(_null_row, [(half, i) for i in range(_cases.N_NULL)]))
    groups = [("all", rows), *rows.groupby("leads"), *rows.groupby("confounder", sort=False)]
    return pd.DataFrame({"records": name} | _false_alarms(group["p"]) for name, group in groups)


def off_frequency_table(half: str) -> pd.DataFrame:
    """Return the false alarms of the same test aimed beside 0.5 cycles/beat, on real records."""
    challenge = load_challenge2008(data_dir() / "twadb")
    sets = {
        "twadb, real": [challenge.records[i] for i in np.flatnonzero(challenge.kinds == "real")],
        "qtdb, 15 minutes": _cases.holter_records(half, ("qtdb",)),
        "qtdb and mitdb, 2 minutes": _cases.holter_excerpts(half),
    }
    return pd.DataFrame(
        {"records": name} | _false_alarms(pd.Series(np.ravel(run(_off_p_values, records))))
        for name, records in sets.items()
    )


def amplitude_table(half: str) -> pd.DataFrame:
    """Return how well alternans that was added to real twelve-lead records is measured."""
    rows = []
    for level_uv in _cases.LEVELS_UV:
        found = analyze(_cases.twelve_lead_cases(half, level_uv), n_jobs=-1)
        error = (found["amplitude_uv"] / level_uv - 1).abs().fillna(np.inf)
        covered = (found["ci_low_uv"] <= level_uv) & (level_uv <= found["ci_high_uv"])
        rows.append(
            {
                "added µV": level_uv,
                "cases": len(found),
                "detected %": percent(found["verdict"] == "positive"),
                "median error %": 100 * error.median(),
                "interval holds the truth %": percent(covered),
                "median width µV": (found["ci_high_uv"] - found["ci_low_uv"]).median(),
            }
        )
    return pd.DataFrame(rows)


def challenge_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the verdicts on twadb by source, and its real positives, which are also drawn."""
    challenge = load_challenge2008(data_dir() / "twadb")
    is_real = challenge.kinds == "real"
    found = analyze(challenge.records, n_jobs=-1).assign(truth_uv=challenge.amplitude_uv)
    summary = pd.DataFrame(
        {
            "source": source,
            "records": len(group),
            "positive": (group["verdict"] == "positive").sum(),
            "indeterminate": (group["verdict"] == "indeterminate").sum(),
            "τ against the true amplitude": _tau(group),
        }
        for source, group in found.groupby(np.where(is_real, "real", challenge.groups))
    )
    positives = found[is_real & (found["verdict"] == "positive")]
    _draw([challenge.records[i] for i in positives.index])
    columns = ["record", "amplitude_uv", "ci_low_uv", "ci_high_uv", "lead", "heart_rate_bpm"]
    return summary, positives[columns].assign(p_value=positives["p_value"].map("{:.1g}".format))


def _tau(group: pd.DataFrame) -> float:
    if group["truth_uv"].nunique() < 2:
        return np.nan
    return kendalltau(group["truth_uv"], group["amplitude_uv"]).statistic


def _draw(records: list[Record]) -> None:
    figure = Figure(figsize=(10, 3.6 * max(len(records), 1)), layout="constrained")
    for row, record in enumerate(records, start=1):
        ax = figure.add_subplot(len(records), 1, row)
        AlternansDisplay.from_record(record, leads=[analyze(record)["lead"].item()], ax=ax)
    figure.savefig(DOCS / "images" / "real_positives.png", dpi=70)


def _null_row(case: tuple[str, int]) -> dict:
    record, n_leads, confounder = _cases.null_case(*case)
    leads = f"{n_leads:2} lead{'s' * (n_leads > 1)}"
    return {"p": analyze(record)["p_value"].item(), "leads": leads, "confounder": confounder}


def _off_p_values(record: Record) -> list[float]:
    *preparation, stage, _ = make_method("calibrated")
    beats = [record]
    for step in preparation:
        beats = step.transform(beats)
    return [10 ** -stage.set_params(frequency=f).transform(beats)[0, 0] for f in OFF_FREQUENCIES]


def _false_alarms(p_values: pd.Series) -> dict:
    return {
        "tests": len(p_values),
        "p ≤ 0.05 %": percent(p_values.dropna() <= 0.05),
        "p ≤ 0.01 %": percent(p_values.dropna() <= 0.01),
        "indeterminate %": percent(p_values.isna()),
    }
