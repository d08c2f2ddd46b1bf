"""What every container knows about the record that it came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Episode:
    """A stretch of a record that is known to hold alternans or ischaemia.

    Attributes
    ----------
    start_s, end_s : float
        Its edges, from the start of the record.
    kind : {"alternans", "ischaemia"}
    amplitude_uv : float
        Peak A − B difference in the strongest lead, or peak ST deviation. NaN if unknown.
    period : int
        Beats per cycle of the alternans.
    lead : str or None
        The lead that shows it; None for all leads.
    """

    start_s: float
    end_s: float
    kind: Literal["alternans", "ischaemia"] = "alternans"
    amplitude_uv: float = math.nan
    period: int = 2
    lead: str | None = None


@dataclass(frozen=True, eq=False)
class RecordInfo:
    """The small description that a record hands down to every later container.

    Attributes
    ----------
    name : str
    fs : float
        The record's own sampling rate in Hz.
    leads : tuple of str
    duration_s : float
    episodes : tuple of Episode, or None
        The known truth, read only by scorers. None means unknown; empty means known to be none.
    reason : str or None
        Why the record cannot be measured, if it cannot.
    """

    name: str
    fs: float
    leads: tuple[str, ...]
    duration_s: float
    episodes: tuple[Episode, ...] | None = None
    reason: str | None = None

    def describe(self, container: str, content: str) -> str:
        """Return the one-line repr of a container of this record."""
        problem = f"; unmeasurable: {self.reason}" if self.reason else ""
        return f"<{container} {self.name!r}: {content}{problem}>"


def count(number: int, noun: str) -> str:
    """Return "1 lead" or "2 leads"."""
    return f"{number} {noun}{'s' * (number != 1)}"


def name_leads(leads: Sequence[str] | str | None, n_leads: int) -> tuple[str, ...]:
    """Return one distinct name a lead, since tables tell leads apart by name."""
    if leads is None:
        return tuple(f"ECG{number}" for number in range(1, n_leads + 1))
    names = [leads] if isinstance(leads, str) else [str(lead) for lead in leads]
    if len(names) != n_leads:
        raise ValueError(
            f"{len(names)} lead names were given for {n_leads} leads. Give one name a lead."
        )
    distinct: list[str] = []
    for name in names:
        candidate, copy = name, 1
        while candidate in distinct:
            copy += 1
            candidate = f"{name} ({copy})"
        distinct.append(candidate)
    return tuple(distinct)
