"""What a fit needs from its model. Each model family implements this."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..checking.convergence import FIRMER_PRIOR
from ..checking.subject import Subject
from ..estimation.draws import GroupDraws
from ..estimation.regrouping import regrouped
from ..estimation.request import Request, Wanted

# Posterior variables with these dimensions are latent effects, not headline parameters.
EFFECT_DIMS = {"area", "cell", "level", "period", "area_period", "positive_area", "positive_level"}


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
    takes_population_weights = False
    # What to try when the sampler cannot follow the posterior's shape.
    firmer_prior = FIRMER_PRIOR

    @abstractmethod
    def recipe(self) -> Recipe: ...

    @abstractmethod
    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        """Draws of the indicator for each group that is asked for."""

    @property
    def predicts_by_area(self) -> bool:
        """Whether its draws are of a population's units, so that parts add up to the whole."""
        return self.survey is not None and self.uncertainty == "posterior"

    def predict_all(
        self, posterior: xr.Dataset, request: Request, wanted: Wanted
    ) -> list[GroupDraws]:
        """One result for each grouping and indicator. They share their random numbers."""
        requests = [replace(request, indicator=indicator) for indicator in wanted.indicators]
        if self.predicts_by_area and len(wanted.groupings) > 1:
            finest = [(self.predict_groups(posterior, each), each.indicator) for each in requests]
            # Groups of unknown size cannot be added up.
            if not np.isnan(finest[0][0].N).any():
                return [regrouped(x, by, each) for by in wanted.groupings for x, each in finest]
        of_pieces = request.part is not None
        return [
            self.predict_groups(posterior, replace(each, by=by, of_pieces=of_pieces))
            for by in wanted.groupings
            for each in requests
        ]

    def is_effect(self, variable: xr.DataArray) -> bool:
        """Whether a variable has too many levels to be among the headline parameters."""
        return bool(EFFECT_DIMS & set(variable.dims))

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """The variables that must converge."""
        return posterior

    def for_arviz(self, posterior: xr.Dataset) -> xr.Dataset:
        """The posterior, with anything derived from it that is worth handing over."""
        return posterior
