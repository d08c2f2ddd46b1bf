import warnings
from pathlib import Path
import wfdb
from ..containers import Record
from ..exceptions import RecordWarning
from ._request import Request
from ._wfdb import convert_wfdb, read_wfdb


def read_record(path, *, fs=None, units=None, leads=None, annotations=None):
    request = Request(fs, units, leads)
    if isinstance(path, Record):
        return path
    if isinstance(path, wfdb.Record | wfdb.MultiRecord):
        return convert_wfdb(path, request)
    path = Path(path).absolute().with_suffix(".hea")
    record = read_wfdb(path, request).replace(name=path.stem)
    if annotations:
        marks = wfdb.rdann(str(path.with_suffix("")), annotations)
        is_beat = [symbol in "NLRBAaJSVrFejnE/fQ?" for symbol in marks.symbol]
        record = record.replace(beat_times=marks.sample[is_beat] / marks.fs)
    for note in request.notes:
        warnings.warn(f"{path}: {note}", RecordWarning, stacklevel=2)
    return record
