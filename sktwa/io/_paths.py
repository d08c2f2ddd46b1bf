"""From what the user typed to a file and its format."""

import re
from pathlib import Path
from typing import Literal

from ..exceptions import RecordError
from ._request import COPY_AGAIN

Kind = Literal["WFDB", "EDF", "BDF", "ISHNE", "NumPy", "text"]

KINDS: dict[str, Kind] = {
    ".hea": "WFDB", ".edf": "EDF", ".bdf": "BDF", ".ecg": "ISHNE", ".npy": "NumPy",
    ".csv": "text", ".tsv": "text", ".txt": "text",
}  # fmt: skip
_MAGIC: dict[Kind, bytes] = {
    "EDF": rb"0 {7}[^\r\n]{176}",
    "BDF": rb"\xffBIOSEMI",
    "ISHNE": rb"ISHNE1\.0",
    "NumPy": rb"\x93NUMPY",
}


def find_sibling(path: Path, name: str) -> Path | None:
    """Return the file `name` beside `path`, also if its name has since changed case."""
    wanted = path.parent / name
    stem, suffix = wanted.stem, wanted.suffix
    suffixes = (suffix, suffix.upper(), suffix.lower(), suffix.title())
    for spelling in (*(stem + s for s in suffixes), wanted.name.upper(), wanted.name.lower()):
        try:
            if (wanted.parent / spelling).is_file():
                return wanted.parent / spelling
        except OSError:  # a name that the file system cannot have
            return None
    return None


def find_main_file(path: Path) -> Path:
    """Return the header for a WFDB record's name or any of its files, else the path itself."""
    if path.is_file():
        is_companion = path.suffix.lower() not in KINDS
        return (find_sibling(path, f"{path.stem}.hea") if is_companion else None) or path
    if path.name and (header := find_sibling(path, f"{path.name}.hea")):
        return header
    if path.suffix.lower() == ".dat":  # its header will say that it is missing
        return find_sibling(path, f"{path.stem}.hea") or path
    return path


def identify(path: Path) -> Kind:
    """Return a file's format, and refuse one whose name and content disagree."""
    with path.open("rb") as stream:
        start = stream.read(256)
    if not start:
        raise RecordError(f"It is empty. {COPY_AGAIN}")
    named = KINDS.get(path.suffix.lower())
    held = next((kind for kind, magic in _MAGIC.items() if re.match(magic, start)), None)
    if held and named and held != named:
        suffix = next(suffix for suffix, kind in KINDS.items() if kind == held)
        raise RecordError(
            f"It is named as {named}, but holds {held}. Rename it to end in {suffix}."
        )
    if named in _MAGIC and not held:
        raise RecordError(
            f"It does not begin as {named} files do, so it is truncated or of another format. "
            "Copy it again, or give it its true extension."
        )
    is_signal_file = path.suffix.lower() in (".dat", ".mat") and re.search(
        rb"[\0-\x08]|^MAT", start
    )
    if is_signal_file and not held:
        raise RecordError(
            f"It is binary, and no WFDB header {path.stem}.hea describes it. Put the header "
            "beside it, or export it as CSV, EDF or .npy."
        )
    return held or named or "text"
