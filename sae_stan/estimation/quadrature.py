"""Expectations under a normal distribution."""

from collections.abc import Callable

import numpy as np

from .._types import Array


def normal_mean(function: Callable[[Array], Array], mean: Array, sd: Array) -> Array:
    """The mean of a smooth function, by Gauss-Hermite quadrature.

    For the inverse logit or the exponential, the nodes keep the relative error under 0.001
    for SDs up to 3.
    """
    if mean.size == 0:
        return mean
    count = int(np.clip(4 + 4 * np.quantile(sd.max(axis=0), 0.99) ** 1.5, 4, 40))
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    total = np.zeros(np.broadcast_shapes(mean.shape, sd.shape))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        total += weight * function(mean + node * sd)
    return total
