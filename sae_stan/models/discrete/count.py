"""Counts: Stefan (2008) and Stefan (2009)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import Variables
from ..._parallel import stream
from ..._types import Array
from ...checking.distributions import Distribution, GammaPoisson, Poisson, poisson_draws
from ...checking.observations import LeftOut, Replicates
from ...data.columns import Table
from ...data.neighbours import Neighbours
from ...data.rising import rising_data
from ...data.sampling import Stages
from ...data.survey import DesignColumns, Survey
from ...effects.coefficients import CoefficientPrior
from ...effects.effect import Part
from ...effects.guide import Guide, find_guide
from ...effects.time import TimeChoice
from ...engines.base import Problem
from ...errors import DataError, check_choice, few, warn
from ...estimation.sums import Cells
from ...fitting.model import problem
from ...priors import PriorChoice, custom_priors
from .cells import AREA_KINDS, CellModel, Generator, Scalars, scalars_of
from .lone_rows import PoissonRows
from .rates import rows_are_whole_cells
from .spikes import InflatedCounts, Spikes

_KNOWN_KAPPA = {"linear": 0.0, "quadratic": 1.0}
_PAPER_ALPHA = 100
_LONE_ROWS = (
    "so it cannot be told from the overdispersion. Remove it, or use dispersion='none' and "
    "noise='none'."
)
_POISSON_SHAPE = 1e8  # a gamma rate with this shape is as good as constant
_LARGEST_LOG = 150  # keeps a mean, and its square, finite


def _checked_counts(survey: Survey) -> Array:
    y, name = survey.numbers(), survey.formula.response_name
    for bad, fault in [(y < 0, "negative"), (y % 1 != 0, "fractional")]:
        found = f"has {fault} counts, {few(np.unique(y[bad]), 3)}"
        survey.table.refuse(
            bad,
            name,
            found,
            "Correct them, or make them missing. For a rate, give its count, and its "
            "denominator as exposure=.",
        )
    if not y.any():
        raise DataError(f"{name!r} is zero for everyone. Check the column.")
    return y


def _has_lone_rows(data: pd.DataFrame, area: str, time: str | None) -> bool:
    """Whether no area has two rows in a period. Its course then is a row's overdispersion."""
    table = Table.of(data, "survey")
    return not pd.concat([table.column(area), table.column(str(time))], axis=1).duplicated().any()


