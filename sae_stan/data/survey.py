"""A unit-level survey, checked and grouped into cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._parallel import fingerprint
from .._types import Array
from ..errors import DataError, few
from .columns import Table
from .formula import Design, Formula, check_full_rank
from .groupings import Groupings
from .labels import Labels, row_codes, warn_of_spellings
from .limits import AREAS, check_limit
from .pseudo_likelihood import effective_weights, information_factor, pooled_weights
from .rows import Rows
from .sampling import Sampling, Stages, refuse_cluster_level_response
from .timeline import Timeline


@dataclass(frozen=True)
class DesignColumns:
    """The arguments with which a unit-level model is told how its survey was drawn."""

    weights: str | None = None
    strata: str | None = None
    psu: Stages = None
    trials: str | None = None
    exposure: str | None = None

    @property
    def size(self) -> str | None:
        return self.trials if self.exposure is None else self.exposure


def _sizes(table: Table, response: pd.Series, name: str, columns: DesignColumns) -> Array:
    """How many trials, or how much exposure, each row has."""
    if columns.size is None:
        return np.ones(len(table))
    size, y = table.numbers(columns.size), table.as_numbers(response, name)
    for bad, fault in [(y < 0, "negative"), (y % 1 != 0, "fractional")]:
        found = f"has {fault} counts, {few(np.unique(y[bad]), 3)}"
        table.refuse(bad, name, found, "Give the number of cases, not a rate or a weighted total.")
    if columns.trials is None:
        remedy = f"Correct it. For a row with nothing at risk, make {name!r} missing."
        table.refuse(size <= 0, columns.size, "is zero or negative", remedy)
    else:
        table.refuse(
            (size < 0) | (size % 1 != 0), columns.size, "is negative or fractional", "Correct it."
        )
        remedy = f"trials= is the number asked, and {name!r} how many of them said yes."
        table.refuse(y > size, name, f"has more successes than {columns.size!r} has trials", remedy)
    return size


class Survey:
    """The rows that have a response, and a weight above zero.

    A cell is a distinct row of (area, period, groups, clusters, covariates). `design_weight` is the
    weight as given, and `weight` the power of each row's likelihood.
    """

    def __init__(
        self,
        formula: str,
        frame: pd.DataFrame,
        area: str,
        columns: DesignColumns,
        *,
        weights_by_area: bool = True,
        with_groups: bool = False,
        cells_by_size: bool = False,
        time: str | None = None,
    ) -> None:
        self.formula, self.columns = Formula(formula, with_groups=with_groups), columns
        self.whole, self.area_column = Table.of(frame, "survey"), area
        used = self._choose_rows()
        self.areas = Labels.of(self.table.complete(area))
        check_limit(len(self.areas), AREAS, "The number of areas", f"Is {area!r} a person's id?")
        warn_of_spellings(self.areas, area)
        self.area = self.areas.positions(self.table.column(area))
        self.sampling = Sampling(self.whole, used, area, columns.strata, columns.psu, self.size)

        self.design = Design(self.formula, self.table)
        timeline = None if time is None else Timeline(time, self.whole, self.table)
        self.groupings = Groupings(self.formula, self.table, area, self.sampling.stages, timeline)
        rows = self.groupings.added_to(Rows(self.design.matrix, self.area, self.areas), self.table)
        self.cell, self.cell_row = self.cells_of(rows)
        if cells_by_size:
            self.cell, self.cell_row = row_codes([self.cell, self.size])
        self.rows = replace(rows, cell=self.cell)
        self.cell_area = self.area[self.cell_row]
        self.cell_matrix = self.design.matrix[self.cell_row]
        check_full_rank(self.cell_matrix, self.design.names, "distinct rows of the survey")

        group = self.area if weights_by_area else np.zeros_like(self.area)
        for stage in self.groupings.stages:
            group = rows.level[stage.name]
            if columns.size is None:
                answers = Labels.of(self.response).positions(self.response)
                refuse_cluster_level_response(stage, group, answers, self.formula.response_name)
        if timeline:
            # Each period's sample tells as much as its own size, whatever it is weighted up to.
            group = row_codes([group, *rows.times])[0]
        self._weight_group = group
        self.weight = effective_weights(self.design_weight, group, self.size)
        self.relative_weight = self.design_weight / self.design_weight.mean()

    def _choose_rows(self) -> Array:
        whole, name = self.whole, self.formula.response_name
        whole.column(self.area_column)
        response = self.formula.response(whole)
        used = whole.answered(response, name)
        answered = whole.take(used)
        weight = answered.weights(self.columns.weights, zero_ok=True)
        size = _sizes(answered, response[used], name, self.columns)
        counts = (weight > 0) & (size > 0)
        if not counts.any():
            raise DataError(f"{self.columns.size!r} is zero in every row. Check the column.")
        used[used] = counts
        self.table, self.response = whole.take(used), response[used]
        self.design_weight, self.size = weight[counts], size[counts]
        return used

    @property
    def weights_vary(self) -> bool:
        return bool(np.ptp(self.relative_weight) > 1e-9)

    def scale_to_information(self, y: Array) -> None:
        """Allow for weights that are related to `y`, the response as the model takes it."""
        if (self.weight != 1).any():
            pooled = pooled_weights(self.design_weight, self._weight_group, self.size)
            self.weight = pooled * information_factor(pooled, y, self.design.matrix, self.size)

    def fingerprint(self, y: Array) -> str:
        """Differs between surveys, but not with the order of the rows or the units of `y`."""
        return fingerprint(y, self.area, self.design.matrix.shape[1], len(self.groupings.varying))

    def cells_of(self, rows: Rows) -> tuple[Array, Array]:
        """Number the distinct rows. Returns their codes, and each one's first row."""
        return self.design.cells_of(row_codes(rows.effect_keys())[0], rows.matrix)

    def __len__(self) -> int:
        return len(self.table)

    def describe(self) -> str:
        rows = f"{len(self):,} {'rows' if self.columns.size else 'units'}"
        clusters = [
            f", {len(self.rows.levels[s.name]):,} of {s.name!r}" for s in self.groupings.stages
        ]
        places = f"{len(self.areas):,} areas{''.join(clusters)}"
        if timeline := self.groupings.timeline:
            places += f", {len(timeline.periods):,} periods"
        return f"{rows} in {places} and {len(self.cell_row):,} cells"

    def numbers(self) -> Array:
        return self.table.as_numbers(self.response, self.formula.response_name)

    def cell_sums(self, values: Array | float = 1.0) -> Array:
        return np.bincount(self.cell, self.weight * values)

    def stands_for(self, units: float) -> bool:
        """Whether the weights add up to about so many units, and so claim to represent them."""
        total = self.design_weight @ self.size
        return self.columns.weights is not None and 0.9 < total / units < 1.1

    def weighted_mean(self, values: Array, areas_are_sampled: bool) -> tuple[float, float]:
        """The mean of rows' totals over their units, and its design-based standard error."""
        weight = self.design_weight / (self.design_weight @ self.size)
        mean = float(weight @ values)
        scores = weight * (values - mean * self.size)
        by_cluster = self.sampling.cluster_sums(scores).sum(axis=1)
        variance = self.sampling.variance_of_total(by_cluster[:, None])[0]
        if areas_are_sampled:
            variance = max(variance, np.sum(np.bincount(self.area, scores) ** 2))
        return mean, float(np.sqrt(variance))

    def require_areas(self, least: int) -> None:
        if len(self.areas) < least:
            raise DataError(
                f"The survey has {len(self.areas)} distinct {self.area_column!r}, and area "
                f"effects need at least {least}. Check area=."
            )
