"""What a fit needs from its model. Each model family implements this."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array
from ..checking.observations import Observations, Replicates
from ..errors import DataError
from ..estimation.draws import GroupDraws
from ..estimation.request import Request

# Posterior variables with these dimensions are latent effects, not headline parameters.
EFFECT_DIMS = {"area", "cell"}


def rows_by_draw(variable: xr.DataArray) -> Array:
    """A variable with its chains joined on the last axis; a scalar becomes (1, draw)."""
    values = variable.transpose(..., "chain", "draw").to_numpy()
    return values.reshape(*(values.shape[:-2] or (1,)), -1)


def dataset(variables: dict[str, tuple[tuple[str, ...], Array]], **labels: Any) -> xr.Dataset:
    """A posterior from {name: (dimensions after chain and draw, values)}."""
    result = xr.Dataset({k: (("chain", "draw", *dims), x) for k, (dims, x) in variables.items()})
    coords = {dim: np.asarray(pd.Index(labels[str(dim)])) for dim in result.dims if dim in labels}
    counts = {dim: np.arange(result.sizes[dim]) for dim in ("chain", "draw")}
    return result.assign_coords(coords | counts)


class Family(ABC):
    """A model of some data. Instances cannot be changed once built."""

    _uncertainty: ClassVar[str] = "posterior"
    _arguments: dict[str, Any]  # with _table, enough to build the model again
    _table: pd.DataFrame
    _notes: tuple[str, ...]
    _area_column: str
    _width: int = 1  # numbers that one draw predicts for one group

    def __setattr__(self, name: str, value: Any) -> None:
        if "_notes" in vars(self):
            raise AttributeError("A model cannot be changed. Build a new one.")
        super().__setattr__(name, value)

    @abstractmethod
    def _describe_data(self) -> str: ...

    @abstractmethod
    def _predict(self, posterior: xr.Dataset, request: Request) -> GroupDraws: ...

    def _observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        raise DataError(f"{type(self).__name__} has no likelihood, so no predictive checks or LOO.")

    def _replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        raise NotImplementedError

    def _for_arviz(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior

    @property
    def _simulated(self) -> bool:
        return bool(self._table.attrs.get("simulated"))

    def __repr__(self) -> str:
        formula, *rest = self._arguments.items()
        shown = [
            f"{name}={'...' if name == 'neighbours' else repr(value)}"
            for name, value in rest
            if value is not None
        ]
        data = self._describe_data() + (" (simulated data)" if self._simulated else "")
        return f"{type(self).__name__}({formula[1]!r}, {', '.join(shown)})\n{data}"
