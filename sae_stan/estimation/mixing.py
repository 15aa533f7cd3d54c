"""R-hat and effective sample sizes, through ArviZ, and the limits that they must meet."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtri

from .._parallel import chunks, map_in_order
from .._types import Array
from .draws import series_of
from .mcse import effective_size
from .storable import restored_attributes

MAX_RHAT = 1.01
MIN_ESS = 400
FAULTS = "mixing_faults"  # the attribute of draws that says why `judged` failed them
_EXAMINED = 60  # of a long vector, ArviZ examines this many of the slowest elements
_UNKNOWN = {"r_hat": np.inf, "ess_bulk": 0.0, "ess_tail": 0.0}

# The name of each element, and the draws with shape (element, chain, draw).
NamedSeries = tuple[list[str], Array]


def array_stats() -> Any:
    """ArviZ's NumPy layer, the same under ArviZ 0.23 and 1.x. Importing it takes a second."""
    from arviz_stats.base import array_stats

    return array_stats


def mixing_table(names: list[str], series: Array) -> pd.DataFrame:
    stats = array_stats()
    half = series.shape[2] // 2
    # ArviZ wants two chains for R-hat; one chain can still be compared with itself.
    chains = series if series.shape[1] > 1 else series[:, 0, : 2 * half].reshape(-1, 2, half)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "r_hat": stats.rhat(chains),
            "ess_bulk": stats.ess(series, method="bulk"),
            "ess_tail": stats.ess(series, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))


def _slowest(series: Array) -> Array:
    """The elements whose location or spread mixes worst."""
    # One that is always zero, as an island's spatial effect is, has no R-hat.
    live = np.flatnonzero(series.any(axis=(1, 2)))
    if len(live) <= _EXAMINED:
        return live

    def sizes(rows: slice) -> Array:
        part = np.ascontiguousarray(series[live[rows]])
        spread = np.abs(part - part.mean(axis=(1, 2), keepdims=True))
        return np.stack([effective_size(part), effective_size(spread)])

    both = np.hstack(list(map_in_order(sizes, chunks(len(live), series[0].size))))
    return live[np.unique(np.argsort(np.nan_to_num(both), axis=1)[:, : _EXAMINED // 2])]


def worst_mixing(variables: Iterable[NamedSeries]) -> pd.DataFrame:
    """The rows of `mixing_table` for the elements of each variable that may mix worst."""
    parts = [
        mixing_table([names[i] for i in chosen], series[chosen])
        for names, series in variables
        if len(chosen := _slowest(series))
    ]
    return pd.concat(parts).fillna(_UNKNOWN) if parts else pd.DataFrame(columns=[*_UNKNOWN])


def mixing_faults(table: pd.DataFrame) -> list[str]:
    ess, faults = table[["ess_bulk", "ess_tail"]].min(axis=1), []
    if (table["r_hat"] > MAX_RHAT).any():
        faults += [f"The chains disagree: R-hat of {table['r_hat'].idxmax()} is above {MAX_RHAT}."]
    if (ess < MIN_ESS).any():
        faults += [f"Too few effective draws: the ESS of {ess.idxmin()} is under {MIN_ESS}."]
    return faults


def _plainly_disagree(series: Array) -> bool:
    """Whether the chains' means differ by more than chance allows any converged chains."""
    chains, size = series.shape[1], min(series[0].size, MIN_ESS)
    if chains == 1:
        return False
    limit = fdtri(chains - 1, max(size - chains, 1), 1 - 1e-10) * chains / size
    for rows in chunks(len(series), series[0].size):
        part = series[rows] - series[rows, :1, :1]
        with np.errstate(invalid="ignore"):
            between, within = part.mean(axis=2).var(axis=1, ddof=1), part.var(axis=2).mean(axis=1)
        if (between > limit * within).any():
            return True
    return False


def judged(area_draws: xr.DataArray) -> xr.DataArray:
    """The draws, with a record of whether they have converged.

    Those of a fit bring one. But arithmetic with draws from elsewhere keeps it too, so a good
    record is believed only while the chains agree.
    """
    series, attrs = series_of(area_draws), restored_attributes(area_draws.attrs)
    if "converged" in attrs and not (attrs["converged"] and _plainly_disagree(series)):
        return area_draws
    if not np.isfinite(series).all():
        return area_draws  # the caller refuses them
    names = [f"row {row}" for row in range(len(series))]
    # An area that is known exactly becomes zero, and is passed over.
    faults = mixing_faults(worst_mixing([(names, series - series[:, :1, :1])]))
    if not faults:
        return area_draws.assign_attrs(converged=1)
    remedy = "These draws have not converged. Run longer chains, or mend their model."
    return area_draws.assign_attrs({"converged": 0, FAULTS: " ".join([*faults, remedy])})
