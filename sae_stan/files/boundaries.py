"""Boundary files."""

import os
from typing import Any

from .._types import PathLike
from ..errors import DataError, require
from .locations import as_path


def read_boundaries(path: PathLike) -> Any:
    """The file's shapes and columns, as a GeoDataFrame."""
    geopandas = require("geopandas", "geo")
    file = as_path(path)
    if not os.path.exists(file):  # noqa: PTH110 (Path.exists raises on a very long name)
        raise DataError(f"No boundaries at {path}. Give a GeoDataFrame or a file's path.")
    try:
        shapes = geopandas.read_file(file)
    except (
        RuntimeError,
        OSError,
        ValueError,
        require("shapely", "geo").errors.ShapelyError,
    ) as error:
        raise DataError(
            f"Cannot read the boundaries in {path}: {error} Export them again as GeoJSON or "
            "GeoPackage. A .shp file needs its .shx and .dbf files beside it."
        ) from None
    if not isinstance(shapes, geopandas.GeoDataFrame):
        raise DataError("The boundary file has no shapes. Give GeoJSON, GeoPackage or .shp.")
    return shapes
