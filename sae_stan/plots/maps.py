"""Choropleth maps."""

import textwrap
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

from .._types import Array
from ..data.columns import Table
from ..data.labels import Labels, require_all
from ..errors import DataError, few, require, warn
from ..estimation.comparison import area_column, has_sample
from ..estimation.suppression import is_withheld
from ..estimation.time_tables import Periods, as_published, is_change, refuse_change, time_column
from .style import canvas, estimate_name, literal, one_category

_NO_DATA = "0.88"
_MOST_PERIODS = 12


def _by_period(table: pd.DataFrame, period: Any, time: str | None) -> dict[str | None, Table]:
    """A table of areas for each period that is mapped, by its name."""
    if period is None and time is None and time_column(table) is None:
        return {None: Table(table, "estimates")}
    periods = Periods.of(table, time)
    shown = range(len(periods.names)) if period is None else [periods.position(period)]
    if len(shown) > _MOST_PERIODS:
        warn(
            f"Only the last {_MOST_PERIODS} of the {len(shown)} periods are mapped. Pick another "
            "with period=, or pass the rows of those that you want."
        )
    areas, last = table.drop(columns=periods.column), periods.last_with(has_sample(table, None))
    return {
        periods.names[at] + " (forecast)" * (at > last): Table(
            areas[periods.of_row == at], "estimates"
        )
        for at in shown[-_MOST_PERIODS:]
    }


def _column_names(columns: Any, estimates: pd.DataFrame, periods: int) -> list[Any]:
    if columns is None:
        if "sd" not in estimates and (answers := estimates.filter(["probability", "rank"])).size:
            return [answers.columns[-1]]
        return ["estimate"] if periods > 1 or is_change(estimates) else ["estimate", "cv"]
    names = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    if not names:
        raise DataError("columns= is empty. Name what to map, as in columns=['estimate'].")
    if "cv" in names:
        refuse_change(estimates)
    return names


def colour_scale(
    name: str, values: Array, of_changes: bool, maps: int
) -> tuple[float, float, str, bool]:
    """The limits and palette that several maps share, and whether the limits cut off extremes."""
    values = values[np.isfinite(values)]
    if name == "probability":
        return 0, 1, "RdBu_r", False
    # Among many areas a few extremes would take up the whole colour scale.
    clipped = len(values) > 200 * maps and name != "rank"
    low, high = np.quantile(values, [0.01, 0.99] if clipped else [0, 1]) if len(values) else (0, 1)
    palette = "Oranges" if name == "cv" else "YlGnBu"
    if of_changes and name in ("estimate", "median", "lower", "upper"):
        high = max(abs(low), abs(high))
        low, palette = -high, "RdBu_r"
    margin = 0 if low < high else abs(low) / 10 or 1
    return float(low - margin), float(high + margin), palette, clipped


def stretch_of(shapes: Any) -> float:
    """How much longer a unit of y is than one of x, as a degree of latitude is."""
    _, south, _, north = shapes.total_bounds
    geographic = shapes.crs is not None and shapes.crs.is_geographic and max(-south, north) <= 90
    return 1 / np.cos(np.radians((south + north) / 2)) if geographic else 1


def _is_doubtful(table: Table) -> Array:
    """Direct estimates are not graded."""
    name = "direction" if is_change(table.frame) else "reliability"
    grades = table.frame.get(name, pd.Series("", table.frame.index))
    return (grades.isin(["unreliable", "unclear"]) & ~is_withheld(table.frame)).to_numpy()


