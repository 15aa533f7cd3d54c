"""Smoothing direct variances under equal design effects, after Zhou & You (2007, section 2.1)."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logit

from .._types import Array
from ..data.columns import Table
from ..data.formula import Design, Formula
from ..errors import DataError


def _regression_rates(p: Array, size: Array, covariates: Array) -> Array:
    """Fitted rates of a logistic regression, whose weak penalty keeps them off 0 and 1."""
    overall = np.average(p, weights=size)
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    if varying.size == 0:
        return np.full(len(p), overall)
    x = np.column_stack([np.ones(len(p)), (varying - varying.mean(axis=0)) / varying.std(axis=0)])

    def loss(beta: Array) -> tuple[float, Array]:
        eta = logit(overall) + x @ beta
        value = size @ (np.logaddexp(0, eta) - p * eta) + beta @ beta / 2
        return value, x.T @ (size * (expit(eta) - p)) + beta

    beta = minimize(loss, np.zeros(x.shape[1]), jac=True, method="L-BFGS-B").x
    return expit(logit(overall) + x @ beta)


def _shrunk_unit_variance(p: Array, size: Array) -> Array:
    """p (1 - p) halfway between the overall rate's and that of the area's shrunk rate.

    A variance that follows the estimate all the way gives low estimates more weight, and pulls a
    model down. The shrinkage is a beta-binomial's, by moments, on the effective `size`.
    """
    rate = np.average(p, weights=size)
    overall = rate * (1 - rate)
    excess = size @ (p - rate) ** 2 / overall - (len(p) - 1)
    room = np.maximum(size - 1, 0) @ (1 - size / size.sum())
    if len(p) == 1 or excess <= 0 or room <= 0:
        return np.full(len(p), overall)
    prior_size = max(room / excess - 1, 1)
    total = prior_size + size
    shrunk = (prior_size * rate + size * p) / total
    return (overall + shrunk * (1 - shrunk) * total / (total + 1)) / 2


def _looks_like_proportions(p: Array, spread: Array | None) -> bool:
    return spread is None or bool(np.allclose(spread, p * (1 - p), rtol=0.02))


def smooth_variances(
    direct_table: pd.DataFrame,
    *,
    proportion: bool | None = None,
    pooled: bool = True,
    covariates: str | None = None,
) -> pd.DataFrame:
    """Replace each standard error by the one that a common design effect implies.

    The variance becomes ``deff * S^2 / n``. Areas whose variance could not be
    estimated get one too. The raw standard error is kept as ``se_direct``.

    Parameters
    ----------
    direct_table : pandas.DataFrame
        It needs ``estimate``, ``se``, ``n`` and, if they are known, ``deff`` and ``se_factor``, as
        ``sae.direct`` gives them.
    proportion : bool
        It says whether the estimates are proportions, so that ``S^2 = p (1 - p)``. By default this
        is recognised from the table.
    pooled : bool
        If true, all areas share one ``S^2`` or, for proportions, take it at a modelled rate. False
        takes each area's own where it has one, as the paper does; that ties an area's variance to
        its estimate, and biases a model.
    covariates : str
        For proportions, give a formula such as ``"~ poverty"``. The rate is then that of a logistic
        regression on these columns; ``"~ 1"`` takes the overall rate everywhere.
    """
    table = Table.of(direct_table, "direct table")
    direct_table = table.frame
    raw = "se_direct" if "se_direct" in direct_table else "se"
    estimate, se, n = (table.numbers(name, missing_ok=True) for name in ("estimate", raw, "n"))
    deff, factor = (
        table.numbers(name, missing_ok=True) if name in direct_table else None
        for name in ("deff", "se_factor")
    )
    sampled = ~np.isnan(estimate)
    table.refuse(
        sampled & ~(n >= 1), "n", "is missing or below 1 beside an estimate", "Correct it."
    )
    table.refuse(se < 0, raw, "is negative", "Correct it.")
    known = sampled & (se > 0) & (n > 1)
    if deff is not None:
        known &= deff > 0
    if not known.any():
        raise DataError("No area has a variance to smooth from. Use a unit-level model.")

    # `spread` is the variance of an area's answers about their own mean.
    variance = np.where(known, se**2, 0)
    spread = None if deff is None else variance * n / np.where(known, deff, 1)
    in_range = bool(((estimate[sampled] >= 0) & (estimate[sampled] <= 1)).all())
    if proportion is None:
        proportion = in_range and _looks_like_proportions(
            estimate[known], None if spread is None else spread[known]
        )
    if proportion and not in_range:
        raise DataError(
            "Proportions must lie between 0 and 1. For percentages, divide both the "
            "estimates and their standard errors by 100."
        )
    if covariates is not None and not (proportion and pooled):
        raise DataError("covariates= models the rate of proportions, with pooled=True. Drop it.")
    if proportion:
        spread = estimate * (1 - estimate)

    # The share of the true variance that se^2 reaches. Without se_factor, rows count as clusters.
    reach = np.ones(len(n)) if spread is None else 1 - 1 / np.where(known, n, np.inf)
    used = known.copy()
    if factor is not None:
        table.refuse(factor <= 0, "se_factor", "is not positive", "Correct it.")
        reach = np.where(factor > 0, factor**-2.0, reach)
        if deff is not None:
            # Clusters that happen to agree estimate a variance of 0, which belongs in the mean.
            used |= sampled & (factor > 0) & np.isnan(se) & np.isnan(deff)

    unbiased = variance / reach
    own = unbiased * n if spread is None else spread + unbiased
    effect = (variance * n)[used].sum() / (reach * own)[used].sum()
    unit_variance = np.full(len(table), np.nan)
    if proportion:
        overall = np.average(estimate[sampled], weights=n[sampled])
        if not 0 < overall < 1:
            raise DataError(f"Every estimate is {overall:g}, which leaves no variance to smooth.")
        unit_variance[:] = overall * (1 - overall)
        p, size = estimate[sampled], n[sampled] / effect
        if covariates is not None:
            rows = table.take(np.flatnonzero(sampled))
            design = Design(Formula(covariates, with_response=False), rows)
            rate = _regression_rates(p, size, design.matrix)
            unit_variance[sampled] = rate * (1 - rate)
        elif pooled:
            unit_variance[sampled] = _shrunk_unit_variance(p, size)
    else:
        weight = (reach * n if spread is not None else reach * (n - 1))[used]
        unit_variance[:] = np.average(own[used], weights=weight)
    if not pooled:
        unit_variance[known] = own[known]
    smoothed = np.sqrt(effect * unit_variance / np.where(sampled, n, np.nan))
    cv = smoothed / np.where(estimate != 0, np.abs(estimate), np.nan)
    return direct_table.assign(se=smoothed, cv=cv, se_direct=se)
