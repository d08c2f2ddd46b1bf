"""What the names and units of channels mean."""

import re

_MV_PER_PREFIX = {
    "": 1e3, "m": 1.0, "milli": 1.0, "u": 1e-3, "μ": 1e-3, "micro": 1e-3, "mikro": 1e-3,
    "n": 1e-6, "nano": 1e-6,
}  # fmt: skip
_VOLTAGE = re.compile(rf"({'|'.join(_MV_PER_PREFIX)})[ -]?v(?:olts?)?")

_ELECTRODE = r"(?:ml|d)?(?:i{1,3})|av[rlf]|m?v(?:[1-9]r?)?|ml[1-5]|mcl[1-6]?|c[cms][1-6]|d[1-4]"
_LEAD = rf"(?:{_ELECTRODE}|v?[xyz]|[ae]s|ai|[ae]-[si]|[lr][al]-[lr][al])"
_ECG = re.compile(
    rf"e[ck]g|^(?:lead|mod|mdc|ableitung)?[ ._]*-?{_LEAD}(?:[-/]{_LEAD})?[+-]?$|^lead"
)
_DERIVED = re.compile(
    r"peak|marker|annot|quality|status|phase|onset|flag|resp|imped|spo2|accel|batter|leads?off"
    r"|(?<![a-z])(?:rate|off|fail|puls|(?:hrv?|rri?|ibi|bpm|edr)(?![a-z]))"
)
_LEAD_NAME = re.compile(rf"(?=.)(?:e[ck]g[ _-]?)?(?:lead[ _-]?)?(?:{_LEAD}|\d\d?)?")
_OTHER = re.compile(
    r"e[emo]g|resp|pleth|ppg|s[ap]o2|co2|press|puls|temp|flow|thora|abdo|snor|accel|gyro|annot"
    r"|marker|event|trigger|status|quality|label|comment|batter|imped|heart.?rate|peak|patient"
    r"|(?<![a-z])(?:n?i?a?bp|art|pap|cvp|icp|[lr]ap|ua[pc]|hr|rr|bpm|eda|gsr|bvp|pcg|scg|sv|acc"
    r"|chin|leg|[lr]oc|pos(?:ition)?|sound|light|beats?|class|flags?|id|subject|age|sex|name"
    r"|record|rank|score|index|idx|counter|seq|date|notes?|remarks?"
    r"|(?:fp|af|f|fc|c|cp|t|p|po|o)(?:\d|z))(?![a-z])"
)
_WFDB_DEFAULT = r"record .*, signal \d+"
_GENERIC = re.compile(
    r"(?:(?:ch|chan|channel|col|column|sig|signal|val|values?|data|voltage|amplitude)"
    rf"(?![a-z]).*|{_WFDB_DEFAULT}|noise\d|\d*)"
)


def mv_per_unit(unit: str) -> float:
    """Return the millivolts in a unit, however it is spelled, or 0 if it is no voltage."""
    match = _VOLTAGE.fullmatch(unit.strip().casefold())  # casefold makes both signs for micro one
    return _MV_PER_PREFIX[match[1]] if match else 0.0


def is_ecg(label: str) -> bool:
    """Tell whether a label names an ECG lead."""
    label = label.strip().casefold()
    return bool(_ECG.search(label)) and not _DERIVED.search(label)


def is_lead_name(label: str) -> bool:
    """Tell whether a label is a lead's name and no more, unlike "ECG of" and a person's name."""
    return bool(_LEAD_NAME.fullmatch(label.strip().casefold()))


def is_other(label: str) -> bool:
    """Tell whether a label names something known not to be an ECG lead."""
    label = label.casefold()
    if is_ecg(label) or re.fullmatch(_WFDB_DEFAULT, label):
        return False
    return bool(_OTHER.search(label) or _DERIVED.search(label))


def is_generic(label: str) -> bool:
    """Tell whether a label, such as "channel 2", says nothing about the signal."""
    return bool(_GENERIC.fullmatch(label.strip().casefold()))
