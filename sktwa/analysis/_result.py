"""All that one scan finds in one record, with the quality of each lead."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._calibrated import COURSE_COLUMNS, EPISODE_COLUMNS, RECORD_COLUMNS
from .._core.arrays import median
from .._migrate import Stored
from .._records.batch import as_table
from .._typing import Floats, Ints
from ..containers import BeatFlag, Beats, Doubt

WAVEFORM_COLUMNS = {
    "record": str,
    "lead": str,
    "time_s": float,
    "difference_uv": float,
    "doubts": str,
}
_MOST_ROWS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult(Stored):
    """What `scan` found in one record. Every table that describes the record is a view of it.

    Attributes
    ----------
    provenance : dict
        The versions of sktwa and its libraries, and all settings.
    beats : Beats or None
        The window of beats behind `row`, on the record's clock. None if the row has no amplitudes.
    signs : array of shape (beat,), or None
        For each of those beats: positive if it is an A beat, negative if it is a B beat, and 0
        outside the one stretch that gives the amplitude. Such beats may still lie in `episodes`.
    difference_uv : array of shape (lead, time), or None
        The `waveform` as an array.
    measured_s : array of shape (span, 2)
        The start and end of each stretch of time that could be measured.
    st_times_s, st_level_uv : arrays of shape (point,) and (point, lead), or None
        The ST level, 0.12 s after the QRS and above the PQ level, as the mean of every 16 beats.
        It is NaN where fewer than 4 are usable. Results that were stored by release 0.2 have None.
    doubts : tuple of Doubt
        What may be wrong with the record. `row` has them in its `reason`, and the other tables in
        a column `doubts`.
    """

    provenance: dict[str, Any]
    beats: Beats | None
    signs: Floats | None
    difference_uv: Floats | None
    measured_s: Floats
    st_times_s: Floats | None = None
    st_level_uv: Floats | None = None
    doubts: tuple[Doubt, ...] = ()
    # Tables are built when asked for, as each takes a thirtieth of a short record's scan.
    _rows: dict[str, list[dict[str, Any]]] = field(kw_only=True)

    @cached_property
    def row(self) -> pd.Series:
        """The record's row of `analyze`."""
        return self._table("row", RECORD_COLUMNS).iloc[0]

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """The table of `find_episodes`."""
        return self._table("episodes", EPISODE_COLUMNS)

    @cached_property
    def course(self) -> pd.DataFrame:
        """The table of `alternans_course`."""
        return self._table("course", COURSE_COLUMNS)

    @cached_property
    def waveform(self) -> pd.DataFrame:
        """The table of `alternans_waveform`."""
        if self.beats is None or self.difference_uv is None:
            return as_table([], WAVEFORM_COLUMNS)
        n_leads, n_samples = self.difference_uv.shape
        time_s = np.median(self.beats.offsets_s) + np.arange(n_samples) / self.beats.fs
        columns = {
            "record": self.beats.info.name,
            "lead": np.repeat(self.beats.info.leads, n_samples),
            "time_s": np.tile(time_s, n_leads),
            "difference_uv": self.difference_uv.ravel(),
            "doubts": " ".join(map(str, self.doubts)),
        }
        return pd.DataFrame(columns).astype(WAVEFORM_COLUMNS)

    @cached_property
    def leads(self) -> pd.DataFrame:
        """A row a lead.

        - `measured_fraction` is the share of the time in which the lead was measured.
        - `noise_uv` is the RMS beat-to-beat noise of its typical ST-T complex. It is larger than
          that of `row`, which counts only the slow noise that could pass for alternans.
        - `reason` is the main fault of a lead that lost most of the beats that other leads kept.
        - The others, such as `ectopic_fraction`, are the shares of all beats that the lead lost to
          each `BeatFlag`.
        """
        return self._table("leads", LEAD_COLUMNS)

    def __repr__(self) -> str:
        return f"<ScanResult {self.row['record']!r}: {self._in_words()}>"

    def _repr_html_(self) -> str:
        never_lost = [name for name in LOSS_COLUMNS if not self.leads[name].any()]
        leads = self.leads.drop(columns=never_lost)
        name, finding = html.escape(self.row["record"]), html.escape(self._in_words())
        parts = [f"<p><b>{name}</b>: {finding}</p>"]
        for title, table in (("Episodes", self.episodes), ("Leads", leads)):
            if len(table):
                shown = table.drop(columns=["record", "doubts"], errors="ignore").to_html(
                    index=False, float_format=_short, max_rows=_MOST_ROWS_SHOWN, na_rep="–"
                )
                parts += [f"<p>{title}</p>", shown]
        return "\n".join(parts)

    def _in_words(self) -> str:
        row = self.row
        clauses = [row["verdict"]]
        has_amplitudes = not np.isnan(row["amplitude_uv"])
        if row["verdict"] == "positive" and has_amplitudes:
            interval = f"95 % interval {row['ci_low_uv']:.1f} to {row['ci_high_uv']:.1f}"
            clauses.append(f"{row['amplitude_uv']:.1f} µV ({interval}) in lead {row['lead']}")
        elif row["verdict"] == "negative" and has_amplitudes:
            brief = f"{row['ci_high_uv']:.1f} µV for {row['bound_beats']:.0f} beats"
            sustained = f"{row['sustained_high_uv']:.1f} µV of sustained alternans"
            clauses.append(f"up to {sustained} could have gone unseen ({brief})")
        if row["verdict"] != "indeterminate":
            clauses.append(f"p = {row['p_value']:.2g}" if row["p_value"] > 1e-6 else "p < 1e-6")
        return "; ".join(filter(None, [", ".join(clauses), row["reason"]]))

    def _table(self, name: str, columns: dict[str, Any]) -> pd.DataFrame:
        return as_table(self._rows[name], columns)


