"""Smoothing direct variances under equal design effects: section 2.1 of Zhou & You (2007)."""

import numpy as np
import pandas as pd

from ..data.columns import Table
from ..errors import DataError


def smooth_variances(
    direct_table: pd.DataFrame, *, proportion: bool | None = None, pooled: bool = True
) -> pd.DataFrame:
    """Replace each standard error by the one that the mean design effect implies.

    The variance becomes ``mean(deff) * S^2 / n``. Areas whose variance could not be
    estimated get one too. The raw standard error is kept as ``se_direct``.

    Parameters
    ----------
    direct_table : pandas.DataFrame
        With ``estimate``, ``se``, ``n`` and, if known, ``deff``, as from ``sae.direct``.
    proportion : bool
        Whether the estimates are proportions, so that ``S^2 = p (1 - p)``. By default
        this is recognised from the table.
    pooled : bool
        Take one ``S^2`` for all areas. False takes each area's own where it has one, as
        the paper does; that ties an area's variance to its estimate, and biases a model.
    """
    table = Table.of(direct_table, "direct table")
    direct_table = table.frame
    raw = "se_direct" if "se_direct" in direct_table else "se"
    estimate, se, n = (table.numbers(name, missing_ok=True) for name in ("estimate", raw, "n"))
    sampled = ~np.isnan(estimate)
    table.refuse(
        sampled & ~(n >= 1), "n", "is missing or below 1 beside an estimate", "Correct it."
    )
    table.refuse(se < 0, raw, "is negative", "Correct it.")
    known = sampled & (se > 0) & (n > 1)
    deff = table.numbers("deff", missing_ok=True) if "deff" in direct_table else None
    if deff is not None:
        known &= deff > 0
    if not known.any():
        raise DataError("No area has a variance to smooth from. Use a unit-level model.")

    p, size, variance = estimate[known], n[known], se[known] ** 2
    in_range = bool(((estimate[sampled] >= 0) & (estimate[sampled] <= 1)).all())
    if proportion is None:
        proportion = in_range and (
            deff is None or bool(np.allclose(variance * size / deff[known], p * (1 - p), rtol=0.02))
        )
    if proportion:
        if not in_range:
            raise DataError(
                "Proportions must lie between 0 and 1. For percentages, divide both the "
                "estimates and their standard errors by 100."
            )
        overall = np.average(estimate[sampled], weights=n[sampled])
        own, common = p * (1 - p), overall * (1 - overall)
        effect = (variance * size / np.where(own > 0, own, common)).mean()
    else:
        own = variance * size if deff is None else variance * size / deff[known] * size / (size - 1)
        common = np.average(own, weights=size - 1)
        effect = 1.0 if deff is None else deff[known].mean()

    unit_variance = np.full(len(table), common)
    if not pooled:
        unit_variance[known] = np.where(own > 0, own, common)
    smoothed = np.sqrt(effect * unit_variance / np.where(sampled, n, np.nan))
    cv = smoothed / np.where(estimate != 0, np.abs(estimate), np.nan)
    return direct_table.assign(se=smoothed, cv=cv, se_direct=se)
