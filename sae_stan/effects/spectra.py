"""Log determinants and scaling constants of sparse graph precisions."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from scipy.special import expit

from .._parallel import chunks, map_in_order, stream
from .._types import Array
from ..errors import EngineError

DENSE_AREAS = 400
_TOLERANCE = 0.01  # on the log determinant, so 1% of the posterior density
_SCALING_SAMPLE = 4000


def _factorise(matrix: sparse.sparray) -> linalg.SuperLU:
    options = {"SymmetricMode": True}
    return linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def extreme_eigenvalues(matrix: sparse.sparray) -> tuple[float, float]:
    if matrix.shape[0] <= DENSE_AREAS:
        values = np.linalg.eigvalsh(matrix.toarray())
    else:
        start = stream(0, "eigenvalues").random(matrix.shape[0])
        values = linalg.eigsh(matrix, 2, which="BE", v0=start, ncv=60, return_eigenvectors=False)
    return float(values.min()), float(values.max())


def spectrum(
    matrix: sparse.sparray, extent: tuple[float, float], span: tuple[float, float]
) -> tuple[Array, Array]:
    """Values e and weights w such that log det(I + lambda matrix) = sum of w log(1 + lambda e).

    For a small matrix, its eigenvalues. For a large one, a few dozen stand-ins within
    `extent`, fitted to sparse factorisations over the `span` of lambda.
    """
    size = matrix.shape[0]
    if size <= DENSE_AREAS:
        return np.linalg.eigvalsh(matrix.toarray()).clip(*extent), np.ones(size)
    from scipy.optimize import nnls

    def exact(value: float) -> float:
        factors = _factorise(sparse.eye_array(size) + value * matrix)
        return float(np.log(np.abs(factors.U.diagonal())).sum())

    # The determinant changes fastest near the ends of the span, where it may vanish.
    lowest = -8 if span[0] == 0 else -15
    points = span[0] + (span[1] - span[0]) * expit(np.arange(lowest, 15.1, 0.25))
    values = np.array(list(map_in_order(exact, points)))
    places = np.concatenate([[0, 1], expit(np.linspace(-18, 18, 1500))])
    nodes = extent[0] + (extent[1] - extent[0]) * places
    basis = np.log1p(np.outer(points, nodes))
    fitted = np.arange(len(points)) % 4 != 2
    weights = nnls(basis[fitted], values[fitted], maxiter=100_000)[0]
    if np.abs(basis @ weights - values).max() > _TOLERANCE:
        raise EngineError("This graph's determinant could not be interpolated. Use effects='bym2'.")
    return nodes[weights > 0], weights[weights > 0]


def intrinsic_variance(laplacian: sparse.sparray) -> float:
    """The geometric mean of an intrinsic autoregression's variances, for a connected graph.

    This is the scaling of BYM2 (Riebler et al. 2016). Of a large graph it takes a sample.
    """
    size = laplacian.shape[0]
    # With the last area pinned at zero the precision is invertible; centring then undoes the pin.
    factors = _factorise(laplacian[:-1, :-1])
    row_means = np.append(factors.solve(np.ones(size - 1)), 0) / size
    areas = stream(0, "scaling").permutation(size)[:_SCALING_SAMPLE]
    pinned = np.zeros(size)
    for part in chunks(len(areas), size, 2_000_000):
        chosen = areas[part][areas[part] < size - 1]
        units = np.zeros((size - 1, len(chosen)), order="F")
        units[chosen, np.arange(len(chosen))] = 1
        pinned[chosen] = factors.solve(units)[chosen, np.arange(len(chosen))]
    return float(np.exp(np.log((pinned - 2 * row_means + row_means.mean())[areas]).mean()))
