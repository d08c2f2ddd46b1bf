"""Set the thresholds that no source gives, and measure every method's false alarms.

Copy the column "fitted" into ``sktwa/methods.py`` when a stage before it has changed.
"""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sktwa import Record, UnmeasurableWarning, list_methods, make_method
from sktwa.datasets import simulate_record
from sktwa.exceptions import OutvotedWarning

from ._common import markdown_table, publish
from .accuracy._cases import null_case

N_FITTED, N_CHECKED = 600, 300
LEAD_COUNTS = (1, 2, 3, 12)
MORPHOLOGIES = ("normal", "negative_t", "biphasic_t", "tall_t", "flat_t", "raised_st", "wide_qrs")
MIMICS = ("breathing at half the rate", "RR alternans")
# The share of null records that our thresholds flag. The LLR's source asks for 1 %.
RATES = dict.fromkeys(["cpd", "sliding", "mma", "demodulation", "correlation"], 0.05) | {
    "llr": 0.01
}


def simulated_nulls(count: int, seed: int) -> Iterator[Record]:
    """Yield two-minute records with everyday noise and no alternans."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        rate_bpm, change_bpm = rng.uniform(55, 125), rng.uniform(-5, 5)
        settings = {
            "leads": LEAD_COUNTS[number % len(LEAD_COUNTS)],
            "morphology": MORPHOLOGIES[number % len(MORPHOLOGIES)],
            "heart_rate_bpm": (rate_bpm - change_bpm, rate_bpm + change_bpm),
            "breathing_hz": rng.uniform(0.18, 0.3),
            "ectopic_fraction": rng.choice([0, 0, 0.02]),
            "wander_uv": rng.uniform(20, 100),
            "motion_uv": rng.uniform(0, 8),
            "muscle_uv": rng.uniform(4, 16),
        }
        record = simulate_record(fs=250, random_state=rng, **settings)
        yield record.replace(signal=record.signal)


def recorded_nulls(count: int, half: str) -> Iterator[Record]:
    """Yield real beats under recorded noise, without the confounders that do make the T alternate.

    Recorded noise moves a whole ST-T complex at once, so it averages out less than made-up noise.
    """
    cases = (null_case(half, index) for index in itertools.count())
    records = (record for record, _, confounder in cases if confounder not in MIMICS)
    for record in itertools.islice(records, count):
        yield record.replace(signal=record.signal)


def evidence(records: Iterator[Record], names: list[str]) -> pd.DataFrame:
    """Return what each method compares with its threshold, a row a record."""
    methods = {name: make_method(name) for name in names}
    cuts = {name: list(m.named_steps).index("splinebaseline") + 1 for name, m in methods.items()}
    fronts = {name: repr(method[: cuts[name]]) for name, method in methods.items()}
    rows = []
    for record in records:
        beats, row = {}, {"leads": len(record.leads)}
        for name, method in methods.items():
            if fronts[name] not in beats:
                beats[fronts[name]] = method[: cuts[name]].fit_transform([record])
            table = method[cuts[name] : -1].fit_transform(beats[fronts[name]])
            classifier = method[-1].fit(table)
            measured = np.isfinite(classifier.score_samples(table)[0])
            margin = classifier.decision_function(table)[0]
            row[name] = margin + classifier.threshold if measured else np.nan
        rows.append(row)
    return pd.DataFrame(rows)


def main() -> None:
    warnings.simplefilter("ignore", UnmeasurableWarning)
    warnings.simplefilter("ignore", OutvotedWarning)
    kinds = [
        evidence(simulated_nulls(N_FITTED, seed=0), list(RATES)),
        evidence(recorded_nulls(N_FITTED, "develop"), list(RATES)),
    ]
    # The higher of the two, so that neither kind has more false alarms than the rate.
    fitted = {name: max(kind[name].quantile(1 - RATES[name]) for kind in kinds) for name in RATES}
    simulated = evidence(simulated_nulls(N_CHECKED, seed=1), list_methods())
    recorded = evidence(recorded_nulls(N_CHECKED, "report"), list_methods())
    rows = []
    for name in list_methods():
        threshold = make_method(name)[-1].threshold
        flagged = 100 * (recorded[name].dropna() > threshold)
        row = {
            "method": f"`{name}`",
            "threshold": f"{threshold:g}",
            "fitted": f"{fitted[name]:.3g}" if name in fitted else None,
            "simulated, %": 100 * (simulated[name].dropna() > threshold).mean(),
            "recorded, %": flagged.mean(),
        }
        by_leads = flagged.groupby(recorded.leads).mean()
        rows.append(row | {f"{n} lead{'s' * (n > 1)}": share for n, share in by_leads.items()})
    publish("methods/index.md", "false-alarms", markdown_table(pd.DataFrame(rows), digits=0))


if __name__ == "__main__":
    main()
