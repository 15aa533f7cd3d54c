"""Cutting a model's table down to what the model needs, for a fit that is to be shared."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..data.columns import Table
from ..errors import DataError
from .family import Family

_NAMING = (
    *("area", "time", "response", "household", "weights", "strata", "psu", "trials", "exposure"),
    *("se", "variance", "n", "covariate_se"),
)
_OF_DIRECT_ESTIMATES = ("n", "deff", "se_direct", "se_factor")  # read unasked, if they are there


def _names(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [*value, *value.values()]
    return list(value) if isinstance(value, list | tuple) else [value]


def table_to_save(model: Family, columns: str | Sequence[str]) -> pd.DataFrame:
    """`columns` is that of `Fit.save`."""
    recipe = model.recipe()
    if not isinstance(columns, list | tuple) and not (
        isinstance(columns, str) and columns in ("all", "used")
    ):
        raise DataError(f"columns={columns!r} must be 'all', 'used' or a list of further columns.")
    if columns == "all":
        return recipe.table
    kept = [] if columns == "used" else list(columns)
    for name in kept:
        Table(recipe.table, "model's table").column(name)
    data = model.survey or model.direct_estimates
    if data is None:
        return recipe.table
    kept += [*data.formula.response_columns, *data.formula.columns, *data.groupings.columns]
    kept += [name for key in _NAMING for name in _names(recipe.arguments.get(key))]
    kept += _OF_DIRECT_ESTIMATES if model.survey is None else ()
    # The index may hold identifiers.
    return recipe.table.loc[:, recipe.table.columns.isin(kept)].reset_index(drop=True)
