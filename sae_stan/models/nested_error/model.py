"""The nested-error regression: section 3.2 and appendix A of Nandram (2020)."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from ..._draws import Variables, dataset, rows_by_draw
from ..._parallel import serial_blas, stream
from ..._types import Array
from ..._warning_filters import steady_filters
from ...checking.distributions import Normal
from ...checking.observations import LeftOut, Observations, Replicates
from ...data.survey import Survey
from ...effects.coefficients import (
    AREA_VARIANCE,
    CoefficientPrior,
    Coefficients,
    area_scale_prior,
    intercept_mask,
    inverse_gamma,
)
from ...effects.pilot import coefficient_guide
from ...effects.regression import Predictor, check_proper, with_new_areas
from ...engines.base import Problem
from ...errors import DataError, check_choice, check_whole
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
from ...fitting.fit import Fit
from ...fitting.model import StanModel, checked_seed, problem
from ...priors import PriorChoice, Priors, custom_priors
from ..discrete.cells import Generator, unit_observations
from .exact_sampler import area_means, draw_effects, exact_draws
from .transforms import choose_transform


class NestedErrorModel(StanModel):
    """A model of a continuous response, one row a unit, for means, poverty and inequality.

    Parameters
    ----------
    formula : str
        As in ``"income ~ education"``. Rows with a missing response are dropped.
    data : pandas.DataFrame
    area : str
        The column of area labels.
    transform : {None, "log", "box-cox"}
        Applied to the response plus ``shift``. Estimates come back on the original scale.
    power : float
        The Box-Cox power. By default the likeliest from 0 to 2, then held fixed.
    weights : str
        A column of survey weights, for a pseudo-likelihood.
    priors : {"default", "paper"} or Priors
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        transform: str | None = None,
        shift: float = 0,
        power: float | None = None,
        weights: str | None = None,
        priors: PriorChoice = "default",
    ) -> None:
        with self._building(
            data,
            "survey",
            formula=formula,
            area=area,
            transform=transform,
            shift=shift,
            power=power,
            weights=weights,
            priors=priors,
        ) as table:
            takes = {"area_variance", "area_sd", "coefficients", "unit_variance"}
            self._custom = custom_priors(priors, takes)
            survey = self._survey = Survey(formula, table, area, weights)
            survey.require_areas(2)
            self._y = survey.numbers()
            self._transform = choose_transform(survey, self._y, transform, shift, power)
            if transform == "box-cox":
                self._arguments["power"] = self._transform.power
            self._z = self._transform.forward(self._y)
            # Appendix A counts rows, which understates sigma when the weights sum to fewer.
            self._units = len(survey) if priors == "paper" else float(survey.weight.sum())

            names, matrix = survey.design.names, survey.design.matrix
            levels = intercept_mask(names)
            plain = Coefficients(matrix, levels, CoefficientPrior()).matrix
            residual = self._z - plain @ np.linalg.lstsq(plain, self._z)[0]
            self._unit = float(residual.std())
            mean_residual = area_means(residual[:, None], survey.area, survey.weight)[1][:, 0]
            spread = (residual - mean_residual[survey.area]).std()
            if self._units <= len(names) + 1 or spread <= 1e-12 * np.abs(self._z).max():
                raise DataError(
                    f"{survey.formula.response_name!r} does not vary within areas beyond what the "
                    "formula explains. Use fewer covariates, or an AreaModel for one row an area."
                )
            prior = CoefficientPrior().unless(self._custom)
            self._coefficients = Coefficients(matrix, levels, prior, self._unit)
            self._area_prior = area_scale_prior(self._custom, AREA_VARIANCE, self._unit)
            check_proper(self._area_prior, len(survey.areas), 1)
            self._start = spread / self._unit, max(mean_residual.std() / spread, 0.1)

    @property
    def power(self) -> float | None:
        """The Box-Cox power in use: 0 for the log, None for no transform."""
        return self._transform.power

    @steady_filters()
    def fit(
        self,
        *,
        seed: int | None = None,
        chains: int = 4,
        draws: int = 1000,
        engine: str = "auto",
        progress: bool = True,
        retry: bool = True,
    ) -> Fit:
        """As for every Stan model; ``engine="exact"`` uses the sampler A.1-A.4 in place of NUTS."""
        check_choice("engine", engine, ["auto", "cmdstan", "embedded", "exact"])
        if engine != "exact":
            return super().fit(
                seed=seed, chains=chains, draws=draws, engine=engine, progress=progress, retry=retry
            )
        if self._custom != Priors():
            raise DataError("The exact sampler has only the paper's priors. Use engine='auto'.")
        check_whole("chains", chains, 1, 256)
        check_whole("draws", draws, 8)
        start, seed, survey = time.perf_counter(), checked_seed(seed), self._survey
        with serial_blas():
            drawn = exact_draws(
                survey.design.matrix,
                self._z[:, None],
                survey.area,
                survey.weight,
                self._units,
                np.zeros(chains * draws, dtype=int),
                stream(seed, "exact"),
            )
        return self._independent_fit(self._dataset(chains, **drawn), "exact", seed, start)

    def _describe_data(self) -> str:
        return self._survey.describe()

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        return {
            "coefficients": "flat",
            "unit_variance": "flat on its log",
            "area_variance": "rho uniform",
        }

    def stan_problem(self) -> Problem:
        survey, custom = self._survey, self._custom
        table = np.column_stack([self._coefficients.matrix, self._z / self._unit])
        count = table.shape[1] - 1
        totals, means = area_means(table, survey.area, survey.weight)
        centred = (table - means[survey.area]) * np.sqrt(survey.weight)[:, None]
        root = np.asarray(np.linalg.qr(centred, mode="r"))
        shape, rate = custom.unit_variance or (0, 0)
        sigma, ratio = self._start
        carried = totals / (1 + totals * ratio**2)
        within, between = root.T @ root, (means.T * carried) @ means
        within[:-1, :-1] += np.diag(self._coefficients.prior[:, 1]) * sigma**2
        centre = np.linalg.solve((within + between)[:-1, :-1], (within + between)[:-1, -1])
        own_prior = int(custom.area_variance is not None or custom.area_sd is not None)
        data = {
            "M": len(totals),
            "K": count,
            "n": self._units,
            "w": totals,
            "y_mean": means[:, -1],
            "x_mean": means[:, :-1],
            "within": root,
            "beta_prior": self._coefficients.prior,
            "sigma_prior": np.array([inverse_gamma(shape, rate, self._unit)]),
            "n_sd": own_prior,
            "sigma_v_prior": np.tile(self._area_prior, (own_prior, 1)),
            "beta_guide": coefficient_guide(
                centre, within[:-1, :-1], between[:-1, :-1], carried.sum()
            ),
        }
        initial = {"b": np.zeros(count), "sigma": np.array([sigma]), "ratio": ratio}
        return problem("nested_error", data, initial, "beta", "sigma", "ratio")

    def _area_residuals(self, beta: Array) -> tuple[Array, Array]:
        survey = self._survey
        table = np.column_stack([self._z, survey.design.matrix])
        totals, means = area_means(table, survey.area, survey.weight)
        return totals, means[:, :1] - means[:, 1:] @ beta

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        sigma, ratio = variables["sigma"].ravel() * self._unit, variables["ratio"].ravel() ** 2
        beta = self._coefficients.to_user(variables["beta"]).reshape(len(sigma), -1).T
        totals, residual = self._area_residuals(beta)
        v = draw_effects(residual, totals, sigma, ratio, stream(seed, "v"))
        return self._dataset(len(variables["ratio"]), beta, sigma, ratio, v)

    def _dataset(
        self, chains: int, beta: Array, sigma: Array, ratio: Array, v: Array
    ) -> xr.Dataset:
        flat: Variables = {
            "beta": (("coefficient",), beta.T),
            "sigma": ((), sigma),
            "sigma_v": ((), sigma * np.sqrt(ratio)),
            "rho": ((), ratio / (1 + ratio)),
            "v": (("area",), v.T),
        }
        found = {k: (dims, x.reshape(chains, -1, *x.shape[1:])) for k, (dims, x) in flat.items()}
        return dataset(found, coefficient=self._survey.design.names, area=self._survey.areas.index)

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        survey, transform = self._survey, self._transform
        is_linear = request.is_linear and transform.power is None
        covariates = (survey.design, None) if is_linear else None
        population = Population(request, survey, survey.areas, covariates, extract_ok=True)
        beta, sigma = rows_by_draw(posterior["beta"]), rows_by_draw(posterior["sigma"])
        effects = with_new_areas(posterior, population.areas, request.seed)
        linear = Predictor(beta, effects, np.arange(len(beta)))

        if is_linear:
            add, area, count, totals = unsampled_sums(population)
            mean = add @ (totals @ beta + count[:, None] * effects[area])
            variance = (add @ count)[:, None] * sigma**2
            drawn = stream(request.seed, "sum").normal(mean, np.sqrt(variance))
            return group_draws(population, self._y, mean, variance, drawn)

        if (line := request.indicator.rate_below) is not None:

            def count_poor(cells: Cells, rng: Generator) -> tuple[Array, Array, Array]:
                distance = transform.threshold(line) - linear(cells.matrix, cells.area)
                return binomial_sums(cells, ndtr(distance / sigma), rng)

            return finite_population_draws(population, self._y < line, count_poor)

        def simulate(rows: Array, repeats: Array, draws: slice, rng: Generator) -> Array:
            mean = linear(population.matrix[rows], population.area[rows], draws).T
            values = np.repeat(mean, repeats, axis=1)
            values += sigma[:, draws].T * rng.standard_normal(values.shape)
            return transform.inverse(values)

        return simulated_indicator(population, self._y, simulate)

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        survey = self._survey
        beta, sigma, v = (rows_by_draw(posterior[name]) for name in ("beta", "sigma", "v"))
        ratio = (rows_by_draw(posterior["sigma_v"]) / sigma) ** 2
        totals, residual = self._area_residuals(beta)

        def left_out(units: Array, rng: Generator) -> LeftOut:
            fixed, area = survey.design.matrix[units] @ beta, survey.area[units]
            if conditional:
                return LeftOut(Normal(fixed + v[area], sigma))
            # A.1 without this unit integrates v out, which matters in an area of one or two.
            z, weight, total = self._z[units, None], survey.weight[units, None], totals[area, None]
            share = ratio / (1 + (total - weight) * ratio)
            mean = fixed + share * (total * residual[area] - weight * (z - fixed))
            weighted = Normal(mean, sigma * np.sqrt(share + 1 / weight)).log_density(z)
            counted = weight if self._units < len(survey) else 1
            contribution = weighted + (1 - counted) * np.log(sigma)
            return LeftOut(Normal(mean, sigma * np.sqrt(share + 1)), contribution)

        observations = unit_observations("continuous", survey, self._z, left_out)
        slopes = np.empty(len(observations.y))
        slopes[observations.row] = self._transform.log_slope(self._y)
        response = pd.Series(self._y, survey.table.frame.index)
        return replace(observations, response=response, log_jacobian=slopes)

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        survey = self._survey
        beta, sigma, v = (rows_by_draw(posterior[name]) for name in ("beta", "sigma", "v"))
        return Replicates(
            self._z,
            survey.relative_weight,
            lambda rows, _: Normal(survey.design.matrix[rows] @ beta + v[survey.area[rows]], sigma),
        )
