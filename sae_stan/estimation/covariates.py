"""Guards against a population whose covariates do not mean what the survey's do."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..data.columns import Table
from ..data.formula import Design
from ..data.survey import Survey
from ..data.values import holds_numbers
from ..errors import alarm

_SURE = 5  # standard errors
_REMEDY = "Check that both tables use the same units and codes, and no code for a missing value."


@dataclass(frozen=True)
class Covariate:
    """One column of numbers, in the survey and in the population."""

    name: str
    surveyed: Array
    listed: Array


def numeric_covariates(survey: Survey, design: Design, table: Table) -> list[Covariate]:
    slopes = [each.design for each in survey.groupings.varying if each.design]
    sources = {name: each.learnt_from for each in [design, *slopes] for name in each.columns}
    return [
        Covariate(name, source.numbers(name), table.numbers(name))
        for name, source in sources.items()
        if holds_numbers(source.column(name)) and holds_numbers(table.column(name))
    ]


class CovariateGuard:
    """`area` numbers the population's rows and `survey_area` the survey's units alike."""

    def __init__(
        self, survey: Survey, design: Design, area: Array, survey_area: Array, size: Array
    ) -> None:
        self._survey, self._design, self._area, self._size = survey, design, area, size
        # Only the areas that both tables have are compared, so that an extract is no surprise.
        self._shared_size = size * np.isin(area, survey_area)
        self._shared_weight = survey.design_weight * survey.size * np.isin(survey_area, area)
        self._is_represented = survey.stands_for(size.sum()) and bool(self._shared_weight.all())

    def run(self, covariates: list[Covariate], matrix: Array) -> set[str]:
        """Raise an alarm for each covariate that differs, and return their names."""
        faulty = set()
        for each in covariates:
            if fault := self._far_values(each) or self._other_values(each) or self._scale(each):
                faulty.add(each.name)
                alarm(f"{each.name!r} in the population {fault}. {_REMEDY}")
        if self._is_represented and not faulty and self._design.learnt_from is self._survey.table:
            self._compare_with_weighted_means(matrix)
        return faulty

    def _far_values(self, covariate: Covariate) -> str | None:
        """Values such as 999, if they move some area's mean. A long tail's few do not."""
        low, high = covariate.surveyed.min(), covariate.surveyed.max()
        reach, values = 3 * (high - low), covariate.listed
        far = np.flatnonzero((values < low - reach) | (values > high + reach))
        if not len(far):
            return None
        excess = self._size[far] * np.abs(values[far] - values[far].clip(low, high))
        sizes = np.bincount(self._area, self._size)
        moved = np.bincount(self._area[far], excess, len(sizes))
        if not (moved > 0.25 * covariate.surveyed.std() * sizes).any():
            return None
        return (
            f"reaches {values[far[np.argmax(np.abs(values[far] - low))]]:,.6g}, but in the survey "
            f"only runs from {low:,.6g} to {high:,.6g}. The model is extrapolated far for "
            f"{len(far):,} of its rows"
        )

    def _other_values(self, covariate: Covariate) -> str | None:
        """So much of the population outside the survey's range that chance cannot explain it."""
        surveyed, size = covariate.surveyed, self._shared_size
        low, high, margin = surveyed.min(), surveyed.max(), 0.05 * np.ptp(surveyed)
        outside = (covariate.listed < low - margin) | (covariate.listed > high + margin)
        share = size @ outside / (size.sum() or 1)
        if share < 0.05 or (1 - share) ** self._independent_values(surveyed) > 1e-4:
            return None
        return f"is outside the survey's range, {low:,.6g} to {high:,.6g}, for {share:.0%} of units"

    def _independent_values(self, surveyed: Array) -> int:
        """A covariate may describe areas or clusters, and then its repeats tell nothing new."""
        is_own = len(surveyed) == len(self._survey)
        return len(np.unique(surveyed + 1j * (self._survey.area if is_own else 0)))

    def _scale(self, covariate: Covariate) -> str | None:
        """A difference beyond what a badly unrepresentative sample gives."""
        surveyed = covariate.surveyed
        is_own = len(surveyed) == len(self._survey)
        weight = self._shared_weight if is_own else np.ones(len(surveyed))
        if not weight.any() or not self._shared_size.any():
            return None
        ours, sd = np.average(surveyed, weights=weight), surveyed.std()
        theirs = self._shared_size @ covariate.listed / self._shared_size.sum()
        by_a_factor = surveyed.min() >= 0 and not ours / 3 < theirs < 3 * ours
        if not (by_a_factor or abs(theirs - ours) > 2 * sd) or is_two_valued(surveyed):
            return None
        if abs(theirs - ours) < _SURE * sd * np.linalg.norm(weight) / weight.sum():
            return None
        return f"has the mean {theirs:,.4g} in the sampled areas, and in the survey {ours:,.4g}"

    def _compare_with_weighted_means(self, matrix: Array) -> None:
        """Weights that add up to this population should also reproduce its means."""
        survey, listed = self._survey, self._size @ matrix / self._size.sum()
        has_unsampled = self._shared_size.sum() < self._size.sum()
        for name, values, theirs in zip(
            self._design.names, self._design.matrix.T, listed, strict=True
        ):
            ours = np.average(values, weights=self._shared_weight)
            if np.ptp(values) == 0 or abs(theirs - ours) < 0.25 * values.std():
                continue
            error = survey.weighted_mean(values * survey.size, has_unsampled)[1]
            if abs(theirs - ours) > _SURE * error:
                alarm(
                    f"{name!r} has the mean {theirs:,.4g} in the population, but {ours:,.4g} "
                    f"(standard error {error:.2g}) in the survey, whose weights add up to that "
                    f"population. {_REMEDY}"
                )


def is_two_valued(values: Array) -> bool:
    return bool(np.isin(values, [values.min(), values.max()]).all())
