"""Waves that are worked out when they are first used.

A pipeline holds a stage's input until the stage returns, so a long record's waves would be in
memory twice. If they are put off, a next stage that takes a few beats at a time never has them all.
"""

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .._typing import Floats

_DEFERRED_BYTES = 2**25  # a second copy of fewer waves does not matter
_BLOCK_BYTES = 2**22  # worked out at a time


class Recipe(NamedTuple):
    """The shape of some waves, and the function that makes those of a stretch of the beats."""

    shape: tuple[int, ...]
    make: Callable[[slice], Floats]

    def is_small(self, beats: slice) -> bool:
        """Tell whether a stretch is better made alone than with all the rest."""
        n_values = len(range(self.shape[0])[beats]) * math.prod(self.shape[1:])
        return n_values * np.dtype(np.float32).itemsize < _DEFERRED_BYTES

    def make_all(self) -> Floats:
        """Return all the waves."""
        waves = np.empty(self.shape, np.float32)
        step = max(_BLOCK_BYTES // waves[0].nbytes, 1)
        for first in range(0, len(waves), step):
            waves[first : first + step] = self.make(slice(first, first + step))
        return waves


class DefersWaves:
    """Lets a container hold a `Recipe` in place of `waves`. A copy or a pickle has the waves."""

    waves: Floats
    _recipe: Recipe | None = None

    def _with_waves_from(self, make: Callable[[slice], Floats]) -> Self:
        """Return a copy with other waves of the same shape."""
        changed = copy.copy(self)
        if self.waves.nbytes < _DEFERRED_BYTES:
            vars(changed)["waves"] = make(slice(None))
        else:
            vars(changed)["_recipe"] = Recipe(vars(changed).pop("waves").shape, make)
        return changed

    def __getstate__(self) -> dict[str, Any]:
        waves = self.waves
        return {"waves": waves} | vars(self)

    if not TYPE_CHECKING:  # or a type checker would pass any misspelt attribute

        def __getattr__(self, name: str) -> Any:
            if name == "waves" and (recipe := self._recipe):
                vars(self)["waves"] = recipe.make_all()
                vars(self).pop("_recipe", None)  # which lets go of the old waves
            return object.__getattribute__(self, name)
