"""Checking and repairing boundaries. Import this only once geopandas is known to be there."""

import os
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from .._types import Array
from ..errors import DataError, few, warn
from ..files.boundaries import read_boundaries
from .antimeridian import full_turn, in_one_piece
from .columns import Table
from .labels import Labels


def area_shapes(boundaries: Any, area: str) -> Any:
    """A GeoSeries of one valid shape an area, indexed by label, from a GeoDataFrame or a file."""
    if isinstance(boundaries, str | os.PathLike):
        boundaries = read_boundaries(os.fspath(boundaries))
    if not isinstance(boundaries, geopandas.GeoDataFrame):
        raise DataError(
            f"The boundaries must be a GeoDataFrame or a file's path, not "
            f"{type(boundaries).__name__}."
        )
    if boundaries.active_geometry_name not in boundaries.columns:
        raise DataError("The boundaries have no shapes. Name their column with set_geometry.")
    table = Table.of(boundaries, "boundaries")
    labels = Labels.of(table.complete(area))
    table = Table(boundaries, table.role, area)
    given = shapely.force_2d(boundaries.geometry.to_numpy())
    shapeless = shapely.is_missing(given) | shapely.is_empty(given)
    table.refuse(shapeless, area, "has areas without a shape", "Give them one, or drop them.")
    points, row = shapely.get_coordinates(given, return_index=True)
    unplaced = np.isin(np.arange(len(given)), row[~np.isfinite(points).all(axis=1)])
    remedy = "Check the projection that they were converted from."
    table.refuse(unplaced, area, "has shapes with missing or infinite coordinates", remedy)

    parts, row = _single_parts(given)
    if turn := full_turn(boundaries):
        parts = in_one_piece(parts, turn)
    owner = labels.positions(table.column(area))
    parts, source = _single_parts(_repaired(parts, labels.index[owner[row]]))
    rows = _joined(parts, row[source])
    shapes = (
        _joined(parts, owner[row[source]]) if len(labels) < len(rows) else rows[owner.argsort()]
    )
    _warn_of_namesakes(rows, owner, shapes, labels)
    # In the order given, which says what is drawn over what.
    return geopandas.GeoSeries(shapes, labels.index, boundaries.crs).iloc[pd.unique(owner)]


def _single_parts(shapes: Array) -> tuple[Array, Array]:
    """The polygons, lines and points inside the shapes, and the position of each one's shape."""
    source = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, within = shapely.get_parts(shapes, return_index=True)
        source = source[within]
    kept = ~shapely.is_empty(shapes)
    return shapes[kept], source[kept]


def _repaired(parts: Array, names: pd.Index) -> Array:
    invalid = np.flatnonzero(~shapely.is_valid(parts))
    mended = parts.copy()
    mended[invalid] = shapely.make_valid(parts[invalid])
    before, after = shapely.area(parts[invalid]), shapely.area(mended[invalid])
    # Most repairs remove a spike or a repeated point, and are not worth a word.
    if len(changed := invalid[np.abs(after - before) > 0.01 * after]):
        warn(
            f"The outlines of {few(names[changed].unique())} cross themselves, and were repaired. "
            "Look at them on a map."
        )
    return mended


def _joined(parts: Array, owner: Array) -> Array:
    """One shape for each owner. One that has polygons loses its stray lines and points."""
    is_polygon = shapely.get_dimensions(parts) == 2
    kept = np.flatnonzero(is_polygon | ~np.isin(owner, owner[is_polygon]))
    shapes = np.empty(owner.max() + 1, dtype=object)
    for position, among in pd.Series(kept).groupby(owner[kept]).indices.items():
        own = parts[kept[among]]
        shapes[position] = own[0] if len(own) == 1 else shapely.union_all(own)
    return shapes


def _warn_of_namesakes(rows: Array, owner: Array, shapes: Array, labels: Labels) -> None:
    """Say where the rows of one label lie so far apart that they may be different areas."""
    tree, scattered = shapely.STRtree(shapes), []
    for position in np.flatnonzero((np.bincount(owner) > 1) & (shapely.area(shapes) > 0)):
        pieces, width = shapely.get_parts(shapes[position]), np.sqrt(shapes[position].area)
        main = pieces[shapely.area(pieces).argmax()]
        ways = shapely.shortest_line(rows[owner == position], main)
        for way in ways[shapely.length(ways) > width / 2]:
            others = shapes[np.setdiff1d(tree.query(way), position)]
            overland = shapely.union_all(shapely.intersection(way, others)).length
            # An area's own islands lie near it, and across water.
            if overland > way.length / 2 or way.length > 10 * width:
                scattered.append(labels.index[position])
                break
    if scattered:
        warn(
            f"Distant polygons share a label, and were joined into one area: {few(scattered)}. If "
            "they are different areas with one name, label them by a code. If they are one area, "
            "dissolve its rows into one."
        )
