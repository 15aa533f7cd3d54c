"""Handing a fit to ArviZ: InferenceData under 0.23, a DataTree under 1.x."""

import math
import numbers
import sys
import warnings
from typing import Any

import numpy as np
import xarray as xr

from .._warning_filters import steady_filters
from ..errors import DataError, warn
from .pointwise import given_groups, is_weighted, pointwise_groups
from .subject import Subject

MEGABYTES = 500
_BYTES = 16  # of one unit's log likelihood and replicate, in one draw
_LEAST_DRAWS = 200  # thinned any further, the importance weights have no tail to smooth
_WEIGHTED = (
    "ArviZ knows nothing of survey weights. Its LOO and plots count every unit once, so they "
    "describe the sample, only roughly, and differ from fit.loo(). Compare weighted fits with "
    "sae.compare."
)


def to_arviz(
    model: Subject, posterior: xr.Dataset, statistics: xr.Dataset, seed: int, megabytes: float
) -> Any:
    if isinstance(megabytes, bool) or not isinstance(megabytes, numbers.Real) or not megabytes >= 0:
        raise DataError(f"megabytes={megabytes!r} must be a number, 0 or more.")
    groups = {"posterior": posterior, "sample_stats": statistics}
    groups = {name: group for name, group in groups.items() if group.data_vars}
    notes = {}
    if model.has_likelihood and megabytes > 0:
        groups, notes = _with_units(model, groups, seed, megabytes)
    elif (given := model.given_likelihood(posterior)) is not None:
        groups |= given_groups(given, posterior)
    for note in notes.values():
        warn(note)
    # Only the fit's own draws need copying; the other groups are new.
    groups = {
        name: group.copy(deep=name in ("posterior", "sample_stats")).assign_attrs(notes)
        for name, group in groups.items()
    }
    return _container(groups)


def _with_units(
    model: Subject, groups: dict[str, xr.Dataset], seed: int, megabytes: float
) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
    """Add the groups that have a value for each unit, and say what the user must know of them."""
    posterior, notes = groups["posterior"], {}
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    observations = model.observations(posterior, False)
    units = len(observations.row)
    needed = _BYTES * units * chains * length / 1e6
    if needed > megabytes:
        kept = int(length * megabytes / needed)
        cause = (
            f"The log likelihood and replicates of {units:,} units need {needed:,.1f} MB, "
            f"above megabytes={megabytes:g}"
        )
        remedy = f"to_arviz(megabytes={math.ceil(needed)}) keeps everything."
        if chains * kept < _LEAST_DRAWS:
            return groups, {"omitted": f"{cause}, so they are left out. {remedy}"}
        notes["thinned"] = (
            f"{cause}, so every group keeps {chains * kept:,} of the {chains * length:,} draws. "
            f"ArviZ's figures are then noisier than the fit's own. {remedy}"
        )
        spaced = np.arange(kept) * length // kept
        groups = {name: group.isel(draw=spaced) for name, group in groups.items()}
        observations = model.observations(groups["posterior"], False)
    if is_weighted(observations):
        notes["weighted"] = _WEIGHTED
    return groups | pointwise_groups(model, observations, groups["posterior"], seed), notes


def _container(groups: dict[str, Any]) -> Any:
    with steady_filters():
        if "arviz" not in sys.modules:
            # ArviZ 0.23 announces its successor on import.
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
