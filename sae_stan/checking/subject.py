"""What the checks may ask of a model."""

import numpy as np
import xarray as xr

from .._types import Array
from ..data.areas import DirectEstimates
from ..data.neighbours import Neighbours
from ..data.survey import Survey
from ..data.timeline import Timeline
from ..errors import DataError
from .observations import GivenLikelihood, Observations, Replicates


class Subject:
    """A model has a survey, or direct estimates, or else data that only its program knows."""

    simulated: bool
    has_likelihood = True
    unchecked: tuple[str, ...] = ()  # what the verdict must say that it could not test
    keeps_to_range = False  # whether no prediction can be an impossible value
    is_of_rates = False  # whether an area-level model has a transform, or a likelihood of rates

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

    @property
    def timeline(self) -> Timeline | None:
        data = self.survey or self.direct_estimates
        return None if data is None else data.groupings.timeline

    def parts(self, posterior: xr.Dataset) -> dict[str, tuple["Subject", xr.Dataset]]:
        """For a model made of others, those by name, each with its own draws."""
        return {}

    def unrelated_effects(self, posterior: xr.Dataset) -> Array | None:
        """The posterior mean effect of each surveyed area, if the model ignores their map."""
        return None

    def true_means(self, posterior: xr.Dataset) -> Array:
        """What each direct estimate estimates, with the shape (estimate, draw)."""
        raise NotImplementedError

    def repeated_estimates(self, means: Array, rows: Array, rng: np.random.Generator) -> Array:
        """Draws of the direct estimates at these positions, had they these true means."""
        raise NotImplementedError

    def given_likelihood(self, posterior: xr.Dataset) -> GivenLikelihood | None:
        """The log likelihood, if the Stan program has worked it out."""
        return None

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        """The data, and how each unit would be predicted without it."""
        raise DataError(f"{type(self).__name__} has no likelihood, so no predictive checks or LOO.")

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        """The data, and the distribution of a repeat of them."""
        raise NotImplementedError
