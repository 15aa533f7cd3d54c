"""What every kind of area effect shares, and the two kinds that need no graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._draws import Variables, rows_by_draw
from .._types import Array
from ..data.labels import Labels
from ..data.rows import Rows
from ..errors import DataError, few
from .effect import Contribution, Effect, Part, Sampled
from .new_levels import WithNewLevels
from .scales import ScalePrior


class AreaEffect(Effect):
    """An effect for each area, which the posterior holds as `v`."""

    areas: Labels
    _cannot_predict = ""  # why an area outside `areas` has no effect, and what to do

    def labels(self) -> dict[str, Sequence[Any]]:
        return {"area": self.areas.index}

    def describe_priors(self, scale: str) -> dict[str, str]:
        return {"area_variance": scale}

    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        if len(new := everyone.areas.index[len(self.areas) :]):
            raise DataError(f"Areas {few(new)} {self._cannot_predict}")
        v = rows_by_draw(posterior["v"])
        return lambda rows, rng, draws: v[rows.area, draws]


class IndependentAreas(AreaEffect):
    def __init__(self, areas: Labels, prior: ScalePrior) -> None:
        self.areas, self.scale_priors = areas, [prior]

    def parts(self, rows: Rows) -> list[Part]:
        return [Part(len(self.areas), rows.area)]

    def variables(self, sampled: Sampled) -> Variables:
        return {"sigma_v": ((), sampled.scales[0]), "v": (("area",), sampled.parts[0])}

    def given_others(self, posterior: xr.Dataset) -> tuple[Array, Array]:
        sigma = rows_by_draw(posterior["sigma_v"])
        shape = (len(self.areas), sigma.shape[1])
        return np.broadcast_to(0.0, shape), np.broadcast_to(sigma, shape)

    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        fitted, sigma = rows_by_draw(posterior["v"]), rows_by_draw(posterior["sigma_v"])[0]
        v = WithNewLevels(fitted, sigma, everyone.areas.keys, "v", seed)
        return lambda rows, rng, draws: v.at(rows.area, draws)


class FixedAreas(AreaEffect):
    """The papers' area effects. They are coefficients, and take the place of the intercept."""

    scale_priors = ()
    _cannot_predict = (
        "have no sample, and fixed effects cannot predict them. Use effects='iid', or estimate "
        "the sampled areas alone."
    )

    def __init__(self, areas: Labels) -> None:
        self.areas = areas

    def parts(self, rows: Rows) -> list[Part]:
        return []

    def variables(self, sampled: Sampled) -> Variables:
        return {}

    def describe_priors(self, scale: str) -> dict[str, str]:
        return {}
