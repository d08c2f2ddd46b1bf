"""What the samples of a table show, where its labels may mislead."""

import re

import numpy as np
import pandas as pd

from .._typing import Floats
from . import _waveforms as waveforms
from ._channels import Channel
from ._labels import is_ecg
from ._lead_names import find_standard_name
from ._request import GIVE_LEADS, GIVE_STEP, Request, listed
from ._units import is_plain_voltage, mv_per_step, mv_per_unit

_Z_SCORE = "a z-score"
_MIN_MAX = "rescaled to a maximum of 1"
_TOO_SMOOTH = "too smooth for an ECG, as a pulse wave or breathing is"
_PROBE_S = 30
_MIN_COPY_CORRELATION = 0.999  # of the slopes: noise alone keeps two real leads further apart
_LOW_VOLTAGE_UV = 500  # the clinical limit for a QRS that is abnormally small in every limb lead


def screen_leads(
    leads: dict[str, Channel], frame_hz: float, request: Request
) -> dict[str, Channel]:
    """Leave out the switches, pulse waves and z-scores among channels that passed for leads."""
    faults = {name: _find_fault(name, leads, frame_hz) for name in leads}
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
                "signal as it was recorded."
            )
    return kept


def check_counts(leads: list[Channel], request: Request) -> None:
    """Remember whether the values may be a converter's, and warn if they are taken as µV."""
    known = map(_known_samples, leads)
    moving = [values for values in known if values.size and np.ptp(values)]
    request.has_whole_values = bool(moving) and all(map(waveforms.is_whole, moving))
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
            f"{request.units}. {GIVE_STEP} If they are µV, units='1 uV' says so."
        )


def _find_fault(name: str, leads: dict[str, Channel], frame_hz: float) -> str | None:
    """Return why a channel is no lead, as the end of "Left out, as ...", or None."""
    channel = leads[name]
    samples, fs = _known_samples(channel), frame_hz * channel.per_frame
    if not len(samples) and not (channel.unit or is_ecg(channel.label)):
        return "empty"
    if len(samples) < 2 * fs:
        return None
    if fault := _judge_samples(samples, fs, channel):
        return fault
    if original := _find_original(name, leads):
        if _is_copy(channel, original):
            return "another version of a lead"
        if np.ptp(samples) and waveforms.lacks_qrs(_probe(samples, fs), fs):  # as "ECG_baseline"
            return _TOO_SMOOTH
    return None


def _judge_samples(samples: Floats, fs: float, channel: Channel) -> str | None:
    """The more that a file says of a channel, the less its samples can speak against it."""
    has_unit = bool(mv_per_unit(channel.unit))
    is_labelled = channel.kind == "ecg" or is_ecg(channel.label)
    if waveforms.is_z_score(samples):
        return _Z_SCORE
    if has_unit and is_labelled:
        return None
    probe = _probe(samples, fs)
    if waveforms.has_few_levels(probe):
        may_be_lead = has_unit or is_labelled or not channel.label
        is_loose_electrode = may_be_lead and not np.ptp(samples)
        is_switch = waveforms.has_few_levels(samples) and not is_loose_electrode
        return "a digital signal or a constant" if is_switch else None
    if not has_unit and waveforms.is_min_max_scaled(samples):
        return _MIN_MAX
    if is_labelled:
        return None
    if waveforms.is_noisy_pin(samples):
        return "a digital signal"
    if waveforms.lacks_qrs(probe, fs):
        return _TOO_SMOOTH
    return None


def _find_original(name: str, leads: dict[str, Channel]) -> Channel | None:
    """Return the lead that a channel is named after, as "ECG_x10" is after "ECG"."""
    if find_standard_name(name) not in (None, "Z"):  # "ECG_z" may be a z-score
        return None
    for other, lead in leads.items():
        is_named_after = re.fullmatch(rf"(?i){re.escape(other)}[ _.-](?:[a-z]\w*|\d+hz)", name)
        if is_named_after and lead.per_frame == leads[name].per_frame:
            return lead
    return None


def _is_copy(channel: Channel, original: Channel) -> bool:
    own, other = (pd.Series(lead.data).diff() for lead in (channel, original))
    with np.errstate(all="ignore"):
        return bool(abs(own.corr(other, min_periods=3)) > _MIN_COPY_CORRELATION)


def _probe(samples: Floats, fs: float) -> Floats:
    start = max(len(samples) - round(_PROBE_S * fs), 0) // 2
    return samples[start : start + round(_PROBE_S * fs)]


def _known_samples(channel: Channel) -> Floats:
    samples = np.asarray(channel.data)
    return samples[np.isfinite(samples)]
