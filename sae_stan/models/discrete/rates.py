"""Estimates for rows that are already counts, which are of rates and not of a finite total."""

from dataclasses import replace

import numpy as np

from ... import indicators
from ...data.columns import Table, is_missing
from ...data.survey import Survey
from ...errors import DataError, warn
from ...estimation.request import Request

_SIZE = "\0size"
_NOMINAL = 1e-9  # lets a row with no trials give its area a rate


def _own_rows(survey: Survey, by: tuple[str, ...]) -> Table:
    """The model's table as a population, with the rows whose response is missing."""
    whole, columns = survey.whole, survey.columns
    # A cluster stands for its area's unsampled ones, so its own effect is integrated out.
    clusters = {stage.name for stage in survey.groupings.stages} - set(by)
    needed = [survey.area_column, *survey.design.columns, *survey.groupings.columns]
    usable = ~np.any([is_missing(whole.column(name)) for name in needed], axis=0)
    table = whole.take(usable)
    assert columns.size is not None
    size = table.numbers(columns.size, missing_ok=True)
    if columns.weights is not None:
        size *= table.numbers(columns.weights, missing_ok=True)
    frame = table.frame.drop(columns=list(clusters))
    return Table(frame.assign(**{_SIZE: np.fmax(size, _NOMINAL)}), "model's table")


def rate_request(request: Request, survey: Survey) -> Request | None:
    """The request as one for underlying rates, or None if it is for a finite population."""
    columns = survey.columns
    if columns.size is None or (columns.trials and request.population is not None):
        return None
    if request.population is None and request.size is None:
        if request.indicator == indicators.total and survey.weights_vary:
            raise DataError("A total needs the population. Pass it, with size=.")
        return replace(
            request, population=_own_rows(survey, request.by), size=_SIZE, predictive=False
        )
    population = request.population or _own_rows(survey, request.by)
    size = request.size
    if size is None and columns.size in population.frame:
        size = columns.size
    elif size is None:
        warn(
            f"The population has no {columns.size!r} and no size= was given, so each of its rows "
            "counts as one unit of exposure. If that is not so, pass size=."
        )
    return replace(request, population=population, size=size, predictive=False)
