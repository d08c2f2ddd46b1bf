"""Where the benchmarks find real records, and how their tables reach the docs."""

import os
import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


def data_dir() -> Path:
    """Return the folder that holds twadb, mitdb, qtdb, nstdb and edb."""
    folder = os.environ.get("SKTWA_DATA", "")
    if not folder or not Path(folder).is_dir():
        raise SystemExit("Set SKTWA_DATA to the folder that holds twadb, mitdb, qtdb and nstdb.")
    return Path(folder)


def record_paths(database: str) -> list[Path]:
    """Return the WFDB records of one database, in name order."""
    return sorted(header.with_suffix("") for header in (data_dir() / database).glob("*.hea"))


def markdown_table(frame: pd.DataFrame, digits: int = 2) -> str:
    """Lay out a frame's columns, without its index; a missing value is a dash."""

    def cell(value: object) -> str:
        if pd.isna(value):
            return "–"
        return f"{value:.{digits}f}" if isinstance(value, float) else str(value)

    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def publish(page: str, key: str, text: str) -> None:
    """Print `text`, and put it between ``<!-- key -->`` and ``<!-- /key -->`` in a docs page."""
    print(f"\n{key}\n{text}")
    path = DOCS / page
    block = re.compile(f"(?<=<!-- {key} -->\n).*?(?=<!-- /{key} -->)", re.DOTALL)
    content, found = block.subn(lambda _: f"\n{text}\n\n", path.read_text(encoding="utf-8"))
    if found != 1:
        raise SystemExit(f"docs/{page} needs one pair of <!-- {key} --> and <!-- /{key} --> lines.")
    path.write_text(content, encoding="utf-8")
