"""The area-level Stan programs: their data, and drawing what they integrate out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..._draws import rows_by_draw
from ..._parallel import stream
from ..._types import Array
from ...data.areas import DirectEstimates
from ...effects.effect import Sampled
from ...effects.guide import Guide
from ...effects.integrated import IntegratedOut
from ...effects.interaction import Interaction
from ...effects.regression import Regression
from ...engines.base import Problem
from ...fitting.model import problem
from .correlated import CorrelatedErrors
from .courses import IntegratedCourses
from .likelihood import Likelihood
from .noisy_covariates import NoisyCovariates


@dataclass
class Program:
    """The likelihood's own program, which samples every effect."""

    direct: DirectEstimates
    likelihood: Likelihood
    regression: Regression

    def problem(self) -> Problem:
        return _problem(*self.likelihood.program(), self.regression, self._guide())

    def posterior(self, stan: dict[str, Array], seed: int) -> xr.Dataset:
        return self.regression.posterior(stan, {})

    def _guide(self) -> Guide:
        likelihood = self.likelihood
        start = likelihood.suggested(likelihood.y, np.arange(len(likelihood.y)))[0]
        return self.regression.guide(likelihood.working, start / likelihood.unit)

    # The rest is for normal errors about the predictor itself.

    @property
    def _y_and_s(self) -> dict[str, Any]:
        likelihood = self.likelihood
        return {"y": likelihood.y / likelihood.unit, "s": likelihood.se / likelihood.unit}

    def _guide_with_noise(self, regression: Regression, added_variance: Array) -> Guide:
        y, s = self._y_and_s.values()
        precision = 1 / (s**2 + added_variance)
        return regression.guide(lambda eta: (precision, precision * (y - eta)), y)

    def _own_terms(self, rest: Array, prior_variance: Array, rng: np.random.Generator) -> Array:
        """Draws of an independent normal term of each row, given the `rest` of its predictor."""
        sampled, likelihood = self.direct.sampled, self.likelihood
        precision, y = np.zeros((2, len(self.direct.rows)))
        precision[sampled], y[sampled] = likelihood.se**-2, likelihood.y
        variance = 1 / (precision + 1 / prior_variance)
        return rng.normal(variance * precision * (y - rest), np.sqrt(variance))


def _problem(name: str, data: dict[str, Any], regression: Regression, guide: Guide) -> Problem:
    shared, initial = regression.stan_inputs(guide)
    return problem(name, shared | data, initial, *regression.outputs)


class FayHerriot(Program):
    def problem(self) -> Problem:
        data, initial = self.regression.integrated_inputs(self._guide())
        data |= {"C": len(self.direct.y), "X": self.regression.coefficients.matrix}
        return problem("fay_herriot", data | self._y_and_s, initial, "beta", "sigma_v")

    def posterior(self, stan: dict[str, Array], seed: int) -> xr.Dataset:
        regression = self.regression
        beta = regression.coefficients.to_user(stan["beta"])
        sigma = stan["sigma_v"] * regression.unit
        v = self._own_terms(beta @ self.direct.design.matrix.T, sigma**2, stream(seed, "v"))
        sampled = Sampled([v], [sigma[..., 0]])
        return regression.labelled({"beta": (("coefficient",), beta)}, [sampled], {})


class RaoYu(Program):
    @cached_property
    def _courses(self) -> IntegratedCourses:
        (effect,) = (each for each in self.regression.effects if isinstance(each, Interaction))
        return IntegratedCourses(effect, self.regression.rows, self.likelihood)

    @cached_property
    def _integrated(self) -> IntegratedOut:
        return IntegratedOut(self.regression, self._courses.effect)

    def problem(self) -> Problem:
        rest, y_and_s = self._integrated.rest, self._y_and_s
        data, initial = rest.stan_inputs(
            self._integrated.guide(self.likelihood.working, y_and_s["y"])
        )
        data |= y_and_s | self._courses.stan_data()
        initial["rho"] = np.full(data["rho_is_free"], 0.3)
        return problem("rao_yu", data, initial, *rest.outputs, *self._courses.outputs)

    def posterior(self, stan: dict[str, Array], seed: int) -> xr.Dataset:
        rest, rng = self._integrated.rest, stream(seed, "unused")
        posterior = rest.posterior(stan, {})
        linear = rest.predictor(posterior)
        courses = self._courses.draw(stan, lambda rows: linear(rest.rows.take(rows), rng), seed)
        return posterior.assign(courses.data_vars)


@dataclass
class CorrelatedRaoYu(Program):
    errors: CorrelatedErrors

    def problem(self) -> Problem:
        data = self._y_and_s | self.errors.stan_data()
        return _problem("rao_yu_correlated", data, self.regression, self._guide())


@dataclass
class YbarraLohr(Program):
    covariates: NoisyCovariates

    def problem(self) -> Problem:
        scales = self.regression.coefficients.slope_scales / self.regression.unit
        variance = self.covariates.variance[self.direct.sampled] * scales**2
        guide = self._guide_with_noise(self.regression, variance @ self._guide().beta_centre ** 2)
        data = self._y_and_s | {"X_variance": variance}
        return _problem("ybarra_lohr", data, self.regression, guide)

    def posterior(self, stan: dict[str, Array], seed: int) -> xr.Dataset:
        posterior, rows = self.regression.posterior(stan, {}), self.direct.rows
        shape, rng = (*stan["beta"].shape[:2], len(rows)), stream(seed, "covariate errors")
        rest = self.regression.predictor(posterior, rows, 0)(rows, rng).T.reshape(shape)
        variance = self.covariates.added_variance(rows_by_draw(posterior["beta"]), slice(None))
        errors = self._own_terms(rest, variance.T.reshape(shape) + 1e-300, rng)
        posterior = posterior.assign(covariate_error=(("chain", "draw", "cell"), errors))
        return posterior.assign_coords(cell=np.arange(len(rows)))
