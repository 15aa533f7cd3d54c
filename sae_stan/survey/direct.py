"""Design-based estimates of area means and proportions."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table, is_missing
from ..data.expressions import Expression
from ..data.labels import Labels, row_codes, warn_of_spellings, yes_or_no
from ..errors import DataError, check_choice, few, require, warn


def _response(table: Table, response: str, success: Any) -> Array:
    """Numbers, with NaN where the answer is missing."""
    has_operator = isinstance(response, str) and re.search(r"[-+*/^%<>=!~&|(`]", response)
    is_expression = has_operator and response not in table.frame
    column = Expression(response).column(table) if is_expression else table.column(response)
    missing = is_missing(column)
    if missing.all():
        raise DataError(f"{response!r} is missing in every row of the survey. Check the column.")
    answers = column[~missing]
    has_labels = not pd.api.types.is_numeric_dtype(column) and column.dtype.kind not in "mM"
    distinct = pd.Series(answers.unique() if has_labels else [], dtype=object)
    only_words = has_labels and pd.to_numeric(distinct, errors="coerce").isna().all()
    if success is None and not only_words and len(distinct) != 2:
        return table.as_numbers(column, response)
    values = np.full(len(table), np.nan)
    values[~missing] = yes_or_no(answers, response, success)
    return values


def _population_sizes(table: Table, fpc: str, stratum: Array, sampled: Array) -> Array:
    """The number of clusters in each row's stratum, from sizes or sampling fractions."""
    given = table.numbers(fpc)
    remedy = "Give each stratum's number of clusters (or units), or its sampling fraction."
    varies = pd.Series(given).groupby(stratum).transform("nunique").to_numpy() > 1
    table.refuse(varies, fpc, "varies within a stratum", remedy)
    table.refuse(given <= 0, fpc, "is not positive", remedy)
    sizes = sampled[stratum] / given if given.max() <= 1 else given
    table.refuse(sizes < sampled[stratum], fpc, "is below the number sampled", remedy)
    return sizes


def direct(
    response: str,
    survey: pd.DataFrame,
    *,
    area: str,
    weights: str | None = None,
    strata: str | None = None,
    psu: str | None = None,
    fpc: str | None = None,
    success: Any = None,
    single_psu: str = "center",
) -> pd.DataFrame:
    """Each area's weighted mean, with its standard error by linearisation.

    Rows with a missing response stay in the design. A variance that cannot be
    estimated (one cluster, or all answers alike) is missing, never zero.

    Parameters
    ----------
    response : str
        A column, or an expression such as ``"I(visits > 0)"``.
    survey : pandas.DataFrame
        One row a unit.
    area, weights, strata, psu : str
        Columns. Cluster labels may restart in each stratum.
    fpc : str
        A column with each stratum's number of clusters, or its sampling fraction.
    success
        Of two labels, the one whose proportion is wanted.
    single_psu : {"center", "skip", "error"}
        A stratum with one cluster adds its distance from the overall mean (which is
        conservative), or adds nothing, or is refused.

    Returns
    -------
    pandas.DataFrame
        The area, ``estimate``, ``se``, ``cv``, ``n`` and ``deff``. The design effect is
        against the same formula for a simple random sample with replacement.
    """
    check_choice("single_psu", single_psu, ["center", "skip", "error"])
    table = Table.of(survey, "survey")
    y, weight = _response(table, response, success), table.weights(weights)
    areas, answered = Labels.of(table.complete(area)), ~np.isnan(y)
    if area in ("estimate", "se", "cv", "n", "deff"):
        raise DataError(f"The result has its own column {area!r}. Rename the survey's.")
    warn_of_spellings(areas, area)
    # Those who did not answer form one more domain, which keeps them in the design.
    domain = np.where(answered, table.codes(area), len(areas))
    stratum = table.codes(strata)
    cluster, first = row_codes([stratum, table.codes(psu) if psu else np.arange(len(table))])
    sampled = np.bincount(stratum[first])
    columns = {"y": np.nan_to_num(y), "w": weight, "a": domain, "h": stratum, "c": cluster}
    lonely = sampled[stratum] == 1
    if fpc is not None:
        columns["N"] = _population_sizes(table, fpc, stratum, sampled)
        lonely &= columns["N"] > 1
    if not answered.all():
        warn(f"{(~answered).sum():,} rows have no {response!r}. They stay in the design, not in n.")
    if lonely.any():
        found = (
            f"Strata {few(table.column(strata)[lonely].unique()) if strata else '(the only one)'}"
        )
        if single_psu == "error":
            raise DataError(f"{found} have one cluster. Merge them, or use single_psu='center'.")
        if single_psu == "center":
            warn(
                f"{found} have one cluster, which is compared with the overall mean (single_psu=)."
            )

    svy, polars = require("svy", "survey"), require("polars", "survey")
    design = svy.Design(
        wgt="w",
        stratum="h",
        psu="c",
        pop_size="N" if fpc else None,
        singleton="skip" if single_psu == "skip" else "center",
    )
    result = svy.Sample(polars.DataFrame(columns), design).estimation.mean("y", by="a")
    estimate, se = np.full((2, len(areas) + 1), np.nan)
    for row in result.estimates:
        estimate[int(row.by_level[0])], se[int(row.by_level[0])] = row.est, row.se

    def per_area(values: Array | None = None, rows: Array | slice = slice(None)) -> Array:
        return np.bincount(domain[rows], values, minlength=len(areas) + 1)

    n, clusters = per_area(), per_area(rows=row_codes([domain, cluster])[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = per_area(weight * (columns["y"] - estimate[domain]) ** 2) / per_area(weight)
        unknown = (clusters < 2) | (se <= 1e-10 * np.maximum(np.abs(estimate), np.sqrt(spread)))
        se = np.where(unknown, np.nan, se)
        cv, deff = se / np.where(estimate != 0, np.abs(estimate), np.nan), se**2 * n / spread
    found_table = pd.DataFrame({"estimate": estimate, "se": se, "cv": cv, "n": n, "deff": deff})[
        :-1
    ]
    found_table.insert(0, area, areas.index)
    if table.frame.attrs.get("simulated"):
        found_table.attrs["simulated"] = True
    return found_table