def _short(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 1 else f"{value:.2g}"


# Each lead: how much of it was measured, its noise, and why beats were lost -----------------------

LOSSES = [flag for flag in BeatFlag if flag is not BeatFlag.GOOD]
LOSS_COLUMNS = {f"{flag.name.lower()}_fraction": flag for flag in LOSSES}
LEAD_COLUMNS = {
    "record": str,
    "lead": str,
    "measured_fraction": float,
    "noise_uv": float,
    "reason": str,
    **dict.fromkeys(LOSS_COLUMNS, float),
    "doubts": str,
}

# A lead that has lost more of the beats that other leads kept may hide an alternans.
_MAX_OWN_LOSS = 0.1
_MOSTLY_LOST = 0.5
_SAME_LINE, _MOST_LINES_NAMED = 0.03, 3  # the former is a share of the frequency
_NOISE_EVERY_BEATS = 7  # plenty for a median, and odd, so that A and B beats both count


class LeadQuality:
    """Running counts over a record's chunks, for the table of its leads."""

    def __init__(self, name: str, leads: tuple[str, ...]) -> None:
        self._name, self._leads = name, leads
        self._n_beats = np.zeros((len(leads), len(BeatFlag)), int)  # by lead and cause
        self._n_good_beats = np.zeros_like(self._n_beats)  # of those that have no flag

    def add(self, chunk: Beats) -> None:
        """Count what each lead has lost in the next chunk."""
        causes = chunk.lead_flags
        self._n_beats += _count(causes)
        self._n_good_beats += _count(causes[chunk.good])

    def caveat(self) -> str:
        """Name the leads that were not measured where others were, with the causes."""
        groups: dict[tuple[bool, str], list[int]] = {}
        losses = self._own_loss()
        for i, fault in enumerate(self._faults()):
            if fault:
                groups.setdefault((losses[i] > _MOSTLY_LOST, fault), []).append(i)
        caveats = []
        for (is_mostly_lost, fault), members in groups.items():
            leads = _list_leads([self._leads[i] for i in members])
            share = "" if is_mostly_lost else f" in up to {losses[members].max():.0%} of the beats"
            caveats.append(f"{leads} not measured{share} ({fault})")
        return "; ".join(caveats)

    def rows(self, measured_fraction: float, noise_uv: Floats) -> list[dict[str, Any]]:
        """Return a row a lead, given the share of the time measured in any, and `beat_noise_uv`."""
        shares = self._n_beats / max(self._n_beats[0].sum(), 1)
        rows, losses = [], self._own_loss()
        for i, (lead, fault) in enumerate(zip(self._leads, self._faults(), strict=True)):
            known_uv = noise_uv[~np.isnan(noise_uv[:, i]), i]
            row = {
                "record": self._name,
                "lead": lead,
                "measured_fraction": measured_fraction * (1 - losses[i]),
                "noise_uv": median(known_uv) if len(known_uv) else np.nan,
                "reason": fault,
            }
            rows.append(row | {name: shares[i, flag] for name, flag in LOSS_COLUMNS.items()})
        return rows

    def _own_loss(self) -> Floats:
        """Return each lead's share of the good beats that it cannot use."""
        return self._n_good_beats[:, LOSSES].sum(axis=1) / max(self._n_good_beats[0].sum(), 1)

    def _faults(self) -> list[str]:
        main_causes = self._n_good_beats[:, LOSSES].argmax(axis=1)
        return [
            LOSSES[cause].name.lower().replace("_", " ") if loss > _MAX_OWN_LOSS else ""
            for cause, loss in zip(main_causes, self._own_loss(), strict=True)
        ]


class SubtractedLines:
    """The lines that were taken off a record's chunks, for its reason."""

    def __init__(self) -> None:
        self._largest_uv: dict[float, float] = {}  # by frequency in Hz

    def add(self, chunk: Beats) -> None:
        """Note the lines of the next chunk. One that has drifted a little is the same line."""
        if chunk.line_hz is None or chunk.line_uv is None or not chunk.line_uv.any():
            return
        for line_hz in np.unique(chunk.line_hz[chunk.line_uv > 0]).tolist():
            size_uv = float(np.median(chunk.line_uv[chunk.line_hz == line_hz]))
            same = (hz for hz in self._largest_uv if abs(hz / line_hz - 1) < _SAME_LINE)
            known_hz = next(same, line_hz)
            self._largest_uv[known_hz] = max(size_uv, self._largest_uv.get(known_hz, 0))

    def caveat(self) -> str:
        """Name the largest lines, with their frequencies and sizes."""
        lines = sorted(self._largest_uv.items(), key=lambda line: -line[1])
        named = [f"{size_uv:.0f} µV at {hz:.2f} Hz" for hz, size_uv in lines[:_MOST_LINES_NAMED]]
        if len(lines) > len(named):
            named.append(f"and {len(lines) - len(named)} more")
        return f"periodic interference was subtracted ({', '.join(named)})" if lines else ""


def _count(causes: Ints) -> Ints:
    """Count (beat, lead) causes as (lead, cause)."""
    n_leads, n_causes = causes.shape[1], len(BeatFlag)
    cells = (causes + n_causes * np.arange(n_leads)).ravel()
    return np.bincount(cells, minlength=n_leads * n_causes).reshape(n_leads, n_causes)


def beat_noise_uv(beats: Beats) -> Floats:
    """Return how some beats differ from the like beats on both sides, as an RMS by (beat, lead)."""
    waves, usable = beats.common_waves(), beats.rhythm.usable
    middle = np.arange(2, len(waves) - 2, _NOISE_EVERY_BEATS)
    # The second difference of like beats holds no alternans, and six times the noise's variance.
    second_difference = waves[middle - 2] - 2 * waves[middle] + waves[middle + 2]
    power = np.einsum("blt,blt->bl", second_difference, second_difference) / max(waves.shape[2], 1)
    all_usable = usable[middle - 2] & usable[middle] & usable[middle + 2]
    return np.where(all_usable, np.sqrt(power / 6), np.nan)


def _list_leads(leads: list[str]) -> str:
    return f"lead {leads[0]} was" if len(leads) == 1 else f"leads {', '.join(leads)} were"


# The ST level, since ischaemia moves it and brings alternans --------------------------------------

_ST_AFTER_QRS_S = 0.12  # about 80 ms after the J point, where ST deviation is usually read
_ST_BEATS = 16  # even, so that alternans cancels in their mean
_LEAST_ST_BEATS = 4  # of those; ischaemia gets many beats flagged, just when the level matters


class STLevel:
    """Each lead's ST level over a record's chunks, as the mean of every few beats."""

    def __init__(self, n_leads: int) -> None:
        # A row a beat or a mean: its time, and then each lead's level.
        self._waiting = np.empty((0, 1 + n_leads))
        self._means = [self._waiting]

    def add(self, chunk: Beats) -> None:
        """Take the next beats."""
        if not chunk.waves.size:
            return
        lags_s = _ST_AFTER_QRS_S / chunk.info.time_scale - chunk.offsets_s
        last = chunk.lengths[:, np.newaxis] - 1
        samples = np.clip(np.rint(lags_s * chunk.fs).astype(int), 0, last)
        levels_uv = np.take_along_axis(chunk.waves, samples[..., np.newaxis], axis=2)[..., 0]
        new = np.column_stack([chunk.times, np.where(chunk.rhythm.usable, levels_uv, np.nan)])
        rows = np.concatenate([self._waiting, new])
        whole, self._waiting = np.split(rows, [len(rows) - len(rows) % _ST_BEATS])
        groups = whole.reshape(-1, _ST_BEATS, rows.shape[1])
        counts = np.isfinite(groups).sum(axis=1)
        counts = np.where(counts >= _LEAST_ST_BEATS, counts, np.nan)
        self._means.append(np.nansum(groups, axis=1) / counts)

    def series(self) -> tuple[Floats, Floats]:
        """Return the times, and the levels in µV as (point, lead)."""
        means = np.concatenate(self._means)
        return means[:, 0], means[:, 1:]
