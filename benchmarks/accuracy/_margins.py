"""Every named method's decision on many records, with shared stages run once."""

import warnings
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sktwa import Record, list_methods, make_method


def run(function: Callable, cases: Iterable) -> list:
    """Run the cases on all cores; what is unmeasurable is counted, not warned of."""
    return Parallel(n_jobs=-1)(delayed(_quietly)(function, case) for case in cases)


def margins(records: Iterable[Record]) -> pd.DataFrame:
    """Return how far each record lies above each method's threshold; NaN if it is unmeasurable."""
    return pd.DataFrame(run(record_margins, records))


def record_margins(record: Record) -> dict[str, float]:
    """Return one row of `margins`."""
    outputs, row = {(): [record.replace(signal=record.signal)]}, {}
    for name, (stages, classifier) in _methods().items():
        done = ()
        for description, stage in stages:
            before, done = done, (*done, description)
            if done not in outputs:
                outputs[done] = stage.fit_transform(outputs[before])
        features = outputs[done]
        measured = not np.isnan(classifier.fit(features).score_samples(features)[0])
        row[name] = classifier.decision_function(features)[0] if measured else np.nan
    return row


def percent(hits: pd.DataFrame | pd.Series | np.ndarray) -> pd.Series | float:
    """Return the share of true values in per cent."""
    return 100 * hits.mean()


@cache
def _methods() -> dict:
    pipelines = {name: make_method(name) for name in list_methods()}
    return {
        name: ([(repr(stage), stage) for stage in pipeline[:-1]], pipeline[-1])
        for name, pipeline in pipelines.items()
    }


def _quietly(function: Callable, case: object) -> object:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(case)
