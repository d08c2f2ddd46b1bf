"""An ECG strip: its paper, the stretch that shows a finding, and the beats and baseline in it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike

from .._core.checks import check_number
from .._records.stages import transform_one
from .._typing import Floats
from ..analysis import HolterResult, ScanResult, default_segmenter, delay
from ..containers import Beats, Record
from ..preprocessing import BeatSegmenter, SplineBaseline
from ._inputs import Evidence, Leads, check_signs, mean_difference

# The clinical standard. One small square of 1 mm is 40 ms by 0.1 mV.
MM_PER_S, MM_PER_MV = 25.0, 10.0
LARGE_SQUARE_MM = 5

_LONGEST_MM = 300.0  # a longer strip goes on slower paper
# Taller traces get half the gain, as on a recorder. The first fits a page, the second a lead.
_TALLEST_MM, _TALLEST_LEAD_MM = 190.0, 35.0
_NAME_MM, _GAP_MM, _LEAST_BELOW_MM = 4.0, 1.0, 2.0
_SMALL_LINE, _LARGE_LINE = "#F8E0E0", "#EBB5B5"

# At 25 mm/s, a strip of this length fits upright on A4 and Letter paper, with its pulse.
_PAGE_S = 7.0
_BEFORE_QRS_S = 0.3  # takes in the P wave
_N_LEADS = 3
_ABOUT_EQUAL = 0.95  # within one beat of a page, so that a stretch with a flagged beat is no tie

_CONTEXT_S = 60.0  # what the segmenter needs on each side to know the usual beat
_NEIGHBOURS = 2  # beats beyond each end of a strip, through which its baseline runs


class Paper(NamedTuple):
    """A speed and a gain."""

    mm_per_s: float
    mm_per_mv: float

    def __str__(self) -> str:
        return f"{self.mm_per_s:.3g} mm/s, {self.mm_per_mv:.3g} mm/mV"

    def large_square(self) -> str:
        """Say what a large square stands for, which holds at any size of the picture."""
        time_s, voltage_mv = LARGE_SQUARE_MM / self.mm_per_s, LARGE_SQUARE_MM / self.mm_per_mv
        return f"{time_s:.3g} s × {voltage_mv:.3g} mV a large square"


class Bands(NamedTuple):
    """Each lead's place in mV: what is added to it, its level, and its floor and ceiling."""

    offsets: Floats
    levels: Floats
    lows: Floats
    highs: Floats


def _usual_speed(time_scale: float) -> float:
    """Return 25 mm/s for a person, doubled until an animal's beats look about as wide."""
    return MM_PER_S * 2 ** round(math.log2(time_scale))


def on_paper_s(human_s: float, time_scale: float) -> float:
    """Return the time in which a species' paper advances as far as a person's in `human_s`."""
    return human_s * MM_PER_S / _usual_speed(time_scale)


def choose_paper(signal_mv: Floats, duration_s: float, time_scale: float) -> Paper:
    """Return standard paper, with the speed or the gain halved as often as the signal needs."""
    mm_per_s, mm_per_mv = _usual_speed(time_scale), MM_PER_MV
    while duration_s * mm_per_s > _LONGEST_MM:
        mm_per_s /= 2
    lows_mv, _, highs_mv = _extent(signal_mv)
    tallest_mm = max(_TALLEST_MM, _TALLEST_LEAD_MM * len(lows_mv))
    while np.sum(highs_mv - lows_mv) * mm_per_mv > tallest_mm:
        mm_per_mv /= 2
    return Paper(mm_per_s, mm_per_mv)


def stack_leads(signal_mv: Floats, paper: Paper) -> Bands:
    """Put each lead below the last, on a bold line, with room for its name and its pulse."""
    lows, levels, highs = _extent(signal_mv)
    mm = 1 / paper.mm_per_mv
    below = np.maximum(levels - lows, _LEAST_BELOW_MM * mm)
    above = np.maximum(highs - levels, 1.0)  # the calibration pulse is 1 mV
    square = LARGE_SQUARE_MM * mm
    steps = below[:-1] + above[1:] + (_NAME_MM + _GAP_MM) * mm
    placed = levels[0] - np.cumsum(np.r_[0, square * np.ceil(steps / square)])
    return Bands(placed - levels, placed, placed - below, placed + above)


