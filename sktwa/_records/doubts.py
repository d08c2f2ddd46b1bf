"""A record's doubts in its tables: every row shows them, and holds no meaningless amplitude."""

import dataclasses
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..containers import Beats, RecordInfo

_AMPLITUDE_IN_WORDS = re.compile(
    r"[\d.]+ µV at |( by about| by| of)? [\d.]+ µV(?! at )( when strongest)?"
)
_USUAL_QRS_UV = 1500.0  # physiology: from peak to peak, in the largest lead


def is_amplitude(name: str) -> bool:
    """Tell whether a column, feature or parameter is in µV or µV², which its name says."""
    return not {"uv", "uv2"}.isdisjoint(name.split("_"))


def why_no_amplitudes(info: RecordInfo) -> str | None:
    """Return why a record's µV mean nothing, if so."""
    return next((doubt.text for doubt in info.doubts if doubt.effect == "uncalibrated"), None)


def disclose(rows: Iterable[dict[str, Any]], info: RecordInfo) -> list[dict[str, Any]]:
    """Return a record's rows with its `doubts`, and without amplitudes if they mean nothing."""
    disclosed = [row | {"doubts": info.doubts_text} for row in rows]
    if not any(doubt.effect in ("uncalibrated", "damaged") for doubt in info.doubts):
        return disclosed
    for row in disclosed:
        row |= dict.fromkeys(filter(is_amplitude, row), math.nan)
        if "reason" in row:
            row["reason"] = _AMPLITUDE_IN_WORDS.sub("", row["reason"])
    return disclosed


def disclose_verdict(row: dict[str, Any], info: RecordInfo) -> dict[str, Any]:
    """Like `disclose`, for a verdict whose `reason` lists all that bears on it."""
    (row,) = disclose([row], info)
    untold = " ".join(str(doubt) for doubt in info.doubts if doubt.text not in row["reason"])
    return row | {"reason": "; ".join(filter(None, [row["reason"], untold])).replace(".; ", ". ")}


class UsualSize:
    """Brings an uncalibrated record's chunks to the size of a usual ECG, all by one factor.

    A limit in µV then stands for a share of the QRS, whatever unit the file was in.
    """

    def __init__(self) -> None:
        self._factor = 0.0

    def __call__(self, beats: Beats) -> Beats:
        if beats.info.is_calibrated or beats.qrs is None:
            return beats
        if not self._factor and beats.good.any():
            qrs_size = float(np.median(np.ptp(beats.qrs[beats.good], axis=2).max(axis=1)))
            self._factor = _USUAL_QRS_UV / qrs_size if qrs_size > 0 else 0.0
        names = ("waves", "qrs", "before_qrs", "knots", "tp_levels", "line_uv")
        voltages = {name: one for name in names if (one := getattr(beats, name)) is not None}
        scaled: Any = {name: one * (self._factor or 1.0) for name, one in voltages.items()}
        return dataclasses.replace(beats, **scaled)
