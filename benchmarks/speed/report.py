"""The report's CPU time for each further 12-lead record, against the analysis of that record."""

import contextlib
import io
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from sktwa._core.memory import without_memory
from sktwa.cli import main as command
from sktwa.io import read_record

from .._common import data_dir, publish

PAGE = "validation/performance.md"
N_RECORDS = 12  # so many that every run has its share of full garbage collections
N_REPEATS = 3


def cpu_seconds(*arguments: object) -> float:
    """Run `sktwa analyze` in this process."""
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        status = command(["analyze", *map(str, arguments)])
    if status:
        raise SystemExit("sktwa analyze could not read the records of twadb.")
    return time.process_time() - started


def main() -> None:
    headers = sorted((data_dir() / "twadb").glob("*.hea"))
    first, *further = [path for path in headers if len(read_record(path).leads) == 12]
    further = further[:N_RECORDS]
    with threadpool_limits(1), without_memory(), TemporaryDirectory() as folder:
        report = "--report", Path(folder) / "report.html"
        cpu_seconds(first, *report)  # the first record pays for imports and fonts
        runs = [(cpu_seconds(*further), cpu_seconds(*further, *report)) for _ in range(N_REPEATS)]
    analysis_s, report_s = np.min(runs, axis=0) / len(further)
    text = (
        f"With `--report`, each further 12-lead record of twadb takes {report_s:.2f} s of CPU "
        f"time. That is {report_s / analysis_s:.0f} times the {1000 * analysis_s:.0f} ms of its "
        "analysis."
    )
    publish(PAGE, "report", text)


if __name__ == "__main__":
    main()
