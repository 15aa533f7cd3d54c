"""Direct estimates of rates, and the size of the simple random sample that each is worth."""

import numpy as np

from ..._types import Array
from ...data.areas import DirectEstimates
from ...errors import DataError
from .links import bernoulli_variance

# An area's own design effect counts as much as the pooled one when it rests on this many cases.
_TELLING_CASES = 30


class Rates:
    """Shares of 0 to 1 or, without `are_shares`, rates whose variance follows their mean.

    `size` is the effective sample size. `own_se` is NaN unless the standard error is the estimate's
    own: one that has been smoothed, or stands beside a 0 or a 1, belongs to another rate.
    """

    def __init__(self, direct: DirectEstimates, are_shares: bool = True) -> None:
        self._direct, self._are_shares = direct, are_shares
        self.y = np.where(direct.y < 1e-12 * direct.y.max(), 0, direct.y)
        if are_shares:
            self.y = np.where(self.y > 1 - 1e-12, 1, self.y)
        self.at_limit = self.unit_variance(self.y) == 0
        if self.at_limit.all() and np.ptp(self.y) == 0:
            raise DataError(f"{direct.name!r} is {self.y[0]:g} in every area. Check the column.")
        self.n, se = direct.n[direct.sampled], direct.se
        self.own_se = np.where(self.at_limit | direct.is_smoothed, np.nan, se)
        if direct.errors.n is None:
            self.size = self.n = self._sizes_from_errors()
            return
        remedy = "Correct it, or empty the estimate if the area has no sample."
        direct.sample.refuse(~(self.n > 0), direct.errors.n, "is missing or zero", remedy)
        if direct.errors.spread is not None:
            self.size = self.n / self._design_effects()
        elif are_shares:
            self.size = self.n
        else:
            raise DataError("Estimates above 1 need se= or variance=, as well as any n=.")

    def unit_variance(self, rate: Array) -> Array:
        return bernoulli_variance(rate) if self._are_shares else rate

    def _sizes_from_errors(self) -> Array:
        direct = self._direct
        direct.sample.refuse(
            np.isnan(direct.se),
            str(direct.errors.spread),
            "is missing or zero, as it is beside an estimate of 0 or 1",
            "Give the sample sizes too, with n=.",
        )
        rate = np.where(self.at_limit, self.y.mean(), self.y)
        return self.unit_variance(rate) / direct.se**2

    def _design_effects(self) -> Array:
        """Pooled, since an area's own rises with its estimate and would pull the model down."""
        se, n, known = self._direct.se, self.n, ~np.isnan(self._direct.se)
        if not known.any():
            raise DataError(
                f"{self._direct.errors.spread!r} is missing or zero in every area. Leave it out, "
                "and n= is taken as the effective sample size."
            )
        # Adding the variance makes p (1 - p) unbiased.
        spread = self.unit_variance(self.y) + se**2 * self._are_shares
        pooled = np.sum((n * se)[known] ** 2) / np.sum((n * spread)[known])
        own = np.where(np.isnan(self.own_se), pooled, n * self.own_se**2 / (spread + self.at_limit))
        cases = n / pooled * self.unit_variance(np.average(self.y, weights=n))
        return (cases * own + _TELLING_CASES * pooled) / (cases + _TELLING_CASES)

    def off_the_limits(self) -> Array:
        """The estimates, with half a case added to each side of those that are 0 or 1."""
        moved = (self.y * self.size + 0.5) / (self.size + self._are_shares)
        return np.where(self.at_limit, moved, self.y)

    def rough_se(self) -> Array:
        return np.sqrt(self.unit_variance(self.off_the_limits()) / self.size)

    def require_possible_variances(self, model: str) -> None:
        """No variable between 0 and 1 with the mean p has a variance of p (1 - p) or more."""
        direct = self._direct
        rate = np.where(np.isnan(self.own_se), 0.5, self.y)
        # The unbiased variance of two answers reaches the bound.
        direct.sample.refuse(
            direct.se**2 > (1 + 1e-9) * bernoulli_variance(rate),
            str(direct.errors.spread),
            f"gives a variance too large for the {model} model, in which that of a rate p is "
            "below p (1 - p)",
            "Check its units, and se= against variance=. If it is right, give effective sample "
            "sizes alone, with n=.",
        )
