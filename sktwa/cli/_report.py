"""The report: one HTML page that needs no other file, and runs no script."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import __version__
from .._core.text import p_text
from ._findings import Finding
from ._html import MEASURES, escape, interval, measure_cells, number, number_cells, table
from ._output import naming_errors, write_atomically
from ._writers import Row

_LEAST_QRS_UV = 5.0  # noise alone gives a µV or two
_HEAD = """<!DOCTYPE html>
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
    "that search. Under a negative verdict, as much as the interval's upper end could have gone "
    "unseen. The amplitude is not the spectral method's Valt, so 1.9 µV is no cut point for it.",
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
    "the A beats above, and should not hang on a few outlying beats.",
    "A and B beats": "Their means; the QRS may run off the scale. The plain difference keeps what "
    "breathing and a changing RR add, and the estimate is cleared of that. The grey band is the "
    "noise of one point, while the test weighs all points and leads together. In a negative "
    "record, A and B are merely the pattern that fits the noise best.",
    "Spectrum": "Steady alternans is a narrow peak at exactly 0.5 cycles/beat. A reversal of phase "
    "splits it, and a peak elsewhere is usually breathing. K is the peak's height above the noise "
    "band in standard deviations, and Valt is the root of that height. Both are for the beats "
    "shown, which the scan has chosen, so they are no test of their own.",
    "Peak MMA": "The modified moving average is the gap between running means of the A and the B "
    "beats. Its peak is taken from the readings that pass limits on noise, ectopy and heart rate, "
    "and noise alone gives tens of µV. It has not been compared with any commercial device, so "
    "published cut points may not carry over. The plain means of the beats before it hold less "
    "noise, and so differ by less unless the alternans is real.",
    "Quality of each lead": "How much of the time it was measured, its noise over the whole "
    "record, and why its beats were left out. Alternans can hide in a lead that was not measured.",
}


@contextmanager
def html_report(
    path: str, settings: Mapping[str, Any], **guard: Any
) -> Iterator[Callable[[Finding], None]]:
    """Gather findings, whose pictures wait on disk, and write the page once all are in."""
    rows: list[Row] = []
    with (
        write_atomically(path, **guard) as page,
        tempfile.TemporaryFile("w+", encoding="utf-8", dir=Path(page.name).parent) as sections,
    ):

        def add(finding: Finding) -> None:
            assert finding.verdict is not None
            rows.append(finding.verdict)
            with naming_errors(path):
                sections.write(_section(finding.verdict, finding.details, len(rows)))

        yield add
        with naming_errors(path):
            page.write(_HEAD + _summary(rows, settings))
            sections.seek(0)
            shutil.copyfileobj(sections, page)
            page.write("</body>\n</html>\n")


def _summary(rows: list[Row], settings: Mapping[str, Any]) -> str:
    counts = Counter(row["verdict"] for row in rows)
    tally = ", ".join(f"{counts[one]} {one}" for one in ("positive", "negative", "indeterminate"))
    guide = "".join(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in _GUIDE.items())
    lines = [_overview(row, position) for position, row in enumerate(rows, 1)]
    return (
        f"<p>Made by sktwa {__version__} with its calibrated method. "
        "<strong>This is research software, not a medical device.</strong></p>\n"
        f"<p>Settings: {_as_flags(settings)}</p>\n"
        f"<p>{len(rows)} record{'s' * (len(rows) != 1)}: {tally}.</p>\n"
        + table(["Record", "Verdict", "Lead"], [*MEASURES, "Time measured (%)"], lines)
        + f"<details><summary>How to read this page</summary><dl>{guide}</dl></details>\n"
    )


def _as_flags(settings: Mapping[str, Any]) -> str:
    flags = [
        f"--{name.replace('_', '-')} {','.join(value) if isinstance(value, list) else value}"
        for name, value in settings.items()
        if value is not None
    ]
    return " ".join(f'<span class="flag">{escape(flag)}</span>' for flag in flags)


def _overview(row: Row, position: int) -> str:
    link = f'<td><a href="#record-{position}"><bdi>{escape(row["record"])}</bdi></a></td>'
    if row["verdict"] == "indeterminate":
        return f'{link}<td>{_verdict(row)}</td><td colspan="7">{escape(row["reason"])}</td>'
    caution = f'<br><small class="caveat">{escape(row["reason"])}</small>' if row["reason"] else ""
    measured = number_cells([number(100 * row["measured_fraction"])])
    return f"{link}<td>{_verdict(row)}{caution}</td>{measure_cells(row)}{measured}"


def _section(row: Row, details: str, position: int) -> str:
    parts = [
        f'<section id="record-{position}">',
        f'<h2><bdi>{escape(row["record"])}</bdi> <a href="#top">All records</a></h2>',
        f"<p>{_verdict(row)} {escape(_in_words(row) + _qrs_in_words(row))}</p>",
    ]
    # The reason of a measured record says what may have hidden or added to an alternans.
    if row["reason"] and row["verdict"] != "indeterminate":
        parts.append(f'<p class="caveat"><strong>Caution:</strong> {escape(row["reason"])}.</p>')
    return "\n".join([*parts, details, "</section>\n"])


def _in_words(row: Row) -> str:
    if row["verdict"] == "indeterminate":
        return f"{row['reason'][:1].upper()}{row['reason'][1:].removesuffix('.')}."
    test, rate = p_text(row["p_value"]), f"{row['heart_rate_bpm']:.0f} bpm"
    if row["verdict"] == "negative":
        return (
            f"No significant alternans ({test}). Up to {row['ci_high_uv']:.1f} µV could have gone "
            f"unseen for {row['bound_beats']:.0f} beats, and up to {row['sustained_high_uv']:.1f} "
            f"µV if sustained. The pictures show the beats with the strongest evidence, at {rate}."
        )
    words = (
        f"Alternans of {row['amplitude_uv']:.1f} µV in lead {row['lead']} at {rate} ({test}), "
        f"with a 95 % interval of {interval(row)} µV."
    )
    if row["peak_amplitude_uv"] > row["ci_high_uv"]:
        words += f" At its largest it reaches {row['peak_amplitude_uv']:.0f} µV."
    return words


def _qrs_in_words(row: Row) -> str:
    if row["qrs_alternans_uv"] >= _LEAST_QRS_UV:
        return f" The QRS of the A and B beats differs by {row['qrs_alternans_uv']:.0f} µV."
    return ""


def _verdict(row: Row) -> str:
    return f'<span class="{row["verdict"]}">{row["verdict"]}</span>'
