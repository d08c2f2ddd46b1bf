"""A known ECG, and writers of it that share no code with the readers."""

import binascii
import json
import struct
import zlib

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


def ecg_text(header="time (s),II (mV),V5 (mV)", row="{t},{a},{b}", seconds=4.0):
    """Format each sample: i its number, t and ms its time, a and b in mV, A and B in µV."""
    rows = (
        row.format(i=i, t=i / 250, ms=4 * i, a=a, b=b, A=round(a * 1e3), B=round(b * 1e3))
        for i, (a, b) in enumerate(ecg_mv(seconds=seconds))
    )
    return "".join(f"{line}\n" for line in [*filter(None, [header]), *rows])


def labchart_text(clock="12:00:00.000", unit="mV", row="{t}\t{a}\t{b}", seconds=4.0):
    header = (
        f"Interval=\t0.004 s\nExcelDateTime=\t4.38315e+004\t01/01/2020 {clock}\n"
        "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tII\tV5\n"
        f"Range=\t2.000 {unit}\t5.000 {unit}"
    )
    return ecg_text(header, row, seconds)


def biopac_text(
    columns="milliSec\tCH1\tCH2\tCH40\t\n\t1000\t1000\t1000\t",
    row="{ms}\t{a}\t1.5\t{b}\t",
    seconds=4.0,
):
    header = "Jane Doe.acq\n4.0 msec/sample\n3 channels\nII\nmV\nRSP100C\nVolts\nV5\nmV"
    return ecg_text(f"{header}\n{columns}".strip("\n"), row, seconds)


def opensignals_text(row="{i}\t0\t{a}\t7\t{b}\t", seconds=4.0, **changes):
    device = {
        "sensor": ["ECG", "EDA", "ECG"], "column": ["nSeq", "DI", "II", "CH2", "V5"],
        "sampling rate": 250, "resolution": [16, 16, 16], "convertedValues": 1, "position": 0,
    }  # fmt: skip
    settings = json.dumps({"00:07": device | changes})
    return ecg_text(f"# OpenSignals Text File Format\n# {settings}\n# EndOfHeader", row, seconds)


def write_acq(path, channels):
    """Write (label, unit, divider of 250 Hz, values) in AcqKnowledge 3.7's layout, as counts."""
    content = struct.pack("<hiihhhd", 0, 38, 1894, len(channels), 0, 0, 4.0).ljust(1894, b"\0")
    for label, unit, divider, values in channels:
        fields = label.encode(), unit.encode(), len(values), 0.001, 0.0, divider
        content += struct.pack("<i2x40s22x20sidd142xh", 252, *fields)
    content += struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * len(channels)
    for tick in range(len(channels[0][3]) * channels[0][2]):
        due = [x[tick // divider] for *_, divider, x in channels if tick % divider == 0]
        content += np.round(np.array(due) * 1000).astype("<i2").tobytes()
    path.write_bytes(content + struct.pack("<iiihi", 0, 0, 0x11223344, 0, 0))
    return path


def write_packed_acq(path, values, content=None):
    """Write lead II in AcqKnowledge 3.8's compressed layout. `content` replaces its counts."""
    header = bytearray(struct.pack("<hiihhhd", 0, 41, 1944, 1, 0, 0, 4.0).ljust(1944, b"\0"))
    header[1936] = 1  # compressed
    header += struct.pack("<i2x40s22x20sidd142xh", 252, b"II", b"mV", len(values), 0.001, 0.0, 1)
    header += struct.pack("<hhhh", 4, 0, 2, 2) + struct.pack("<iiihi", 0, 0, 0x11223344, 0, 0)
    counts = np.round(values * 1000).astype("<i2").tobytes()
    packed = zlib.compress(content or counts, 1)
    sizes = struct.pack("<38x44xiiii", 0, 0, len(counts), len(packed))
    path.write_bytes(header + sizes + packed)
    return path


def write_matlab_73(path, variables):
    """Write dicts as structs, lists as cells and strings as characters, as MATLAB does."""
    import h5py

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                write(node, field, inner)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            links = [[write(store, f"{name}{i}", cell).ref] for i, cell in enumerate(value)]
            node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=[[ord(x)] for x in value], dtype="u2"),
                "char",
            )
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path
