"""What the checks may ask of a model."""

import xarray as xr

from .._types import Array
from ..data.areas import DirectEstimates
from ..data.neighbours import Neighbours
from ..data.survey import Survey
from ..errors import DataError
from .observations import Observations, Replicates


class Subject:
    """A model has either a survey or direct estimates."""

    simulated: bool
    has_likelihood = True
    keeps_to_range = False  # whether no prediction can be an impossible value

    @property
    def survey(self) -> Survey | None:
        """The data of a unit-level model."""
        return None

    @property
    def direct_estimates(self) -> DirectEstimates | None:
        """The data of an area-level model."""
        return None

    @property
    def answers(self) -> Array | None:
        """Each surveyed unit's response as a number, or None if it is a class."""
        return None

    @property
    def neighbours(self) -> Neighbours | None:
        return None

    def unrelated_effects(self, posterior: xr.Dataset) -> Array | None:
        """The posterior mean effect of each surveyed area, if the model ignores their map."""
        return None

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        """The data, and how each unit would be predicted without it."""
        raise DataError(f"{type(self).__name__} has no likelihood, so no predictive checks or LOO.")

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        """The data, and the distribution of a repeat of them."""
        raise NotImplementedError
