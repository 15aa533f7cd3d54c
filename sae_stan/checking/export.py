"""Handing a fit to ArviZ: InferenceData under 0.23, a DataTree under 1.x."""

import warnings
from typing import Any

import xarray as xr


def to_arviz(groups: dict[str, xr.Dataset]) -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    copies: dict[str, Any] = {k: v.copy(deep=True) for k, v in groups.items() if v.data_vars}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**copies)
    return xr.DataTree.from_dict(copies)
