"""Discrepancies along a covariate or the predictor: curvature, and a changing spread."""

import numpy as np
import pandas as pd
from scipy.special import logit
from scipy.stats import rankdata

from .._types import Array
from ..data.columns import Table
from ..data.values import holds_numbers
from .discrepancy import Discrepancy, Measure, total
from .residuals import Residuals

_CURVED = (
    "The mean bends along %s in a way that the formula misses (by {observed} %s, against "
    "{expected} in replicates). %s"
)


def _ranks(values: Array) -> Array:
    """From 0 to 1, with values that differ only by rounding tied."""
    steps = np.rint((values - values.min()) / (1e-9 * np.ptp(values) or 1))
    return (rankdata(steps) - 0.5) / len(values)


def _sensitivity(residuals: Residuals, typical_sd: float) -> Array | float:
    """How far the mean moves for one residual SD, or for one unit of its log or log odds."""
    if residuals.kind in ("areas", "continuous"):
        return typical_sd
    return residuals.mean if residuals.kind == "count" else residuals.variance


def fixed_predictor(pilot: Residuals, matrix: Array, size: Array | float) -> Array:
    """The covariates' part of the predictor. The effects follow the answers, so are left out."""
    mean = pilot.mean[..., 0].mean(axis=1) / size
    if pilot.kind == "count":
        mean = np.log(np.maximum(mean, 1e-300))
    elif pilot.kind in ("binary", "trials"):
        mean = logit(mean.clip(1e-12, 1 - 1e-12))
    scaled = matrix / np.abs(matrix).max(axis=0)
    return scaled @ np.linalg.lstsq(scaled, mean)[0]


def numeric_covariates(table: Table, names: list[str]) -> dict[str, Array]:
    """Those with enough values to show a bend."""
    columns = {
        name: pd.to_numeric(table.column(name), errors="coerce").to_numpy(float, na_value=np.nan)
        for name in names
        if holds_numbers(table.column(name))
    }
    return {k: x for k, x in columns.items() if np.isfinite(x).all() and len(np.unique(x)) > 2}


def _bend(basis: Array, weight: Array, typical_sd: float) -> Measure:
    """The root mean square of the curve that the residuals follow, in units of _sensitivity."""
    weighted = basis.T * weight

    def measure(residuals: Residuals) -> Array:
        slope = _sensitivity(residuals, typical_sd)
        gain = slope / residuals.variance
        information = gain * slope
        scores = np.tensordot(weighted, gain * residuals.raw, 1)
        explained = scores**2 / np.tensordot(weighted * basis.T, information, 1)
        return np.sqrt(explained.sum(axis=(0, 2)) / total(weight, information))

    return measure


def curvature(
    pilot: Residuals, weight: Array, matrix: Array, directions: dict[str | None, Array]
) -> list[Discrepancy]:
    """A cubic in each direction's ranks, less what the formula spans. None is the predictor."""
    typical_sd = float(np.sqrt(np.median(pilot.variance)))
    information = (_sensitivity(pilot, typical_sd) ** 2 / pilot.variance).mean(axis=(1, 2))
    root = np.sqrt(weight * information / (weight @ information))[:, None] + 1e-150
    spanned = np.linalg.qr(root * matrix / np.abs(matrix).max(axis=0))[0]
    scales = {"areas": "residual SDs", "continuous": "residual SDs", "count": "on the log scale"}
    unit, found = scales.get(pilot.kind, "in log odds"), []
    for name, values in directions.items():
        cubic = root * np.polynomial.legendre.legvander(2 * _ranks(values) - 1, 3)[:, 1:]
        axes, lengths, _ = np.linalg.svd(cubic - spanned @ (spanned.T @ cubic), False)
        if not (new := lengths > 1e-3).any():
            continue
        if name is None:
            remedy = "Try interactions, curved terms, or another link or transform."
            label, text = "curvature", _CURVED % ("the predictor", unit, remedy)
        else:
            remedy = "Give it a square, a log or a spline, or group it into classes."
            label, text = f"curvature in {name}", _CURVED % ("{about}", unit, remedy)
        measure = _bend(axes[:, new] / root, weight, typical_sd)
        found.append(Discrepancy(label, measure, 0.2, text, about=repr(name), family="curvature"))
    return found


def _spread_ratio(weight: Array, along: Array) -> Measure:
    """The residuals' variance towards the top of `along`, over that towards its bottom."""
    rank = _ranks(along)
    ends = weight * rank**2, weight * (1 - rank) ** 2

    def measure(residuals: Residuals) -> Array:
        top, bottom = (
            total(end, residuals.squares) / total(end, residuals.expected_squares) for end in ends
        )
        return top / bottom

    return measure


def changing_spread(pilot: Residuals, weight: Array, predictor: Array) -> list[Discrepancy]:
    if np.ptp(predictor) <= 1e-9 * np.abs(predictor).max():
        return []
    remedies = {"continuous": "another transform=", "count": "dispersion='power'"}
    text = (
        "The residuals' variance at high predictions is {observed} times that at low ones, against "
        "{expected} in replicates, so some intervals are too short and others too long. Try "
        + remedies.get(pilot.kind, "noise='cell'")
        + "."
    )
    measure = _spread_ratio(weight, predictor)
    return [Discrepancy("changing_spread", measure, 2, text, text, is_ratio=True)]


def standard_errors(weight: Array, se: Array) -> list[Discrepancy]:
    """The area variance absorbs a wrong scale of the errors, but equally in every area."""
    if np.ptp(se) <= 1e-9 * se.max():
        return []
    text = (
        "Areas with large standard errors have {observed} times the standardised variance of "
        "those with small ones, against {expected} in replicates. "
    )
    return [
        Discrepancy(
            "standard_errors",
            _spread_ratio(weight, se),
            1.5,
            f"{text}The standard errors look understated: check that they allow for clusters and "
            "weights, and se= against variance=.",
            f"{text}The small standard errors look too small, or the large ones too large: try "
            "sae.smooth_variances, and check se= against variance=.",
            is_ratio=True,
        )
    ]
