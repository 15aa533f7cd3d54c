"""Model estimates beside direct ones."""

import json

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table
from ..data.labels import Labels, near_matches, require_all
from ..data.neighbours import Neighbours, as_neighbours
from ..errors import DataError, few, warn
from .summary import label_columns
from .suppression import DIRECT_ONLY, blanked, is_withheld, least_direct, reasons
from .time_tables import label_text, place_columns, refuse_change, time_column


def area_column(table: Table) -> str:
    table.column("estimate")
    labels = label_columns(table.frame)
    if len(labels) != 1 or table.frame[labels[0]].duplicated().any():
        raise DataError(
            f"The {table.role} must have one row an area, and its label as the one column before "
            "'estimate'. Pick one category, or group by the area alone."
        )
    return labels[0]


def joint_labels(table: Table, names: list[str]) -> pd.Index:
    """One label a row: that of a single column, or text that joins those of several."""
    if len(names) == 1:
        return pd.Index(table.column(names[0]))
    keys = [table.complete(name).map(label_text) for name in names]
    return pd.Index([json.dumps(row, ensure_ascii=False) for row in zip(*keys, strict=True)])


def _paired_labels(ours: Table, theirs: Table) -> tuple[pd.Index, pd.Index]:
    """Single label columns pair whatever their names; several pair by name."""
    ours.column("estimate")
    theirs.column("estimate")
    names, others = label_columns(ours.frame), label_columns(theirs.frame)
    if len(names) > len(others) and (time := time_column(ours.frame)) and time not in others:
        raise DataError(
            f"The {ours.role} are by {few(names)} and the {theirs.role} are not by period. Make "
            f"them with sae.direct(..., area={names})."
        )
    if len(names) < 2 or len(others) < 2:
        return joint_labels(ours, [area_column(ours)]), joint_labels(theirs, [area_column(theirs)])
    if set(names) != set(others):
        raise DataError(
            f"The {ours.role} are by {few(names)} and the {theirs.role} by {few(others)}. "
            "Group both by the same columns."
        )
    left, right = joint_labels(ours, names), joint_labels(theirs, names)
    if left.has_duplicates or right.has_duplicates:
        raise DataError(f"Both tables must have one row for each {few(names)}. Pick one category.")
    return left, right


def beside_direct(estimates: pd.DataFrame, direct: pd.DataFrame) -> pd.DataFrame:
    """The estimates table with the direct estimates beside it, matched by label.

    Parameters
    ----------
    estimates : pandas.DataFrame
        These are the model's estimates, with one row a group.
    direct : pandas.DataFrame
        This is a table from ``sae.direct`` or ``AreaModel.direct``, or another model's estimates.

    Returns
    -------
    pandas.DataFrame
        It adds ``direct``, ``direct_se``, ``direct_cv`` and ``cv_reduction``, which is
        ``1 - cv / direct_cv``. They are missing where a direct estimate is lacking or suppressed.
    """
    ours, theirs = Table.of(estimates, "estimates"), Table.of(direct, "direct estimates")
    estimates, direct = ours.frame, theirs.frame
    refuse_change(estimates)
    named = [table.attrs.get("indicator") for table in (estimates, direct)]
    if "se" in direct and all(named) and named[0] != named[1]:
        warn(f"The estimates are of the {named[0]}, and the direct ones of the {named[1]}.")
    modelled, surveyed = map(Labels, _paired_labels(ours, theirs))
    lost = surveyed.absent_from(modelled)
    if len(lost) == len(surveyed) or near_matches(lost, modelled.absent_from(surveyed)):
        require_all(surveyed, modelled, "Areas", (theirs.role, ours.role), "Match the labels.")
    at = surveyed.positions(modelled.index)
    value = np.append(theirs.numbers("estimate", missing_ok=True), np.nan)[at]
    se = np.append(theirs.numbers("se" if "se" in direct else "sd", missing_ok=True), np.nan)[at]
    cv = se / np.where(value != 0, np.abs(value), np.nan)
    reduction = 1 - ours.column("cv") / np.where(cv > 0, cv, np.nan)
    paired = estimates.assign(direct=value, direct_se=se, direct_cv=cv, cv_reduction=reduction)
    why, is_hidden = reasons(estimates), is_withheld(direct).to_numpy()
    if "n" in direct and (least := least_direct(estimates.attrs.get("suppression", {}))):
        # Its n may be less than the model's, which counts an exposure or other rows.
        n = theirs.numbers("n", missing_ok=True)
        is_hidden = is_hidden | ((n > 0) & (n < least))
    why = why.mask((why == "") & np.append(is_hidden, False)[at], DIRECT_ONLY)
    return blanked(paired, why) if (why != "").any() else paired


def has_sample(estimates: pd.DataFrame, direct: pd.DataFrame | None) -> Array:
    """False for the rows whose sample size is 0, or whose direct estimate is listed as empty."""
    sampled = estimates.get("n", pd.Series(1, estimates.index)).to_numpy() != 0
    if direct is None:
        return sampled
    given = Table.of(direct, "direct estimates")
    is_empty = given.column("estimate").isna() & ~is_withheld(given.frame)
    empty = given.frame.assign(estimate=is_empty.astype(float))
    return sampled & (beside_direct(estimates, empty)["direct"].to_numpy() != 1)


def neighbour_counts(estimates: pd.DataFrame, neighbours: Neighbours) -> pd.Series:
    neighbours = as_neighbours(neighbours)
    places = place_columns(estimates) if time_column(estimates) else []
    at = neighbours.labels.positions(estimates[places[0]] if places else estimates.iloc[:, 0])
    if (at < 0).all():
        raise DataError("No area of the estimates is in the graph. Check the labels.")
    return pd.Series(np.append(neighbours.counts, 0)[at], estimates.index, name="neighbours")


def cv_reduction(
    estimates: pd.DataFrame, baseline: pd.DataFrame, neighbours: Neighbours
) -> pd.DataFrame:
    """The mean CV reduction by number of neighbours: Table 2 of Zhou & You (2007).

    Parameters
    ----------
    estimates : pandas.DataFrame
        These are the model's estimates, with one row an area, or an area and period.
    baseline : pandas.DataFrame
        The reduction is measured against these direct estimates, or another model's estimates.
    neighbours : Neighbours
        This graph gives each area's number of neighbours. An area that it lacks has none.

    Returns
    -------
    pandas.DataFrame
        Each number of ``neighbours`` has a row. ``cv_reduction`` is the mean of
        ``1 - cv / baseline's cv``, and ``areas`` counts the estimates in that mean.
    """
    paired = beside_direct(estimates, baseline)
    grouped = paired["cv_reduction"].groupby(neighbour_counts(paired, neighbours))
    return grouped.agg(areas="count", cv_reduction="mean").reset_index()


def of_indicator(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """One indicator's rows of a table that has several."""
    own = table[table["indicator"] == name].drop(columns="indicator").reset_index(drop=True)
    own.attrs = table.attrs | {"indicator": name}
    return own


def has_indicators(table: pd.DataFrame) -> bool:
    """Whether it has the column that a list of indicators adds, and not a grouping of that name."""
    if "indicator" not in table:
        return False
    named = str(table.attrs.get("indicator", ""))
    return not named or all(str(name) in named for name in table["indicator"].unique())
