"""Choropleth maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ..data.columns import Table
from ..data.labels import Labels, require_all
from ..errors import DataError, few, require, warn
from ..estimation.comparison import area_column
from .style import canvas, estimate_name, literal, one_category

_NO_DATA = "0.88"


def choropleth(
    estimates: pd.DataFrame,
    boundaries: Any,
    *,
    area: str | None = None,
    columns: Sequence[str] = ("estimate", "cv"),
    category: Any = None,
) -> Figure:
    """Maps of the estimate and its CV, with unreliable areas hatched.

    ``boundaries`` is a GeoDataFrame or a file's path. ``area`` names its column of
    labels, if that differs from the estimates' own.
    """
    require("geopandas", "geo")
    from ..data.shapes import area_shapes

    names: list[Any] = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    if not names:
        raise DataError("columns= is empty. Name what to map, as in columns=['estimate'].")
    estimates = Table.of(estimates, "estimates").frame
    table = Table(one_category(estimates, category), "estimates")
    ours = area_column(table)
    shapes = area_shapes(boundaries, area or ours)
    mapped, drawn = Labels(pd.Index(table.column(ours))), Labels(shapes.index)
    require_all(
        mapped, drawn, "Areas", ("estimates", "boundaries"), "Add their shapes, or drop them."
    )
    at = mapped.positions(shapes.index)
    if (at < 0).any():
        warn(f"Areas {few(drawn.absent_from(mapped))} have a shape and no estimate, and are grey.")
    filled, empty, at = shapes[at >= 0], shapes[at < 0], at[at >= 0]
    # Direct estimates are not graded.
    grades = table.frame.get("reliability", pd.Series("", table.frame.index))
    doubtful = filled[grades.isin(["unreliable"]).to_numpy()[at]]
    layers = [table.numbers(name, missing_ok=True)[at] for name in names]
    for name, values in zip(names, layers, strict=True):
        if np.isnan(values).all():
            raise DataError(f"{name!r} is missing for every area. Leave it out of columns=.")

    west, south, east, north = shapes.total_bounds
    geographic = shapes.crs is not None and shapes.crs.is_geographic and max(-south, north) <= 90
    stretch = 1 / np.cos(np.radians((south + north) / 2)) if geographic else 1
    height = float(np.clip(stretch * (north - south) / ((east - west) or 1), 0.25, 1.8))
    if height < 0.7:
        grid, size = (len(names), 1), (8.4, 0.5 + 7.2 * height * len(names))
    else:
        grid, size = (1, len(names)), (4.4 * len(names), 0.9 + 3.5 * height)
    figure, axes = canvas(estimates.attrs.get("simulated"), *grid, size)
    edge = min(0.5, 8 / np.sqrt(len(shapes)) - 0.05) if len(shapes) < 5000 else 0
    for ax, name, values in zip(axes.flat, names, layers, strict=True):
        # Among many areas a few extremes would take up the whole colour scale.
        clipped = len(values) > 200
        scale = Normalize(*np.nanquantile(values, [0.01, 0.99] if clipped else [0, 1]))
        palette = colormaps["Oranges" if name == "cv" else "YlGnBu"].with_extremes(bad=_NO_DATA)
        colours = ScalarMappable(scale, palette)
        outline = {"ax": ax, "aspect": stretch, "edgecolor": "0.45", "linewidth": edge}
        filled.plot(color=colours.to_rgba(np.ma.masked_invalid(values)), **outline)
        if len(empty):
            empty.plot(color=_NO_DATA, **outline)
        if len(doubtful):
            doubtful.plot(facecolor="none", hatch="////", **outline | {"edgecolor": "0.15"})
        bar = figure.colorbar(colours, ax=ax, shrink=0.75, extend="both" if clipped else "neither")
        if name == "cv":
            bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
        titles = {"cv": "Coefficient of variation", "estimate": estimate_name(estimates, category)}
        ax.set_title(titles.get(name, literal(name)))
        ax.set_axis_off()
    keys = []
    if len(doubtful):
        keys.append(Patch(facecolor="white", edgecolor="0.15", hatch="////", label="unreliable"))
    if len(empty) or np.isnan(layers).any():
        keys.append(Patch(color=_NO_DATA, label="no estimate"))
    if keys:
        figure.legend(handles=keys, loc="outside upper right", ncols=2, frameon=False)
    return figure
