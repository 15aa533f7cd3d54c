"""A fit as validation sees it: a model, its draws, and how they were made."""

from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class Provenance:
    """How the draws were made."""

    engine: str
    engine_version: str
    package_version: str
    seed: int
    stream_seed: int  # the seed, keyed by the model and its data
    seconds: float
    notes: tuple[str, ...] = ()


class Fitted(Protocol):
    @property
    def model(self) -> Any: ...

    @property
    def posterior(self) -> xr.Dataset: ...

    @property
    def provenance(self) -> Provenance: ...

    def thinned(self, draws: int | None) -> xr.Dataset: ...

    def area_draws(self, population: pd.DataFrame | None) -> xr.DataArray: ...
