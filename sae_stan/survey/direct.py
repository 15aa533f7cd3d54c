"""Design-based estimates of area means and proportions."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table, is_missing
from ..data.expressions import Expression
from ..data.labels import Labels, row_codes, warn_of_spellings
from ..data.yes_no import yes_or_no
from ..errors import DataError, check_choice, few, warn
from ..indicators import Indicator, as_indicators, mean
from .influence import OfIndicator
from .linearisation import Answers, linearised_variance
from .replication import replicate_scales, replicate_variance, replicate_weights
from .stages import Names, Stage, column_names, implied_weights, stages_of

_RESULTS = ("estimate", "se", "cv", "n", "deff", "se_factor")
_SINGLE_PSU = {
    "center": "which is compared with the overall mean",
    "average": "which is given the average variance of the others",
}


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


def _areas(table: Table, area: Names) -> tuple[pd.DataFrame, Array]:
    """The combinations of labels that occur, in order, and each row's position among them."""
    names = column_names("area", area)
    if not names:
        raise DataError("area= must name a column of the survey, or list several.")
    labels, codes = {}, {}
    for name in names:
        labels[name] = Labels.of(table.complete(name))
        if name in _RESULTS:
            raise DataError(f"The result has its own column {name!r}. Rename the survey's.")
        warn_of_spellings(labels[name], name)
        codes[name] = labels[name].positions(table.column(name))
    position, first = row_codes(codes.values())
    return pd.DataFrame({name: labels[name].index[codes[name][first]] for name in names}), position


def _report_lone_clusters(
    table: Table, stages: list[Stage], strata: str | None, psu: Names | None, single_psu: str
) -> None:
    parents = [strata, *column_names("psu", psu)]
    for depth, (stage, parent) in enumerate(zip(stages, parents, strict=False)):
        if not stage.lonely.any():
            continue
        which = few(table.column(parent)[stage.lonely].unique()) if parent else "(the only one)"
        found = f"Strata {which} have one cluster"
        if depth:
            found = f"Clusters {which} of {parent!r} have one unit at the next stage"
        if single_psu == "error":
            raise DataError(f"{found}. Merge them, or use single_psu='center'.")
        if single_psu in _SINGLE_PSU:
            warn(f"{found}, {_SINGLE_PSU[single_psu]} (single_psu=).")


def _results(answers: Answers, variance: Array, reach: Array) -> pd.DataFrame:
    n, share = answers.total(answers.weight > 0).astype(np.int64), answers.share
    estimate = answers.total(answers.weight * answers.y) / np.where(
        n > 0, answers.total(answers.weight), np.nan
    )
    spread = answers.total(share * (answers.y - estimate[answers.domain]) ** 2)
    se = np.sqrt(variance)
    se[se <= 1e-10 * np.maximum(np.abs(estimate), np.sqrt(spread))] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        cv, deff = se / np.where(estimate != 0, np.abs(estimate), np.nan), se**2 * n / spread
    factor = np.where(reach > 1e-10, reach, np.nan) ** -0.5
    return pd.DataFrame(dict(zip(_RESULTS, (estimate, se, cv, n, deff, factor), strict=True)))[:-1]


