"""The one rule from a record's windows to its evidence, which allows for their number.

Thresholds are set for two minutes. A longer record gives noise more chances, so it is cut into
spans of two minutes, and a method reads each span as it would read a record. Each reading is
lowered by what noise gains from those chances, and the largest is the evidence.

An episode keeps the evidence up for minutes, and a peak of noise does not. So a span's chances are
only the spans in which noise would keep it up as far: all of them for a lone peak, and none for a
clear episode.
"""

from typing import NamedTuple

import numpy as np

from .._core.checks import check_number
from .._typing import Floats, Ints

SPAN_S = 120.0
_LARGEST = 1e30  # stands in for infinite evidence
_LEAST_SCATTER = 1e-9  # so that any rise stands out of a record without noise

# These were fitted on nsrdb and on simulated records; `benchmarks.lengths` checks them.
_STRETCH_SPANS = 2  # the time over which the level of the evidence is taken
_KNEE = 0.5  # of the median window's size: the evidence is compressed logarithmically above this
_WINDOW_SHARE = 0.5  # of the windows' scatter, added since that of a few spans is unsure
_GROWTH = 1.25  # the largest of n readings of noise grows as n ** (this * their scatter)
_MOST_GROWTH = 0.6  # that exponent for a ratio of powers, such as K
_REACH = 4.5  # noise lifts the level by z times so many scatters in one span of exp(z²)


class Spans(NamedTuple):
    """The windows of each span, and the first and the stop of the stretch around each window."""

    windows: list[slice]
    firsts: Ints
    stops: Ints


def check_span_length(span_s: object) -> None:
    """Raise unless this can be the length of a span."""
    check_number("span_s", span_s, 1, optional=True)


def cut_spans(start_s: Floats, end_s: Floats, span_s: float | None, time_scale: float) -> Spans:
    """Group windows, which are in order of time, by the span in which their centre lies.

    The spans are of equal length, as near to `span_s` as fits. None makes one span of them all.
    """
    n_windows = len(start_s)
    if span_s is None or n_windows < 2:
        return Spans([slice(0, n_windows)], np.zeros(n_windows, int), np.full(n_windows, n_windows))
    first_s, last_s, centres_s = start_s.min(), end_s.max(), (start_s + end_s) / 2
    n_spans = max(round((last_s - first_s) * time_scale / span_s), 1)
    edges_s = np.linspace(first_s, last_s, n_spans + 1)[1:-1]
    bounds = np.unique([0, *np.searchsorted(centres_s, edges_s), n_windows])

    # A stretch at either end of the record moves inwards, so that it is as long as the others.
    half_s = _STRETCH_SPANS * span_s / time_scale / 2
    middles_s = centres_s.clip(centres_s[0] + half_s, centres_s[-1] - half_s)
    own = np.arange(n_windows)
    firsts = np.minimum(np.searchsorted(centres_s, middles_s - half_s), own)
    stops = np.maximum(np.searchsorted(centres_s, middles_s + half_s, "right"), own + 1)
    return Spans(list(map(slice, bounds[:-1], bounds[1:])), firsts, stops)


def allow_for_number(readings: Floats, evidence: Floats, spans: Spans) -> Floats:
    """Lower each span's reading for its chances. A NaN stays, and does not count.

    `evidence` has a row a window. No reading is lowered below the median, which is what two minutes
    of this record give. So what holds in most spans stays, and so does a record of one span.
    """
    n_spans = np.count_nonzero(~np.isnan(readings))
    if n_spans < 2 or not np.nan_to_num(readings).any():
        return readings
    by_window = np.fmax.reduce(evidence.reshape(len(evidence), -1), axis=1, dtype=float)
    by_window, by_span = (one.clip(-_LARGEST, _LARGEST) for one in (by_window, readings))
    floor = np.minimum(readings, np.nanmedian(by_span))

    # Ratios have long tails. The arcsinh tames them as a logarithm would, and takes a negative K.
    unit = _KNEE * np.median(np.abs(_telling(by_window)))
    by_window, by_span = np.arcsinh(by_window / unit), np.arcsinh(by_span / unit)
    added_scatter = _WINDOW_SHARE * _scatter(_telling(by_window))

    levels = _stretch_means(by_window, spans)
    rise = np.array([highest(levels[span]) for span in spans.windows]) - np.nanmedian(levels)
    reach = _REACH * max(_scatter(levels) + added_scatter, _LEAST_SCATTER)
    log_chances = np.log(n_spans) - (rise.clip(0) / reach) ** 2

    growth = min(_GROWTH * (_scatter(_telling(by_span)) + added_scatter), _MOST_GROWTH)
    gain = growth * log_chances.clip(0)
    lowered = np.maximum(unit * np.sinh(by_span - gain), floor)
    return np.where((gain > 0) & np.isfinite(readings), lowered, readings)


def _stretch_means(by_window: Floats, spans: Spans) -> Floats:
    """Return the mean of the measured windows in the stretch around each measured one."""
    measured = ~np.isnan(by_window)
    sums, counts = (np.append(0, np.nancumsum(one)) for one in (by_window, measured))
    n_measured = np.where(measured, counts[spans.stops] - counts[spans.firsts], np.nan)
    return np.asarray((sums[spans.stops] - sums[spans.firsts]) / n_measured)


def _telling(values: Floats) -> Floats:
    """Drop the NaN, and the plain zeros, which say nothing of the noise's size."""
    return np.asarray(values[np.abs(values) > 0])


def _scatter(values: Floats) -> float:
    """Return the mean shortfall below the median, which an episode of alternans hardly raises."""
    return float(np.nanmean((np.nanmedian(values) - values).clip(0)))


def best_span(
    evidence: Floats, start_s: Floats, end_s: Floats, span_s: float | None, time_scale: float
) -> float:
    """Return a record's evidence from that of its windows, of which each span takes the largest."""
    spans = cut_spans(start_s, end_s, span_s, time_scale)
    readings = np.array([highest(evidence[span]) for span in spans.windows])
    return highest(allow_for_number(readings, evidence, spans))


def highest(values: Floats) -> float:
    """Return the largest value that is not NaN, or NaN if there is none."""
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))
