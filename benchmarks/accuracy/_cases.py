"""Records whose truth is known, in two halves: one to develop on, and one to report on.

The halves share no subject, no seed and no stretch of recorded noise.
"""

import warnings
from functools import cache

import numpy as np

from sktwa import BeatSegmenter, Record, read_record
from sktwa.datasets import (
    add_alternans,
    add_noise,
    average_beat,
    load_challenge2008,
    make_laguna1996,
    simulate_record,
)
from sktwa.exceptions import RecordWarning

from .._common import data_dir, record_paths

HALVES = ("develop", "report")
CONFOUNDERS = (
    "none",
    "variable RR",
    "breathing",
    "breathing at half the rate",
    "RR alternans",
    "ectopy",
    "all but the two mimics",
)
EXCERPT_S = 120
N_NULL = 1260
LEVELS_UV = (10, 20, 50)

warnings.simplefilter("ignore", RecordWarning)  # nominal gains


@cache
def noises(half: str) -> dict[str, Record]:
    """Return that half of each of nstdb's three noises."""
    first_s = 900 * HALVES.index(half)
    return {
        path.name: read_record(path).crop(first_s, first_s + 900) for path in record_paths("nstdb")
    }


@cache
def twelve_lead_records(half: str) -> list[Record]:
    """Return that half's real twelve-lead records of twadb, with their beats marked."""
    challenge = load_challenge2008(data_dir() / "twadb")
    real = challenge.kinds == "real"
    subjects = sorted(set(challenge.groups[real]))[HALVES.index(half) :: 2]
    pairs = zip(challenge.records, challenge.groups, strict=True)
    records = [read_record(record) for record, subject in pairs if subject in subjects]
    return [_marked(record) for record in records if len(record.leads) == 12]


def holter_records(half: str, databases: tuple[str, ...] = ("qtdb", "mitdb")) -> list[Record]:
    """Return that half's Holter records. qtdb's sel100 is from mitdb's 100: they stay together."""
    subjects = sorted(
        {_subject(path.name) for path in record_paths("qtdb") + record_paths("mitdb")}
    )
    chosen = subjects[HALVES.index(half) :: 2]
    paths = [path for database in databases for path in record_paths(database)]
    return [read_record(path) for path in paths if _subject(path.name) in chosen]


@cache
def holter_excerpts(half: str) -> list[Record]:
    """Return the first seven two-minute excerpts of each Holter record, with their beats marked."""
    return [
        _marked(record.crop(start_s, start_s + EXCERPT_S))
        for record in holter_records(half)
        for start_s in range(0, 7 * EXCERPT_S, EXCERPT_S)
    ]


def in_sinus_rhythm(record: Record) -> bool:
    """Tell a record of which at least four beats in five are good."""
    (beats,) = BeatSegmenter().transform([record])
    return len(beats.times) >= 64 and beats.good.mean() >= 0.8


@cache
def patterns(half: str, n_leads: int) -> list:
    """Return real averaged beats: twadb's for twelve leads, and qtdb's for fewer."""
    if n_leads == 12:
        records = twelve_lead_records(half)
    else:
        records = [record.crop(0, EXCERPT_S) for record in holter_records(half, ("qtdb",))]
    return [average_beat(record) for record in records if in_sinus_rhythm(record)]


def null_case(half: str, index: int, duration_s: float = EXCERPT_S) -> tuple[Record, int, str]:
    """Return a record without alternans, its number of leads, and its confounder."""
    rng = np.random.default_rng([HALVES.index(half), index])
    n_leads, confounder = (1, 2, 12)[index % 3], CONFOUNDERS[index % len(CONFOUNDERS)]
    choices = patterns(half, n_leads)
    pattern = choices[rng.integers(len(choices))]
    settings = {"rr_variability": 0.005, "breathing_depth": 0.0}
    if confounder in ("variable RR", "all but the two mimics"):
        settings |= {"rr_variability": rng.uniform(0.02, 0.06), "restitution": rng.uniform(0, 0.4)}
    if confounder in ("breathing", "all but the two mimics"):
        settings |= {
            "breathing_depth": rng.uniform(0.03, 0.1),
            "breathing_hz": rng.uniform(0.15, 0.4),
        }
    if confounder in ("ectopy", "all but the two mimics"):
        kind = rng.choice(["ventricular", "atrial"])
        settings |= {"ectopic_fraction": rng.uniform(0.02, 0.1), "ectopic_kind": str(kind)}
    if confounder == "breathing at half the rate":
        per_beat = rng.choice([0.5, rng.uniform(0.47, 0.5)])
        settings |= {"breathing_depth": rng.uniform(0.03, 0.1), "breathing_per_beat": per_beat}
    if confounder == "RR alternans":
        settings |= {"rr_alternans_s": rng.uniform(0.005, 0.04), "restitution": rng.uniform(0, 0.4)}
    record = simulate_record(
        duration_s=duration_s,
        fs=500 if n_leads == 12 else 250,
        leads=n_leads,
        morphology=pattern,
        heart_rate_bpm=max(pattern.heart_rate_bpm, 55) * rng.uniform(0.95, 1.25),
        wander_uv=0,
        muscle_uv=0,
        sensor_uv=rng.uniform(2, 10),
        random_state=rng,
        **settings,
    )
    kind = rng.choice(sorted(noises(half)))
    rms_uv = np.exp(rng.uniform(np.log(10), np.log(80)))
    return add_noise(record, noises(half)[kind], rms_uv, random_state=rng), n_leads, confounder


def with_alternans(
    record: Record, amplitude_uv: float, seed: int | list[int], **span_s: float
) -> Record:
    """Add a bump of random width, place and direction, so that no one shape is favoured."""
    rng = np.random.default_rng(seed)
    place = np.linspace(0, 1, 57)
    centre, width = rng.uniform(0.35, 0.65), rng.uniform(0.13, 0.3)
    shape = np.exp(-0.5 * ((place - centre) / width) ** 2) * np.sin(np.pi * place) ** 0.5
    weights = rng.normal(size=len(record.leads))
    if len(weights) == 12:
        one, two = weights[:2]
        weights[2:6] = two - one, -(one + two) / 2, one - two / 2, two - one / 2
    return add_alternans(record, amplitude_uv, shape=shape, weights=weights, **span_s)


def twelve_lead_cases(half: str, amplitude_uv: float) -> list[Record]:
    """Return each real twelve-lead record in sinus rhythm, with each of eight added bumps."""
    records = [record for record in twelve_lead_records(half) if in_sinus_rhythm(record)]
    return [
        with_alternans(record, amplitude_uv, seed=[HALVES.index(half), i, bump])
        for i, record in enumerate(records)
        for bump in range(8)
    ]


def laguna_records(half: str, snr_db: float) -> list[Record]:
    """Return Laguna's experiment on seven real beats and the recorded noises."""
    choices = patterns(half, 2)
    seven = [choices[i] for i in np.linspace(0, len(choices) - 1, 7).astype(int)]
    seed = HALVES.index(half)
    return make_laguna1996(
        snr_db=snr_db, patterns=seven, noise=noises(half), random_state=seed
    ).records


def _subject(name: str) -> str:
    return name.removeprefix("sel")


def _marked(record: Record) -> Record:
    (beats,) = BeatSegmenter().transform([record])
    return record.replace(beat_times=beats.times)
