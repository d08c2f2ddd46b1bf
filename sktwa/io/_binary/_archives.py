"""Compressed files and zip archives. They are unpacked in memory, and never to a disk."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import PurePosixPath
from typing import Any

from ...exceptions import RecordError
from .._identify import FORMATS_BY_SUFFIX, Format, is_document
from .._request import NoSignalError, Request
from .._text._decode import HEAD_BYTES, decode, is_text
from .._text._sniff import holds_signal
from ._guards import Tally, check_size, parsing

COMPRESSORS: dict[Format, Any] = {"gzip": gzip, "bzip2": bz2, "xz": lzma}
# zipfile unpacks the other methods without a bound, so that a limit would come too late.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_MAX_MEMBERS_TO_JUDGE = 100


def decompress(raw: bytes, kind: Format) -> bytes:
    """Return the content of a compressed file."""
    with parsing(kind), COMPRESSORS[kind].open(io.BytesIO(raw)) as stream:
        tally = Tally()
        while chunk := stream.read(2**20):  # counted first, so that too much takes no memory
            tally.add(len(chunk))
        stream.seek(0)
        return bytes(stream.read(tally.n_bytes))


def identify_zip(raw: bytes) -> Format:
    """Tell a workbook and NumPy's arrays from a plain archive."""
    with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise RecordError("It is an .xlsb or OpenDocument file. Save it as .xlsx or CSV.")
    if any(name.startswith("xl/") for name in names):
        return "Excel"
    return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def check_members(members: list[zipfile.ZipInfo]) -> None:
    """Refuse what cannot be unpacked within the limit. zipfile stops at each stated size."""
    check_size(sum(member.file_size for member in members))
    if any(m.flag_bits & 1 or m.compress_type not in _BOUNDED_METHODS for m in members):
        raise RecordError("It is encrypted, or packed by an unusual method. Unpack it first.")


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return a member's content."""
    check_members([member])
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)  # with a size, a false one unpacks no further


def unzip(raw: bytes, request: Request) -> tuple[str, bytes]:
    """Return the name and the content of the recording in an archive."""
    with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = {m.filename: m for m in archive.infolist() if _is_visible_file(m)}
        if any(name.lower().endswith(".hea") for name in members):
            raise RecordError("It holds WFDB files, which are read from a disk. Unpack it first.")
        name = _find_asked_member(list(members), request)
        if name is None:
            names = list(members)
            if 1 < len(names) <= _MAX_MEMBERS_TO_JUDGE:
                names = [name for name in names if _may_be_recording(archive, members[name])]
            if not names:
                raise NoSignalError("It holds no recording. Pass the file that holds the ECG.")
            name = request.choose_part(names, "files")
        return name, read_member(archive, members[name])


def _find_asked_member(paths: list[str], request: Request) -> str | None:
    """Return the member that `part=` names, with or without its folders."""
    if path := request.find_part(paths):
        return path
    names = [PurePosixPath(path).name for path in paths]
    name = request.find_part(names)
    return paths[names.index(name)] if name else None


def _is_visible_file(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    return not (member.is_dir() or path.name.startswith(".") or "__MACOSX" in path.parts)


def _may_be_recording(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    check_members([member])
    with archive.open(member) as stream:
        start = stream.read(HEAD_BYTES)
    path = PurePosixPath(member.filename)
    if is_text(start):
        return holds_signal(decode(start), is_named_as_document=is_document(path))
    return path.suffix.lower() in FORMATS_BY_SUFFIX
