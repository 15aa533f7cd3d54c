"""Combining the means of an area-level model into groups of areas."""

from collections.abc import Callable

import numpy as np

from .. import indicators
from .._parallel import chunks
from .._types import Array
from ..data.areas import DirectEstimates
from ..data.labels import Labels, require_all
from ..data.totals import adder
from ..errors import DataError, few, warn
from .draws import GroupDraws
from .request import Groups, Request


def combine_areas(
    request: Request, direct: DirectEstimates, means_of: Callable[[Array], Array]
) -> GroupDraws:
    request.require_linear()
    table, name = request.population or direct.given, direct.area_column
    listed = Labels.of(table.complete(name))
    remedy = "Give each a row in the area table, with an empty response, and fit again."
    require_all(listed, direct.areas, "Areas", ("population", "model"), remedy)
    if name not in request.by:
        remedy = "Add them: without them the aggregates would be of part of the population."
        require_all(direct.areas, listed, "Areas", ("model", "population"), remedy)
    area, size = direct.areas.positions(table.column(name)), table.sizes(request.size)
    groups = request.groups(table, size)

    sizeless = request.size is None and len(table) == len(listed)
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

    code, first = np.unique(groups.code * len(direct.areas) + area, return_inverse=True)[::-1]
    group, area = np.divmod(first, len(direct.areas))
    weight = np.bincount(code, size) / request.divisor(groups.size)[group]
    values = np.zeros((len(groups), request.width))
    for part in chunks(len(area), request.width):
        touched, add = adder(group[part], weight[part])
        values[touched] += add @ means_of(area[part])

    is_split = np.bincount(area)[area] > 1
    n = np.bincount(group, np.where(is_split, np.nan, direct.n[area]))
    known_size = np.full(len(groups), np.nan) if sizeless else groups.size
    return GroupDraws(values, groups.labels.reset_index(drop=True), n, known_size)
