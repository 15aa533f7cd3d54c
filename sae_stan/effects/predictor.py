"""A fitted regression's linear predictor, for any rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..data.rows import Rows
from .effect import Contribution

ALL = slice(None)


@dataclass(frozen=True)
class Predictor:
    """Results have the shape (row, draw)."""

    beta: Array
    columns: Array  # of the design matrix, one for each of beta
    contributions: Mapping[object, Contribution]  # by effect
    cluster_sd: Mapping[str, Array]  # by stage

    def __call__(self, rows: Rows, rng: np.random.Generator, draws: slice = ALL) -> Array:
        predictor = rows.matrix[:, self.columns] @ self.beta[:, draws]
        for contribution in self.contributions.values():
            predictor += contribution(rows, rng, draws)
        return predictor

    def hidden_variance(self, rows: Rows, draws: slice = ALL) -> Array | None:
        """Of the normal cluster effects that the predictor leaves to be integrated out."""
        parts = [
            share[:, None] * self.cluster_sd[k][draws] ** 2 for k, share in rows.hidden.items()
        ]
        return np.sum(parts, axis=0) if parts else None

    def with_contribution(self, key: object, contribution: Contribution) -> "Predictor":
        """The same with one more contribution, or another in an effect's place."""
        return replace(self, contributions={**self.contributions, key: contribution})
