"""Indicators that need every unit's value, such as a quantile or the Gini coefficient."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._parallel import chunks, map_in_order, stream
from .._types import Array
from .draws import GroupDraws
from .population import Population

# From population rows, how often each is repeated, and some draws, to values (draw, unit).
Simulator = Callable[[Array, Array, slice, np.random.Generator], Array]


def simulated_indicator(population: Population, response: Array, simulate: Simulator) -> GroupDraws:
    """Fill in each group's unsampled units, a few draws at a time, and apply the indicator."""
    request, groups = population.request, population.groups
    left = population.unsampled()
    if request.size is not None:
        remedy = f"Round them: {request.indicator} needs whole units."
        population.table.refuse(left % 1 != 0, request.size, "has sizes that are not whole", remedy)
    rows_of = pd.Series(left).groupby(groups.code).indices
    kept = (
        pd.Series(response).groupby(population.survey_group).indices if request.predictive else {}
    )

    def evaluate(task: tuple[int, slice]) -> tuple[int, slice, Array]:
        group, draws = task
        rows, observed = rows_of[group], response[kept.get(group, [])]
        rng = stream(request.seed, "units", group, draws.start)
        values = simulate(rows, left[rows].astype(np.int64), draws, rng)
        everyone = np.hstack([np.broadcast_to(observed, (len(values), len(observed))), values])
        return group, draws, request.indicator.of_rows(everyone)

    tasks = (
        (group, draws)
        for group in range(len(groups))
        for draws in chunks(request.width, int(groups.size[group]))
    )
    result = np.empty((len(groups), request.width))
    for group, draws, values in map_in_order(evaluate, tasks):
        result[group, draws] = values
    return GroupDraws(result, groups.labels, population.n, groups.size)
