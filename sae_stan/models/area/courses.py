"""The areas' own courses under normal errors: integrated out for Stan, and drawn afterwards."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..._draws import dataset
from ..._parallel import chunks, map_in_order, stream
from ..._types import Array
from ...data.rows import Rows
from ...effects.effect import Sampled
from ...effects.interaction import Interaction
from ...effects.scales import scale_prior_data
from .likelihood import Likelihood

# With fewer, rho is so uncertain that measuring the SD by it would bend the posterior.
_MANY_AREAS = 200


class IntegratedCourses:
    """The Python side of rao_yu.stan. Its grids have the shape (period, area)."""

    def __init__(self, effect: Interaction, rows: Rows, likelihood: Likelihood) -> None:
        self.effect, self._likelihood = effect, likelihood
        self._steps, (part,) = np.diff(effect.process.moments), effect.parts(rows)
        cell, precision = np.zeros(part.size, int), np.zeros(part.size)
        cell[part.level], precision[part.level] = np.arange(len(rows)), likelihood.se**-2
        self._cell, self._precision = (
            x.reshape(len(self._steps) + 1, -1) for x in (cell, precision)
        )

    @property
    def outputs(self) -> list[str]:
        return ["sigma_w", "rho"] if self.effect.dependence_range else ["sigma_w"]

    def stan_data(self) -> dict[str, Any]:
        span = self.effect.dependence_range
        return {
            "N_periods": len(self._cell),
            "M": self._cell.shape[1],
            "cell": self._cell + 1,
            "sampling_precision": self._precision * self._likelihood.unit**2,
            "step": self._steps,
            "rho_is_free": int(span is not None),
            "guide_follows_rho": int(span is not None and self._cell.shape[1] >= _MANY_AREAS),
            "rho_min": span[0] if span else 0.0,
            **scale_prior_data(self.effect.scale_priors, "w"),
        }

    def draw(self, stan: dict[str, Array], rest: Callable[[Array], Array], seed: int) -> xr.Dataset:
        """The effect's variables, given the `rest` of each estimate's predictor."""
        sigma = stan["sigma_w"][..., 0] * self._likelihood.unit
        rho = stan["rho"][..., 0] if self.effect.dependence_range else None
        correlation = (0 * sigma if rho is None else rho).ravel() ** self._steps[:, None]
        w = np.empty((*self._cell.shape, sigma.size))

        def fill(areas: slice) -> None:
            residual = [self._likelihood.y[at, None] - rest(at) for at in self._cell[:, areas]]
            noise = stream(seed, "courses", areas.start).standard_normal(w[:, areas].shape)
            precision = self._precision[:, areas, None]
            w[:, areas] = _smoothed(residual, precision, sigma.ravel() ** 2, correlation, noise)

        list(map_in_order(fill, chunks(w.shape[1], len(w) * sigma.size)))
        values = w.reshape(-1, *sigma.shape).transpose(1, 2, 0)
        variables = self.effect.variables(Sampled([values], [sigma], rho))
        return dataset(variables, **self.effect.labels())


def _smoothed(
    residual: list[Array], precision: Array, stationary: Array, correlation: Array, noise: Array
) -> Array:
    """Filter forwards, then sample backwards. Arrays are by period, area and draw."""
    filtered, mean, variance = [], np.zeros(1), stationary
    for seen, weight, r in zip(residual, precision, [*correlation, 0], strict=True):
        variance = variance / (1 + variance * weight)
        mean = mean + variance * weight * (seen - mean)
        filtered.append((mean, variance, r))
        mean, variance = r * mean, r**2 * variance + stationary * (1 - r**2)
    drawn, later = np.empty_like(noise), np.zeros(1)
    for t in reversed(range(len(noise))):
        mean, variance, r = filtered[t]
        innovation = stationary * (1 - r**2)
        share = variance / (r**2 * variance + innovation)
        later = drawn[t] = (
            mean + share * r * (later - r * mean) + np.sqrt(share * innovation) * noise[t]
        )
    return drawn
