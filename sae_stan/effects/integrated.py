"""Letting the guide follow the SD of an effect that a program integrates out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._draws import Variables
from .._types import Array
from ..data.rows import Rows
from .effect import Contribution, Effect, Part, Sampled
from .guide import Guide, Working
from .regression import Regression
from .scales import ScalePrior


class _StandIn(Effect):
    """It has an SD with a flat prior, and no place in the posterior."""

    scale_priors = (ScalePrior(),)

    def __init__(self, part: Part) -> None:
        self._part = part

    def parts(self, rows: Rows) -> list[Part]:
        return [self._part]

    def variables(self, sampled: Sampled) -> Variables:
        return {}

    def labels(self) -> dict[str, Sequence[Any]]:
        return {}

    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        return lambda rows, rng, draws: np.zeros(1)


class IntegratedOut:
    """In `rest`, the finest effect has shrunk to one level that adds nothing to the predictor."""

    def __init__(self, regression: Regression, effect: Effect) -> None:
        (part,), nothing = effect.parts(regression.rows), np.zeros(len(regression.rows))
        self._independent = replace(part, field=None)
        self._whole = regression.replacing(effect, _StandIn(self._independent))
        self.rest = regression.replacing(effect, _StandIn(Part(1, nothing.astype(int), nothing)))

    def guide(self, working: Working, start: Array) -> Guide:
        """That of the whole regression, without the effect's own levels."""
        guide, parts = self._whole.guide(working, start), self._whole.parts
        is_own = np.repeat([part is self._independent for part in parts], [p.size for p in parts])
        is_kept = ~is_own
        is_kept[is_own.argmax()] = True
        kept = np.flatnonzero(is_kept)
        return replace(
            guide,
            information=(guide.information * ~is_own)[kept],
            floor=guide.floor[kept],
            growth=guide.growth[kept],
            estimate=guide.estimate[kept],
            beta_loading=guide.beta_loading[kept],
            coupling=guide.coupling[kept][:, kept],
            turn=None if guide.turn is None else guide.turn[kept][:, kept],
        )
