"""A rough fit by penalised quasi-likelihood, which gives functions/guide.stan its data.

The guide changes how quickly the sampler mixes, and never the posterior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._types import Array
from .coefficients import Coefficients
from .effect import Part
from .elimination import Equations, Solution

# From the linear predictor of each row, its information and its score.
Working = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Guide:
    """blocks/regression_data.stan explains these. The parts keep the order they were given in."""

    beta_centre: Array
    beta_axes: Array
    beta_floor: Array
    beta_growth: Array  # (axis, part)
    information: Array
    floor: Array
    growth: Array  # (level, part)
    estimate: Array
    beta_loading: Array
    coupling: sparse.csr_array
    turn: sparse.csr_array | None
    variances: Array  # of each part
    predictor: Array


class _RoughFit:
    """The last step of the iteration, as a weighted least-squares problem."""

    def __init__(
        self, coefficients: Coefficients, parts: Sequence[Part], working: Working, start: Array
    ) -> None:
        self.equations, self.ridge = Equations(parts, len(start)), _ridge(coefficients)
        towards = self.ridge * _ridge_centre(coefficients, start)
        self.predictor, variances = start, np.full(len(parts), 0.3 / max(len(parts), 1))
        for _ in range(30):
            information, score = working(self.predictor)
            self.weight, self.variances = np.maximum(information, 1e-12), variances
            self.table = np.column_stack(
                [self.predictor + score / self.weight, coefficients.matrix]
            )
            self.solution = self.equations.solve(self.table, self.weight, variances)
            precision = self.beta_precision(self.solution)
            scale = np.diag(precision) ** -0.5
            pull = self.solution.products[1:, 0] + towards
            self.beta = scale * np.linalg.solve(precision * np.outer(scale, scale), scale * pull)
            effects = self.solution.effects @ np.append(1, -self.beta)
            fitted = coefficients.matrix @ self.beta + self.equations.design @ effects
            step = fitted - self.predictor
            self.predictor = self.predictor + step.clip(-1.5, 1.5)
            variances = self._next_variances(effects)
            if np.abs(step).max() < 0.02 and np.allclose(variances, self.variances, rtol=0.05):
                break

    def beta_precision(self, solution: Solution) -> Array:
        return solution.products[1:, 1:] + np.diag(self.ridge)

    def with_variances(self, factor: Array | float) -> Solution:
        return self.equations.solve(self.table, self.weight, self.variances * factor, self.solution)

    def _next_variances(self, effects: Array) -> Array:
        """A fixed-point step, kept above the least variance that the data could detect."""
        by_part, result = np.split(effects, self.equations.starts[1:-1]), []
        for own, block, variance in zip(
            by_part, self.solution.blocks, self.variances, strict=False
        ):
            seen = block.information[block.information > 1e-9 * block.information.max()]
            floor = min(0.5 * np.sqrt(2 / len(seen)) / np.median(seen), 1.0)
            result.append(max(own @ own / np.sum(seen / (seen + 1 / variance)), floor))
        return np.array(result)


def _ridge(coefficients: Coefficients) -> Array:
    """A little shrinkage keeps an area of all zeros finite under a flat or wide prior."""
    matrix, bound = coefficients.matrix, coefficients.bound
    least = 3 / bound**2 if bound else 1e-4 * (matrix != 0).mean(axis=0) * (matrix**2).mean(axis=0)
    return np.maximum(coefficients.prior_precision, least)


def _ridge_centre(coefficients: Coefficients, start: Array) -> Array:
    """A flat prior has no centre, and zero may lie millions of SDs from the data."""
    if coefficients.bound or coefficients.prior_precision.any():
        return coefficients.prior_mean
    return np.linalg.lstsq(coefficients.matrix, start)[0]


def _uncorrelated_axes(precision: Array, other: Array) -> Array:
    """Directions of unit variance under `precision` that are uncorrelated under `other` too."""
    scale = np.diag(precision) ** -0.5
    outer, jitter = np.outer(scale, scale), 1e-13 * np.eye(len(scale))
    return linalg.eigh(other * outer, precision * outer + jitter)[1] * scale[:, None]


def _inflation(fit: _RoughFit, axes: Array) -> tuple[Array, Array]:
    """The sampling variance of beta and of each effect, as linear in the parts' variances.

    It is 1 at the rough fit's variances. Doubling each in turn gives the slopes.
    """

    def information(solution: Solution) -> Array:
        of_beta = (axes * (fit.beta_precision(solution) @ axes)).sum(axis=0)
        return np.concatenate([of_beta, *(block.information for block in solution.blocks)])

    now, count = information(fit.solution), len(fit.variances)
    rise = np.zeros((len(now), count))
    for j, doubling in enumerate(1 + np.eye(count)):
        later = information(fit.with_variances(doubling))
        rise[:, j] = (now / np.maximum(later, 1e-300) - 1).clip(0, 1)
    return np.maximum(1 - rise.sum(axis=1), 1e-6), rise / fit.variances


def _unshrunken(fit: _RoughFit) -> tuple[Array, Array, sparse.csr_array, sparse.csr_array | None]:
    """Each level's information, its estimates and coupling before shrinkage, and the rotation."""
    blocks, total = fit.solution.blocks, fit.equations.starts[-1]
    if not blocks:
        return np.zeros(0), np.zeros((0, fit.table.shape[1])), sparse.csr_array((0, 0)), None
    information = np.concatenate([block.information for block in blocks])
    prior = np.repeat(1 / fit.variances, np.diff(fit.equations.starts))
    informed = information > 1e-9 * prior
    undo = sparse.diags_array(informed * (information + prior) / np.where(informed, information, 1))
    columns = np.vstack([block.of_columns for block in blocks])
    padding = [
        sparse.csr_array((len(b.information), total - b.of_coarser.shape[1])) for b in blocks
    ]
    coupling = sparse.vstack(
        [sparse.hstack([b.of_coarser, pad]) for b, pad in zip(blocks, padding, strict=True)]
    )
    if all(block.axes is None for block in blocks):
        return information, undo @ columns, sparse.csr_array(undo @ coupling), None
    turn = sparse.block_diag(
        [sparse.eye_array(len(b.information)) if b.axes is None else b.axes for b in blocks], "csr"
    )
    coupling = sparse.csr_array(undo @ turn.T @ coupling @ turn)
    return information, undo @ (turn.T @ columns), coupling, sparse.csr_array(turn)


