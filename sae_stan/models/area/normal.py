"""Normal sampling errors with known or estimated variances, on the user's scale or another."""

from typing import Any

import numpy as np

from ..._types import Array
from ...checking.distributions import Distribution, Normal, StudentT
from ...data.areas import DirectEstimates
from ...errors import DataError
from .likelihood import Likelihood
from .links import ARCSINE, IDENTITY, LOG, LOGIT, Link
from .rates import Rates


class NormalErrors(Likelihood):
    """With `variance_prior`, an inverse gamma's (a, b), each variance is integrated out."""

    def __init__(
        self,
        direct: DirectEstimates,
        link: Link,
        transform: Link,
        variance_prior: tuple[float, float] | None,
        rates: Rates | None = None,
    ) -> None:
        self.link, self.transform, self.y, self.se = link, transform, direct.y, direct.se
        if rates is not None:
            self._transform_rates(rates)
        self.df = None
        if variance_prior is not None:
            (a, b), freedom = variance_prior, _degrees_of_freedom(direct)
            self.df = freedom + 2 * a
            self.se = np.sqrt((freedom * self.se**2 + 2 * b) / self.df)

    def _transform_rates(self, rates: Rates) -> None:
        """By the delta method. Half a case moves a rate off a limit that has no logit or log."""
        transform, inside = self.transform, rates.off_the_limits()
        slope = transform.slope(inside)
        se = np.sqrt(rates.unit_variance(inside) / rates.size)
        if transform == ARCSINE:
            self.y, self.se = transform.forward(rates.y), se / slope
        else:
            self.y = transform.forward(inside)
            self.se = np.where(np.isnan(rates.own_se), se, rates.own_se) / slope
        self.log_jacobian = -np.log(slope)
        if rates.at_limit.any():
            self.measure = transform.forward.__name__

    @property
    def is_linear(self) -> bool:
        """Whether the estimates are normal about the predictor itself."""
        return self.link == IDENTITY and self.df is None

    def program(self) -> tuple[str, dict[str, Any]]:
        data: dict[str, Any] = {"y": self.y / self.unit, "s": self.se / self.unit}
        data |= {"log_link": int(self.link == LOG), "logit_link": int(self.link == LOGIT)}
        if self.df is None:
            return "spatial_fay_herriot", data
        return "you_chapman", data | {"df": self.df}

    def about(self, mean: Array, row: Array) -> Distribution:
        if self.df is None:
            return Normal(mean, self.se[row])
        return StudentT(mean, self.se[row], self.df[row])

    def precision(self, mean: Array, row: Array) -> Array:
        kept = 1 if self.df is None else (self.df[row] + 1) / (self.df[row] + 3)
        return kept / self.se[row] ** 2

    def integrated(self, centre: Array, spread: Array, row: Array) -> Distribution:
        if self.is_linear:
            return Normal(centre, np.hypot(spread, self.se[row]))
        return super().integrated(centre, spread, row)


def _degrees_of_freedom(direct: DirectEstimates) -> Array:
    if direct.errors.n is None:
        raise DataError("sampling_variance='estimated' needs n=, the areas' sample sizes.")
    n = direct.n[direct.sampled]
    direct.sample.refuse(
        ~(n >= 2),
        direct.errors.n,
        "is missing or below 2, too few to estimate a variance",
        "Empty those estimates, or smooth the variances and treat them as known.",
    )
    return n - 1
