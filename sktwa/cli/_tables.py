"""The tables that the command can write, and the stamp that says how each was made."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import __version__
from .._calibrated import EPISODE_COLUMNS, RECORD_COLUMNS
from ..analysis import HEART_RATE_COLUMNS, HOLTER_COLUMNS, HOLTER_LEAD_COLUMNS


class Table(NamedTuple):
    """An attribute of a `ScanResult` or a `HolterResult`, with its columns.

    `on_screen` has the format of each column that a terminal has room for. Files get them all.
    """

    attribute: str
    is_holter: bool
    columns: Mapping[str, Any]
    on_screen: Mapping[str, str]


_MEASURES = {
    **dict.fromkeys(["amplitude_uv", "ci_low_uv", "ci_high_uv"], ".1f"),
    "p_value": ".2g",
    "lead": "s",
    "heart_rate_bpm": ".0f",
    "noise_uv": ".1f",
}
_VERDICT = {"record": "s", "verdict": "s"}

VERDICTS = Table(
    "row",
    False,
    RECORD_COLUMNS,
    _VERDICT
    | {"sustained_high_uv": ".1f"}
    | _MEASURES
    | {"bad_beat_fraction": ".2f", "reason": "s"},
)
EPISODES = Table(
    "episodes",
    False,
    EPISODE_COLUMNS,
    {"record": "s", "start_s": ".1f", "end_s": ".1f"} | _MEASURES | {"doubts": "s"},
)
HOLTER_TABLES = {
    "record": Table(
        "row",
        True,
        HOLTER_COLUMNS,
        _VERDICT
        | {"mma_peak_uv": ".0f", "mma_lead": "s", "iaa_uv": ".1f", "iaa_surrogate_uv": ".1f"}
        | {"burden": ".3f", "n_episodes": "d", "measured_hours": ".2f", "reason": "s"},
    ),
    "lead": Table(
        "leads",
        True,
        HOLTER_LEAD_COLUMNS,
        {"record": "s", "lead": "s"}
        | dict.fromkeys(["mma_peak_uv", "mma_time_s", "mma_heart_rate_bpm", "mma_median_uv"], ".0f")
        | {"mma_hours": ".2f", "doubts": "s"},
    ),
    "heart_rate": Table(
        "heart_rate",
        True,
        HEART_RATE_COLUMNS,
        {"record": "s", "low_bpm": ".0f", "high_bpm": ".0f", "measured_hours": ".2f"}
        | {"burden": ".3f", "amplitude_uv": ".1f", "mma_peak_uv": ".0f"}
        | {"iaa_uv": ".1f", "iaa_surrogate_uv": ".1f", "doubts": "s"},
    ),
}

READ_OPTIONS = ("fs", "units", "leads", "annotations", "part", "ignore_checksums")
# Rises when a column or a setting changes its meaning. Tables without a stamp are format 1.
_TABLE_FORMAT = 3


def stamp(command: str, settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the last two columns of a table, which say how it was made.

    They are in every row, since a line above the header would break programs that read the table.
    """
    described = {"format": _TABLE_FORMAT, "command": command, **settings}
    return {"sktwa_version": __version__, "sktwa_settings": json.dumps(described)}
