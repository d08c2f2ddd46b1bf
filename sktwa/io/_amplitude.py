"""A quick look at whether a record's amplitude can be a heart's."""

import numpy as np

from .._typing import Floats
from ..containers import Record
from ..exceptions import RecordError
from ._request import GIVE_STEP, GIVE_UNITS, MAY_BE_COUNTS, Request

# Far outside any ECG, yet close enough that an error of 1000 times falls outside.
PLAUSIBLE_MV = (0.01, 50.0)
_PROBE_S = 2.0  # holds a beat at any heart rate
_BLOCK_BYTES = 2**22  # of a probe, read at a time
_MV_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}


def check_amplitude(record: Record, request: Request, *, is_table: bool) -> None:
    """Name the likely unit of an impossible amplitude.

    A table is in memory, so it is probed throughout and refused. Another file gets one probe,
    which is evidence enough for a warning only.
    """
    ranges_mv = _typical_ranges_mv(record, n_probes=9 if is_table else 1)
    alive = ranges_mv > 0
    low, high = PLAUSIBLE_MV
    too_small, too_large = alive & (ranges_mv < low), ranges_mv > high
    wrong = too_small if np.array_equal(too_small, alive) else too_large
    if not wrong.any():
        return
    lead = int(np.argmax(np.where(wrong, ranges_mv, 0)))
    message = (
        f"Lead {record.leads[lead]!r} swings by {ranges_mv[lead]:.3g} mV, which no heart gives. "
        + _cause_and_cure(float(ranges_mv[lead]), request)
    )
    if is_table and np.array_equal(wrong, alive):
        raise RecordError(message)
    request.note(message)


def _typical_ranges_mv(record: Record, n_probes: int) -> Floats:
    """Return each lead's median range over those probes in which it moves, or 0."""
    ranges = np.zeros((n_probes, len(record.leads)))
    for probe in range(n_probes):
        start_s = max(record.duration_s - _PROBE_S, 0) * (probe + 0.5) / n_probes
        ranges[probe] = _half_ranges_mv(record, start_s)
    n_moving = np.sum(ranges > 0, axis=0)
    descending = -np.sort(-np.nan_to_num(ranges), axis=0)
    return 2 * np.minimum(descending[n_moving // 2, np.arange(len(n_moving))], 1e300)


def _half_ranges_mv(record: Record, start_s: float) -> Floats:
    """Return half of each lead's range in a probe, since the whole may overflow."""
    first, stop = record._sample_range(start_s, start_s + _PROBE_S)
    step = max(_BLOCK_BYTES // (np.dtype(float).itemsize * len(record.leads)), 1)
    low_mv = high_mv = np.full(len(record.leads), np.nan)
    for start in range(first, stop, step):
        leads = np.ascontiguousarray(record.source.read(start, min(start + step, stop), float).T)
        low_mv = np.fmin(low_mv, np.fmin.reduce(leads, axis=1))
        high_mv = np.fmax(high_mv, np.fmax.reduce(leads, axis=1))
    return high_mv / 2 - low_mv / 2


def _cause_and_cure(range_mv: float, request: Request) -> str:
    in_file_units = [range_mv / used for used in request.used_mv_per_unit]
    fitting = [
        unit
        for unit, mv in _MV_PER_UNIT.items()
        if any(PLAUSIBLE_MV[1] / 1000 < size * mv <= PLAUSIBLE_MV[1] for size in in_file_units)
    ]
    if not len(in_file_units) == len(fitting) == 1:
        return f"Its unit or its gain is probably wrong. {GIVE_STEP} {GIVE_UNITS}"
    if request.has_whole_values:
        return (
            f"{MAY_BE_COUNTS} {GIVE_STEP} Only if you know that they are voltages are they "
            f"probably in {fitting[0]}."
        )
    cure = f"{GIVE_STEP} {GIVE_UNITS}" if fitting == ["uV"] else GIVE_UNITS
    if request.used_mv_per_unit == {_MV_PER_UNIT["V"]} and fitting == ["mV"]:
        cure += " For an amplifier's output, give 1 V over its gain: '0.5 mV' for a gain of 2000."
    return f"The values are probably in {fitting[0]}, unless they are counts. {cure}"
