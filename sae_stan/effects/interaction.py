"""Each area's own course through time."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from .._draws import Variables, rows_by_draw
from .._types import Array
from ..data.rows import Rows
from .effect import Contribution, Effect, Part, Sampled
from .processes import Beside, Process
from .scales import ScalePrior
from .trend import TimeEffect, places

_KEPT_NUMBERS = 20_000_000
# For some rows with data: how far each predictor is from its prior mean, and its prior SD.
GivenOthers = Callable[[Rows], tuple[Array, Array]]


class Interaction(TimeEffect):
    """Stan samples a series for each area that has data, at every period that has any."""

    name = "interaction"

    def __init__(self, process: Process, prior: ScalePrior, rows: Rows) -> None:
        super().__init__(process, prior)
        self._areas = np.unique(rows.area)
        self._keys = [rows.areas.keys[area] for area in self._areas]

    def _series(self, area: Array) -> Array:
        """-1 for an area without data."""
        series = np.searchsorted(self._areas, area).clip(max=len(self._areas) - 1)
        return np.where(self._areas[series] == area, series, -1)

    def _fitted(self, posterior: xr.Dataset) -> Array:
        """Shape (period, series, draw)."""
        values = rows_by_draw(posterior[self.name])
        return values.reshape(len(self.process.moments), len(self._areas), -1)

    def parts(self, rows: Rows) -> list[Part]:
        count = len(self._areas)
        level = self._period(rows) * count + self._series(rows.area)
        return [Part(count * len(self.process.moments), level, field=self.process.field(count))]

    def variables(self, sampled: Sampled) -> Variables:
        return self._scale_variables(sampled) | {self.name: (("area_period",), sampled.parts[0])}

    def labels(self) -> dict[str, Sequence[Any]]:
        periods = self.process.timeline.periods.keys
        return {"area_period": [f"{area}, {period}" for period in periods for area in self._keys]}

    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        fitted, scales, process = self._fitted(posterior), self._scales(posterior), self.process
        (new, moments), count = self._new_moments(everyone), fitted.shape[-1]
        extend = process.extension(new)

        @lru_cache(maxsize=_KEPT_NUMBERS // (count * len(moments)) + 1)
        def course(area: int) -> Array:
            key, (series,) = everyone.areas.keys[area], self._series(np.array([area]))
            values = fitted[:, series]
            if series < 0:
                values = process.fresh(self._noise(seed, key, process.moments, count), scales)
            if len(new) == 0:
                return values
            return np.vstack([values, extend(values, self._noise(seed, key, new, count), scales)])

        def contribution(rows: Rows, rng: np.random.Generator, draws: slice) -> Array:
            place, series = places(moments, rows), self._series(rows.area)
            values = fitted[place.clip(max=len(fitted) - 1), series, draws]
            is_new = (place >= len(fitted)) | (series < 0)
            for area in np.unique(rows.area[is_new]).tolist():
                own = is_new & (rows.area == area)
                values[own] = course(area)[place[own], draws]
            return values

        return contribution

    def row_given_others(self, posterior: xr.Dataset, area_effect: Effect | None) -> GivenOthers:
        """The prior of one area and period's predictor, given those of all the others."""
        fitted, scales = self._fitted(posterior), self._scales(posterior)
        gaps, periods = np.diff([-np.inf, *self.process.moments, np.inf])[:, None], len(fitted)
        if self.process.sums_to_zero:
            assert area_effect is not None
            v, (centre, spread) = rows_by_draw(posterior["v"]), area_effect.given_others(posterior)

        def given_others(rows: Rows) -> tuple[Array, Array]:
            period, series, area = self._period(rows), self._series(rows.area), rows.area
            before = Beside(fitted[period - 1, series], gaps[period])
            after = Beside(fitted[(period + 1) % periods, series], gaps[period + 1])
            mean, variance = self.process.between(before, after, scales)
            pull, precision = (mean - fitted[period, series]) / variance, 1 / variance
            if self.process.sums_to_zero:
                # To move one period alone, the area's effect must take a share of the move.
                pull = pull + (centre[area] - v[area]) / (periods * spread[area] ** 2)
                precision = precision + (periods * spread[area]) ** -2
            return pull / precision, precision**-0.5

        return given_others
