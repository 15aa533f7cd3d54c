"""What a fit needs from its model. Each model family implements this."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from ..checking.subject import Subject
from ..estimation.draws import GroupDraws
from ..estimation.request import Request

# Posterior variables with these dimensions are latent effects, not headline parameters.
EFFECT_DIMS = {"area", "cell", "level", "period", "area_period"}


@dataclass(frozen=True)
class Recipe:
    """Enough to build a model again."""

    family: str
    arguments: dict[str, Any]
    table: pd.DataFrame


class Family(Subject, ABC):
    """The members that a fit calls. They are for the package's own use, not for programs."""

    uncertainty: ClassVar[str] = "posterior"
    area_column: str
    notes: tuple[str, ...]  # the warnings given while the model was built
    width: int = 1  # numbers that one draw predicts for one group

    @abstractmethod
    def recipe(self) -> Recipe: ...

    @abstractmethod
    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        """Draws of the indicator for each group that is asked for."""

    def for_arviz(self, posterior: xr.Dataset) -> xr.Dataset:
        """The posterior, with anything derived from it that is worth handing over."""
        return posterior
