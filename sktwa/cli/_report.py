"""The report: one HTML page that needs no other file, and runs no script.

The page and its summary come first, then the evidence for one record, then the tables' cells. All
text of the user's goes through `_escape`.
"""

import base64
import html
import io
import math
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.ticker import FixedFormatter, NullLocator
from matplotlib.transforms import offset_copy

from .. import __version__
from .._core.text import clock, count, p_text, printable, span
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
from ._files import Run, naming_errors, write_atomically
from ._seal import BLANK_SEAL
from ._terminal import Row

_LEAST_QRS_UV = 5.0  # noise alone gives a µV or two
_OTHER_EPISODES = 2
_LEAST_SAMPLES = 3  # for a strip
_LEAST_LOSS = 0.005  # a share of beats that would be written as 0 %
_FONT_PT, _DIGIT_PT = 10, 6.5  # the size that the margins fit, and the width of a digit
_DRAWING: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "sktwa",
    "savefig.bbox": None,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": _FONT_PT,
    "axes.titley": 1,  # or each panel would measure its labels to place its title
}
_LEFT_IN, _RIGHT_IN, _BOTTOM_IN, _TOP_IN = 0.85, 0.3, 0.6, 0.5  # round the panels, in inches
_TICKS: dict[str, Any] = {"c": "k", "ls": "", "ms": 3.5, "mew": 0.8, "clip_on": False}
_TICK_LABEL_PT = 7  # from the axis
_MEASURES = ["Amplitude (µV)", "95 % interval (µV)", "p-value", "Heart rate (bpm)", "Noise (µV)"]
_ESTIMATE = (
    "<p>Estimated A − B is the peak of the dotted curve under “A and B beats”. It is an average "
    "over those beats, so the difference can be larger at times.</p>"
)
_DOCTYPE = "<!DOCTYPE html>\n"
_HEAD = """\
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>T-wave alternans report</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
section { border-top: 2px solid #bbb; margin-top: 2.5rem; }
h2 a { float: right; font-size: 0.85rem; font-weight: normal; }
h3, dt { font-size: 1rem; font-weight: bold; margin: 1rem 0 0.2rem; }
a { color: #0072b2; }
dd { margin: 0; }
summary { cursor: pointer; }
.wide { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.6rem; border-bottom: 1px solid #ddd; text-align: left; }
th { vertical-align: bottom; }
.number { text-align: right; }
td.number { white-space: nowrap; }
th.number { min-width: 4.2em; }
.positive, .negative, .indeterminate { padding: 0 0.4em; border-radius: 0.2em; }
.positive { background: #b34e00; color: #fff; font-weight: bold; }
.negative { background: #e3f1fa; }
.indeterminate { background: #eee; font-style: italic; }
p.caveat { border-left: 4px solid #e69f00; padding-left: 0.6rem; }
small.caveat { display: inline-block; max-width: 15rem; line-height: 1.2; }
.flag { display: inline-block; }
figure { margin: 0; break-inside: avoid; }
.fitted img { max-width: 100%; }
/* ECG paper keeps its size. It scrolls on a narrow screen, and fits within a page's margins. */
.paper { overflow-x: auto; }
@page { margin: 12mm 10mm; }
@media print {
  body { margin: 0; padding: 0; font-size: 10pt; }
  section { break-before: page; border: none; margin: 0; }
  h2, h3, dt { break-after: avoid; }
  tr { break-inside: avoid; }
  h2 a { display: none; }
  details::details-content { content-visibility: visible; }
  /* Anything wider than the page would make the browser shrink it all, ECG paper included. */
  .wide { overflow-x: clip; font-size: 0.7rem; }
  bdi, td[colspan] { overflow-wrap: anywhere; }
  th, td { padding: 0.2rem 0.3rem; }
  .positive { print-color-adjust: exact; }
}
</style>
</head>
<body id="top">
<h1>T-wave alternans report</h1>
"""
_GUIDE = {
    "Verdict": "Positive if the p-value is at most alpha, the share of records without alternans "
    "that are called positive by chance. It says that the T wave alternates, and is no statement "
    "of risk. Indeterminate means that no verdict can be trusted, not that nothing is there.",
    "Amplitude": "The peak difference between the A and the B beat over the ST-T complex, in the "
    "lead where it is largest. A positive record is reported by its largest episode that is beyond "
    "doubt, and a negative one by its window with the strongest evidence. The p-value accounts for "
    "that search. In place of an interval, a negative verdict has two bounds on what could have "
    "gone unseen: first for sustained alternans, and then for a brief burst. "
    "The amplitude is not the spectral method's Valt, so 1.9 µV is no cut point for it.",
    "Noise": "The RMS beat-to-beat noise of the ST-T complex. Beside an amplitude, it is only the "
    "part that could pass for alternans. In the table of leads it is all of it, and so is larger.",
    "Times": "Hours, minutes and seconds from the start of the recording, and not times of day.",
    "Course": "Amplitude and heart rate in the windows of a long record, with its episodes. A "
    "window that holds only the edge of an episode can show its whole amplitude, so take the times "
    "from the shading.",
    "ECG": "The quietest stretch where the beats alternate most, in up to three leads. The shaded "
    "windows should cover the T waves. A flagged beat has no letter; it is left out, and keeps its "
    "place. The paper has its true size when the page is shown or printed at 100 %, and each lead "
    "starts with a pulse of 1 mV. At 10 mm/mV, an alternans of 50 µV is half a millimetre.",
    "Beat by beat": "The voltage at the time of the largest difference. Alternans is a zigzag with "
    "the A beats above, and should not hang on a few outlying beats. A and B mark the one stretch "
    "that gives the amplitude, and every episode in view is shaded.",
    "A and B beats": "Their means; the QRS may run off the scale. The plain difference keeps what "
    "breathing and a changing RR add, and the estimate is cleared of that. The grey band is the "
    "noise of one point, while the test weighs all points and leads together. In a negative "
    "record, A and B are merely the pattern that fits the noise best.",
    "Spectrum": "Steady alternans is a narrow peak at exactly 0.5 cycles/beat. A reversal of phase "
    "splits it, and a peak elsewhere is usually breathing. K is the peak's height above the noise "
    "band in standard deviations, and Valt is the root of that height. Both are for the beats "
    "shown, which the scan has chosen, so they are no test of their own.",
    "Peak MMA": "The modified moving average is the gap between running means of the A and the B "
    "beats. Its peak is taken from the readings that pass limits on noise, ectopy and heart rate "
    "and are free of interference. Noise alone gives tens of µV. It has not been compared with any "
    "commercial device, so published cut points may not carry over. The plain means of the beats "
    "before it hold less noise, and so differ by less unless the alternans is real.",
    "Quality of each lead": "How much of the time it was measured, its noise over the whole "
    "record, and why its beats were left out. Alternans can hide in a lead that was not measured.",
}


