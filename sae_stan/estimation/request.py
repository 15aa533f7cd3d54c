"""What the user asks to have estimated, and the groups that it implies."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import indicators
from .._parallel import stream
from .._types import Array
from ..data.columns import Table
from ..data.labels import row_codes
from ..data.limits import DRAW_ELEMENTS, check_limit
from ..data.timeline import Timeline
from ..errors import DataError, check_choice, few
from .periods import warn_of_changing_areas
from .summary import RESERVED

By = str | Sequence[Any] | None
Groupings = tuple[tuple[str, ...], ...]
# Stands for a list of indicators. Like the Gini, a list needs every unit to be simulated.
_LIST = replace(indicators.gini, name="list of indicators")
# The size given to an empty piece of a larger group, so that its mean is 0 and it adds nothing.
NO_SIZE = 1e-100


def groupings_of(by: By, area: str, timeline: Timeline | None) -> list[tuple[str, ...]]:
    """The columns of each grouping. A list that holds lists names several."""
    if by is not None and not isinstance(by, str | list | tuple):
        raise DataError(f"by={by!r} must be a column's name or a list of names.")
    found = []
    for each in by if by is not None and names_several(by) else [area if by is None else by]:
        columns = [*each] if isinstance(each, list | tuple) else [each]
        columns += [timeline.column] if timeline else []
        if not all(isinstance(name, str) for name in columns):
            raise DataError(f"by={by!r} must name columns by text, in a list for each grouping.")
        if clashes := [name for name in columns if name in RESERVED]:
            raise DataError(f"The estimates table has its own {few(clashes)}. Rename that column.")
        found.append(tuple(dict.fromkeys(columns)))
    return found


def names_several(by: By) -> bool:
    return isinstance(by, list | tuple) and any(isinstance(each, list | tuple) for each in by)


@dataclass(frozen=True)
class Wanted:
    """Every indicator, for every grouping."""

    indicators: tuple[indicators.Indicator, ...]
    groupings: Groupings
    medians: Array | None = None  # the whole population's in each draw, for a relative line

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for by in self.groupings for name in by))


@dataclass
class Outline:
    """A sample of a census's rows, whose sizes are scaled up to each area's."""

    table: Table
    size: str
    populations: dict[Hashable, Any] = field(default_factory=dict)  # kept for the next batch

    def __reduce__(self) -> tuple[Any, ...]:
        return Outline, (self.table, self.size)


@dataclass(frozen=True)
class Part:
    """One batch of whole areas from a larger census."""

    number: int
    outline: Outline


@dataclass(frozen=True)
class Request:
    """`by` has the columns of every grouping. `indicator` is the only one, or stands for a list."""

    population: Table | None
    size: str | None
    by: tuple[str, ...]
    predictive: bool
    indicator: indicators.Indicator
    seed: int
    chains: int
    width: int  # numbers held for each group
    progress: bool = False
    # For aggregates over time, the columns of areas and periods.
    panel: tuple[str, str] | None = None
    weights: str | None = None
    part: Part | None = None
    of_pieces: bool = False  # the groups will be added into larger ones, and so may be empty

    @classmethod
    def of(
        cls,
        wanted: Wanted,
        size: str | None,
        area: str,
        inference: str,
        timeline: Timeline | None,
        **others: Any,
    ) -> "Request":
        """It has no population yet."""
        check_choice("inference", inference, ["predictive", "projective"])
        # A list shares one simulated population, which is then tuned to none of them.
        first = wanted.indicators[0] if len(wanted.indicators) == 1 else _LIST
        has_aggregates = any(area not in by for by in wanted.groupings)
        panel = (area, timeline.column) if timeline and has_aggregates else None
        return cls(
            None, size, wanted.columns, inference == "predictive", first, panel=panel, **others
        )

    def stream(self, *purpose: object) -> np.random.Generator:
        """For noise that the batches of a census must not share."""
        return stream(self.seed, *purpose, *([self.part.number] if self.part else []))

    @property
    def is_linear(self) -> bool:
        return self.indicator in (indicators.mean, indicators.total)

    def require_linear(self) -> None:
        if not self.is_linear:
            raise DataError(
                f"This model estimates means and totals, not {self.indicator}. "
                "Use NestedErrorModel, or model a yes/no response."
            )

    def require_unweighted(self) -> None:
        if self.weights is not None:
            raise DataError(
                "weights= is for count, binary and nested-error models. For this one, give each "
                "row's number of units with size=."
            )

    def require_population(self) -> Table:
        if self.population is None:
            raise DataError(
                "A unit-level model needs the population: estimates(census) for one row a unit, "
                "or estimates(cells, size='N') for counts by area and covariates."
            )
        return self.population

    def divisor(self, sizes: Array) -> Array:
        """What turns each group's total into the indicator."""
        return np.ones(len(sizes)) if self.indicator == indicators.total else sizes

    def groups(self, table: Table, sizes: Array) -> "Groups":
        if self.panel and self.part is None:
            warn_of_changing_areas(table, *self.panel)
        code, first = row_codes(map(table.codes, self.by or (None,)))
        check_limit(
            len(first) * self.width,
            DRAW_ELEMENTS,
            f"Draws x groups, with {len(first):,} groups by {few(self.by)},",
            "Group more coarsely, or pass fewer draws=.",
        )
        labels = table.frame[list(self.by)].iloc[first].reset_index(drop=True)
        totals = np.bincount(code, sizes)
        if not self.of_pieces:
            refuse_empty(labels, totals, f"of the {table.role} have size 0")
        return Groups(labels, code, np.maximum(totals, NO_SIZE))


def is_empty(sizes: Array) -> Array:
    return sizes < np.sqrt(NO_SIZE)


def refuse_empty(labels: pd.DataFrame, sizes: Array, fault: str) -> None:
    if is_empty(sizes).any():
        rows = labels[is_empty(sizes)].itertuples(index=False, name=None)
        names = few(row[0] if len(row) == 1 else row for row in rows) or "the whole"
        raise DataError(f"These groups {fault}, and so no mean: {names}. Drop their rows.")


@dataclass(frozen=True)
class Groups:
    labels: pd.DataFrame
    code: Array  # for each row of the population
    size: Array

    def __len__(self) -> int:
        return len(self.size)
