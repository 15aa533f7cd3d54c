"""From the sections of an analysis to tables, a graph and a model."""

from collections.abc import Callable, Mapping
from contextvars import Context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import indicators
from ..data.adjacency import is_matrix
from ..data.columns import Table
from ..data.expressions import Expression
from ..data.labels import Labels, require_all
from ..data.neighbours import Neighbours
from ..effects.choice import SPATIAL
from ..errors import DataError, check_choice, collect_notes, warn
from ..files.reading import read_table
from ..models.registry import FAMILIES
from ..priors import Priors
from ..survey.direct import direct
from ..survey.smoothing import smooth_variances
from .plan import Settings


def _read_quietly(file: Path, options: Settings) -> tuple[pd.DataFrame, list[str]]:
    with collect_notes(quiet=True) as notes:
        return read_table(file, **options), notes


def _read_with_codes(
    file: Path, options: Settings, label_columns: Callable[[pd.DataFrame], list[str]]
) -> pd.DataFrame:
    """The table, with labels such as 1.1 and 1.10 as text, since they would be one number."""
    # An empty context keeps the warnings from the job's notes until this reading is known to stand.
    table, notes = Context().run(_read_quietly, file, options)
    fractional = [c for c in label_columns(table) if c in table and table[c].dtype.kind == "f"]
    if fractional and (table[fractional] % 1 > 0).any(axis=None):
        options = options | {"text": [*options.get("text", ()), *fractional]}
        return read_table(file, **options)
    for note in notes:
        warn(note)
    return table


def _graph_label_columns(table: pd.DataFrame) -> list[str]:
    if not is_matrix(table):
        return list(table.columns[:2])
    return [table.columns[0]] if table.shape[1] > len(table) else []


def load_table(section: Settings, role: str, label_columns: list[str]) -> pd.DataFrame:
    options = {
        k: v
        for k, v in section.items()
        if k not in ("file", "table", "compute", "simulated", "size")
    }
    if "table" in section:
        table = Table.of(section["table"], role).frame.copy()
    else:
        table = _read_with_codes(section["file"], options, lambda _: label_columns)
    for name, expression in section.get("compute", {}).items():
        table[name] = Expression(f"I({expression})").column(Table.of(table, role))
    if section.get("simulated"):
        table.attrs["simulated"] = True
    return table


def load_neighbours(settings: Mapping[str, Settings], area: str) -> Neighbours:
    section = settings["neighbours"]
    if "file" in section and "tolerance" in section:
        warn(
            "In [neighbours], tolerance was not used, because the links come from a file. "
            "Leave out tolerance, or leave out file to find the links from the boundaries."
        )
    if "file" in section and section["file"].suffix.lower() == ".gal":
        graph = Neighbours.from_gal(section["file"])
    elif "file" in section:
        graph = Neighbours.from_edges(_read_with_codes(section["file"], {}, _graph_label_columns))
    elif "boundaries" in settings:
        shapes = settings["boundaries"]
        contiguity = section.get("contiguity", "queen")
        graph = Neighbours.from_geometry(
            shapes["file"], shapes.get("area", area), contiguity, tolerance=section.get("tolerance")
        )
    else:
        raise DataError("[neighbours] needs a file, or a [boundaries] section to find them from.")
    links = section.get("links", [])
    if not all(isinstance(link, list | tuple) and len(link) == 2 for link in links):
        raise DataError('In [neighbours], links must be pairs: links = [["a", "b"]].')
    return graph.with_links(links)


def direct_estimates(section: Settings, survey: pd.DataFrame, area: str) -> pd.DataFrame:
    options = {k: v for k, v in section.items() if k not in ("response", "smooth")}
    table = direct(section["response"], survey, area=area, **options)
    return smooth_variances(table) if section.get("smooth") else table


def area_table(estimates: pd.DataFrame, areas: pd.DataFrame | None, area: str) -> pd.DataFrame:
    """Direct estimates beside the covariates of every area, sampled or not."""
    if areas is None:
        return estimates
    column, surveyed = (
        Table.of(areas, "population").complete(area),
        Labels(pd.Index(estimates[area])),
    )
    require_all(surveyed, Labels.of(column), "Areas", ("survey", "population"), "Add them.")
    at = surveyed.positions(column)
    joined = areas.assign(
        **{k: np.append(estimates[k], np.nan)[at] for k in ("estimate", "se", "n")}
    )
    joined.attrs = estimates.attrs | areas.attrs
    return joined


def build_model(settings: Mapping[str, Settings], table: pd.DataFrame) -> Any:
    options = dict(settings["model"])
    family = options.pop("family")
    if isinstance(options.get("priors"), Mapping):
        options["priors"] = Priors(**options["priors"])
    if family == "area" and "direct" in settings:
        options = {"se": "se", "n": "n"} | options
    # An indicator that names other effects may share the section with spatial ones.
    wants_graph = options.get("effects") in (None, *SPATIAL)
    if (
        "neighbours" in settings
        and family in ("area", "count", "binary", "nested-error")
        and wants_graph
    ):
        options["neighbours"] = load_neighbours(settings, options["area"])
    return FAMILIES[family](data=table, **options)


def choose_indicator(section: Settings) -> indicators.Indicator:
    name = section.get("indicator", "mean")
    if callable(name):
        return indicators.as_indicator(name)
    check_choice("indicator", name, [n for n in indicators.__all__ if n != "Indicator"])
    needs = "line" if name.startswith("poverty") else "probability" if name == "quantile" else None
    if needs is None:
        return getattr(indicators, name)
    if needs not in section:
        raise DataError(f"In [estimates], the indicator {name!r} needs {needs}. Add it.")
    return getattr(indicators, name)(section[needs])
