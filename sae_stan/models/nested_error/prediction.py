"""From a nested-error fit to a population's means, poverty rates and other indicators."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ..._draws import rows_by_draw
from ..._parallel import chunks, stream
from ..._types import Array
from ...data.survey import Survey
from ...effects.predictor import Predictor
from ...effects.regression import Regression
from ...estimation.draws import GroupDraws
from ...estimation.population import Population
from ...estimation.quadrature import normal_mean
from ...estimation.request import Request
from ...estimation.sums import (
    Cells,
    binomial_sums,
    finite_population_draws,
    group_draws,
    unsampled_sums,
)
from ...estimation.units import simulated_indicator
from ...estimation.unsampled_units import Expected, weighted_predictor
from .transforms import BoxCox

Generator = np.random.Generator
# With fewer units on one side of a poverty line, their share is too noisy to calibrate to.
_LEAST_CASES = 20


def _linear_sums(population: Population, y: Array, linear: Predictor, sigma: Array) -> GroupDraws:
    """The sum of normal units is normal, so no unit need be drawn."""
    add, means, count = unsampled_sums(population)
    rng, add = stream(population.request.seed, "sum"), add.tocsc()
    mean = np.zeros((len(population.groups), sigma.size))
    for part in chunks(len(count), sigma.size):
        mean += add[:, part] @ (count[part, None] * linear(means.take(part), rng))
    variance = (add @ count)[:, None] * sigma**2
    return group_draws(population, y, mean, variance, rng.normal(mean, np.sqrt(variance)))


def _total_sd(sigma: Array, hidden: Array | None) -> Array:
    """Of a unit about its predictor, with any unnamed cluster's effect."""
    return sigma if hidden is None else np.sqrt(sigma**2 + hidden)


def _calibration_target(
    request: Request, transform: BoxCox, y: Array, sigma: Array
) -> tuple[Array, Expected]:
    """What the weights should make the model reproduce, and its expectation under the model."""
    line = request.indicator.rate_below
    if line is not None and _LEAST_CASES <= (y < line).sum() <= len(y) - _LEAST_CASES:
        cut = transform.threshold(line)
        return (y < line) * 1.0, lambda mean, hidden, draws: ndtr(
            (cut - mean) / _total_sd(sigma[:, draws], hidden)
        )
    if request.is_linear and transform.power is not None:
        return y, lambda mean, hidden, draws: normal_mean(
            transform.inverse, mean, _total_sd(sigma[:, draws], hidden)
        )
    return transform.forward(y), lambda mean, hidden, draws: mean


def predict_groups(
    regression: Regression,
    survey: Survey,
    transform: BoxCox,
    posterior: xr.Dataset,
    request: Request,
    by_design: bool,
) -> GroupDraws:
    is_linear = request.is_linear and transform.power is None
    covariates = (survey.design, None) if is_linear else None
    population = Population(request, survey, regression.areas, covariates, extract_ok=True)
    linear = regression.predictor(posterior, population.rows, request.seed)
    y, sigma = survey.numbers(), rows_by_draw(posterior["sigma"])
    if by_design:
        target = _calibration_target(request, transform, y, sigma)
        linear = weighted_predictor(population, regression, linear, *target)
    if is_linear:
        return _linear_sums(population, y, linear, sigma)

    if (line := request.indicator.rate_below) is not None:

        def count_poor(cells: Cells, rng: Generator) -> tuple[Array, Array, Array]:
            distance = transform.threshold(line) - linear(cells.rows, rng)
            spread = _total_sd(sigma, linear.hidden_variance(cells.rows))
            return binomial_sums(cells, ndtr(distance / spread), rng)

        return finite_population_draws(population, y < line, count_poor)

    def simulate(rows: Array, repeats: Array, draws: slice, rng: Generator) -> Array:
        chosen = population.rows.take(rows)
        values = np.repeat(linear(chosen, rng, draws).T, repeats, axis=1)
        spread = _total_sd(sigma[:, draws], linear.hidden_variance(chosen, draws)).T
        if chosen.hidden:
            spread = np.repeat(spread, repeats, axis=1)
        values += spread * rng.standard_normal(values.shape)
        return transform.inverse(values)

    return simulated_indicator(population, y, simulate)
