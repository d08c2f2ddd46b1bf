"""Finding a record's companion files."""

from pathlib import Path


def find_sibling(path: Path, name: str) -> Path | None:
    """Return the file `name` beside `path`, also if its name has since changed case."""
    wanted = path.parent / name
    stem, suffix = wanted.stem, wanted.suffix
    spellings = (wanted.name, stem + suffix.upper(), stem + suffix.lower(), wanted.name.upper())
    for spelling in (*spellings, stem + suffix.title(), wanted.name.lower()):
        try:
            if (wanted.parent / spelling).is_file():
                return wanted.parent / spelling
        except OSError:  # a name that the file system cannot have
            return None
    return None
