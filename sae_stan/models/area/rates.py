"""Direct estimates of rates, and the size of the simple random sample that each is worth."""

import numpy as np

from ..._types import Array
from ...data.areas import DirectEstimates
from ...errors import DataError, alarm, warn
from .links import bernoulli_variance

# An area's own design effect counts as much as the pooled one when it rests on this many cases.
_TELLING_CASES = 30
_FEW_CASES = 3  # an area, below which transforms are biased by a tenth or more
_NOTABLE_CV = 0.2  # below this, it hardly matters to which rate a standard error belongs
_PLAUSIBLE_DESIGN_EFFECTS = (0.05, 20)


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
        self.is_smoothed = direct.is_smoothed or self._errors_ignore_the_estimates()
        self.own_se = np.where(self.at_limit | self.is_smoothed, np.nan, se)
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

    def _errors_are_notable(self) -> bool:
        inside = ~self.at_limit & ~np.isnan(self._direct.se)
        rarer = np.minimum(self.y, 1 - self.y) if self._are_shares else self.y
        return bool(
            inside.any() and np.median(self._direct.se[inside] / rarer[inside]) > _NOTABLE_CV
        )

    def _errors_ignore_the_estimates(self) -> bool:
        """An estimate's own variance is in proportion to p (1 - p), and a smoothed one is not."""
        se, n = self._direct.se, np.where(self.n > 0, self.n, 1)
        inside = ~self.at_limit & ~np.isnan(se)
        spread = np.log(self.unit_variance(self.y[inside]))
        if len(spread) < 8 or np.ptp(spread) < 0.01 or not self._errors_are_notable():
            return False
        (slope, _), covariance = np.polyfit(spread, np.log(n * se**2)[inside], 1, cov=True)
        return bool(slope < min(0.6, 1 - 3 * np.sqrt(covariance[0, 0])))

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

    def require_possible_variances(self, model: str, each: bool) -> None:
        """No variable between 0 and 1 with the mean p has a variance of p (1 - p) or more.

        An estimated variance may pass that by chance, so unless `each` matters, most must do so.
        """
        direct = self._direct
        of_another_rate = self.at_limit | direct.is_smoothed
        rate = np.where(of_another_rate, 0.5, self.y)
        # The unbiased variance of two answers reaches the bound, and one answer's variance is it.
        too_large = direct.se**2 > (1 + 1e-9) * bernoulli_variance(rate)
        if direct.errors.n is not None:
            too_large &= ~(of_another_rate & (self.n < 5))
        if not each and too_large.sum() <= np.count_nonzero(direct.se > 0) / 2:
            return
        direct.sample.refuse(
            too_large,
            str(direct.errors.spread),
            f"gives a variance too large for the {model} model, in which that of a rate p is "
            "below p (1 - p)",
            "Check its units, and se= against variance=. If it is right, give effective sample "
            "sizes alone, with n=.",
        )

    def check_sizes(self, has_design_effects: bool) -> None:
        """Warn of effective sizes that are probably wrong."""
        errors, frame = self._direct.errors, self._direct.sample.frame
        if errors.n is None:
            if self.is_smoothed and self._errors_are_notable():
                alarm(
                    f"The errors in {errors.spread!r} seem to be smoothed, since they do not rise "
                    "with the estimates. On their own they give the higher estimates too much "
                    "weight. Give the sample sizes too, with n=, or else use the normal model "
                    "with link='logit' or link='log'."
                )
        elif errors.spread is None:
            if "se_factor" in frame and errors.n == "n" and self._typical("deff") > 1.2:
                warn(
                    "n= alone is taken as the effective sample size, but the table's design "
                    f"effects are about {self._typical('deff'):.1f}, so the intervals will be too "
                    "short. Add se='se'."
                )
        elif has_design_effects:
            low, high = _PLAUSIBLE_DESIGN_EFFECTS
            if not low < (effect := np.median(self.n / self.size)) < high:
                warn(
                    f"{errors.spread!r} and {errors.n!r} imply a design effect of {effect:.2g}, "
                    "where most surveys have 0.5 to 5. Check that the rates and their errors are "
                    "not percentages, se= against variance=, and that n= counts the sample."
                )

    def _typical(self, column: str) -> float:
        sample = self._direct.sample
        values = sample.numbers(column, missing_ok=True) if column in sample.frame else np.ones(1)
        return float(np.median(values[values > 0])) if (values > 0).any() else 1.0

    def check_cases_for_transform(self) -> None:
        rate = np.average(self.y, weights=self.size)
        cases = np.median(self.size) * (min(rate, 1 - rate) if self._are_shares else rate)
        if cases < _FEW_CASES:
            alarm(
                f"A typical area's sample is worth only {cases:.1f} cases, too few for a "
                "transformed estimate to be normal, so the model will be biased. For rates of 0 "
                "to 1, use likelihood='binomial' instead. For counts, use CountModel."
            )
