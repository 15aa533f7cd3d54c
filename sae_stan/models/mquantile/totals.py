"""Predicted totals of a population's groups, and the totals of the bootstrap's populations."""

import numpy as np
from scipy import sparse

from ..._parallel import chunks, stream
from ..._types import Array
from ...estimation.population import Population
from ...estimation.sums import unsampled_sums
from ...estimation.unsampled_areas import AreaTilt, area_tilt
from .errors import Level
from .predictor import BiasCorrection, Lines

_TILT_DRAWS = 1000


class Totals:
    """Sums over the units to predict, which fall into sets with one group, area and cluster."""

    def __init__(self, population: Population) -> None:
        self._population, self._survey = population, population.survey
        self.add, self.rows, self.count = unsampled_sums(population)
        self.matrix = self.count[:, None] * self.rows.matrix
        self.sampled = self.rows.area < len(self._survey.areas)

    def predicted(self, beta: Array, area_beta: Array, shift: Array, area_shift: Array) -> Array:
        """Each set's total, shaped (set, draw). The draws are the arguments' last axis."""
        area, sampled = self.rows.area[self.sampled], self.sampled
        totals = self.matrix @ beta
        totals[sampled] = self.count[sampled, None] * area_shift[area] + sum(
            self.matrix[sampled, k, None] * area_beta[area, k] for k in range(len(beta))
        )
        return totals + self.count[:, None] * shift

    def of_sampled_clusters(self, name: str, effects: Array) -> Array:
        """What effects, shaped (cluster, draw), add to each set. Nothing, if it is not named."""
        level = self.rows.level[name]
        known = (level < len(effects)) & (name not in self.rows.hidden)
        return (self.count * known)[:, None] * effects[np.where(known, level, 0)]

    def of_new_clusters(
        self, name: str, errors: Level, doubt: Array, rng: np.random.Generator
    ) -> Array:
        """What the other clusters' errors add to each group."""
        level = self.rows.level[name]
        new = np.flatnonzero((level >= len(errors)) & (self.count > 0))
        share = np.sqrt(1 - self.rows.hidden.get(name, np.zeros(len(level))))
        clusters, column = np.unique(level[new], return_inverse=True)
        loads = self.add @ sparse.csc_array(
            ((self.count * share)[new], (new, column)), (len(level), len(clusters))
        )
        totals = np.zeros((loads.shape[0], len(doubt)))
        for part in chunks(len(clusters), len(doubt)):
            shape = (part.stop - part.start, len(doubt))
            totals += loads[:, part] @ errors.resample(shape, doubt, rng)
        return totals

    def spread(self, total: Array | float, among: Array) -> Array:
        """A total, shared equally by the units of the sets marked `among`."""
        count = self.count * among
        return count[:, None] * total / max(count.sum(), 1)

    def surplus_of_observed(self, residual: Array) -> float:
        """By how much informative sampling puts the kept units above their predictions."""
        kept = self._population.observed(np.ones(len(residual))).sum()
        left = self.count @ self.sampled
        # With nearly every unit observed, the few others cannot carry the whole difference.
        return float(residual.mean() * min(kept, 3 * left))

    def tilt(self, lines: Lines, correction: BiasCorrection) -> AreaTilt | None:
        """How the weights say that unsampled areas differ from the sampled ones."""
        survey = self._survey
        gap = ((lines.area_beta[0] - lines.beta)[survey.area] * survey.design.matrix).sum(axis=1)
        effects = lines.area_shift[0] + np.bincount(survey.area, gap) / np.bincount(survey.area)
        # The estimate must not depend on the bootstrap's seed.
        rng = stream(0, "unsampled areas")
        noise = rng.normal(size=(len(effects), _TILT_DRAWS // 2))
        noise *= np.sqrt(correction.area_variance * (1 - correction.kept[0]))[:, None]
        if not effects.any():
            return None
        return area_tilt(self._population, effects[:, None] + np.hstack([noise, -noise]), rng)
