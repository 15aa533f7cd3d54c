"""What estimates by period need of a population, and what they record of their periods."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import Table
from ..data.labels import Labels, row_codes
from ..data.limits import ROWS, check_limit
from ..data.timeline import Timeline
from ..errors import few, warn


def in_every_period(population: Table, timeline: Timeline, area: str) -> Table:
    """A population that names no periods stands for each of the model's."""
    frame, listed, name = population.frame, timeline.listed, timeline.column
    if name in frame:
        return population
    periods = Labels(pd.Index(listed))
    # Codes such as 1 and 2 may well be among the periods by chance, and years cannot.
    least = 2 if min(map(len, periods.keys)) >= 4 else len(periods)
    for other in frame.columns.drop(area, errors="ignore"):
        values = frame[other].iloc[:: 1 + len(frame) // 10_007].astype(str).unique()
        is_like = least <= len(values) <= len(periods) and (periods.positions(values) >= 0).all()
        if is_like or str(other).strip().casefold() == name.casefold():
            warn(
                f"The population has no {name!r}, so all its rows stand for every period. If "
                f"{other!r} holds the periods, rename it {name!r}."
            )
    remedy = f"Give it a column {name!r}, and estimate one period at a time."
    check_limit(len(frame) * len(listed), ROWS, "The population's rows in all periods", remedy)
    row, period = np.divmod(np.arange(len(frame) * len(listed)), len(listed))
    return Table(frame.iloc[row].assign(**{name: listed.array[period]}), population.role)


def warn_of_changing_areas(table: Table, area: str, time: str) -> None:
    """An aggregate would seem to change when an area enters or leaves."""
    areas, periods = table.codes(area), table.codes(time)
    first = row_codes([areas, periods])[1]
    partial = np.bincount(areas[first])[areas] <= periods.max()
    if partial.any():
        warn(
            f"The areas {few(table.column(area)[partial].unique())} are in the {table.role} in "
            "only some periods, so aggregates cover different areas from one to the next. To "
            "compare them, give each area a row in every period."
        )


def time_attributes(labels: pd.DataFrame, timeline: Timeline | None) -> dict[str, Any]:
    """The column of periods, and their order and spacing, which their labels may not show."""
    if timeline is None:
        return {}
    periods = labels.drop_duplicates(timeline.column)
    moments = timeline.moments_of(Table(periods, "estimates"))
    keys = Labels(pd.Index(periods[timeline.column].iloc[np.argsort(moments)])).keys
    places = tuple(np.sort(moments).tolist())
    return {"time": timeline.column, "periods": tuple(keys), "moments": places}
