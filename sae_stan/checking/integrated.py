"""An observation's distribution with a normal term of its predictor integrated out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._types import Array
from .distributions import Distribution, Normal

_NODES = 61


class GivenPredictor(Protocol):
    """A likelihood. `row` holds positions among its observations, with the shape (row, 1)."""

    def at(self, predictor: Array, row: Array) -> Distribution: ...

    def suggested(self, y: Array, row: Array) -> tuple[Array, Array]:
        """Roughly, the predictor that the observation points to, and with what precision."""


@dataclass(frozen=True)
class Integrated(Distribution):
    """Of observations whose linear predictor is Normal(centre, spread)."""

    centre: Array
    spread: Array
    row: Array
    likelihood: GivenPredictor

    def _at(self, predictor: Array) -> Distribution:
        return self.likelihood.at(predictor, self.row)

    def moments(self) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        middle = self._at(self.centre).moments()[0]
        first, second = np.zeros_like(middle), np.zeros_like(middle)
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            mean, noise = self._at(self.centre + node * self.spread).moments()
            first += weight * (mean - middle)
            second += weight * ((mean - middle) ** 2 + noise)
        return middle + first, second - first**2

    def sample(self, rng: np.random.Generator) -> Array:
        return self._at(Normal(self.centre, self.spread).sample(rng)).sample(rng)

    def log_density(self, y: Array) -> Array:
        # Either factor may be far narrower than the other. Nodes spaced by sinh are dense
        # where the two overlap, and still reach the tails of the wider one.
        seen, precision = self.likelihood.suggested(y, self.row)
        width = (precision + 1 / self.spread**2) ** -0.5
        peak = self.centre + width**2 * precision * (seen - self.centre)
        reach = np.arcsinh((np.abs(peak - self.centre) + 7 * self.spread) / width)
        prior, total = Normal(self.centre, self.spread), np.full(peak.shape, -np.inf)
        for place in np.linspace(-1, 1, _NODES):
            node = peak + width * np.sinh(place * reach)
            term = self._at(node).log_density(y) + prior.log_density(node)
            total = np.logaddexp(total, term + np.log(np.cosh(place * reach)))
        return total + np.log(width * reach * 2 / (_NODES - 1))
