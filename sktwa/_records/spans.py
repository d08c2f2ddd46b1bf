"""The one rule from a record's windows to its evidence, which allows for their number.

Thresholds are set for two minutes. A longer record gives noise more chances, so it is cut into
spans of two minutes, and a method reads each span as it would read a record. The record's evidence
is the largest reading, less what noise gains from those chances.

For a given growth of the noise, no rise of a reading lowers the evidence. So the rule takes only
that growth from the record, and never the noise's level, which lasting alternans would pass for.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.checks import check_number
from .._typing import Floats

SPAN_S = 120.0
_LARGEST = 1e30  # stands in for infinite evidence
_LONGEST_RUN = 4  # spans; a longer run would have little allowance left to share

# The scatter at which the largest of n readings of noise grows as the root of n. It was fitted on
# nsrdb and on simulated records; `benchmarks.lengths` checks it.
_ROOT_SCATTER = 0.7

# The median step of noise is about two lower quartiles. One far beyond is the edge of an episode,
# in a record that has many.
_MOST_QUARTILES = 3


def check_span_length(span_s: object) -> None:
    """Raise unless this can be the length of a span."""
    check_number("span_s", span_s, 1, optional=True)


def cut_spans(
    start_s: Floats, end_s: Floats, span_s: float | None, time_scale: float
) -> list[slice]:
    """Group windows, which are in order of time, by the span in which their centre lies.

    The spans are of equal length, as near to `span_s` as fits. None makes one span of them all.
    """
    if span_s is None or len(start_s) < 2:
        return [slice(0, len(start_s))]
    first_s, last_s = start_s.min(), end_s.max()
    n_spans = max(round((last_s - first_s) * time_scale / span_s), 1)
    edges_s = np.linspace(first_s, last_s, n_spans + 1)[1:-1]
    firsts = np.unique([0, *np.searchsorted((start_s + end_s) / 2, edges_s), len(start_s)])
    return list(map(slice, firsts[:-1], firsts[1:]))


def allow_for_number(readings: Floats) -> Floats:
    """Lower the positive readings by one factor, so that the largest is the record's evidence.

    A NaN stays, and does not count. What holds in most spans stays, and so does a single span.
    """
    known = readings[~np.isnan(readings)].astype(float).clip(-_LARGEST, _LARGEST)
    if len(known) < 2 or known.max() <= 0:
        return readings
    growth = _growth(known)
    lengths = range(1, min(_LONGEST_RUN, len(known)) + 1)
    evidence = max(np.median(known), *(_best_run(known, n_spans, growth) for n_spans in lengths))
    return np.where(readings > 0, readings * (evidence / known.max()), readings)


def _best_run(readings: Floats, n_spans: int, growth: float) -> float:
    """Return the best geometric mean of so many neighbouring readings, after the allowance.

    As in Simes's test, the kth largest of n runs has had n / k chances. Noise seldom peaks in
    neighbouring spans, as an episode does, so the spans of a run share one allowance.
    """
    products = sliding_window_view(readings.clip(0), n_spans).prod(axis=1)
    chances = len(products) / np.arange(1, len(products) + 1)
    return float(np.max(np.sort(products)[::-1] / chances**growth) ** (1 / n_spans))


def _growth(readings: Floats) -> float:
    """Return the power of n by which the largest of n readings of noise grows.

    That is about 0.1 for an amplitude and 0.5 for K. It follows from the typical relative step
    between neighbours. An episode of any length or size adds only two large steps.
    """
    telling = readings[readings != 0]  # a plain zero says nothing of the noise's size
    if len(telling) < 2:
        return 0.0
    steps = np.abs(np.diff(telling)) / (np.abs(telling[:-1]) + np.abs(telling[1:]))
    median, quartile = np.quantile(steps, 0.5, method="lower"), np.quantile(steps, 0.25)
    scatter = min(median, _MOST_QUARTILES * quartile)
    return float(scatter / (scatter + _ROOT_SCATTER))


def best_span(
    evidence: Floats, start_s: Floats, end_s: Floats, span_s: float | None, time_scale: float
) -> float:
    """Return a record's evidence from that of its windows, of which each span takes the largest."""
    spans = cut_spans(start_s, end_s, span_s, time_scale)
    return highest(allow_for_number(np.array([highest(evidence[span]) for span in spans])))


def highest(values: Floats) -> float:
    """Return the largest value that is not NaN, or NaN if there is none."""
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))
