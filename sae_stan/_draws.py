"""Between labelled posterior draws and plain arrays."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._types import Array

# By name: the dimensions after chain and draw, and the values.
Variables = dict[str, tuple[tuple[str, ...], Array]]


def rows_by_draw(variable: xr.DataArray) -> Array:
    """A variable with its chains joined on the last axis; a scalar becomes (1, draw)."""
    values = variable.transpose(..., "chain", "draw").to_numpy()
    return values.reshape(*(values.shape[:-2] or (1,)), -1)


def dataset(variables: Variables, **labels: Any) -> xr.Dataset:
    """A posterior, with `labels` along its dimensions."""
    result = xr.Dataset({k: (("chain", "draw", *dims), x) for k, (dims, x) in variables.items()})
    coords = {dim: np.asarray(pd.Index(labels[str(dim)])) for dim in result.dims if dim in labels}
    counts = {dim: np.arange(result.sizes[dim]) for dim in ("chain", "draw")}
    return result.assign_coords(coords | counts)
