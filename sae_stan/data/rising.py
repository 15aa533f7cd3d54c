"""The terms of log_rising_sum in functions/rising.stan."""

from typing import Any

import numpy as np

from .._types import Array
from .labels import row_codes

_LGAMMA_COST = 7  # in logarithms, gradients included
_CUTOFFS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 32, 48, 64])


def _merged(at: Array, shift: Array, weight: Array) -> tuple[Array, Array, Array]:
    """One term for each distinct (at, shift)."""
    if len(at) == 0:
        return np.zeros(0, dtype=int), np.zeros(0), np.zeros(0)
    code, first = row_codes([at, shift])
    return at[first], shift[first].astype(float), np.bincount(code, weight)


def rising_data(at: Array, count: Array, weight: Array, start: int = 0) -> dict[str, Any]:
    """Data for the sum of weight * (lgamma(x[at] + count) - lgamma(x[at] + start)).

    Counts up to `start` are left out.
    """
    some = count > start
    at, count, weight = _merged(at[some], count[some] - start, weight[some])
    # Each x gets the cutoff that makes it cheapest: logs for counts up to it, lgamma above.
    length = np.where(count % 1 == 0, count, np.inf)
    above = np.array([np.bincount(at, length > cutoff) for cutoff in _CUTOFFS])
    cost = _CUTOFFS[:, None] + _LGAMMA_COST * (above + (above > 0))
    short = length <= _CUTOFFS[cost.argmin(axis=0)][at]

    repeats = count[short].astype(int)
    steps = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    logs = _merged(np.repeat(at[short], repeats), steps, np.repeat(weight[short], repeats))
    gammas = _merged(
        np.tile(at[~short], 2),
        np.concatenate([count[~short], 0 * count[~short]]),
        np.concatenate([weight[~short], -weight[~short]]),
    )
    data: dict[str, Any] = {}
    for name, (index, shift, multiple) in {"log": logs, "gamma": gammas}.items():
        data[f"N_{name}s"], data[f"{name}_at"] = len(index), index + 1
        data[f"{name}_shift"], data[f"{name}_weight"] = start + shift, multiple
    return data
