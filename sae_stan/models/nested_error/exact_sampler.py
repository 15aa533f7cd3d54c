"""The exact sampler of the nested-error model: A.1-A.4 of Nandram (2020), for many responses."""

import numpy as np
from scipy.linalg import solve_triangular

from ..._types import Array
from ...data.totals import adder


def area_means(table: Array, area: Array, weight: Array) -> tuple[Array, Array]:
    """Each area's total weight, and the weighted means of the columns."""
    totals = np.bincount(area, weight)
    return totals, adder(area, weight)[1] @ table / totals[:, None]


def draw_effects(
    residual: Array, totals: Array, sigma: Array, ratio: Array, rng: np.random.Generator
) -> Array:
    """A.1, with ratio = rho / (1 - rho). `residual` has shape (area, draw)."""
    share = ratio / (1 + totals[:, None] * ratio)
    return rng.normal(share * totals[:, None] * residual, sigma * np.sqrt(share))


def exact_draws(
    matrix: Array,
    responses: Array,
    area: Array,
    weight: Array,
    units: float,
    response_of_draw: Array,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """Independent draws, each for one column of `responses`. The last axis is the draw."""
    # Orthonormal covariates and least-squares residuals keep the sums of squares precise.
    basis, triangle = np.linalg.qr(matrix)
    removed = basis.T @ responses
    responses = responses - basis @ removed
    totals, x_mean = area_means(basis, area, weight)
    y_mean = area_means(responses, area, weight)[1]
    x_within, y_within = basis - x_mean[area], responses - y_mean[area]
    xx, xy = (x_within.T * weight) @ x_within, (x_within.T * weight) @ y_within
    yy, freedom = weight @ y_within**2, units - matrix.shape[1]

    def given(ratio: float, columns: Array | slice) -> tuple[Array, Array, Array]:
        """B's Cholesky factor L, the solution of L u = b, and G."""
        carried, means = totals / (1 + totals * ratio), y_mean[:, columns]
        root = np.linalg.cholesky(xx + (x_mean.T * carried) @ x_mean)
        solved = solve_triangular(root, xy[:, columns] + (x_mean.T * carried) @ means, lower=True)
        return root, solved, yy[columns] + carried @ means**2 - (solved**2).sum(axis=0)

    # A.4 on a grid of log(ratio), several points to a posterior SD.
    grid = np.exp(np.arange(-14, 16, min(0.05, 0.4 / np.sqrt(len(totals)))))
    log_density = np.empty((len(grid), responses.shape[1]))
    for i, ratio in enumerate(grid):
        root, _, squares = given(ratio, slice(None))
        prior = np.log(ratio) - 2 * np.log1p(ratio)
        determinants = np.log(np.diag(root)).sum() + np.log1p(totals * ratio).sum() / 2
        log_density[i] = prior - determinants - freedom / 2 * np.log(np.maximum(squares, 1e-300))
    cumulative = np.exp(log_density - log_density.max(axis=0)).cumsum(axis=0)
    tickets = rng.random(len(response_of_draw)) * cumulative[-1, response_of_draw]
    chosen = np.array(
        [
            np.searchsorted(cumulative[:, c], t)
            for c, t in zip(response_of_draw, tickets, strict=True)
        ]
    )

    sigma, beta = np.empty(len(chosen)), np.empty((matrix.shape[1], len(chosen)))
    for index in np.unique(chosen):
        draws = np.flatnonzero(chosen == index)
        root, solved, squares = given(grid[index], response_of_draw[draws])
        sigma[draws] = np.sqrt(np.maximum(squares, 0) / rng.chisquare(freedom, len(draws)))  # A.3
        beta[:, draws] = solve_triangular(root.T, rng.normal(solved, sigma[draws]))  # A.2
    residual = y_mean[:, response_of_draw] - x_mean @ beta
    return {
        "beta": solve_triangular(triangle, beta + removed[:, response_of_draw]),
        "sigma": sigma,
        "ratio": grid[chosen],
        "v": draw_effects(residual, totals, sigma, grid[chosen], rng),
    }
