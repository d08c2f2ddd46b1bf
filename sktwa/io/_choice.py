"""Which channels of a file are its ECG leads, by their labels and units."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

from .._core.signals import name_leads
from ..exceptions import RecordError
from ._channels import Channel
from ._labels import (
    is_body_site,
    is_central,
    is_ecg,
    is_eeg,
    is_generic,
    is_other,
    may_be_lead,
    split_version,
)
from ._lead_names import find_standard_name
from ._request import GIVE_LEADS, Request, listed
from ._units import may_be_voltage, mv_per_unit

_MAX_RATE_RATIO = 20  # a channel that much slower than a lead is a trend, whatever its label
_N_INDEPENDENT_LEADS = 8  # of the 12-lead ECG
_SUBJECT = re.compile(
    r"(?:subj(?:ect)?|patient|participant|person|animal)[ _-]?(?:\d+|[a-z]\b)"
    r"|(?<![a-z])(?:sub|mouse|rat|rabbit|dog|pig)[ _-]?\d+|^p\d+(?=[ _])"
)

# An unknown channel is read if none is known to be ECG. An unlikely one is only warned about.
_Verdict = Literal["ecg", "unknown", "unlikely", "other"]


def choose_leads(
    channels: Sequence[Channel], request: Request, *, by_label_only: bool = False
) -> dict[int, str]:
    """Return the position and the name of each channel to read, in the order to read them."""
    if not channels:
        raise RecordError("It holds no signal. Pass the file that holds the ECG.")
    names = name_leads([c.label or f"ECG{i + 1}" for i, c in enumerate(channels)], len(channels))
    wanted = request.wanted
    are_new_names = all(isinstance(lead, str) and lead not in names for lead in wanted)
    if not wanted:
        chosen = {i: names[i] for i in _recognise(channels, names, request, by_label_only)}
    elif are_new_names and len(wanted) == len(channels) and not any(c.label for c in channels):
        chosen = dict(enumerate(map(str, wanted)))
    else:
        chosen = {i: names[i] for i in (_find(lead, names) for lead in wanted)}
    request.positions = list(chosen)
    return chosen


def _recognise(
    channels: Sequence[Channel], names: Sequence[str], request: Request, by_label_only: bool
) -> list[int]:
    """Return the channels that are ECG, and warn of each that is left out and might be."""

    def list_names(positions: Iterable[int]) -> str:
        return listed([names[i] for i in positions])

    labels = [channel.label for channel in channels]
    verdicts = [_judge(channel, labels) for channel in channels]
    labelled = [i for i, verdict in enumerate(verdicts) if verdict == "ecg"]
    unknown = [i for i, verdict in enumerate(verdicts) if verdict == "unknown"]
    if not labelled and (by_label_only or not unknown):
        raise RecordError(f"None of its channels is labelled as ECG: {listed(names)}. {GIVE_LEADS}")
    # If no lead is a voltage, the error about the unit follows, unless the caller gave one.
    chosen = [i for i in labelled if may_be_voltage(channels[i].unit)] or labelled or unknown

    too_slow = max(channels[i].per_frame for i in chosen) / _MAX_RATE_RATIO
    fast = {i for i, channel in enumerate(channels) if channel.per_frame > too_slow}
    chosen = [i for i in chosen if i in fast]
    may_be_ecg = {i for i in fast if verdicts[i] != "other"}.union(labelled)
    if left_out := sorted(may_be_ecg.difference(chosen)):
        request.note(f"Left out, as not known to be ECG: {list_names(left_out)}. {GIVE_LEADS}")

    subjects = {found[0] for i in chosen if (found := _SUBJECT.search(labels[i].casefold()))}
    if len(subjects) > 1:
        raise RecordError(
            f"Its channels are of several subjects: {list_names(chosen)}. {GIVE_LEADS}"
        )
    if copies := _find_copies({i: channels[i] for i in chosen}):
        chosen = [i for i in chosen if i not in copies]
        request.note(f"Left out, as another version of a lead: {list_names(copies)}. {GIVE_LEADS}")
    if not labelled and not all(is_generic(labels[i]) for i in chosen):
        request.note(
            f"No channel is labelled as ECG, so these are read as ECG: {list_names(chosen)}. "
            + GIVE_LEADS
        )
    return chosen


def _judge(channel: Channel, labels: Sequence[str]) -> _Verdict:
    """Judge a channel. Some labels mean different things in different company."""
    label = channel.label
    if channel.kind:
        return channel.kind
    if re.fullmatch(r"D\d+", label) and {"D0", "D5"} & set(labels):
        return "other"  # digital pins or the electrodes of a cap, and not the French limb leads
    if label.lower() in ("x", "y", "z") and not channel.unit:
        # Frank leads come alone or with the 12-lead ECG, and axes of movement with a lead or two.
        others = [x for x in labels if is_ecg(x) and x.lower() not in ("x", "y", "z")]
        is_movement = 0 < len(others) < _N_INDEPENDENT_LEADS
        return "unlikely" if is_movement else "ecg"
    if is_ecg(label):
        return "ecg"
    if not may_be_voltage(channel.unit):
        return "other"
    if is_central(label):
        return _judge_central(labels)
    if not is_other(label):
        return "unknown"
    is_possible = is_body_site(label) or (may_be_lead(label) and mv_per_unit(channel.unit))
    return "unlikely" if is_possible else "other"


def _judge_central(labels: Sequence[str]) -> _Verdict:
    """Tell the chest leads C1 to C6 from the EEG's, of which C3 and C4 also come alone."""
    has_standard_lead = any(is_ecg(label) and find_standard_name(label) for label in labels)
    if any(map(is_eeg, labels)):
        return "unlikely" if has_standard_lead else "other"
    central = {find_standard_name(label) for label in labels if is_central(label)}
    return "ecg" if has_standard_lead or central - {"V3", "V4"} else "unknown"


def _find_copies(channels: dict[int, Channel]) -> list[int]:
    """Return all but one version of each signal, such as "ECG_Clean" beside "ECG_Raw".

    The one kept has a unit if any has, and is the least processed: a filter reshapes the T wave.
    """
    versions: dict[str, dict[int, str]] = {}
    for i, channel in channels.items():
        signal, version = split_version(channel.label)
        versions.setdefault(signal, {})[i] = version
    copies = []
    for group in versions.values():
        if any(group.values()):
            ranks = [(not mv_per_unit(channels[i].unit), group[i] == "processed", i) for i in group]
            best = channels[min(ranks)[-1]]
            copies += [i for i in group if channels[i].label != best.label]
    return sorted(copies)


def _find(lead: str | int, names: Sequence[str]) -> int:
    if not isinstance(lead, str):
        found = [int(lead)] if 0 <= lead < len(names) else []
    elif lead in names:
        found = [names.index(lead)]
    else:
        found = [i for i, name in enumerate(names) if name.casefold() == lead.strip().casefold()]
        if not found and (standard := find_standard_name(lead)):
            found = [i for i, name in enumerate(names) if find_standard_name(name) == standard]
    if len(found) != 1:
        raise RecordError(f"It has no channel {lead!r}, only {listed(names)}. {GIVE_LEADS}")
    return found[0]
