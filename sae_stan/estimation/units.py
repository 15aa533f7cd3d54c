"""One simulated census, from which every indicator of every grouping is computed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._parallel import chunks, map_in_order
from .._progress import progress_bar
from .._types import Array
from .._units import Units
from ..errors import DataError, few
from ..indicators import Indicator
from .draws import GroupDraws
from .noise import Noise
from .population import Population
from .regrouping import BINS, coarser
from .request import Wanted

# From rows of one area and how many units of each, to a function that gives those units' values
# in the next draws, with the shape (draw, unit).
Simulator = Callable[[Array, Array], Callable[[slice, Noise], Array]]

_BLOCK = 200_000  # units x draws of one area; they then fit in the processor's cache
_ALL_AREAS_BLOCK = 30_000_000


def _needs_every_unit(indicator: Indicator) -> bool:
    """Bins say too little of the far tails."""
    return indicator.is_custom or not 0.02 <= (indicator.probability or 0.5) <= 0.98


def _members(group: Array) -> dict[int, Array | slice]:
    if len(group) and (group == group[0]).all():
        return {int(group[0]): slice(None)}
    return dict(pd.Series(group).groupby(group).indices)


class _Area:
    """Its observed units, and then the simulated ones."""

    def __init__(
        self,
        population: Population,
        rows: Array,
        repeats: Array,
        units: Array,
        response: Array,
        simulate: Simulator,
    ) -> None:
        self._observed, self._simulate = response[units], None
        self.group = np.append(
            population.survey_group[units], population.groups.code[rows].repeat(repeats)
        )
        self.weights = None
        if population.weights is not None:
            self.weights = np.append(
                population.survey_weights[units], population.weights[rows].repeat(repeats)
            )
        if len(rows):
            self._simulate = simulate(rows, repeats)
            self._noise = Noise(
                population.request.seed, population.areas.keys[population.area[rows[0]]]
            )

    def values(self, draws: slice) -> Array:
        shape = (draws.stop - draws.start, len(self._observed))
        if self._simulate is None:
            return np.broadcast_to(self._observed, shape)
        new = self._simulate(draws, self._noise)
        if not len(self._observed):
            return new
        return np.hstack([np.broadcast_to(self._observed.astype(new.dtype), shape), new])


@dataclass(frozen=True)
class _Target:
    """One group of one grouping, and its units among some others."""

    grouping: int
    group: int
    units: Array | slice
    weights: Array | None


class _Results:
    def __init__(self, population: Population, wanted: Wanted) -> None:
        request, area = population.request, population.survey.area_column
        self._population, self._wanted = population, wanted
        self.codes, self._labels = zip(
            *(coarser(population.groups.labels, by) for by in wanted.groupings), strict=True
        )
        self._values = [
            np.zeros((len(wanted.indicators), len(each), request.width)) for each in self._labels
        ]
        self._bins: dict[int, Array] = {}
        for grouping, by in enumerate(wanted.groupings):
            ranked = [each for each in wanted.indicators if not each.adds_up]
            if request.part is None or area in by or not ranked:
                continue
            if custom := [each.name for each in ranked if _needs_every_unit(each)]:
                raise DataError(
                    f"{few(custom)} needs all of a group's units at once, and this census is read "
                    f"a few areas at a time. Add {area!r} to by=, or pass a table in memory."
                )
            shape = (len(self._labels[grouping]), request.width, BINS)
            self._bins[grouping] = np.zeros(shape, np.float32)

    def targets(self, grouping: int, group: Array, weights: Array | None) -> list[_Target]:
        """Of units whose finest groups and weights are these. A weight of zero leaves one out."""
        code = self.codes[grouping][group]
        if weights is not None and not weights.all():
            code = np.where(weights > 0, code, -1)
        found = []
        for own, units in _members(code).items():
            own_weights = None if weights is None else weights[units].astype(np.float32)
            found += [_Target(grouping, own, units, own_weights)] if own >= 0 else []
        return found

    def record(self, target: _Target, values: Array, draws: slice) -> None:
        medians = self._wanted.medians
        # Unlike indexing, take keeps each draw's units together, and so their sum precise.
        own = values if isinstance(target.units, slice) else values.take(target.units, axis=1)
        units = Units(own, target.weights, None if medians is None else medians[draws])
        for indicator, result in zip(
            self._wanted.indicators, self._values[target.grouping], strict=True
        ):
            result[target.group, draws] = indicator.of_units(units)
        if target.grouping in self._bins:
            self._bins[target.grouping][target.group, draws] = units.bins(BINS)

    def group_draws(self) -> list[GroupDraws]:
        population, found = self._population, []
        for grouping, (code, labels) in enumerate(zip(self.codes, self._labels, strict=True)):
            n, mass = np.bincount(code, population.n), np.bincount(code, population.mass)
            for indicator, values in zip(
                self._wanted.indicators, self._values[grouping], strict=True
            ):
                bins = None if indicator.adds_up else self._bins.get(grouping)
                found.append(GroupDraws(values, labels, n, mass, bins=bins))
        return found


def _rows_by_area(population: Population, left: Array) -> dict[int, Array]:
    """In an order that does not depend on the table's, so that neither do the random numbers."""
    rows = np.flatnonzero(left > 0)
    mixing = np.cos(np.arange(population.matrix.shape[1]))
    likeness = (population.matrix * mixing).sum(axis=1) + left * np.cos(0.5)
    for offset, column in enumerate([*population.rows.effect_keys()[1:], population.weights]):
        if column is not None:
            likeness += column * np.sin(1.0 + offset)
    rows = rows[np.argsort(likeness[rows] + population.groups.code[rows] * 1e-9)]
    return {
        area: rows[at]
        for area, at in pd.Series(rows).groupby(population.area[rows]).indices.items()
    }


