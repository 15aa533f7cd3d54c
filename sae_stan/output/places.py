"""Matching the rows of a table to the names and shapes of their areas."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._types import Array
from ..data.columns import Table, is_missing
from ..data.frames import as_pandas
from ..data.labels import Labels, require_all
from ..errors import DataError, few, require, warn
from ..estimation.comparison import has_indicators, joint_labels
from ..estimation.time_tables import label_text, place_columns
from ..files.boundaries import read_boundaries


def area_columns(table: pd.DataFrame) -> list[str]:
    """The label columns, but for the indicator, class and period."""
    return [c for c in place_columns(table) if c != "indicator" or not has_indicators(table)]


@dataclass(frozen=True)
class Places:
    """Names and shapes, each a Series by label, and the columns that hold those labels."""

    key: tuple[str, ...] = ()
    names: pd.Series | None = None
    shapes: Any = None

    def cover(self, table: pd.DataFrame) -> bool:
        return bool(self.key) and set(self.key) <= set(area_columns(table))

    def labels(self, table: pd.DataFrame) -> pd.Index:
        return joint_labels(Table(table, "estimates"), list(self.key))

    def names_of(self, table: pd.DataFrame) -> list[str] | None:
        if self.names is None or not self.cover(table):
            return None
        names = [*self.names, ""]
        return [names[at] for at in Labels(self.names.index).positions(self.labels(table))]

    def shapes_of(self, table: pd.DataFrame) -> Array | None:
        """The position of each row's shape."""
        if self.shapes is None or not self.cover(table):
            return None
        labels, drawn = self.labels(table), Labels(self.shapes.index)
        roles = ("estimates", "boundaries")
        require_all(Labels.of(labels), drawn, "Areas", roles, "Add their shapes, or drop them.")
        return drawn.positions(labels)


def _best_match(table: pd.DataFrame, labels: Any) -> str:
    """The label column that has the most of these labels."""
    known = Labels.of(labels)
    return max(area_columns(table), key=lambda c: (known.positions(table[c].unique()) >= 0).sum())


def _boundary_labels(
    table: pd.DataFrame, boundaries: Table, area: str | None
) -> tuple[list[str], pd.Index]:
    """The columns of the table that identify a shape, and the label of each row of the shapes."""
    columns = area_columns(table)
    if area is not None:
        labels = boundaries.complete(area)
        return [area if area in columns else _best_match(table, labels)], pd.Index(labels)
    shared = [name for name in columns if name in boundaries.frame] or columns[:1]
    finest = max(shared, key=lambda name: table[name].nunique())
    # District 1 may be in every province.
    key = shared if boundaries.complete(finest).duplicated().any() else [finest]
    return key, joint_labels(boundaries, key)


def _pairs(names: Any, columns: list[str | None]) -> pd.Series:
    """Names by label. A table's labels are in the column that is known, or else in its first."""
    if isinstance(names, pd.Series):
        return names
    if isinstance(names, Mapping):
        return pd.Series(list(names.values()), pd.Index(list(names), dtype=object), dtype=object)
    if not isinstance(names := as_pandas(names), pd.DataFrame):
        raise DataError(
            "names must be a dict or a Series from label to name, a table of those two columns, "
            f"or the name of a column of the boundaries, not {type(names).__name__}."
        )
    frame = Table.of(names, "table of names").frame
    if frame.shape[1] != 2:
        raise DataError(
            f"The table of names has the columns {few(frame.columns)}. Keep two: the labels, "
            "then the names."
        )
    label, name = sorted(frame.columns, key=lambda column: column not in columns)
    return frame.set_index(label)[name]


def _one_name_each(pairs: pd.Series) -> pd.Series:
    pairs = pairs[~is_missing(pairs) & pairs.index.to_flat_index().notna()]
    texts = pd.DataFrame(
        {"label": list(map(label_text, pairs.index)), "name": list(map(label_text, pairs))}
    ).drop_duplicates()
    if len(twice := texts["label"][texts["label"].duplicated()].unique()):
        raise DataError(f"Areas {few(twice)} have several names. Keep one for each.")
    return pd.Series(texts["name"].to_numpy(), pairs.index[texts.index])


def places_of(table: pd.DataFrame, names: Any, boundaries: Any, area: str | None) -> Places:
    """Check the names and the boundaries against a report's main table."""
    if isinstance(names, str) and boundaries is None:
        raise DataError(
            f"names={names!r} means a column of the boundaries, and there are none. Pass "
            "boundaries=, or give the names as a dict from label to name."
        )
    key: list[str] = []
    columns = area_columns(table)
    shapes: Any = None
    if not columns:
        return Places()
    if boundaries is not None:
        geopandas = require("geopandas", "geo")
        from ..data.shapes import area_shapes

        if isinstance(boundaries, str | os.PathLike):
            boundaries = read_boundaries(os.fspath(boundaries))
        if not isinstance(boundaries, geopandas.GeoDataFrame):
            kind = type(boundaries).__name__
            raise DataError(f"The boundaries must be a GeoDataFrame or a file's path, not {kind}.")
        given = Table.of(boundaries, "boundaries")
        key, labels = _boundary_labels(table, given, area)
        column = area or " and ".join(key)
        shapes = area_shapes(given.frame.assign(**{column: labels}), column)
        if isinstance(names, str):
            names = pd.Series(given.column(names).to_numpy(), labels)
        elif names is not None and len(key) > 1:
            raise DataError(
                f"It takes {few(key)} together to identify an area. Put the names in a column of "
                "the boundaries, and pass that column's name as names=."
            )
    if names is not None:
        pairs = _pairs(names, [*columns, area])
        is_known = pairs.index.name in columns
        names = _one_name_each(pairs)
        key = key or [str(pairs.index.name) if is_known else _best_match(table, list(names.index))]
    places = Places(tuple(key), names, shapes)
    ours = Labels.of(places.labels(table)) if key else Labels([])
    if names is not None:
        require_all(ours, Labels(names.index), "Areas", ("estimates", "names"), "Name every area.")
    if places.shapes_of(table) is not None and (absent := Labels(shapes.index).absent_from(ours)):
        warn(f"Areas {few(absent)} have a shape and no estimate, and are grey.")
    return places
