"""Combining the means of an area-level model into groups of areas."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import indicators
from .._parallel import chunks
from .._types import Array
from ..data.areas import DirectEstimates
from ..data.columns import Table
from ..data.labels import Labels, require_all, row_codes
from ..data.rows import Rows
from ..data.totals import adder
from ..errors import DataError, few, warn
from .covariates import check_unsampled_rows
from .draws import GroupDraws
from .request import Groups, Request

# From positions among some rows to their draws, with the shape (row, draw).
ByRow = Callable[[Array], Array]


def check_areas(request: Request, areas: Labels, column: str, table: Table, remedy: str) -> None:
    """`remedy` is for areas of the table that the model lacks."""
    listed = Labels.of(table.complete(column))
    require_all(listed, areas, "Areas", ("population", "model"), remedy)
    if column not in request.by:
        remedy = "Add them: without them the aggregates would be of part of the population."
        require_all(areas, listed, "Areas", ("model", "population"), remedy)


def _warn_of_other_covariates(table: Table, direct: DirectEstimates, row: Array) -> None:
    """A forecast's row in the model's table has fixed its covariates."""
    at = np.flatnonzero((row >= 0) & ~np.isin(row, direct.sampled))
    for name in (name for name in direct.design.columns if name in table.frame):
        ours = Labels.of(direct.table.column(name))
        given = ours.positions(table.column(name))[at]
        if (given != ours.positions(direct.table.column(name))[row[at]]).any():
            warn(
                f"The population's {name!r} is not used where the model's table has a row, and "
                "the two differ. To try other values, leave those rows out of the model's table."
            )


def _place(table: Table, direct: DirectEstimates) -> tuple[Rows, Array]:
    """The model's rows and then any that only the table has, and each table row's place there."""
    area, own = direct.areas.positions(table.column(direct.area_column)), direct.rows
    if (timeline := direct.groupings.timeline) is None:
        return own, area
    keys = pd.MultiIndex.from_arrays([area, timeline.moments_of(table)])
    row = pd.MultiIndex.from_arrays([own.area, own.times[0]]).get_indexer(keys)
    _warn_of_other_covariates(table, direct, row)
    if not len(new := np.flatnonzero(row < 0)):
        return own, row
    code, first = row_codes([area[new], keys.get_level_values(1)[new]])
    row[new], added = len(own) + code, table.take(new[first])
    needed = [*direct.design.columns, *direct.groupings.columns]
    if lacking := [name for name in needed if name not in table.frame]:
        places = added.frame[direct.label_columns].itertuples(index=False, name=None)
        raise DataError(
            f"The model's table has no row for {few(places, 3)}, so the population must give "
            f"their covariates. Add {few(lacking)} to it."
        )
    rows = direct.rows_of(added, direct.design.apply(added))
    joined = own.followed_by(rows)
    return replace(joined, levels=rows.levels), row


def combine_areas(
    request: Request, direct: DirectEstimates, means_for: Callable[[Rows], ByRow]
) -> GroupDraws:
    request.require_linear()
    table, name = request.population or direct.given, direct.area_column
    remedy = "Give each a row in the area table, with an empty response, and fit again."
    check_areas(request, direct.areas, name, table, remedy)
    everyone, row = _place(table, direct)
    if len(everyone) > len(direct.rows):
        check_unsampled_rows(direct, everyone.take(slice(len(direct.rows), None)))
    sample_size = np.append(direct.n, np.zeros(len(everyone) - len(direct.n)))
    return weighted_means(request, table, name, row, sample_size, means_for(everyone))


def weighted_means(
    request: Request, table: Table, name: str, row: Array, sample_size: Array, means_of: ByRow
) -> GroupDraws:
    """`name` is the column of areas, and `row` gives each table row's place among the model's."""
    size = table.sizes(request.size)
    groups = request.groups(table, size)

    sizeless = request.size is None and np.bincount(row).max() == 1
    if sizeless and (name not in request.by or request.indicator == indicators.total):
        if request.population is None or request.indicator == indicators.total:
            raise DataError(
                f"The {request.indicator} by {few(request.by) or 'the whole'} needs each area's "
                "population: pass size=, and a table of areas if the model's has no such column."
            )
        warn("No size= was given, so every area counts equally. Pass size= to weight them.")
    if request.population is None and name in request.by:
        # One group a row: keep the order of the user's table.
        groups = Groups(groups.labels.iloc[groups.code], np.arange(len(table)), size)

    pairs, code = np.unique(groups.code * len(sample_size) + row, return_inverse=True)
    group, row = np.divmod(pairs, len(sample_size))
    weight = np.bincount(code, size) / request.divisor(groups.size)[group]
    values = np.zeros((len(groups), request.width))
    for part in chunks(len(row), request.width):
        touched, add = adder(group[part], weight[part])
        values[touched] += add @ means_of(row[part])

    n = np.bincount(group, np.where(np.bincount(row)[row] > 1, np.nan, sample_size[row]))
    known_size = np.full(len(groups), np.nan) if sizeless else groups.size
    return GroupDraws(values, groups.labels.reset_index(drop=True), n, known_size)
