"""What the page's script needs to show a table of estimates.

An explorer has `choices` (indicator, class, period), the `labels` of its areas, and a view for
each combination of choices. A view holds its figures only as the text that readers see.
"""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from .._types import Array
from ..data.labels import Labels, row_codes
from ..errors import DataError
from ..estimation.comparison import has_indicators
from ..estimation.suppression import DIRECT_COLUMNS, SUPPRESSED, is_withheld, reasons
from ..estimation.time_tables import Periods, as_published, is_change, label_text, time_column
from ..plots.maps import colour_scale
from ..plots.style import CHANGES, GRADES, interval_name
from .cells import cells, heading, is_numeric, label_cells
from .places import Places, area_columns

_HIDDEN = ["median", "mcse", "mcse_sd", "direct_se", "probability_mcse"]
_NEVER_WITHHELD = ("n", "N", SUPPRESSED)
_MEASURES = ("estimate", "cv", "probability", "rank")
_PLAIN_ROWS = 1000


def shown_columns(table: pd.DataFrame) -> list[str]:
    """The columns of figures that hold something, or would but for suppression."""
    figures = table.loc[:, "estimate":].drop(columns=_HIDDEN, errors="ignore")
    is_suppressed, is_all_withheld = (reasons(table) != "").any(), is_withheld(table).all()

    def is_shown(name: str) -> bool:
        if name == SUPPRESSED:
            return bool((figures[name].fillna("") != "").any())
        is_emptied = is_suppressed if name == "direct" else is_all_withheld
        return bool(figures[name].notna().any() or (is_emptied and name not in _NEVER_WITHHELD))

    names = [name for name in figures if is_shown(name)]
    first = [name for name in ("estimate", "lower", "upper") if name in names]
    return sorted(names, key=lambda name: (name not in first, name == SUPPRESSED))


def _choice(title: str, options: Any, of_row: Array, start: int = 0) -> dict[str, Any]:
    return {"title": title, "options": list(options), "of_row": of_row, "start": start}


def _choices(table: pd.DataFrame, places: Places, forecasts: list[str]) -> dict[str, Any]:
    """By column. The period, if there is one, comes last."""
    titles = {"indicator": "Indicator"} if has_indicators(table) else {}
    titles |= {"category": "Class"} if "category" in table else {}
    if places.shapes is not None and places.cover(table):
        # A map has room for one row an area, so a grouping inside the areas is a choice too.
        areas = places.labels(table)
        inside = [c for c in area_columns(table) if table[c].groupby(areas).nunique().max() > 1]
        titles |= {name: str(name) for name in inside}
    choices = {}
    for name, title in titles.items():
        options = Labels(table[name].unique()) if name == "indicator" else Labels.of(table[name])
        of_row = options.positions(table[name])
        choices[name] = _choice(title, map(label_text, options.index), of_row)
    if time_column(table):
        periods = Periods.of(table)
        names = [name + " (forecast)" * (name in forecasts) for name in periods.names]
        latest = periods.last_with(~np.isin(periods.names, forecasts)[periods.of_row])
        choices[periods.column] = _choice("Period", names, periods.of_row, latest)
    return choices


def _texts(table: pd.DataFrame, name: str) -> Array:
    texts = np.array(cells(table, name), dtype=object)
    if name not in _NEVER_WITHHELD:
        is_hidden = reasons(table) != "" if name in DIRECT_COLUMNS else is_withheld(table)
        texts[is_hidden.to_numpy() & (texts == "")] = SUPPRESSED
    return texts


def _scale(table: pd.DataFrame, name: str, periods: int) -> dict[str, Any]:
    values = table[name].to_numpy(dtype=float, na_value=np.nan)
    low, high, palette, clipped = colour_scale(name, values, is_change(table), periods)
    ranking = f"; {table.attrs['ranking']}" if name == "rank" and "ranking" in table.attrs else ""
    return {
        "title": "Coefficient of variation" if name == "cv" else heading(name, table) + ranking,
        "limits": [low, high],
        "clipped": clipped,
        "percent": name in ("cv", "probability"),
        "colours": [to_hex(colour) for colour in colormaps[palette](np.linspace(0, 1, 9))],
    }


