"""The periods of a model's data, and where any period lies among them."""

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, few, warn
from .clocks import Numbers, choose_clock, refuse_codes
from .columns import Table, is_missing
from .labels import Labels
from .limits import PERIODS, check_limit


def is_whole(moments: Array) -> bool:
    return bool(np.all(moments % 1 == 0))


class Timeline:
    """A moment counts steps from the first period that has data.

    `periods` and `moments` are those with data, in order. `listed` has one label for each period
    of the whole table, which may go on into forecasts. The timeline is regular if they all lie
    on a grid, most of them one step apart. Otherwise a step is the median gap.
    """

    def __init__(self, column: str, whole: Table, with_data: Table) -> None:
        self.column, observed = column, with_data.complete(column)
        given = whole.column(column)[~is_missing(whole.column(column))].drop_duplicates()
        check_limit(len(given), PERIODS, f"The periods in {column!r}", "Group them into years.")
        self._clock = choose_clock(given)
        times, first = np.unique(self._clock.read(list(given)), return_index=True)
        if len(times) < len(given):
            raise DataError(f"{column!r} spells a period in several ways. Spell each alike.")
        self.listed = given.iloc[first].reset_index(drop=True)
        has_data = Labels.of(observed).positions(self.listed) >= 0
        self.periods, gaps = Labels(pd.Index(self.listed[has_data])), np.diff(times[has_data])
        if len(gaps) == 0:
            raise DataError(
                f"The data are of a single period, {few(self.periods.index)}, which says nothing "
                "of change. Leave out time=, or add other periods."
            )
        if gaps.max() > 40 * gaps.min() and gaps.max() > 4 * (gaps.sum() - gaps.max()):
            far = self.periods.index[gaps.argmax() :][:2]
            warn(f"{column!r} leaps between {few(far)}. If one is a code or a slip, correct it.")

        self._origin, self._step = times[has_data][0], gaps.min()
        is_mostly_even = np.isclose(gaps, self._step).mean() >= 0.5
        self.is_regular = bool(is_mostly_even and is_whole(self._moments(times)))
        if not self.is_regular:
            self._step = np.median(gaps)
        self.moments = self._moments(times[has_data])

    def _moments(self, times: Array) -> Array:
        return np.round((times - self._origin) / self._step, 6) + 0.0

    def moments_of(self, table: Table) -> Array:
        column = table.complete(self.column)
        code, labels = pd.factorize(column)
        times = self._clock.read(list(labels))
        if isinstance(self._clock, Numbers):
            refuse_codes(self.column, np.append(times, self._origin))
        moments = self._moments(times)
        if np.isnan(moments).any():
            raise DataError(
                f"The periods {few(labels[np.isnan(moments)])} of the {table.role} cannot be "
                f"placed among the model's, {few(self.periods.index, 3)}. Write them alike. "
                "Ordered labels must all be among the categories of the model's table."
            )
        return moments[code]
