"""A classifier's decisions by window and by episode."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.decisions import decide_windows, merge_windows
from .._typing import Batch


def predict_windows(estimator: Any, X: Batch) -> pd.DataFrame:
    """Return a classifier's decision in each window and lead.

    Parameters
    ----------
    estimator : fitted estimator
        A pipeline that ends in a classifier, also within a search or a tuned threshold. The steps
        after a feature stage are applied to each window as if it were a record, so a record that
        is judged by the median of its windows can be negative while some of them are positive.
        Where the members of a union have different windows, the finest are kept, each with the
        nearest of the others.
    X : list of records, paths or containers
        What the estimator takes.

    Returns
    -------
    DataFrame
        `record`, `start_s`, `end_s`, `lead`, `score`, `positive` and `heart_rate_bpm`. The score is
        the classifier's `score_samples`, else its `decision_function` or `predict_proba`. A window
        that cannot be measured has the score NaN and is not positive. A decision on all leads
        together has the lead "all".

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sktwa import BeatquencyClassifier, BeatquencySpectrum, Beats, KLTransformer
    >>> beat = np.arange(750)
    >>> heights = 300 + 10 * (-1) ** beat * (beat >= 600)
    >>> X = [Beats.from_array(np.outer(heights, np.hanning(80)), 0.8 * beat + 0.4, fs=250)]
    >>> kl = make_pipeline(KLTransformer(1), BeatquencySpectrum(), BeatquencyClassifier())
    >>> predict_windows(kl.fit(X), X).round(1)
       record  start_s  end_s  lead  score  positive  heart_rate_bpm
    0  record      0.0  300.0  ECG1    0.0     False            75.0
    1  record    150.0  450.0  ECG1    0.0     False            75.0
    2  record    300.0  600.0  ECG1    0.8      True            75.0
    """
    records = decide_windows(estimator, X, "predict_windows")
    return _to_frame([(info.name, decisions._asdict()) for info, decisions in records])


def predict_episodes(estimator: Any, X: Batch) -> pd.DataFrame:
    """Merge the consecutive positive windows of each lead into episodes.

    Parameters
    ----------
    estimator : fitted estimator
    X : list of records, paths or containers
        As for `predict_windows`.

    Returns
    -------
    DataFrame
        A row an episode: `record`, `start_s`, `end_s`, `lead`, its largest `score`, and
        `n_windows`. Its edges are those of its windows, so they are only as sharp as these.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sktwa import BeatquencyClassifier, BeatquencySpectrum, Beats, KLTransformer
    >>> beat = np.arange(750)
    >>> heights = 300 + 10 * (-1) ** beat * (beat >= 400)
    >>> X = [Beats.from_array(np.outer(heights, np.hanning(80)), 0.8 * beat + 0.4, fs=250)]
    >>> kl = make_pipeline(KLTransformer(1), BeatquencySpectrum(), BeatquencyClassifier())
    >>> predict_episodes(kl.fit(X), X).round(1)
       record  start_s  end_s  lead  score  n_windows
    0  record    150.0  600.0  ECG1    0.9          2
    """
    records = decide_windows(estimator, X, "predict_episodes")
    return _to_frame([(info.name, merge_windows(decisions)) for info, decisions in records])


def _to_frame(records: list[tuple[str, dict[str, NDArray[Any]]]]) -> pd.DataFrame:
    names, tables = zip(*records, strict=True)
    record = np.repeat(np.array(names, dtype=object), [len(table["lead"]) for table in tables])
    columns = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    return pd.DataFrame({"record": record} | columns)
