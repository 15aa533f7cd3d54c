"""Estimates for rows that are already counts, which are of rates and not of a finite total."""

from dataclasses import replace

import numpy as np

from ... import indicators
from ...data.columns import Table, is_missing
from ...data.labels import row_codes
from ...data.survey import Survey
from ...errors import DataError, few, warn
from ...estimation.draws import GroupDraws
from ...estimation.request import Request

_SIZE = "\0size"
_NEARLY = 1.15
_NOMINAL = 1e-9  # lets a row with no trials give its area a rate


def _own_rows(survey: Survey, by: tuple[str, ...]) -> Table:
    """The model's table as a population, with the rows whose response is missing."""
    whole, columns = survey.whole, survey.columns
    # A cluster stands for its area's unsampled ones, so its own effect is integrated out.
    clusters = {stage.name for stage in survey.groupings.stages} - set(by)
    groupings = [name for name in survey.groupings.columns if name not in clusters]
    needed = [survey.area_column, *survey.design.columns, *groupings]
    usable = ~np.any([is_missing(whole.column(name)) for name in needed], axis=0)
    areas = whole.column(survey.area_column)
    if len(left_out := areas[~usable & ~areas.isin(areas[usable])].dropna().unique()):
        warn(f"The areas {few(left_out)} get no estimate. Fill in their rows' missing values.")
    table = whole.take(usable)
    assert columns.size is not None
    size = table.numbers(columns.size, missing_ok=True)
    if columns.weights is not None:
        size *= table.numbers(columns.weights, missing_ok=True)
    frame = table.frame.drop(columns=list(clusters))
    return Table(frame.assign(**{_SIZE: np.fmax(size, _NOMINAL)}), "model's table")


def rows_are_whole_cells(survey: Survey) -> bool:
    """Whether the rows tabulate whole populations, by area and perhaps by sex, age and the like.

    Such a table has about one row for each area and pattern. A sample of people or villages has
    several for some and none for others.
    """
    if survey.groupings.stages:
        return False
    columns = map(survey.table.codes, [*survey.design.columns, *survey.groupings.columns])
    place, places = row_codes([survey.area, *survey.rows.times])
    varying = [c for c in columns if len(row_codes([place, c])[1]) > _NEARLY * len(places)]
    patterns = len(row_codes([np.zeros_like(place), *varying])[1])
    filled = len(row_codes([place, *varying])[1])
    return len(survey) <= _NEARLY * filled and len(places) * patterns <= _NEARLY**2 * filled


def _require_sizes(request: Request, survey: Survey, rows: Table) -> None:
    """An area of unknown size would drop out of a total or an aggregate."""
    timeline, area = survey.groupings.timeline, survey.area_column
    if area in request.by and request.indicator != indicators.total:
        return
    place = row_codes([rows.codes(area), rows.codes(timeline.column if timeline else None)])[0]
    is_blank = is_missing(rows.column(str(survey.columns.size)))
    replace(rows, row_label=area).refuse(
        (np.bincount(place, ~is_blank) == 0)[place],
        str(survey.columns.size),
        "is missing, and a total or an aggregate needs it",
        "Fill it in, or pass a population with size=.",
    )


def rate_request(request: Request, survey: Survey) -> Request | None:
    """The request as one for underlying rates, or None if it is for a finite population."""
    columns = survey.columns
    if columns.size is None:
        return None
    if columns.trials and request.population is not None:
        if request.size is None and columns.trials in request.population.frame:
            raise DataError(
                f"The population has {columns.trials!r}, so its rows seem to be groups. Pass size= "
                f"with their sizes or, if each row is a person, drop {columns.trials!r}."
            )
        return None
    if request.population is None and request.size is None:
        if request.indicator == indicators.total and survey.weights_vary:
            raise DataError("A total needs the population. Pass it, with size=.")
        rows = _own_rows(survey, request.by)
        _require_sizes(request, survey, rows)
        return replace(request, population=rows, size=_SIZE, predictive=False)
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


def with_unknown_sizes(drawn: GroupDraws) -> GroupDraws:
    """A nominal size is not one to publish."""
    return replace(drawn, N=np.where(drawn.N < 1000 * _NOMINAL, np.nan, drawn.N))
