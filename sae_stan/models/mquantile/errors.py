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


def _analysed(
    member: Array, parent: Array, means: Array, noise: Array, say: Array, chance: Array | None
) -> Level:
    """The variance of `means` within their parents, with each one counted by its `say`."""
    share = say / np.bincount(parent, say)[parent]
    deviation = means - np.bincount(parent, share * means)[parent]
    compared, information = np.bincount(parent)[parent] > 1, say * (1 - share)
    if not compared.any():
        return Level(member, means, None, 0, 0.0, 0.0)
    if chance is not None:
        chance = chance[compared] / chance[compared].sum()
    return Level(
        member,
        _standardised(deviation[compared], chance),
        chance,
        len(parent) - int(parent.max()) - 1,
        float(say @ deviation**2 / information.sum()),
        float(information @ noise / information.sum()),
    )


def split_errors(
    residual: Array, nesting: list[Array], weight: Array, efficient: bool
) -> list[Level]:
    """A level for each grouping in `nesting`, from the areas down, and one for the units.

    In a plain analysis of variance the largest areas decide. An `efficient` one counts each
    area by its whole variance, so that small ones have their say.
    """
    units = np.arange(len(residual))
    chance = weight if np.ptp(weight) > 0 else None
    levels = [_analysed(units, nesting[-1], residual, np.zeros(len(units)), weight, chance)]
    for member, above in zip(nesting[::-1], [*nesting[-2::-1], np.zeros_like(units)], strict=True):
        parent, total = _parents(member, above), np.bincount(member, weight)
        means = np.bincount(member, weight * residual) / total
        below = [(level.member, float(level.variance())) for level in levels]
        noise = noise_of_means(member, below, weight)
        level = _analysed(member, parent, means, noise, 1 / noise if noise.all() else total, None)
        for _ in range(2 if efficient and level.freedom and noise.all() else 0):
            say = 1 / (noise + level.typical_variance)
            level = _analysed(member, parent, means, noise, say, None)
        levels.insert(0, level)
    # Clusters that are each alone in the level above cannot be told from it: they get half.
    for i in range(1, len(levels)):
        if levels[i].freedom == 0:
            upper = levels[i - 1]
            levels[i - 1] = levels[i] = replace(
                upper, gross=upper.gross / 2, explained=upper.explained / 2
            )
    return levels
