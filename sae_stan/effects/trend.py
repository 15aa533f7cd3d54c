"""The course through time that all areas share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._draws import Variables, rows_by_draw
from .._parallel import stream
from .._types import Array
from ..data.rows import Rows
from .effect import Contribution, Effect, Part, Sampled
from .processes import Process, RandomWalk, Scales
from .scales import ScalePrior, inverse_gamma

_SLOPE = inverse_gamma(1.5, 1.5)  # on its variance, which makes the slope Student-t(3, 0, 1)


class TimeEffect(Effect):
    """The posterior holds its values under `name`, with sigma_`name` and perhaps rho_`name`."""

    name: str

    def __init__(self, process: Process, prior: ScalePrior) -> None:
        self.process, self.scale_priors = process, [prior]
        self.dependence_range = process.dependence_range

    def _period(self, rows: Rows) -> Array:
        """Of rows that have data."""
        return np.searchsorted(self.process.moments, rows.times[0])

    def _scale_variables(self, sampled: Sampled) -> Variables:
        found: Variables = {f"sigma_{self.name}": ((), sampled.scales[0])}
        if sampled.dependence is not None:
            found[f"rho_{self.name}"] = ((), sampled.dependence)
        return found

    def _scales(self, posterior: xr.Dataset) -> Scales:
        sd = rows_by_draw(posterior[f"sigma_{self.name}"])[0]
        rho = rows_by_draw(posterior[f"rho_{self.name}"])[0] if self.dependence_range else 0 * sd
        return Scales(sd, rho)

    def _new_moments(self, everyone: Rows) -> tuple[Array, Array]:
        """Those without data; and all moments, with the new ones last."""
        new = np.setdiff1d(everyone.times[0], self.process.moments)
        return new, np.append(self.process.moments, new)

    def _noise(self, seed: int, series: str, moments: Array, draws: int) -> Array:
        """Keyed by the moment, so that asking for a later one leaves a forecast as it was."""
        streams = [stream(seed, self.name, series, float(moment)) for moment in moments]
        return np.reshape([rng.standard_normal(draws) for rng in streams], (-1, draws))


def places(moments: Array, rows: Rows) -> Array:
    order = np.argsort(moments)
    return order[np.searchsorted(moments[order], rows.times[0])]


class Trend(TimeEffect):
    name = "trend"

    def __init__(self, process: Process, prior: ScalePrior) -> None:
        super().__init__(process, prior)
        self._line = None
        if isinstance(process, RandomWalk) and process.order == 2:
            self._line = (process.moments - process.moments.mean()) / process.moments.std()
            self.scale_priors = [prior, _SLOPE]

    def parts(self, rows: Rows) -> list[Part]:
        period = self._period(rows)
        parts = [Part(len(self.process.moments), period, field=self.process.field(1))]
        if self._line is not None:
            parts.append(Part(1, np.zeros_like(period), self._line[period], scale=1))
        return parts

    def variables(self, sampled: Sampled) -> Variables:
        trend = sampled.parts[0]
        if self._line is not None:
            trend = trend + sampled.parts[1] * self._line
        return self._scale_variables(sampled) | {self.name: (("period",), trend)}

    def labels(self) -> dict[str, Sequence[Any]]:
        return {"period": self.process.timeline.periods.keys}

    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        trend, (new, moments) = rows_by_draw(posterior[self.name]), self._new_moments(everyone)
        if len(new):
            noise = self._noise(seed, "", new, trend.shape[1])
            later = self.process.extension(new)(trend, noise, self._scales(posterior))
            trend = np.vstack([trend, later])
        return lambda rows, rng, draws: trend[places(moments, rows), draws]
