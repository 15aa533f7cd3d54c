"""Predictive distributions. Their parameters broadcast to the shape (row, draw)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from .._types import Array

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Distribution(ABC):
    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance."""

    @abstractmethod
    def log_density(self, y: Array) -> Array: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Array: ...

    def at_draws(self, draws: Array) -> Self:
        """The same, at the draws chosen for each row."""
        picked = {
            field.name: np.take_along_axis(value, draws, axis=1)
            for field in fields(self)
            if np.ndim(value := getattr(self, field.name)) >= 2 and value.shape[1] > 1
        }
        return replace(self, **picked)


@dataclass(frozen=True)
class Poisson(Distribution):
    rate: Array

    def moments(self) -> tuple[Array, Array]:
        return self.rate, self.rate

    def log_density(self, y: Array) -> Array:
        return xlogy(y, self.rate) - self.rate - gammaln(y + 1)

    def sample(self, rng: np.random.Generator) -> Array:
        return poisson_draws(self.rate, rng)


def poisson_draws(rate: Array, rng: np.random.Generator) -> Array:
    """NumPy refuses huge rates, at which the Poisson noise is below rounding anyway."""
    return np.where(rate < 1e15, rng.poisson(np.minimum(rate, 1e15)), rate)


@dataclass(frozen=True)
class GammaPoisson(Distribution):
    """The negative binomial, by the shape and scale of its gamma rate."""

    shape: Array
    scale: Array

    def moments(self) -> tuple[Array, Array]:
        mean = self.shape * self.scale
        return mean, mean * (1 + self.scale)

    def log_density(self, y: Array) -> Array:
        rising = gammaln(y + self.shape) - gammaln(self.shape) - gammaln(y + 1)
        return rising + y * np.log(self.scale) - (y + self.shape) * np.log1p(self.scale)

    def sample(self, rng: np.random.Generator) -> Array:
        return poisson_draws(rng.standard_gamma(self.shape) * self.scale, rng)


@dataclass(frozen=True)
class Bernoulli(Distribution):
    probability: Array

    def moments(self) -> tuple[Array, Array]:
        return self.probability, self.probability * (1 - self.probability)

    def log_density(self, y: Array) -> Array:
        return np.log(np.where(y == 1, self.probability, 1 - self.probability))

    def sample(self, rng: np.random.Generator) -> Array:
        return (rng.random(self.probability.shape) < self.probability).astype(float)


@dataclass(frozen=True)
class Binomial(Distribution):
    trials: Array
    probability: Array

    def moments(self) -> tuple[Array, Array]:
        mean = self.trials * self.probability
        return mean, mean * (1 - self.probability)

    def log_density(self, y: Array) -> Array:
        ways = gammaln(self.trials + 1) - gammaln(y + 1) - gammaln(self.trials - y + 1)
        return ways + xlogy(y, self.probability) + xlogy(self.trials - y, 1 - self.probability)

    def sample(self, rng: np.random.Generator) -> Array:
        return rng.binomial(self.trials.astype(np.int64), self.probability).astype(float)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: Array
    sd: Array

    def moments(self) -> tuple[Array, Array]:
        return self.mean, self.sd**2

    def log_density(self, y: Array) -> Array:
        return -0.5 * ((y - self.mean) / self.sd) ** 2 - np.log(self.sd) - _LOG_ROOT_2PI

    def sample(self, rng: np.random.Generator) -> Array:
        return self.mean + self.sd * rng.standard_normal(self.mean.shape)


@dataclass(frozen=True)
class StudentT(Distribution):
    mean: Array
    sd: Array  # the scale
    df: Array

    def moments(self) -> tuple[Array, Array]:
        # Below 3 degrees of freedom the variance is infinite or nearly so; use its value at 3.
        df = np.maximum(self.df, 3)
        return self.mean, self.sd**2 * df / (df - 2)

    def log_density(self, y: Array) -> Array:
        df = self.df
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(self.sd * np.sqrt(np.pi * df))
        return constant - (df + 1) / 2 * np.log1p(((y - self.mean) / self.sd) ** 2 / df)

    def sample(self, rng: np.random.Generator) -> Array:
        return self.mean + self.sd * rng.standard_t(self.df, self.mean.shape)


@dataclass(frozen=True)
class Categorical(Distribution):
    """One class, numbered from zero. The probabilities have shape (row, draw, class)."""

    probability: Array

    def moments(self) -> tuple[Array, Array]:
        scores = np.arange(self.probability.shape[2])
        mean = self.probability @ scores
        return mean, self.probability @ scores**2 - mean**2

    def log_density(self, y: Array) -> Array:
        chosen = np.take_along_axis(self.probability, y.astype(int)[:, :, None], axis=2)
        return np.log(chosen[:, :, 0])

    def sample(self, rng: np.random.Generator) -> Array:
        ball = rng.random((*self.probability.shape[:2], 1))
        return (ball > self.probability.cumsum(axis=2)[:, :, :-1]).sum(axis=2).astype(float)

    def at_draws(self, draws: Array) -> Self:
        picked = np.take_along_axis(self.probability, draws[:, :, None], axis=1)
        return replace(self, probability=picked)
