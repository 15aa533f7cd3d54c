"""What the user asks to have estimated, and the groups that it implies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import indicators
from .._types import Array
from ..data.columns import Table
from ..data.labels import row_codes
from ..data.limits import DRAW_ELEMENTS, check_limit
from ..data.timeline import Timeline
from ..errors import DataError, check_choice, few
from .periods import in_every_period, warn_of_changing_areas
from .summary import RESERVED

By = str | Sequence[str] | None


@dataclass(frozen=True)
class Request:
    population: Table | None
    size: str | None
    by: tuple[str, ...]
    predictive: bool
    indicator: indicators.Indicator
    seed: int
    chains: int
    width: int  # numbers held for each group
    progress: bool = False
    panel: tuple[str, str] | None = None  # in a model with time, the columns of areas and periods

    @classmethod
    def of(
        cls,
        population: pd.DataFrame | None,
        size: str | None,
        by: By,
        area: str,
        inference: str,
        indicator: Any,
        timeline: Timeline | None,
        **sampling: Any,
    ) -> "Request":
        check_choice("inference", inference, ["predictive", "projective"])
        if by is not None and not isinstance(by, str | list | tuple):
            raise DataError(f"by={by!r} must be a column's name or a list of names.")
        columns = (area,) if by is None else (by,) if isinstance(by, str) else tuple(by)
        if timeline:
            columns, sampling["panel"] = (*columns, timeline.column), (area, timeline.column)
        if clashes := [name for name in columns if name in RESERVED]:
            raise DataError(f"The estimates table has its own {few(clashes)}. Rename that column.")
        table = None if population is None else Table.of(population, "population")
        if table is not None and timeline:
            table = in_every_period(table, timeline, area)
        chosen = indicators.as_indicator(indicator)
        distinct = tuple(dict.fromkeys(columns))
        return cls(table, size, distinct, inference == "predictive", chosen, **sampling)

    @property
    def is_linear(self) -> bool:
        return self.indicator in (indicators.mean, indicators.total)

    def require_linear(self) -> None:
        if not self.is_linear:
            raise DataError(
                f"This model estimates means and totals, not {self.indicator}. "
                "Use NestedErrorModel, or model a yes/no response."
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
        if self.panel and self.panel[0] not in self.by:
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
        if (totals == 0).any():
            empty = labels[totals == 0].itertuples(index=False, name=None)
            raise DataError(
                f"These groups of the {table.role} have size 0, and so no mean: "
                f"{few(row[0] if len(row) == 1 else row for row in empty)}. Drop their rows."
            )
        return Groups(labels, code, totals)


@dataclass(frozen=True)
class Groups:
    labels: pd.DataFrame
    code: Array  # for each row of the population
    size: Array

    def __len__(self) -> int:
        return len(self.size)
