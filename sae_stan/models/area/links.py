"""The sampling distribution of a direct estimate, with or without its area's effect."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..._types import Array
from ...checking.distributions import Distribution, Normal, StudentT

_NODES = 61


@dataclass(frozen=True)
class Link:
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # of the inverse, as a function of the mean
    low: float
    high: float

    def near(self, y: Array, se: Array) -> Array:
        """A mean close to y that lies well inside the range."""
        margin = np.minimum(se, (self.high - self.low) / 4)
        return np.clip(y, self.low + margin, self.high - margin)


def _logit_slope(mean: Array) -> Array:
    return mean * (1 - mean)


LINKS = {
    "identity": Link(np.asarray, np.asarray, np.ones_like, -np.inf, np.inf),
    "log": Link(np.log, np.exp, np.asarray, 0, np.inf),
    "logit": Link(logit, expit, _logit_slope, 0, 1),
}


def sampling_distribution(theta: Array, se: Array, df: Array | None) -> Distribution:
    return Normal(theta, se) if df is None else StudentT(theta, se, df)


@dataclass(frozen=True)
class Integrated(Distribution):
    """A direct estimate whose linear predictor is Normal(centre, spread)."""

    centre: Array
    spread: Array
    se: Array
    df: Array | None
    link: Link

    def _at(self, predictor: Array) -> Distribution:
        with np.errstate(over="ignore"):
            theta = np.minimum(self.link.inverse(predictor), 1e100)
        return sampling_distribution(theta, self.se, self.df)

    def moments(self) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        middle, noise = self._at(self.centre).moments()
        first, second = np.zeros_like(middle), np.zeros_like(middle)
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            away = self._at(self.centre + node * self.spread).moments()[0] - middle
            first, second = first + weight * away, second + weight * away**2
        return middle + first, second - first**2 + noise

    def sample(self, rng: np.random.Generator) -> Array:
        return self._at(Normal(self.centre, self.spread).sample(rng)).sample(rng)

    def log_density(self, y: Array) -> Array:
        # Either factor may be far narrower than the other. Nodes spaced by sinh are dense
        # where the two overlap, and still reach the tails of the wider one.
        seen = self.link.near(y, self.se)
        precision = (self.link.slope(seen) / self.se) ** 2
        width = (precision + 1 / self.spread**2) ** -0.5
        peak = self.centre + width**2 * precision * (self.link.forward(seen) - self.centre)
        reach = np.arcsinh((np.abs(peak - self.centre) + 7 * self.spread) / width)
        prior, total = Normal(self.centre, self.spread), np.full(peak.shape, -np.inf)
        for place in np.linspace(-1, 1, _NODES):
            node = peak + width * np.sinh(place * reach)
            term = self._at(node).log_density(y) + prior.log_density(node)
            total = np.logaddexp(total, term + np.log(np.cosh(place * reach)))
        return total + np.log(width * reach * 2 / (_NODES - 1))
