"""Writing results without harm to what was read."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ._find import PathLike, find_records, record_files


@contextmanager
def write_atomically(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Give a temporary path that replaces `path` once the block ends without an error.

    Parameters
    ----------
    path : path
        The file to write. A link is followed.
    inputs : iterable of paths
        Records, or folders of them, whose files must not be overwritten.

    Yields
    ------
    Path
        An empty file beside `path`, with the same extension.

    Raises
    ------
    FileExistsError
        On entry, if `path` is a file of one of the inputs, under any name.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with write_atomically(Path(folder, "results.csv")) as temporary:
    ...         _ = temporary.write_text("record,verdict")
    ...     Path(folder, "results.csv").read_text()
    'record,verdict'
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists():
        if not target.is_file():
            raise FileExistsError(f"{path}: It is a folder or a device. Name a file to write.")
        _refuse_inputs(path, target, [inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        message = f"{path}: It cannot be written ({error.strerror}). Choose another folder."
        raise type(error)(message) from None
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _refuse_inputs(path: PathLike, target: Path, inputs: Iterable[PathLike]) -> None:
    for record in find_records(inputs):
        if any(file.exists() and target.samefile(file) for file in record_files(record)):
            raise FileExistsError(
                f"{path}: It belongs to the input {record}, and is not overwritten. "
                "Choose another name."
            )
