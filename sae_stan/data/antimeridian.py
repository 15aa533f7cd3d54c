"""Shapes that lie on both sides of 180 degrees."""

from typing import Any

import numpy as np
import shapely

from .._types import Array

# Mercator and plate carree maps of the world, which repeat after one equator in metres.
_CYLINDERS = (3395, 3857, 4087)
_EQUATOR = 2 * np.pi * 6378137


def full_turn(shapes: Any) -> float | None:
    """The distance along x after which a GeoDataFrame's coordinates repeat, if they do."""
    west, south, east, north = shapes.total_bounds
    could_be_degrees = max(-south, north) <= 90.001 and max(-west, east) <= 360.001
    if shapes.crs is None:
        return (
            360.0 if could_be_degrees and -180.001 <= west < -170 < 170 < east <= 180.001 else None
        )
    if shapes.crs.is_geographic:
        return 360.0 if could_be_degrees else None
    return _EQUATOR if east - west > _EQUATOR / 2 and shapes.crs.to_epsg() in _CYLINDERS else None


def moved_east(shapes: Array, distance: float) -> Array:
    return shapely.transform(shapes, lambda points: points + np.array([distance, 0]))


def in_one_piece(parts: Array, turn: float) -> Array:
    """Single shapes, with those beyond 180 degrees moved to lie beside the rest."""
    parts = parts.copy()
    west, _, east, _ = shapely.bounds(parts).T
    # A ring with vertices at 179 and -179, and none between, goes the short way round.
    for i in np.flatnonzero(east - west > 0.75 * turn):
        points = shapely.get_coordinates(parts[i])
        points[points[:, 0] < west[i] + turn / 2, 0] += turn
        if 0 < np.ptp(points[:, 0]) < turn / 2:
            parts[i] = shapely.set_coordinates(parts[i], points)

    # Cut the globe at the widest stretch without a shape, if that is clearly the better place.
    west, _, east, _ = shapely.bounds(parts).T
    order = np.argsort(west)
    gaps = west[order][1:] - np.maximum.accumulate(east[order])[:-1]
    if len(gaps) and gaps.max() > west.min() + turn - east.max() + turn / 12:
        beyond = order[: gaps.argmax() + 1]
        parts[beyond] = moved_east(parts[beyond], turn)
    return parts
