"""What the samples show where labels and units may mislead.

`screen_leads` finds the leads of a table that were rescaled. `check_counts` and `check_amplitude`
find a wrong unit.
"""

import numpy as np

from .._typing import Floats
from ..containers import Record
from ..exceptions import RecordError
from ._channels import Channel
from ._request import GIVE_LEADS, GIVE_STEP, GIVE_UNITS, MAY_BE_COUNTS, Request, listed
from ._units import is_plain_voltage, is_whole, mv_per_step, mv_per_unit

_Z_SCORE = "a z-score"
_MIN_MAX = "rescaled to a maximum of 1"
_Z_SCORE_TOLERANCE = 2e-3  # of the mean and the SD: room for rounding, and for n against n − 1
_LOW_VOLTAGE_UV = 500  # the clinical limit for a QRS that is abnormally small in every limb lead
# Far outside any ECG, yet close enough that an error of 1000 times falls outside.
PLAUSIBLE_MV = (0.01, 50.0)
_SWING_PROBE_S = 2.0  # holds a beat at any heart rate
_BLOCK_BYTES = 2**22  # of a probe, read at a time
_MV_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}


def screen_leads(
    leads: dict[str, Channel], frame_hz: float, request: Request
) -> dict[str, Channel]:
    """Leave out the leads that have lost their scale, or say so if there is no other."""
    faults = {name: _find_fault(lead, frame_hz) for name, lead in leads.items()}
    kept = {name: lead for name, lead in leads.items() if not faults[name]}
    if request.wanted or not kept:
        kept = leads
    for fault in dict.fromkeys(faults[name] for name in leads if name not in kept):
        names = [name for name in leads if faults[name] == fault]
        request.note(f"Left out, as {fault}: {listed(names)}. {GIVE_LEADS}")
    for name in kept:
        if faults[name] in (_Z_SCORE, _MIN_MAX):
            request.note(
                f"Lead {name!r} is {faults[name]}, so its amplitudes in µV mean nothing. Pass the "
                "signal as it was recorded.",
                "uncalibrated",
            )
    return kept


def check_counts(leads: list[Channel], request: Request) -> None:
    """Note whether the values are whole numbers, and warn if converter counts may pass for µV."""
    known = map(_known_samples, leads)
    moving = [values for values in known if values.size and np.ptp(values)]
    request.has_whole_values = bool(moving) and all(map(is_whole, moving))
    is_guessed = not any(mv_per_unit(lead.unit) for lead in leads)
    is_microvolt = is_plain_voltage(request.units or "") and mv_per_step(request.units or "") < 1
    if not (moving and is_guessed and is_microvolt):
        return
    # Counts that were filtered are no longer whole, but are still small.
    is_unsigned = request.has_whole_values and all(values.min() > 0 for values in moving)
    if is_unsigned or max(np.ptp(values) for values in moving) < _LOW_VOLTAGE_UV:
        sign = "whole numbers and never negative" if is_unsigned else "small for an ECG"
        request.note(
            f"Its values are {sign}, so they may be converter counts and not "
            f"{request.units}. {GIVE_STEP} If they are µV, units='1 uV' says so.",
            "nominal",
        )


def _find_fault(channel: Channel, frame_hz: float) -> str | None:
    """Return how a lead was rescaled, as the end of "Left out, as ...", or None."""
    samples = _known_samples(channel)
    if len(samples) < 2 * frame_hz * channel.per_frame:
        return None
    if max(abs(samples.mean()), abs(samples.std() - 1)) < _Z_SCORE_TOLERANCE:
        return _Z_SCORE
    low, high = samples.min(), samples.max()
    if mv_per_unit(channel.unit) or low not in (0, -1) or high != 1:
        return None
    n_at_ends = np.count_nonzero(np.isin(samples, (low, high)))  # clipping would repeat them
    return _MIN_MAX if n_at_ends <= 3 else None


def _known_samples(channel: Channel) -> Floats:
    samples = np.asarray(channel.data)
    is_known = np.isfinite(samples)
    return samples if is_known.all() else samples[is_known]


def check_amplitude(record: Record, request: Request, *, is_table: bool) -> None:
    """Refuse or warn of an amplitude that no heart gives, and name the likely unit.

    A table is in memory, so it is probed throughout and refused. Another file is probed
    throughout only if its middle is amiss, as it may be for a loose electrode, and gets a doubt.
    """
    low, high = PLAUSIBLE_MV
    ranges_mv = _typical_ranges_mv(record, n_probes=9 if is_table else 1)
    if not is_table and not low <= ranges_mv.max() <= high:
        ranges_mv = _typical_ranges_mv(record, n_probes=9)
    alive = ranges_mv > 0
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
    request.note(message, "uncalibrated")


def _typical_ranges_mv(record: Record, n_probes: int) -> Floats:
    """Return each lead's median range over those probes in which it moves, or 0."""
    ranges = np.zeros((n_probes, len(record.leads)))
    for probe in range(n_probes):
        start_s = max(record.duration_s - _SWING_PROBE_S, 0) * (probe + 0.5) / n_probes
        ranges[probe] = _half_ranges_mv(record, start_s)
    n_moving = np.sum(ranges > 0, axis=0)
    descending = np.sort(np.fmax(ranges, 0), axis=0)[::-1]
    return 2 * np.minimum(descending[n_moving // 2, np.arange(len(n_moving))], 1e300)


def _half_ranges_mv(record: Record, start_s: float) -> Floats:
    """Return half of each lead's range in a probe, since the whole may overflow."""
    first = round(start_s * record.fs)
    stop = min(round((start_s + _SWING_PROBE_S) * record.fs), record.n_samples)
    step = max(_BLOCK_BYTES // (np.dtype(float).itemsize * len(record.leads)), 1)
    low_mv = high_mv = np.full(len(record.leads), np.nan)
    for start in range(first, stop, step):
        leads = np.ascontiguousarray(record.source.read(start, min(start + step, stop), float).T)
        low_mv = np.fmin(low_mv, np.fmin.reduce(leads, axis=1))
        high_mv = np.fmax(high_mv, np.fmax.reduce(leads, axis=1))
    return high_mv / 2 - low_mv / 2


def _cause_and_cure(range_mv: float, request: Request) -> str:
    """Return advice that names the unit in which this swing would be an ECG's, if one is."""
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
