"""Boundary files."""

from pathlib import Path
from typing import Any

from ..data.columns import Table
from ..errors import DataError, require


def read_boundaries(boundaries: Any, area: str) -> Any:
    """A GeoDataFrame with one row an area, from a GeoDataFrame or a file."""
    geopandas = require("geopandas", "geo")
    if not isinstance(boundaries, geopandas.GeoDataFrame):
        if not isinstance(boundaries, str | Path) or not Path(boundaries).exists():
            shown = boundaries if isinstance(boundaries, str | Path) else type(boundaries).__name__
            raise DataError(f"No boundaries at {shown}. Give a GeoDataFrame or a file's path.")
        try:
            boundaries = geopandas.read_file(boundaries)
        except RuntimeError as error:
            raise DataError(f"Cannot read the boundaries: {error} Try GeoJSON.") from None
        if not isinstance(boundaries, geopandas.GeoDataFrame):
            raise DataError("The boundary file has no shapes. Give GeoJSON, GeoPackage or .shp.")
    table = Table.of(boundaries, "boundaries")
    labels = table.complete(area)
    shapeless = (boundaries.geometry.isna() | boundaries.geometry.is_empty).to_numpy()
    table.refuse(shapeless, area, "has areas without a shape", "Repair or drop them.")
    shapes = boundaries[[area, boundaries.geometry.name]].reset_index(drop=True)
    return shapes.dissolve(area, as_index=False) if labels.duplicated().any() else shapes
