"""Point masses beside a count's ordinary distribution, as in count_inflated.stan."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._types import Array
from ...checking.distributions import GammaPoisson
from ...data.labels import row_codes
from ...data.survey import Survey
from ...errors import DataError, check_whole


@dataclass(frozen=True)
class InflatedCounts(GammaPoisson):
    """`shares` has the shape (row, draw, spike), or one row for all."""

    shares: Array
    values: Array

    @property
    def _ordinary(self) -> Array:
        return 1 - self.shares.sum(axis=2)

    def moments(self) -> tuple[Array, Array]:
        mean, variance = super().moments()
        first = self._ordinary * mean + self.shares @ self.values
        second = self._ordinary * (variance + mean**2) + self.shares @ self.values**2
        return first, second - first**2

    def log_density(self, y: Array) -> Array:
        of_spike = (self.shares * (y[..., None] == self.values)).sum(axis=2)
        ordinary = np.log(self._ordinary) + super().log_density(y)
        return np.logaddexp(ordinary, np.log(np.maximum(of_spike, 1e-300)))

    def sample(self, rng: np.random.Generator) -> Array:
        counts = super().sample(rng)
        spike = (rng.random((*counts.shape, 1)) > self.shares.cumsum(axis=2)).sum(axis=2)
        return np.where(spike < len(self.values), np.append(self.values, 0)[spike], counts)

    def sample_sums(self, units: Array, rng: np.random.Generator) -> Array:
        """Of so many units a row. A fraction of a unit counts at its mean."""
        left = np.broadcast_to(np.floor(units), self.shape.shape).astype(np.int64)
        sums, room = (units % 1) * self.moments()[0], 1.0
        for value, share in zip(self.values, np.moveaxis(self.shares, 2, 0), strict=True):
            drawn = rng.binomial(left, np.minimum(share / room, 1))
            sums, left, room = sums + value * drawn, left - drawn, room - share
        return sums + GammaPoisson(left * self.shape, self.scale).sample(rng)

    def at_draws(self, draws: Array) -> Self:
        plain = GammaPoisson(self.shape, self.scale).at_draws(draws)
        shares = np.take_along_axis(self.shares, draws[..., None], axis=1)
        return replace(self, shape=plain.shape, scale=plain.scale, shares=shares)


class Spikes:
    def __init__(self, given: Any, survey: Survey, y: Array) -> None:
        values = list(given) if np.ndim(given) == 1 else [given]
        for value in values:
            check_whole("inflated", value, 0)
        self.values, self._survey, self._y = np.unique(values), survey, y
        name = survey.formula.response_name
        if not values or not np.isin(self.values, y).all():
            raise DataError(f"inflated={given!r} must list values that {name!r} has. Correct it.")
        self.is_ordinary = ~np.isin(y, self.values)
        if not y[self.is_ordinary].any():
            raise DataError(f"{name!r} has no positive count but those of inflated=. List fewer.")

    def stan_inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        survey, at = self._survey, np.flatnonzero(~self.is_ordinary)
        spike = np.searchsorted(self.values, self._y[at])
        pair, first = row_codes([survey.cell[at], spike])
        data = {
            "Q": len(self.values),
            "R": len(first),
            "pair_cell": survey.cell[at][first] + 1,
            "pair_spike": spike[first] + 1,
            "pair_count": self._y[at][first],
            "pair_n": np.bincount(pair, survey.weight[at]),
        }
        return data, {"log_odds": np.log(np.bincount(spike) / len(survey) / 2)}
