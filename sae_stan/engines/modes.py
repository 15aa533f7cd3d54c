"""Looking for further modes of the posterior, along each of its scales."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .base import SCALES, Valley
from .embedded import Density

_STEP = 1e-4
# On the unconstrained scale, so an SD is tried from 1/160,000 to 160,000 times its value.
_DISTANCES = (1, 2, 3, 4, 5.5, 7, 9, 12)
_NEGLIGIBLE = 0.005  # share of the posterior
_WHOLE_HESSIAN = 1500


@dataclass(frozen=True)
class Modes:
    """The modes that matter, the heaviest first, and what parts it from each of the others."""

    points: list[Array]
    valleys: tuple[Valley, ...] = ()


def curvature(density: Density, point: Array, coordinates: Array) -> Array:
    """The chosen rows and columns of the negative Hessian."""
    base = density(point)[1]
    rows = []
    for j in coordinates:
        moved = point.copy()
        moved[j] += _STEP
        rows.append((base - density(moved)[1])[coordinates] / _STEP)
    return (np.array(rows) + np.array(rows).T) / 2


def _climb(density: Density, start: Array, held: int | None = None) -> Array:
    """The nearest mode; or, roughly, the best point that leaves coordinate `held` alone."""
    from scipy.optimize import minimize

    def objective(point: Array) -> tuple[float, Array]:
        value, gradient = density(point)
        downhill = -gradient
        if held is not None:
            downhill[held] = 0
        return min(-value, 1e300), downhill

    options = {"maxiter": 200, "ftol": 1e-12, "gtol": 1e-3}
    if held is not None:
        options |= {"maxiter": 8, "maxfun": 16, "gtol": 0.2}
        if np.abs(objective(start)[1]).max() < options["gtol"]:
            return start
    return minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x


def _profile(density: Density, start: Array, j: int, values: Array) -> list[Array]:
    """The ridge that leads from `start` through these values of coordinate j."""
    points = [start]
    for value in values:
        point = points[-1].copy()
        point[j] = value
        points.append(_climb(density, point, held=j))
    return points[1:]


def _rises(density: Density, mode: Array, j: int, side: int) -> list[Array]:
    """The top of each stretch where the ridge climbs again, on one side of a mode."""
    tops: list[Array] = []
    last, was_rising = density(mode)[0], False
    for point in _profile(density, mode, j, mode[j] + side * np.array(_DISTANCES)):
        value, gradient = density(point)
        rising = value > last or side * gradient[j] > 0
        if rising and not was_rising:
            tops.append(point)
        elif value > last:
            tops[-1] = point
        last, was_rising = value, rising
    return tops


def _log_mass(density: Density, mode: Array) -> float:
    """Laplace's approximation. In a large model, the z are taken to have unit scale."""
    counted = [len(mode) <= _WHOLE_HESSIAN or name[0] != "z" for name in density.coordinates]
    values = np.linalg.eigvalsh(curvature(density, mode, np.flatnonzero(counted)))
    return density(mode)[0] - np.log(np.maximum(np.abs(values), 0.05)).sum() / 2


def _valley(density: Density, main: Array, other: Array, scales: Array) -> Valley:
    j = scales[np.abs(other - main)[scales].argmax()]
    between = np.linspace(main[j], other[j], 11)[1:-1]
    lowest = min(_profile(density, main, j, between), key=lambda point: density(point)[0])
    name = density.coordinates[j]
    element = int(j) - density.coordinates.index(name)
    floor = np.ravel(density.constrain(lowest[None])[0][name])[element]
    return Valley(name, element, float(floor))


def find_modes(density: Density, start: Array) -> Modes:
    """Climb from `start`, then follow each scale both ways and climb wherever the ridge rises."""
    scales = np.flatnonzero([name in SCALES for name in density.coordinates])
    found = [_climb(density, start)]
    ways = [(int(j), side) for j in scales for side in (-1, 1)]
    for top in [point for way in ways for point in _rises(density, found[0], *way)]:
        mode = _climb(density, top)
        value, gradient = density(mode)
        is_new = all(np.abs(mode - known)[scales].max() > 0.5 for known in found)
        # Rounding can stop a climb on a slope, far out on a scale.
        if is_new and np.isfinite(value) and np.abs(gradient[scales]).max() < 0.5:
            found.append(mode)
    if len(found) == 1:
        return Modes(found)
    log_mass = np.array([_log_mass(density, mode) for mode in found])
    share = np.exp(log_mass - np.logaddexp.reduce(log_mass))
    main, *others = (found[i] for i in np.argsort(-share) if share[i] >= _NEGLIGIBLE)
    return Modes([main, *others], tuple(_valley(density, main, other, scales) for other in others))
