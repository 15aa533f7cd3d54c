"""A rate as the share of cases in a simple random sample of its effective size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array
from ...checking.distributions import Binomial, Distribution
from .likelihood import Likelihood
from .links import LOGIT, bernoulli_variance
from .rates import Rates

EDGE = 1e-12
WITH_MASSES = "masses at 0 and 1"


@dataclass(frozen=True)
class BinomialShare(Distribution):
    """The size need not be whole. Inside 0 to 1, each count's chance is spread over its share."""

    rate: Array
    size: Array

    def moments(self) -> tuple[Array, Array]:
        return self.rate, bernoulli_variance(self.rate) / self.size

    def log_density(self, y: Array) -> Array:
        spreading = np.log(self.size) * ((y > 0) & (y < 1))
        return Binomial(self.size, self.rate).log_density(y * self.size) + spreading

    def sample(self, rng: np.random.Generator) -> Array:
        whole = np.maximum(np.rint(self.size), 1)
        return Binomial(whole, self.rate).sample(rng) / whole


class BinomialRates(Likelihood):
    link = LOGIT

    def __init__(self, rates: Rates) -> None:
        self.y, self.se, self.size = rates.y, rates.rough_se(), rates.size
        if rates.at_limit.any():
            self.measure = WITH_MASSES

    def program(self) -> tuple[str, dict[str, Any]]:
        return "binary", {"n": self.size, "y": self.size * self.y, "probit": 0}

    def about(self, mean: Array, row: Array) -> Distribution:
        return BinomialShare(mean.clip(EDGE, 1 - EDGE), self.size[row])

    def precision(self, mean: Array, row: Array) -> Array:
        return self.size[row] / bernoulli_variance(mean.clip(EDGE, 1 - EDGE))
