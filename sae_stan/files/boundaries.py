"""Boundary files."""

import os
from pathlib import Path
from typing import Any

from .._types import PathLike
from ..errors import DataError, require


def read_boundaries(path: PathLike) -> Any:
    """The file's shapes and columns, as a GeoDataFrame."""
    geopandas = require("geopandas", "geo")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on an unknown user)
    if not os.path.exists(file):  # noqa: PTH110 (and on a name that is too long)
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
