"""Excel workbooks. A sheet is read as the text that Excel would save, so all text rules apply.

Formulas are not worked out: their cells have the values that were saved with them.
"""

import io
import re
import zipfile
from itertools import islice
from typing import Any

from ...containers import Record
from ...exceptions import RecordError
from .._request import NoSignalError, Request
from .._text._decode import decode
from .._text._read import read_text
from .._text._sniff import holds_signal, is_long_table
from ._archives import check_members, read_member
from ._guards import Tally, parsing

_MAX_ROWS = 2**20  # Excel's own limit
_N_HEAD_ROWS = 300  # enough to tell a sheet of samples from one of notes
_UNSAVED_FORMULA = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_SAVE_FORMULAS = "Formulas without a saved value are read as empty. Save it from Excel."


def read_workbook(raw: bytes, request: Request) -> Record:
    """Read a workbook, and say so if its formulas have left cells empty."""
    with parsing("an Excel workbook"):
        unpacked = _unpack(raw)
    if not _UNSAVED_FORMULA.search(unpacked):
        return _read_sheets(unpacked, request)
    request.note(_SAVE_FORMULAS)
    try:
        return _read_sheets(unpacked, request)
    except RecordError as error:
        raise RecordError(f"{_SAVE_FORMULAS} Without them: {error}") from None


def _unpack(raw: bytes) -> bytes:
    """Return the workbook without compression, so that openpyxl has nothing left to unpack."""
    unpacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(unpacked, "w") as target:
        check_members(source.infolist())
        for member in source.infolist():
            if member.filename.lower().endswith(".svg"):  # a picture, which may have entities
                continue
            part = read_member(source, member)
            # Entities would unpack again, inside the XML parser. UTF-16 has NULs between letters.
            if b"<!ENTITY" in part.replace(b"\0", b""):
                raise ValueError("Excel writes no entities")
            target.writestr(member.filename, part)
    return unpacked.getvalue()


def _read_sheets(unpacked: bytes, request: Request) -> Record:
    """Read the sheet that holds a signal. Short sheets beside it may state its rate and unit."""
    import openpyxl

    with parsing("an Excel workbook"):
        book = openpyxl.load_workbook(
            io.BytesIO(unpacked), read_only=True, data_only=True, keep_links=False
        )
        sheets, tally = {sheet.title: sheet for sheet in book.worksheets}, Tally()
        heads = {name: _as_text(sheet, _N_HEAD_ROWS, tally) for name, sheet in sheets.items()}
    name = request.find_part(list(sheets)) or _choose_sheet(heads, request)
    with parsing("an Excel workbook"):
        text = _as_text(sheets[name], _MAX_ROWS, Tally())
    notes = [head for other, head in heads.items() if other != name and not is_long_table(head)]
    titles = [line for head in notes for line in head.splitlines()]
    return read_text(decode(text.encode()), request, titles)


def _choose_sheet(heads: dict[str, str], request: Request) -> str:
    signals = [name for name, head in heads.items() if holds_signal(head)]
    if not signals:
        raise NoSignalError("None of its sheets holds a table of samples. Pass the ECG's file.")
    long_ones = [name for name in signals if is_long_table(heads[name])]
    return request.choose_part(long_ones or signals, "sheets with samples")


def _as_text(sheet: Any, n_rows: int, tally: Tally) -> str:
    """Return the first rows of a sheet, with tabs between the cells."""
    sheet.reset_dimensions()  # writers state them wrongly, and rows would be cut or padded to them
    rows = []
    for values in islice(sheet.iter_rows(values_only=True), n_rows):
        cells = ["" if value is None else str(value) for value in values]
        tally.add(len(cells) + sum(map(len, cells)))  # many cells may share one stored text
        rows.append("\t".join(" ".join(cell.split()) for cell in cells).rstrip("\t"))
    n_tabs = [row.count("\t") for row in rows]
    width = max(n_tabs, default=0)
    tally.add(width * len(rows) - sum(n_tabs))
    return "".join(row + "\t" * (width - n) + "\n" for row, n in zip(rows, n_tabs, strict=True))
