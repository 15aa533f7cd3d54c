"""What the count and binary models share: a regression on cells, with an optional cell error."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import Variables, dataset, rows_by_draw
from ..._types import Array
from ...checking.distributions import Distribution
from ...checking.observations import LeftOut, Observations, Replicates
from ...data.labels import row_codes
from ...data.neighbours import Neighbours
from ...data.survey import Survey
from ...effects.coefficients import (
    AREA_VARIANCE,
    WEAK_COEFFICIENTS,
    CoefficientPrior,
    ScalePrior,
    area_scale_prior,
    describe_area_variance,
    inverse_gamma,
)
from ...effects.pilot import Pilot
from ...effects.regression import Regression
from ...effects.structures import SPATIAL, Structure
from ...errors import check_choice, few, warn
from ...estimation.draws import GroupDraws
from ...estimation.population import Population
from ...estimation.request import Request
from ...estimation.sums import Cells, finite_population_draws
from ...fitting.model import StanModel
from ...priors import Priors

Generator = np.random.Generator
Scalars = dict[str, Array]  # each of shape (1, draw)


def unit_observations(
    scale: Any, survey: Survey, y: Array, left_out: Callable[[Array, Generator], LeftOut]
) -> Observations:
    """`left_out` takes one unit for each distinct row."""
    row, unit = row_codes([survey.cell, y, survey.design_weight])
    return Observations(
        scale,
        pd.Series(y, survey.table.frame.index),
        row,
        y[unit],
        survey.relative_weight[unit],
        survey.weight[unit],
        lambda rows, rng: left_out(unit[rows], rng),
    )


def applicable_priors(effects: str, noise: str) -> set[str]:
    check_choice("effects", effects, ["iid", "fixed", "none", *SPATIAL])
    areas = set() if effects in ("fixed", "none") else {"area_variance", "area_sd"}
    return {"coefficients", *areas, *([] if noise == "none" else ["unit_variance"])}


class CellModel(StanModel):
    _scale: ClassVar[Literal["count", "binary"]]
    _survey: Survey
    _y: Array
    _noise: str

    def _set_up(
        self,
        effects: str,
        neighbours: Neighbours | None,
        prior: CoefficientPrior,
        noise_prior: ScalePrior,
        custom: Priors,
    ) -> None:
        survey = self._survey
        structure = Structure(effects, survey.areas, neighbours)
        if structure.vectors:
            survey.require_areas(2)
        self._regression = Regression(
            survey.cell_matrix,
            survey.design.names,
            survey.cell_area,
            structure,
            prior.unless(custom),
            area_scale_prior(custom, AREA_VARIANCE),
        )
        self._n, self._total = survey.cell_sums(), survey.cell_sums(self._y)
        self._noise_prior = (
            inverse_gamma(*custom.unit_variance) if custom.unit_variance else noise_prior
        )
        if effects == "fixed":
            mean = np.bincount(survey.area, self._y) / np.bincount(survey.area)
            if (extreme := (mean == 0) | ((mean == 1) & (self._scale == "binary"))).any():
                warn(
                    "Every answer is the same extreme in areas "
                    f"{few(survey.areas.index[extreme])}, so only the prior limits their fixed "
                    "effects. effects='iid' is safer."
                )

    @abstractmethod
    def _cell_errors(self, sigma: Array, rng: Generator) -> Array: ...

    @abstractmethod
    def _sums(
        self, cells: Cells, predictor: Array, scalars: Scalars, rng: Generator
    ) -> tuple[Array, Array, Array]:
        """See estimation.sums.Predictor."""

    @abstractmethod
    def _unit_distribution(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> Distribution: ...

    def cell_moments(self) -> pd.DataFrame:
        """Each cell's sample size, mean and variance: Figure 1 of the papers on counts."""
        survey = self._survey
        names = list(dict.fromkeys([survey.area_column, *survey.design.columns]))
        cells = survey.table.frame[names].iloc[survey.cell_row].reset_index(drop=True)
        moments = pd.Series(self._y).groupby(survey.cell).agg(n="size", mean="mean", variance="var")
        return cells.rename(columns={name: f"{name}_covariate" for name in moments}).join(moments)

    def _describe_data(self) -> str:
        return self._survey.describe()

    def _shared_priors(self, coefficients: str | None, noise: str | None) -> dict[str, str]:
        priors = {"coefficients": coefficients or WEAK_COEFFICIENTS}
        priors |= self._regression.structure.describe_priors(describe_area_variance())
        if self._noise != "none":
            priors["unit_variance"] = f"{noise or 'half-t(3, 1)'} on sigma"
        return priors

    def _stan_inputs(self, pilot: Pilot) -> tuple[dict[str, Any], dict[str, Any]]:
        data, initial = self._regression.stan_inputs(pilot)
        count = int(self._noise == "cell")
        data |= {
            "n": self._n,
            "total": self._total,
            "n_noise": count,
            "sigma_prior": np.tile(self._noise_prior, (count, 1)),
            "sigma_guide": np.full(count, np.sqrt(pilot.noise_variance)),
            "cell_guide": np.tile(pilot.cell_guide, (count, 1)),
        }
        initial |= {
            "raw_sigma": data["sigma_guide"],
            "z_cell": np.zeros(count * len(self._n)),
        }
        return data, initial

    @property
    def _outputs(self) -> list[str]:
        noise = {"none": [], "cell": ["sigma", "epsilon"], "individual": ["sigma"]}
        return [*self._regression.outputs, *noise[self._noise]]

    def _dataset(self, found: Variables, stan: dict[str, Array]) -> xr.Dataset:
        if "sigma" in stan:
            found["sigma"] = ((), stan["sigma"][..., 0])
        if "epsilon" in stan:
            found["epsilon"] = (("cell",), stan["epsilon"])
        # A cell is labelled by the position of its first unit among those who answered.
        areas, names = self._regression.structure.areas.index, self._regression.names
        return dataset(found, coefficient=names, area=areas, cell=self._survey.cell_row)

    def _warn_about(self, posterior: xr.Dataset) -> None:
        self._regression.warn_of_bounds(posterior)

    def _errors(self, posterior: xr.Dataset) -> Array | None:
        if self._noise != "cell":
            return None
        return rows_by_draw(posterior["epsilon"].sel(cell=self._survey.cell_row))

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        request.require_linear()
        regression, scalars, errors = (
            self._regression,
            scalars_of(posterior),
            self._errors(posterior),
        )
        population = Population(request, self._survey, regression.structure.areas)
        effects = regression.effects_of(posterior, population.areas, request.seed)
        linear = regression.predictor(posterior, effects)

        def predict(cells: Cells, rng: Generator) -> tuple[Array, Array, Array]:
            predictor = linear(cells.matrix, cells.area)
            if errors is not None:
                new = self._cell_errors(np.broadcast_to(scalars["sigma"], predictor.shape), rng)
                predictor += np.where(cells.surveyed[:, None] >= 0, errors[cells.surveyed], new)
            return self._sums(cells, predictor, scalars, rng)

        return finite_population_draws(population, self._y, predict)

    def _cell_predictor(self, posterior: xr.Dataset) -> Callable[[Array], Array]:
        regression, survey, errors = self._regression, self._survey, self._errors(posterior)
        effects = regression.effects_of(posterior, regression.structure.areas, 0)
        linear = regression.predictor(posterior, effects)
        return lambda cells: (
            linear(survey.cell_matrix[cells], survey.cell_area[cells])
            + (0 if errors is None else errors[cells])
        )

    def _left_out(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> LeftOut:
        return LeftOut(self._unit_distribution(units, predictor, scalars, conditional, rng))

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        of_cells, scalars = self._cell_predictor(posterior), scalars_of(posterior)

        def left_out(units: Array, rng: Generator) -> LeftOut:
            predictor = of_cells(self._survey.cell[units])
            return self._left_out(units, predictor, scalars, conditional, rng)

        return unit_observations(self._scale, self._survey, self._y, left_out)

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        of_cells, scalars = self._cell_predictor(posterior), scalars_of(posterior)
        order = np.argsort(self._survey.cell, kind="stable")

        def distribution(rows: slice, rng: Generator) -> Distribution:
            predictor = of_cells(self._survey.cell[order[rows]])
            return self._unit_distribution(order[rows], predictor, scalars, conditional, rng)

        return Replicates(self._y[order], self._survey.relative_weight[order], distribution)


def scalars_of(posterior: xr.Dataset) -> Scalars:
    return {str(k): rows_by_draw(x) for k, x in posterior.data_vars.items() if x.ndim == 2}