def rule(ax: Axes, paper: Paper, level_mv: float) -> None:
    """Fill the axes with squares, with a bold line at a level, and keep them square."""
    ax.set_aspect(paper.mm_per_mv / paper.mm_per_s)
    for (low, high), origin, mm_per_unit, order, across in (
        (ax.get_xlim(), 0, paper.mm_per_s, [0, 1], ax.get_ylim()),
        (ax.get_ylim(), level_mv, paper.mm_per_mv, [1, 0], ax.get_xlim()),
    ):
        mm = np.arange(math.ceil((low - origin) * mm_per_unit), (high - origin) * mm_per_unit)
        places, is_bold = origin + mm / mm_per_unit, mm % LARGE_SQUARE_MM == 0
        ends = np.dstack(np.meshgrid(places, across, indexing="ij"))[..., order]
        _draw_lines(ax, ends[~is_bold], color=_SMALL_LINE, lw=0.3, zorder=0)
        _draw_lines(ax, ends[is_bold], color=_LARGE_LINE, lw=0.6, zorder=0.1)


def _draw_lines(ax: Axes, ends: Floats, **style: Any) -> None:
    """Draw (line, end, xy) lines as one path, which is far quicker to write than one for each."""
    path = Path(ends.reshape(-1, 2), [Path.MOVETO, Path.LINETO] * len(ends) or None)
    ax.add_artist(PathPatch(path, fill=False, **style))


def _extent(signal_mv: Floats) -> Floats:
    """Return each lead's lowest, median and highest value; 0 for one without samples."""
    known = np.where(np.isfinite(signal_mv), signal_mv, np.nan)
    return np.nanpercentile(np.where(np.isnan(known).all(axis=0), 0, known), [0, 50, 100], axis=0)


def strongest_strip(evidence: Evidence, leads: Leads) -> dict[str, Any]:
    """Choose the stretch whose good beats alternate most.

    This and the other ``…_strip`` choosers return keywords of `ECGDisplay.from_record`.
    """
    beats = evidence.beats
    if leads is None:
        peaks_uv = np.fmax.reduce(np.abs(evidence.waveform_uv), axis=1)
        leads = _largest_leads(beats.info.leads, peaks_uv, evidence.lead)
    stretch = _fullest_page(beats, np.abs(evidence.signs) * beats.good)
    return {"beats": beats, "signs": evidence.signs, "leads": leads} | stretch


def episode_strip(
    result: ScanResult, record: Record, position: int, leads: Leads
) -> dict[str, Any]:
    """Choose quiet beats near the middle of an episode, and label them by turns.

    A scan keeps only the beats of its verdict, so these are found again. A are those with the
    higher voltage where the two kinds differ most, in the episode's lead.
    """
    if not len(result.episodes):
        raise ValueError(f"{result.row['record']!r} has no episode. Leave episode= out.")
    check_number("episode", position, 0, len(result.episodes) - 1, integer=True)
    episode = result.episodes.iloc[position]
    middle_s = (episode["start_s"] + episode["end_s"]) / 2
    beats = segment_around(record, _segmenter_of(result), middle_s, middle_s + _PAGE_S)
    beats = transform_one(beats, SplineBaseline())
    inside = (beats.times >= episode["start_s"]) & (beats.times <= episode["end_s"])
    stretch = _fullest_page(beats, inside * beats.good)

    signs = inside * (-1.0) ** np.arange(len(inside))
    shown = (beats.times >= stretch["start_s"]) & (beats.times < stretch["end_s"])
    difference_uv = mean_difference(beats, signs * shown)[:, : beats.common_waves().shape[2]]
    own_uv = np.nan_to_num(difference_uv[record.leads.index(episode["lead"])])
    if own_uv.max() < -own_uv.min():
        signs = -signs
    if leads is None:
        leads = _largest_leads(record.leads, np.abs(difference_uv).max(axis=1), episode["lead"])
    return {"beats": beats, "signs": signs, "leads": leads} | stretch