def _views(series: pd.DataFrame, choice: Array, area: Array, mapped: bool) -> list[dict[str, Any]]:
    """The periods of one indicator and class, which share their decimals and their colours."""
    texts = {name: _texts(series, name) for name in shown_columns(series)}
    combinations, view_of = np.unique(choice, axis=0, return_inverse=True)
    measures = [name for name in _MEASURES if mapped and name in texts]
    scales = {name: _scale(series, name, len(combinations)) for name in measures}
    views = []
    for view, combination in enumerate(combinations):
        rows = np.flatnonzero(view_of.ravel() == view)
        # In the order of the labels, since the order given might betray a suppressed figure.
        rows = rows[np.argsort(area[rows], kind="stable")]
        if mapped and len(np.unique(area[rows])) < len(rows):
            raise DataError("The estimates have an area twice, so it cannot be mapped. Keep one.")
        columns = [
            {
                "key": str(name),
                "heading": heading(name, series),
                "numeric": is_numeric(series[name]),
                "cells": text[rows].tolist(),
            }
            for name, text in texts.items()
        ]
        views.append(
            {
                "choice": combination.tolist(),
                "areas": area[rows].tolist(),
                "columns": columns,
                "scales": scales,
            }
        )
    return views


def explorer(
    table: pd.DataFrame, places: Places, forecasts: list[str], caption: str = ""
) -> dict[str, Any]:
    """`table` must be suppressed already. It is mapped if `places` has shapes for it."""
    table = as_published(table).reset_index(drop=True)
    choices = _choices(table, places, forecasts)
    choice = np.array([each.pop("of_row") for each in choices.values()], int)
    choice = choice.reshape(len(choices), len(table)).T
    columns = [name for name in area_columns(table) if name not in choices]
    whole = np.zeros(len(table), int)
    area, first = row_codes([whole, *(Labels.of(table[c]).positions(table[c]) for c in columns)])
    areas = table.iloc[first]
    labels = [{"heading": str(name), "cells": label_cells(areas[name])} for name in columns]
    if (names := places.names_of(areas)) is not None:
        labels.append({"heading": "Name", "cells": names})
    shapes = places.shapes_of(areas)

    series_of = row_codes([whole, *choice.T[: -1 if time_column(table) else None]])[0]
    views = []
    for rows in pd.Series(series_of).groupby(series_of).indices.values():
        views += _views(table.iloc[rows], choice[rows], area[rows], shapes is not None)
    indicator = "" if has_indicators(table) else str(table.attrs.get("indicator", ""))
    return {
        "caption": caption,
        "subject": "" if indicator == "mean" else indicator[:1].upper() + indicator[1:],
        "interval": interval_name(table),
        "change": is_change(table),
        "grades": CHANGES if is_change(table) else GRADES,
        "choices": list(choices.values()),
        "labels": labels or [{"heading": "Area", "cells": ["All"]}],
        "named": names is not None,
        "shapes": None if shapes is None else shapes.tolist(),
        "views": views,
    }


def plain_rows(data: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A table of each view for a reader without scripts, up to a limit on them all together."""
    tables, most = [], max(_PLAIN_ROWS // len(data["views"]), 1)
    for view in data["views"]:
        labels = [[each["cells"][area] for area in view["areas"]] for each in data["labels"]]
        chosen = zip(data["choices"], view["choice"], strict=True)
        words = [
            data["subject"],
            *(f"{each['title']}: {each['options'][at]}" for each, at in chosen),
        ]
        if len(view["areas"]) > most:
            words.append(f"The first {most:,} of {len(view['areas']):,} rows")
        texts = [*labels, *(column["cells"] for column in view["columns"])]
        tables.append(
            {
                "caption": " · ".join(filter(None, words)),
                "headings": [each["heading"] for each in (*data["labels"], *view["columns"])],
                "numeric": [False] * len(labels) + [each["numeric"] for each in view["columns"]],
                "rows": islice(zip(*texts, strict=True), most),
            }
        )
    return tables
