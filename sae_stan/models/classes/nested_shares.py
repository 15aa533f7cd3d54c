"""The Dirichlet models' shares, for the rows of any ward and cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._parallel import stream
from ..._types import Array
from ...data.labels import row_codes
from ...data.rows import Rows
from ...estimation.households import CLUSTERS_KEPT, RowOdds, log_dirichlet
from ...estimation.population import Population
from ...estimation.unsampled_areas import AreaTilt, area_tilt


@dataclass(frozen=True)
class Tier:
    """A stage's clusters. The fit has the sampled ones' shares, or else only their counts."""

    name: str
    concentration: Array  # (draw,)
    shares: Array | None = None  # (cluster, class, draw)
    counts: Array | None = None  # (cluster, class)


class NestedShares:
    """See estimation.unsampled_classes.ClassOdds. `sampled` has shape (ward, class, draw)."""

    def __init__(
        self,
        population: Population,
        psi: Array,
        concentration: Array,
        sampled: Array,
        tiers: Sequence[Tier],
    ) -> None:
        self._population, self._psi, self._concentration = population, psi, concentration
        self._sampled, self._tiers = sampled, tiers
        self._tilts: list[AreaTilt | None] = []

    def tilt(self, rng: np.random.Generator) -> None:
        # On the scale of shares: the log odds of a rare class have too long a tail.
        effects = (self._sampled - self._psi).swapaxes(0, 1)
        self._tilts = [area_tilt(self._population.whole, each, rng) for each in effects]

    def in_ward(self, ward: int, rng: np.random.Generator) -> RowOdds:
        if ward < len(self._sampled):
            return self._given(np.log(self._sampled[ward] + 1e-300))
        mean, concentration = self._psi, self._concentration
        if any(self._tilts):
            shift = np.array([t.shift[ward] if t else 0 * concentration for t in self._tilts])
            mean = np.maximum(mean + shift, mean / 20)
            mean /= mean.sum(axis=0)
            variance_left = np.mean([t.spread[ward, 0] ** 2 if t else 1 for t in self._tilts])
            concentration = (1 + concentration) / variance_left - 1
        return self._given(log_dirichlet(mean * concentration, rng))

    def in_typical_ward(self) -> RowOdds:
        return self._given(np.log(self._psi))

    def _in_cluster(self, tier: Tier, above: Array, level: int, hidden: float) -> Array:
        """A cluster's log shares, from those of the place that it lies in."""
        if hidden == 1:
            return above
        if tier.shares is not None and level < len(tier.shares):
            return np.log(tier.shares[level] + 1e-300)
        # The mean of K clusters has 1 / K of their variance.
        alpha = np.exp(above) * ((1 + tier.concentration) / (1 - hidden) - 1)
        if tier.counts is not None and level < len(tier.counts):
            alpha += tier.counts[level, :, None]
        key = self._population.rows.levels[tier.name].keys[level]
        return log_dirichlet(alpha, stream(self._population.request.seed, tier.name, key))

    def _given(self, ward: Array) -> RowOdds:
        @lru_cache(CLUSTERS_KEPT)
        def logs(path: tuple[tuple[int, float], ...]) -> Array:
            if not path:
                return ward
            return self._in_cluster(self._tiers[len(path) - 1], logs(path[:-1]), *path[-1])

        def odds(rows: Rows) -> Array:
            if not self._tiers:
                return np.repeat((ward[:-1] - ward[-1]).astype(np.float32)[:, None], len(rows), 1)
            levels = [rows.level[tier.name] for tier in self._tiers]
            hidden = [rows.hidden.get(tier.name, np.zeros(len(rows))) for tier in self._tiers]
            cluster, first = row_codes(levels)
            steps = list(zip(levels, hidden, strict=True))
            found = np.stack([logs(tuple((int(a[i]), b[i]) for a, b in steps)) for i in first], 1)
            return (found[:-1] - found[-1]).astype(np.float32)[:, cluster]

        return odds
