"""An error for each cell of the survey: the epsilon of the papers' variants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._draws import Variables, rows_by_draw
from .._types import Array
from ..data.rows import Rows
from .effect import Contribution, Effect, Part, Sampled
from .scales import ScalePrior


class CellErrors(Effect):
    """Normal or logistic errors with the scale `sigma`. Stan samples their SD."""

    def __init__(self, labels: Array, prior: ScalePrior, logistic: bool = False) -> None:
        self._labels, self._logistic = labels, logistic
        self._sd_of_unit_scale = ratio = np.pi / np.sqrt(3) if logistic else 1.0
        self.scale_priors = [replace(prior, wall=prior.wall * ratio**2, width=prior.width * ratio)]

    def parts(self, rows: Rows) -> list[Part]:
        assert rows.cell is not None
        return [Part(len(self._labels), rows.cell)]

    def variables(self, sampled: Sampled) -> Variables:
        sigma = sampled.scales[0] / self._sd_of_unit_scale
        return {"sigma": ((), sigma), "epsilon": (("cell",), sampled.parts[0])}

    def labels(self) -> dict[str, Sequence[Any]]:
        return {"cell": self._labels.tolist()}

    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        fitted = rows_by_draw(posterior["epsilon"].sel(cell=self._labels))
        sigma = rows_by_draw(posterior["sigma"])

        def errors(rows: Rows, rng: np.random.Generator, draws: slice) -> Array:
            assert rows.cell is not None
            values, new = fitted[rows.cell, draws], rows.cell < 0
            draw = rng.logistic if self._logistic else rng.normal
            values[new] = draw(0, sigma[:, draws], (new.sum(), values.shape[1]))
            return values

        return errors
