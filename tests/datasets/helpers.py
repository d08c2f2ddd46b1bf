import numpy as np
import wfdb

from sktwa.datasets import simulate_record

CLEAN = {"rr_variability": 0, "breathing_depth": 0, "wander_uv": 0, "muscle_uv": 0, "sensor_uv": 0}

# name: rank, collection, source, alternans in µV
SOURCES = {
    "twa00": (2, "ptb", "ptbdb/patient049/s0178lre", 0),
    "twa01": (5, "syn", "stwdb/c112", 60),
    "twa02": (1, "ptb", "ptbdb/patient049/s0186lre", 0),
    "twa03": (4, "syn", "stwdb/a110", 30),
    "twa04": (3, "sync", "stwdb/f001", 0),
}


def clean_record(**settings):
    return simulate_record(**{"duration_s": 30, "random_state": 0} | CLEAN | settings)


def by_beat_uv(record, rr_s=0.8):
    """Fold a record with a steady rate into (beat, time, lead), less its first and last beat."""
    width = round(rr_s * record.fs)
    signal = 1000 * record.signal[round((record.beat_times[1] - 0.1) * record.fs) :]
    n_beats = len(signal) // width - 1
    return signal[: n_beats * width].reshape(n_beats, width, -1)


def write_wfdb(record, path):
    n_leads = len(record.leads)
    wfdb.wrsamp(
        path.name,
        fs=record.fs,
        units=["mV"] * n_leads,
        sig_name=list(record.leads),
        d_signal=np.round(2000 * record.signal).astype(np.int16),
        fmt=["16"] * n_leads,
        adc_gain=[2000] * n_leads,
        baseline=[0] * n_leads,
        write_dir=str(path.parent),
    )
    return path


def write_challenge(folder, tables_folder=None):
    """Write five small records, and the two tables laid out as the Challenge's are."""
    tables_folder = tables_folder or folder
    for one in (folder, tables_folder):
        one.mkdir(parents=True, exist_ok=True)
    ranks, about = (
        "# file: reference-ranks\n#\n",
        "Column 1 is the name.\n\ntwadb\tref.\tsource\n\n",
    )
    for name, (rank, collection, source, amplitude_uv) in SOURCES.items():
        ranks += f"{name}\t{rank}\n"
        about += f"{name}\t{rank}\t{collection}\t{source}\n"
        record = simulate_record(
            duration_s=70, fs=250, amplitude_uv=amplitude_uv, random_state=rank
        )
        write_wfdb(record, folder / name)
    (tables_folder / "reference-ranks").write_text(ranks)
    (tables_folder / "about-records.txt").write_text(about)
    return folder