def find_guide(
    coefficients: Coefficients, parts: Sequence[Part], working: Working, start: Array
) -> Guide:
    # Of two parts with the same levels, the smooth one is the coarser.
    order = sorted(range(len(parts)), key=lambda j: (parts[j].size, parts[j].field is None))
    fit = _RoughFit(coefficients, [parts[j] for j in order], working, start)
    precision = fit.beta_precision(fit.solution)
    centre = fit.beta
    axes = _uncorrelated_axes(precision, fit.beta_precision(fit.with_variances(2)))
    floor, growth = _inflation(fit, axes)
    if bound := coefficients.bound:
        inside = (centre / bound).clip(-0.95, 0.95)
        centre, axes = bound * np.arctanh(inside), axes / (1 - inside**2)[:, None]
    information, columns, coupling, turn = _unshrunken(fit)

    place, starts, count = np.argsort(order).astype(int), fit.equations.starts, len(centre)
    back = np.concatenate([np.zeros(0, int), *(np.arange(*starts[j : j + 2]) for j in place)])
    return Guide(
        beta_centre=centre,
        beta_axes=axes,
        beta_floor=floor[:count],
        beta_growth=growth[:count, place],
        information=information[back],
        floor=floor[count:][back],
        growth=growth[count:, place][back],
        estimate=columns[back, 0],
        beta_loading=columns[back, 1:],
        coupling=coupling[back][:, back] if len(back) else coupling,
        turn=None if turn is None else turn[back][:, back],
        variances=fit.variances[place],
        predictor=fit.predictor,
    )
