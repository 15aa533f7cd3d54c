"""Starting the chains, for either engine: near each mode, with the curvature as the metric."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._parallel import stream
from .._types import Array
from ..errors import EngineError
from .base import Problem, Run
from .embedded import Density
from .modes import curvature, find_modes

# Stan factorises a dense metric at every iteration, which outweighs its gain beyond this.
_DENSE_LIMIT = 160
_NEARLY_NORMAL = 0.03
_STEEP = 10  # on the log of a half-normal, the curvature rises 17-fold in two SDs


def _covariance(hessian: Array) -> Array:
    values, vectors = np.linalg.eigh(hessian)
    # The programs are written so that no direction is much wider than a standard normal.
    covariance = (vectors / np.maximum(np.abs(values), 0.25)) @ vectors.T
    return (covariance + covariance.T) / 2


def _scatter(density: Density, centre: Array, offsets: Array) -> Array:
    """Overdispersed starts, each pulled in until it is no worse than its size predicts."""
    floor = density(centre)[0] - 4 * len(centre) - 20
    for offset in offsets:
        for _ in range(30):
            if density(centre + offset)[0] > floor:
                break
            offset /= 2
    return centre + offsets


def _misfit(density: Density, centre: Array, variances: Array, noise: Array) -> float:
    """How far the gradients at some typical points are from those of independent normals."""
    sd = np.sqrt(variances)
    errors = [density(centre + sd * point)[1] * sd + point for point in noise]
    return float(np.mean(np.square(errors)))


def _has_steep_side(density: Density, centre: Array, coordinates: Array) -> bool:
    """Whether the curvature soars within two SDs, as for an SD that the data put near zero.

    Steps that suit the mode then diverge on that side.
    """
    for j in coordinates[:, None]:
        at_mode = max(curvature(density, centre, j).item(), 0.25)
        for side in (-2, 2):
            point = centre.copy()
            point[j] += side / np.sqrt(at_mode)
            if curvature(density, point, j).item() > _STEEP * at_mode:
                return True
    return False


def _half_turn_depth(size: int) -> int:
    """The tree depth that carries a trajectory about half way round a standard normal.

    NUTS often doubles once more to be sure that it has turned, which gains nothing here.
    """
    step = 1.65 * size**-0.25  # gives an acceptance rate near 0.8
    return round(np.log2(np.pi / step + 1))


def plan_runs(problem: Problem, seed: int, chains: int, draws: int) -> Iterator[Run]:
    """Ways to run NUTS, from the quickest to the most careful."""
    if problem.initial:
        return _runs_from_the_modes(problem, seed, chains, draws)
    # Stan's usual warm-up. A user's program may have no mode, as one with centred effects has not.
    inits: list[dict[str, Array]] = [{}] * chains
    settings = [(1000, 1, 0.8), (1000, 2, 0.95), (1500, 4, 0.995)]
    return (Run(seed, draws, *each, inits, None, True) for each in settings)


def _runs_from_the_modes(problem: Problem, seed: int, chains: int, draws: int) -> Iterator[Run]:
    density = Density(problem)
    start = density.unconstrain(problem.initial)
    if not np.isfinite(density(start)[0]):
        raise EngineError(
            f"The density of {problem.name} cannot be computed at its starting point. "
            "Look for extreme values in the data, or use priors='default'."
        )
    size = len(start)
    modes = find_modes(density, start)
    centre = modes.points[0]
    rng = stream(seed, "starts")
    noise = 1.5 * rng.standard_normal((chains, size))
    # Parameters named z are many and near unit scale by construction.
    others = np.flatnonzero([not name.startswith("z") for name in density.coordinates])
    if size <= _DENSE_LIMIT:
        metric = _covariance(curvature(density, centre, np.arange(size)))
        offsets = noise @ np.linalg.cholesky(metric).T
        variances = np.diag(metric).copy()
    else:
        variances = np.ones(size)
        variances[others] = np.diag(_covariance(curvature(density, centre, others)))
        metric, offsets = variances, noise * np.sqrt(variances)
    starts, count = np.empty_like(offsets), len(modes.points)
    for i, mode in enumerate(modes.points[:chains]):
        starts[i::count] = _scatter(density, mode, offsets[i::count])
    inits = density.constrain(starts)
    dense = metric.ndim == 2
    typical = rng.standard_normal((8, size))
    may_cap = not dense and not problem.has_fields and not modes.valleys
    nearly_normal = may_cap and _misfit(density, centre, variances, typical) < _NEARLY_NORMAL
    acceptance = 0.95 if dense and _has_steep_side(density, centre, others) else 0.85
    if problem.has_series:
        acceptance = max(acceptance, 0.92)
    del density

    run = partial(Run, seed, draws, valleys=modes.valleys)
    if nearly_normal:
        yield run(50, 1, 0.8, inits, metric, False, _half_turn_depth(size))
    yield run(140 if dense else 300, 1, acceptance, inits, metric, not dense)
    yield run(1000, 2, 0.95, inits, metric if size <= 20 else variances, True)
    yield run(1500, 4, 0.995, inits, variances, True)
