"""Area-level models: Zhou & You (2007), and their extensions to rates and to time."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import rows_by_draw
from ..._parallel import fingerprint, stream
from ..._types import Array
from ...checking.distributions import Distribution, Normal
from ...checking.observations import LeftOut, Observations, Replicates
from ...data.areas import DirectEstimates, ErrorColumns
from ...data.neighbours import Neighbours
from ...data.rows import Rows
from ...effects.choice import SPATIAL, area_effect
from ...effects.coefficients import WEAK_COEFFICIENTS, CoefficientPrior
from ...effects.grouped import group_effects, group_priors
from ...effects.regression import Regression
from ...effects.scales import LOMAX, area_scale_prior, check_proper, describe_lomax, inverse_gamma
from ...effects.time import TimeChoice
from ...engines.base import Problem
from ...errors import DataError, check_choice
from ...estimation.area_means import ByRow, combine_areas
from ...estimation.draws import GroupDraws
from ...estimation.request import Request
from ...fitting.model import StanModel
from ...priors import PriorChoice, Priors, custom_priors
from .choice import LikelihoodChoice
from .correlated import CorrelatedErrors
from .links import IDENTITY
from .noisy_covariates import NoisyCovariates
from .programs import CorrelatedRaoYu, FayHerriot, Program, RaoYu, YbarraLohr

_PAPER = (1e-4, 1e-4)


class AreaModel(StanModel):
    """A model of direct estimates, one row an area, or an area and period.

    Parameters
    ----------
    formula : str
        It names the direct estimate and its covariates, as in ``"rate ~ admissions"``. An empty
        estimate marks an unsampled area, which is predicted. Terms such as ``(1 | region)`` add
        effects beyond the area's.
    data : pandas.DataFrame
        The table has one row for each area, or for each area and period.
    area : str
        This column holds the area labels.
    se, variance : str
        Name the column of the estimates' standard errors, or else that of their sampling variances.
    n : str
        This column holds the sample sizes. In a model of rates it may stand without ``se``, and
        then holds effective sizes.
    sampling_variance : {"known", "estimated"}
        ``"known"`` takes the variances as exact, which is the Fay-Herriot model. ``"estimated"``
        allows for their own error, which is the You-Chapman model and needs ``n``.
    effects : {"iid", "leroux", "car", "clayton-kaldor", "bym", "bym2"}
        The area effects are independent by default. The other choices are spatial, and need
        ``neighbours``.
    neighbours : Neighbours
        This graph says which areas adjoin. A table of links or a labelled matrix will also do.
    link : {"identity", "log", "logit"}
        The true means are linear in the covariates on this scale. The direct estimates and the
        results stay on their own scale.
    likelihood : {"normal", "binomial", "beta"}
        This is the distribution of a direct estimate about the truth. The last two are for rates of
        0 to 1, and have a logit link. Of those, prefer ``"binomial"``.
    transform : {"logit", "arcsine", "log"}
        The estimates and their standard errors are transformed, and then get the normal model.
        Results are on the original scale. By default there is no transform.
    covariate_se : dict
        It maps each covariate that is itself an estimate to the column of its standard errors.
    time : str
        This column holds the periods, as numbers, dates or ordered labels. Estimates are then by
        area and period.
    temporal : {"rw1", "rw2", "ar1", "iid", "none"}
        With ``time``, this is the form of the trend that all areas share. The default, ``"rw1"``,
        is a random walk.
    interaction : {"ar1", "iid", "rw1", "none"}
        With ``time``, this is the form of each area's own course. The default, ``"ar1"``, lets an
        area's departures fade.
    sampling_correlation : list of float
        For a rotating panel, list the correlations of an area's sampling errors at lags 1, 2 and so
        on.
    priors : "default", "paper" or Priors
        The defaults follow the scale of the data, ``"paper"`` takes the published priors, and a
        ``Priors`` replaces some of the defaults.

    Examples
    --------
    >>> import sae_stan as sae
    >>> model = sae.AreaModel("direct_est ~ C(major_area)", sae.datasets.milk(),
    ...                       area="small_area", se="std_error")
    >>> len(model.fit(seed=1, progress=False).estimates())
    43
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        se: str | None = None,
        variance: str | None = None,
        n: str | None = None,
        sampling_variance: str = "known",
        effects: str = "iid",
        neighbours: Neighbours | None = None,
        link: str = "identity",
        likelihood: str = "normal",
        transform: str | None = None,
        covariate_se: Mapping[str, str] | None = None,
        time: str | None = None,
        temporal: str | None = None,
        interaction: str | None = None,
        sampling_correlation: Sequence[float] | None = None,
        priors: PriorChoice = "default",
    ) -> None:
        check_choice("effects", effects, ["iid", *SPATIAL])
        choice = self._choice = LikelihoodChoice(likelihood, transform, link, sampling_variance)
        self._time = TimeChoice.of(time, temporal, interaction)
        errors = ErrorColumns(se, variance, n)
        extras = (covariate_se is not None) + (sampling_correlation is not None)
        if extras > 1 or (extras and not choice.is_linear):
            raise DataError(
                "covariate_se= and sampling_correlation= each need normal errors with known "
                "variances and no link=, and do not go together. For rates, use transform=."
            )
        with self._building(
            data,
            "area table",
            formula=formula,
            area=area,
            **vars(errors),
            effects=effects,
            neighbours=neighbours,
            **vars(choice),
            covariate_se=dict(covariate_se) if isinstance(covariate_se, Mapping) else covariate_se,
            **vars(self._time),
            sampling_correlation=sampling_correlation,
            priors=priors,
        ) as table:
            direct = DirectEstimates(formula, table, area, errors, time, choice.is_of_rates)
            self._direct, paper = direct, priors == "paper"
            custom = custom_priors(priors, self._applicable_priors())
            variance_prior = custom.sampling_variance or (_PAPER if paper else (0, 0))
            self._likelihood = choice.build(direct, variance_prior)
            self._noisy = None if covariate_se is None else NoisyCovariates(direct, covariate_se)
            self._correlated = None
            if sampling_correlation is not None:
                self._correlated = CorrelatedErrors(direct, sampling_correlation)
            self._regression = self._choose_regression(effects, custom, paper)
            self._program = self._choose_program()
            self.keeps_to_range = 1 in (self._likelihood.link.high, self._likelihood.transform.high)
            self.is_of_rates = choice.is_of_rates

    def _applicable_priors(self) -> set[str]:
        takes = {"area_variance", "area_sd", "coefficients"} | self._time.applicable_priors()
        takes |= group_priors(self._direct.groupings)
        return takes | {"sampling_variance"} if self._choice.has_estimated_variances else takes

    def _choose_regression(self, effects: str, custom: Priors, paper: bool) -> Regression:
        direct, likelihood = self._direct, self._likelihood
        link, unit, prior = likelihood.link, likelihood.unit, CoefficientPrior()
        if link != IDENTITY and not paper:
            typical = link.near(likelihood.y, likelihood.se).mean()
            prior = CoefficientPrior(level=float(link.forward(typical)))
        default = inverse_gamma(*_PAPER, unit) if paper else LOMAX
        scale_prior = area_scale_prior(custom, default, unit)
        check_proper(scale_prior, len(direct.y), len(direct.design.names))
        rows, graph = direct.rows.take(direct.sampled), self._arguments["neighbours"]
        areas = area_effect(effects, direct.areas, graph, scale_prior, all_listed=True)
        lone_rows = "so it cannot be told from the area effect. Remove it, or group more coarsely."
        others = group_effects(direct.groupings, rows, effects, lone_rows, custom, LOMAX, unit)
        others += self._time.effects(direct.groupings, rows, None, custom, unit)
        return Regression(rows, direct.design.names, prior.unless(custom), areas, others, unit)

    def _choose_program(self) -> Program:
        parts = (self._direct, self._likelihood, self._regression)
        effects = self._regression.effects
        if self._noisy:
            return YbarraLohr(*parts, self._noisy)
        if self._correlated:
            return CorrelatedRaoYu(*parts, self._correlated)
        if self._choice.is_linear and self._time.interaction in ("ar1", "iid"):
            return RaoYu(*parts)
        is_plain = self._arguments["effects"] == "iid" and len(effects) == 1 and not self.timeline
        return FayHerriot(*parts) if self._choice.is_linear and is_plain else Program(*parts)

    @property
    def direct_estimates(self) -> DirectEstimates:
        return self._direct

    def direct(self) -> pd.DataFrame:
        """The direct estimates that the model was given: ``estimate``, ``se``, ``cv`` and ``n``."""
        direct = self._direct
        if direct.errors.spread is not None:
            return direct.as_table(direct.se)
        variance = direct.y * (1 - direct.y) / direct.n[direct.sampled]
        return direct.as_table(np.sqrt(np.where(variance > 0, variance, np.nan)))

    def _fingerprint(self) -> str:
        direct = self._direct
        return fingerprint(
            direct.y, direct.sampled, len(direct.design.names), self._arguments["effects"]
        )

    def _describe_data(self) -> str:
        direct, timeline = self._direct, self.timeline
        if timeline is None:
            return f"{len(direct.areas):,} areas, {len(direct.y):,} of them sampled"
        extent = f"{len(direct.areas):,} areas and {len(timeline.listed):,} periods"
        return f"{len(direct.rows):,} rows of {extent}, {len(direct.y):,} with an estimate"

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        vague, regression = "inverse gamma (0.0001, 0.0001)", self._regression
        flat = paper or self._likelihood.link == IDENTITY
        priors = {"coefficients": "flat" if flat else WEAK_COEFFICIENTS}
        assert regression.area_effect is not None
        scale = vague if paper else describe_lomax(regression.unit)
        priors |= regression.area_effect.describe_priors(scale)
        if self._direct.groupings.varying:
            priors["group_variance"] = describe_lomax(regression.unit)
        if self._choice.has_estimated_variances:
            priors["sampling_variance"] = vague if paper else "flat on its log"
        return priors | self._time.describe_priors(self._arguments["priors"], regression.unit)

    def stan_problem(self) -> Problem:
        return self._program.problem()

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        return self._program.posterior(variables, seed)

    def _predictor(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> ByRow:
        """`everyone` begins with the model's own rows."""
        linear, rng = self._regression.predictor(posterior, everyone, seed), stream(0, "unused")
        if self._noisy is None:
            return lambda rows: linear(everyone.take(rows), rng)
        if len(everyone) > len(self._direct.rows):
            raise DataError(
                "With covariate_se=, every area and period needs a row in the model's table. Add "
                "them, with an empty response, and fit again."
            )
        errors = rows_by_draw(posterior["covariate_error"])
        return lambda rows: linear(everyone.take(rows), rng) + errors[rows]

    def _theta(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> ByRow:
        predictor = self._predictor(posterior, everyone, seed)
        return lambda rows: self._likelihood.true_means(predictor(rows))

    def for_arviz(self, posterior: xr.Dataset) -> xr.Dataset:
        if self.timeline:
            return posterior
        theta = self._theta(posterior, self._direct.rows, 0)(np.arange(len(self._direct.rows)))
        return posterior.assign(theta=(posterior["v"].dims, theta.T.reshape(posterior["v"].shape)))

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        return combine_areas(
            request, self._direct, lambda everyone: self._theta(posterior, everyone, request.seed)
        )

    def true_means(self, posterior: xr.Dataset) -> Array:
        return self._theta(posterior, self._direct.rows, 0)(self._direct.sampled)

    def repeated_estimates(self, means: Array, rows: Array, rng: np.random.Generator) -> Array:
        likelihood, transform = self._likelihood, self._likelihood.transform
        modelled = transform.forward(means)
        return transform.inverse(likelihood.about(modelled, rows[:, None]).sample(rng))

    def _distribution(
        self, posterior: xr.Dataset, conditional: bool
    ) -> Callable[[slice, np.random.Generator], Distribution]:
        """Of each direct estimate: given all effects, or with its own ones integrated out."""
        direct, likelihood, regression = self._direct, self._likelihood, self._regression
        predictor = self._predictor(posterior, direct.rows, 0)
        own = None if conditional else regression.row_given_others(posterior)

        def of(part: slice, rng: np.random.Generator) -> Distribution:
            row = np.arange(len(direct.y))[part]
            centre, variance = predictor(direct.sampled[row]), np.zeros((len(row), 1))
            if own:
                shift, spread = own(regression.rows.take(row))
                centre, variance = centre + shift, spread**2
            if self._noisy and not conditional:
                at, beta = direct.sampled[row], rows_by_draw(posterior["beta"])
                centre = centre - rows_by_draw(posterior["covariate_error"])[at]
                variance = variance + self._noisy.added_variance(beta, at)
            if self._correlated:
                others, weights, sd = self._correlated.given_others(row)
                y, se = likelihood.y[:, None], likelihood.se[:, None]
                errors = (y[others] - predictor(direct.sampled[others])) / se[others]
                centre = centre + se[row] * (weights @ errors)
                return Normal(centre, np.sqrt(variance + (se[row] * sd) ** 2))
            if not variance.any():
                return likelihood.at(centre, row[:, None])
            return likelihood.integrated(centre, np.sqrt(variance), row[:, None])

        return of

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        direct, likelihood = self._direct, self._likelihood
        of, ones = self._distribution(posterior, conditional), np.ones(len(direct.y))
        return Observations(
            "continuous",
            pd.Series(direct.y, direct.labels[direct.sampled]),
            np.arange(len(ones)),
            likelihood.y,
            ones,
            ones,
            lambda *at: LeftOut(of(*at)),
            likelihood.log_jacobian,
            likelihood.measure,
        )

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        likelihood, of = self._likelihood, self._distribution(posterior, conditional)
        ones, undo = np.ones(len(likelihood.y)), likelihood.transform.inverse
        return Replicates(likelihood.y, ones, of, self._direct.sampled, undo)
