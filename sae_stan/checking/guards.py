"""Cheap tests that run unasked in fit and in estimates. Each raises an alarm if it fails."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from .. import indicators
from .._types import Array
from ..errors import alarm, few
from ..estimation.covariates import check_unsampled_rows
from ..estimation.draws import GroupDraws
from ..estimation.request import Request, Wanted
from .own_figures import ReplicatedSurvey, compare_with_population
from .sampling_errors import check_sampling_errors
from .subject import Subject

# So many values, none of them beyond a limit, suggest that none can be.
_TELLING = 10


class Guards:
    """The guards of one fit. `posterior` holds about a hundred of its draws."""

    def __init__(self, model: Subject, posterior: xr.Dataset, seed: int) -> None:
        self._model, self._posterior, self._seed = model, posterior, seed

    @cached_property
    def _replicated(self) -> ReplicatedSurvey | None:
        return ReplicatedSurvey.of(self._model, self._posterior, self._seed)

    def of_fit(self) -> None:
        if (direct := self._model.direct_estimates) is not None:
            unsampled = np.setdiff1d(np.arange(len(direct.rows)), direct.sampled)
            check_unsampled_rows(direct, direct.rows.take(unsampled))
            check_sampling_errors(self._model, self._posterior, self._seed)
        elif self._replicated is not None:
            self._replicated.compare(indicators.mean)

    def of_all_estimates(
        self, request: Request, wanted: Wanted, predicted: list[GroupDraws], level: float
    ) -> None:
        """Those of the first grouping speak for all."""
        for indicator, drawn in zip(wanted.indicators, predicted, strict=False):
            self._of_estimates(replace(request, indicator=indicator), drawn, level)

    def _of_estimates(self, request: Request, predicted: GroupDraws, level: float) -> None:
        model, indicator = self._model, request.indicator
        direct = model.direct_estimates
        answers = model.answers if direct is None else direct.y
        if answers is None or predicted.categories is not None:
            return
        if model.survey is not None:
            if _scale_fails(model, answers, indicator):
                return
            if not request.is_linear and self._replicated is not None:
                self._replicated.compare(indicator)
            if request.weights is None:
                compare_with_population(model.survey, answers, indicator, predicted)
        if not model.keeps_to_range:
            _check_range(answers, indicator, predicted, level)


def _scale_fails(model: Subject, answers: Array, indicator: indicators.Indicator) -> bool:
    """Whether a poverty line, or an index of inequality, meets a response on another scale."""
    assert model.survey is not None
    formula, line = model.survey.formula, indicator.line
    name, low, high = formula.response_name, answers.min(), answers.max()
    is_outside = line is not None and not low < line <= high
    needs_own_scale = indicator.rate_below is None and indicator.limits == (0, 1)
    is_bent = formula.bends_response and (needs_own_scale or is_outside)
    if is_bent or (formula.rescales_response and _suits_raw(model, line)):
        alarm(
            f"{indicator} is computed from {name}, on that scale. Model the untransformed "
            "response with transform= instead, so that lines and results are in its own units. If "
            "that scale is meant, give the response a column of its own."
        )
    elif is_outside and len(answers) >= 3 * _TELLING:
        alarm(
            f"The line of {indicator} is outside the survey's {name}, {low:,.6g} to {high:,.6g}, "
            "so the estimates rest on the model's tail alone. Give the line in the same units."
        )
    else:
        return False
    return True


def _suits_raw(model: Subject, line: float | None) -> bool:
    """Whether the line could as well be meant for the column inside the transform."""
    assert model.survey is not None
    columns = model.survey.formula.response_columns
    if line is None or len(columns) > 1:
        return False
    low, high = np.quantile(model.survey.table.numbers(columns[0]), [0.01, 0.99])
    return bool(low < line < high)


def _possible_range(answers: Array, indicator: indicators.Indicator) -> tuple[float, float]:
    if len(answers) < _TELLING or answers.min() < 0:
        return -np.inf, np.inf
    top = next(top for top in (1, 100, np.inf) if answers.max() <= top)
    return indicator.limits or (0, top)


def _check_range(
    answers: Array, indicator: indicators.Indicator, predicted: GroupDraws, level: float
) -> None:
    low, high = _possible_range(answers, indicator)
    values, tail = predicted.values, (1 - level) / 2
    for limit, side, sign in [(low, "below", -1), (high, "above", 1)]:
        if np.isinf(limit) or sign * ((values.min() if sign < 0 else values.max()) - limit) <= 0:
            continue
        beyond = (sign * (values - limit) > 1e-9).mean(axis=1) > tail
        if beyond.any():
            labels = predicted.labels[beyond].itertuples(index=False, name=None)
            places = few((row[0] if len(row) == 1 else row or "all" for row in labels), 3)
            alarm(
                f"The intervals of the {indicator} reach {side} {limit:g} in {beyond.sum():,} of "
                f"{len(beyond):,} groups ({places}), which the data suggest is impossible. Use a "
                "model that keeps to the range: for direct estimates of rates, "
                "likelihood='binomial'; otherwise a log link or transform, or a model of counts "
                "or of yes/no answers."
            )
