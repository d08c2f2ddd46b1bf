"""How often the intervals of `compare` and `differences` hold, in studies whose truth is known.

Run ``python -m benchmarks.intervals [N_STUDIES]``. It needs no records: the evidence is drawn.
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd

from sktwa.comparison import differences, summarize

from ._common import markdown_table, publish

# The numbers of records with and without alternans that each subject has.
DESIGNS = {
    "20 and 20 subjects, a record each": [(1, 0)] * 20 + [(0, 1)] * 20,
    "3 and 17 subjects, as in our Challenge records": [(6, 0)] * 3
    + [(0, n) for n in (5, 4, 3, 2, 2, 2, 2, *[1] * 10)],
    "5 and 5 subjects, 6 records each": [(6, 0)] * 5 + [(0, 6)] * 5,
    "12 subjects, 3 records of each kind": [(3, 3)] * 12,
    "4 subjects, 5 records of each kind": [(5, 5)] * 4,
}
# How far alternans raises each method's evidence, in standard deviations. Two are equally good.
GAINS = {"first": 3.0, "second": 3.0, "weak": 1.5}
THRESHOLD = 1.5
SCORES = ["tau_b", "auc", "sensitivity", "specificity"]


def draw_study(design, rng) -> pd.DataFrame:
    """Return scores in which half the noise belongs to the subject, and half is every method's."""
    subject = np.repeat(np.arange(len(design)), np.sum(design, axis=1))
    alternans = np.concatenate([np.repeat([True, False], counts) for counts in design])
    size = alternans * rng.uniform(0.3, 1.7, len(subject))
    truth = {
        "record": np.arange(len(subject)),
        "subject": subject,
        "kind": np.where(alternans, "alternans", "control"),
        "amplitude_uv": size,
        "rank": size,
    }

    def noise():
        return (rng.normal(size=len(design))[subject] + rng.normal(size=len(subject))) / 2

    common, frames = noise(), []
    for method, gain in GAINS.items():
        evidence = gain * size + common + noise()
        found = {"score": evidence, "evidence": evidence, "positive": evidence > THRESHOLD}
        frames.append(pd.DataFrame({"method": method} | truth | found))
    return pd.concat(frames)


def true_scores(design, rng) -> pd.DataFrame:
    """Return the scores of a study so large that its error does not matter."""
    study = draw_study(design * (100_000 // np.sum(design)), rng)
    table = summarize(study, intervals=False)[SCORES]
    table.loc[["first", "second"]] = table.loc[["first", "second"]].mean().to_numpy()
    return table


def coverage(design, n_studies: int, rng) -> dict[str, dict[str, float]]:
    """Return the share of studies in which each kind of claim holds, by claim and score."""
    truth, held = true_scores(design, rng), defaultdict(list)
    for _ in range(n_studies):
        table = summarize(draw_study(design, rng)).loc[list(GAINS)]
        for score in SCORES:
            low, high = table[f"{score}_ci_low"], table[f"{score}_ci_high"]
            held["own", score].append(truth[score].loc[list(GAINS)].between(low, high))
            pairs = differences(table, score)
            true = (
                truth[score][pairs["method"]].to_numpy() - truth[score][pairs["other"]].to_numpy()
            )
            held["all", score].append(
                np.all((pairs["ci_low"] <= true) & (true <= pairs["ci_high"]))
            )
            held["null", score].append(pairs["p_uncorrected"][0] < 0.05)
            if score != "specificity":  # in which the methods do not differ
                held["power", score].append(pairs["p_uncorrected"][1] < 0.05)
    shares = defaultdict(dict)
    for (claim, score), outcomes in held.items():
        shares[claim][score] = np.mean(outcomes, axis=0).min()  # of the worst method, if several
    return shares


def main() -> None:
    n_studies, rng = int(sys.argv[1]) if sys.argv[1:] else 300, np.random.default_rng(0)
    results = {name: coverage(design, n_studies, rng) for name, design in DESIGNS.items()}
    claims = {
        "own": "a method's interval holds",
        "all": "all differences' intervals hold",
        "null": "equal methods differ",
        "power": "the weak method differs",
    }

    def span(shares: dict[str, float]) -> str:
        ends = (f"{100 * end(shares.values()):.0f}" for end in (min, max))
        return "–".join(dict.fromkeys(ends))

    rows = [
        {"design": name} | {heading: span(shares[claim]) for claim, heading in claims.items()}
        for name, shares in results.items()
    ]
    caption = f"In per cent of {n_studies} studies, as the range over the scores:"
    table = markdown_table(pd.DataFrame(rows))
    publish("validation/challenge.md", "intervals", f"{caption}\n\n{table}")


if __name__ == "__main__":
    main()
