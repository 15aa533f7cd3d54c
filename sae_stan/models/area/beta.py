"""A rate with a beta distribution, and with chances of exactly 0 and 1 if the data hold those."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln

from ..._types import Array
from ...checking.distributions import Distribution
from ...data.areas import DirectEstimates
from .binomial import EDGE, BinomialRates
from .links import bernoulli_variance
from .rates import Rates

_LEAST_SIZE = 1.01  # a beta distribution's precision is the size less one
_UNEVENNESS = 0.1  # as in area_beta_inflated.stan


@dataclass(frozen=True)
class InflatedBeta(Distribution):
    """0 and 1 with the chances `none` and `every`, and otherwise beta with this mean."""

    mean: Array
    precision: Array
    none: Array
    every: Array

    @property
    def _inside(self) -> Array:
        return np.maximum(1 - self.none - self.every, 1e-300)

    def moments(self) -> tuple[Array, Array]:
        mean = self.every + self._inside * self.mean
        unlike = bernoulli_variance(self.mean) * self.precision / (self.precision + 1)
        return mean, bernoulli_variance(mean) - self._inside * unlike

    def log_density(self, y: Array) -> Array:
        a, b = self.mean * self.precision, (1 - self.mean) * self.precision
        within = y.clip(1e-300, 1 - 1e-16)
        beta = (a - 1) * np.log(within) + (b - 1) * np.log1p(-within) - betaln(a, b)
        chance = np.where(y == 0, self.none, np.where(y == 1, self.every, self._inside))
        return np.log(np.maximum(chance, 1e-300)) + np.where((y == 0) | (y == 1), 0, beta)

    def sample(self, rng: np.random.Generator) -> Array:
        inside = rng.beta(self.mean * self.precision, (1 - self.mean) * self.precision)
        ball = rng.random(inside.shape)
        inside = inside.clip(EDGE, 1 - EDGE)
        return np.where(ball < self.none, 0, np.where(ball > 1 - self.every, 1, inside))


def can_take_as_known(direct: DirectEstimates, rates: Rates) -> bool:
    """A known variance rules out every rate whose p (1 - p) is below it, so it must be small."""
    if rates.at_limit.any() or (direct.is_smoothed and direct.errors.n is not None):
        return False
    return bool((direct.se**2 < bernoulli_variance(rates.y).min() / 4).all())


class BetaRates(BinomialRates):
    """area_beta.stan and area_beta_inflated.stan state the two forms."""

    def __init__(self, rates: Rates, known_se: Array | None) -> None:
        super().__init__(rates)
        self._is_inflated = bool(rates.at_limit.any())
        self._has_variances = known_se is not None
        if known_se is not None:
            self.se = known_se
        self.size = np.maximum(self.size, _LEAST_SIZE)
        # It takes two answers to give a rate between 0 and 1.
        self._count = np.maximum(np.maximum(rates.n, self.size), 2 * ~rates.at_limit)

    def program(self) -> tuple[str, dict[str, Any]]:
        if self._is_inflated:
            inside = (self.y > 0) & (self.y < 1)
            kinds = {"zero": self.y == 0, "one": self.y == 1, "inside": inside}
            data: dict[str, Any] = {name: np.flatnonzero(at) + 1 for name, at in kinds.items()}
            data |= {f"N_{name}": len(rows) for name, rows in data.items()}
            data |= {"y": self.y, "n": self._count, "effective_n": self.size}
            return "area_beta_inflated", data
        data = {"y": self.y, "s": self.se, "effective_n": self.size}
        return "area_beta", data | {"variances_are_known": int(self._has_variances)}

    def precision(self, mean: Array, row: Array) -> Array:
        return self.se[row] ** -2 if self._has_variances else super().precision(mean, row)

    def about(self, mean: Array, row: Array) -> Distribution:
        theta, size, nothing = mean.clip(1e-9, 1 - 1e-9), self.size[row], np.zeros((len(row), 1))
        if not self._is_inflated:
            if self._has_variances:
                size = bernoulli_variance(theta) / self.se[row] ** 2
            return InflatedBeta(theta, np.maximum(size - 1, 1e-6), nothing, nothing)
        count = self._count[row]
        none, every = np.exp(count * np.log1p(-theta)), theta**count
        inside = np.maximum(1 - none - every, 1e-300)
        centre = ((theta - every) / inside).clip(EDGE, 1 - EDGE)
        matched = bernoulli_variance(theta) * (1 - 1 / size) / (inside * bernoulli_variance(centre))
        spread = (1 - matched * (1 - _UNEVENNESS * (1 - inside) / size)).clip(EDGE, 1 - 1e-6)
        return InflatedBeta(centre, 1 / spread - 1, none, every)
