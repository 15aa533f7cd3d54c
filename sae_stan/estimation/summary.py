"""From area draws to the estimates table."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel import chunks, map_in_order
from .._types import Array
from ..errors import ConvergenceWarning, DataError, check_choice, check_number, few, warn
from .draws import EXACT, EXACT_FOR, FACETS, indicator_of, labels_of, series_of
from .grades import RELIABILITY, check_grading, grades
from .mcse import ar1_errors, moments
from .mixing import FAULTS, judged
from .storable import restored_attributes

COLUMNS = ("estimate", "sd", "cv", "lower", "median", "upper", "mcse", "mcse_sd", "n", "N")
RESERVED = (*COLUMNS, "reliability", "category")


def tails(level: float) -> list[float]:
    check_number("level", level, above=0, below=1)
    return [(1 - level) / 2, (1 + level) / 2]


def check_summary_options(
    level: float, reliability: tuple[float, float], grading: str, mcse: str
) -> None:
    tails(level)
    check_choice("mcse", mcse, ["arviz", "ar1"])
    check_grading(reliability, grading)


def label_columns(table: pd.DataFrame) -> list[str]:
    """The columns that name each row's group: those before the estimate, but for the class."""
    before = table.columns[: table.columns.get_loc("estimate")]
    return [name for name in before if name != "category"]


def sizes_of(draws: xr.DataArray, name: str) -> Array:
    known = name in draws.coords and draws[name].dims == ("area",)
    sizes = draws[name].to_numpy() if known else np.full(draws.sizes["area"], np.nan)
    whole = np.isfinite(sizes).all() and (sizes == np.rint(sizes)).all()
    return np.repeat(
        sizes.astype(np.int64) if whole else sizes, math.prod(draws.sizes.get(f, 1) for f in FACETS)
    )


def _has_wild_draws(sd: Array, points: Array, of_classes: bool) -> Array:
    """The rows whose SD is over twice the width of their 95% interval, as a runaway tail makes it.

    `points` are each row's 0, 2.5, 97.5 and 100% points. A share, or a class's count, may lie near
    zero and now and then be as large as in other rows. That tail ends, and its mean is sound, so
    such a row is held against the span of all such rows' intervals.
    """
    least, bottom, top, most = points
    width = top - bottom
    varies = width > 1e-9 * np.abs(top)
    if (bounded := of_classes | ((least >= 0) & (most <= 1))).any():
        width = np.where(bounded, top[bounded].max() - bottom[bounded].min(), width)
    return varies & (sd > 2 * width)


