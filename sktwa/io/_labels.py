"""What the name of a channel says about its signal."""

import re
from functools import lru_cache

from ._lead_names import find_standard_name

_ELECTRODE = r"(?:ml|d)?(?:i{1,3})|av[rlf]|v|m?v[1-9]r?|ml[1-5]|mcl[1-6]?|c[cms][1-6]|d[1-4]"
_LEAD = rf"(?:{_ELECTRODE}|v?[xyz]|[ae]s|ai|[ae]-[si]|[lr][al]-[lr][al])"
_ECG = re.compile(
    rf"e[ck]g|ele[ck]tro[ck]ardio|^lead|pr(?:a?e|ä)[ck]ordial|brustwand|chest[ _-]?lead"
    rf"|^(?:mod|mdc|ableitung)?[ ._]*-?{_LEAD}"
    rf"(?:[-/](?:{_LEAD}|wct|ref|[lr][al]))?[+-]?$"
)
# V1 to V6 in the IEC's spelling, and also electrodes of an EEG cap.
_CENTRAL = re.compile(r"c[1-9]r?(?:[ _-]?(?:ref|gnd|raw))?")
_EEG = re.compile(
    r"e[eo]g|(?<![a-z])(?:(?:fp|af|f|fc|cp|t|p|po|o)(?:\d|z)|cz|c\d[ :/-]*[amc]\d)(?![a-z])"
)
# Computed from a lead, and often named after it.
_DERIVED = re.compile(
    r"peak|marker|annot|quality|status|phase|onset|flag|resp|imped|spo2|accel|batter|leads?off"
    r"|z[ _-]?(?:scor|norm)|normali[sz]|standardi[sz]|min[ _-]?max|envelope|deriv(?:ative|\b)"
    r"|squared|integra|(?<!sample )interval|tacho|trigger|ppg|pleth"
    r"|(?<![a-z])(?:rate|off|fail|puls|r[ _-](?:wave|height)"
    r"|(?:hrv?|r-?ri?|ibi|bpm|edr|norm(?:ed)?|std|zs|diff|abs|sqi)(?![a-z]))"
)
# Among those, what may also stand for a differential, a standard or a normal lead.
_TWO_MEANINGS = re.compile(r"(?<![a-z])(?:diff|std|norm|deriv|pulse?)(?![a-z])")
# A lead's name among other words, the colour of an electrode, or only whose signal it is.
_SIGN_OF_LEAD = re.compile(
    r"(?<![a-z])(?:v[1-6]|av[rlf]|iii?|red|green)(?![a-z\d])|^(?:patient|subject|record)[ _-]?\d*$"
)
_LEAD_NAME = re.compile(rf"(?=.)(?:e[ck]g[ _-]?)?(?:lead[ _-]?)?(?:{_LEAD}|\d\d?)?")
# Long names count anywhere in a label. Short ones count only with no letter on either side.
_OTHER_SENSORS = (
    r"emg|s[ap]o2|co2|press|puls|temp|flow|snor|gyro|breathing|belt|effort|infrared|oxim|sphygm"
    r"|(?<![a-z])(?:n?i?a?bp|art|pap|cvp|icp|[lr]ap|ua[pc]|eda|gsr|bvp|pcg|scg|sv|acc[xyz]?|rsp"
    r"|ir|red|green|chin|[lr]oc|pos(?:ition)?|sound|light)(?![a-z])"
)
_PINS_AND_TEST_SIGNALS = (
    r"digital|squarewave"
    r"|(?<![a-z])(?:dio|din|dout|dig|pin|gpio|ttl|sync|stim|trig|button|sine|ramp|noise$)(?![a-z])"
)
_BOOKKEEPING = (
    r"event|label|comment|heart.?rate|patient"
    r"|(?<![a-z])(?:beats?|class|flags?|id|subject|age|sex|name|record|rank|score|index|idx"
    r"|counter|seq|date|notes?|remarks?)(?![a-z])"
)
_OTHER = re.compile(f"{_OTHER_SENSORS}|{_PINS_AND_TEST_SIGNALS}|{_BOOKKEEPING}")
# A belt or a muscle in a sleep study, but an ECG electrode in a fetal or a wearable one.
_BODY_SITE = re.compile(r"thora|abdo|(?<![a-z])leg(?![a-z])")
_UNPROCESSED = r"raw|orig(?:inal)?|unfilt(?:ered)?|counts?|adc"
_PROCESSED = (
    r"clean(?:ed)?|filt(?:er(?:ed)?)?|denoised|smooth(?:ed)?|(?:pre)?proc(?:essed)?|detrend(?:ed)?"
    r"|corrected|notch(?:ed)?|(?:band|high|low)[ _-]?pass(?:ed)?|[bhl]pf?|scaled|cal(?:ibrated)?"
    r"|fir|iir|butter(?:worth)?|savgol|wavelet|ma|mov(?:ing)?[ _]?av(?:g|erage)"
)
_VERSION = re.compile(rf"(?:(?<![a-z])|(?<=e[ck]g))(?:{_UNPROCESSED}|({_PROCESSED}))(?![a-z])")
_WFDB_DEFAULT = r"record .*, signal \d+"
_GENERIC = re.compile(
    r"(?:(?:ch|chan|channel|col|column|sig|signals?|val|values?|data|voltage|amplitude)"
    rf"(?![a-z]).*|{_WFDB_DEFAULT}|noise\d|\d*)"
)