@contextmanager
def html_report(
    path: str, settings: Mapping[str, Any], run: Run
) -> Iterator[Callable[[Row, str], None]]:
    """Collect the records' sections on disk, and write the page once its summary is known."""
    rows: list[Row] = []
    with (
        write_atomically(path, run, _DOCTYPE) as page,
        tempfile.TemporaryFile("w+", encoding="utf-8", dir=Path(page.name).parent) as sections,
    ):

        def add(verdict: Row, details: str) -> None:
            rows.append(verdict)
            with naming_errors(path):
                sections.write(_section(verdict, details, len(rows)))

        yield add
        with naming_errors(path):
            page.write(_HEAD + _summary(rows, settings))
            sections.seek(0)
            shutil.copyfileobj(sections, page)
            page.write(f"<!-- {BLANK_SEAL} -->\n</body>\n</html>\n")


def _summary(rows: list[Row], settings: Mapping[str, Any]) -> str:
    counts = Counter(row["verdict"] for row in rows)
    tally = ", ".join(f"{counts[one]} {one}" for one in ("positive", "negative", "indeterminate"))
    guide = "".join(f"<dt>{term}</dt><dd>{_escape(text)}</dd>" for term, text in _GUIDE.items())
    lines = [_overview(row, position) for position, row in enumerate(rows, 1)]
    return (
        f"<p>Made by sktwa {__version__} with its calibrated method. "
        "<strong>This is research software, not a medical device.</strong></p>\n"
        f"<p>Settings: {_as_flags(settings)}</p>\n"
        f"<p>{count(len(rows), 'record')}: {tally}.</p>\n"
        + _table(["Record", "Verdict", "Lead"], [*_MEASURES, "Time measured (%)"], lines)
        + f"<details><summary>How to read this page</summary><dl>{guide}</dl></details>\n"
    )


