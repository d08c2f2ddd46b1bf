"""Annotation files: the beats, their labels, and the spans that cannot be read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._typing import Floats
from ..containers import Record
from ..exceptions import RecordError
from ._ishne import ANNOTATION_MAGIC, read_ishne_beats
from ._paths import find_sibling
from ._request import Request, check_extension
from ._wfdb._marks import BEAT_LABELS, QUALITY_CHANGE, Marks, is_unreadable, read_marks

_OVERHANG_S = 2.0  # physiology: one slow beat, which a recorder may mark after its last sample


def find_annotations(path: Path, extension: str) -> Path:
    """Return the annotation file of a record."""
    check_extension(extension)
    names = [f"{stem}.{extension.lstrip('.')}" for stem in (path.stem, path.name)]
    for name in names:
        if found := find_sibling(path, name):
            return found
    raise FileNotFoundError(
        f"{path}: Its annotation file {names[0]!r} is missing. Put it beside the record, or "
        "give annotations= the extension of one that is there."
    )


def annotate(record: Record, path: Path, request: Request) -> Record:
    """Return the record with the beats and the unreadable spans of an annotation file."""
    with path.open("rb") as stream:
        is_ishne = stream.read(len(ANNOTATION_MAGIC)) == ANNOTATION_MAGIC
    if is_ishne:
        samples, labels = read_ishne_beats(path, request)
        times_s, spans_s = samples / record.fs, []
    else:
        marks = read_marks(path)
        all_times_s = mark_times_s(marks, record.fs, request)
        times_s = all_times_s[np.isin(marks.codes, list(BEAT_LABELS))]
        labels = [BEAT_LABELS[code] for code in marks.codes if code in BEAT_LABELS]
        spans_s = _unreadable_spans_s(marks, all_times_s, request.positions, record.duration_s)
    n_beyond = np.count_nonzero(times_s > record.duration_s + _OVERHANG_S)
    if n_beyond and request.strict_annotations:
        raise RecordError(
            f"{n_beyond} of the {len(times_s)} beats of {path.name} lie beyond the record's end at "
            f"{record.duration_s:g} s; the last is at {times_s.max():g} s. Check that the file "
            "belongs to this record and has its sampling rate. If the record was cut short, cut "
            "its annotations too."
        )
    inside = (times_s >= 0) & (times_s < record.duration_s)
    if not inside.all():
        request.note(f"{np.sum(~inside)} beats of {path.name} lie outside it, and are left out.")
    if not inside.any():
        request.note(f"{path.name} marks no beats.")
    return record.replace(
        beat_times=times_s[inside],
        beat_labels=np.array(labels, dtype=str)[inside],
        excluded_s=spans_s or None,
    )


def mark_times_s(marks: Marks, fs: float, request: Request) -> Floats:
    """Return the times of marks on the clock of a record that is read at `fs`."""
    if marks.rate_hz:
        samples_per_tick = (request.stated_hz or fs) / marks.rate_hz
    else:  # without a rate of its own, the file counts frames
        samples_per_tick = request.samples_per_frame
    return np.array(marks.ticks, dtype=float) * samples_per_tick / fs


def _unreadable_spans_s(
    marks: Marks, times_s: Floats, signals: Sequence[int], duration_s: float
) -> list[tuple[float, float]]:
    """Return the spans in which none of the signals can be read. Each lasts to the next change."""
    changes = np.flatnonzero(np.equal(marks.codes, QUALITY_CHANGE))
    edges_s = np.clip([*times_s[changes], duration_s], 0, duration_s).tolist()
    return [
        (start_s, end_s)
        for i, start_s, end_s in zip(changes, edges_s, edges_s[1:], strict=False)
        if start_s < end_s and all(is_unreadable(marks.subtypes[i], s) for s in signals)
    ]
