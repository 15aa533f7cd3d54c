"""Solving the mixed-model equations by eliminating one effect at a time, the finest first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Array
from .effect import Part

_ROTATED_LEVELS = 100  # beyond this, a rotation costs the sampler more than it gains


@dataclass(frozen=True)
class Block:
    """One effect given the coarser ones, with the finer ones integrated out.

    Its mean is `of_columns @ (1, -beta) - of_coarser @ coarser effects`.
    """

    axes: Array | None  # None for the levels themselves
    information: Array  # along those axes
    of_columns: Array
    of_coarser: sparse.csr_array


@dataclass(frozen=True)
class Solution:
    blocks: list[Block]
    effects: Array  # (level, column): the effects fitted to each column of the table
    products: Array  # the columns' sums of squares and products, with all effects integrated out


class Equations:
    """A weighted regression of a table's columns on effects, which come coarsest first."""

    def __init__(self, parts: Sequence[Part], rows: int) -> None:
        self._parts, self.starts = parts, np.cumsum([0, *(part.size for part in parts)])
        columns = np.array(
            [part.level + start for part, start in zip(parts, self.starts, strict=False)], int
        )
        values = np.array([np.ones(rows) if p.covariate is None else p.covariate for p in parts])
        self.design = sparse.csr_array(
            (values.T.ravel(), columns.T.ravel(), np.arange(rows + 1) * len(parts)),
            shape=(rows, self.starts[-1]),
        )
        self._transposed = self.design.T.tocsr()

    def solve(
        self, table: Array, weight: Array, variances: Array, like: Solution | None = None
    ) -> Solution:
        """With each effect independent, at these variances. `like` lends its axes."""
        weighted = self._transposed.copy()
        weighted.data *= weight[weighted.indices]
        among, with_columns = weighted @ self.design, weighted @ table
        blocks: list[Block] = []
        for j in reversed(range(len(self._parts))):
            start = self.starts[j]
            own, cross, columns = among[start:, start:], among[start:, :start], with_columns[start:]
            axes = like.blocks[j].axes if like else _axes(own, self._parts[j])
            of_columns, of_coarser = _solve(own, 1 / variances[j], columns, cross)
            if start:
                with_columns = with_columns[:start] - cross.T @ of_columns
                among = among[:start, :start] - cross.T @ of_coarser
            information = own.diagonal() if axes is None else (axes * (own @ axes)).sum(axis=0)
            blocks.insert(0, Block(axes, information.clip(0), of_columns, of_coarser))

        effects = np.zeros((self.starts[-1], table.shape[1]))
        for block, start, stop in zip(blocks, self.starts, self.starts[1:], strict=False):
            effects[start:stop] = block.of_columns - block.of_coarser @ effects[:start]
        # As two sums of squares, this loses nothing to cancellation however strong the data.
        left, prior = table - self.design @ effects, np.repeat(1 / variances, np.diff(self.starts))
        return Solution(blocks, effects, (left.T * weight) @ left + (effects.T * prior) @ effects)


def _is_diagonal(matrix: sparse.csr_array) -> bool:
    return matrix.nnz <= np.count_nonzero(matrix.diagonal())


def _axes(own: sparse.csr_array, part: Part) -> Array | None:
    """A finer, crossed effect correlates the levels. An independent prior allows any rotation."""
    if part.field is not None or part.size > _ROTATED_LEVELS or _is_diagonal(own):
        return None
    return np.linalg.eigh(own.toarray())[1]


def _solve(
    own: sparse.csr_array, prior: float, columns: Array, cross: sparse.csr_array
) -> tuple[Array, sparse.csr_array]:
    if _is_diagonal(own):
        variance = 1 / (own.diagonal().clip(0) + prior)
        scaled = cross.copy()
        scaled.data *= np.repeat(variance, np.diff(cross.indptr))
        return variance[:, None] * columns, scaled
    factors = splu((own + prior * sparse.eye_array(own.shape[0])).tocsc())
    solved = factors.solve(np.hstack([columns, cross.toarray()]))
    return solved[:, : columns.shape[1]], sparse.csr_array(solved[:, columns.shape[1] :])
