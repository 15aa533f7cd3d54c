"""From the [direct] section to direct estimates, and to an area-level model's table."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table
from ..data.labels import Labels, require_all
from ..errors import DataError, few, warn
from ..estimation.comparison import joint_labels
from ..estimation.summary import label_columns
from ..survey.direct import direct
from ..survey.smoothing import smooth_variances
from .plan import Settings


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
