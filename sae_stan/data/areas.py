"""A table of direct estimates, checked and put in the order of its labels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError
from .columns import Table
from .formula import Design, Formula, check_full_rank
from .groupings import Groupings
from .labels import Labels, warn_of_spellings
from .limits import AREAS, check_limit
from .rows import Rows

_FILL_IT = (
    "The model needs a positive sampling error. Fill it with sae.smooth_variances, which "
    "gives a column for se=, or empty the estimate to treat the area as unsampled."
)


class DirectEstimates:
    """`y` and `se` cover the sampled areas, whose positions are `sampled`; the rest cover all."""

    def __init__(
        self,
        formula: str,
        frame: pd.DataFrame,
        area: str,
        se: str | None,
        variance: str | None,
        n: str | None,
        needs_n: bool,
    ) -> None:
        parsed, given = Formula(formula, with_groups=True), Table.of(frame, "area table")
        check_limit(len(given), AREAS, "The number of areas", "Work on one region at a time.")
        self.area_column, self.areas = area, Labels.of(given.complete(area))
        warn_of_spellings(self.areas, area)
        position = self.areas.positions(given.column(area))
        self.given = replace(given, row_label=area)
        repeated = np.bincount(position)[position] > 1
        self.given.refuse(repeated, area, "has duplicate areas", "Keep one row for each.")
        table = self.given.take(np.argsort(position))

        self.formula, self._name = parsed, parsed.response_name
        y = table.as_numbers(parsed.response(table), self._name)
        self.sampled = np.flatnonzero(~np.isnan(y))
        self.y, self._sample = y[self.sampled], table.take(self.sampled)
        if len(self.y) == 0:
            raise DataError(f"{self._name!r} is empty in every area. Check the column.")

        spread_column = variance if se is None else se
        if spread_column is None or (se is not None and variance is not None):
            raise DataError("Name the sampling error once: se= or variance=.")
        spread = self._sample.numbers(spread_column, missing_ok=True)
        for bad, fault in [
            (np.isnan(spread), "missing"),
            (spread == 0, "zero"),
            (spread < 0, "negative"),
        ]:
            self._sample.refuse(bad, spread_column, f"is {fault} beside an estimate", _FILL_IT)
        self.se = spread if variance is None else np.sqrt(spread)
        rounding = self.se < 1e-12 * np.abs(self.y)
        self._sample.refuse(rounding, spread_column, "is zero but for rounding", _FILL_IT)

        self.n = np.full(len(table), np.nan) if n is None else table.numbers(n, missing_ok=True)
        self.n[np.isnan(y) & np.isnan(self.n)] = 0
        if n is not None:
            table.refuse(self.n < 0, n, "is negative", "Correct those sample sizes.")
        if needs_n:
            if n is None:
                raise DataError("sampling_variance='estimated' needs n=, the areas' sample sizes.")
            self._sample.refuse(
                ~(self.n[self.sampled] >= 2),
                n,
                "is missing or below 2, too few to estimate a variance",
                "Empty those estimates, or smooth the variances and treat them as known.",
            )

        self.design = Design(parsed, table)
        self.groupings = Groupings(parsed, table, area)
        rows = Rows(self.design.matrix, np.arange(len(table)), self.areas)
        self.rows = self.groupings.added_to(rows, table)
        check_full_rank(self.design.matrix[self.sampled], self.design.names, "sampled areas")
        if len(self.y) == len(self.design.names):
            raise DataError(
                f"The formula has as many coefficients as there are sampled areas ({len(self.y)}), "
                "which leaves nothing to estimate the area variance. Use fewer covariates."
            )

    def require_range(self, low: float, high: float, link: str) -> None:
        self._sample.refuse(
            (self.y < low) | (self.y > high),
            self._name,
            f"is outside {low:g} to {high:g}, the range of the {link} link",
            "Use link='identity'. Or, for percentages under the logit link, divide the estimates "
            "and their standard errors by 100, or their variances by 10,000.",
        )

    def as_table(self) -> pd.DataFrame:
        y, se = np.full((2, len(self.areas)), np.nan)
        y[self.sampled], se[self.sampled] = self.y, self.se
        cv = se / np.where(y != 0, np.abs(y), np.nan)
        labels = self.given.column(self.area_column)
        table = pd.DataFrame({"estimate": y, "se": se, "cv": cv, "n": self.n})
        table = table.iloc[self.areas.positions(labels)].reset_index(drop=True)
        table.insert(0, self.area_column, labels.to_numpy())
        return table
