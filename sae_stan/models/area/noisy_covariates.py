"""Covariates that are themselves survey estimates: Ybarra & Lohr (2008)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array
from ...data.areas import DirectEstimates
from ...errors import DataError, collect_notes, suggestion


def _loading(direct: DirectEstimates, name: str) -> Array:
    """How far each column of the design matrix moves with one unit of the covariate."""
    design, table = direct.design, direct.table
    if name not in design.columns:
        raise DataError(
            f"covariate_se= names {name!r}, which is not a covariate of the formula. "
            f"{suggestion(name, design.columns)}"
        )
    values = table.numbers(name)
    step = 0.001 * (np.ptp(values) or 1)
    moved = replace(table, frame=table.frame.assign(**{name: values + step}))
    try:
        with collect_notes(quiet=True):
            slopes = (design.apply(moved) - design.matrix) / step
    except DataError:
        slopes = np.zeros_like(design.matrix)
    is_plain = np.count_nonzero(slopes.any(axis=0)) == 1 and name not in direct.groupings.columns
    if not is_plain or not np.allclose(slopes, slopes[0], rtol=1e-6, atol=0):
        raise DataError(
            f"{name!r} has a standard error, so it must enter the formula once, as a plain term. "
            "To transform it, make columns of the new covariate and of its standard error."
        )
    return slopes[0]


class NoisyCovariates:
    """`variance` has the shape (row, coefficient). The errors are independent of all else."""

    def __init__(self, direct: DirectEstimates, columns: Any) -> None:
        if not isinstance(columns, Mapping) or not columns:
            raise DataError(
                "covariate_se= pairs each noisy covariate with its column of standard errors, as "
                "in {'obesity': 'obesity_se'}."
            )
        self.variance = np.zeros(direct.design.matrix.shape)
        for name, column in columns.items():
            loading, se = _loading(direct, name), direct.table.numbers(column)
            direct.table.refuse(se < 0, column, "is negative", "Correct those standard errors.")
            if np.median(se) > 3 * direct.table.numbers(name).std():
                raise DataError(
                    f"The standard errors in {column!r} are far larger than the whole spread of "
                    f"{name!r}, which errors of that size would widen. Check their units."
                )
            self.variance += np.outer(se, loading) ** 2

    def added_variance(self, beta: Array, rows: Array | slice) -> Array:
        """beta' C beta, with the shape (row, draw) for `beta` of (coefficient, draw)."""
        return self.variance[rows] @ beta**2
