"""A fitted pipeline's decision in each window, and the episodes that they form."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._typing import Batch, Floats, Mask
from ..containers import Beats, BeatSeries, Record, RecordInfo, Spectra
from ..exceptions import OutvotedWarning
from .pipelines import Chain, unwrap_classifier
from .recording import record_warnings
from .unmeasured import note_unmeasured
from .validation import check_entry, unpack_batch
from .window_table import ALL_LEADS, WindowTable, transform_by_window


class Decisions(NamedTuple):
    """One record's decisions, a row a window and lead, in order of time."""

    start_s: Floats
    end_s: Floats
    lead: NDArray[np.object_]
    score: Floats
    positive: Mask
    heart_rate_bpm: Floats


def decide_windows(
    estimator: Any, X: Batch, caller: str, *, scoring: bool = False
) -> list[tuple[RecordInfo, Decisions]]:
    """Return each record's decisions. One at a time: names may repeat, and records be long.

    When `scoring`, a lost vote gives no warning, as the score counts it.
    """
    chain = unwrap_classifier(estimator, caller)
    records, outvoted = [], []
    with note_unmeasured():
        for container in open_batch(X, caller):
            decisions, is_outvoted = _decide_record(chain, container, scoring)
            records.append((container.info, decisions))
            if is_outvoted:
                outvoted.append(container.info.name)
    if outvoted:
        chain.steps[-1]._warn_of_lost_votes(outvoted)
    return records


@contextmanager
def ignore_lost_votes() -> Iterator[None]:
    """Drop this thread's `OutvotedWarning`s, where the misses are counted anyway."""
    with record_warnings() as caught:
        yield
    for warning in caught:
        if not isinstance(warning, OutvotedWarning):
            warnings.warn(warning, stacklevel=3)


def open_batch(X: Batch, caller: str) -> Iterator[Any]:
    """Yield the entries of a batch as containers, opening those that are paths."""
    for position, entry in enumerate(unpack_batch(X, caller)):
        is_prepared = isinstance(entry, Beats | BeatSeries | Spectra)
        yield entry if is_prepared else check_entry(entry, Record, caller, position)


def merge_windows(decisions: Decisions) -> dict[str, NDArray[Any]]:
    """Return the columns of one record's episodes."""
    episodes = []
    for lead in pd.unique(decisions.lead):
        start_s, end_s, _, score, positive, _ = (col[decisions.lead == lead] for col in decisions)
        rows = np.flatnonzero(positive)
        gap_s = start_s[rows[1:]] - end_s[rows[:-1]]
        # Windows in beats end a beat short of the next, but may also lie on two sides of a gap.
        are_neighbours = (np.diff(rows) == 1) & (gap_s < (end_s - start_s)[rows[1:]] / 4)
        for run in np.split(rows, np.flatnonzero(~are_neighbours & (gap_s > -1e-6)) + 1):
            if run.size:
                episodes.append((start_s[run[0]], end_s[run[-1]], lead, score[run].max(), run.size))
    types = {"start_s": float, "end_s": float, "lead": object, "score": float, "n_windows": int}
    table = np.array(sorted(episodes, key=lambda row: row[0]), dtype=list(types.items()))
    return {name: table[name] for name in types}


def _decide_record(chain: Chain, container: Any, scoring: bool) -> tuple[Decisions, bool]:
    """Return a record's decisions, and whether to warn that it lost a vote."""
    data = transform_by_window(chain.steps[:-1], [container], container.info)
    if isinstance(data, WindowTable):
        return _decide_rows(chain, data), False
    classifier = chain.steps[-1]
    if hasattr(classifier, "_judge"):  # BeatquencyClassifier, which lies a layer above
        (spectra,) = classifier._check_input(data)
        decisions = _decide_spectra(chain, spectra)
        return decisions, not scoring and classifier._is_outvoted(spectra, decisions.score)
    return _decide_whole(chain, data, container.info), False


def _decide_rows(chain: Chain, table: WindowTable) -> Decisions:
    score, positive = np.full(len(table.lead), np.nan), np.zeros(len(table.lead), bool)
    if table.measured.any():
        rows = table.input_for(chain.steps[-1])
        score[table.measured], positive[table.measured] = chain.score(rows), chain.decide(rows)
    return Decisions(table.start_s, table.end_s, table.lead, score, positive, table.heart_rate_bpm)


def _decide_whole(chain: Chain, batch: Batch, info: RecordInfo) -> Decisions:
    with note_unmeasured(*chain.steps) as unmeasured:
        score, positive = chain.score(batch), chain.decide(batch)
    score = np.full(1, np.nan) if unmeasured else score
    start_s, end_s, lead, _, rate_bpm = WindowTable.of_whole_record(info, batch, score)
    return Decisions(start_s, end_s, lead, score, positive & ~np.isnan(score), rate_bpm)


def _decide_spectra(chain: Chain, spectra: Spectra) -> Decisions:
    classifier = chain.steps[-1]
    score = classifier._judge(spectra).ravel()
    margin = score - classifier.threshold
    leads = (ALL_LEADS,) if classifier.criterion == 2 else spectra.info.leads
    rates_bpm = spectra.heart_rate_bpm
    if rates_bpm is None:
        rates_bpm = np.full(len(spectra.start_s), np.nan)
    return Decisions(
        np.repeat(spectra.start_s, len(leads)),
        np.repeat(spectra.end_s, len(leads)),
        np.tile(np.array(leads, dtype=object), len(spectra.start_s)),
        score,
        margin > 0 if chain.cutoff is None else margin >= chain.cutoff,
        np.repeat(rates_bpm, len(leads)),
    )
