"""From a nested-error fit to a population's means, poverty rates and other indicators."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ..._draws import rows_by_draw
from ..._parallel import chunks, stream
from ..._types import Array
from ...data.survey import Survey
from ...effects.regression import Predictor, Regression
from ...estimation.draws import GroupDraws
from ...estimation.population import Population
from ...estimation.request import Request
from ...estimation.sums import (
    Cells,
    binomial_sums,
    finite_population_draws,
    group_draws,
    unsampled_sums,
)
from ...estimation.units import simulated_indicator
from .transforms import BoxCox

Generator = np.random.Generator


def _linear_sums(population: Population, y: Array, linear: Predictor, sigma: Array) -> GroupDraws:
    """The sum of normal units is normal, so no unit need be drawn."""
    add, means, count = unsampled_sums(population)
    rng, add = stream(population.request.seed, "sum"), add.tocsc()
    mean = np.zeros((len(population.groups), sigma.size))
    for part in chunks(len(count), sigma.size):
        mean += add[:, part] @ (count[part, None] * linear(means.take(part), rng))
    variance = (add @ count)[:, None] * sigma**2
    return group_draws(population, y, mean, variance, rng.normal(mean, np.sqrt(variance)))


def predict_groups(
    regression: Regression,
    survey: Survey,
    transform: BoxCox,
    posterior: xr.Dataset,
    request: Request,
) -> GroupDraws:
    is_linear = request.is_linear and transform.power is None
    covariates = (survey.design, None) if is_linear else None
    population = Population(request, survey, regression.areas, covariates, extract_ok=True)
    linear = regression.predictor(posterior, population.rows, request.seed)
    y, sigma = survey.numbers(), rows_by_draw(posterior["sigma"])
    if is_linear:
        return _linear_sums(population, y, linear, sigma)

    if (line := request.indicator.rate_below) is not None:

        def count_poor(cells: Cells, rng: Generator) -> tuple[Array, Array, Array]:
            distance = transform.threshold(line) - linear(cells.rows, rng)
            return binomial_sums(cells, ndtr(distance / sigma), rng)

        return finite_population_draws(population, y < line, count_poor)

    def simulate(rows: Array, repeats: Array, draws: slice, rng: Generator) -> Array:
        values = np.repeat(linear(population.rows.take(rows), rng, draws).T, repeats, axis=1)
        values += sigma[:, draws].T * rng.standard_normal(values.shape)
        return transform.inverse(values)

    return simulated_indicator(population, y, simulate)
