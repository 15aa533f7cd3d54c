"""What a model with time leaves in its residuals: a common trend, or areas' own courses."""

import numpy as np
import xarray as xr

from .._draws import rows_by_draw
from .._types import Array
from ..data.labels import row_codes
from .correlation import group_sums
from .discrepancy import Discrepancy
from .residuals import Residuals
from .subject import Subject

_FEWEST_PAIRS = 5
_SIGN_FLIPS = 400
_MATTERS = 0.15
_WITHIN_PERIODS = (
    "The areas of one period err in the same direction (by {observed} SDs, against "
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
    if not _courses_would_hide_a_trend(posterior):
        tests.append(Discrepancy("within periods", panel.shared, _MATTERS, _WITHIN_PERIODS))
    if len(panel.followed) >= _FEWEST_PAIRS and not alternates:
        tests.append(Discrepancy("between periods", panel.serial, _MATTERS, _BETWEEN_PERIODS))
    return tests if panel.areas_by_period.max() > 1 else []


def _courses_would_hide_a_trend(posterior: xr.Dataset) -> bool:
    return "interaction" in posterior and "trend" not in posterior


def trend_in_courses(
    model: Subject, posterior: xr.Dataset, rng: np.random.Generator
) -> list[tuple[Discrepancy, Array, Array]]:
    """Without a common trend, the areas' own courses take it up and leave little in the residuals.

    Gives the test, its value, and its values when whole courses get random signs.
    """
    if model.timeline is None or not _courses_would_hide_a_trend(posterior):
        return []
    means = rows_by_draw(posterior["interaction"]).mean(axis=-1)
    courses = means.reshape(len(model.timeline.moments), -1)
    courses, areas = courses - courses.mean(axis=0), courses.shape[1]
    signs = np.c_[np.ones(areas), rng.choice([-1.0, 1.0], (areas, _SIGN_FLIPS))]
    shared = (courses @ signs / areas).std(axis=0) / (courses.std() or 1)
    test = Discrepancy("within periods", lambda _: shared[:1], _MATTERS, _WITHIN_PERIODS)
    return [(test, shared[:1], shared[1:])]
