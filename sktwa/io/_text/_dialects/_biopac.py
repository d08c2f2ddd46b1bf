"""Text exports of BIOPAC AcqKnowledge and Student Lab.

The header gives the interval, the number of channels, and a row each for a channel's name and
unit. Then may come a row such as "sec CH1 CH2", and one that counts each channel's samples.
"""

import re

import numpy as np

from ....containers import Record
from ....exceptions import RecordError
from ..._channels import check_channel_count
from ..._request import COPY_AGAIN, Request
from ..._table._headings import Heading, seconds_per_unit
from ..._table._read import Table, read_table
from ..._table._settings import rate_of_interval
from ._columns import as_number, read_columns

SIGNATURE = re.compile(
    r'(?m)^[ "]*(?P<interval>[\d.,]+(?:[eE][-+]?\d+)?) *(?P<unit>[^\W\d_]+)/sample.*\n'
    r'[\t\n;, "]*+(?P<n_channels>\d{1,9}) channels?\b.*\n'
)

_COLUMN_NAMES = re.compile(r"(?i)(?:[\t;, ]*\n)*.*\bCH ?\d+\b.*\n")
_SAMPLE_COUNTS = re.compile(r'[\t\n;,| "]*+(?:[1-9]\d+(?: samples)?(?:[\t;,| "]+|(?=\n)))+\n')


def read(text: str, request: Request) -> Record:
    """Read an export."""
    start = SIGNATURE.search(text)
    assert start is not None
    n_channels = int(start["n_channels"])
    check_channel_count(n_channels)
    *lines, body = text[start.end() :].split("\n", 2 * n_channels)
    if not 0 < len(lines) == 2 * n_channels:
        raise RecordError(f"Its BIOPAC header is truncated or damaged. {COPY_AGAIN}")
    lines = [line.strip('\t;, "')[:80] for line in lines]
    headings = [Heading(name, unit) for name, unit in zip(lines[::2], lines[1::2], strict=True)]
    if names := _COLUMN_NAMES.match(body):
        body = body[names.end() :]
        counts = _SAMPLE_COUNTS.match(body)
        if counts and len(re.findall(r"\d+", counts[0])) == n_channels:
            body = body[counts.end() :]
    first_line = text.count("\n", 0, len(text) - len(body)) + 1
    fs = rate_of_interval(as_number(start["interval"]) * seconds_per_unit(start["unit"]))
    table = read_columns(body, first_line, headings, fs, request)
    record = read_table(table, request)
    _refuse_slow_leads(table, [headings[i] for i in request.positions])
    return record


def _refuse_slow_leads(table: Table, leads: list[Heading]) -> None:
    """A lead that fills only the top half of the rows, or less, was sampled at a lower rate."""
    for heading, (_, column) in zip(table.headings, table.cells.items(), strict=True):
        rows = np.flatnonzero(column.notna())
        if heading in leads and rows.size and rows[-1] <= len(column) / 2:
            raise RecordError(
                f"Channel {heading.label!r} has far fewer samples than the others, so its rate "
                "is not the one that the header states. Pass the .acq file, or export it alone."
            )
