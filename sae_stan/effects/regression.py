"""x' beta plus a list of effects: the Python side of blocks/regression_data.stan."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._draws import Variables, dataset, rows_by_draw
from .._types import Array
from ..data.formula import check_full_rank
from ..data.limits import DESIGN_COLUMNS, DESIGN_ELEMENTS, check_limit
from ..data.rows import Rows
from ..errors import few, warn
from .areas import AreaEffect, FixedAreas
from .coefficients import CoefficientPrior, Coefficients, intercept_mask
from .effect import Contribution, Effect, Part, Sampled
from .guide import Guide, Working, find_guide
from .interaction import GivenOthers, Interaction
from .predictor import Predictor
from .scales import check_proper, scale_prior_data
from .stack import Stack

StanValues = dict[str, Any]


class Regression:
    """The rows that have data, their coefficients and their effects.

    Stan measures the predictor in multiples of `unit`.
    """

    def __init__(
        self,
        rows: Rows,
        names: list[str],
        prior: CoefficientPrior,
        area_effect: AreaEffect | None,
        other_effects: Sequence[Effect] = (),
        unit: float = 1,
    ) -> None:
        self.rows, self.area_effect, self.unit = rows, area_effect, unit
        self.areas = area_effect.areas if area_effect else rows.areas
        self.effects = [area_effect, *other_effects] if area_effect else list(other_effects)
        self._is_fixed = isinstance(area_effect, FixedAreas)
        matrix, levels = rows.matrix, intercept_mask(names)
        self._columns = np.flatnonzero(~levels) if self._is_fixed else np.arange(len(names))
        self.names = [names[i] for i in self._columns]
        self._has_intercept = bool(levels.any()) and not self._is_fixed and not prior.bound
        if self._is_fixed:
            matrix = self._with_area_columns()
            levels = np.arange(matrix.shape[1]) >= len(self.names)
        elif area_effect:
            check_proper(area_effect.scale_priors[0], len(np.unique(rows.area)), 1)
        self.coefficients = Coefficients(matrix, levels, prior, unit)

    def replacing(self, effect: Effect, other: Effect) -> "Regression":
        """For a program that integrates an effect out."""
        changed = copy.copy(self)
        changed.effects = [other if each is effect else each for each in self.effects]
        vars(changed).pop("_stack", None)
        return changed

    def _with_area_columns(self) -> Array:
        width, remedy = len(self.areas) + len(self.names), "Use effects='iid'."
        check_limit(width, DESIGN_COLUMNS, "Coefficients and fixed effects", remedy)
        check_limit(width * len(self.rows), DESIGN_ELEMENTS, "Cells x fixed effects", remedy)
        covariates = self.rows.matrix[:, self._columns]
        dummies = np.eye(len(self.areas))[self.rows.area]
        names = [f"the fixed effect of {key}" for key in self.areas.keys]
        check_full_rank(np.hstack([dummies, covariates]), names + self.names, "cells")
        return np.hstack([covariates, dummies])

    @cached_property
    def _stack(self) -> Stack:
        return Stack(self.effects, self.rows)

    @property
    def outputs(self) -> list[str]:
        return ["beta", *self._stack.outputs]

    @property
    def parts(self) -> list[Part]:
        return self._stack.parts

    def finest_effect(self) -> tuple[Effect, Array]:
        """The effect, other than a slope, that has the most levels; and each row's level."""
        parts = [(effect, effect.parts(self.rows)[0]) for effect in self.effects]
        intercepts = [(effect, part) for effect, part in parts if part.covariate is None]
        effect, part = max(intercepts, key=lambda pair: len(np.unique(pair[1].level)))
        return effect, part.level

    def row_given_others(self, posterior: xr.Dataset) -> GivenOthers | None:
        """For rows that have an area, or an area and period, to themselves: the part of the
        predictor that is a row's own, given all other rows'. None if it has no such part.
        """
        has_prior = self.area_effect is not None and not self._is_fixed
        for effect in self.effects:
            if isinstance(effect, Interaction) and (has_prior or not effect.process.sums_to_zero):
                return effect.row_given_others(posterior, self.area_effect)
        if self.area_effect is None or not has_prior or self.rows.times:
            return None
        v, (centre, spread) = rows_by_draw(posterior["v"]), self.area_effect.given_others(posterior)
        return lambda rows: (centre[rows.area] - v[rows.area], spread[rows.area])

    def guide(self, working: Working, start: Array) -> Guide:
        return find_guide(self.coefficients, self.parts, working, start)

    def _coefficient_data(self, guide: Guide) -> StanValues:
        """The items of blocks/coefficient_data.stan."""
        priors = [prior for effect in self.effects for prior in effect.scale_priors]
        return {
            "P": len(guide.beta_centre),
            "beta_mean": self.coefficients.prior_mean,
            "beta_precision": self.coefficients.prior_precision,
            "S": len(priors),
            **scale_prior_data(priors),
            "beta_centre": guide.beta_centre,
            "beta_axes": guide.beta_axes,
        }

    def stan_inputs(
        self, guide: Guide, cells: Array | None = None
    ) -> tuple[StanValues, StanValues]:
        """Data and starting values. `cells` picks the rows that Stan sees; by default all."""
        cells = np.arange(len(self.rows)) if cells is None else cells
        fixed_area = self.rows.area if self._is_fixed else None
        data = {
            **self._coefficient_data(guide),
            "C": len(cells),
            "K": len(self.names),
            "X": self.coefficients.matrix[cells, : len(self.names)],
            "beta_bound": float(self.coefficients.bound),
            **self._stack.predictor_data(cells, fixed_area, len(self.areas) * self._is_fixed),
            **self._stack.prior_data(),
            **self._stack.guide_data(guide, self._has_intercept),
        }
        return data, self._stack.initial(guide)

    def integrated_inputs(self, guide: Guide) -> tuple[StanValues, StanValues]:
        """The same for a program that integrates its one independent effect out."""
        growth = {"beta_floor": guide.beta_floor, "beta_growth": guide.beta_growth.ravel()}
        initial = {"sigma_v": np.sqrt(guide.variances), "z": np.zeros(len(guide.beta_centre))}
        return self._coefficient_data(guide) | growth, initial

    def posterior(
        self, stan: dict[str, Array], others: Variables, inflation: Array | float = 1.0
    ) -> xr.Dataset:
        """Stan's draws, labelled and on the user's scale, times `inflation`; then `others`."""
        beta, count = self.coefficients.to_user(stan["beta"]) * inflation, len(self.names)
        for name in {"sigma_v", "v", "u"} & set(stan):
            # In place: for a large graph these arrays are most of the memory in use.
            stan[name] *= self.unit * inflation
        found: Variables = {"beta": (("coefficient",), beta[..., :count])} if count else {}
        if self._is_fixed:
            found["v"] = (("area",), beta[..., count:])
        return self.labelled(found, self._stack.split(stan), others)

    def labelled(self, first: Variables, sampled: list[Sampled], last: Variables) -> xr.Dataset:
        """A posterior of the effects' draws, between other variables."""
        found = dict(first)
        labels: dict[str, list[Any]] = {"coefficient": self.names}
        for effect, draws in zip(self.effects, sampled, strict=True):
            for name, (dims, values) in effect.variables(draws).items():
                if name in found:
                    values = np.concatenate([found[name][1], values], axis=-1)
                found[name] = (dims, values)
            for dim, own in effect.labels().items():
                labels[dim] = [*labels.get(dim, ()), *own]
        return dataset(found | last, **labels)

    def warn_of_bounds(self, posterior: xr.Dataset) -> None:
        bound = self.coefficients.bound
        for name in ("beta", "v") if bound else ():
            if name in posterior:
                mean = posterior[name].mean(("chain", "draw")).to_series()
                if (pressed := mean.abs() > 0.9 * bound).any():
                    warn(
                        f"The paper's prior holds {name} of {few(mean.index[pressed])} within "
                        f"±{bound:g}, against the data. Rescale, or use priors='default'."
                    )

    def predictor(
        self,
        posterior: xr.Dataset,
        everyone: Rows | None = None,
        seed: int = 0,
        without: Effect | None = None,
    ) -> Predictor:
        """The predictor of any rows of `everyone`, by default the regression's own."""
        draws = posterior.sizes["chain"] * posterior.sizes["draw"]
        beta = rows_by_draw(posterior["beta"]) if self.names else np.zeros((0, draws))
        everyone = self.rows if everyone is None else everyone
        contributions: dict[object, Contribution] = {
            effect: effect.contribution(posterior, everyone, seed)
            for effect in self.effects
            if effect is not without
        }
        terms = posterior["term"].to_numpy() if "sd" in posterior else np.zeros(0)
        sds = {str(name): rows_by_draw(posterior["sd"].sel(term=name))[0] for name in terms}
        return Predictor(beta, self._columns, contributions, sds)
