"""Which stretch and leads show a finding. Each function gives keywords of `from_record`."""

from typing import Any

import numpy as np

from .._core.stages import transform_one
from .._core.validation import check_number
from .._typing import Floats
from ..analysis import HolterResult, ScanResult
from ..containers import Beats, Record
from ..preprocessing import BeatSegmenter, SplineBaseline
from ._evidence import Evidence, mean_difference
from ._inputs import Leads
from ._paper import on_paper_s
from ._strip import segment_around

# At 25 mm/s, a strip of this length fits upright on A4 and Letter paper, with its pulse.
_PAGE_S = 7.0
_BEFORE_QRS_S = 0.3  # takes in the P wave
_N_LEADS = 3
_ABOUT_EQUAL = 0.95  # less than one beat of a page, so that no flagged beat is traded for quiet


def strongest_strip(evidence: Evidence, leads: Leads) -> dict[str, Any]:
    """Choose the stretch whose good beats alternate most."""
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

    A scan keeps the beats of its row alone, so these few are found again. A are those with the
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
    """Return the page's width of beats with the most weight; of about equal ones, the quietest."""
    page_s = on_paper_s(_PAGE_S, beats.info.time_scale)
    n_beats = min(int(page_s / np.median(np.diff(beats.times))) + 1, len(beats.times))
    totals, noise = (
        np.convolve(values, np.ones(n_beats), "valid") for values in (weights, _noise_power(beats))
    )
    best = np.flatnonzero(totals >= _ABOUT_EQUAL * totals.max())
    return _page_from(beats, beats.times[best[noise[best].argmin()]])


def _noise_power(beats: Beats) -> Floats:
    """Return how far each beat is from the closer of its like neighbours, as alternans allows."""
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