@lru_cache(maxsize=1024)
def is_ecg(label: str) -> bool:
    """Tell whether a label names an ECG lead, whatever the other channels are."""
    label = label.strip().casefold()
    if _DERIVED.search(label) or is_central(label):
        return False
    # "Chest X" is more often an axis of movement than a Frank lead.
    return bool(_ECG.search(label)) or find_standard_name(label) not in (None, "X", "Y", "Z")


def may_be_lead(label: str) -> bool:
    """Tell a label such as "ECG diff" or "Patient 1", which may be a lead or something else."""
    label = _TWO_MEANINGS.sub("", label.casefold())
    return is_ecg(label) or bool(_SIGN_OF_LEAD.search(label) and not _DERIVED.search(label))


def is_central(label: str) -> bool:
    """Tell a label such as "C3", which is a chest lead or a central electrode of the EEG."""
    return bool(_CENTRAL.fullmatch(label.strip().casefold()))


def is_eeg(label: str) -> bool:
    """Tell whether a label surely belongs to an EEG or a sleep study."""
    return not is_ecg(label) and bool(_EEG.search(label.casefold()))


def is_body_site(label: str) -> bool:
    """Tell a label such as "Thorax", which says where a sensor was and not what it measured."""
    label = label.casefold()
    return bool(_BODY_SITE.search(label)) and not (_OTHER.search(label) or _DERIVED.search(label))


def is_lead_name(label: str) -> bool:
    """Tell whether a label is a lead's name and no more, unlike "ECG of" and a person's name."""
    return bool(_LEAD_NAME.fullmatch(label.strip().casefold()))


def is_other(label: str) -> bool:
    """Tell whether a label names something that is not taken for an ECG lead."""
    label = label.casefold()
    if is_ecg(label) or re.fullmatch(_WFDB_DEFAULT, label):
        return False
    return any(kind.search(label) for kind in (_OTHER, _DERIVED, _EEG, _BODY_SITE))


def is_generic(label: str) -> bool:
    """Tell whether a label, such as "channel 2", says nothing about the signal."""
    return bool(_GENERIC.fullmatch(label.strip().casefold()))


@lru_cache(maxsize=1024)
def split_version(label: str) -> tuple[str, str]:
    """Split "ECG_Clean" into the signal, "ecg", and the version: "processed", "raw" or ""."""
    label = label.casefold()
    words = list(_VERSION.finditer(label))
    version = "processed" if any(word[1] for word in words) else "raw" if words else ""
    return re.sub(r"[\W_]+", "", _VERSION.sub("", label)), version
