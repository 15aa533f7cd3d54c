"""What a model with time leaves in its residuals: a common trend, or areas' own courses."""

import numpy as np
import xarray as xr

from .._types import Array
from ..data.labels import row_codes
from .correlation import group_sums
from .discrepancy import Discrepancy
from .residuals import Residuals
from .subject import Subject

_FEWEST_PAIRS = 5
_WITHIN_PERIODS = (
    "The areas of one period err in the same direction (by {observed} residual SDs, against "
    "{expected} in replicates), so the model misses a trend that they share. Use temporal='rw1' "
    "or, if it has a trend, loosen the prior on it or try temporal='iid'."
)
_BETWEEN_PERIODS = (
    "An area's residuals in consecutive periods are alike (correlation {observed}, against "
    "{expected} in replicates), so the intervals of its changes are wrong. Use interaction='ar1'. "
    "If a survey asks the same people again, give an area-level model sampling_correlation=."
)


class _Panel:
    """The areas and periods that have data, ordered by area and then by period."""

    def __init__(self, area: Array, moment: Array, weight: Array) -> None:
        self._cell, first = row_codes([area, moment])
        self._weight = weight / np.sqrt(np.bincount(self._cell, weight**2))[self._cell]
        self._period = np.unique(moment[first], return_inverse=True)[1]
        self.areas_by_period = np.bincount(self._period)
        # The cells whose next one is the same area's, one period on.
        self.followed = np.flatnonzero((np.diff(area[first]) == 0) & (np.diff(self._period) == 1))

    def _scores(self, residuals: Residuals) -> tuple[Array, Array]:
        """Each cell's standardised residual, and its period's mean of them, by draw."""
        cells, counts = len(self._period), self.areas_by_period
        scores = group_sums(self._cell, self._weight, residuals.scaled[..., 0], cells)
        means = group_sums(self._period, 1 / counts[self._period], scores, len(counts))
        return scores, means[self._period]

    def shared(self, residuals: Residuals) -> Array:
        scores, means = self._scores(residuals)
        return np.sqrt((means**2).sum(axis=0) / ((scores**2).sum(axis=0) + 1e-300))

    def serial(self, residuals: Residuals) -> Array:
        """Less the periods' means, since a missing trend has a test and a remedy of its own."""
        own = np.subtract(*self._scores(residuals))
        before, after = own[self.followed], own[self.followed + 1]
        scale = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
        return (before * after).sum(axis=0) / (scale + 1e-300)


def over_periods(model: Subject, posterior: xr.Dataset) -> list[Discrepancy]:
    """Only an excess fails.

    An area-level model predicts a row from its neighbours in time. Under a right model that gives
    consecutive residuals a correlation of the sign opposite to the course's own.
    """
    if model.timeline is None:
        return []
    survey, direct, alternates = model.survey, model.direct_estimates, False
    if survey is not None:
        panel = _Panel(survey.area, survey.rows.times[0], survey.weight)
    else:
        assert direct is not None
        rows = direct.rows.take(direct.sampled)
        panel = _Panel(rows.area, rows.times[0], np.ones(len(rows)))
        alternates = "rho_interaction" in posterior and bool(
            posterior["rho_interaction"].mean() < 0
        )
    tests = []
    if panel.areas_by_period.max() > 1:
        tests.append(Discrepancy("within periods", panel.shared, 0.15, _WITHIN_PERIODS))
    if tests and len(panel.followed) >= _FEWEST_PAIRS and not alternates:
        tests.append(Discrepancy("between periods", panel.serial, 0.15, _BETWEEN_PERIODS))
    return tests
