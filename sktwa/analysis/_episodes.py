"""When a long record has alternans."""

from functools import partial

import pandas as pd

from .._core.batch import tabulate
from .._core.columns import (
    EPISODE_COLUMNS,
)
from .._typing import Batch
from ..containers import MIN_BEATS
from ..preprocessing import BeatSegmenter
from ._scan import MAX_GAP_S, Scanner
from ._views import view


def find_episodes(
    X: Batch,
    *,
    alpha: float = 0.01,
    max_gap_s: float = MAX_GAP_S,
    start_s: float | None = None,
    end_s: float | None = None,
    n_jobs: int | None = None,
    segmenter: BeatSegmenter | None = None,
    min_beats: int = MIN_BEATS,
) -> pd.DataFrame:
    """Find the episodes of T-wave alternans in long records, with the `calibrated` method.

    A record has an episode exactly when `analyze` calls it positive. One that is indeterminate has
    none, and an `UnmeasurableWarning`; `alternans_course` shows which parts were measured.

    Parameters
    ----------
    X : Record, Beats, path, folder, or a list of them
    alpha : float, default=0.01
        The chance that a record without alternans, however long, gets any episode.
    max_gap_s : float, default=30
        Stretches of alternans that are at most this far apart are one episode.
    start_s, end_s, n_jobs, segmenter, min_beats
        As in `analyze`. Times in the result stay on the record's clock.

    Returns
    -------
    DataFrame
        A row an episode: `record`, `start_s`, `end_s` and the measurements of `analyze`.

    Examples
    --------
    >>> from sktwa.datasets import simulate_record
    >>> holter = simulate_record(
    ...     duration_s=900, amplitude_uv=30, alternans_s=(300, 500), random_state=0
    ... )
    >>> find_episodes(holter)[["start_s", "end_s", "amplitude_uv"]].round(-1)
       start_s  end_s  amplitude_uv
    0    300.0  500.0          30.0
    """
    scanner = Scanner(
        segmenter, alpha, start_s, end_s, max_gap_s=max_gap_s, bounds=False, min_beats=min_beats
    )
    rows = partial(view, scanner, "episodes")
    return tabulate(
        rows, X, EPISODE_COLUMNS, caller="find_episodes", n_jobs=n_jobs, shares_work=True
    )
