"""Residuals split into errors of areas, clusters and units, which the bootstrap resamples."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..._types import Array

_SPREAD_OF_CHANCES = np.linspace(0.1, 0.9, 5)


def _standardised(values: Array, chance: Array | None = None) -> Array:
    centred = values - np.average(values, weights=chance)
    return centred / np.sqrt(np.average(centred**2, weights=chance)) if centred.any() else centred


@dataclass(frozen=True)
class Level:
    """The areas, one stage's clusters, or the units: one line of an analysis of variance."""

    member: Array  # for each unit
    shapes: Array  # the errors to resample, with mean 0 and variance 1
    chance: Array | None  # of resampling each
    freedom: int
    gross: float  # the variance, with the part that lower levels explain
    explained: float

    def __len__(self) -> int:
        return int(self.member.max()) + 1

    def variance(self, doubt: Array | float = 1.0) -> Array:
        return np.maximum(self.gross * doubt - self.explained, 0)

    def doubt(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the factor by which the mean square may be wrong."""
        return self.freedom / rng.chisquare(self.freedom, count)

    @property
    def typical_variance(self) -> float:
        """The variance averaged over that doubt, so that chance does not make it zero."""
        return float(self.variance(self.freedom / chdtri(self.freedom, _SPREAD_OF_CHANCES)).mean())

    def resample(
        self, shape: tuple[int, int], doubt: Array | float, rng: np.random.Generator
    ) -> Array:
        return np.sqrt(self.variance(doubt)) * rng.choice(self.shapes, shape, p=self.chance)


def _parents(member: Array, above: Array) -> Array:
    parent = np.zeros(member.max() + 1, dtype=int)
    parent[member] = above
    return parent


def noise_of_means(member: Array, below: list[tuple[Array, float]], weight: Array) -> Array:
    """The variance that lower levels, as (member, variance), give each member's weighted mean."""
    total = np.zeros(member.max() + 1)
    for lower, variance in below:
        total += variance * np.bincount(_parents(lower, member), np.bincount(lower, weight) ** 2)
    return total / np.bincount(member, weight) ** 2


def split_errors(residual: Array, nesting: list[Array], weight: Array) -> list[Level]:
    """A level for each grouping in `nesting`, from the areas down, and one for the units."""
    units = np.arange(len(residual))
    members = [np.zeros_like(units), *nesting, units]
    levels: list[Level] = []
    for member, above in zip(members[:0:-1], members[-2::-1], strict=True):
        parent, total = _parents(member, above), np.bincount(member, weight)
        means = np.bincount(member, weight * residual) / total
        below = [(level.member, float(level.variance())) for level in levels]
        noise = noise_of_means(member, below, weight)
        say = weight if not levels else 1 / noise if noise.all() else total
        share = say / np.bincount(parent, say)[parent]
        deviation = means - np.bincount(parent, share * means)[parent]
        informative = np.bincount(parent)[parent] > 1
        if not informative.any():
            levels.insert(0, Level(member, _standardised(means), None, 0, 0.0, 0.0))
            continue
        information = say * (1 - share)
        weighted = not levels and np.ptp(weight) > 0
        chance = weight[informative] / weight[informative].sum() if weighted else None
        level = Level(
            member,
            _standardised(deviation[informative], chance),
            chance,
            len(parent) - int(parent.max()) - 1,
            float(say @ deviation**2 / information.sum()),
            float(information @ noise / information.sum()),
        )
        levels.insert(0, level)
    # Clusters that are each alone in the level above cannot be told from it: they get half.
    for i in range(1, len(levels)):
        if levels[i].freedom == 0:
            upper = levels[i - 1]
            levels[i - 1] = levels[i] = replace(
                upper, gross=upper.gross / 2, explained=upper.explained / 2
            )
    return levels
