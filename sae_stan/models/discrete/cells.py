"""What the count and binary models share: a regression on cells, with an optional cell error."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import rows_by_draw
from ..._types import Array
from ...checking.distributions import Distribution
from ...checking.integrated import GivenPredictor, Integrated
from ...checking.observations import LeftOut, Observations, Replicates, unit_observations
from ...data.labels import row_codes
from ...data.survey import Survey
from ...effects.cell_errors import CellErrors
from ...effects.choice import SPATIAL, area_effect
from ...effects.coefficients import WEAK_COEFFICIENTS, CoefficientPrior
from ...effects.grouped import group_effects, group_priors
from ...effects.regression import Regression
from ...effects.scales import LOMAX, area_scale_prior, describe_lomax, half_t, inverse_gamma
from ...effects.time import TimeChoice
from ...errors import DataError, few, warn
from ...estimation.draws import GroupDraws
from ...estimation.population import Population
from ...estimation.request import Request
from ...estimation.sums import Cells, finite_population_draws
from ...estimation.unsampled_units import weighted_predictor
from ...fitting.model import StanModel
from ...priors import Priors
from .rates import rate_request, with_unknown_sizes

Generator = np.random.Generator
Scalars = dict[str, Array]  # each of shape (1, draw), or (spike, draw)


AREA_KINDS = ("iid", "fixed", "none", *SPATIAL)


class CellModel(StanModel):
    keeps_to_range = takes_population_weights = True
    _scale: Literal["count", "binary"]  # of a row's response
    _is_share: ClassVar[bool]  # whether a unit's mean is at most 1
    _survey: Survey
    _y: Array
    _noise: str
    _time: TimeChoice

    def _applicable_priors(self) -> set[str]:
        takes = {"coefficients"} | group_priors(self._survey.groupings)
        takes |= self._time.applicable_priors()
        if self._arguments["effects"] not in ("fixed", "none"):
            takes |= {"area_variance", "area_sd"}
        return takes if self._noise == "none" else takes | {"unit_variance"}

    def _set_up(
        self, prior: CoefficientPrior, custom: Priors, lone_rows: str | None, logistic: bool = False
    ) -> None:
        """Choose the regression. `lone_rows` is for group_effects, `logistic` for CellErrors."""
        survey, kind = self._survey, self._arguments["effects"]
        areas = area_effect(
            kind, survey.areas, self._arguments["neighbours"], area_scale_prior(custom)
        )
        if kind == "fixed":
            self._warn_of_extreme_areas()
        elif kind != "none":
            survey.require_areas(2)
        self._noise_prior = (
            inverse_gamma(*custom.unit_variance) if custom.unit_variance else half_t(1)
        )
        others = group_effects(survey.groupings, survey.rows, kind, lone_rows, custom, LOMAX)
        others += self._time.effects(survey.groupings, survey.rows, lone_rows, custom)
        if survey.groupings.stages and "cell" in (self._noise, self._arguments.get("dispersion")):
            raise DataError(
                "With psu= the clusters have their own effects, which take the place of a cell's. "
                "Leave out noise='cell' or dispersion='cell'."
            )
        if self._noise == "cell":
            # A cell is labelled by the position of its first unit among those who answered.
            others.append(CellErrors(survey.cell_row, self._noise_prior, logistic))
        cells = survey.rows.take(survey.cell_row)
        self._regression = Regression(
            cells, survey.design.names, prior.unless(custom), areas, others
        )
        if self._arguments["weighting"] == "design":
            survey.scale_to_information(self._y)
        self._n, self._total = survey.cell_sums(survey.size), survey.cell_sums(self._y)

    def _warn_of_extreme_areas(self) -> None:
        survey = self._survey
        mean = np.bincount(survey.area, self._y) / np.bincount(survey.area, survey.size)
        if (extreme := (mean == 0) | ((mean == 1) & self._is_share)).any():
            warn(
                f"Every answer is the same extreme in areas {few(survey.areas.index[extreme])}, "
                "so only the prior limits their fixed effects. effects='iid' is safer."
            )

    @abstractmethod
    def _mean(self, predictor: Array, hidden: Array | None, scalars: Scalars) -> Array:
        """One unit's expected response, with a normal term of variance `hidden` integrated out."""

    def _expected(self, mean: Array, scalars: Scalars) -> Array:
        """The same with any spikes, which `_mean` leaves out."""
        return mean

    @abstractmethod
    def _sums(
        self, cells: Cells, mean: Array, scalars: Scalars, rng: Generator
    ) -> tuple[Array, Array, Array]:
        """See estimation.sums.Predictor."""

    def _rate(self, cells: Cells, mean: Array, scalars: Scalars, rng: Generator) -> Array:
        """The rate that underlies each cell's counts."""
        return mean

    @abstractmethod
    def _unit_distribution(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> Distribution: ...

    def cell_moments(self) -> pd.DataFrame:
        """Each cell's sample size, mean and variance: Figure 1 of the papers on counts."""
        survey = self._survey
        names = list(
            dict.fromkeys([survey.area_column, *survey.design.columns, *survey.groupings.columns])
        )
        cells = survey.table.frame[names].iloc[survey.cell_row].reset_index(drop=True)
        moments = pd.Series(self._y).groupby(survey.cell).agg(n="size", mean="mean", variance="var")
        return cells.rename(columns={name: f"{name}_covariate" for name in moments}).join(moments)

    @property
    def survey(self) -> Survey:
        return self._survey

    @property
    def regression(self) -> Regression:
        return self._regression

    @property
    def answers(self) -> Array:
        return self._y

    def _fingerprint(self) -> str:
        return self._survey.fingerprint(self._y)

    def _describe_data(self) -> str:
        return self._survey.describe()

    def _shared_priors(self, coefficients: str | None, noise: str | None) -> dict[str, str]:
        priors = {"coefficients": coefficients or WEAK_COEFFICIENTS}
        if self._regression.area_effect:
            priors |= self._regression.area_effect.describe_priors(describe_lomax())
        if self._survey.groupings.varying:
            priors["group_variance"] = describe_lomax()
        if self._noise != "none":
            priors["unit_variance"] = f"{noise or 'half-t(3, 1)'} on sigma"
        return priors | self._time.describe_priors(self._arguments["priors"])

    def _warn_about(self, posterior: xr.Dataset) -> None:
        self._regression.warn_of_bounds(posterior)

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        request.require_linear()
        survey, regression, scalars = self._survey, self._regression, scalars_of(posterior)
        of_rates = rate_request(request, survey)
        population = Population(
            of_rates or request, survey, regression.areas, endless=bool(of_rates)
        )
        population.check_row_meaning(may_weight=request.size in survey.table.frame)
        linear = regression.predictor(posterior, population.rows, request.seed)

        def expected(predictor: Array, hidden: Array | None, draws: slice) -> Array:
            own = {name: values[:, draws] for name, values in scalars.items()}
            return self._expected(self._mean(predictor, hidden, own), own)

        if self._arguments["weighting"] == "design":
            linear = weighted_predictor(population.whole, regression, linear, self._y, expected)

        def predict(cells: Cells, rng: Generator) -> tuple[Array, Array, Array]:
            mean = self._mean(linear(cells.rows, rng), linear.hidden_variance(cells.rows), scalars)
            if of_rates is None:
                return self._sums(cells, mean, scalars, rng)
            totals = cells.slot_size * self._rate(cells, mean, scalars, rng)[cells.slot_cell]
            return totals, np.zeros_like(totals), totals

        drawn = finite_population_draws(population, self._y, predict)
        return with_unknown_sizes(drawn) if of_rates and request.part is None else drawn

    def _unit_predictor(self, posterior: xr.Dataset) -> Callable[[Array, Generator], Array]:
        """From surveyed units to their linear predictor."""
        linear = self._regression.predictor(posterior)
        return lambda units, rng: linear(self._survey.rows.take(units), rng)

    @abstractmethod
    def _plain_likelihood(self) -> GivenPredictor | None:
        """The rows' likelihood, if it is Poisson or logistic and has no further parameter."""

    def _left_out(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> LeftOut:
        return LeftOut(self._unit_distribution(units, predictor, scalars, conditional, rng))

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        of_units, scalars = self._unit_predictor(posterior), scalars_of(posterior)
        survey, plain, own = self._survey, self._plain_likelihood(), None
        if plain and self.timeline and not conditional and not survey.weights_vary:
            # A row with an effect of its own has wild importance weights, unless it is integrated.
            is_lone = len(row_codes([survey.area, *survey.rows.times])[1]) == len(survey)
            own = self._regression.row_given_others(posterior) if is_lone else None

        def left_out(units: Array, rng: Generator) -> LeftOut:
            predictor = of_units(units, rng)
            if own and plain:
                shift, spread = own(survey.rows.take(units))
                return LeftOut(Integrated(predictor + shift, spread, units[:, None], plain))
            return self._left_out(units, predictor, scalars, conditional, rng)

        return unit_observations(self._scale, self._survey, self._y, left_out)

    def unrelated_effects(self, posterior: xr.Dataset) -> Array | None:
        unrelated = self._arguments["effects"] in ("iid", "fixed")
        return rows_by_draw(posterior["v"]).mean(axis=-1) if unrelated else None

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        of_units, scalars = self._unit_predictor(posterior), scalars_of(posterior)
        order = np.argsort(self._survey.cell, kind="stable")

        def distribution(rows: slice, rng: Generator) -> Distribution:
            predictor = of_units(order[rows], rng)
            return self._unit_distribution(order[rows], predictor, scalars, conditional, rng)

        return Replicates(self._y[order], self._survey.relative_weight[order], distribution, order)


def scalars_of(posterior: xr.Dataset) -> Scalars:
    shared = {k: x for k, x in posterior.data_vars.items() if x.ndim == 2 or k == "inflation"}
    return {str(name): rows_by_draw(variable) for name, variable in shared.items()}
