"""A rough fit by penalised quasi-likelihood, which gives the guides of functions/guided.stan."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._types import Array
from .coefficients import Coefficients

# From the linear predictor of each row, its information and its score.
Working = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Pilot:
    beta_guide: Array
    area_guide: Array
    cell_guide: Array
    area_variance: float
    noise_variance: float
    predictor: Array


def coefficient_guide(centre: Array, within: Array, between: Array, information: float) -> Array:
    """Directions that are uncorrelated under both parts of the precision."""
    scale = np.diag(within + between) ** -0.5
    outer = np.outer(scale, scale)
    total = (within + between) * outer + 1e-13 * np.eye(len(scale))
    share, directions = linalg.eigh(between * outer, total)
    share = share.clip(0, 1)
    return np.column_stack([centre, 1 - share, share / information, directions * scale[:, None]])


def _next_variance(effects: Array, shrinkage: Array, precision: Array) -> float:
    """A fixed-point step, kept above the least variance that the data could detect."""
    seen = precision[precision > 0]
    floor = min(0.5 * np.sqrt(2 / len(seen)) / np.median(seen), 1.0)
    return max(effects @ effects / shrinkage.sum(), floor)


def run_pilot(
    coefficients: Coefficients,
    area: Array,
    areas: int,
    working: Working,
    start: Array,
    random: bool,
    noise: bool = False,
) -> Pilot:
    matrix, bound = coefficients.matrix, coefficients.bound
    prior_mean, prior_precision = coefficients.prior.T
    # A little shrinkage keeps an area of all zeros finite under a flat or wide prior.
    ridge = np.maximum(prior_precision, 1e-2 * (matrix != 0).mean(0) * (matrix**2).mean(0) / 100)
    if bound:
        ridge = np.maximum(ridge, 3 / bound**2)
    member = sparse.csr_array(
        (np.ones(len(area)), (area, np.arange(len(area)))), (areas, len(area))
    )
    predictor, variance, noise_variance = start, 0.3 * random, 0.1 * noise
    for _ in range(30):
        information, score = working(predictor)
        information = np.maximum(information, 1e-12)
        response = predictor + score / information
        weight = information / (1 + noise_variance * information)
        precision = member @ weight
        table = np.column_stack([response, matrix])
        means = member @ (table * weight[:, None]) / np.where(precision > 0, precision, 1)[:, None]
        centred = table - means[area]
        carried = precision / (1 + variance * precision)
        within, between = (centred.T * weight) @ centred, (means.T * carried) @ means
        system = (within + between)[1:, 1:] + np.diag(ridge)
        scale = np.diag(system) ** -0.5
        right = (within + between)[1:, 0] + ridge * prior_mean
        beta = scale * np.linalg.solve(system * np.outer(scale, scale), scale * right)
        effects = variance * carried * (means[:, 0] - means[:, 1:] @ beta)
        fitted = matrix @ beta + effects[area]
        errors = noise_variance * weight * (response - fitted)
        step = fitted + errors - predictor
        predictor = predictor + step.clip(-1.5, 1.5)
        previous = variance + noise_variance
        if random:
            variance = _next_variance(effects, variance * carried, precision)
        if noise:
            noise_variance = _next_variance(errors, noise_variance * weight, information)
        if (
            np.abs(step).max() < 0.01
            and abs(variance + noise_variance - previous) <= 0.02 * previous
        ):
            break

    guide = coefficient_guide(beta, within[1:, 1:] + np.diag(ridge), between[1:, 1:], carried.sum())
    if bound:
        inside = (beta / bound).clip(-0.95, 0.95)
        guide[:, 0] = bound * np.arctanh(inside)
        guide[:, 3:] /= (1 - inside**2)[:, None]
    area_guide = np.column_stack([precision, means])
    cell_guide = np.column_stack([information, response])
    return Pilot(guide, area_guide, cell_guide, variance, noise_variance, predictor)
