"""Calibrating survey weights to known totals: section 4.3 of Nandram (2020)."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from .._types import Array
from ..data.columns import Table
from ..data.formula import Design, Formula
from ..data.frames import as_pandas
from ..data.labels import Labels, require_all
from ..data.totals import adder
from ..errors import DataError, check_choice, few, warn

# From q x' lambda to the ratio of new weight to old, and its slope.
Ratio = Callable[[Array], tuple[Array, Array]]
_TOLERANCE = 1e-10


def _ratio_function(distance: str, bounds: tuple[float, float] | None) -> Ratio:
    check_choice("distance", distance, ["linear", "raking", "logit"])
    if bounds is not None and not (np.shape(bounds) == (2,) and bounds[0] < 1 < bounds[1]):
        raise DataError(f"bounds={bounds!r} must be ratios on both sides of 1, such as (0.5, 2).")
    low, high = (-np.inf, np.inf) if bounds is None else bounds
    if distance == "logit" and not np.isfinite([low, high]).all():
        raise DataError("distance='logit' needs finite bounds=, such as (0.5, 2).")

    def ratio(u: Array) -> tuple[Array, Array]:
        if distance == "logit":
            steepness = (high - low) / ((high - 1) * (1 - low))
            share = expit(steepness * u + np.log((1 - low) / (high - 1)))
            return low + (high - low) * share, steepness * (high - low) * share * (1 - share)
        free = 1 + u if distance == "linear" else np.exp(np.minimum(u, 50))
        slope = np.ones_like(u) if distance == "linear" else free
        return free.clip(low, high), slope * ((free > low) & (free < high))

    return ratio


def _solve(
    matrix: Array, weight: Array, q: Array, totals: Array, ratio: Ratio
) -> tuple[Array, Array]:
    """New weights, and which totals they miss. Newton's first step is the linear closed form."""
    scale = np.maximum(weight @ np.abs(matrix), np.abs(totals))
    scale[scale == 0] = 1
    matrix, totals, multipliers = matrix / scale, totals / scale, np.zeros(len(totals))

    def state(at: Array) -> tuple[Array, Array, Array]:
        value, slope = ratio(q * (matrix @ at))
        return weight * value, slope, totals - (weight * value) @ matrix

    new, slope, gap = state(multipliers)
    for _ in range(200):
        if np.abs(gap).max() < _TOLERANCE:
            break
        # The pseudo-inverse of the root, since forming X'WX would square its condition.
        inverse = np.linalg.pinv(matrix * np.sqrt(weight * q * slope)[:, None], rtol=1e-11)
        step = inverse @ (inverse.T @ gap)
        for _ in range(40):
            if np.linalg.norm((trial := state(multipliers + step))[2]) < np.linalg.norm(gap):
                break
            step /= 2
        else:
            break
        multipliers, (new, slope, gap) = multipliers + step, trial
    return new, np.abs(gap) > 100 * _TOLERANCE


def _given_totals(
    totals: Mapping | pd.Series | pd.DataFrame, names: list[str], areas: Labels | None
) -> Array:
    if not isinstance(totals, Mapping | pd.Series | pd.DataFrame):
        raise DataError(f"totals must be a dict by name, with {few(names, 12)}.")
    frame = totals if isinstance(totals, pd.DataFrame) else pd.DataFrame([dict(totals)])
    if areas is not None:
        listed = Labels(frame.index)
        remedy = "With area=, totals is a DataFrame with the area's column and one row an area."
        if (repeated := pd.Index(listed.keys).duplicated()).any():
            raise DataError(
                f"totals repeats the areas {few(frame.index[repeated])}. Keep one row for each."
            )
        require_all(areas, listed, "Areas", ("survey", "totals"), remedy)
        frame = frame.iloc[listed.positions(areas.index)]
    elif len(frame) != 1:
        raise DataError("totals has several rows. Pass area=, or give one set of totals.")

    def bare(name: str) -> str:
        """ "stype[T.H]" may also be given as "stype[H]", or as R's "stypeH"."""
        return re.sub(r"\[T\.|[\[\]()]", "", name)

    spelt = {bare(name): name for name in names}
    frame = frame.rename(columns=lambda name: spelt.get(bare(str(name)), name))
    if set(frame.columns) != set(names):
        raise DataError(f"totals has {few(frame.columns, 12)}, but needs {few(names, 12)}.")
    table = Table.of(frame, "totals")
    return np.column_stack([table.numbers(name) for name in names])


