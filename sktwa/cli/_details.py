"""The evidence for one record's verdict: its pictures and tables, as HTML."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .._core.text import clock, span
from ..analysis import HolterResult, ScanResult
from ..containers import BeatFlag, Record
from ..plotting import (
    ABABDisplay,
    AlternansDisplay,
    CourseDisplay,
    ECGDisplay,
    HeartRateDisplay,
    SpectrumDisplay,
)
from ._html import MEASURES, escape, measure_cells, number, number_cells, table, text_cell

_OTHER_EPISODES = 2
_LEAST_SAMPLES = 3  # for a strip
_LEAST_LOSS = 0.005  # a share of beats that would be written as 0 %


def describe(record: Record, holter: HolterResult) -> str:
    """Return all that the page shows of a record below its verdict."""
    parts = [
        *_over_time(holter),
        *_behind_verdict(record, holter.scan),
        *_other_episodes(record, holter.scan),
        *_behind_peak_mma(record, holter),
        *_against_heart_rate(holter),
        _leads(holter),
    ]
    return "\n".join(parts)


def _over_time(holter: HolterResult) -> Iterator[str]:
    result = holter.scan
    if len(result.episodes):
        lines = [
            f"<td>{clock(one['start_s'])}</td><td>{clock(one['end_s'])}</td>{measure_cells(one)}"
            for one in result.episodes.to_dict("records")
        ]
        yield "<h3>Episodes</h3>" + table(["From", "To", "Lead"], MEASURES, lines)
    if len(result.course) > 2 and result.course["amplitude_uv"].notna().any():
        yield _picture("Course", CourseDisplay.from_scan, result)


def _behind_verdict(record: Record, result: ScanResult) -> Iterator[str]:
    n_samples = (result.provenance["end_s"] - result.provenance["start_s"]) * record.fs
    is_doubted = result.row["verdict"] == "indeterminate" and result.beats is not None
    doubt = "These beats show the pattern in question, which need not be T-wave alternans."
    if n_samples >= _LEAST_SAMPLES:
        yield _picture("ECG", ECGDisplay.from_scan, result, record, caption=doubt * is_doubted)
    if result.beats is not None:
        yield _picture("Beat by beat", ABABDisplay.from_scan, result)
        yield _picture("A and B beats", AlternansDisplay.from_scan, result, record)
        yield _picture("Spectrum", SpectrumDisplay.from_scan, result)


def _other_episodes(record: Record, result: ScanResult) -> Iterator[str]:
    """Show the largest episodes beside the one whose figures the verdict has."""
    others = result.episodes[result.episodes["amplitude_uv"] != result.row["amplitude_uv"]]
    for position, one in others.nlargest(_OTHER_EPISODES, "amplitude_uv").to_dict("index").items():
        title = f"Episode from {span(one['start_s'], one['end_s'])}"
        found = f"{one['amplitude_uv']:.1f} µV in lead {one['lead']}. This is from near its middle."
        draw = partial(ECGDisplay.from_scan, episode=position)
        yield _picture(title, draw, result, record, caption=found)


def _behind_peak_mma(record: Record, holter: HolterResult) -> Iterator[str]:
    row = holter.row
    if holter.peak_beats is None or holter.peak_signs is None:
        if holter.scan.beats is not None:
            why = "No reading passed the limits on noise, ectopy and rate."
            too_short = "No run of beats is long enough for a reading."
            yield f"<h3>Peak MMA</h3><p>{too_short if holter.mma.empty else why}</p>"
        return
    found = (
        f"{row['mma_peak_uv']:.0f} µV in lead {row['mma_lead']} at {clock(row['mma_time_s'])} and "
        f"{row['mma_heart_rate_bpm']:.0f} bpm. It is read from the beats up to that time. Noise "
        "raises it too, so check that they alternate."
    )
    yield _picture("Peak MMA", ECGDisplay.from_holter, holter, record, caption=found)
    last = slice(-round(4 / holter.provenance["fraction"]), None)  # on which the templates rest
    means = partial(
        AlternansDisplay.from_beats, signs=holter.peak_signs[last], leads=row["mma_lead"]
    )
    yield _picture("A and B beats before the peak MMA", means, holter.peak_beats.take(last))


def _against_heart_rate(holter: HolterResult) -> Iterator[str]:
    if holter.heart_rate[["amplitude_uv", "mma_peak_uv", "iaa_uv"]].notna().any(axis=None):
        yield _picture("Alternans against heart rate", HeartRateDisplay.from_result, holter)


def _leads(holter: HolterResult) -> str:
    """Return the table of each lead's quality."""
    leads = holter.scan.leads.to_dict("records")
    peaks_uv = np.full(len(leads), np.nan)
    if holter.scan.difference_uv is not None:
        peaks_uv = np.fmax.reduce(np.abs(holter.scan.difference_uv), axis=1)
    lines = []
    for lead, peak_uv, mma_uv in zip(leads, peaks_uv, holter.leads["mma_peak_uv"], strict=True):
        quality = [number(100 * lead["measured_fraction"]), number(lead["noise_uv"], 1)]
        figures = number_cells([*quality, number(peak_uv, 1), number(mma_uv)])
        lines.append(text_cell(lead["lead"]) + figures + text_cell(_losses(lead)))
    numbers = ["Time measured (%)", "Noise (µV)", "Peak A − B (µV)", "Peak MMA (µV)"]
    return "<h3>Quality of each lead</h3>" + table(["Lead"], numbers, lines, "Beats left out")


def _losses(lead: dict[str, Any]) -> str:
    """List the shares of beats that a lead lost, by cause and with the largest first."""
    causes = [flag.name.lower() for flag in BeatFlag if flag is not BeatFlag.GOOD]
    shares = {cause: lead[f"{cause}_fraction"] for cause in causes}
    words = {"neighbour": "next to a flagged beat", "too_small": "too small"}
    listed = [
        f"{100 * shares[cause]:.0f} % {words.get(cause, cause)}"
        for cause in sorted(causes, key=shares.__getitem__, reverse=True)
        if shares[cause] >= _LEAST_LOSS
    ]
    return ", ".join(listed) or ("under 1 %" if any(shares.values()) else "none")


def _picture(title: str, draw: Callable[..., Any], *arguments: Any, caption: str = "") -> str:
    """Draw a display without pyplot, and embed it as an image, in which no text can act."""
    figure, svg = Figure(), io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "sktwa", "savefig.bbox": None}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the reader's fonts draw it
        display = draw(*arguments, ax=figure)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    image = f'<img alt="{escape(title)}: {escape(display.name)}" src="{source}">'
    style = "paper" if isinstance(display, ECGDisplay) else "fitted"
    words = f"<p>{escape(caption)}</p>" if caption else ""
    return f'<figure><h3>{escape(title)}</h3>{words}<div class="{style}">{image}</div></figure>'