def simulated_indicators(
    population: Population, response: Array, simulate: Simulator, wanted: Wanted
) -> list[GroupDraws]:
    """One result for each grouping and indicator."""
    request, left, nobody = population.request, population.unsampled(), np.zeros(0, int)
    if request.size is not None:
        remedy = f"Round them: {few(wanted.indicators, 1)} needs whole units."
        population.table.refuse(left % 1 != 0, request.size, "has sizes that are not whole", remedy)
    results, rows_of = _Results(population, wanted), _rows_by_area(population, left)
    kept = np.flatnonzero((population.survey_group >= 0) & request.predictive)
    units_of = pd.Series(kept).groupby(population.survey_area[kept]).indices
    places = sorted({*rows_of, *units_of})
    crossing = [
        grouping
        for grouping, code in enumerate(results.codes)
        if (pd.Series(population.area).groupby(code[population.groups.code]).nunique() > 1).any()
    ]

    def prepare(place: int) -> tuple[_Area, list[_Target]]:
        rows, units = rows_of.get(place, nobody), kept[units_of.get(place, nobody)]
        area = _Area(population, rows, left[rows].astype(np.int64), units, response, simulate)
        inside = (each for each in range(len(results.codes)) if each not in crossing)
        return area, [t for each in inside for t in results.targets(each, area.group, area.weights)]

    def fill(area: _Area, targets: list[_Target], draws: slice) -> Array:
        values = area.values(draws)
        for target in targets:
            results.record(target, values, draws)
        return values

    def area_alone(place: int) -> None:
        area, targets = prepare(place)
        for draws in chunks(request.width, len(area.group), _BLOCK):
            fill(area, targets, draws)

    def all_areas(
        areas: list[tuple[_Area, list[_Target]]], targets: list[_Target], draws: slice
    ) -> None:
        everyone = np.hstack(list(map_in_order(lambda each: fill(*each, draws), areas)))

        def record(part: slice) -> None:
            for target in targets:
                at = slice(draws.start + part.start, draws.start + part.stop)
                results.record(target, everyone[part], at)

        list(map_in_order(record, chunks(*everyone.shape)))

    steps: Iterator[None]
    if crossing and places:
        areas = list(map(prepare, places))
        group = np.concatenate([area.group for area, _ in areas])
        weights = [area.weights for area, _ in areas if area.weights is not None]
        joined = np.concatenate(weights) if weights else None
        targets = [t for each in crossing for t in results.targets(each, group, joined)]
        blocks = chunks(request.width, len(group), _ALL_AREAS_BLOCK)
        count, steps = len(blocks), map(partial(all_areas, areas, targets), blocks)
    else:
        count, steps = len(places), map_in_order(area_alone, places)
    with progress_bar(count, "Predicting", request.progress) as bar:
        for _ in steps:
            bar.update()
    return results.group_draws()
