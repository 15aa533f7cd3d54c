"""A unit-level survey, checked and grouped into cells."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError
from .columns import Table
from .formula import Design, Formula, check_full_rank
from .groupings import Groupings
from .labels import Labels, row_codes, warn_of_spellings
from .limits import AREAS, check_limit
from .rows import Rows


def effective_weights(weights: Array, group: Array) -> Array:
    """Weights that sum, in each group, to its effective sample size (Potthoff et al. 1992)."""
    weights = weights / weights.max()
    scaled = weights * np.bincount(group, weights)[group] / np.bincount(group, weights**2)[group]
    # Equal weights must come out as exactly 1, so that counts stay whole.
    return np.where(np.abs(scaled - 1) < 1e-9, 1.0, scaled)


class Survey:
    """The rows that have a response. A cell is a distinct row of (area, groups, covariates)."""

    def __init__(
        self,
        formula: str,
        frame: pd.DataFrame,
        area: str,
        weights: str | None,
        weights_by_area: bool = True,
        with_groups: bool = False,
    ) -> None:
        self.formula = Formula(formula, with_groups=with_groups)
        whole = Table.of(frame, "survey")
        whole.column(area)
        response = self.formula.response(whole)
        answered = whole.answered(response, self.formula.response_name)
        self.table = whole.take(answered)
        self.response = response[answered]
        self.area_column = area
        self.areas = Labels.of(self.table.complete(area))
        check_limit(len(self.areas), AREAS, "The number of areas", f"Is {area!r} a person's id?")
        warn_of_spellings(self.areas, area)
        self.area = self.areas.positions(self.table.column(area))

        self.design_weight = self.table.weights(weights)
        self.relative_weight = self.design_weight / self.design_weight.mean()
        group = self.area if weights_by_area else np.zeros_like(self.area)
        self.weight = effective_weights(self.design_weight, group)

        self.design = Design(self.formula, self.table)
        self.groupings = Groupings(self.formula, self.table, area)
        rows = self.groupings.added_to(Rows(self.design.matrix, self.area, self.areas), self.table)
        self.cell, self.cell_row = self.cells_of(rows)
        self.rows = replace(rows, cell=self.cell)
        self.cell_area = self.area[self.cell_row]
        self.cell_matrix = self.design.matrix[self.cell_row]
        check_full_rank(self.cell_matrix, self.design.names, "distinct rows of the survey")

    def cells_of(self, rows: Rows) -> tuple[Array, Array]:
        """Number the distinct rows. Returns their codes, and each one's first row."""
        return self.design.cells_of(row_codes(rows.effect_keys())[0], rows.matrix)

    def __len__(self) -> int:
        return len(self.table)

    def describe(self) -> str:
        return f"{len(self):,} units in {len(self.areas):,} areas and {len(self.cell_row):,} cells"

    def numbers(self) -> Array:
        return self.table.as_numbers(self.response, self.formula.response_name)

    def cell_sums(self, values: Array | float = 1.0) -> Array:
        return np.bincount(self.cell, self.weight * values)

    def require_areas(self, least: int) -> None:
        if len(self.areas) < least:
            raise DataError(
                f"The survey has {len(self.areas)} distinct {self.area_column!r}, and area "
                f"effects need at least {least}. Check area=."
            )
