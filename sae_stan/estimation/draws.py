"""The labelled array of area draws, which every estimate summarises."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array
from ..errors import DataError
from .storable import restored_labels, storable_attributes, storable_labels, storable_name

BY = "by_"
WHOLE = "whole"
FACETS = ("indicator", "category")  # the dimensions that may follow the area
# Moments known more exactly than the draws give them, and the draws' mean + SD at the time.
EXACT = ("exact_mean", "exact_sd", "exact_mcse", "exact_mcse_sd")
EXACT_FOR = "exact_for"


@dataclass(frozen=True)
class GroupDraws:
    """What a model predicts, before it is labelled."""

    values: Array  # (group, draw) or (group, category, draw)
    labels: pd.DataFrame  # one row a group, one column for each of `by`
    n: Array
    N: Array
    categories: Sequence[Any] | None = None
    exact: tuple[Array, ...] | None = None
    # For a group that other batches share: (group, draw, bin), from which its value follows.
    bins: Array | None = None


def by_coordinate(column: str) -> str:
    """The name of the coordinate that holds one of the `by` columns."""
    return BY + storable_name(column)


def label_draws(draws: GroupDraws, chains: int, attrs: dict[str, Any]) -> xr.DataArray:
    labels = draws.labels
    coords: dict[str, Any] = {}
    if labels.shape[1] == 0:
        coords = {"area": ["all"], WHOLE: True}
    elif labels.shape[1] == 1:
        coords["area"] = ("area", *storable_labels(labels.iloc[:, 0]))
    else:
        coords["area"] = [" / ".join(map(str, row)) for row in labels.itertuples(index=False)]
    for position, name in enumerate(labels):
        column, about = storable_labels(labels[name])
        # A file need not give its coordinates back in order.
        coords[by_coordinate(name)] = ("area", column, about | {"position": position})
    coords |= {"n": ("area", draws.n), "N": ("area", draws.N)}
    if draws.exact is not None:
        coords |= {name: ("area", x) for name, x in zip(EXACT, draws.exact, strict=True)}
        coords[EXACT_FOR] = ("area", draws.values.mean(axis=-1) + draws.values.std(axis=-1, ddof=1))
    dims = ["area"]
    if draws.categories is not None:
        dims.append("category")
        coords["category"] = ("category", *storable_labels(pd.Index(draws.categories)))
    values = draws.values.reshape(*draws.values.shape[:-1], chains, -1)
    coords |= {"chain": np.arange(chains), "draw": np.arange(values.shape[-1])}
    array = xr.DataArray(
        values, coords, [*dims, "chain", "draw"], "area_draws", storable_attributes(attrs)
    )
    return array.transpose("chain", "draw", ...)


def label_indicators(
    drawn: Sequence[GroupDraws], names: Sequence[str], chains: int, attrs: dict[str, Any]
) -> xr.DataArray:
    """Draws of several indicators for the same groups."""
    if "indicator" in drawn[0].labels:
        raise DataError("The estimates table has its own 'indicator'. Rename that column.")
    each = [label_draws(replace(one, exact=None), chains, attrs) for one in drawn]
    order = ("area", "indicator", ..., "chain", "draw")
    values = np.stack([one.transpose("area", ..., "chain", "draw") for one in each], axis=1)
    like = each[0].expand_dims(indicator=np.array(names, dtype=object)).transpose(*order)
    return like.copy(deep=False, data=values).transpose("chain", "draw", ...)


def indicator_of(draws: xr.DataArray) -> str:
    """What they are draws of. Selecting one indicator of a list leaves the list in the attrs."""
    named = str(draws.attrs.get("indicator", "mean"))
    if "indicator" not in draws.coords or draws["indicator"].size != 1:
        return named
    picked = str(draws["indicator"].item())
    of_change = re.fullmatch(r"change in .*?( from .*)", named)
    return f"change in {picked}{of_change[1]}" if of_change else picked


def _facets(draws: xr.DataArray) -> list[str]:
    return [name for name in FACETS if name in draws.dims]


def series_of(draws: xr.DataArray) -> Array:
    """The draws with shape (area x indicator x category, chain, draw)."""
    needed = {"chain", "draw", "area"}
    if not isinstance(draws, xr.DataArray) or set(draws.dims) - set(FACETS) != needed:
        raise DataError(
            "Expected an xarray.DataArray with the dimensions (chain, draw, area[, category]), "
            "as fit.area_draws() returns. To pick one area keep its dimension: sel(area=[label])."
        )
    if draws.sizes["draw"] < 4 or draws.size == 0:
        raise DataError("A summary needs an area and at least 4 draws a chain.")
    values = np.asarray(draws.transpose("area", *_facets(draws), "chain", "draw"), dtype=float)
    return values.reshape(-1, *values.shape[-2:])


def labels_of(draws: xr.DataArray) -> pd.DataFrame:
    """The label columns of the estimates table, one row for each of series_of(draws)."""
    names = [str(name) for name in draws.coords if draws[name].dims == ("area",)]
    names.sort(key=lambda name: draws[name].attrs.get("position", np.inf))
    columns = {
        unquote(name.removeprefix(BY)): restored_labels(draws[name])
        for name in names
        if name.startswith(BY)
    }
    if not columns and WHOLE not in draws.coords:
        columns = {"area": restored_labels(draws["area"])}
    table = pd.DataFrame(columns, index=pd.RangeIndex(draws.sizes["area"]))
    for facet in _facets(draws):
        count = len(table)
        table = table.loc[table.index.repeat(draws.sizes[facet])].reset_index(drop=True)
        table[facet] = np.tile(restored_labels(draws[facet]), count)
    return table