def _as_flags(settings: Mapping[str, Any]) -> str:
    flags = [
        f"--{name.replace('_', '-')} {','.join(value) if isinstance(value, list) else value}"
        for name, value in settings.items()
        if value is not None and value is not False
    ]
    return " ".join(
        f'<span class="flag">{_escape(flag.removesuffix(" True"))}</span>' for flag in flags
    )


def _overview(row: Row, position: int) -> str:
    link = f'<td><a href="#record-{position}"><bdi>{_escape(row["record"])}</bdi></a></td>'
    if row["verdict"] == "indeterminate":
        return f'{link}<td>{_verdict(row)}</td><td colspan="7">{_escape(row["reason"])}</td>'
    caution = f'<br><small class="caveat">{_escape(row["reason"])}</small>' if row["reason"] else ""
    measured = _number_cells([_number(100 * row["measured_fraction"])])
    return f"{link}<td>{_verdict(row)}{caution}</td>{_measure_cells(row)}{measured}"


def _section(row: Row, details: str, position: int) -> str:
    parts = [
        f'<section id="record-{position}">',
        f'<h2><bdi>{_escape(row["record"])}</bdi> <a href="#top">All records</a></h2>',
        f"<p>{_verdict(row)} {_escape(_in_words(row) + _qrs_in_words(row))}</p>",
    ]
    # The reason of a measured record says what may have hidden or added to an alternans.
    if row["reason"] and row["verdict"] != "indeterminate":
        caution = _escape(row["reason"].removesuffix("."))
        parts.append(f'<p class="caveat"><strong>Caution:</strong> {caution}.</p>')
    return "\n".join([*parts, details, "</section>\n"])


def _in_words(row: Row) -> str:
    if row["verdict"] == "indeterminate":
        return _sentence(row["reason"])
    test, rate = p_text(row["p_value"]), f"{row['heart_rate_bpm']:.0f} bpm"
    if math.isnan(row["amplitude_uv"]):
        found = "Alternans" if row["verdict"] == "positive" else "No significant alternans"
        return f"{found} at {rate} ({test}). No amplitude can be given."
    if row["verdict"] == "negative":
        return (
            f"No significant alternans ({test}). Up to {row['sustained_high_uv']:.1f} µV could "
            f"have gone unseen if sustained, and up to {row['ci_high_uv']:.1f} µV in a burst of "
            f"{row['bound_beats']:.0f} beats. The pictures show the beats with the strongest "
            f"evidence, at {rate}."
        )
    words = (
        f"Alternans of {row['amplitude_uv']:.1f} µV in lead {row['lead']} at {rate} ({test}), "
        f"with a 95 % interval of {_interval(row)} µV."
    )
    if row["peak_amplitude_uv"] > row["ci_high_uv"]:
        words += f" At its largest it reaches {row['peak_amplitude_uv']:.0f} µV."
    return words


def _sentence(reason: str) -> str:
    return f"{reason[:1].upper()}{reason[1:].removesuffix('.')}."


def _qrs_in_words(row: Row) -> str:
    if row["qrs_alternans_uv"] >= _LEAST_QRS_UV:
        return f" The QRS of the A and B beats differs by {row['qrs_alternans_uv']:.0f} µV."
    return ""


def _verdict(row: Row) -> str:
    return f'<span class="{row["verdict"]}">{row["verdict"]}</span>'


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
            f"<td>{clock(one['start_s'])}</td><td>{clock(one['end_s'])}</td>{_measure_cells(one)}"
            for one in result.episodes.to_dict("records")
        ]
        yield "<h3>Episodes</h3>" + _table(["From", "To", "Lead"], _MEASURES, lines)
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
        means = partial(AlternansDisplay.from_scan, compact=True)
        yield _picture("A and B beats", means, result, record)
        yield _picture("Spectrum", SpectrumDisplay.from_scan, result)


