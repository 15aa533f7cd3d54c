"""From a nested-error fit to a population's means, poverty rates and other indicators."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ..._draws import rows_by_draw
from ..._parallel import chunks
from ..._types import Array
from ...data.labels import row_codes
from ...data.survey import Survey
from ...effects.predictor import Predictor
from ...effects.regression import Regression
from ...estimation.draws import GroupDraws
from ...estimation.population import Population
from ...estimation.quadrature import normal_mean
from ...estimation.regrouping import regrouped
from ...estimation.request import Request, Wanted
from ...estimation.sums import (
    Cells,
    binomial_sums,
    finite_population_draws,
    group_draws,
    unsampled_sums,
)
from ...estimation.units import simulated_indicators
from ...estimation.unsampled_units import Expected, weighted_predictor
from .simulation import Values, amounts, precision_for, total_sd
from .transforms import BoxCox

Generator = np.random.Generator
# With fewer units on one side of a poverty line, their share is too noisy to calibrate to.
_LEAST_CASES = 20
_CELL_UNITS = 8  # with more units a cell, drawing the number of poor beats drawing each unit


def _linear_sums(population: Population, y: Array, linear: Predictor, sigma: Array) -> GroupDraws:
    """The sum of normal units is normal, so no unit need be drawn."""
    add, means, count = unsampled_sums(population)
    rng, add = population.request.stream("sum"), add.tocsc()
    mean = np.zeros((len(population.groups), sigma.size))
    for part in chunks(len(count), sigma.size):
        mean += add[:, part] @ (count[part, None] * linear(means.take(part), rng))
    variance = (add @ count)[:, None] * sigma**2
    return group_draws(population, y, mean, variance, rng.normal(mean, np.sqrt(variance)))


def _calibration_target(
    request: Request, transform: BoxCox, y: Array, sigma: Array
) -> tuple[Array, Expected]:
    """What the weights should make the model reproduce, and its expectation under the model."""
    line = request.indicator.rate_below
    if line is not None and _LEAST_CASES <= (y < line).sum() <= len(y) - _LEAST_CASES:
        cut = transform.threshold(line)
        return (y < line) * 1.0, lambda mean, hidden, draws: ndtr(
            (cut - mean) / total_sd(sigma[:, draws], hidden)
        )
    if request.is_linear and transform.power is not None:
        return y, lambda mean, hidden, draws: normal_mean(
            transform.inverse, mean, total_sd(sigma[:, draws], hidden)
        )
    return transform.forward(y), lambda mean, hidden, draws: mean


def _has_few_cells(population: Population) -> bool:
    if (population.size % 1 != 0).any():
        return True
    pattern = population.matrix @ np.cos(np.arange(population.matrix.shape[1]))
    cells = len(row_codes([pattern, *population.rows.effect_keys()])[1])
    return bool(population.size.sum() > _CELL_UNITS * cells)


@dataclass(frozen=True)
class Amounts:
    """A fitted nested-error model, ready to predict."""

    regression: Regression
    survey: Survey
    transform: BoxCox
    posterior: xr.Dataset
    by_design: bool

    def _takes_means(self, request: Request) -> bool:
        return request.is_linear and self.transform.power is None and request.weights is None

    def _prepare(self, request: Request) -> tuple[Population, Predictor, Array]:
        survey, regression = self.survey, self.regression
        covariates = (survey.design, None) if self._takes_means(request) else None
        population = Population(request, survey, regression.areas, covariates, extract_ok=True)
        population.check_row_meaning(may_weight=True)
        linear = regression.predictor(self.posterior, population.rows, request.seed)
        sigma = rows_by_draw(self.posterior["sigma"])
        if self.by_design:
            target = _calibration_target(request, self.transform, survey.numbers(), sigma)
            linear = weighted_predictor(population.whole, regression, linear, *target)
        return population, linear, sigma

    def predict(self, request: Request, wanted: Wanted) -> list[GroupDraws]:
        """One result for each grouping and indicator."""
        alone = [replace(request, indicator=each) for each in wanted.indicators]
        if len(alone) > 1 and all(map(self._takes_means, alone)):
            # A mean and a total share their random numbers, and need no unit to be drawn.
            found = [
                self.predict(each, replace(wanted, indicators=(each.indicator,))) for each in alone
            ]
            return [drawn for of_grouping in zip(*found, strict=True) for drawn in of_grouping]
        (population, linear, sigma), y = self._prepare(request), self.survey.numbers()
        transform, line = self.transform, request.indicator.rate_below

        def count_poor(cells: Cells, rng: Generator) -> tuple[Array, Array, Array]:
            assert line is not None
            distance = transform.threshold(line) - linear(cells.rows, rng)
            spread = total_sd(sigma, linear.hidden_variance(cells.rows))
            return binomial_sums(cells, ndtr(distance / spread), rng)

        def simulate(rows: Array, repeats: Array) -> Values:
            return amounts(linear, sigma, transform, precision, population.rows.take(rows), repeats)

        if self._takes_means(request):
            finest = _linear_sums(population, y, linear, sigma)
        elif line is not None and _has_few_cells(population):
            finest = finite_population_draws(population, y < line, count_poor)
        else:
            precision = precision_for(y, transform)
            return simulated_indicators(population, y, simulate, wanted)
        return [regrouped(finest, by, request.indicator) for by in wanted.groupings]
