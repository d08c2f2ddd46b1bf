"""Time sktwa beside a NeuroKit2 script, and measure how its time and memory scale."""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
import wfdb
from threadpoolctl import threadpool_limits

from sktwa import analyze, compare, find_episodes, make_method, summarize_holter
from sktwa.datasets import load_challenge2008

from .._common import data_dir, markdown_table, publish
from . import report, search
from ._files import write_holter, write_surface_map, write_table_with_gap
from ._measure import best_seconds, footprint, hardware, in_fresh_process, one_job_and_two

PAGE = "validation/performance.md"
N_HOLTERS, CLUSTER_CORES = 10_000, 64


class Row(NamedTuple):
    """A figure, and what it is compared with."""

    work: str
    value: float
    against: str
    floor: float
    unit: str

    def cells(self) -> dict[str, str]:
        return {
            "Work": f"{self.work}: {self.value:.3g} {self.unit}",
            "Against": f"{self.against}: {self.floor:.3g} {self.unit}",
            "Ratio": f"{self.value / self.floor:.2f}",
        }


def neurokit_k_score(path: Path) -> float:
    """Return the highest K among the leads in 128 beats, as one would script it with NeuroKit2."""
    import neurokit2 as nk

    record = wfdb.rdrecord(str(path))
    fs = record.fs
    leads = np.array([nk.ecg_clean(lead, fs) for lead in np.nan_to_num(record.p_signal.T)])
    peaks = nk.ecg_findpeaks(leads[1], fs)["ECG_R_Peaks"]
    st_t = np.arange(round(0.1 * fs), round(min(0.45 * fs, 0.7 * np.median(np.diff(peaks)))))
    peaks = peaks[peaks + st_t[-1] < record.sig_len][:128]
    waves = leads[:, peaks[: len(peaks) // 2 * 2, np.newaxis] + st_t]
    power = (np.abs(np.fft.rfft(waves, axis=1)) ** 2).mean(axis=2)
    cycles_per_beat = np.fft.rfftfreq(waves.shape[1])
    noise = power[:, (cycles_per_beat >= 0.44) & (cycles_per_beat <= 0.49)]
    return float(np.max((power[:, -1] - noise.mean(axis=1)) / noise.std(axis=1, ddof=1)))


def short_records(paths: list[Path], kinds: np.ndarray) -> Iterator[Row]:
    """Time the methods over twadb, and publish what they detect beside the peer."""
    spectral = make_method("spectral").fit(paths[:1])
    deciders = {
        "`spectral`": lambda: spectral.predict(paths) == 1,
        "`analyze`": lambda: analyze(paths)["verdict"].to_numpy() == "positive",
        "NeuroKit2 script": lambda: np.array([neurokit_k_score(path) >= 3 for path in paths]),
    }
    positives = {name: decide() for name, decide in deciders.items()}
    quick = deciders | {"`spectral`": partial(spectral.score_samples, paths)}
    slow = {"`compare`": partial(compare, paths[0].parent, progress=False)}
    seconds = best_seconds(quick, repeats=9) | best_seconds(slow, repeats=2)
    ms = {name: 1000 * s / len(paths) for name, s in seconds.items()}
    yield Row("`compare`, a record of twadb", ms["`compare`"], "`analyze`", ms["`analyze`"], "ms")

    columns = {"alternans": "With alternans", "control": "Controls", "real": "Real records"}
    rows = [
        {"Method": name, "ms a record": ms[name]}
        | {
            title: f"{positive[kinds == kind].sum()} of {np.sum(kinds == kind)}"
            for kind, title in columns.items()
        }
        for name, positive in positives.items()
    ]
    publish(PAGE, "peer", markdown_table(pd.DataFrame(rows), digits=1))


def holter(folder: Path) -> Iterator[Row]:
    """Time and weigh a day of three leads, and a tenth of it."""
    day, tenth = write_holter(folder / "day.hea", 24), write_holter(folder / "tenth.hea", 2.4)
    expect_episodes(tenth, 1)
    jobs = {
        "day": partial(expect_episodes, day, 10),
        "summary": partial(summarize_holter, day),
        # Ten calls, since the best of a short time is luckier than the best of a long one.
        "tenths": lambda: [find_episodes(tenth) for _ in range(10)],
    }
    s = best_seconds(jobs, repeats=2)
    yield Row("`find_episodes`, 24 h", s["day"], "2.4 h", s["tenths"] / 10, "s")
    yield Row("`summarize_holter`, 24 h", s["summary"], "`find_episodes`", s["day"], "s")
    for name in ("find_episodes", "summarize_holter"):
        long, short = (in_fresh_process(footprint, name, [path])[1] for path in (day, tenth))
        yield Row(f"`{name}`, 24 h, peak memory", long, "2.4 h", short, "MB")

    size_gb, core_s = day.with_suffix(".dat").stat().st_size / 1e9, s["day"]
    estimate = (
        f"At {core_s:.1f} s each, {N_HOLTERS:,} such records take {N_HOLTERS * core_s / 3600:.0f} "
        f"core-hours, which is {N_HOLTERS * core_s / CLUSTER_CORES / 60:.0f} minutes on "
        f"{CLUSTER_CORES} cores. They fill {N_HOLTERS * size_gb / 1000:.1f} TB, so the storage "
        f"must deliver {CLUSTER_CORES * size_gb / core_s:.1f} GB/s to keep those cores busy."
    )
    publish(PAGE, "cluster", estimate)


def expect_episodes(path: Path, n_episodes: int) -> None:
    """Run `find_episodes`, whose time counts only if it finds what the file holds."""
    if len(find_episodes(path)) != n_episodes:
        raise SystemExit(f"find_episodes did not find the {n_episodes} episodes of {path.name}.")


def wide_and_gapped(folder: Path) -> Iterator[Row]:
    """Time ten times the leads, and a gap of days against one of minutes."""
    paths = {
        "240": write_surface_map(folder / "wide.hea", 240),
        "24": write_surface_map(folder / "narrow.hea", 24),
        "days": write_table_with_gap(folder / "days.csv", 5 * 86_400),
        "minutes": write_table_with_gap(folder / "minutes.csv", 600),
    }
    if set(analyze(list(paths.values()))["verdict"]) != {"positive"}:
        raise SystemExit("analyze did not find the alternans that the files hold.")
    s = best_seconds({name: partial(analyze, path) for name, path in paths.items()}, repeats=5)
    yield Row("`analyze`, 240 leads", s["240"], "24 leads", s["24"], "s")
    yield Row("`analyze`, a table with a gap of 5 days", s["days"], "10 minutes", s["minutes"], "s")


def many_records(paths: list[Path]) -> Iterator[Row]:
    """Time and weigh ten times the records, and two jobs against one."""
    few = paths[::3]
    many = 10 * few
    work = f"`analyze`, {len(many)} records"
    s = best_seconds(
        {"many": partial(analyze, many), "few": lambda: [analyze(few) for _ in range(10)]}, 1
    )
    yield Row(work, s["many"], str(len(few)), s["few"] / 10, "s")
    large, small = (in_fresh_process(footprint, "analyze", batch)[1] for batch in (many, few))
    yield Row(f"{work}, peak memory", large, str(len(few)), small, "MB")
    s = in_fresh_process(one_job_and_two, many)
    for workers in ("running workers", "new workers"):
        yield Row(work, s["one"], f"`n_jobs=2`, {workers}", s[workers], "s")


def start_up() -> Iterator[Row]:
    """Time the command's help against the import of NumPy."""
    commands = {
        "help": [Path(sys.executable).with_name("sktwa"), "--help"],
        "numpy": [sys.executable, "-c", "import numpy"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    s = best_seconds({name: partial(run, command) for name, command in commands.items()}, 10)
    yield Row("`sktwa --help`", 1000 * s["help"], "`import numpy`", 1000 * s["numpy"], "ms")


def main() -> None:
    if find_spec("neurokit2") is None:
        raise SystemExit("The peer needs NeuroKit2: pip install 'sktwa[benchmark]'.")
    warnings.simplefilter("ignore")
    os.environ["SKTWA_MEMORY_MB"] = "0"  # or a repeat would time the look-up of the first result
    twadb = load_challenge2008(data_dir() / "twadb")
    paths = [data_dir() / "twadb" / name for name in twadb.names]
    with threadpool_limits(1), TemporaryDirectory() as folder:
        rows = [
            *short_records(paths, np.asarray(twadb.kinds)),
            *holter(Path(folder)),
            *wide_and_gapped(Path(folder)),
            *many_records(paths),
            *start_up(),
        ]
    table = markdown_table(pd.DataFrame([row.cells() for row in rows]))
    publish(PAGE, "scaling", f"{table}\n\n{hardware()}")
    search.main()
    report.main()


if __name__ == "__main__":
    main()
