"""P-values finer than a few hundred replicates can count."""

import numpy as np
from scipy.special import gammaincc, stdtr

from .._types import Array

_COUNTABLE = 0.05


def _upper_tail(observed: Array, replicated: Array) -> float:
    """The larger of two fitted tails: Student's, and a gamma with the replicates' skewness."""
    count, sd = len(replicated), replicated.std(ddof=1)
    if sd == 0:
        return 0.0
    z = (observed - replicated.mean()) / (sd * np.sqrt(1 + 1 / count))
    tail = stdtr(count - 1, -z)
    skewness = np.mean(((replicated - replicated.mean()) / sd) ** 3)
    if skewness > 0.01:
        shape = 4 / skewness**2
        tail = np.maximum(tail, gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0)))
    return float(tail.mean())


def chance_of_more(observed: Array, replicated: Array) -> float:
    """That a replicate's value exceeds the data's, averaged over the draws. Ties count half."""
    ranked = np.sort(replicated)
    below = np.searchsorted(ranked, observed, "left") + np.searchsorted(ranked, observed, "right")
    counted = 1 - float(below.mean()) / (2 * len(ranked))
    # A fitted tail may only make a counted one less extreme.
    if counted < _COUNTABLE:
        return max(counted, _upper_tail(observed, replicated))
    if counted > 1 - _COUNTABLE:
        return min(counted, 1 - _upper_tail(-observed, -replicated))
    return counted
