"""Summing rows by group."""

import numpy as np
from scipy import sparse

from .._types import Array


def adder(group: Array, weights: Array | None = None) -> tuple[Array, sparse.csr_array]:
    """The groups that occur, and the matrix that sums rows into them."""
    touched, local = np.unique(group, return_inverse=True)
    values = np.ones(len(group)) if weights is None else weights
    return touched, sparse.csr_array((values, (local, np.arange(len(group)))))
