"""Independent effects of levels that only the population has."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._parallel import stream
from .._types import Array

_KEPT_NUMBERS = 20_000_000


class WithNewLevels:
    """The fitted levels, and after them a fresh draw for each new one, shared by its members.

    A census can name far more clusters than memory holds draws for, so a new level's draws
    are made when asked for, from a stream of its own.
    """

    def __init__(self, fitted: Array, sd: Array, keys: Sequence[str], name: str, seed: int) -> None:
        self._fitted = fitted

        @lru_cache(maxsize=_KEPT_NUMBERS // len(sd) + 1)
        def fresh(level: int) -> Array:
            return stream(seed, name, keys[level]).normal(0, sd)

        self._fresh = fresh

    def at(self, level: Array, draws: slice = slice(None)) -> Array:
        """Shape (row, draw)."""
        if len(level) == 0 or level.max() < len(self._fitted):
            return self._fitted[level, draws]
        distinct, place = np.unique(level, return_inverse=True)
        known = distinct < len(self._fitted)
        new = [self._fresh(each)[draws] for each in distinct[~known].tolist()]
        return np.vstack([self._fitted[distinct[known], draws], *new])[place]
