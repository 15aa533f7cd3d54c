"""A table of direct estimates, checked and put in the order of its areas and periods."""

from dataclasses import dataclass, replace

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
from .timeline import Timeline

_FILL_IT = (
    "The model needs a positive sampling error. Fill it with sae.smooth_variances, which gives a "
    "column for se=, or for rates use likelihood='binomial' with n=."
)


@dataclass(frozen=True)
class ErrorColumns:
    """The arguments that say how precise the estimates are."""

    se: str | None
    variance: str | None
    n: str | None

    @property
    def spread(self) -> str | None:
        return self.variance if self.se is None else self.se


class DirectEstimates:
    """A row is an area, or an area in one period. `table` holds them in order.

    `y` and `se` cover the rows with an estimate, whose positions are `sampled`; the rest cover all.
    For a model of rates, a standard error that is missing or zero is NaN.
    """

    def __init__(
        self,
        formula: str,
        frame: pd.DataFrame,
        area: str,
        errors: ErrorColumns,
        time: str | None = None,
        of_rates: bool = False,
    ) -> None:
        self.formula, given = Formula(formula, with_groups=True), Table.of(frame, "area table")
        check_limit(len(given), AREAS, "The number of areas", "Work on one region at a time.")
        self.area_column, self.areas = area, Labels.of(given.complete(area))
        warn_of_spellings(self.areas, area)
        self.given, self.name = replace(given, row_label=area), self.formula.response_name
        y = self.given.as_numbers(self.formula.response(self.given), self.name)
        if np.isnan(y).all():
            raise DataError(f"{self.name!r} is empty in every area. Check the column.")
        timeline = None if time is None else Timeline(time, given, given.take(~np.isnan(y)))
        self._place = self._row_order(timeline)
        self.table, y = self.given.take(np.argsort(self._place)), y[np.argsort(self._place)]
        self.sampled = np.flatnonzero(~np.isnan(y))
        self.y, self.sample = y[self.sampled], self.table.take(self.sampled)

        is_ours = errors.se == "se" and "n" in frame and {"se_direct", "se_factor"} & set(frame)
        self.errors = replace(errors, n=errors.n or "n") if of_rates and is_ours else errors
        self.is_smoothed = errors.se == "se" and "se_direct" in frame
        self.se, self.n = self._standard_errors(of_rates), self._sample_sizes(np.isnan(y))

        self.design = Design(self.formula, self.table)
        self.groupings = Groupings(self.formula, self.table, area, timeline=timeline)
        self.rows = self.rows_of(self.table, self.design.matrix)
        check_full_rank(self.design.matrix[self.sampled], self.design.names, "sampled areas")
        if len(self.y) == len(self.design.names):
            raise DataError(
                f"The formula has as many coefficients as there are sampled areas ({len(self.y)}), "
                "which leaves nothing to estimate the area variance. Use fewer covariates."
            )

    def _row_order(self, timeline: Timeline | None) -> Array:
        """The position of each of the user's rows."""
        keys = [self.areas.positions(self.given.column(self.area_column))]
        fault = "has duplicate areas"
        remedy = "Keep one row for each, or name the column of periods with time=."
        if timeline:
            keys.append(timeline.moments_of(self.given))
            fault = f"has an area twice in one {timeline.column!r}"
            remedy = "Keep one row for each area and period."
        place = row_codes(keys)[0]
        self.given.refuse(np.bincount(place)[place] > 1, self.area_column, fault, remedy)
        return place

    def _standard_errors(self, of_rates: bool) -> Array:
        errors, column = self.errors, self.errors.spread
        if column is None and of_rates and errors.n is not None:
            return np.full(len(self.y), np.nan)
        if column is None or (errors.se is not None and errors.variance is not None):
            alone = " Or give effective sample sizes alone, with n=." if of_rates else ""
            raise DataError(f"Name the sampling error once: se= or variance=.{alone}")
        spread = self.sample.numbers(column, missing_ok=True)
        self.sample.refuse(spread < 0, column, "is negative beside an estimate", _FILL_IT)
        se = spread if errors.variance is None else np.sqrt(spread)
        if of_rates:
            return np.where(se > 1e-12 * np.abs(self.y).max(), se, np.nan)
        for bad, fault in [(np.isnan(se), "missing"), (se == 0, "zero")]:
            self.sample.refuse(bad, column, f"is {fault} beside an estimate", _FILL_IT)
        self.sample.refuse(
            se < 1e-12 * np.abs(self.y), column, "is zero but for rounding", _FILL_IT
        )
        return se

    def _sample_sizes(self, is_unsampled: Array) -> Array:
        n = np.full(len(self.table), np.nan)
        if (column := self.errors.n) is not None:
            n = self.table.numbers(column, missing_ok=True)
            self.table.refuse(n < 0, column, "is negative", "Correct those sample sizes.")
        return np.where(is_unsampled & np.isnan(n), 0, n)

    def rows_of(self, table: Table, matrix: Array) -> Rows:
        """Of a table whose areas are all the model's."""
        area = self.areas.positions(table.column(self.area_column))
        return self.groupings.added_to(Rows(matrix, area, self.areas), table)

    @property
    def label_columns(self) -> list[str]:
        timeline = self.groupings.timeline
        return [self.area_column, timeline.column] if timeline else [self.area_column]

    @property
    def labels(self) -> pd.Index:
        """Of each row: its area, or its area and period."""
        areas = self.areas.index[self.rows.area].rename(self.area_column)
        if (timeline := self.groupings.timeline) is None:
            return areas
        return pd.MultiIndex.from_arrays([areas, self.table.column(timeline.column)])

    def require_range(self, low: float, high: float, of_what: str) -> None:
        self.sample.refuse(
            (self.y < low - 1e-12) | (self.y > high + 1e-12),
            self.name,
            f"is outside {low:g} to {high:g}, the range of the {of_what}",
            "For percentages, divide the estimates and their standard errors by 100, or their "
            "variances by 10,000. For other values, use the normal model with link='identity'.",
        )

    def as_table(self, se_of_sampled: Array) -> pd.DataFrame:
        y, se = np.full((2, len(self.table)), np.nan)
        y[self.sampled], se[self.sampled] = self.y, se_of_sampled
        cv = se / np.where(y != 0, np.abs(y), np.nan)
        table = pd.DataFrame({"estimate": y, "se": se, "cv": cv, "n": self.n})
        table = table.iloc[self._place].reset_index(drop=True)
        for name in reversed(self.label_columns):
            table.insert(0, name, self.given.column(name).to_numpy())
        return table
