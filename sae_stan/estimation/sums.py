"""Finite-population sums over cells: formulas 1-8 of Stefan (2008) and their binary forms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._parallel import chunks, map_in_order
from .._types import Array
from ..data.labels import row_codes
from ..data.rows import Rows
from ..data.totals import adder
from .draws import GroupDraws
from .mcse import moments
from .population import Population


@dataclass(frozen=True)
class Cells:
    """Some cells of the population. A slot is the part of a cell with one group and weight."""

    rows: Rows
    slot_cell: Array
    slot_size: Array  # (slot, 1): units to predict


# For each slot and draw: the mean and variance of the sum of its units, and a draw of it.
Predictor = Callable[[Cells, np.random.Generator], tuple[Array, Array, Array]]


def exact_moments(mean: Array, variance: Array, chains: int) -> tuple[Array, ...]:
    """Posterior moments from conditional ones, which have less Monte Carlo error than draws."""

    def of(rows: slice) -> Array:
        shape = (rows.stop - rows.start, chains, -1)
        return np.vstack(moments(mean[rows].reshape(shape), variance[rows].reshape(shape)))

    return tuple(np.hstack(list(map_in_order(of, chunks(*mean.shape)))))


def finite_population_draws(
    population: Population, response: Array, predict: Predictor
) -> GroupDraws:
    request, survey, groups = population.request, population.survey, population.groups
    left = population.unsampled()
    rows = np.flatnonzero(left > 0)
    both = population.rows.take(rows).followed_by(survey.rows.take(survey.cell_row))
    cell, cell_row = survey.cells_of(both)
    surveyed = np.full(len(cell_row), -1)
    surveyed[cell[len(rows) :]] = np.arange(len(survey.cell_row))
    distinct = replace(both.take(cell_row), cell=surveyed)

    mean, variance, values = (np.zeros((len(groups), request.width)) for _ in range(3))
    if len(rows):
        weight = np.ones(len(rows)) if population.weights is None else population.weights[rows]
        slot, first = row_codes([cell[: len(rows)], groups.code[rows], weight])
        slot_cell, slot_group = cell[first], groups.code[rows][first]
        slot_size = np.bincount(slot, left[rows])

        def predict_part(part: slice) -> tuple[Array, list[Array]]:
            present, local = np.unique(slot_cell[part], return_inverse=True)
            cells = Cells(distinct.take(present), local, slot_size[part, None])
            sums = predict(cells, request.stream("sum", part.start))
            touched, add = adder(slot_group[part], weight[first[part]])
            adders = add, add.power(2), add
            return touched, [each @ x for each, x in zip(adders, sums, strict=True)]

        # A cell's slots share its random rate, so a cell is never split between parts.
        starts = [part.start for part in chunks(len(first), request.width)]
        edges = [*np.unique(np.searchsorted(slot_cell, slot_cell[starts])).tolist(), len(first)]
        parts = map(slice, edges[:-1], edges[1:])
        for touched, sums in map_in_order(predict_part, parts):
            for target, part_sum in zip((mean, variance, values), sums, strict=True):
                target[touched] += part_sum
    return group_draws(population, response, mean, variance, values)


def group_draws(
    population: Population, response: Array, mean: Array, variance: Array, values: Array
) -> GroupDraws:
    """Add the observed units to the predicted sums of the others, whose moments are given."""
    request, groups = population.request, population.groups
    observed = population.observed(response)[:, None]
    divisor = request.divisor(population.mass)[:, None]
    exact = exact_moments((observed + mean) / divisor, variance / divisor**2, request.chains)
    values = (observed + values) / divisor
    return GroupDraws(values, groups.labels, population.n, population.mass, exact=exact)


def unsampled_sums(population: Population) -> tuple[sparse.csr_array, Rows, Array]:
    """What a linear model needs, which a table of covariate means also provides.

    The units to predict fall into sets with one group and the same effects. Returns the
    matrix that sums the sets into groups, each set's mean row, and its number of units.
    """
    group, size, rows = population.groups.code, population.size, population.rows
    if population.request.predictive:
        units = np.flatnonzero(population.survey_group >= 0)
        group = np.concatenate([group, population.survey_group[units]])
        size = np.concatenate([size, -population.survey.size[units]])
        rows = rows.followed_by(population.survey.rows.take(units))
    together, first = row_codes([group, rows.area, *rows.named_levels()])
    count = np.bincount(together, size)
    count[count < 1e-6] = 0
    average = adder(together, size * (count > 0)[together] / np.maximum(count, 1e-6)[together])[1]
    covariate = {name: average @ values for name, values in rows.covariate.items()}
    means = replace(rows.take(first), matrix=average @ rows.matrix, covariate=covariate)
    return adder(group[first])[1], means, count


def binomial_sums(
    cells: Cells, probability: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A Predictor's result for units that are 1 with their cell's probability."""
    if len(cells.slot_cell) == len(probability) and (cells.slot_size == 1).all():
        # Every unit differs, as with a continuous covariate. A binomial draw costs ten times this.
        drawn = (rng.random(probability.shape) < probability).astype(float)
        return probability, probability * (1 - probability), drawn
    chance, whole = probability[cells.slot_cell], np.floor(cells.slot_size)
    # A population given as weighted totals has fractions of a unit; those count at their mean.
    drawn = rng.binomial(whole.astype(np.int64), chance) + (cells.slot_size - whole) * chance
    return cells.slot_size * chance, whole * chance * (1 - chance), drawn
