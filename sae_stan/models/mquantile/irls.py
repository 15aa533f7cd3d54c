"""M-quantile regression by iteratively reweighted least squares, for many responses at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ..._parallel import chunks, map_in_order
from ..._types import Array

GRID = np.arange(2, 19) / 20
MAD_OF_NORMAL = 0.6745
_STEPS = 500


@dataclass(frozen=True)
class Ensemble:
    """Fits over a grid of q. The first axis of each array is the response."""

    grid: Array
    coefficients: Array  # (response, q, coefficient)
    area_scores: Array  # (response, area)

    def at(self, q: Array) -> Array:
        """Coefficients interpolated at `q`, of shape (response, place)."""
        place = np.interp(q, self.grid, np.arange(len(self.grid)))
        low = np.minimum(place.astype(int), len(self.grid) - 2)[..., None]
        below, above = (np.take_along_axis(self.coefficients, i, axis=1) for i in (low, low + 1))
        return below + (place[..., None] - low) * (above - below)

    @property
    def median(self) -> Array:
        return self.at(np.full((len(self.coefficients), 1), 0.5))[:, 0]


def area_medians(scores: Array, area: Array, weight: Array | None = None) -> Array:
    """Each area's median of scores, shaped (response, unit). Weighted ones must be in (0, 1)."""
    if weight is None:
        return pd.DataFrame(scores.T).groupby(area).median().to_numpy().T
    order = np.argsort(area + scores, axis=1)
    # Each area's shares sum to 1, so its median is where their running sum passes a half.
    passed = (weight / np.bincount(area, weight)[area])[order].cumsum(axis=1)
    halves = np.arange(area.max() + 1) + 0.5
    middles = [
        np.take_along_axis(order, np.array([row.searchsorted(halves + tie) for row in passed]), 1)
        for tie in (-1e-9, 1e-9)
    ]
    return np.mean([np.take_along_axis(scores, middle, 1) for middle in middles], axis=0)


class MQuantiles:
    """Solves sum of w psi_q(r / s) x = 0, with s = median |r| / 0.6745 renewed at each step."""

    def __init__(self, matrix: Array, huber: float, weight: Array) -> None:
        self._matrix, self._huber, self._weight = matrix, huber, weight
        self._basis, self._triangle = np.linalg.qr(matrix)
        self._pairs = np.triu_indices(matrix.shape[1])
        small = len(matrix) * len(self._pairs[0]) <= 20_000_000
        first, second = self._pairs
        self._products = self._basis[:, first] * self._basis[:, second] if small else None

    def _cross_products(self, weights: Array) -> Array:
        if self._products is None:
            return np.array([(self._basis.T * w) @ self._basis for w in weights])
        (first, second), count = self._pairs, self._basis.shape[1]
        result = np.empty((len(weights), count, count))
        result[:, first, second] = result[:, second, first] = weights @ self._products
        return result

    def _solve(
        self, responses: Array, q: float, start: Array, tolerance: float
    ) -> tuple[Array, bool]:
        beta, active = start.copy(), np.arange(len(responses))
        units = responses.shape[1]
        for _ in range(_STEPS):
            residual = responses[active] - beta[active] @ self._basis.T
            size = np.abs(residual)
            middle = np.partition(size, units // 2, axis=1)
            lower = middle[:, : (units + 1) // 2].max(axis=1)
            median = (lower + middle[:, units // 2]) / 2
            scale = np.maximum(median / MAD_OF_NORMAL, 1e-10 * size.mean(axis=1) + 1e-300)
            limit = self._huber * scale[:, None]
            weights = limit / np.maximum(size, limit)
            weights *= (residual > 0) * (2 * q - 1) + (1 - q)
            weights *= self._weight
            score = (weights * residual) @ self._basis
            step = np.linalg.solve(self._cross_products(weights), score[..., None])[..., 0]
            beta[active] += step
            active = active[np.linalg.norm(step, axis=1) > tolerance * scale * np.sqrt(units)]
            if len(active) == 0:
                break
        return beta, len(active) == 0

    def fit(self, responses: Array, grid: Array, tolerance: float) -> tuple[Array, bool]:
        """Coefficients, shaped (response, q, coefficient), and whether all converged."""
        fits = np.empty((len(responses), len(grid), self._basis.shape[1]))
        centre, converged = int(np.abs(grid - 0.5).argmin()), True
        # Working outwards from the median, each fit starts from its neighbour's.
        for i in [*range(centre, len(grid)), *range(centre - 1, -1, -1)]:
            start = responses @ self._basis if i == centre else fits[:, i - np.sign(i - centre)]
            fits[:, i], done = self._solve(responses, grid[i], start, tolerance)
            converged &= done
        solved = solve_triangular(self._triangle, fits.reshape(-1, fits.shape[2]).T)
        return solved.T.reshape(fits.shape), converged

    def scores(self, responses: Array, coefficients: Array, grid: Array) -> Array:
        """The q whose fit passes through each unit, within the grid's range."""
        # Sorting undoes any crossing of the fitted lines.
        lines = np.sort(coefficients @ self._matrix.T, axis=1)
        gaps = np.maximum(np.diff(lines, axis=1), 1e-150)
        passed = ((responses[:, None] - lines[:, :-1]) / gaps).clip(0, 1)
        return grid[0] + np.diff(grid) @ passed

    def ensemble(
        self,
        responses: Array,
        area: Array,
        grid: Array,
        tolerance: float = 1e-3,
        weight: Array | None = None,
    ) -> Ensemble:
        """`responses` has shape (response, unit). An area's score is its units' median."""

        def fit_some(rows: slice) -> tuple[Array, Array]:
            coefficients, _ = self.fit(responses[rows], grid, tolerance)
            scores = self.scores(responses[rows], coefficients, grid)
            return coefficients, area_medians(scores, area, weight)

        batches = chunks(len(responses), len(area), 60_000)
        parts = zip(*map_in_order(fit_some, batches), strict=True)
        return Ensemble(grid, *map(np.concatenate, parts))
