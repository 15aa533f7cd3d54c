"""The nested-error regression: section 3.2 and appendix A of Nandram (2020)."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import Variables, rows_by_draw
from ..._parallel import chunks, serial_blas, stream
from ..._types import Array
from ..._warning_filters import steady_filters
from ...checking.distributions import Normal
from ...checking.observations import LeftOut, Observations, Replicates, unit_observations
from ...checking.subject import Subject
from ...data.labels import row_codes
from ...data.neighbours import Neighbours
from ...data.sampling import Stages
from ...data.survey import DesignColumns, Survey
from ...data.totals import adder
from ...effects.choice import SPATIAL, area_effect
from ...effects.coefficients import CoefficientPrior, Coefficients, intercept_mask
from ...effects.effect import Sampled
from ...effects.grouped import group_effects, group_priors
from ...effects.regression import Regression
from ...effects.scales import ScalePrior, area_scale_prior, inverse_gamma, scale_prior_data
from ...engines.base import Problem
from ...errors import DataError, check_choice, check_whole, collect_notes
from ...estimation.draws import GroupDraws
from ...estimation.request import Request, Wanted
from ...fitting.fit import Fit
from ...fitting.joining import joined, part_of
from ...fitting.model import StanModel, checked_seed, problem, warn_unless_converged
from ...priors import PriorChoice, Priors, custom_priors
from .exact_sampler import area_means, draw_effects, exact_draws
from .prediction import Amounts
from .transforms import BoxCox, choose_transform
from .two_parts import PRESENCE, TwoParts

Generator = np.random.Generator
# The mark of an SD whose prior is a uniform rho, which the programs state apart.
_BY_RHO = ScalePrior()


class NestedErrorModel(StanModel):
    """A model of a continuous response, one row a unit, for means, poverty and inequality.

    Parameters
    ----------
    formula : str
        It names the amount and its covariates, as in ``"income ~ education"``. Rows with a missing
        amount are dropped. Terms such as ``(1 | village)`` add effects.
    data : pandas.DataFrame
        The survey has one row for each unit, such as a household.
    area : str
        This column holds the area labels.
    transform : {None, "log", "box-cox"}
        The response plus ``shift`` is taken as normal after this transform. Estimates come back on
        the original scale.
    shift : float or "estimate"
        This is added to the response before the transform. Under the log, ``"estimate"`` takes the
        likeliest shift and holds it fixed.
    power : float
        This is the Box-Cox power. By default the likeliest from 0 to 2 is taken and held fixed.
    zeros : True or str
        Use it for amounts with true zeros. Whether there is any amount gets a logistic model, with
        the formula's covariates or with those given, as in ``"~ canopy"``. The rest of the model
        applies to the positive amounts.
    effects : {"iid", "leroux", "car", "clayton-kaldor", "bym", "bym2"}
        The area effects are independent by default. The other choices are spatial, and need
        ``neighbours``.
    neighbours : Neighbours
        This graph says which areas adjoin. A table of links or a labelled matrix will also do.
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

    takes_population_weights = True

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        transform: str | None = None,
        shift: float | str = 0,
        power: float | None = None,
        zeros: bool | str | None = None,
        effects: str = "iid",
        neighbours: Neighbours | None = None,
        weights: str | None = None,
        strata: str | None = None,
        psu: Stages = None,
        weighting: str = "design",
        priors: PriorChoice = "default",
    ) -> None:
        check_choice("effects", effects, ["iid", *SPATIAL])
        with self._building(
            data,
            "survey",
            formula=formula,
            area=area,
            transform=transform,
            shift=shift,
            power=power,
            zeros=None if zeros is False else zeros,
            effects=effects,
            neighbours=neighbours,
            weights=weights,
            strata=strata,
            psu=psu,
            weighting=weighting,
            priors=priors,
        ) as table:
            self._parts: TwoParts | None = None
            if self._arguments["zeros"] is not None:
                self._split(table)
                return
            survey = self._survey = Survey(
                formula, table, area, DesignColumns(weights, strata, psu), with_groups=True
            )
            takes = {"area_variance", "area_sd", "coefficients", "unit_variance"}
            self._custom = custom_priors(priors, takes | group_priors(survey.groupings))
            survey.require_areas(2)
            self._y = survey.numbers()
            self._transform = choose_transform(survey, self._y, transform, shift, power)
            if transform == "box-cox":
                self._arguments["power"] = self._transform.power
            if isinstance(shift, str):
                self._arguments["shift"] = self._transform.shift
            self._z = self._transform.forward(self._y)
            if weighting == "design" and priors != "paper":
                survey.scale_to_information(self._z)
            # Appendix A counts rows, which understates sigma when the weights sum to fewer.
            self._units = len(survey) if priors == "paper" else float(survey.weight.sum())
            # The units of a cell have the same effects, whatever their covariates.
            self._cell, self._cell_row = row_codes(survey.rows.effect_keys())
            unit, self._rough_sigma = self._residual_spreads()
            self._regression = self._choose_regression(effects, unit)
            self._is_simple = effects == "iid" and len(self._regression.effects) == 1

    def _split(self, table: pd.DataFrame) -> None:
        parts = self._parts = TwoParts(type(self), table, self._arguments)
        self._survey, self._y, self._transform = parts.survey, parts.y, parts.amounts.transformation
        self._arguments |= {
            name: parts.amounts.recipe().arguments[name] for name in ("shift", "power")
        }

    def _residual_spreads(self) -> tuple[float, float]:
        """The SD about the least-squares fit, and the same within cells."""
        survey, names = self._survey, self._survey.design.names
        plain = Coefficients(survey.design.matrix, intercept_mask(names), CoefficientPrior()).matrix
        residual = self._z - plain @ np.linalg.lstsq(plain, self._z)[0]

        def spread_within(group: Array) -> float:
            means = area_means(residual[:, None], group, survey.weight)[1][:, 0]
            squares = np.sum((residual - means[group]) ** 2)
            return float(np.sqrt(squares / max(len(residual) - len(means), 1)))

        within_areas = spread_within(survey.area)
        if self._units <= len(names) + 1 or within_areas <= 1e-12 * np.abs(self._z).max():
            raise DataError(
                f"{survey.formula.response_name!r} does not vary within areas beyond what the "
                "formula explains. Use fewer covariates, or an AreaModel for one row an area."
            )
        first = self._cell_row[self._cell]
        if len(survey) > len(self._cell_row) + 20 and (self._y == self._y[first]).all():
            raise DataError(
                f"{survey.formula.response_name!r} does not vary within the formula's groups, so "
                "it describes them and not their members. Use a table with one row a group."
            )
        # Crossed effects and slopes can leave too few units in a cell to say anything.
        within_cells = spread_within(self._cell) if len(survey) > len(self._cell_row) + 20 else 0
        return float(residual.std()), within_cells or within_areas

    def _choose_regression(self, effects: str, unit: float) -> Regression:
        survey, custom, graph = self._survey, self._custom, self._arguments["neighbours"]
        areas = area_effect(effects, survey.areas, graph, area_scale_prior(custom, _BY_RHO, unit))
        lone_rows = (
            "so it cannot be told from the units' errors. Remove it, or group more coarsely."
        )
        groups = group_effects(
            survey.groupings, survey.rows, effects, lone_rows, custom, _BY_RHO, unit
        )
        prior = CoefficientPrior().unless(custom)
        return Regression(survey.rows, survey.design.names, prior, areas, groups, unit)

    @property
    def power(self) -> float | None:
        """The Box-Cox power in use: 0 for the log, None for no transform."""
        return self._transform.power

    @property
    def transformation(self) -> BoxCox:
        return self._transform

    @property
    def regression(self) -> Regression:
        return self._regression

    def _fit_parts(self, parts: TwoParts, engine: str, **options: Any) -> Fit:
        with collect_notes(quiet=True, alone=True):
            of_amounts = parts.amounts.fit(engine=engine, **options)
            of_presence = parts.presence.fit(
                engine="auto" if engine == "exact" else engine, **options
            )
        fit = joined(self, of_amounts, of_presence, PRESENCE)
        warn_unless_converged(fit)
        fit.raise_alarms()
        return fit

    def parts(self, posterior: xr.Dataset) -> dict[str, tuple[Subject, xr.Dataset]]:
        if self._parts is None:
            return {}
        return {
            "amounts": (self._parts.amounts, posterior),
            "whether positive": (self._parts.presence, part_of(posterior, PRESENCE)),
        }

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
        """Sample the posterior, with Stan or with the exact sampler.

        Parameters
        ----------
        seed : int
            The same seed and data give the same draws under one engine. Without one, a seed is
            chosen at random and recorded.
        chains, draws : int
            This many chains are run, and this many draws are kept from each.
        engine : {"auto", "cmdstan", "embedded", "exact"}
            ``"exact"`` draws independently from the posterior, without Stan, by steps A.1-A.4 of
            Nandram (2020). It needs the paper's priors, and no effects but independent ones of the
            areas. The other choices are those of every Stan model.
        progress : bool
            If true, a progress bar is shown.
        retry : bool
            If true, a run of Stan that fails its diagnostics is repeated with more care.
        """
        check_choice("engine", engine, ["auto", "cmdstan", "embedded", "exact"])
        if self._parts:
            options = {"chains": chains, "draws": draws, "progress": progress, "retry": retry}
            return self._fit_parts(self._parts, engine, seed=checked_seed(seed), **options)
        if engine != "exact":
            return super().fit(
                seed=seed, chains=chains, draws=draws, engine=engine, progress=progress, retry=retry
            )
        if self._custom != Priors():
            raise DataError("The exact sampler has only the paper's priors. Use engine='auto'.")
        if not self._is_simple:
            raise DataError(
                "The exact sampler has iid area effects and no others. Use engine='auto'."
            )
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
                stream(self._stream_seed(seed), "exact"),
            )
        return self._independent_fit(self._dataset(chains, **drawn), "exact", seed, start)

    @property
    def survey(self) -> Survey:
        return self._survey

    @property
    def answers(self) -> Array:
        return self._y

    def _fingerprint(self) -> str:
        return self._survey.fingerprint(self._y)

    def _describe_data(self) -> str:
        return self._survey.describe()

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        if self._parts:
            of_presence = {"whether_positive": f"({self._parts.presence.describe_priors()})"}
            return self._parts.amounts._built_in_priors(paper) | of_presence
        assert self._regression.area_effect is not None
        return {
            "coefficients": "flat",
            "unit_variance": "flat on its log",
            **self._regression.area_effect.describe_priors("rho uniform"),
            **({"group_variance": "rho uniform"} if self._survey.groupings.varying else {}),
        }

    def stan_problem(self) -> Problem:
        """With zeros, that of the positive amounts."""
        if self._parts:
            return self._parts.amounts.stan_problem()
        regression, weight, custom = self._regression, self._survey.weight, self._custom
        z, sigma = self._z / regression.unit, self._rough_sigma / regression.unit
        precision = weight / sigma**2
        guide = regression.guide(lambda predictor: (precision, precision * (z - predictor)), z)
        table = np.column_stack([regression.coefficients.matrix, z])
        totals, means = area_means(table, self._cell, weight)
        centred = (table - means[self._cell]) * np.sqrt(weight)[:, None]
        within = np.asarray(np.linalg.qr(centred, mode="r"))
        priors = [prior for effect in regression.effects for prior in effect.scale_priors]
        by_rho = np.flatnonzero([prior is _BY_RHO for prior in priors])
        shape, rate = custom.unit_variance or (0, 0)
        noise_prior = inverse_gamma(shape, rate, regression.unit)
        own = scale_prior_data([noise_prior], "noise") | {
            "n": self._units,
            "C": len(totals),
            "X": means[:, :-1],
            "w": totals,
            "y_mean": means[:, -1],
            "x_within": within[:, :-1],
            "y_within": within[:, -1],
            "N_by_rho": len(by_rho),
            "by_rho": by_rho + 1,
        }
        if self._is_simple:
            data, initial = regression.integrated_inputs(guide)
            data["beta_floor"] = data["beta_floor"] / sigma**2
            name, outputs = "nested_error", ["beta", "sigma_v"]
        else:
            data, initial = regression.stan_inputs(guide, self._cell_row)
            name, outputs = "nested_error_effects", regression.outputs
        return problem(name, data | own, initial | {"sigma": sigma}, *outputs, "sigma")

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        survey, regression = self._survey, self._regression
        sigma = variables["sigma"] * regression.unit
        if not self._is_simple:
            return regression.posterior(variables, {"sigma": ((), sigma)})
        ratio = (variables["sigma_v"][..., 0] / variables["sigma"]).ravel() ** 2
        beta = regression.coefficients.to_user(variables["beta"]).reshape(sigma.size, -1).T
        table = np.column_stack([self._z, survey.design.matrix])
        totals, means = area_means(table, survey.area, survey.weight)
        residual = means @ np.vstack([np.ones(sigma.size), -beta])
        v = draw_effects(residual, totals, sigma.ravel(), ratio, stream(seed, "v"))
        return self._dataset(len(sigma), beta, sigma.ravel(), ratio, v)

    def _dataset(
        self, chains: int, beta: Array, sigma: Array, ratio: Array, v: Array
    ) -> xr.Dataset:
        """The posterior of the simple model, from arrays whose last axis is the draw."""

        def by_chain(values: Array) -> Array:
            return values.T.reshape(chains, -1, *values.shape[:-1])

        first: Variables = {
            "beta": (("coefficient",), by_chain(beta)),
            "sigma": ((), by_chain(sigma)),
        }
        sampled = Sampled([by_chain(v)], [by_chain(sigma * np.sqrt(ratio))])
        rho: Variables = {"rho": ((), by_chain(ratio / (1 + ratio)))}
        return self._regression.labelled(first, [sampled], rho)

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        return self.predict_all(posterior, request, Wanted((request.indicator,), (request.by,)))[0]

    def predict_all(
        self, posterior: xr.Dataset, request: Request, wanted: Wanted
    ) -> list[GroupDraws]:
        if self._parts:
            return self._parts.predict(posterior, request, wanted)
        by_design = self._arguments["weighting"] == "design"
        fitted = Amounts(self._regression, self._survey, self._transform, posterior, by_design)
        return fitted.predict(request, wanted)

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        if self._parts:
            of = self._parts.distribution(posterior)
            found = unit_observations(
                "continuous", self._survey, self._y, lambda at, _: LeftOut(of(at))
            )
            return replace(found, measure="a mass at 0")
        survey, sigma = self._survey, rows_by_draw(posterior["sigma"])
        linear = self._regression.predictor(posterior)

        def given_effects(units: Array, rng: Generator) -> LeftOut:
            return LeftOut(Normal(linear(survey.rows.take(units), rng), sigma))

        left_out = given_effects if conditional else self._without_own_effect(posterior)
        observations = unit_observations("continuous", survey, self._z, left_out)
        slopes = np.empty(len(observations.y))
        slopes[observations.row] = self._transform.log_slope(self._y)
        response = pd.Series(self._y, survey.table.frame.index)
        return replace(observations, response=response, log_jacobian=slopes)

    def _without_own_effect(self, posterior: xr.Dataset) -> Callable[[Array, Generator], LeftOut]:
        """A.1 without the unit integrates its finest effect out, which matters in a small area."""
        survey, sigma = self._survey, rows_by_draw(posterior["sigma"])
        finest, level = self._regression.finest_effect()
        centre, spread = finest.given_others(posterior)
        of_the_rest = self._regression.predictor(posterior, without=finest)
        totals, sums = np.bincount(level, survey.weight), np.zeros((level.max() + 1, sigma.size))
        for part in chunks(len(survey), sigma.size):
            rest = of_the_rest(survey.rows.take(part), stream(0, "unused"))
            touched, add = adder(level[part], survey.weight[part])
            sums[touched] += add @ (self._z[part, None] - rest - centre[level[part]])

        def left_out(units: Array, rng: Generator) -> LeftOut:
            own, z, weight = level[units], self._z[units, None], survey.weight[units, None]
            expected = of_the_rest(survey.rows.take(units), rng) + centre[own]
            ratio = (spread[own] / sigma) ** 2
            share = ratio / (1 + (totals[own, None] - weight) * ratio)
            mean = expected + share * (sums[own] - weight * (z - expected))
            weighted = Normal(mean, sigma * np.sqrt(share + 1 / weight)).log_density(z)
            counted = weight if self._units != len(survey) else 1
            contribution = weighted + (1 - counted) * np.log(sigma)
            return LeftOut(Normal(mean, sigma * np.sqrt(share + 1)), contribution)

        return left_out

    def unrelated_effects(self, posterior: xr.Dataset) -> Array | None:
        is_iid = self._arguments["effects"] == "iid"
        return rows_by_draw(posterior["v"]).mean(axis=-1) if is_iid else None

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        if self._parts:
            of, units = self._parts.distribution(posterior), np.arange(len(self._y))
            return Replicates(
                self._y, self._survey.relative_weight, lambda at, _: of(units[at]), units
            )
        survey, sigma = self._survey, rows_by_draw(posterior["sigma"])
        linear = self._regression.predictor(posterior)
        return Replicates(
            self._z,
            survey.relative_weight,
            lambda rows, rng: Normal(linear(survey.rows.take(rows), rng), sigma),
            np.arange(len(survey)),
            self._transform.inverse,
        )
