"""The layout of a text table: its delimiter, where its numbers begin, and their headings."""

import csv
import re
from collections.abc import Sequence
from statistics import mode
from typing import NamedTuple

from ..exceptions import RecordError
from ._cells import is_clock, is_empty, is_number
from ._headings import Heading, as_units, is_personal, split_heading, stated_heading
from ._labels import is_lead_name

COMMENT = r"[ \t\"]*(?:#(?!N/A|NV|[A-Z/0]+[!?])|//|%)"  # but not a spreadsheet's #VALUE!
SPACES = " "
NO_DELIMITER = "\x1f"
_DELIMITERS = (NO_DELIMITER, "\t", ";", "|", ",", SPACES)
_RUN = 5  # rows of numbers in a row that tell the table from a number in a title


class Layout(NamedTuple):
    """How the rows of samples are written."""

    delimiter: str
    is_text: tuple[bool, ...]  # for each column

    @property
    def width(self) -> int:
        return len(self.is_text)

    def fits(self, line: str) -> bool:
        """Tell whether a line is a row of samples."""
        cells = split_cells(line, self.delimiter)
        values = [cell for cell, skip in zip(cells, self.is_text, strict=False) if not skip]
        is_whole = len(values) == self.is_text.count(False) and not any(cells[self.width :])
        return is_whole and any(values) and all(_is_value(x) or is_empty(x) for x in values)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without their quotes and padding."""
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip(" \t'\"\xa0") for cell in cells]


def is_content(line: str) -> bool:
    """Tell whether a line is neither a comment nor empty."""
    return bool(line.strip(' \t;,|"')) and not re.match(COMMENT, line)


def find_layout(lines: Sequence[str]) -> Layout:
    """Return the layout that makes the most values of the last of these lines."""
    content = [line for line in lines if is_content(line)]
    numeric = [line for line in content if re.search(r"\d", line)]
    sample = numeric[len(numeric) // 2 :][-50:]
    present = [d for d in _DELIMITERS if d == NO_DELIMITER or any(d in line for line in sample)]
    shares = {delimiter: _share_of_values(sample, delimiter) for delimiter in present}
    delimiter = max(shares, key=shares.__getitem__)
    if not shares[delimiter]:
        raise RecordError("It holds no table of numbers. Pass a file with a column of samples.")
    if shares.get(",", 0) >= shares[delimiter] and delimiter == NO_DELIMITER:
        delimiter = "," if _comma_delimits(content) else NO_DELIMITER
    rows = [split_cells(line, delimiter) for line in sample]
    width = mode(map(len, rows))
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    # A column that is mostly empty may hold a note here and there.
    is_text = [
        2 * sum(_is_value(cell) or (bool(cell) and is_empty(cell)) for cell in column) < len(column)
        for column in columns
    ]
    return Layout(delimiter, tuple(is_text))


def find_start(lines: Sequence[str], layout: Layout) -> int:
    """Return the number of the first line of samples, from 0."""
    content = [i for i, line in enumerate(lines) if is_content(line)]
    for place, i in enumerate(content):
        if not layout.fits(lines[i]) or (place == 0 and _numbers_the_columns(lines, i, layout)):
            continue
        is_run = all(layout.fits(lines[j]) for j in content[place : place + _RUN])
        above = _heading_cells(lines[content[place - 1]], layout) if place else []
        if is_run or (len(above) == layout.width and (as_units(above) or _names(above, layout))):
            return i
    raise RecordError("It holds no table of numbers. Pass a file with a column of samples.")


def find_headings(titles: Sequence[str], layout: Layout, asked: Sequence[object]) -> list[Heading]:
    """Return a heading for each column from the lines above the table.

    Words that may be a title, and so a person's name, are used only if the caller asked for them.
    """
    rows = [_heading_cells(line, layout) for line in titles if re.search(r"\w", line)][-20:]
    headings, units = [Heading()] * layout.width, [""] * layout.width
    for cells in reversed(rows):
        if len(cells) == layout.width and not any(units) and (found := as_units(cells)):
            units = found
        elif names := _names(cells, layout, asked):
            headings = names
            break
        elif sum(split_heading(cell).is_familiar for cell in cells) > max(1, len(cells) / 2):
            if cells is rows[-1] and len(cells) != layout.width > 1:
                raise RecordError(
                    f"Its header names {len(cells)} columns, but its rows have {layout.width} "
                    "cells. If commas mark both decimals and cells, save it with semicolons."
                )
    stated = stated_heading(titles)
    return [
        Heading(
            h.label or stated.label * (layout.width == 1),
            h.unit or unit or stated.unit * (not h.is_time),
        )
        for h, unit in zip(headings, units, strict=True)
    ]


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def _share_of_values(lines: Sequence[str], delimiter: str) -> float:
    cells = [cell for line in lines for cell in split_cells(line[:2000], delimiter) if cell]
    return sum(_is_value(cell) or is_empty(cell) for cell in cells) / max(len(cells), 1)


def _comma_delimits(content: Sequence[str]) -> bool:
    """Tell two columns of integers from one with decimal commas: "0,25" may be either."""
    rows = [split_cells(line, ",") for line in content]
    numbers = [row for row in rows if all(map(is_number, row))]
    pairs = [row for row in numbers if len(row) == 2]
    if any(len(row) > 2 for row in numbers) or any("." in "".join(row) for row in pairs):
        return True
    if not pairs or any(a == "-0" or re.match(r"0\d", b) for a, b in pairs):
        return False
    if any(b[0] in "+-" for _, b in pairs):
        return True
    above = rows[: rows.index(numbers[0])][-1:]
    if above and not is_personal(above[0][0]):
        if len(above[0]) == 2 and all(above[0]) and not _is_value(above[0][1]):
            return not stated_heading(content[: len(rows)]).unit
        if len(above[0]) == 1 and split_heading(above[0][0]).unit or is_lead_name(above[0][0]):
            return False
    firsts = [float(a) for a, _ in pairs if a.isdecimal()]
    if len(firsts) == len(pairs) and firsts == sorted(set(firsts)):
        return True
    raise RecordError(
        "Its commas may separate two columns or mark decimals. Add a first row that names each "
        "column, such as 'II (mV)'."
    )


def _numbers_the_columns(lines: Sequence[str], i: int, layout: Layout) -> bool:
    """Tell the header 0,1,2 that pandas writes for columns without names."""
    cells = split_cells(lines[i], layout.delimiter)
    numbers = cells[1:] if cells[0] == "" else cells
    has_decimals = any("." in line for line in lines[i + 1 : i + 50])
    is_counting = numbers == [str(number) for number in range(len(numbers))]
    return is_counting and layout.width > 1 and (has_decimals or cells[0] == "")


def _heading_cells(line: str, layout: Layout) -> list[str]:
    line = re.sub(r"^\s*(?:#+|//|%)(?![,;\t]) *", "", line[:100_000])
    cells = split_cells(line, layout.delimiter)
    if layout.delimiter == SPACES and len(cells) != layout.width:
        pattern = r"(?:(?i:lead|elapsed) )?(?:'[^']*'|[^\s(\[]+)(?: ?[(\[][^)\]]{0,20}[)\]]| #)?"
        readings = re.split(r"\s{2,}|\t", line.strip()), re.findall(pattern, line)
        cells = next((found for found in readings if len(found) == layout.width), cells)
    while len(cells) > layout.width and not cells[-1]:
        cells.pop()
    if all(layout.is_text[len(cells) :]):  # a delimiter that ends the rows but not the header
        cells += [""] * (layout.width - len(cells))
    return cells


def _names(cells: list[str], layout: Layout, asked: Sequence[object] = ()) -> list[Heading] | None:
    if len(cells) != layout.width:
        return None
    headings = [split_heading(cell) for cell in cells]
    used = [h for h, skip in zip(headings, layout.is_text, strict=True) if not skip]
    if any(h.label in asked for h in used):
        return headings
    if len(used) == 1 and sum(map(any, headings)) == 1:  # a title looks just the same
        label, unit = used[0]
        is_plain = is_lead_name(label) or (used[0].is_familiar and " " not in label.strip())
        kept = Heading(label if is_plain and not is_personal(label) else "", unit)
        return [kept if h is used[0] else Heading() for h in headings] if any(kept) else None
    first = next((h for h in used if any(h)), Heading())
    is_field = (
        is_personal(cells[0]) and not layout.is_text[0] and len(used) <= 3
    ) or first.label.endswith(":")
    is_filled = all(any(h) for h in used[1:]) and not any(is_clock(cell) for cell in cells)
    has_number = any(is_number(cell) for cell in cells) and not any(h.is_time for h in headings)
    if is_field or has_number or not is_filled or not any(h.is_familiar for h in headings):
        return None
    return headings
