"""From the sections of an analysis to tables, a graph and a model."""

from collections.abc import Callable, Mapping
from contextvars import Context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import indicators
from .._types import Array
from ..data.adjacency import is_matrix
from ..data.columns import Table
from ..data.expressions import Expression
from ..data.formula import Formula
from ..data.labels import Labels, require_all
from ..data.neighbours import Neighbours
from ..effects.choice import SPATIAL
from ..errors import DataError, check_choice, collect_notes, few, warn
from ..estimation.comparison import joint_labels
from ..estimation.summary import label_columns
from ..estimation.time_tables import label_text
from ..files.reading import read_table
from ..models.registry import FAMILIES
from ..priors import Priors
from ..survey.direct import direct
from ..survey.smoothing import smooth_variances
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
    listed, labels = (
        Labels(map(label_text, model["periods"])),
        table[time].map(label_text, na_action="ignore"),
    )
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


def _rows_of(estimates: pd.DataFrame, areas: pd.DataFrame) -> Array:
    """For each row of the population, its row among the direct estimates, or -1."""
    names, population = label_columns(estimates), Table.of(areas, "population")
    for name in names:
        population.complete(name)
    listed = pd.Series(joint_labels(population, names))
    surveyed = Labels(joint_labels(Table.of(estimates, "survey"), names))
    require_all(surveyed, Labels.of(listed), "Areas", ("survey", "population"), "Add them.")
    return surveyed.positions(listed)


def check_direct_beside_model(section: Settings, model: Settings) -> None:
    """[direct] has its own design, and its estimates are published beside the model's."""
    size = model.get("trials") or model.get("exposure")
    if size and "/" not in section["response"]:
        raise DataError(
            f"The model's rows are counts out of {size!r}, so the mean of {section['response']!r} "
            "in [direct] would not be a rate. Remove [direct], or give it the response "
            f'"{section["response"]} / {size}" and weights that include {size!r}.'
        )
    design = {"weights", "strata", "psu"}
    if "replicates" not in section and (left_out := sorted(design & set(model) - set(section))):
        warn(
            f"[model] gives {few(left_out)} and [direct] does not, so the direct estimates ignore "
            "that part of the design. Repeat it in [direct]."
        )


def _in_each_period(areas: pd.DataFrame, estimates: pd.DataFrame, time: str | None) -> pd.DataFrame:
    """A list of areas that names no periods stands for each of the survey's."""
    if time is None or time in areas:
        return areas
    crossed = areas.merge(estimates[[time]].drop_duplicates(), how="cross")
    crossed.attrs = areas.attrs
    return crossed


def direct_estimates(
    section: Settings,
    survey: pd.DataFrame,
    area: str,
    areas: pd.DataFrame | None,
    time: str | None = None,
    indicator: Any = None,
) -> pd.DataFrame:
    options: Settings = {"area": [area, time] if time else area, "indicator": indicator}
    options |= {k: v for k, v in section.items() if k != "smooth"}
    table, smooth = direct(survey=survey, **options), section.get("smooth")
    if time:  # keeps the order of ordered labels
        table[time] = table[time].astype(survey[time].dtype)
    if not isinstance(smooth, str):
        return smooth_variances(table) if smooth else table
    areas = None if areas is None else _in_each_period(areas, table, time)
    at = np.empty(0, dtype=int) if areas is None else _rows_of(table, areas)
    if areas is None or (at >= 0).sum() != len(table) or "~" not in smooth:
        raise DataError(
            f'In [direct], smooth = {smooth!r} must be a formula, such as "~ poverty", of a '
            "[population] with one row an area. Otherwise use smooth = true."
        )
    covariates = areas[at >= 0].set_axis(at[at >= 0]).sort_index()
    smoothed = smooth_variances(covariates.assign(**table), covariates=smooth)
    return table.assign(**smoothed[["se", "cv", "se_direct"]])


def area_table(
    estimates: pd.DataFrame, areas: pd.DataFrame | None, time: str | None = None
) -> pd.DataFrame:
    """Direct estimates beside the covariates of every area, sampled or not."""
    if areas is None:
        return estimates
    areas = _in_each_period(areas, estimates, time)
    at = _rows_of(estimates, areas)
    # se_direct tells a model of rates that the standard errors have been smoothed.
    carried = [name for name in ("estimate", "se", "n", "se_direct") if name in estimates]
    joined = areas.assign(**{name: np.append(estimates[name], np.nan)[at] for name in carried})
    joined.attrs = estimates.attrs | areas.attrs
    return joined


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


def _indicator(name: Any, section: Settings) -> list[indicators.Indicator]:
    if callable(name):
        return [indicators.as_indicator(name)]
    check_choice("indicator", name, [n for n in indicators.__all__ if n != "Indicator"])
    needs = "line" if name.startswith("poverty") else "probability" if name == "quantile" else None
    if needs is None:
        return [getattr(indicators, name)]
    if needs == "line" and "relative" in section:
        return [getattr(indicators, name)(section.get("line"), relative=section["relative"])]
    if needs not in section:
        raise DataError(f"In [estimates], the indicator {name!r} needs {needs}. Add it.")
    values = section[needs] if isinstance(section[needs], list | tuple) else [section[needs]]
    return list(map(getattr(indicators, name), values))


def choose_indicator(section: Settings) -> indicators.Indicator | list[indicators.Indicator]:
    """A list, if several names, lines or probabilities are listed."""
    given = section.get("indicator", "mean")
    names = given if isinstance(given, list | tuple) else [given]
    chosen = [each for name in names for each in _indicator(name, section)]
    return chosen if names is given or len(chosen) != 1 else chosen[0]
