"""Shapes as short SVG paths. Import this only once geopandas is known to be there."""

from typing import Any

import numpy as np
import shapely

from .._types import Array
from ..plots.maps import stretch_of

# The map's longer side, in whole units. One unit is under 2 pixels at the page's closest zoom.
_SIDE = 4000
_DOT, _LEAST_AREA = 20, 4


def _on_the_page(shapes: Any) -> Array:
    """Polygons in the page's units, with y downwards. Points and lines are given some width."""
    west, south, east, north = shapes.total_bounds
    stretch = stretch_of(shapes)
    scale = _SIDE / (max(east - west, stretch * (north - south)) or 1)
    placed = shapely.transform(
        shapes.to_numpy(), lambda xy: (xy - [west, north]) * [scale, -scale * stretch] + _DOT
    )
    is_flat = shapely.get_dimensions(placed) < 2
    placed[is_flat] = shapely.buffer(placed[is_flat], _DOT, quad_segs=3)
    is_speck = shapely.area(placed) < _LEAST_AREA
    placed[is_speck] = shapely.buffer(placed[is_speck], 2, quad_segs=1)
    return placed


def outlines(shapes: Any) -> dict[str, Any]:
    """The map's width and height, and a path for each shape of a GeoSeries."""
    placed = shapely.simplify(_on_the_page(shapes), 1)
    polygons, shape_of = shapely.get_parts(placed, return_index=True)
    rings, polygon_of = shapely.get_rings(polygons, return_index=True)
    points = np.rint(shapely.get_coordinates(rings)).astype(int)
    steps = np.diff(points, axis=0).ravel().astype(str).tolist()
    ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
    paths = [""] * len(shapes)
    for shape, start, end in zip(shape_of[polygon_of], [0, *ends[:-1]], ends, strict=True):
        x, y = points[start]
        # "z" takes the last step, back to the start.
        paths[shape] += f"M{x} {y}l{' '.join(steps[2 * start : 2 * end - 4])}z".replace(" -", "-")
    width, height = (points.max(axis=0) + _DOT).tolist()
    return {"width": width, "height": height, "paths": paths}