class CountModel(CellModel):
    """A model of a count, one row a person.

    Parameters
    ----------
    formula : str
        It names the count and its covariates, as in ``"visits ~ sex + age"``. Rows with a missing
        count are dropped. Terms such as ``(1 | educ)`` add effects.
    data : pandas.DataFrame
        The survey has one row for each person, unless ``exposure`` is given.
    area : str
        This column holds the area labels.
    dispersion : {"power", "linear", "quadratic", "cell", "none"}
        Under the first three, each person has a gamma rate, so that the variance is ``mu + alpha *
        mu^(1 + kappa)`` with ``kappa`` estimated, 0 or 1. Under ``"cell"`` each cell has one rate,
        and under ``"none"`` the count is Poisson. The default is ``"power"``. For exposures with
        one row an area and period it is ``"none"``, if an ``interaction`` does the same job.
    noise : {"none", "cell"}
        ``"cell"`` adds a normal error to the log mean of each cell, which is a combination of area
        and covariates.
    effects : {"iid", "fixed", "none", "leroux", "car", "clayton-kaldor", "bym", "bym2"}
        The area effects are independent by default. ``"fixed"`` effects are not shrunk, as in the
        papers, and ``"none"`` leaves them out. The rest are spatial, and need ``neighbours``.
    neighbours : Neighbours
        This graph says which areas adjoin. A table of links or a labelled matrix will also do.
    exposure : str
        This column, such as births or person-years, multiplies each row's mean. Estimates are then
        rates for one unit of it, and ``fit.estimates()`` needs no population.
    inflated : list of int
        A share of people give these values, such as ``[0, 12]``, whatever their covariates.
    time : str
        This column holds the periods, as numbers, dates or ordered labels. Estimates are then by
        area and period.
    temporal : {"rw1", "rw2", "ar1", "iid", "none"}
        With ``time``, this is the form of the trend that all areas share. The default, ``"rw1"``,
        is a random walk.
    interaction : {"ar1", "iid", "rw1", "none"}
        With ``time``, this is the form of each area's own course. The default, ``"ar1"``, lets an
        area's departures fade.
    weights : str
        This column holds the survey weights, which may have any scale and may be zero.
    strata : str
        This column holds the design's strata. They get no effect of their own.
    psu : str or list of str
        This column holds the clusters. For several stages, list a column for each, from the
        largest. Each cluster gets an effect.
    weighting : {"design", "likelihood"}
        By default the weights also correct the predictions. ``"likelihood"`` lets them act on the
        likelihood alone.
    priors : "default", "paper" or Priors
        The defaults follow the scale of the data, ``"paper"`` takes the published priors, and a
        ``Priors`` replaces some of the defaults.
    """

    _scale, _is_share = "count", False

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        dispersion: str | None = None,
        noise: str = "none",
        effects: str = "iid",
        neighbours: Neighbours | None = None,
        exposure: str | None = None,
        inflated: Sequence[int] | None = None,
        time: str | None = None,
        temporal: str | None = None,
        interaction: str | None = None,
        weights: str | None = None,
        strata: str | None = None,
        psu: Stages = None,
        weighting: str = "design",
        priors: PriorChoice = "default",
    ) -> None:
        self._time = TimeChoice.of(time, temporal, interaction)
        if dispersion is None:
            has_courses = exposure is not None and self._time.interaction not in (None, "none")
            dispersion = "none" if has_courses and _has_lone_rows(data, area, time) else "power"
        check_choice("dispersion", dispersion, ["power", *_KNOWN_KAPPA, "cell", "none"])
        check_choice("noise", noise, ["none", "cell"])
        check_choice("effects", effects, AREA_KINDS)
        if dispersion == noise == "cell":
            raise DataError("dispersion='cell' and noise='cell' model the same thing. Choose one.")
        if inflated is not None and (exposure is not None or dispersion == "cell"):
            raise DataError(
                "inflated= is for one row a person, with a rate of their own. Leave out exposure= "
                "and dispersion='cell'."
            )
        with self._building(
            data,
            "survey",
            formula=formula,
            area=area,
            dispersion=dispersion,
            noise=noise,
            effects=effects,
            neighbours=neighbours,
            exposure=exposure,
            inflated=inflated,
            **vars(self._time),
            weights=weights,
            strata=strata,
            psu=psu,
            weighting=weighting,
            priors=priors,
        ) as table:
            self._dispersion, self._noise = dispersion, noise
            self._own_gamma = dispersion not in ("none", "cell")
            if exposure and self._own_gamma and noise == "cell":
                raise DataError(
                    "With exposure=, noise='cell' needs dispersion='none'. Choose one of the two."
                )
            survey = Survey(
                formula,
                table,
                area,
                DesignColumns(weights, strata, psu, exposure=exposure),
                weights_by_area=effects != "none",
                with_groups=True,
                time=time,
                cells_by_size=self._own_gamma,
            )
            self._survey = survey
            takes = self._applicable_priors()
            custom = custom_priors(
                priors, takes if dispersion == "none" else takes | {"dispersion"}
            )
            self._y = _checked_counts(survey)
            self._spikes = None if inflated is None else Spikes(inflated, survey, self._y)
            self._level = float(np.log(survey.weight @ self._y / (survey.weight @ survey.size)))
            self._is_paper, self._custom_dispersion = priors == "paper", custom.dispersion
            weak, uniform = CoefficientPrior(level=self._level), CoefficientPrior(bound=10)
            lone_rows = None if dispersion == noise == "none" else _LONE_ROWS
            self._set_up(uniform if self._is_paper else weak, custom, lone_rows)
            self._is_whole_cell = np.zeros(len(survey.cell_row), dtype=bool)
            if exposure and self._own_gamma and rows_are_whole_cells(survey):
                alike = survey.cells_of(survey.rows)[0]
                self._is_whole_cell = np.bincount(alike)[alike[survey.cell_row]] == 1

    def _rough_alpha(self, rate: Array, kappa: float) -> float:
        """By the method of moments, for people of one cell who differ."""
        if not self._own_gamma:
            return 0
        survey = self._survey
        mean = rate[survey.cell] * survey.size
        excess = survey.weight @ ((self._y - mean) ** 2 - mean)
        return max(excess / (survey.weight @ mean ** (1 + kappa)), 0)

    @property
    def _typical_mean(self) -> float:
        """Of what has a gamma rate: a row, or else one unit of exposure."""
        exposure = np.average(self._survey.size, weights=self._survey.weight)
        return float(np.exp(self._level) * (exposure if self._own_gamma else 1))

    def _guide(self, kappa: float) -> tuple[Guide, float]:
        """The regression's guide, and a rough CV of nu at the typical mean."""
        regression, n, cell_variance = self._regression, self._n, 0.0
        exposure = self._survey.size[self._survey.cell_row]

        def working(predictor: Array) -> tuple[Array, Array]:
            rate = np.exp(predictor)
            of_rows = self._rough_alpha(rate, kappa) * (exposure * rate) ** kappa
            deflation = 1 + of_rows + cell_variance * n * rate
            return n * rate / deflation, (self._total - n * rate) / deflation

        start = np.full(len(n), self._level)
        if self._dispersion == "cell":
            # A cell's own rate acts much as a normal error on its log mean.
            parts = [*regression.parts, Part(len(n), np.arange(len(n)))]
            cell_variance = find_guide(regression.coefficients, parts, working, start).variances[-1]
            return regression.guide(working, start), np.sqrt(cell_variance)
        guide = regression.guide(working, start)
        alpha, mean = self._rough_alpha(np.exp(guide.predictor), kappa), self._typical_mean
        # The least overdispersion that this many rows could show, but no more than the prior's.
        floor = min(np.sqrt(2 / self._survey.weight.sum()) / mean, 1)
        return guide, np.sqrt(max(alpha * mean ** (kappa - 1), floor))

    def stan_problem(self) -> Problem:
        survey, dispersion, outputs = self._survey, self._dispersion, self._regression.outputs
        kappa, typical_mean = _KNOWN_KAPPA.get(dispersion, 0.5), self._typical_mean
        guide, cv = self._guide(kappa)
        data, initial = self._regression.stan_inputs(guide)
        data |= {"n": self._n, "total": self._total}
        if dispersion == "none" and self._spikes is None:
            return problem("count_poisson", data, initial, *outputs)

        data |= {"typical_mean": typical_mean, "paper_priors": int(self._is_paper)}
        if self._custom_dispersion is None:
            data |= {"cv_scale": 1.0, "cv_mean": typical_mean}
        else:
            data |= {"cv_scale": self._custom_dispersion, "cv_mean": 1.0}
        if self._is_paper:
            cv = min(cv, np.sqrt(0.9 * _PAPER_ALPHA * typical_mean ** (kappa - 1)))
        initial["cv"] = cv
        if dispersion == "cell":
            data |= rising_data(np.arange(len(self._n)), self._total, np.ones(len(self._n)))
            initial["kappa"] = kappa
            return problem("count_cell_gamma", data, initial, *outputs, "alpha", "kappa")
        # With kappa = 1 every cell has the same shape, so the first cell's serves for all.
        shape_of = np.zeros_like(survey.cell) if dispersion == "quadratic" else survey.cell
        ordinary = self._spikes.is_ordinary if self._spikes else np.ones(len(survey), dtype=bool)
        data |= rising_data(shape_of[ordinary], self._y[ordinary], survey.weight[ordinary], start=1)
        counted = {
            "n": ordinary,
            "total": ordinary * self._y,
            "n_positive": ordinary & (self._y > 0),
        }
        data |= {name: survey.cell_sums(values) for name, values in counted.items()}
        if dispersion == "power":
            data |= {"kappa_is_free": 1, "known_kappa": 0.0}
        else:
            data |= {"kappa_is_free": 0, "known_kappa": kappa}
        initial["free_kappa"] = np.full(data["kappa_is_free"], kappa)
        outputs += ["alpha", "kappa"]
        if self._spikes:
            own_data, own_initial = self._spikes.stan_inputs()
            data |= own_data | {"has_gamma": int(self._own_gamma)}
            return problem("count_inflated", data, initial | own_initial, *outputs, "log_pi")
        log_exposure = (
            np.log(survey.size[survey.cell_row]) if survey.columns.exposure else np.zeros(0)
        )
        data |= {"N_exposed": len(log_exposure), "log_exposure": log_exposure}
        return problem("count_person_gamma", data, initial, *outputs)

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        dispersion: Variables = {}
        if self._dispersion != "none":
            dispersion["alpha"] = ((), variables["alpha"])
        if self._dispersion in ("power", "cell"):
            dispersion["kappa"] = ((), variables["kappa"])
        if self._spikes is None:
            return self._regression.posterior(variables, dispersion)
        shares: Variables = {"inflation": (("spike",), np.exp(variables["log_pi"][..., :-1]))}
        posterior = self._regression.posterior(variables, dispersion | shares)
        return posterior.assign_coords(spike=self._spikes.values)

    def _warn_about(self, posterior: xr.Dataset) -> None:
        super()._warn_about(posterior)
        if self._is_paper and "alpha" in posterior and posterior["alpha"].mean() > 80:
            warn(f"The paper's prior holds alpha under {_PAPER_ALPHA}. Use priors='default'.")

    def variance_function(self, posterior: xr.Dataset) -> tuple[float, float] | None:
        """The posterior means of alpha and 1 + kappa, where people of one cell differ."""
        if not self._own_gamma:
            return None
        kappa = np.mean(posterior.get("kappa", _KNOWN_KAPPA.get(self._dispersion, 0)))
        return float(posterior["alpha"].mean()), 1 + float(kappa)

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        priors = self._shared_priors("Uniform(-10, 10)" if paper else None, None)
        if self._dispersion != "none":
            priors["dispersion"] = (
                "alpha Uniform(0, 100)" if paper else "half-t(3, 1) on the rates' CV"
            )
        if self._dispersion in ("power", "cell"):
            priors["kappa"] = "Uniform(-1, 100)" if paper else "Normal(0.5, 0.5) above -1"
        return priors | ({"inflation": "uniform"} if self._spikes else {})

    def _rates(self, log_mean: Array, scalars: Scalars) -> tuple[Array, Array]:
        """The shape and scale of the gamma distribution of nu."""
        log_mean = log_mean.clip(-_LARGEST_LOG, _LARGEST_LOG)
        kappa = scalars.get("kappa", _KNOWN_KAPPA.get(self._dispersion))
        log_scale = (np.log(scalars["alpha"]) + kappa * log_mean).clip(-25, _LARGEST_LOG)
        return np.exp(log_mean - log_scale), np.exp(log_scale)

    def _updated_rates(
        self, log_mean: Array, scalars: Scalars, total: Array, n: Array
    ) -> tuple[Array, Array]:
        """The same after seeing `n` people who share the rate, and their `total`."""
        shape, scale = self._rates(log_mean, scalars)
        return shape + total[:, None], scale / (1 + n[:, None] * scale)

    def _cell_rates(self, cells: Array, log_mean: Array, scalars: Scalars, rng: Generator) -> Array:
        """Draws of Model 2's nu, for cells of the survey or (-1) outside it."""
        total, n = np.append(self._total, 0)[cells], np.append(self._n, 0)[cells]
        return rng.gamma(*self._updated_rates(log_mean, scalars, total, n))

    def _mean(self, predictor: Array, hidden: Array | None, scalars: Scalars) -> Array:
        log_mean = predictor if hidden is None else predictor + hidden / 2
        return np.exp(log_mean.clip(-_LARGEST_LOG, _LARGEST_LOG))

    def _expected(self, mean: Array, scalars: Scalars) -> Array:
        return self._inflated(np.log(mean), scalars).moments()[0] if self._spikes else mean

    def _inflated(self, log_mean: Array, scalars: Scalars) -> InflatedCounts:
        assert self._spikes is not None
        if self._own_gamma:
            shape, scale = self._rates(log_mean, scalars)
        else:
            shape = np.full(log_mean.shape, _POISSON_SHAPE)
            scale = np.exp(log_mean) / _POISSON_SHAPE
        return InflatedCounts(shape, scale, scalars["inflation"].T[None], self._spikes.values)

    def _rate(self, cells: Cells, mean: Array, scalars: Scalars, rng: Generator) -> Array:
        survey, cell = self._survey, cells.rows.cell
        assert cell is not None
        if self._dispersion == "cell":
            return self._cell_rates(cell, np.log(mean), scalars, rng)
        if not self._is_whole_cell.any():
            return mean
        # A row that is its cell's whole population has the cell's gamma rate.
        seen = np.append(self._is_whole_cell, False)[cell]
        asked = np.bincount(cells.slot_cell, cells.slot_size[:, 0])
        asked = np.where(asked > 1e-6, asked, survey.size.mean())
        exposure = np.where(seen, survey.size[survey.cell_row][cell], asked)[:, None]
        total = np.where(seen, self._y[survey.cell_row][cell], 0)
        shape, scale = self._updated_rates(np.log(mean * exposure), scalars, total, seen * 1.0)
        return rng.gamma(shape, scale) / exposure

    def _sums(
        self, cells: Cells, mean: Array, scalars: Scalars, rng: Generator
    ) -> tuple[Array, Array, Array]:
        if self._spikes:
            unit = self._inflated(np.log(mean)[cells.slot_cell], scalars)
            first, variance = (cells.slot_size * each for each in unit.moments())
            return first, variance, unit.sample_sums(cells.slot_size, rng)
        if not self._own_gamma:
            rate = cells.slot_size * self._rate(cells, mean, scalars, rng)[cells.slot_cell]
            return rate, rate, poisson_draws(rate, rng)
        shape, scale = self._rates(np.log(mean), scalars)
        total = GammaPoisson(cells.slot_size * shape[cells.slot_cell], scale[cells.slot_cell])
        return *total.moments(), total.sample(rng)

    def _unit_distribution(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> Distribution:
        exposure = self._survey.size[units, None]
        if self._spikes:
            return self._inflated(predictor, scalars)
        if self._dispersion == "none":
            return Poisson(exposure * np.exp(predictor))
        if self._dispersion == "cell":
            rate = exposure * self._cell_rates(self._survey.cell[units], predictor, scalars, rng)
        elif conditional:
            own = (self._y[units], np.ones(len(units)))
            rate = rng.gamma(*self._updated_rates(predictor + np.log(exposure), scalars, *own))
        else:
            return GammaPoisson(*self._rates(predictor + np.log(exposure), scalars))
        return Poisson(np.maximum(rate, 1e-300))

    def _plain_likelihood(self) -> PoissonRows | None:
        is_plain = self._dispersion == "none" and self._spikes is None
        return PoissonRows(self._survey.size) if is_plain else None

    def _left_out(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> LeftOut:
        if self._dispersion != "cell" or conditional:
            return super()._left_out(units, predictor, scalars, conditional, rng)
        # The cell's other people give nu in closed form, which keeps the weights stable.
        cell, exposure = self._survey.cell[units], self._survey.size[units]
        weight = self._survey.weight[units]
        own, exposed = weight * self._y[units], weight * exposure
        others = np.maximum(self._total[cell] - own, 0), np.maximum(self._n[cell] - exposed, 0)
        shape, scale = self._updated_rates(predictor, scalars, *others)
        contribution = GammaPoisson(shape, scale * exposed[:, None]).log_density(own[:, None])
        return LeftOut(GammaPoisson(shape, scale * exposure[:, None]), contribution)

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        if self._dispersion != "cell":
            return super().replicates(posterior, conditional, seed)
        cells, survey, rng = np.arange(len(self._n)), self._survey, stream(seed, "nu")
        predictor = self._unit_predictor(posterior)(survey.cell_row, rng)
        rate = self._cell_rates(cells, predictor, scalars_of(posterior), rng) + 1e-300
        return Replicates(
            self._y,
            survey.relative_weight,
            lambda rows, _: Poisson(survey.size[rows, None] * rate[survey.cell[rows]]),
            np.arange(len(survey)),
        )
