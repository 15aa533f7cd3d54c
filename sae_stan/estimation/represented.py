"""Whom each surveyed unit stands for, given its weight and the population's sizes."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..data.rows import Rows
from .population import Population

# Totals of the weights and of the population that differ by less than this factor agree.
_LARGER = 1.25


def area_sizes(population: Population) -> Array:
    return np.bincount(population.area, population.size, len(population.areas))


def area_expansion(population: Population, weight: Array) -> Array:
    """For each sampled area, how many areas of its size its units stand for."""
    survey = population.survey
    size = area_sizes(population)[: len(survey.areas)]
    represented = np.bincount(survey.area, weight * survey.size)
    return np.where(size > 0, represented / np.where(size > 0, size, 1), 1)


def _scale_to_population(population: Population) -> float:
    survey = population.survey
    present = area_sizes(population)[survey.area] > 0
    total = (survey.design_weight * survey.size)[present].sum()
    return float(population.size.sum() / total) if total else 1.0


def _is_extract(population: Population) -> bool:
    """Whether the population seems to hold only some of the areas that the survey stands for.

    It does if it lacks a sampled area. It also does if, with the weights scaled to its size, areas
    stand for less than themselves by more than chance allows.
    """
    survey = population.survey
    if not area_sizes(population)[: len(survey.areas)].all():
        return True
    weight = survey.design_weight * _scale_to_population(population)
    stages = survey.groupings.stages
    drawn = survey.rows.level[stages[0].name] if stages else np.arange(len(survey))
    part = np.bincount(drawn, weight * survey.size)[drawn] * weight * survey.size
    effective = np.bincount(survey.area, weight * survey.size) ** 2 / np.bincount(survey.area, part)
    expansion = area_expansion(population, weight)
    # By chance alone these average a half or less.
    squared_shortfalls = np.maximum(1 - expansion, 0) ** 2 * effective / expansion
    return len(expansion) >= 10 and bool(squared_shortfalls.mean() > 1.2)


def scale_is_unknown(population: Population) -> bool:
    """Whether neither the population nor the weights say how many units there are in all."""
    return _scale_to_population(population) > _LARGER and _is_extract(population)


def scaled_weights(population: Population) -> Array:
    """The design weights, as numbers of the population's units."""
    scale = _scale_to_population(population)
    # An extract says nothing of the weights' total, so expansion weights are taken as given.
    as_given = scale < 1 / _LARGER and _is_extract(population)
    return population.survey.design_weight * (1 if as_given else scale)


@dataclass(frozen=True)
class Others:
    """Unsampled units that the survey's rows stand for, counted in mean weights."""

    integrated: list[str]  # the stages in which they are outside the row's own cluster
    count: Array
    # The part of the count by which the area's weights miss the area's size by chance. It must
    # not bring in more or less of the area's effect.
    by_chance: Array


@dataclass(frozen=True)
class OthersInSampledAreas:
    """One set or, if the population names clusters, those inside the sampled ones and the rest."""

    sets: list[Others]
    stage: str | None = None
    sampled_clusters: int = 0

    def choose(self, rows: Rows, values: list[Array]) -> Array:
        """For each row the value of its set. The last two axes are row and draw."""
        if self.stage is None:
            return values[0]
        return np.where(rows.level[self.stage][:, None] < self.sampled_clusters, *values)


def others_in_sampled_areas(population: Population, by_area: bool = True) -> OthersInSampledAreas:
    """Without `by_area` the areas are alike, and one's units can stand for another's."""
    survey, weight = population.survey, scaled_weights(population)
    own_area = area_expansion(population, weight)[survey.area] if by_area else np.ones(len(survey))
    itself = 1 if population.request.predictive else 0
    stages, unnamed = [stage.name for stage in survey.groupings.stages], population.rows.hidden
    # Weight beyond what chance explains stands for the unsampled areas, and is taken off.
    excess = weight * (1 - 1 / own_area)
    short, over = (survey.size @ np.maximum(x, 0) for x in (-excess, excess))
    by_chance = np.where(excess < 0, excess, excess * min(short / max(over, 1e-300), 1))
    weight = weight / own_area + by_chance
    mean = weight @ survey.size / len(survey)

    def others(integrated: list[str], share: Array | float, less: Array | float) -> Others:
        return Others(integrated, (weight * share - less) / mean, by_chance * share / mean)

    named = [name for name in stages if name not in unnamed]
    if not named:
        return OthersInSampledAreas([others(stages, 1, itself)])
    level, known = survey.rows.level[named[-1]], len(survey.rows.levels[named[-1]])
    size = np.bincount(population.rows.level[named[-1]], population.size, known)[level]
    inside = np.minimum(size / np.bincount(level, weight * survey.size)[level], 1)
    sets = [others(list(unnamed), inside, itself), others(stages, 1 - inside, 0)]
    return OthersInSampledAreas(sets, named[-1], known)