def calibrate(
    formula: str,
    survey: pd.DataFrame,
    *,
    weights: str | None = None,
    population: pd.DataFrame | None = None,
    size: str | None = None,
    totals: Mapping | pd.Series | pd.DataFrame | None = None,
    distance: str = "linear",
    bounds: tuple[float, float] | None = None,
    importance: str | None = None,
    area: str | None = None,
) -> pd.Series:
    """The weights nearest to the survey's that reproduce the population's totals.

    Parameters
    ----------
    formula : str
        It names the totals to meet, as in ``"~ sex + income"``. The intercept stands for the
        population's size.
    survey : pandas.DataFrame
        The survey has one row for each unit.
    weights : str
        This column holds the design weights. A zero stays zero.
    population : pandas.DataFrame
        The totals are taken from this census.
    size : str
        This column of the census says how many units each row stands for. Without it, each is one.
    totals : dict, Series or DataFrame
        In place of ``population``, give the totals by design column, as in ``"Intercept"`` and
        ``"sex[T.male]"``. With ``area``, give a DataFrame with one row an area, labelled by its
        index or by the area's column.
    distance : {"linear", "raking", "logit"}
        This measures how near the new weights are to the old. Linear calibration can give negative
        weights, raking keeps them positive, and the logit keeps them within ``bounds``.
    bounds : (float, float)
        The ratio of new weight to old stays within these limits. ``"logit"`` needs them.
    importance : str
        This column holds the q_j of Nandram (2020). A unit with a larger one moves more.
    area : str
        With this column, each area that the survey has is calibrated by itself.
    """
    table, ratio = Table.of(survey, "survey"), _ratio_function(distance, bounds)
    if (population is None) == (totals is None):
        raise DataError("Give the targets once: population= or totals=.")
    design = Design(Formula(formula, with_response=False), table)
    weight, q = table.weights(weights, zero_ok=True), table.weights(importance)
    group = table.codes(area)
    areas = None if area is None else Labels.of(table.column(area))
    if totals is not None:
        totals = as_pandas(totals)
        if isinstance(totals, pd.DataFrame) and area in totals and area not in design.names:
            totals = totals.set_index(area)
        targets = _given_totals(totals, design.names, areas)
    else:
        census = Table.of(population, "population")
        place = census.codes(None)
        if area is not None and areas is not None:
            present = Labels.of(census.complete(area))
            require_all(areas, present, "Areas", ("survey", "population"), "Add them.")
            place = areas.positions(census.column(area))
            census, place = census.take(np.flatnonzero(place >= 0)), place[place >= 0]
        targets = adder(place, census.sizes(size))[1] @ design.apply(census)

    result, failures = np.empty(len(table)), []
    for code, rows in pd.Series(group).groupby(group).indices.items():
        start = weight[rows]
        if weights is None and design.has_intercept:
            start = start * targets[code, 0] / len(rows)
        result[rows], missed = _solve(design.matrix[rows], start, q[rows], targets[code], ratio)
        if missed.any():
            where = "" if areas is None else f" in area {areas.keys[code]!r}"
            failures.append(f"{few(np.array(design.names)[missed])}{where}")
    if failures:
        more = f" (and {len(failures) - 3:,} more areas)" if len(failures) > 3 else ""
        raise DataError(
            f"No weights can reach the totals of {'; '.join(failures[:3])}{more}. Widen the "
            "bounds, use fewer variables, or merge levels that the sample lacks."
        )
    if (lost := (result <= 0) & (weight > 0)).any():
        warn(
            f"{lost.sum():,} calibrated weight(s) are negative or zero (rows "
            f"{few(table.frame.index[lost])}). No model takes a negative weight, and a zero "
            "discards its answer. Use distance='raking' or bounds=."
        )
    return pd.Series(result, table.frame.index, name=weights or "weight")
