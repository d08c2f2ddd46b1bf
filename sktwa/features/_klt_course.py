"""Rychtárik's course of alternans from the Karhunen–Loève transform of one record."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import dct, idct

from .._core.batch import Failure, tabulate
from .._core.validation import check_number, check_segmenter, warn_unmeasurable
from .._typing import Batch, Floats, Mask
from ..containers import Beats, Record
from ..preprocessing import BeatSegmenter
from ._input import as_beats
from ._sliding import SlidingSpectralFeatures
from ._windows import RESOLUTION_UV, alternation, is_measurable, long_runs, why_nothing

_COURSE = {
    "record": str,
    "time_s": float,
    "lead": str,
    "klt_uv": float,
    "explained_variance_ratio": float,
}
_CORRELATION = {"record": str, "lead": str, "r": float, "explained_variance_ratio": float}


def alternating_part(waves: Floats, usable: Mask, cutoff: float) -> Floats:
    """Keep what varies faster than `cutoff` cycles/beat in (beat, time) waves.

    The band is moved down to zero and filtered by the cosine transform, which, unlike Fourier's,
    neither joins the two ends nor minds an odd count of beats.
    """
    filled = np.empty(waves.shape)
    for parity in (slice(0, None, 2), slice(1, None, 2)):
        known = np.flatnonzero(usable[parity])
        following = np.searchsorted(known, np.arange(len(usable[parity])))
        filled[parity] = waves[parity][known[np.minimum(following, len(known) - 1)]]
    filled -= (filled[::2].mean(axis=0) + filled[1::2].mean(axis=0)) / 2
    sign = alternation(len(waves))[:, np.newaxis]
    coefficients = dct(sign * filled, axis=0)
    coefficients[int(2 * len(waves) * (0.5 - cutoff)) + 1 :] = 0
    return sign * idct(coefficients, axis=0)


def first_component(waves: Floats) -> tuple[Floats, float]:
    """Return the RMS that the first principal component gives each beat, and its variance share."""
    centred = waves - waves.mean(axis=0)
    variances, vectors = np.linalg.eigh(centred.T @ centred / centred.size)
    if variances.sum() < RESOLUTION_UV**2:
        return np.zeros(len(waves)), np.nan
    return np.abs(centred @ vectors[:, -1]) / waves.shape[1] ** 0.5, variances[-1] / variances.sum()


def klt_course(
    X: Batch,
    *,
    cutoff: float = 0.4,
    n_jobs: int | None = None,
    segmenter: BeatSegmenter | None = None,
) -> pd.DataFrame:
    """Follow alternans beat by beat through the first principal component of each lead.

    Parameters
    ----------
    X : record, path, folder or Beats, or a list of them
    cutoff : float
        Only variation between this and 0.5 cycles/beat is kept for the analysis.
    n_jobs : int, optional
        How many records are worked on at once.
    segmenter : BeatSegmenter, optional
        The default is ``BeatSegmenter("st-t")``.

    Returns
    -------
    DataFrame
        A row a beat and lead: `record`, `time_s`, `lead`; `klt_uv`, the component's magnitude as an
        RMS over the wave, which equals Valt for steady alternans and is NaN for an unusable beat;
        and `explained_variance_ratio`, the component's share in that lead.

    See Also
    --------
    SlidingSpectralFeatures : The other course.

    References
    ----------
    Rychtárik M. Comparison of the Karhunen-Loeve transformation results with the results of the
    modified spectral method for TWA detection in time domain. FEEC, Brno University of Technology.

    Examples
    --------
    >>> beats = Beats.from_array(np.outer([10, -10] * 64, np.ones(75)), np.arange(128), fs=250)
    >>> print(klt_course(beats).klt_uv.mean().round(1))
    10.0
    """
    check_number("cutoff", cutoff, 0, 0.5, open_low=True, open_high=True)
    check_segmenter(segmenter)
    rows = partial(_course_rows, segmenter, cutoff)
    return tabulate(rows, X, _COURSE, caller="klt_course", n_jobs=n_jobs)


def course_correlation(
    X: Batch,
    *,
    n_beats: int = 32,
    wrap: bool = False,
    cutoff: float = 0.4,
    n_jobs: int | None = None,
    segmenter: BeatSegmenter | None = None,
) -> pd.DataFrame:
    """Correlate the sliding spectral method's course of alternans with `klt_course`.

    Parameters
    ----------
    X : record, path, folder or Beats, or a list of them
    n_beats, wrap
        As in `SlidingSpectralFeatures`.
    cutoff : float
        As in `klt_course`.
    n_jobs : int, optional
        How many records are worked on at once.
    segmenter : BeatSegmenter, optional
        The default is ``BeatSegmenter("st-t")``.

    Returns
    -------
    DataFrame
        A row a record and lead: `record`, `lead`, Pearson's `r`, which is NaN where a course is
        constant or cannot be measured, and `explained_variance_ratio`.

    References
    ----------
    Rychtárik M. Comparison of the Karhunen-Loeve transformation results with the results of the
    modified spectral method for TWA detection in time domain. FEEC, Brno University of Technology.

    Examples
    --------
    >>> levels = np.r_[np.zeros(64), [10, -10] * 32, np.zeros(64)]
    >>> beats = Beats.from_array(np.outer(levels, np.ones(75)), np.arange(192), fs=250)
    >>> print(course_correlation(beats).r[0] > 0.9)
    True
    """
    check_number("cutoff", cutoff, 0, 0.5, open_low=True, open_high=True)
    sliding = SlidingSpectralFeatures(n_beats=n_beats, wrap=wrap)
    sliding._check_params()
    check_segmenter(segmenter)
    rows = partial(_correlation_rows, segmenter, sliding, cutoff)
    return tabulate(
        rows, X, _CORRELATION, caller="course_correlation", n_jobs=n_jobs, failed_row=_failed
    )


def _course_rows(
    segmenter: BeatSegmenter | None, cutoff: float, source: Record | Beats
) -> pd.DataFrame:
    beats = as_beats(source, segmenter)
    course, share = _courses(beats, cutoff)
    if np.isnan(course).all():
        reason = beats.info.reason or why_nothing(beats.rhythm)
        warn_unmeasurable(beats.info, reason or "no lead has enough usable beats")
    columns = {
        "record": beats.info.name,
        "time_s": np.repeat(beats.times, len(share)),
        "lead": list(beats.info.leads) * len(course),
        "klt_uv": course.ravel(),
        "explained_variance_ratio": np.tile(share, len(course)),
    }
    return pd.DataFrame(columns)


def _correlation_rows(
    segmenter: BeatSegmenter | None,
    sliding: SlidingSpectralFeatures,
    cutoff: float,
    source: Record | Beats,
) -> list[dict[str, Any]]:
    beats = as_beats(source, segmenter)
    course, share = _courses(beats, cutoff)
    valt = np.broadcast_to(sliding._measure_or_warn(beats).values["valt_uv"], course.shape)
    return [
        {
            "record": beats.info.name,
            "lead": lead,
            "r": _pearson(valt[:, i], course[:, i]),
            "explained_variance_ratio": share[i],
        }
        for i, lead in enumerate(beats.info.leads)
    ]


def _failed(failure: Failure) -> dict[str, Any]:
    return {"record": failure.name, "lead": "", "r": math.nan}


def _courses(beats: Beats, cutoff: float) -> tuple[Floats, Floats]:
    waves, usable = beats.common_waves(), beats.rhythm.usable
    course, share = np.full(usable.shape, np.nan), np.full(usable.shape[1], np.nan)
    all_runs = [] if beats.info.reason else long_runs(beats.rhythm)
    for lead in range(usable.shape[1]):
        if runs := [run for run in all_runs if is_measurable(usable[run, lead])]:
            parts = [alternating_part(waves[run, lead], usable[run, lead], cutoff) for run in runs]
            course[np.r_[*runs], lead], share[lead] = first_component(np.vstack(parts))
    return np.where(usable, course, np.nan), share


def _pearson(first: Floats, second: Floats) -> float:
    both = np.stack([first, second])[:, ~np.isnan(first + second)]
    if both.shape[1] < 3 or both.std(axis=1).min() < RESOLUTION_UV:
        return np.nan
    return float(np.corrcoef(both)[0, 1])
