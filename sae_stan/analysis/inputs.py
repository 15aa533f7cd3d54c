"""From the sections of an analysis to tables, a graph and a model."""

from collections.abc import Callable, Mapping
from contextvars import Context
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.adjacency import is_matrix
from ..data.columns import Table
from ..data.expressions import Expression
from ..data.formula import Formula
from ..data.labels import Labels, require_all
from ..data.neighbours import Neighbours
from ..effects.choice import SPATIAL
from ..errors import DataError, collect_notes, warn
from ..estimation.time_tables import label_text
from ..files.reading import read_table
from ..models.registry import FAMILIES
from ..priors import Priors
from ..survey.stages import column_names
from .plan import Settings


def _read_quietly(file: Path, options: Settings) -> tuple[pd.DataFrame, list[str]]:
    with collect_notes(quiet=True) as notes:
        return read_table(file, **options), notes


def _read_with_codes(
    file: Path, options: Settings, labels_in: Callable[[pd.DataFrame], list[str]]
) -> pd.DataFrame:
    """The table, with labels such as 1.1 and 1.10 as text, since they would be one number."""
    # An empty context keeps the warnings from the job's notes until this reading is known to stand.
    table, notes = Context().run(_read_quietly, file, options)
    fractional = [c for c in labels_in(table) if c in table and table[c].dtype.kind == "f"]
    if fractional and (table[fractional] % 1 > 0).any(axis=None):
        options = options | {"text": [*options.get("text", ()), *fractional]}
        return read_table(file, **options)
    for note in notes:
        warn(note)
    return table


def with_ordered_periods(table: pd.DataFrame, model: Settings, role: str) -> pd.DataFrame:
    """A file cannot say in what order its labels come, so [model] may list them."""
    if "periods" not in model or (time := model["time"]) not in table:
        return table
    listed = Labels(map(label_text, model["periods"]))
    labels = table[time].map(label_text, na_action="ignore")
    if listed.index.has_duplicates:
        raise DataError("In [model], periods lists a period twice. List each once, in order.")
    require_all(Labels.of(labels), listed, "Periods", (role, "list of periods"), "Add them to it.")
    ordered = pd.Categorical.from_codes(listed.positions(labels), listed.index, ordered=True)
    return table.assign(**{time: ordered})


def _graph_label_columns(table: pd.DataFrame) -> list[str]:
    if not is_matrix(table):
        return list(table.columns[:2])
    return [table.columns[0]] if table.shape[1] > len(table) else []


def load_table(section: Settings, role: str, labels: list[str]) -> pd.DataFrame:
    options = {
        k: v
        for k, v in section.items()
        if k not in ("file", "table", "compute", "simulated", "size")
    }
    if "table" in section:
        table = Table.of(section["table"], role).frame.copy()
    else:
        table = _read_with_codes(section["file"], options, lambda _: labels)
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


def design_labels(settings: Mapping[str, Settings]) -> list[str]:
    """The columns that name strata, clusters, a formula's groups and the direct estimates'."""
    sections = [settings["model"], settings.get("direct", {})]
    keys = ("area", "strata", "psu")
    names = [name for part in sections for key in keys for name in column_names(key, part.get(key))]
    if "|" in (text := settings["model"].get("formula", "")):
        formula = Formula(text, with_groups=True)
        groups = (name for term in formula.group_terms for name in term.columns)
        names += [name for name in groups if name not in formula.columns]
    return names


def build_model(settings: Mapping[str, Settings], table: pd.DataFrame) -> Any:
    options = dict(settings["model"])
    family = options.pop("family")
    options.pop("periods", None)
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
