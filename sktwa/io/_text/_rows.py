"""The rows of samples below a header. pandas does the parsing."""

import io
import re
import warnings

import pandas as pd

from ...exceptions import RecordError
from .._request import COPY_AGAIN, Request
from ._layout import COMMENT, SPACES, Layout, is_content

_REMARK = re.compile(r'(?<=[\w"])[\t;, ]++"?#(?:[* ]|\d+\b).*')
_MAX_FOOTER_LINES = 20
_MAX_SPACER_ROWS = 2  # more empty rows than this in a run are missing samples


def read_rows(
    body: str, layout: Layout, first_line: int, request: Request
) -> tuple[pd.DataFrame, str | None]:
    """Return the cells, indexed by line number, and a warning if empty rows had to be judged."""
    return _parse(_cut_footer(cut_remarks(body), layout, request), layout, first_line)


def cut_remarks(rows: str) -> str:
    """Remove remarks such as "#* drug given" from the ends of rows."""
    return _REMARK.sub("", rows) if "#" in rows else rows


def _cut_footer(body: str, layout: Layout, request: Request) -> str:
    """Drop what follows the last row of samples."""
    end, n_dropped = len(body), 0
    while end > 0 and n_dropped <= _MAX_FOOTER_LINES:
        start = body.rfind("\n", 0, end) + 1
        line = body[start:end]
        if is_content(line) and layout.fits(line):
            if n_dropped:
                request.note(
                    f"Its last {n_dropped} line(s) are not whole rows of samples, and are left "
                    "out. It may be truncated."
                )
            return body[:end] + "\n"
        n_dropped += is_content(line)
        end = start - 1
    return body


def _parse(body: str, layout: Layout, first_line: int) -> tuple[pd.DataFrame, str | None]:
    body, skipped, doubt = _blank_out(body, layout, first_line)
    columns = range(1, layout.width + 2)  # one spare, to catch a row with a cell too many
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
                names=columns,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        place = re.search(r"fields in line (\d+)", str(error))
        raise _ragged(first_line + int(place[1]) - 1 if place else None) from None
    if not isinstance(cells.index, pd.RangeIndex):  # pandas made an index of the surplus cells
        raise _ragged(first_line)
    cells.index += first_line
    if (surplus := cells.pop(columns[-1]).first_valid_index()) is not None:
        raise _ragged(surplus)
    if layout.delimiter == SPACES and (n_values := layout.is_text.count(False)) > 1:
        short = re.search(rf"(?m)^[ \t]*\S+(?:[ \t]+\S+){{0,{n_values - 2}}}[ \t]*$", body)
        if short:  # spaces do not show which cell is missing
            raise _ragged(first_line + body.count("\n", 0, short.start()))
    return cells.drop(skipped, errors="ignore"), doubt


def _blank_out(body: str, layout: Layout, first_line: int) -> tuple[str, list[int], str | None]:
    """Empty the comments, and list the lines that stand for no sample."""
    idle_rows = re.compile(rf'\n(?:(?:[ \t;,|"]*|{COMMENT}.*)\n)+')
    skipped: list[int] = []
    body = "\n" + body  # so that a run may start in the first row
    pieces, line, position, n_spacers, n_missing = [], first_line - 1, 0, 0, 0
    for run in idle_rows.finditer(body):
        line += body.count("\n", position, run.start())
        rows = dict(enumerate(run[0].split("\n")[1:-1], line + 1))
        empty = {i for i, row in rows.items() if _may_be_sample(row, layout)}
        is_missing = len(empty) > _MAX_SPACER_ROWS or (layout.width == 1 and '""' in rows.values())
        skipped += [i for i in rows if not (is_missing and i in empty)]
        n_missing += len(empty) * is_missing
        n_spacers += len(empty) * (not is_missing)
        pieces += [body[position : run.start()], "\n" * (len(rows) + 1)]
        line, position = line + len(rows) + 1, run.end()
    doubt = (
        f"Of its empty rows, {n_spacers} are skipped and {n_missing} are read as missing samples. "
        "Write NaN for a missing sample, or add a time column."
    )
    blanked = "".join([*pieces, body[position:]])[1:]
    return blanked, skipped, doubt if n_spacers + n_missing else None


def _may_be_sample(row: str, layout: Layout) -> bool:
    return not re.match(COMMENT, row) and (layout.width == 1 or layout.delimiter in row.strip(" "))


def _ragged(line: int | None) -> RecordError:
    if line is None:
        return RecordError(f"It has a quotation mark that is never closed. {COPY_AGAIN}")
    return RecordError(f"Row {line} has more or fewer cells than the other rows. Correct it.")
