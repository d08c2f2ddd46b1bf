"""The quality of each lead: how much of it was measured, its noise, and why beats were lost."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ..containers import BeatFlag, Beats

LOSSES = [flag for flag in BeatFlag if flag is not BeatFlag.GOOD]
LOSS_COLUMNS = {f"{flag.name.lower()}_fraction": flag for flag in LOSSES}
LEAD_COLUMNS = {
    "record": str,
    "lead": str,
    "measured_fraction": float,
    "noise_uv": float,
    "reason": str,
    **dict.fromkeys(LOSS_COLUMNS, float),
}

# A lead that has lost more of the beats that other leads kept may hide an alternans.
_MAX_OWN_LOSS = 0.1
_MOSTLY_LOST = 0.5
_NOISE_EVERY_BEATS = 7  # plenty for a median, and odd, so that A and B beats both count


class LeadQuality:
    """Running counts over a record's chunks, for the table of its leads."""

    def __init__(self, name: str, leads: tuple[str, ...]) -> None:
        self._name, self._leads = name, leads
        self._n_beats = np.zeros((len(leads), len(BeatFlag)), int)  # by lead and cause
        self._n_good_beats = np.zeros_like(self._n_beats)  # of those that have no flag
        self._noise_uv: list[Floats] = []

    def noting(self, chunks: Iterable[Beats]) -> Iterator[Beats]:
        """Pass the chunks on, and count what each lead has lost in them."""
        for chunk in chunks:
            causes = chunk.lead_flags
            self._n_beats += _count(causes)
            self._n_good_beats += _count(causes[chunk.good])
            self._noise_uv.append(_beat_noise_uv(chunk))
            yield chunk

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

    def rows(self, measured_fraction: float) -> list[dict[str, Any]]:
        """Return a row a lead, given the share of the time that was measured in any."""
        noise_uv = np.concatenate(self._noise_uv)
        shares = self._n_beats / max(self._n_beats[0].sum(), 1)
        rows = []
        for i, (lead, fault) in enumerate(zip(self._leads, self._faults(), strict=True)):
            known_uv = noise_uv[~np.isnan(noise_uv[:, i]), i]
            row = {
                "record": self._name,
                "lead": lead,
                "measured_fraction": measured_fraction * (1 - self._own_loss()[i]),
                "noise_uv": np.median(known_uv) if len(known_uv) else np.nan,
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


def _count(causes: Ints) -> Ints:
    """Count (beat, lead) causes as (lead, cause)."""
    n_leads, n_causes = causes.shape[1], len(BeatFlag)
    cells = (causes + n_causes * np.arange(n_leads)).ravel()
    return np.bincount(cells, minlength=n_leads * n_causes).reshape(n_leads, n_causes)


def _beat_noise_uv(beats: Beats) -> Floats:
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
