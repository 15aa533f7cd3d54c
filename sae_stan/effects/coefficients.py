"""Priors as the Stan programs take them, and the scale on which coefficients are sampled."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..priors import Priors

WEAK_COEFFICIENTS = (
    "Normal(0, 2.5) on standardised covariates, Normal(overall level, 5) for the level"
)
# The five constants of scale_log_prior in functions/priors.stan.
ScalePrior = tuple[float, float, float, float, float]
# Nearly flat on small variances. A prior that is flat on the SD there favours zero, and
# its intervals cover about a point less.
AREA_VARIANCE: ScalePrior = (1, 0, 0, 5, 1 / 4)


def describe_area_variance(unit: float = 1) -> str:
    return f"Lomax(shape 4, scale {4 * unit**2:.3g})"


def half_t(scale: float) -> ScalePrior:
    return 0, 0, 0, 2, 1 / (3 * scale**2)


def inverse_gamma(a: float, b: float, unit: float = 1) -> ScalePrior:
    """On the square of a scale that Stan measures in multiples of `unit`."""
    return -2 * a - 1, b / unit**2, 0, 0, 0


def gamma(shape: float, rate: float) -> ScalePrior:
    return shape - 1, 0, rate, 0, 0


def area_scale_prior(custom: Priors, default: ScalePrior, unit: float = 1) -> ScalePrior:
    if custom.area_sd is not None:
        return half_t(custom.area_sd / unit)
    if custom.area_variance is None:
        return default
    a, b = (-1, 0) if isinstance(custom.area_variance, str) else custom.area_variance
    return inverse_gamma(a, b, unit)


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
            spread = np.sqrt(((matrix - centre) ** 2).mean(axis=0))
            # Two-valued columns go by their range: a rare level's SD would widen its prior.
            low, high = matrix.min(axis=0), matrix.max(axis=0)
            two_valued = ((matrix == low) | (matrix == high)).all(axis=0) & (high > low)
            spread = np.where(two_valued, high - low, spread)
            transform = (transform - np.outer(levels, centre)) / spread
        self.matrix = matrix @ transform
        self._to_user = transform * unit
        self.bound = prior.bound

        mean, precision = np.zeros(count), np.zeros(count)
        if prior.sd is not None:
            precision += (unit / prior.sd) ** 2
        elif prior.level is not None:
            ones = np.ones(len(matrix))
            mean = prior.level * (levels if levels.any() else np.linalg.lstsq(self.matrix, ones)[0])
            precision = np.where(levels | ~levels.any(), 5.0, 2.5) ** -2
        self.prior = np.column_stack([mean, precision])

    def to_user(self, beta: Array) -> Array:
        return beta @ self._to_user.T


def intercept_mask(names: list[str]) -> Array:
    return np.array([i == 0 and name == "Intercept" for i, name in enumerate(names)], dtype=bool)