def _other_episodes(record: Record, result: ScanResult) -> Iterator[str]:
    """Show the largest episodes beside the one whose figures the verdict has."""
    sized = result.episodes.dropna(subset="amplitude_uv")
    others = sized[sized["amplitude_uv"] != result.row["amplitude_uv"]]
    for position, one in others.nlargest(_OTHER_EPISODES, "amplitude_uv").to_dict("index").items():
        title = f"Episode from {span(one['start_s'], one['end_s'])}"
        found = f"{one['amplitude_uv']:.1f} µV in lead {one['lead']}. This is from near its middle."
        draw = partial(ECGDisplay.from_scan, episode=position)
        yield _picture(title, draw, result, record, caption=found)


def _behind_peak_mma(record: Record, holter: HolterResult) -> Iterator[str]:
    row = holter.row
    if math.isnan(row["mma_peak_uv"]):
        if holter.scan.beats is not None:
            # Without a clause of its own, the peak is missing for a doubt about the whole record.
            own = re.search(r"no (peak )?MMA[^;]*", row["reason"])
            why = own[0] if own else f"no peak MMA is given: {row['reason']}"
            yield f"<h3>Peak MMA</h3><p>{_escape(_sentence(why))}</p>"
        return
    if holter.peak_beats is None or holter.peak_signs is None:
        return
    found = (
        f"{row['mma_peak_uv']:.0f} µV in lead {row['mma_lead']} at {clock(row['mma_time_s'])} and "
        f"{row['mma_heart_rate_bpm']:.0f} bpm. It is read from the beats up to that time. Noise "
        "raises it too, so check that they alternate."
    )
    yield _picture("Peak MMA", ECGDisplay.from_holter, holter, record, caption=found)
    last = slice(-round(4 / holter.provenance["fraction"]), None)  # the beats that weigh in the MMA
    means = partial(
        AlternansDisplay.from_beats, signs=holter.peak_signs[last], leads=row["mma_lead"]
    )
    yield _picture("A and B beats before the peak MMA", means, holter.peak_beats.take(last))


def _against_heart_rate(holter: HolterResult) -> Iterator[str]:
    if holter.heart_rate[["amplitude_uv", "mma_peak_uv", "iaa_uv"]].notna().any(axis=None):
        yield _picture("By heart rate", HeartRateDisplay.from_result, holter)


def _leads(holter: HolterResult) -> str:
    """Return the table of each lead's quality."""
    leads = holter.scan.leads.to_dict("records")
    peaks_uv = np.full(len(leads), np.nan)
    if holter.scan.difference_uv is not None:
        peaks_uv = np.fmax.reduce(np.abs(holter.scan.difference_uv), axis=1)
    lines = []
    for lead, peak_uv, mma_uv in zip(leads, peaks_uv, holter.leads["mma_peak_uv"], strict=True):
        quality = [_number(100 * lead["measured_fraction"]), _number(lead["noise_uv"], 1)]
        figures = _number_cells([*quality, _number(peak_uv, 1), _number(mma_uv)])
        lines.append(_text_cell(lead["lead"]) + figures + _text_cell(_losses(lead)))
    numbers = ["Time measured (%)", "Noise (µV)", "Estimated A − B (µV)", "Peak MMA (µV)"]
    table = _table(["Lead"], numbers, lines, "Beats left out")
    return "<h3>Quality of each lead</h3>" + table + _ESTIMATE * bool(np.isfinite(peaks_uv).any())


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
    with matplotlib.rc_context(_DRAWING):
        figure, svg = Figure(), io.StringIO()
        display = draw(*arguments, ax=figure)
        if not isinstance(display, ECGDisplay):  # ECG paper has placed itself
            _fix_margins(figure, display.legend_inches_)
        _lighten_ticks(figure)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue().encode()).decode()}"
    image = f'<img alt="{_escape(title)}: {_escape(display.name)}" src="{source}">'
    style = "paper" if isinstance(display, ECGDisplay) else "fitted"
    words = f"<p>{_escape(caption)}</p>" if caption else ""
    return f'<figure><h3>{_escape(title)}</h3>{words}<div class="{style}">{image}</div></figure>'


def _fix_margins(figure: Figure, legend_inches: float) -> None:
    """Place the panels by rule, since a layout engine costs more than all the drawing."""
    figure.set_layout_engine(None)
    width, height = figure.get_size_inches()
    figure.subplots_adjust(
        left=_LEFT_IN / width,
        right=1 - _RIGHT_IN / width,
        bottom=(_BOTTOM_IN + legend_inches) / height,
        top=1 - _TOP_IN / height,
        wspace=0.12,
        hspace=0.3,
    )


