"""The difference between two periods."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.columns import Table
from ..data.labels import row_codes
from ..errors import DataError, few, warn
from .draws import GroupDraws, indicator_of, label_draws, labels_of, series_of
from .mixing import judged
from .storable import TIME_ATTRIBUTES, restored_attributes
from .summary import sizes_of
from .time_tables import label_text, period_position


def change(area_draws: xr.DataArray, start: Any, end: Any) -> xr.DataArray:
    """Draws of each area's value in the period ``end``, less its value in ``start``.

    ``sae.summarise`` gives their table. The intervals allow for the correlation between the two
    periods, which a comparison of two separate intervals does not.

    Parameters
    ----------
    area_draws : xarray.DataArray
        From ``fit.area_draws`` of a model with ``time=``.
    start, end
        Two of its periods.
    """
    area_draws = judged(area_draws)
    series, attrs = series_of(area_draws), restored_attributes(area_draws.attrs)
    labels = labels_of(area_draws)
    if (time := attrs.get("time")) not in labels:
        raise DataError("These draws are not by period. Take them from a model with time=.")
    periods = labels[time].map(label_text)
    known = list(dict.fromkeys(periods))
    first, last = (
        np.flatnonzero(periods == known[period_position(known, each)]) for each in (start, end)
    )
    if np.array_equal(first, last):
        raise DataError(f"A change needs two periods, and both are {start!r}. Name another.")
    others = labels.drop(columns=time)
    group = row_codes(map(Table(labels, "draws").codes, others.columns.tolist() or [None]))[0]
    partner = pd.Index(group[last]).get_indexer(group[first])
    both = np.append(first, last)
    if len(alone := both[np.bincount(group[both])[group[both]] == 1]):
        rows = others.iloc[alone].itertuples(index=False, name=None)
        names = few(row[0] if len(row) == 1 else row for row in rows)
        message = f"{names} have an estimate in only one of the two periods, and so no change."
        remedy = "Give each a row in both, with an empty response if need be, and fit again."
        if (partner < 0).all():
            raise DataError(f"{message} {remedy}")
        warn(f"{message} {remedy}")
    first, last = first[partner >= 0], last[partner[partner >= 0]]
    values = (series[last] - series[first]).reshape(len(first), -1)
    # Suppression goes by the smaller sample, and the smaller population.
    n, size = (np.minimum(*sizes_of(area_draws, name)[[first, last]]) for name in ("n", "N"))
    kept = {name: value for name, value in attrs.items() if name not in TIME_ATTRIBUTES}
    kept["indicator"] = f"change in {indicator_of(area_draws)} from {start} to {end}"
    difference = GroupDraws(values, others.iloc[first].reset_index(drop=True), n, size)
    return label_draws(difference, area_draws.sizes["chain"], kept)
