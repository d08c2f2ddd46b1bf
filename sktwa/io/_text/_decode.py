"""From bytes to lines of text."""

import codecs
import re
import unicodedata
from itertools import islice

from ...exceptions import RecordError

HEAD_BYTES = 2**16
UNKNOWN_BINARY = (
    "It is binary data of a format that is not known, or damaged text. Export it as CSV, EDF, "
    "WFDB or a MATLAB file."
)
# "µV" in UTF-8, the DOS code pages, Shift JIS and GBK, once it has been read as Windows-1252.
_MISREAD_MICROVOLT = "(?:Âµ|Î¼|æ|ƒÊ|¦Ì)V"
_HEAD_LINES = 2000
_MAX_HEAD_LINES = 500_000


def decode(raw: bytes) -> str:
    """Return the text of a file or of its beginning, with every line end as a line feed."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-32" if raw[2:4] == b"\0\0" else "utf-16", errors="replace")
    elif max(even := raw[:400:2].count(0), odd := raw[1:400:2].count(0)) > len(raw[:400]) / 3:
        text = raw.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    else:
        try:
            text = codecs.getincrementaldecoder("utf-8")().decode(raw)
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or re.search(r"[\x01-\x08\x0e-\x19]", text[:HEAD_BYTES]):
        raise RecordError(UNKNOWN_BINARY)
    if not text.isascii():
        text = re.sub(_MISREAD_MICROVOLT, "µV", text)
        # Digits and brackets as East Asian keyboards type them.
        text = re.sub("[\uff01-\uff5e]+", lambda run: unicodedata.normalize("NFKC", run[0]), text)
    if "\r" not in text:  # far quicker to find than the pairs below
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def first_lines(text: str) -> list[str]:
    """Return the lines from which the layout is judged."""
    lines, n_numeric = [], 0
    for line in islice(re.finditer(r".*\n|.+", text), _MAX_HEAD_LINES):
        lines.append(line[0].rstrip("\n"))
        n_numeric += bool(re.search(r"\d", line[0]))  # it may begin with a long run of NaN
        if n_numeric == _HEAD_LINES:
            break
    return lines


def is_text(start: bytes) -> bool:
    """Tell whether a file that begins with these bytes is text."""
    try:
        decode(start)
    except RecordError:
        return False
    return True
