"""Telling weights= from size=. A weight makes one unit count more, and a size is many units."""

import numpy as np

from .._types import Array
from ..data.columns import Table
from ..errors import DataError, warn

_LARGEST_HOUSEHOLD = 40


def population_weights(table: Table, name: str | None) -> Array | None:
    if name is None:
        return None
    weights = table.numbers(name)
    remedy = "Each is how much its row counts, such as a household's members. Correct them."
    table.refuse(weights < 0, name, "has negative weights", remedy)
    return weights


def are_cells(area: Array, pattern: Array) -> bool:
    """Whether most areas have exactly one row for each pattern of covariates and groups."""
    pairs = len(np.unique(area * (pattern.max() + 1) + pattern))
    return pairs == len(area) and pairs >= 0.5 * len(np.unique(area)) * (pattern.max() + 1)


def refuse_counts_as_weights(name: str, weights: Array, rows_are_cells: bool) -> None:
    if rows_are_cells and weights.mean() > 5:
        raise DataError(
            f"The population has one row for each area and kind of unit, so {name!r} seems to "
            f"count their units. Pass size={name!r}: under weights= each row is a single unit."
        )


def could_be_members(size: Array) -> bool:
    is_small = size.min() >= 1 and size.max() <= _LARGEST_HOUSEHOLD and 1.2 < size.mean() < 10
    return bool(is_small and np.ptp(size) > 0 and (size % 1 == 0).all())


def warn_of_members_as_size(name: str) -> None:
    warn(
        f"{name!r} looks like the members of households, and size= gives each member an outcome of "
        f"their own. If a household has one outcome, its intervals are then too short: pass "
        f"weights={name!r} instead."
    )
