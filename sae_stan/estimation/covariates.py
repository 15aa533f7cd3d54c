"""Guards against a population whose covariates do not mean what the survey's do."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..data.areas import DirectEstimates
from ..data.columns import Table
from ..data.formula import Design
from ..data.rows import Rows
from ..data.survey import Survey
from ..data.values import holds_numbers
from ..errors import alarm, few, warn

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
    if timeline := survey.groupings.timeline:
        sources.pop(timeline.column, None)  # a forecast is meant to lie outside the survey's range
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
        self._survey_area = survey_area
        is_normalised = survey.weights_vary and 0.9 < survey.design_weight.mean() < 1.1
        claims_all = is_normalised or survey.stands_for(size.sum())
        self._is_represented = claims_all and bool(self._shared_weight.all())

    def run(self, covariates: list[Covariate], matrix: Array, far_only: bool) -> set[str]:
        """Raise an alarm for each covariate that differs, and return their names."""
        faulty = set()
        for each in covariates:
            fault = self._far_values(each, matrix)
            if not fault and not far_only:
                fault = self._other_values(each) or self._of_other_areas(each) or self._scale(each)
            if fault:
                faulty.add(each.name)
                alarm(f"{each.name!r} in the population {fault}. {_REMEDY}")
        is_own = self._design.learnt_from is self._survey.table
        if self._is_represented and is_own and not faulty and not far_only:
            self._compare_with_weighted_means(matrix)
        return faulty

    def _far_values(self, covariate: Covariate, matrix: Array) -> str | None:
        """Values such as 999, if they move some area's mean. A long tail's few do not."""
        low, high = covariate.surveyed.min(), covariate.surveyed.max()
        values = covariate.listed
        far = np.flatnonzero(_is_beyond(values, covariate.surveyed, 3))
        if covariate.name in self._design.columns:
            # Under a log, a long tail is no distance.
            far = far[_is_beyond(matrix[far], self._design.matrix, 1).any(axis=1)]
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
        low, high = surveyed.min(), surveyed.max()
        share = size @ _is_beyond(covariate.listed, surveyed, 0.05) / (size.sum() or 1)
        # Volunteers may lack one tail of a measurement, but hardly one of a few codes.
        least = 0.05 if len(np.unique(surveyed)) <= 10 else 0.15
        if share < least or (1 - share) ** self._independent_values(surveyed) > 1e-4:
            return None
        return f"is outside the survey's range, {low:,.6g} to {high:,.6g}, for {share:.0%} of units"

    def _independent_values(self, surveyed: Array) -> int:
        """A covariate may describe areas or clusters, and then its repeats tell nothing new."""
        is_own = len(surveyed) == len(self._survey)
        return len(np.unique(surveyed + 1j * (self._survey.area if is_own else 0)))

    def _of_other_areas(self, covariate: Covariate) -> str | None:
        """A covariate that describes whole areas must have the same values in both tables."""
        surveyed, count = covariate.surveyed, max(self._area.max(), self._survey_area.max()) + 1
        if len(surveyed) != len(self._survey):
            return None
        ours, theirs = np.full((2, count), np.nan)
        ours[self._survey_area] = surveyed
        if (ours[self._survey_area] != surveyed).any():
            return None
        theirs[self._area] = covariate.listed
        if (theirs[self._area] != covariate.listed).any() or np.isnan(ours - theirs).all():
            return None
        if np.nanmean((ours - theirs) ** 2) < (0.25 * surveyed.std()) ** 2:
            return None
        area = np.nanargmax(np.abs(ours - theirs))
        label = self._survey.areas.index[self._survey.area[self._survey_area == area][:1]]
        return (
            f"describes each area otherwise than in the survey: {few(label)} has "
            f"{theirs[area]:,.6g} against {ours[area]:,.6g}"
        )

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
        fault = f"has the mean {theirs:,.4g} in the sampled areas, and in the survey {ours:,.4g}"
        if by_a_factor or _is_beyond(covariate.listed, surveyed, 0.05).any():
            return fault
        warn(
            f"{covariate.name!r} in the population {fault}. If the table is not a subgroup on "
            "purpose, check its units and codes."
        )
        return None

    def _compare_with_weighted_means(self, matrix: Array) -> None:
        """Weights that add up to this population, or average 1, should also reproduce its means."""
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
                    f"(standard error {error:.2g}) in the weighted survey. {_REMEDY} For a "
                    "subgroup, estimate the whole population with by=."
                )


def _is_beyond(values: Array, known: Array, ranges: float) -> Array:
    """Whether values are outside the range of the known ones, by so many times that range."""
    margin = ranges * np.ptp(known, axis=0)
    return (values < known.min(axis=0) - margin) | (values > known.max(axis=0) + margin)


def check_unsampled_rows(direct: DirectEstimates, unsampled: Rows) -> None:
    """Nothing but its covariates places a row that has no direct estimate."""
    known = direct.rows.take(direct.sampled)
    is_forecast = bool(known.times) and not np.isin(unsampled.times[0], known.times[0]).all()
    for name, seen, values in zip(
        direct.design.names, known.matrix.T, unsampled.matrix.T, strict=True
    ):
        outside = _is_beyond(values, seen, 0.25)
        by_chance = (len(values) / (len(seen) + len(values))) ** len(np.unique(values[outside]))
        # Covariates drift, so a forecast's may all lie somewhat outside.
        if outside.sum() < len(values) / 2 or by_chance > 1e-3 or is_forecast:
            outside = _is_beyond(values, seen, 3)
        if outside.any():
            areas = direct.areas.index[np.unique(unsampled.area[outside])]
            alarm(
                f"{name!r} runs from {seen.min():,.6g} to {seen.max():,.6g} in the sampled areas, "
                f"but is {few(values[outside].round(6), 3)} in the unsampled {few(areas, 3)}. "
                "Check its units and codes there. If they are right, a log may bring them closer."
            )


def is_two_valued(values: Array) -> bool:
    return bool(np.isin(values, [values.min(), values.max()]).all())
