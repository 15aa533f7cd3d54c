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
from ...data.sampling import Stages
from ...data.survey import DesignColumns, Survey
from ...errors import DataError, check_number, check_whole, warn
from ...estimation.draws import GroupDraws
from ...estimation.population import Population
from ...estimation.request import Request
from ...fitting.fit import Fit
from ...fitting.model import Model, checked_seed
from .errors import split_errors
from .irls import GRID, Ensemble, MQuantiles, area_medians
from .predictor import BiasCorrection, Lines, uncorrected
from .totals import Totals

_TOLERANCE = 1e-11


def _checked_grid(quantiles: Sequence[float] | float) -> Array:
    values = np.atleast_1d(np.asarray(quantiles, dtype=object))
    if values.size == 0 or values.ndim > 1 or any(np.ndim(q) for q in values):
        raise DataError(
            f"The quantiles {quantiles!r} must be one flat list, as [0.1, 0.5, 0.9] is."
        )
    for q in values:
        check_number("q", q, above=0, below=1)
    return np.unique(values.astype(float))


class MQuantileModel(Model):
    """A robust model of a continuous response, one row a unit. It is not Bayesian.

    Parameters
    ----------
    formula : str
        It names the response and its covariates, as in ``"corn ~ pixels"``. Rows with a missing
        response are dropped.
    data : pandas.DataFrame
        The survey has one row for each unit.
    area : str
        This column holds the area labels.
    huber : float
        Residuals beyond this many robust SDs are down-weighted.
    quantiles : sequence of float
        A regression is fitted at each q of this grid, which by default runs from 0.1 to 0.9 in
        steps of 0.05.
    weights : str
        This column holds the survey weights, which may have any scale and may be zero.
    strata : str
        This column holds the design's strata. They get no effect of their own.
    psu : str or list of str
        This column holds the clusters. For several stages, list a column for each, from the
        largest. The bootstrap resamples the clusters.
    weighting : {"design", "likelihood"}
        By default the weights also correct the predictions. ``"likelihood"`` lets them act on the
        estimating equation alone.
    bias_correction : bool
        If true, the lines are corrected so that they estimate means. ``False`` gives the paper's
        estimator.
    """

    uncertainty = "bootstrap"
    has_likelihood = False

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        huber: float = 2.0,
        quantiles: Sequence[float] | None = None,
        weights: str | None = None,
        strata: str | None = None,
        psu: Stages = None,
        weighting: str = "design",
        bias_correction: bool = True,
    ) -> None:
        if not isinstance(bias_correction, bool | np.bool_):
            raise DataError(f"bias_correction={bias_correction!r} must be True or False.")
        check_number("huber", huber, above=0)
        with self._building(
            data,
            "survey",
            formula=formula,
            area=area,
            huber=huber,
            quantiles=quantiles,
            weights=weights,
            strata=strata,
            psu=psu,
            weighting=weighting,
            bias_correction=bool(bias_correction),
        ) as table:
            grid = GRID if quantiles is None else _checked_grid(quantiles)
            if not grid[0] < 0.5 < grid[-1]:
                raise DataError("quantiles must reach both sides of 0.5, as [0.1, 0.5, 0.9] does.")
            survey = self._survey = Survey(
                formula, table, area, DesignColumns(weights, strata, psu)
            )
            survey.require_areas(2)
            if len(survey) <= len(survey.areas) + len(survey.design.names):
                raise DataError("Too few units for these areas and covariates. Use an AreaModel.")
            self._y, matrix = survey.numbers(), survey.design.matrix
            by_design = weighting == "design" and survey.weights_vary
            self._design_weight = survey.relative_weight if by_design else None
            self._weight = survey.relative_weight if by_design else np.ones(len(survey))
            self._solver = MQuantiles(matrix, huber, self._weight if by_design else survey.weight)
            coefficients = self._coefficients(grid)[None]
            scores = self._solver.scores(self._y[None], coefficients, grid)
            self._scores = scores[0]
            medians = area_medians(scores, survey.area, self._design_weight)
            self._ensemble = Ensemble(grid, coefficients, medians)

            self._stages = [stage.name for stage in survey.groupings.stages]
            self._nesting = [survey.area, *(survey.rows.level[name] for name in self._stages)]
            self._correction = (
                BiasCorrection(self._ensemble, self._y, matrix, self._nesting, self._weight)
                if bias_correction
                else None
            )
            self._lines = self._lines_of(self._ensemble, self._y[None])

            # The bootstrap's world: the median line, plus resampled errors at every level.
            residual = self._y - matrix @ self._ensemble.median[0]
            self._offset = np.average(residual, weights=self._weight)
            self._errors = split_errors(residual, self._nesting, self._weight, bias_correction)

    def _lines_of(self, ensemble: Ensemble, responses: Array) -> Lines:
        if self._correction:
            return self._correction(ensemble, responses)
        return uncorrected(ensemble, responses, self._survey.design.matrix, self._nesting)

    def _design_variance(self, lines: Lines) -> Array:
        """For each response, that of the weighted mean residual."""
        sampling = self._survey.sampling
        centred = lines.residual.T - np.average(lines.residual, axis=1, weights=self._weight)
        return sampling.variance_of_total(
            sampling.cluster_sums(self._weight / self._weight.sum()) @ centred
        )

    def coefficients(self, q: Sequence[float] | float | None = None) -> pd.DataFrame:
        """The regression coefficients, one row for each q.

        Parameters
        ----------
        q : sequence of float
            A line is fitted at each of these values between 0 and 1. By default they are the
            model's grid.
        """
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
        """Bootstrap the estimator's errors, and return a ``Fit`` of the replicates.

        Parameters
        ----------
        seed : int
            The same seed and data give the same replicates. Without one, a seed is chosen at random
            and recorded.
        chains, draws : int
            Their product is the number of replicates.
        engine, retry
            No Stan runs, so these have no effect. They are accepted so that all models are called
            alike.
        progress : bool
            If true, a progress bar is shown.
        """
        check_whole("chains", chains, 1, 256)
        check_whole("draws", draws, 8)
        start, seed, survey = time.perf_counter(), checked_seed(seed), self._survey
        rng, count = stream(self._stream_seed(seed), "bootstrap"), chains * draws
        found = self._bootstrap(count, rng, progress)
        replicates = dataset(found, coefficient=survey.design.names, area=survey.areas.index)
        return self._independent_fit(replicates, "bootstrap", seed, start)

    def _bootstrap(self, count: int, rng: np.random.Generator, progress: bool) -> Variables:
        survey, (*levels, units) = self._survey, self._errors
        # Shrinking relies on the variances, so each replicate has its own plausible ones.
        doubts = [
            level.doubt(count, rng) if self._correction else np.ones(count) for level in levels
        ]
        effects = [
            level.resample((count, len(level)), doubt[:, None], rng)
            for level, doubt in zip(levels, doubts, strict=True)
        ]
        effects[0] += self._offset
        line = survey.design.matrix @ self._ensemble.median[0]
        refits, variances = [], []
        with progress_bar(count, "Bootstrap", progress) as bar, serial_blas():
            for part in chunks(count, len(survey)):
                responses = line + units.resample((part.stop - part.start, len(survey)), 1, rng)
                for effect, member in zip(effects, self._nesting, strict=True):
                    responses += effect[part][:, member]
                ensemble = self._solver.ensemble(
                    responses, survey.area, self._ensemble.grid, weight=self._design_weight
                )
                lines = self._lines_of(ensemble, responses)
                variances.append(self._design_variance(lines))
                refits.append(
                    (
                        lines.beta,
                        lines.area_beta,
                        lines.shift,
                        lines.area_shift,
                        *lines.cluster_shifts,
                    )
                )
                bar.update(len(responses))
        beta, area_beta, shift, area_shift, *clusters = map(
            np.concatenate, zip(*refits, strict=True)
        )
        found = {
            "beta": (("coefficient",), beta),
            "area_beta": (("area", "coefficient"), area_beta),
            "v": (("area",), effects[0]),
        }
        if self._correction:
            # Resampled errors ignore the strata, and how the weights go with the errors' sizes.
            missed = self._design_variance(self._lines)[0] - np.median(np.concatenate(variances))
            found["shift"] = ((), shift + rng.normal(0, np.sqrt(max(missed, 0)), count))
            found["area_shift"] = (("area",), area_shift)
            found["doubt"] = ((), doubts[0])
        for stage, refitted in enumerate(clusters, start=1):
            found[f"cluster_error_{stage}"] = ((f"cluster_{stage}",), refitted - effects[stage])
            found[f"cluster_doubt_{stage}"] = ((), doubts[stage])
        return {name: (dims, values[None]) for name, (dims, values) in found.items()}

    def _coefficients(self, grid: Array) -> Array:
        coefficients, converged = self._solver.fit(self._y[None], grid, _TOLERANCE)
        if not converged and not self._solver.fit(self._y[None], grid, 1e-4)[1]:
            warn("The M-quantile iterations did not settle at every q. Narrow quantiles=.")
        return coefficients[0]

    @property
    def survey(self) -> Survey:
        return self._survey

    @property
    def answers(self) -> Array:
        return self._y

    def _fingerprint(self) -> str:
        return self._survey.fingerprint(self._y)

    def _describe_data(self) -> str:
        return f"{self._survey.describe()}; uncertainty by bootstrap, not a posterior"

    def _estimated_sums(self, totals: Totals) -> Array:
        """Each set's predicted total, as a column."""
        lines = self._lines
        sums = totals.predicted(
            lines.beta.T, lines.area_beta[0][..., None], lines.shift, lines.area_shift.T
        )
        of_clusters = np.zeros_like(sums)
        for name, shifts in zip(self._stages, lines.cluster_shifts, strict=True):
            of_clusters += totals.of_sampled_clusters(name, shifts.T)
        if self._correction and self._design_weight is not None:
            # The weighted level already counts the sampled clusters and the observed units.
            surplus = of_clusters.sum() + totals.surplus_of_observed(lines.residual[0])
            sums -= totals.spread(surplus, totals.sampled)
        return sums + of_clusters

    def _tilt(self, totals: Totals, width: int) -> tuple[Array, Array]:
        """What the weights add to each set's total for the unsampled areas, and its errors."""
        correction = self._correction
        weighted = self._design_weight is not None
        tilt = totals.tilt(self._lines, correction) if correction and weighted else None
        if correction is None or tilt is None:
            return np.zeros((len(totals.count), 1)), np.zeros((len(totals.count), 1))
        shift = tilt.shift.mean(axis=1, keepdims=True)
        errors = (tilt.shift - shift)[:, np.arange(width) % tilt.shift.shape[1]]
        sums = totals.count[:, None] * shift[totals.rows.area]
        # The part of the areas' effects that was shrunk away is in the weighted level already.
        counted = (1 - correction.kept[0].mean()) * sums.sum()
        sums -= totals.spread(counted, np.ones(len(sums)))
        return sums, totals.count[:, None] * errors[totals.rows.area]

    def _replicate_errors(
        self, posterior: xr.Dataset, population: Population, totals: Totals
    ) -> Array:
        """Each replicate's estimate of each group's total, less the truth of its own population."""
        rng, width = stream(population.request.seed, "sum"), population.request.width
        (areas, *stages, units), count = self._errors, totals.count
        beta, area_beta, fitted = (rows_by_draw(posterior[k]) for k in ("beta", "area_beta", "v"))
        if self._correction:
            doubt, shift = (posterior[k].to_numpy().ravel() for k in ("doubt", "shift"))
            area_shift = rows_by_draw(posterior["area_shift"])
        else:
            # An unsampled area's error is nearly all area variance, which a few areas leave
            # uncertain. The median line's error comes from the same variance.
            doubt, shift, area_shift = areas.doubt(width, rng), np.zeros(1), np.zeros_like(fitted)
            beta = beta + (np.sqrt(doubt) - 1) * (beta - beta.mean(axis=1, keepdims=True))
        v = self._offset + areas.resample((len(population.areas), width), doubt, rng)
        v[: len(areas)] = fitted
        errors = totals.predicted(beta, area_beta, shift, area_shift)
        errors -= totals.matrix @ self._ensemble.median.T + count[:, None] * v[totals.rows.area]
        errors = totals.add @ errors
        errors -= rng.normal(
            0, np.sqrt(units.variance() * (totals.add @ count))[:, None], errors.shape
        )
        for i, (name, level) in enumerate(zip(self._stages, stages, strict=True), start=1):
            known = rows_by_draw(posterior[f"cluster_error_{i}"])
            errors += totals.add @ totals.of_sampled_clusters(name, known)
            doubt = posterior[f"cluster_doubt_{i}"].to_numpy().ravel()
            errors -= totals.of_new_clusters(name, level, doubt, rng)
        return errors

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        request.require_linear()
        survey = self._survey
        population = Population(
            request, survey, survey.areas, (survey.design, None), extract_ok=True
        )
        totals = Totals(population)
        tilt, tilt_errors = self._tilt(totals, request.width)
        predicted = totals.add @ (self._estimated_sums(totals) + tilt)
        estimate = population.observed(self._y) + predicted[:, 0]
        errors = self._replicate_errors(posterior, population, totals) + totals.add @ tilt_errors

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
