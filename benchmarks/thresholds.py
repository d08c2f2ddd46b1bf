"""Set the thresholds that no source gives, and measure every method's false alarms.

Copy the column "fitted" into ``sktwa/methods.py`` when a stage before it has changed.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sktwa import Record, UnmeasurableWarning, list_methods, make_method
from sktwa.datasets import simulate_record

from ._common import markdown_table, publish

N_FITTED, N_CHECKED = 1000, 400
LEAD_COUNTS = (1, 2, 3, 12)
MORPHOLOGIES = ("normal", "negative_t", "biphasic_t", "tall_t", "flat_t", "raised_st", "wide_qrs")
# The share of null records that our thresholds flag. The LLR's source asks for 1 %.
RATES = dict.fromkeys(["cpd", "sliding", "mma", "demodulation", "correlation"], 0.05) | {
    "llr": 0.01
}


def null_records(count: int, seed: int, **changes: object) -> Iterator[Record]:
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
        record = simulate_record(fs=250, random_state=rng, **settings | changes)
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
    fitted = evidence(null_records(N_FITTED, seed=0), list(RATES))
    checked = evidence(null_records(N_CHECKED, seed=1), list_methods())
    rows = []
    for name in list_methods():
        threshold = make_method(name)[-1].threshold
        flagged = 100 * (checked[name].dropna() > threshold)
        by_leads = flagged.groupby(checked.leads).mean()
        row = {
            "method": f"`{name}`",
            "threshold": f"{threshold:g}",
            "fitted": f"{fitted[name].quantile(1 - RATES[name]):.3g}" if name in RATES else None,
            "flagged, %": flagged.mean(),
        }
        rows.append(row | {f"{n} lead{'s' * (n > 1)}": by_leads[n] for n in LEAD_COUNTS})
    publish("methods/index.md", "false-alarms", markdown_table(pd.DataFrame(rows), digits=0))


if __name__ == "__main__":
    main()
