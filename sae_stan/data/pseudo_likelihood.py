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


def pooled_weights(weights: Array, group: Array, size: Array) -> Array:
    """Effective weights whose scale is a group's own only as far as groups really differ.

    Scaled by themselves, five units that were all oversampled look like five ordinary ones, and
    the correction is lost. So each group's scale is shrunk towards the common one, by an analysis
    of variance of the log weights.
    """
    own, logs, count = effective_weights(weights, group, size), np.log(weights), np.bincount(group)
    if (own == 1).all() or len(count) < 2:
        return own
    means = np.bincount(group, logs) / count
    within = np.sum((logs - means[group]) ** 2) / (len(logs) - len(count))
    mean_square = count @ (means - logs.mean()) ** 2 / (len(count) - 1)
    between = max(mean_square - within, 0) / count.mean()
    log_scale = np.log(own) - logs
    kept = (between / (between + within / count))[group]
    pooled = weights * np.exp(kept * log_scale + (1 - kept) * log_scale.mean())
    return pooled * (size @ pooled) / (size @ pooled**2)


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
