"""Make scikit-learn's ``Pipeline(memory=)`` notice that a path holds another file.

joblib knows a step's result by the pickles of the step and of `X`. A Record's pickle holds its
content, but a path's is only its name. A step is not told of `X` before it is pickled, so it looks
for `X` in the call that is fitting it, and adds the content of those files to its own pickle.

No public hook serves instead. Cloning and pickling, which are all that precede the look-up, see no
`X`. A cached result could refuse to load once its file has changed, but it cannot tell joblib's
loading from that of a user, whose stored pipelines and beats must open whatever became of the file.
"""

import inspect
from collections.abc import Collection
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .._core.memory import identify
from ..io import stamp_record


def identify_cached_files() -> bytes | None:
    """Return the identity of the files that a pipeline with `memory` is being fitted on, if any."""
    X = _cached_input()
    entries = np.ravel(X) if isinstance(X, np.ndarray | pd.DataFrame) else X
    if isinstance(entries, str) or not isinstance(entries, Collection):
        return None
    stamps = [stamp_record(entry) for entry in entries if isinstance(entry, str | PathLike)]
    return identify(stamps) if stamps else None


def _cached_input() -> Any:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == Pipeline.__module__:
            pipeline = frame.f_locals.get("self")
            if isinstance(pipeline, Pipeline) and pipeline.memory is not None:
                return frame.f_locals.get("X")
    return None
