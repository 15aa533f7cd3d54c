"""The M-quantile model: section 3.1 of Nandram (2020), after Chambers & Tzavidis (2006)."""

import time
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import Variables, dataset, rows_by_draw
from ..._parallel import chunks, serial_blas, stream
from ..._progress import progress_bar
from ..._types import Array
from ..._warning_filters import steady_filters
from ...data.survey import DesignColumns, Survey
from ...errors import DataError, check_number, check_whole, warn
from ...estimation.draws import GroupDraws
from ...estimation.population import Population
from ...estimation.request import Request
from ...estimation.sums import unsampled_sums
from ...fitting.fit import Fit
from ...fitting.model import Model, checked_seed
from .irls import GRID, Ensemble, MQuantiles

_TOLERANCE = 1e-11


def _checked_grid(quantiles: Sequence[float] | float) -> Array:
    for q in np.ravel(quantiles).tolist():
        check_number("q", q, above=0, below=1)
    return np.unique(quantiles)


def _rescaled(values: Array, sd: float) -> Array:
    centred = values - values.mean()
    return centred * sd / centred.std() if centred.any() else centred


class MQuantileModel(Model):
    """A robust model of a continuous response, one row a unit. It is not Bayesian.

    Parameters
    ----------
    formula : str
        As in ``"corn ~ pixels"``. Rows with a missing response are dropped.
    data : pandas.DataFrame
    area : str
        The column of area labels.
    huber : float
        Residuals beyond this many robust SDs are down-weighted.
    quantiles : sequence of float
        The grid of q; by default 0.1 to 0.9 in steps of 0.05.
    weights : str
        A column of survey weights for the estimating equation.
    """

    uncertainty = "bootstrap"

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        huber: float = 2.0,
        quantiles: Sequence[float] | None = None,
        weights: str | None = None,
    ) -> None:
        check_number("huber", huber, above=0)
        with self._building(
            data,
            "survey",
            formula=formula,
            area=area,
            huber=huber,
            quantiles=quantiles,
            weights=weights,
        ) as table:
            grid = GRID if quantiles is None else _checked_grid(quantiles)
            if not grid[0] < 0.5 < grid[-1]:
                raise DataError("quantiles must reach both sides of 0.5, as [0.1, 0.5, 0.9] does.")
            survey = self._survey = Survey(formula, table, area, DesignColumns(weights))
            survey.require_areas(2)
            if len(survey) <= len(survey.areas) + len(survey.design.names):
                raise DataError("Too few units for these areas and covariates. Use an AreaModel.")
            self._y = survey.numbers()
            self._solver = MQuantiles(survey.design.matrix, huber, survey.weight)
            coefficients = self._coefficients(grid)[None]
            self._scores = self._solver.scores(self._y[None], coefficients, grid)[0]
            medians = pd.Series(self._scores).groupby(survey.area).median().to_numpy()
            self._ensemble = Ensemble(grid, coefficients, medians[None])

            # The bootstrap's world: the median line, plus resampled area and unit errors
            # scaled to their analysis-of-variance estimates.
            residual = self._y - survey.design.matrix @ self._ensemble.median[0]
            sizes = np.bincount(survey.area)
            means = np.bincount(survey.area, residual) / sizes
            within = residual - means[survey.area]
            unit_variance = within @ within / (len(survey) - len(sizes))
            self._unit_errors = _rescaled(within[sizes[survey.area] > 1], np.sqrt(unit_variance))
            self._offset, self._area_shapes = residual.mean(), _rescaled(means, 1)
            self._between = sizes @ (means - residual.mean()) ** 2 / (len(sizes) - 1)
            self._typical_size = (len(survey) - sizes @ sizes / len(survey)) / (len(sizes) - 1)

    def _area_errors(
        self, shape: tuple[int, int], mean_square: Array | float, rng: np.random.Generator
    ) -> Array:
        """Resampled area errors, with the variance that this mean square between areas implies."""
        variance = np.maximum(mean_square - self._unit_errors.var(), 0) / self._typical_size
        return self._offset + np.sqrt(variance) * rng.choice(self._area_shapes, shape)

    def coefficients(self, q: Sequence[float] | float | None = None) -> pd.DataFrame:
        """The regression coefficients, one row for each q. By default the model's grid."""
        grid = self._ensemble.grid if q is None else _checked_grid(q)
        index = pd.Index(grid, name="q")
        return pd.DataFrame(self._coefficients(grid), index, self._survey.design.names)

    def q_scores(self) -> pd.Series:
        """For each unit, the q whose regression passes through it."""
        return pd.Series(self._scores, self._survey.table.frame.index, name="q", copy=True)

    def area_coefficients(self) -> pd.DataFrame:
        """Each sampled area's median q-score, ``q``, and the coefficients there."""
        scores, index = self._ensemble.area_scores, self._survey.areas.index
        table = np.column_stack([scores[0], self._ensemble.at(scores)[0]])
        return pd.DataFrame(
            table, index.rename(self.area_column), ["q", *self._survey.design.names]
        )

    @steady_filters()
    def fit(
        self,
        *,
        seed: int | None = None,
        chains: int = 1,
        draws: int = 500,
        engine: str = "auto",
        progress: bool = True,
        retry: bool = True,
    ) -> Fit:
        """Bootstrap the estimator's errors, with ``chains * draws`` replicates.

        No Stan runs: ``engine`` and ``retry`` are accepted so that all models are called alike.
        """
        check_whole("chains", chains, 1, 256)
        check_whole("draws", draws, 8)
        start, seed, survey = time.perf_counter(), checked_seed(seed), self._survey
        rng, count = stream(self._stream_seed(seed), "bootstrap"), chains * draws
        v = self._area_errors((count, len(survey.areas)), self._between, rng)
        line = survey.design.matrix @ self._ensemble.median[0]
        overall, by_area = [], []
        with progress_bar(count, "Bootstrap", progress) as bar, serial_blas():
            for part in chunks(count, len(survey)):
                responses = line + v[part][:, survey.area]
                responses += rng.choice(self._unit_errors, responses.shape)
                refit = self._solver.ensemble(responses, survey.area, self._ensemble.grid)
                overall.append(refit.median)
                by_area.append(refit.at(refit.area_scores))
                bar.update(len(responses))
        found: Variables = {
            "beta": (("coefficient",), np.concatenate(overall)[None]),
            "area_beta": (("area", "coefficient"), np.concatenate(by_area)[None]),
            "v": (("area",), v[None]),
        }
        replicates = dataset(found, coefficient=survey.design.names, area=survey.areas.index)
        return self._independent_fit(replicates, "bootstrap", seed, start)

    def _coefficients(self, grid: Array) -> Array:
        coefficients, converged = self._solver.fit(self._y[None], grid, _TOLERANCE)
        if not converged and not self._solver.fit(self._y[None], grid, 1e-4)[1]:
            warn("The M-quantile iterations did not settle at every q. Narrow quantiles=.")
        return coefficients[0]

    def _fingerprint(self) -> str:
        return self._survey.fingerprint(self._y)

    def _describe_data(self) -> str:
        return f"{self._survey.describe()}; uncertainty by bootstrap, not a posterior"

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        request.require_linear()
        survey, ensemble = self._survey, self._ensemble
        population = Population(
            request, survey, survey.areas, (survey.design, None), extract_ok=True
        )
        add, means, count = unsampled_sums(population)
        area, totals = means.area, count[:, None] * means.matrix
        sampled, median = area < len(survey.areas), ensemble.median[0]
        coefficients = np.tile(median, (len(area), 1))
        coefficients[sampled] = ensemble.at(ensemble.area_scores)[0][area[sampled]]
        estimate = population.observed(self._y) + add @ (totals * coefficients).sum(axis=1)

        # Each replicate's estimate less the truth of its own population.
        rng = stream(request.seed, "sum")
        # An unsampled area's error is nearly all area variance, which a few areas leave uncertain.
        freedom = len(survey.areas) - 1
        doubt = freedom / rng.chisquare(freedom, request.width)
        v = self._area_errors((len(population.areas), request.width), self._between * doubt, rng)
        v[: len(survey.areas)] = rows_by_draw(posterior["v"])
        refitted, by_area = (
            totals @ rows_by_draw(posterior["beta"]),
            rows_by_draw(posterior["area_beta"]),
        )
        # The median line's own error comes from the same area variance, so it shares the doubt.
        refitted += (np.sqrt(doubt) - 1) * (refitted - refitted.mean(axis=1, keepdims=True))
        refitted[sampled] = np.einsum("pk,pkd->pd", totals[sampled], by_area[area[sampled]])
        errors = add @ (refitted - (totals @ median)[:, None] - count[:, None] * v[area])
        errors -= rng.normal(
            0, self._unit_errors.std() * np.sqrt(add @ count)[:, None], errors.shape
        )

        groups = population.groups
        divisor = request.divisor(groups.size)
        estimate, errors = estimate / divisor, errors / divisor[:, None]
        rmse = np.sqrt((errors**2).mean(axis=1))
        of_rmse = (errors**2).std(axis=1) / (
            2 * np.where(rmse > 0, rmse, 1) * np.sqrt(request.width)
        )
        exact = (estimate, rmse, np.zeros(len(groups)), of_rmse)
        values = estimate[:, None] - errors
        return GroupDraws(values, groups.labels, population.n, groups.size, exact=exact)