def _layout(height: float, columns: int, periods: int) -> tuple[int, int, tuple[float, float]]:
    """Rows, maps across, and the size. Each mapped column starts a row if it has several maps."""
    if periods > 1:
        down = -(-periods // (2 if height < 0.7 else 4))
        across = -(-periods // down)
        map_height = min(8.2 / across, 4) * height + 0.35
        return (
            down * columns,
            across,
            (min(9.4, 1.2 + 4 * across), 0.8 + down * columns * map_height),
        )
    if height < 0.7:
        return columns, 1, (8.4, 0.5 + 7.2 * height * columns)
    return 1, columns, (4.4 * columns, 0.9 + 3.5 * height)


def choropleth(
    estimates: pd.DataFrame,
    boundaries: Any,
    *,
    area: str | None = None,
    columns: Sequence[str] | None = None,
    category: Any = None,
    period: Any = None,
    time: str | None = None,
) -> Figure:
    """Maps of the estimate and its CV, or of other ``columns``, with unreliable areas hatched.

    A table from ``sae.exceedance`` or ``sae.ranks`` gets a map of its probability or its rank.

    ``boundaries`` is a GeoDataFrame or a file's path. ``area`` names its column of
    labels, if that differs from the estimates' own.

    A table by period gets a map of the estimate for each, on one scale, unless ``period`` picks
    one. ``time`` names the column of periods in a table that does not record it, such as one of
    direct estimates. Changes get a scale centred on 0, and are hatched if their interval holds 0.
    """
    require("geopandas", "geo")
    from ..data.shapes import area_shapes

    estimates = Table.of(estimates, "estimates").frame
    tables = _by_period(as_published(one_category(estimates, category)), period, time)
    names, of_changes = _column_names(columns, estimates, len(tables)), is_change(estimates)
    labels = [table.column(area_column(table)) for table in tables.values()]
    shapes = area_shapes(boundaries, area or str(labels[0].name))
    mapped, drawn = Labels.of(pd.concat(labels)), Labels(shapes.index)
    require_all(
        mapped, drawn, "Areas", ("estimates", "boundaries"), "Add their shapes, or drop them."
    )
    if absent := drawn.absent_from(mapped):
        warn(f"Areas {few(absent)} have a shape and no estimate, and are grey.")
    rows = [Labels(pd.Index(each)).positions(shapes.index) for each in labels]

    def on_shapes(values: Any, otherwise: Any) -> Array:
        """From each period's values to the shape (period, area)."""
        return np.array([np.append(x, otherwise)[at] for x, at in zip(values, rows, strict=True)])

    doubtful = on_shapes(map(_is_doubtful, tables.values()), False)
    if names == ["probability"]:  # which allows for the uncertainty itself
        doubtful[:] = False
    layers = [
        on_shapes((table.numbers(name, missing_ok=True) for table in tables.values()), np.nan)
        for name in names
    ]

    west, south, east, north = shapes.total_bounds
    stretch = stretch_of(shapes)
    height = float(np.clip(stretch * (north - south) / ((east - west) or 1), 0.25, 1.8))
    layout = _layout(height, len(names), len(tables))
    figure, axes = canvas(estimates.attrs.get("simulated"), *layout)
    edge = min(0.5, 8 / np.sqrt(len(shapes)) - 0.05) if len(shapes) < 5000 else 0
    outline = {"aspect": stretch, "edgecolor": "0.45", "linewidth": edge}
    titles = {"cv": "Coefficient of variation", "estimate": estimate_name(estimates, category)}
    if "threshold" in estimates.attrs:
        titles["probability"] = literal(f"Probability above {estimates.attrs['threshold']}")
    if "ranking" in estimates.attrs:
        titles["rank"] = literal(f"Mean rank; {estimates.attrs['ranking']}")
    for block, name, layer in zip(axes.reshape(len(names), -1), names, layers, strict=True):
        is_empty = np.isnan(layer).all()
        if is_empty and not any(is_withheld(table.frame).any() for table in tables.values()):
            raise DataError(f"{name!r} is missing for every area. Leave it out of columns=.")
        low, high, palette, clipped = colour_scale(name, layer, of_changes, len(tables))
        shades = colormaps[palette].with_extremes(bad=_NO_DATA)
        colours = ScalarMappable(Normalize(low, high), shades)
        title = titles.get(name, literal(name))
        for ax, when, values, hatched in zip(block, tables, layer, doubtful, strict=False):
            shapes.plot(ax=ax, color=colours.to_rgba(np.ma.masked_invalid(values)), **outline)
            if hatched.any():
                hatching = outline | {"edgecolor": "0.15", "hatch": "////"}
                shapes[hatched].plot(ax=ax, facecolor="none", **hatching)
            parts = [title] * (len(tables) == 1) + [literal(when)] * (when is not None)
            ax.set_title(textwrap.fill(", ".join(parts), 34, break_on_hyphens=False))
        for ax in block:
            ax.set_axis_off()
        if is_empty:
            continue
        ends = "both" if clipped else "neither"
        bar = figure.colorbar(colours, ax=list(block), shrink=0.75, extend=ends)
        if len(tables) > 1:
            bar.set_label(title)
        if name in ("cv", "probability"):
            bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    keys = []
    if doubtful.any():
        label = "interval includes 0" if of_changes else "unreliable"
        keys.append(Patch(facecolor="white", edgecolor="0.15", hatch="////", label=label))
    if np.isnan(layers).any():
        label = "suppressed, or no estimate" if is_withheld(estimates).any() else "no estimate"
        keys.append(Patch(color=_NO_DATA, label=label))
    if keys:
        figure.legend(handles=keys, loc="outside upper right", ncols=2, frameon=False)
    return figure
