"""Formats that are recognised but not read, and what to tell their users."""

import re

_TOO_SHORT = (
    "Resting ECGs of this kind usually last ten seconds, which is too few beats for alternans, so "
    "the format is not read. Export a longer recording as EDF, WFDB, ISHNE or CSV."
)
_XML_FORMATS = {
    rb"<(?:\w+:)?AnnotatedECG": "an HL7 aECG file",
    rb"<RestingECG": "a GE MUSE XML file",
    rb"<restingecgdata": "a Philips XML file",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook or an encrypted one. Save it as plain .xlsx or CSV",
    rb"\x89HDF": "an HDF5 file. Load the samples with h5py, and pass the array",
    rb"\0\0\0d\0\0\0\x1f": "a FIF file. Open it with mne.io.read_raw, and pass the Raw",
    rb"%PDF": "a PDF file, which holds a picture and no samples. Export the recording as CSV",
    rb"\x80[\x02-\x05].*\x94": "a pickle, which is never loaded. Save the samples as .npy or CSV",
    rb"# Created by Octave": "in Octave's text format. Save it with save -v7",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": "a tar, 7z or RAR archive. Unpack it first",
}


def explain_unsupported(start: bytes, suffix: str) -> str | None:
    """Return the message for a file that begins with `start`, if its format is one of these."""
    if start[128:132] == b"DICM" or suffix in (".dcm", ".dicom"):
        return f"It is a DICOM file. {_TOO_SHORT}"
    if start[16:22] == b"SCPECG" or suffix == ".scp":
        return f"It is an SCP-ECG file. {_TOO_SHORT}"
    if suffix == ".mat" and start.startswith(b"\x89HDF"):
        return None
    text = start[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # or UTF-16
    if re.match(rb"<\?xml|<!--|<!DOCTYPE", text) or re.match(rb"(?s)<[A-Za-z][^<>]*>.*</", text):
        if re.search(rb"(?i)<html|office:spreadsheet", text):
            return "It is a web page or an XML spreadsheet. Save the table as .xlsx or CSV."
        names = (name for root, name in _XML_FORMATS.items() if re.search(root, text))
        return f"It is {next(names, 'an XML file')}. {_TOO_SHORT}"
    for magic, explanation in _OTHER_FORMATS.items():
        if re.match(magic, start[:512], re.DOTALL):
            return f"It is {explanation}."
    return None
