"""The spectral method as one would script it with NeuroKit2."""

from pathlib import Path

import neurokit2 as nk
import numpy as np
import wfdb


def k_score(path: Path) -> float:
    """Return the highest K-score among the leads of a record's first 128 beats."""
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
