"""Does the model reproduce the survey's own figure for the indicator that is asked for?"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .. import indicators
from .._parallel import stream
from .._types import Array
from ..data.survey import Survey
from ..errors import alarm
from ..estimation.draws import GroupDraws
from .subject import Subject

_UNITS = 4000
_LEAST_DRAWS = 30
_SURE = 4  # standard errors
_MATTERS = 0.05  # of the survey's figure
_REMEDY = "Look at fit.check(), and try another transform or likelihood."


@dataclass(frozen=True)
class ReplicatedSurvey:
    """Some of the survey's units, repeated by their weights so that any indicator applies."""

    observed: Array
    replicated: Array  # (draw, unit)

    @classmethod
    def of(cls, model: Subject, posterior: xr.Dataset, seed: int) -> "ReplicatedSurvey | None":
        survey, answers = model.survey, model.answers
        draws = posterior.sizes["chain"] * posterior.sizes["draw"]
        if survey is None or answers is None or not model.has_likelihood or draws < _LEAST_DRAWS:
            return None
        replicates, rng = model.replicates(posterior, False, seed), stream(seed, "own figures")
        rows = slice(0, len(survey), -(-len(survey) // _UNITS))
        new = replicates.to_response(replicates.distribution(rows, rng).sample(rng))
        observed, weight = answers[replicates.unit[rows]], replicates.weight[rows]
        if survey.weights_vary:
            marks = (np.arange(_UNITS) + 0.5) / _UNITS
            chosen = np.searchsorted(np.cumsum(weight) / weight.sum(), marks)
            observed, new = observed[chosen], new[chosen]
        return cls(observed, np.ascontiguousarray(new.T))

    def compare(self, indicator: indicators.Indicator) -> None:
        with np.errstate(all="ignore"):
            ours, theirs = indicator(self.observed), indicator.of_rows(self.replicated)
            if not np.isfinite(ours) or np.isnan(theirs).any():
                return
            # A long right tail of the replicates must not hide that they are all too high.
            scale = np.log if ours > 0 and theirs.min() > 0 else np.asarray
            distance = abs(scale(ours) - scale(theirs).mean())
            is_sure = distance > _SURE * scale(theirs).std()
        low, middle, high = np.quantile(theirs, [0, 0.5, 1], method="nearest")
        is_beyond = not low <= ours <= high and high > low
        if is_beyond and is_sure and abs(middle - ours) > _MATTERS * abs(ours):
            alarm(
                f"The model does not reproduce the survey's own {indicator}: on the surveyed units "
                f"it gives about {middle:,.4g}, where they have {ours:,.4g}. {_REMEDY}"
            )


def compare_with_population(
    survey: Survey, answers: Array, indicator: indicators.Indicator, predicted: GroupDraws
) -> None:
    """Only weights that add up to the population say that the two figures should agree."""
    is_total, units = indicator == indicators.total, predicted.N.sum()
    is_whole = survey.stands_for(units) and np.isclose(predicted.n.sum(), survey.size.sum())
    if not is_whole or not (indicator.is_average or is_total):
        return
    values = answers if is_total else indicator.of_rows(answers[:, None])
    ours, error = survey.weighted_mean(values, areas_are_sampled=bool((predicted.n == 0).any()))
    theirs = (np.ones(len(predicted.N)) if is_total else predicted.N) @ predicted.values / units
    distance = abs(theirs.mean() - ours)
    if distance > _SURE * max(error, theirs.std()) and distance > _MATTERS * abs(ours):
        name = indicators.mean if is_total else indicator
        alarm(
            f"For the whole population the model's {name} is {theirs.mean():,.4g}, but the "
            f"weighted survey's is {ours:,.4g} (standard error {error:.2g}). Check that the "
            f"population's covariates and sizes are right. {_REMEDY}"
        )