def peak_mma_strip(result: HolterResult, leads: Leads) -> dict[str, Any]:
    """Choose the last beats before the peak, which weigh most in it."""
    beats = result.peak_beats
    if beats is None:
        raise ValueError(f"{result.row['record']!r} has no peak MMA: {result.row['reason']}.")
    if leads is None:
        peaks_uv = result.leads["mma_peak_uv"].to_numpy()
        leads = _largest_leads(beats.info.leads, peaks_uv, result.row["mma_lead"])
    stretch = _page_from(beats, beats.times[-1])
    return {"beats": beats, "signs": result.peak_signs, "leads": leads} | stretch


def middle_strip(result: ScanResult, record: Record, leads: Leads) -> dict[str, Any]:
    """Choose the middle of a scan that kept no beats, and find those there with its settings."""
    first_s, last_s = result.provenance["start_s"], result.provenance["end_s"]
    start_s = max((first_s + last_s - _PAGE_S) / 2, first_s)
    beats = segment_around(record, _segmenter_of(result), start_s, start_s + _PAGE_S)
    return {
        "beats": beats,
        "leads": record.leads[:_N_LEADS] if leads is None else leads,
        "start_s": start_s,
        "end_s": min(start_s + on_paper_s(_PAGE_S, beats.info.time_scale), last_s),
    }


def _segmenter_of(result: ScanResult) -> BeatSegmenter | None:
    settings = result.provenance["segmenter"]
    return None if settings is None else BeatSegmenter(**settings)


def _fullest_page(beats: Beats, weights: Floats) -> dict[str, float]:
    """Return the page-wide stretch whose beats weigh most; among near ties, the quietest."""
    page_s = on_paper_s(_PAGE_S, beats.info.time_scale)
    n_beats = min(int(page_s / np.median(np.diff(beats.times))) + 1, len(beats.times))
    totals, noise = (
        np.convolve(values, np.ones(n_beats), "valid") for values in (weights, _noise_power(beats))
    )
    best = np.flatnonzero(totals >= _ABOUT_EQUAL * totals.max())
    return _page_from(beats, beats.times[best[noise[best].argmin()]])


def _noise_power(beats: Beats) -> Floats:
    """Return each beat's squared distance from the more similar of the beats two before and after.

    Those have the same phase, so alternans adds nothing to it.
    """
    waves = beats.common_waves()
    steps = np.sum((waves[2:] - waves[:-2]) ** 2, axis=(1, 2), dtype=float)
    ends = np.full(min(len(waves), 2), np.inf)
    return np.minimum(np.r_[ends, steps], np.r_[steps, ends])


def _page_from(beats: Beats, qrs_s: float) -> dict[str, float]:
    """Return a page's width from a beat on, or from earlier if the beats end too soon.

    Beats beyond the given ones would go unmarked, as if they had been missed.
    """
    page_s, before_s = (on_paper_s(one, beats.info.time_scale) for one in (_PAGE_S, _BEFORE_QRS_S))
    last_s = beats.times[-1] + beats.offsets_s[-1].max() + beats.lengths[-1] / beats.fs
    start_s = max(min(qrs_s - before_s, last_s - page_s), beats.times[0] - before_s, 0)
    return {"start_s": start_s, "end_s": start_s + page_s}


def _largest_leads(leads: tuple[str, ...], peaks_uv: Floats, reported: str) -> list[str]:
    """Return the reported lead and those with the highest peaks, in the record's order."""
    ranks = np.nan_to_num(peaks_uv, nan=-1)
    ranks[leads.index(reported)] = np.inf  # noisier leads may have higher peaks
    return [leads[lead] for lead in sorted(np.argsort(-ranks)[:_N_LEADS])]


def segment_around(
    record: Record, segmenter: BeatSegmenter | None, start_s: float, end_s: float
) -> Beats:
    """Return the beats near a stretch, on the record's clock."""
    if segmenter is None:
        segmenter = default_segmenter()
    first_s = round(max(start_s - _CONTEXT_S, 0) * record.fs) / record.fs
    around = record.crop(first_s, first_s + end_s - start_s + 2 * _CONTEXT_S)
    beats = delay(transform_one(around, segmenter), first_s)
    return replace(beats, info=replace(beats.info, duration_s=record.duration_s))