def direct(
    response: str,
    survey: pd.DataFrame,
    *,
    area: Names,
    weights: str | None = None,
    strata: str | None = None,
    psu: Names | None = None,
    fpc: Names | None = None,
    success: Any = None,
    single_psu: str = "center",
    replicates: Names | None = None,
    replicate_scale: float | Sequence[float] | None = None,
    replicate_method: str | None = None,
    indicator: Any = None,
) -> pd.DataFrame:
    """Each area's weighted mean, with its standard error by linearisation or replication.

    Rows with a missing response or a zero weight stay in the design. A variance that
    cannot be estimated (one cluster, or all answers alike) is missing, never zero.

    Parameters
    ----------
    response : str
        This is a column, or an expression such as ``"I(visits > 0)"``.
    survey : pandas.DataFrame
        The survey has one row for each unit.
    area : str or list of str
        This column holds the area labels. With several columns, each combination that occurs gets a
        row.
    weights : str
        This column holds the survey weights. Without it, they are those that ``fpc`` implies, or
        else equal.
    strata : str
        This column holds the design's strata.
    psu : str or list of str
        List the column of clusters for each stage, outermost first. Labels may restart in each
        stratum, and in each cluster of the stage before.
    fpc : str or list of str
        For each stage, name a column with the number of clusters (or units) that were drawn from,
        or with the sampling fraction.
    success : label
        If the response has two labels, this is the one whose proportion is wanted.
    single_psu : {"center", "average", "skip", "error"}
        A stratum with one cluster adds its distance from the overall mean (which is conservative),
        or the average of the area's other strata, or nothing, or is refused.
    replicates : list of str, or str
        These columns of replicate weights take the place of ``strata``, ``psu`` and ``fpc``. A
        pattern such as ``"rw*"`` may name them.
    replicate_scale : float, or one for each replicate
        The variance is ``sum(replicate_scale * (replicate's estimate - estimate)**2)``.
    replicate_method : {"jackknife", "brr", "fay", "bootstrap", "sdr"}
        In place of ``replicate_scale``, name the method whose usual scale applies.
    indicator : Indicator, function or list
        One of ``sae.indicators`` takes the place of the mean, and a list of them adds a column. A
        function of your own takes (values, weights), and needs ``replicates``.

    Returns
    -------
    pandas.DataFrame
        The area, ``estimate``, ``se``, ``cv``, ``n``, ``deff`` and ``se_factor``. The design
        effect is against the same formula for a simple random sample with replacement.
        ``se * se_factor`` is free of the bias that few clusters give; ``smooth_variances``
        uses it.
    """
    check_choice("single_psu", single_psu, ["center", "average", "skip", "error"])
    if replicates is None and not (replicate_scale is None and replicate_method is None):
        raise DataError("replicate_scale= and replicate_method= need replicates=. Name them.")
    if replicates is not None and any(given is not None for given in (strata, psu, fpc)):
        raise DataError("Replicate weights already hold the design. Drop strata=, psu= and fpc=.")
    table = Table.of(survey, "survey")
    y, stages = _response(table, response, success), stages_of(table, strata, psu, fpc)
    weight = implied_weights(stages) if weights is None else table.weights(weights, zero_ok=True)
    areas, position = _areas(table, area)

    answered = ~np.isnan(y)
    if not weight[answered].any():
        raise DataError(f"Every row with a {response!r} has a zero {weights!r}. Check the columns.")
    if silent := (~answered & (weight > 0)).sum():
        warn(f"{silent:,} rows have no {response!r}. They stay in the design, not in n.")
    domain = np.where(answered, position, len(areas))
    answers = Answers(np.nan_to_num(y), weight, domain, len(areas) + 1)

    if replicates is None:
        _report_lone_clusters(table, stages, strata, psu, single_psu)
    elif weights is None:
        raise DataError("replicates= needs weights=, the column of the full sample's weights.")
    else:
        columns = replicate_weights(table, replicates, weights)
        scales = replicate_scales(columns, weight, replicate_scale, replicate_method)

    def results(chosen: Indicator) -> pd.DataFrame:
        of = None if chosen == mean else OfIndicator(chosen, answers, replicates is not None)
        own = answers if of is None else of.linearised()
        if replicates is None:
            variance, reach = linearised_variance(own, stages, single_psu)
        else:
            variance, reach = replicate_variance(own, columns, scales)
            if of is not None:
                variance = np.where(
                    np.isnan(variance), np.nan, of.replicate_variance(columns, scales)
                )
        found = _results(own, variance, reach)
        if of is not None:
            found["estimate"] = found["estimate"].mask(np.isnan(of.values(weight)[:-1]))
            found["deff"] = found["deff"].mask(np.isinf(found["deff"]) | chosen.is_custom)
        labels = (
            areas.assign(indicator=chosen.name) if isinstance(indicator, list | tuple) else areas
        )
        return pd.concat([labels, found], axis=1)

    result = pd.concat(map(results, as_indicators(indicator))).sort_index(kind="stable")
    result = result.reset_index(drop=True)
    if indicator is not None and "indicator" not in result:
        result.attrs["indicator"] = as_indicators(indicator)[0].name
    if table.frame.attrs.get("simulated"):
        result.attrs["simulated"] = True
    return result
