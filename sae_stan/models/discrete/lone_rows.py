"""Rows of counts that each have an area and period to themselves, as LOO integrates over them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..._types import Array
from ...checking.distributions import Binomial, Distribution, Poisson


@dataclass(frozen=True)
class PoissonRows:
    exposure: Array

    def at(self, predictor: Array, row: Array) -> Distribution:
        return Poisson(self.exposure[row] * np.exp(predictor.clip(-150, 150)))

    def suggested(self, y: Array, row: Array) -> tuple[Array, Array]:
        return np.log((y + 0.5) / self.exposure[row]), y + 0.5


@dataclass(frozen=True)
class LogisticRows:
    trials: Array

    def at(self, predictor: Array, row: Array) -> Distribution:
        return Binomial(self.trials[row], expit(predictor.clip(-30, 30)))

    def suggested(self, y: Array, row: Array) -> tuple[Array, Array]:
        share = (y + 0.5) / (self.trials[row] + 1)
        return logit(share), self.trials[row] * share * (1 - share)