def check_own_beats(beats: Beats, record: Record) -> None:
    """Refuse the beats of another record or of a crop, whose times would not fit this signal."""
    theirs, ours = beats.info, record.info
    is_same = (theirs.name, theirs.duration_s) == (ours.name, ours.duration_s)
    is_from_array = beats.qrs is None  # such beats know no record's name or duration
    if theirs.leads != ours.leads or not (is_same or is_from_array):
        raise ValueError(
            f"These beats are from {theirs.name!r} ({theirs.duration_s:g} s, leads "
            f"{', '.join(theirs.leads)}), not from {record!r}. Pass the record that was segmented."
        )


def read_strip(
    record: Record,
    beats: Beats,
    signs: ArrayLike | None,
    span_s: tuple[float, float],
    leads: list[int],
) -> dict[str, Any]:
    """Return the arguments of an `ECGDisplay` for a stretch of a record."""
    times_s, signal_mv = read_with_times(record, *span_s)
    first, stop = np.searchsorted(beats.times, span_s)
    shown = slice(first, stop)
    near = transform_one(beats, SplineBaseline()).take(
        slice(max(first - _NEIGHBOURS, 0), stop + _NEIGHBOURS)
    )
    starts_s = np.where(near.rhythm.usable, near.times[:, np.newaxis] + near.offsets_s, np.nan)
    ends_s = starts_s + near.lengths[:, np.newaxis] / near.fs
    in_view = ((ends_s > span_s[0]) & (starts_s < span_s[1])).any(axis=1)
    name = record.info.name
    if beats.info.reason:
        name += f" (cannot be measured here: {beats.info.reason})"
    return {
        "times_s": times_s,
        "signal_mv": signal_mv[:, leads],
        "leads": [record.leads[lead] for lead in leads],
        "beat_times_s": beats.times[shown],
        "flags": beats.rhythm.flags[shown],
        "signs": None if signs is None else check_signs(signs, beats)[shown],
        "windows_s": np.stack([starts_s, ends_s], axis=2)[in_view][:, leads],
        "baseline_mv": _baseline(record, near, leads, times_s),
        "time_scale": beats.info.time_scale,
        "name": name,
    }


def read_with_times(record: Record, start_s: float, end_s: float) -> tuple[Floats, Floats]:
    """Return the times of a stretch's samples, and the samples in mV."""
    signal_mv = record.read(start_s, end_s)
    first = round(max(start_s, 0) * record.fs)
    return (first + np.arange(len(signal_mv))) / record.fs, signal_mv


def _baseline(record: Record, beats: Beats, leads: list[int], times_s: Floats) -> Floats:
    """Return the baseline that was removed: the ECG less the waves, joined between windows."""
    around_s, signal_mv = read_with_times(record, times_s[0] - 3, times_s[-1] + 3)
    baseline_mv = np.full((len(times_s), len(leads)), np.nan)
    waves = beats.common_waves()
    n_half = waves.shape[2] // 2
    for column, lead in enumerate(leads):
        used = beats.rhythm.usable[:, lead]
        if used.any() and n_half:
            # One level from each half of a window: the ECG's mean there, less the wave's.
            starts_s = (beats.times + beats.offsets_s[:, lead])[used, np.newaxis]
            at_s = (starts_s + np.arange(2 * n_half) / beats.fs).reshape(-1, n_half)
            wave_mv = waves[used, lead, : 2 * n_half].reshape(at_s.shape) / 1000
            ecg_mv = np.interp(at_s, around_s, signal_mv[:, lead], np.nan, np.nan)
            level_mv = (ecg_mv - wave_mv).mean(axis=1)
            baseline_mv[:, column] = np.interp(times_s, at_s.mean(axis=1), level_mv, np.nan, np.nan)
            # Nothing is taken off a flagged beat, so no line is drawn across it.
            latest = np.searchsorted(beats.times, times_s).clip(1) - 1
            baseline_mv[~used[latest], column] = np.nan
    return baseline_mv
