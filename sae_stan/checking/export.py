"""Handing a fit to ArviZ: InferenceData under 0.23, a DataTree under 1.x."""

import sys
import warnings
from typing import Any

import xarray as xr

from .._warning_filters import steady_filters


def to_arviz(groups: dict[str, xr.Dataset]) -> Any:
    with steady_filters():
        if "arviz" not in sys.modules:
            # ArviZ 0.23 announces its successor on import.
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    copies: dict[str, Any] = {k: v.copy(deep=True) for k, v in groups.items() if v.data_vars}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**copies)
    return xr.DataTree.from_dict(copies)
