"""Measure each named method's false alarms by a record's length, and whether it finds an episode.

The rule in ``sktwa/_records/spans.py`` was chosen on other simulated records, and on other episodes
in the same nsrdb subjects. This takes about ten minutes.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact

from sktwa import Record, UnmeasurableWarning, list_methods, make_method, read_record
from sktwa.datasets import add_alternans
from sktwa.exceptions import OutvotedWarning

from ._common import markdown_table, publish, record_paths
from .accuracy._cases import rng_for
from .thresholds import PAGE, evidence, simulated_null

HOUR_S = 3600
ALPHA = 0.05  # of each comparison by itself, which is strict with so many of them


def simulated(duration_s: int, count: int, most_leads: int = 3) -> Iterator[Record]:
    for number in range(count):
        rng = rng_for("report", f"length {duration_s}", number)
        yield simulated_null(number, rng, duration_s=duration_s, leads=1 + number % most_leads)


def excerpts(duration_s: int, count: int) -> Iterator[Record]:
    """Yield so many evenly spaced excerpts of each subject's second hour."""
    for path in record_paths("nsrdb"):
        record = read_record(path)
        for start_s in HOUR_S + HOUR_S // count * np.arange(count):
            yield record.crop(start_s, start_s + duration_s)


def episodes(amplitude_uv: int, duration_s: int, place: int = 0) -> Iterator[Record]:
    """Yield each subject's second hour with one episode, whose time `place` seeds."""
    for number, hour in enumerate(excerpts(HOUR_S, 1)):
        rng = rng_for("report", "episode", number, duration_s, place)
        start_s = rng.uniform(0, HOUR_S - duration_s)
        yield add_alternans(hour, amplitude_uv, start_s=start_s, end_s=start_s + duration_s)


Columns = dict[str, Callable[[], Iterator[Record]]]
SIMULATED: Columns = {
    "simulated: 2 min": partial(simulated, 120, 240),
    "15 min": partial(simulated, 900, 60),
    "1 h": partial(simulated, HOUR_S, 30),
    "24 h": partial(simulated, 24 * HOUR_S, 12, most_leads=1),
}
NSRDB: Columns = {
    "nsrdb: 2 min": partial(excerpts, 120, 30),
    "15 min": partial(excerpts, 900, 4),
    "1 h": partial(excerpts, HOUR_S, 1),
}
EPISODES: Columns = {
    "100 µV, 4 min": partial(episodes, 100, 240),
    "at other times": partial(episodes, 100, 240, place=1),
    "and at others": partial(episodes, 100, 240, place=2),
    "100 µV, 2 min": partial(episodes, 100, 120),
    "300 µV, 1 min": partial(episodes, 300, 60),
    "100 µV, 30 min": partial(episodes, 100, HOUR_S // 2),
    "100 µV, all": partial(episodes, 100, HOUR_S),
}


def count_positives(columns: Columns) -> pd.DataFrame:
    """Return (positive, measured) counts of records, with a row a method."""
    thresholds = {name: make_method(name)[-1].threshold for name in list_methods()}
    counts = {}
    for heading, records in columns.items():
        table = evidence(records(), list_methods())
        counts[heading] = {
            f"`{name}`": ((table[name] > threshold).sum(), table[name].count())
            for name, threshold in thresholds.items()
        }
    return pd.DataFrame(counts)


def is_clearly_more(counts: tuple[int, int], at_two_minutes: tuple[int, int]) -> bool:
    """Compare two shares of positive records by Fisher's exact test, on one side."""
    table = [(positive, measured - positive) for positive, measured in (counts, at_two_minutes)]
    return fisher_exact(table, alternative="greater").pvalue < ALPHA


def fraction(counts: tuple[int, int]) -> str:
    return "/".join(map(str, counts))


def false_alarms(columns: Columns) -> pd.DataFrame:
    """Return the counts as text, in bold where they are clearly more than in the first column."""

    def mark(row: pd.Series) -> pd.Series:
        first = row.iloc[0]
        return row.map(lambda n: f"**{fraction(n)}**" if is_clearly_more(n, first) else fraction(n))

    return count_positives(columns).apply(mark, axis=1)


def main() -> None:
    warnings.simplefilter("ignore", UnmeasurableWarning)
    warnings.simplefilter("ignore", OutvotedWarning)
    tables = {
        "lengths": pd.concat([false_alarms(SIMULATED), false_alarms(NSRDB)], axis=1),
        "episodes": count_positives(EPISODES).map(fraction),
    }
    for key, table in tables.items():
        publish(PAGE, key, markdown_table(table.rename_axis("method").reset_index()))


if __name__ == "__main__":
    main()
