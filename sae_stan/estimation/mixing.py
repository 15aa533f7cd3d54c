"""R-hat and effective sample sizes, through ArviZ, and the limits that they must meet."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._parallel import chunks, map_in_order
from .._types import Array
from .mcse import effective_size

MAX_RHAT = 1.01
MIN_ESS = 400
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