def _lighten_ticks(figure: Figure) -> None:
    """Replace the ticks by one line an axis and plain text, since a `Tick` costs five artists."""
    n_characters = 0
    for ax in figure.axes:
        _copy_ticks(ax.xaxis, TICKDOWN, (0, -1), ha="center", va="top")
        labels = _copy_ticks(ax.yaxis, TICKLEFT, (-1, 0), ha="right", va="center_baseline")
        n_characters = max([n_characters, *map(len, labels)])
    for ax in figure.axes:  # only now, since stacked panels may share a locator
        for axis, label_pt in ((ax.xaxis, _FONT_PT), (ax.yaxis, _DIGIT_PT * n_characters)):
            blank = FixedFormatter([])
            blank.set_offset_string(axis.get_major_formatter().get_offset())  # such as "1e6"
            axis.set(major_locator=NullLocator(), major_formatter=blank)
            axis.labelpad += _TICK_LABEL_PT + label_pt


def _copy_ticks(axis: Axis, marker: Any, outward: tuple[int, int], **align: Any) -> list[str]:
    """Draw the ticks of an axis as they stand, and return the labels that are shown."""
    ax: Any = axis.axes
    places = axis.get_majorticklocs()
    low, high = axis.get_view_interval()
    shares = np.round((places - low) / (high - low), 9)  # or a tick at an end may fall outside
    is_inside = (shares >= 0) & (shares <= 1)
    points = np.outer(shares[is_inside], np.equal(outward, 0))
    ax.add_artist(Line2D(*points.T, marker=marker, transform=ax.transAxes, **_TICKS))
    if not axis.get_major_ticks(1)[0].label1.get_visible():
        return []
    labels = list(compress(axis.get_major_formatter().format_ticks(list(places)), is_inside))
    right_pt, up_pt = np.multiply(outward, _TICK_LABEL_PT)
    beside = offset_copy(ax.transAxes, ax.figure, right_pt, up_pt, "points")
    for (x, y), label in zip(points, labels, strict=True):
        ax.text(x, y, label, transform=beside, **align)
    return labels


def _escape(text: object) -> str:
    """Return text that a browser shows as it is written."""
    return html.escape(printable(text))


def _table(words: list[str], numbers: list[str], lines: Iterable[str], last: str = "") -> str:
    """Return a table with columns of words, then of numbers, and perhaps a `last` one of words."""
    head = "".join(f"<th>{name}</th>" for name in words) + _number_cells(numbers, "th")
    head += f"<th>{last}</th>" if last else ""
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>\n'


def _text_cell(text: object) -> str:
    """Return a cell of text, isolated so that right-to-left script cannot reorder the row."""
    return f"<td><bdi>{_escape(text)}</bdi></td>"


def _number_cells(cells: Iterable[str], tag: str = "td") -> str:
    """Return cells that are aligned to the right."""
    return "".join(f'<{tag} class="number">{_escape(cell)}</{tag}>' for cell in cells)


def _number(value: float, decimals: int = 0) -> str:
    """Write a number, or a dash for one that is unknown."""
    return f"{value:.{decimals}f}" if math.isfinite(value) else "–"


def _interval(row: Mapping[str, Any]) -> str:
    """Write the 95 % interval of a row's amplitude, or the two bounds of a negative."""
    if math.isnan(row["ci_high_uv"]):
        return "–"
    if row.get("verdict") == "negative":
        return f"≤ {row['sustained_high_uv']:.1f} sustained, ≤ {row['ci_high_uv']:.1f} brief"
    return f"{_number(row['ci_low_uv'], 1)} to {_number(row['ci_high_uv'], 1)}"


def _measure_cells(row: Mapping[str, Any]) -> str:
    """Return the lead and the `_MEASURES` of a record or an episode."""
    cells = [
        _number(row["amplitude_uv"], 1),
        _interval(row),
        p_text(row["p_value"]).removeprefix("p ").removeprefix("= "),
        _number(row["heart_rate_bpm"]),
        _number(row["noise_uv"], 1),
    ]
    return _text_cell(row["lead"]) + _number_cells(cells)
