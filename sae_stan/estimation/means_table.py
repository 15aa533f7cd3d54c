"""Telling a table of covariate means from one of units. Means serve only a linear target."""

import numpy as np

from .._types import Array
from ..data.columns import Table
from ..data.labels import row_codes
from ..data.survey import Survey
from ..data.values import holds_numbers
from ..errors import DataError, alarm, collect_notes
from .covariates import Covariate, is_two_valued

_REMEDY = (
    "Give each unit's own values, or counts of the units by area and by those values. With means "
    "alone, use an AreaModel."
)
_LEAST_FREEDOM = 10


def _group_means(values: Array, group: Array, weight: Array) -> Array:
    return (np.bincount(group, weight * values) / (np.bincount(group, weight) + 1e-300))[group]


def _variance_within(values: Array, group: Array, weight: Array) -> float:
    return float(np.average((values - _group_means(values, group, weight)) ** 2, weights=weight))


def _is_surely_narrower(
    survey: Survey, covariate: Covariate, group: Array, ratio: float, size: Array
) -> bool:
    """Beyond the survey's sampling error, and about the same mean, which a subgroup lacks."""
    values = covariate.surveyed
    squares = (values - _group_means(values, group, np.ones(len(values)))) ** 2
    weighted, error = survey.weighted_mean(squares * survey.size, areas_are_sampled=True)
    ratio *= squares.mean() / weighted
    shift = np.average(covariate.listed, weights=size) - values.mean()
    return bool(ratio < min(0.6, np.exp(-5 * error / weighted)) and abs(shift) < values.std() / 2)


def _groups(table: Table, area: Array, factors: list[str]) -> Array:
    return row_codes([area, *map(table.codes, factors)])[0]


def _formula_is_linear_in(survey: Survey, averaged: list[Covariate], group: Array) -> bool:
    """Whether the design matrix of the means is the mean of the design matrix."""
    ones = np.ones(len(survey))
    means = {each.name: _group_means(each.surveyed, group, ones) for each in averaged}
    try:
        with collect_notes(quiet=True):
            of_means = survey.design.apply(Table(survey.table.frame.assign(**means), "survey"))
    except DataError:
        return False
    return all(
        np.abs(_group_means(ours - theirs, group, ones)).max() <= 1e-6 * (ours.std() or 1)
        for ours, theirs in zip(survey.design.matrix.T, of_means.T, strict=True)
    )


def refuse_means(
    survey: Survey,
    covariates: list[Covariate],
    table: Table,
    area: Array,
    size: Array,
    target: str | None,
) -> None:
    """`target` names what is estimated, if it is not linear in the design matrix."""
    if not covariates or not size.any():
        return
    factors = [c for c in survey.design.columns if not holds_numbers(survey.table.column(c))]
    if timeline := survey.groupings.timeline:
        factors.append(timeline.column)
    group, own = _groups(table, area, factors), _groups(survey.table, survey.area, factors)
    freedom = len(survey) - own.max() - 1
    if freedom < _LEAST_FREEDOM:
        return
    averaged, narrowed = [], []
    for each in covariates:
        within = _variance_within(each.surveyed, own, np.ones(len(own))) * len(own) / freedom
        # One value throughout is a chosen part of the population, or a standard person.
        if within < 0.01 * each.surveyed.var() or (np.ptp(each.listed) == 0 and len(table) > 1):
            continue
        left = _variance_within(each.listed, group, size) / within
        if is_two_valued(each.surveyed):
            low, high = each.surveyed.min(), each.surveyed.max()
            if ((each.listed > low) & (each.listed < high)).any():
                averaged.append(each)
        elif left < 1e-9:
            averaged.append(each)
        elif left < 0.6 and _is_surely_narrower(survey, each, own, left, size):
            narrowed.append(each)
    if not averaged and not narrowed:
        return
    if target is None and _formula_is_linear_in(survey, averaged + narrowed, own):
        return
    names = ", ".join(repr(each.name) for each in averaged or narrowed)
    why = f"{target or 'the formula'} is not linear in them, so means give a wrong result"
    if averaged:
        raise DataError(
            f"The population seems to hold means of {names}, which vary between the units of an "
            f"area in the survey, and {why}. {_REMEDY}"
        )
    alarm(
        f"Within areas the population varies far less in {names} than the survey does. Its rows "
        f"may hold means, and {why}. {_REMEDY}"
    )
