"""From design weights to the powers to which each unit's likelihood is raised."""

import numpy as np

from .._types import Array


def effective_weights(weights: Array, group: Array, size: Array | float = 1.0) -> Array:
    """Weights that sum, in each group, to its effective sample size (Potthoff et al. 1992).

    A row stands for `size` units that have its weight.
    """
    weights = weights / weights.max()
    scale = np.bincount(group, size * weights) / np.bincount(group, size * weights**2)
    scaled = weights * scale[group]
    # Equal weights must come out as exactly 1, so that counts stay whole.
    return np.where(np.abs(scaled - 1) < 1e-9, 1.0, scaled)


def information_factor(powers: Array, y: Array, matrix: Array, size: Array) -> float:
    """How much more the weighted sample says than its effective size implies.

    The effective size assumes that the weights are unrelated to the answers. A design that
    oversamples a rare answer says more than that, and one that undersamples it says less. This
    factor makes the pseudo-likelihood's curvature equal the variance of its score, as the
    sandwich does. Within its own noise it is shrunk to 1.
    """
    root = np.sqrt(powers * size)
    scaled = matrix / np.abs(matrix).max(axis=0) * root[:, None]
    response = y / size * root
    squares = (response - scaled @ np.linalg.lstsq(scaled, response)[0]) ** 2
    if not squares.any():
        return 1.0
    curvature, variance = squares / squares.sum(), powers * squares / (powers @ squares)
    log_factor = np.log(squares.sum() / (powers @ squares))
    noise = np.sum((curvature - variance) ** 2)
    if log_factor**2 <= 2 * noise or noise == 0:
        return 1.0
    return float(np.exp(log_factor - 2 * noise / log_factor))
