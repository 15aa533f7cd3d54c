"""What readers ask of area draws: where does an area rank, and is it above a threshold?"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from .._parallel import chunks, map_in_order
from .._types import Array
from ..data.columns import Table
from ..data.labels import Labels, require_all, row_codes
from ..errors import DataError, check_number, few, warn
from .comparison import joint_labels
from .draws import FACETS, indicator_of, labels_of, series_of
from .mcse import moments
from .summary import summarise, tails
from .time_tables import as_published, time_column

RANK_COLUMNS = ("rank", "rank_lower", "rank_upper")


def _answers(estimates: pd.DataFrame, columns: Mapping[str, Array], **attrs: Any) -> pd.DataFrame:
    """The labels and the estimate, the new columns, and what suppression goes by."""
    labels = estimates.loc[:, :"estimate"]
    if clashes := [name for name in columns if name in labels]:
        raise DataError(f"The result has its own {few(clashes)}. Rename that column of labels.")
    kept = as_published(estimates).filter(["n", "N", "reliability"])
    table = labels.assign(**columns, **kept)
    table.attrs = estimates.attrs | attrs
    return table


def _rank_summary(values: Array, level: float) -> Array:
    """From (area, draw) to each area's mean rank and interval. A tie spans all of its places."""

    def places(draws: slice) -> Array:
        part = values[:, draws]
        return np.array([rankdata(part, end, axis=0) for end in ("min", "max")], np.int32)

    first, last = np.concatenate(list(map_in_order(places, chunks(*values.T.shape))), axis=2)
    low, high = tails(level)
    lower = np.quantile(first, low, axis=1, method="lower")
    upper = np.quantile(last, high, axis=1, method="higher")
    return np.array([(first.mean(axis=1) + last.mean(axis=1)) / 2, lower, upper])


def ranks(
    area_draws: xr.DataArray,
    *,
    ascending: bool = True,
    within: str | Sequence[str] = (),
    level: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Each area's rank, with an interval.

    The areas are ranked in every draw, apart for each period, indicator and class. ``rank`` is
    the mean over the draws, and so is seldom a whole number. ``rank_lower`` and ``rank_upper``
    hold the area's own true rank with at least the probability ``level``.

    Parameters
    ----------
    area_draws : xarray.DataArray
        From ``fit.area_draws``, ``sae.benchmark`` or ``sae.change``.
    ascending : bool
        Rank 1 is the lowest value. With ``False`` it is the highest.
    within : str or list
        Columns of the draws' ``by=``, such as a region, inside each of which areas are ranked.
    level : float
        The probability of the interval.
    **options
        ``reliability`` and ``grading``, for the grade of the estimate. See ``summarise``.
    """
    if not isinstance(ascending, bool | np.bool_):
        raise DataError(f"ascending={ascending!r} must be True or False.")
    estimates = summarise(area_draws, level=level, **options)
    values = series_of(area_draws).reshape(len(estimates), -1)
    inside = [within] if isinstance(within, str) else list(within or ())
    apart = [*inside, time_column(estimates), *(name for name in FACETS if name in area_draws.dims)]
    contest = row_codes(map(Table(labels_of(area_draws), "draws").codes, apart))[0]
    if np.bincount(contest).max() < 2:
        raise DataError("A rank needs several areas to compare. Check by= and within=.")
    found = np.empty((3, len(values)))
    for rows in pd.Series(contest).groupby(contest).indices.values():
        found[:, rows] = _rank_summary(values[rows] * (1 if ascending else -1), level)
    columns = dict(zip(RANK_COLUMNS, [found[0], *found[1:].astype(int)], strict=True))
    ranking = f"1 is the {'lowest' if ascending else 'highest'}"
    ranking += f" within each {' and '.join(inside)}" if inside else ""
    return _answers(estimates, columns, ranking=ranking)


def _reference_draws(area_draws: xr.DataArray, reference: xr.DataArray) -> tuple[Array, Array]:
    """The reference's draws, and which of them goes with each row of the areas."""
    values = series_of(reference)
    ours, theirs = Table(labels_of(area_draws), "draws"), Table(labels_of(reference), "threshold")
    if values.shape[1:] != (area_draws.sizes["chain"], area_draws.sizes["draw"]):
        raise DataError("The threshold has another number of draws. Take both from one call.")
    for facet in (name for name in FACETS if name in area_draws.dims or name in reference.dims):
        if facet not in area_draws.dims or facet not in reference.dims:
            raise DataError(f"Select the same {facet} in both the draws and the threshold.")
    kinds = [
        (indicator_of(each), each.coords["category"].to_numpy().tolist())
        if "category" in each.coords
        else (indicator_of(each),)
        for each in (area_draws, reference)
    ]
    if kinds[0] != kinds[1]:
        warn(f"The draws are of {few(kinds[0])}, and the threshold of {few(kinds[1])}. Check that.")
    names = theirs.frame.columns.tolist()
    if not names:
        return values, np.zeros(len(ours), int)
    if lacking := [name for name in names if name not in ours.frame]:
        raise DataError(f"The threshold is by {few(lacking)}. Add that to the areas' by=.")
    wanted, known = joint_labels(ours, names), Labels(joint_labels(theirs, names))
    require_all(Labels.of(wanted), known, "Groups", ("draws", "threshold"), "Add them to it.")
    return values, known.positions(wanted)


def exceedance(area_draws: xr.DataArray, threshold: Any, **options: Any) -> pd.DataFrame:
    """The ``probability`` that each area's true value is above a threshold.

    ``sae.plots.choropleth`` maps the result. ``probability_mcse`` is the Monte Carlo error.

    Parameters
    ----------
    area_draws : xarray.DataArray
        From ``fit.area_draws``, ``sae.benchmark`` or ``sae.change``.
    threshold : float or xarray.DataArray
        A number on the scale of the estimates. Or the draws of a coarser grouping from the same
        call, as from ``by=[["district"], []]``, to compare each area with the whole draw by draw.
    **options
        ``reliability`` and ``grading``, for the grade of the estimate. See ``summarise``.
    """
    estimates, values = summarise(area_draws, **options), series_of(area_draws)
    if isinstance(threshold, xr.DataArray):
        bounds, bound_of = _reference_draws(area_draws, threshold)
        estimates.attrs["converged"] &= summarise(threshold).attrs["converged"]
        by = [
            name for name in labels_of(threshold) if name not in (*FACETS, time_column(estimates))
        ]
        words = f"that of its {' and '.join(by)}" if by else "that of the whole"
    else:
        check_number("threshold", threshold)
        if area_draws.sizes.get("indicator", 1) > 1:
            raise DataError(
                "One threshold cannot serve several indicators. Pick one of "
                f"{few(area_draws['indicator'].to_numpy())} with draws.sel(indicator=...)."
            )
        if not values.min() <= threshold <= values.max():
            warn(
                f"The threshold {threshold:g} is outside all the draws, {values.min():.3g} to "
                f"{values.max():.3g}. Check that it is on their scale, as 0.2 is for 20%."
            )
        bounds, bound_of = np.full((1, 1, 1), threshold), np.zeros(len(values), int)
        words = f"{threshold:,.10g}"

    def chances(rows: slice) -> Array:
        return np.vstack(moments((values[rows] > bounds[bound_of[rows]]).astype(float)))

    chance, _, error, _ = np.hstack(
        list(map_in_order(chances, chunks(len(values), values[0].size)))
    )
    columns = {"probability": chance, "probability_mcse": error}
    return _answers(estimates, columns, threshold=words)
