"""A known ECG, and writers of it that share no code with the readers."""

import binascii
import struct

import edfio
import numpy as np
import wfdb


def ecg_mv(fs=250, seconds=4.0):
    """Two leads of Gaussian beats, in whole µV."""
    phase = np.arange(round(fs * seconds)) / fs % 0.8
    qrs, t_wave = np.exp(-(((phase - 0.2) / 0.02) ** 2)), np.exp(-(((phase - 0.5) / 0.06) ** 2))
    return np.round(np.c_[1.2 * qrs + 0.3 * t_wave - 0.051, 0.2 * t_wave - 0.9 * qrs + 0.013], 3)


def write_wfdb(folder, name="rec", signal=None, *, fs=250, leads=("II", "V5"), fmt="16", **fields):
    signal = ecg_mv(fs) if signal is None else signal
    n = len(leads)
    fields = {"units": ["mV"] * n, "adc_gain": [1000.0] * n, "baseline": [0] * n} | fields
    wfdb.wrsamp(
        name, fs, sig_name=list(leads), p_signal=signal, fmt=[fmt] * n, write_dir=folder, **fields
    )
    return folder / f"{name}.hea"


def write_edf(path, channels=None):
    """Write channels of (label, unit, fs, values) as EDF+ or BDF+, in records of 1 s."""
    is_bdf = path.suffix.lower() == ".bdf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    channels = channels or [("ECG II", "mV", 250, ecg_mv()[:, 0])]
    signals = [signal(x, fs, label=name, physical_dimension=unit) for name, unit, fs, x in channels]
    patient = edfio.Patient(name="Jane_Doe")
    file(signals, patient=patient, annotations=[edfio.EdfAnnotation(0, None, "start")]).write(path)
    return path


def write_ishne(path, signal=None, *, fs=250, codes=(6, 15), resolutions_nv=(1000, 500)):
    signal = ecg_mv(fs) if signal is None else signal
    free = b"free text"
    header = bytearray(522) + free
    header[:8] = b"ISHNE1.0"
    struct.pack_into("<4i", header, 10, len(free), len(signal), 522, len(header))
    struct.pack_into("40s40s", header, 28, b"Jane", b"Doe")
    struct.pack_into(f"<{1 + len(codes)}h", header, 156, len(codes), *codes)
    struct.pack_into(f"<{len(codes)}h", header, 206, *resolutions_nv)
    struct.pack_into("<h", header, 272, fs)
    struct.pack_into("<H", header, 8, binascii.crc_hqx(header[10:], 0xFFFF))
    samples = np.nan_to_num(np.round(signal * 1e6 / np.array(resolutions_nv)), nan=-32768)
    path.write_bytes(header + samples.astype("<i2").tobytes())
    return path


def edit(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))
    return path
