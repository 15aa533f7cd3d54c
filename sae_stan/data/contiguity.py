"""Which polygons touch, allowing for the gaps and overlaps that rounding leaves."""

from typing import Any

import numpy as np
import shapely

from .._types import Array
from ..errors import DataError, few
from .antimeridian import full_turn, moved_east

# Five decimals of a degree, a common precision, are 1.1 metres.
_WIDEST_GAP_METRES = 2.0
_METRES_A_DEGREE = 111_320


def touching_pairs(areas: Any, rook: bool, tolerance: float | None) -> Array:
    """The positions of each pair of neighbours in a GeoSeries of valid shapes."""
    shapes = areas.to_numpy()
    size = shapely.area(shapes)
    if (size == 0).any():
        raise DataError(
            f"The shapes of {few(areas.index[size == 0])} are points or lines, which have no "
            "border to share. Give polygons, or list the links for Neighbours.from_edges."
        )
    reach = _rounding_gap(size, areas.crs) if tolerance is None else np.full(len(size), tolerance)
    owner = np.arange(len(shapes))
    if turn := full_turn(areas):
        # On a map of the whole world, the western edge borders the eastern.
        west, _, east, _ = shapely.bounds(shapes).T
        at_edge = np.flatnonzero(west + turn <= east.max() + reach)
        shapes = np.append(shapes, moved_east(shapes[at_edge], turn))
        owner = np.append(owner, at_edge)
    rank, reach = size.argsort().argsort()[owner], reach[owner]
    small, large = shapely.STRtree(shapes).query(shapes, "dwithin", reach)
    once = rank[small] < rank[large]
    small, large = small[once], large[once]
    if rook:
        sides = _share_a_side(shapes, small, large, reach)
        small, large = small[sides], large[sides]
    return np.column_stack([owner[small], owner[large]])


def _rounding_gap(size: Array, crs: Any) -> Array:
    """The widest gap beside each area that is taken for rounding, in the coordinates' units."""
    if crs is None or not crs.axis_info:
        return 1e-4 * np.sqrt(size)
    metres = _METRES_A_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    return np.minimum(1e-3 * np.sqrt(size), _WIDEST_GAP_METRES / metres)


def _share_a_side(shapes: Array, small: Array, large: Array, reach: Array) -> Array:
    """For pairs that touch or nearly do, whether they meet at more than a corner."""
    common = shapely.intersection(shapes[small], shapes[large])
    overlap, outline = shapely.area(common), shapely.length(common)
    sides = (overlap == 0) & (outline > 1e-3 * reach[small])

    # An overlap along a side is long and thin; one at a corner is compact and small.
    deep = 8 * overlap > reach[small] * outline
    sides |= deep & ((outline**2 > 36 * overlap) | (overlap > 0.02 * shapely.area(shapes[small])))

    # Double the reach, and the border within reach doubles at a corner, but not along a side.
    unsure = np.flatnonzero(~sides & ~deep)
    grown, which = np.unique(small[unsure], return_inverse=True)
    borders = shapely.boundary(shapes[large[unsure]])

    def border_within(distance: Array) -> Array:
        zones = shapely.buffer(shapes[grown], distance, quad_segs=4)
        return shapely.length(shapely.intersection(borders, zones[which]))

    sides[unsure] = border_within(2 * reach[grown]) < 1.5 * border_within(reach[grown])
    return sides