def summarise(
    area_draws: xr.DataArray,
    *,
    level: float = 0.95,
    reliability: tuple[float, float] = RELIABILITY,
    grading: str = "cv",
    mcse: str = "arviz",
) -> pd.DataFrame:
    """The estimates table for an array of area draws.

    Parameters
    ----------
    area_draws : xarray.DataArray
        With the dimensions (chain, draw, area[, indicator][, category]).
    level : float
        The probability inside ``lower`` and ``upper``, which cut equal tails.
    reliability : (float, float)
        The CVs above which an estimate is "caution" and "unreliable".
    grading : {"cv", "proportion"}
        ``"proportion"`` grades a proportion by the larger of its CV and its complement's, so
        that 2% without a job and 98% with one get the same grade.
    mcse : {"arviz", "ar1"}
        ``"ar1"`` is formula 9 of Ștefan (2008), with a warning if the chains are not AR(1).

    Warns
    -----
    ConvergenceWarning
        If draws that come from no fit of this package have an R-hat above 1.01, or an effective
        sample size under 400. The table then fails the verdict of ``sae.export``.
    """
    check_summary_options(level, reliability, grading, mcse)
    area_draws = judged(area_draws)
    series = series_of(area_draws)
    low, high = tails(level)

    def describe(rows: slice) -> Array:
        part = np.ascontiguousarray(series[rows])
        if not np.isfinite(part).all():
            raise DataError(
                "Some area draws are missing or infinite. Look for extreme covariates in the "
                "population, or for an indicator that is undefined there, as a quintile share is "
                "where the poorest fifth has nothing."
            )
        ordered = np.sort(part.reshape(len(part), -1), axis=1)
        points = [low, 0.5, high, 0, 0.025, 0.975, 1]
        return np.vstack([*moments(part), *np.quantile(ordered, points, axis=1)])

    described = np.hstack(list(map_in_order(describe, chunks(len(series), series[0].size))))
    estimate, sd, error, error_sd, lower, median, upper = described[:7]
    if all(name in area_draws.coords for name in (*EXACT, EXACT_FOR)) and len(series) == len(
        np.atleast_1d(area_draws[EXACT_FOR])
    ):
        # Arithmetic on the draws keeps their coordinates, so check that these still apply.
        unchanged = np.abs(estimate + sd - area_draws[EXACT_FOR].to_numpy()) <= 1e-12 * (
            np.abs(estimate) + sd
        )
        if unchanged.all():
            estimate, sd, error, error_sd = (area_draws[name].to_numpy() for name in EXACT)

    table = labels_of(area_draws)
    attrs = {
        **restored_attributes(area_draws.attrs),
        "level": level,
        "reliability": tuple(reliability),
    }
    if faults := attrs.pop(FAULTS, None):
        attrs["notes"] = (*attrs.get("notes", ()), faults)
        warn(faults, ConvergenceWarning)
    if "indicator" in area_draws.coords and area_draws["indicator"].ndim == 0:
        attrs["indicator"] = indicator_of(area_draws)
    # A bootstrap's sd includes its bias, so only its draws' own spread can show wild ones.
    spread = described[1] if attrs.get("uncertainty") == "bootstrap" else sd
    if (wild := _has_wild_draws(spread, described[7:], "category" in area_draws.dims)).any():
        note = (
            f"In rows {few(table.index[wild])} a few extreme draws dominate the estimate and sd. "
            "Use the median and the interval there, or a firmer prior on the SDs of the effects "
            "(area_sd and group_sd of sae.Priors)."
        )
        attrs["notes"] = (*attrs.get("notes", ()), note)
        warn(note)
    if mcse == "ar1":
        check = mcse_ar1(area_draws)
        error, error_sd = check["mcse"].to_numpy(), check["mcse_sd"].to_numpy()
        if not check["is_ar1"].all():
            warn(
                f"The chains of rows {few(check.index[~check['is_ar1']])} are not AR(1), so "
                "formula 9 may misstate their MCSE. Use mcse='arviz'."
            )
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.where(sd == 0, 0, sd / np.abs(estimate))
    sizes = sizes_of(area_draws, "n"), sizes_of(area_draws, "N")
    values = (estimate, sd, cv, lower, median, upper, error, error_sd, *sizes)
    table = table.assign(**dict(zip(COLUMNS, values, strict=True)))
    indicator = pd.Series(attrs.get("indicator", ""), table.index)
    if "indicator" in area_draws.dims:
        indicator = table["indicator"]
    table["reliability"] = grades(table, indicator.astype(str), reliability, grading)
    attrs |= {} if grading == "cv" else {"grading": grading}
    table.attrs = attrs
    return table


def mcse_ar1(area_draws: xr.DataArray) -> pd.DataFrame:
    """Monte Carlo errors by formula 9 of Ștefan (2008), with the test of its premise.

    Parameters
    ----------
    area_draws : xarray.DataArray
        These are the draws whose errors are wanted, as ``fit.area_draws`` gives them.

    Returns
    -------
    pandas.DataFrame
        Each estimate has its labels, and the errors of its mean and its SD in ``mcse`` and
        ``mcse_sd``. ``rho1`` is the lag-1 autocorrelation, and ``max_partial`` is the largest
        partial autocorrelation of order 2 to 10. ``is_ar1`` says that the latter is negligible:
        under 0.1, or under four of its standard errors.
    """
    series = series_of(area_draws)
    parts = map_in_order(
        lambda rows: np.vstack(ar1_errors(series[rows])), chunks(len(series), series[0].size)
    )
    mcse, mcse_sd, rho1, partial = np.hstack(list(parts))
    negligible = partial < max(0.1, 4 / np.sqrt(series[0].size))
    return labels_of(area_draws).assign(
        mcse=mcse, mcse_sd=mcse_sd, rho1=rho1, max_partial=partial, is_ar1=negligible
    )
