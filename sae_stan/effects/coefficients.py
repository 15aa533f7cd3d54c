"""The prior of the coefficients, and the scale on which they are sampled."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..priors import Priors

_LEVEL_SD, _SLOPE_SD = 5.0, 2.5
WEAK_COEFFICIENTS = (
    "Normal(0, 2.5) on standardised covariates, Normal(overall level, 5) for the level"
)


@dataclass(frozen=True)
class CoefficientPrior:
    """Flat, unless one of these is set."""

    level: float | None = None  # weakly informative about this typical linear predictor
    sd: float | None = None  # normal about zero, on the user's scale
    bound: float = 0  # uniform, on the user's scale

    def unless(self, custom: Priors) -> "CoefficientPrior":
        if custom.coefficients is None:
            return self
        flat = isinstance(custom.coefficients, str)
        return CoefficientPrior(sd=None if flat else float(custom.coefficients))


def spreads(matrix: Array, centred: bool = False) -> Array:
    """Each column's root mean square, about its mean if `centred`."""
    spread = matrix.std(axis=0) if centred else np.sqrt((matrix**2).mean(axis=0))
    # Two-valued columns go by their range: a rare level's SD would widen its prior.
    low, high = matrix.min(axis=0), matrix.max(axis=0)
    two_valued = ((matrix == low) | (matrix == high)).all(axis=0) & (high > low)
    return np.where(two_valued, high - low, spread)


class Coefficients:
    """The design matrix and prior that Stan sees, and the way back to the user's scale.

    `levels` marks the columns that sum to one: the intercept, or fixed area effects.
    Stan measures the response in multiples of `unit`.
    """

    def __init__(
        self, matrix: Array, levels: Array, prior: CoefficientPrior, unit: float = 1
    ) -> None:
        count = matrix.shape[1]
        transform = np.eye(count)
        if prior.sd is None and not prior.bound:
            centre = matrix.mean(axis=0) * ~levels * levels.any()
            transform = (transform - np.outer(levels, centre)) / spreads(matrix - centre)
        self.matrix = matrix @ transform
        self._to_user = transform * unit
        self.bound = prior.bound

        self.prior_mean, self.prior_precision = np.zeros(count), np.zeros(count)
        if prior.sd is not None:
            self.prior_precision += (unit / prior.sd) ** 2
        elif prior.level is not None and levels.any():
            self.prior_mean = prior.level * levels
            self.prior_precision = np.where(levels, _LEVEL_SD, _SLOPE_SD) ** -2
        elif prior.level is not None:
            self.prior_mean = prior.level * np.linalg.lstsq(self.matrix, np.ones(len(matrix)))[0]
            self.prior_precision += _LEVEL_SD**-2

    @property
    def slope_scales(self) -> Array:
        """What multiplies each of Stan's slopes to give the user's."""
        return np.diag(self._to_user)

    def to_user(self, beta: Array) -> Array:
        return beta @ self._to_user.T


def intercept_mask(names: list[str]) -> Array:
    return np.array([i == 0 and name == "Intercept" for i, name in enumerate(names)], dtype=bool)
