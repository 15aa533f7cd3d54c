"""What an area-level model needs of the sampling distribution of its direct estimates."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._types import Array
from ...checking.distributions import Distribution
from ...checking.integrated import Integrated
from .links import IDENTITY, Link


class Likelihood(ABC):
    """`y` holds the estimates as they are modelled, and `se` their errors there, at least roughly.

    `link` leads from the linear predictor to the mean of `y`, and `transform` from the user's
    scale to that of `y`. `row` holds positions among the estimates, with the shape (row, 1).
    """

    y: Array
    se: Array
    link: Link = IDENTITY
    transform: Link = IDENTITY
    log_jacobian: Array | float = 0.0  # from `y` back to the user's scale
    measure = "continuous"  # LOO compares only densities of one measure

    @property
    def unit(self) -> float:
        """Stan measures the predictor in multiples of this."""
        return max(self.y.std(), float(np.median(self.se))) if self.link == IDENTITY else 1.0

    @abstractmethod
    def program(self) -> tuple[str, dict[str, Any]]:
        """The Stan program's name, and its data beyond the regression's."""

    @abstractmethod
    def about(self, mean: Array, row: Array) -> Distribution:
        """Of `y`, given its mean."""

    def precision(self, mean: Array, row: Array) -> Array:
        """The information that an estimate holds about its mean."""
        return self.se[row] ** -2

    def at(self, predictor: Array, row: Array) -> Distribution:
        with np.errstate(over="ignore"):
            return self.about(np.minimum(self.link.inverse(predictor), 1e100), row)

    def integrated(self, centre: Array, spread: Array, row: Array) -> Distribution:
        """Of `y`, if its predictor is normal."""
        return Integrated(centre, spread, row, self)

    def suggested(self, y: Array, row: Array) -> tuple[Array, Array]:
        mean = self.link.near(y, self.se[row])
        return self.link.forward(mean), self.link.slope(mean) ** 2 * self.precision(mean, row)

    def working(self, predictor: Array) -> tuple[Array, Array]:
        """Each estimate's information and score, in Stan's units."""
        mean = self.link.inverse(predictor * self.unit)
        slope = self.link.slope(mean) * self.unit
        precision = self.precision(mean, np.arange(len(mean)))
        return precision * slope**2, precision * slope * (self.y - mean)

    def true_means(self, predictor: Array) -> Array:
        """On the user's scale."""
        return self.transform.inverse(self.link.inverse(predictor))
