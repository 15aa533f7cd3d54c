"""Area-level models: Zhou & You (2007)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from ..._parallel import fingerprint, stream
from ..._types import Array
from ...checking.distributions import Distribution, Normal
from ...checking.observations import LeftOut, Observations, Replicates
from ...data.areas import DirectEstimates
from ...data.neighbours import Neighbours
from ...effects.areas import AreaEffect
from ...effects.choice import SPATIAL, area_effect
from ...effects.coefficients import WEAK_COEFFICIENTS, CoefficientPrior
from ...effects.effect import Sampled
from ...effects.grouped import group_effects, group_priors
from ...effects.regression import Regression
from ...effects.scales import LOMAX, area_scale_prior, check_proper, describe_lomax, inverse_gamma
from ...engines.base import Problem
from ...errors import check_choice
from ...estimation.area_means import combine_areas
from ...estimation.draws import GroupDraws
from ...estimation.request import Request
from ...fitting.model import StanModel, problem
from ...priors import PriorChoice, Priors, custom_priors
from .links import LINKS, Integrated, sampling_distribution

_PAPER = (1e-4, 1e-4)


class AreaModel(StanModel):
    """A model of direct estimates, one row an area.

    Parameters
    ----------
    formula : str
        The direct estimate and its covariates, as in ``"rate ~ admissions"``. An empty
        estimate marks an unsampled area, which is predicted. Terms such as ``(1 | region)``
        add effects beyond the area's.
    data : pandas.DataFrame
    area : str
        The column of area labels.
    se, variance : str
        The column of standard errors, or else of sampling variances.
    n : str
        The column of sample sizes.
    sampling_variance : {"known", "estimated"}
        Fay-Herriot, or You-Chapman, which needs ``n``.
    effects : {"iid", "leroux", "car", "clayton-kaldor", "bym", "bym2"}
        All but the first need ``neighbours``.
    link : {"identity", "log", "logit"}
        The scale on which the true means are linear. The estimates stay on their own.
    priors : {"default", "paper"} or Priors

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
        priors: PriorChoice = "default",
    ) -> None:
        check_choice("sampling_variance", sampling_variance, ["known", "estimated"])
        check_choice("effects", effects, ["iid", *SPATIAL])
        check_choice("link", link, LINKS)
        with self._building(
            data,
            "area table",
            formula=formula,
            area=area,
            se=se,
            variance=variance,
            n=n,
            sampling_variance=sampling_variance,
            effects=effects,
            neighbours=neighbours,
            link=link,
            priors=priors,
        ) as table:
            estimated, paper = sampling_variance == "estimated", priors == "paper"
            self._direct = DirectEstimates(formula, table, area, se, variance, n, estimated)
            takes = {"area_variance", "area_sd", "coefficients"} | group_priors(
                self._direct.groupings
            )
            custom = custom_priors(priors, takes | {"sampling_variance"} if estimated else takes)
            self._link = LINKS[link]
            self._direct.require_range(self._link.low, self._link.high, link)
            self._se, self._df = self._sampling_errors(estimated, custom, paper)
            self._regression = self._choose_regression(effects, custom, paper)
            self._is_normal = link == "identity" and not estimated
            has_one_effect = len(self._regression.effects) == 1
            self._is_fay_herriot = self._is_normal and effects == "iid" and has_one_effect

    def _sampling_errors(
        self, estimated: bool, custom: Priors, paper: bool
    ) -> tuple[Array, Array | None]:
        """Each estimate's scale, and its degrees of freedom once its variance is integrated out."""
        direct = self._direct
        if not estimated:
            return direct.se, None
        a, b = custom.sampling_variance or (_PAPER if paper else (0, 0))
        freedom = direct.n[direct.sampled] - 1
        return np.sqrt((freedom * direct.se**2 + 2 * b) / (freedom + 2 * a)), freedom + 2 * a

    def _choose_regression(self, effects: str, custom: Priors, paper: bool) -> Regression:
        direct, link = self._direct, self._link
        unit, prior = 1.0, CoefficientPrior()
        if link == LINKS["identity"]:
            unit = max(direct.y.std(), float(np.median(direct.se)))
        elif not paper:
            typical = link.near(direct.y, direct.se).mean()
            prior = CoefficientPrior(level=float(link.forward(typical)))
        default = inverse_gamma(*_PAPER, unit) if paper else LOMAX
        scale_prior = area_scale_prior(custom, default, unit)
        check_proper(scale_prior, len(direct.y), len(direct.design.names))
        rows, graph = direct.rows.take(direct.sampled), self._arguments["neighbours"]
        areas = area_effect(effects, direct.areas, graph, scale_prior, all_listed=True)
        lone_rows = "so it cannot be told from the area effect. Remove it, or group more coarsely."
        groups = group_effects(direct.groupings, rows, effects, lone_rows, custom, LOMAX, unit)
        return Regression(rows, direct.design.names, prior.unless(custom), areas, groups, unit)

    @property
    def _area_effect(self) -> AreaEffect:
        assert self._regression.area_effect is not None
        return self._regression.area_effect

    @property
    def direct_estimates(self) -> DirectEstimates:
        return self._direct

    def direct(self) -> pd.DataFrame:
        """The direct estimates that the model was given: ``estimate``, ``se``, ``cv`` and ``n``."""
        return self._direct.as_table()

    def _fingerprint(self) -> str:
        direct = self._direct
        return fingerprint(
            direct.y, direct.sampled, len(direct.design.names), self._arguments["effects"]
        )

    def _describe_data(self) -> str:
        return f"{len(self._direct.areas):,} areas, {len(self._direct.y):,} of them sampled"

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        vague = "inverse gamma (0.0001, 0.0001)"
        flat = paper or self._link == LINKS["identity"]
        scale = vague if paper else describe_lomax(self._regression.unit)
        priors = {"coefficients": "flat" if flat else WEAK_COEFFICIENTS}
        priors |= self._area_effect.describe_priors(scale)
        if self._direct.groupings.varying:
            priors["group_variance"] = describe_lomax(self._regression.unit)
        if self._df is not None:
            priors["sampling_variance"] = vague if paper else "flat on its log"
        return priors

    def stan_problem(self) -> Problem:
        regression, link = self._regression, self._link
        y, se = self._direct.y / regression.unit, self._se / regression.unit
        precision = se**-2 * (1 if self._df is None else (self._df + 1) / (self._df + 3))

        def working(predictor: Array) -> tuple[Array, Array]:
            mean = link.inverse(predictor)
            return precision * link.slope(mean) ** 2, precision * link.slope(mean) * (y - mean)

        guide = regression.guide(working, link.forward(link.near(y, se)))
        if self._is_fay_herriot:
            data, initial = regression.integrated_inputs(guide)
            data |= {"C": len(y), "X": regression.coefficients.matrix, "y": y, "s": se}
            return problem("fay_herriot", data, initial, "beta", "sigma_v")
        data, initial = regression.stan_inputs(guide)
        data |= {"y": y, "s": se}
        data |= {f"{name}_link": int(link == LINKS[name]) for name in ("log", "logit")}
        if self._df is None:
            return problem("spatial_fay_herriot", data, initial, *regression.outputs)
        return problem("you_chapman", data | {"df": self._df}, initial, *regression.outputs)

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        direct, regression = self._direct, self._regression
        if not self._is_fay_herriot:
            return regression.posterior(variables, {})
        beta = regression.coefficients.to_user(variables["beta"])
        sigma = variables["sigma_v"] * regression.unit
        precision, y = np.zeros((2, len(direct.areas)))
        precision[direct.sampled], y[direct.sampled] = direct.se**-2, direct.y
        variance = 1 / (precision + sigma**-2)
        centre = variance * precision * (y - beta @ direct.design.matrix.T)
        v = stream(seed, "v").normal(centre, np.sqrt(variance))
        sampled = Sampled([v], [sigma[..., 0]])
        return regression.labelled({"beta": (("coefficient",), beta)}, [sampled], {})

    def _theta(self, posterior: xr.Dataset) -> Callable[[Array | slice], Array]:
        """From areas to their true means, shaped (area, draw)."""
        predictor, rng = self._regression.predictor(posterior), stream(0, "unused")
        return lambda areas: self._link.inverse(predictor(self._direct.rows.take(areas), rng))

    def for_arviz(self, posterior: xr.Dataset) -> xr.Dataset:
        theta = self._theta(posterior)(slice(None)).T.reshape(posterior["v"].shape)
        return posterior.assign(theta=(posterior["v"].dims, theta))

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        return combine_areas(request, self._direct, self._theta(posterior))

    def _distribution(
        self, posterior: xr.Dataset, conditional: bool
    ) -> Callable[[slice, np.random.Generator], Distribution]:
        """Of each direct estimate: given its area's effect, or with that integrated out."""
        regression, theta = self._regression, self._theta(posterior)
        of_the_rest = regression.predictor(posterior, without=self._area_effect)
        centre, spread = self._area_effect.given_others(posterior)

        def of(rows: slice, rng: np.random.Generator) -> Distribution:
            areas, se = self._direct.sampled[rows], self._se[rows, None]
            df = None if self._df is None else self._df[rows, None]
            if conditional:
                return sampling_distribution(theta(areas), se, df)
            mean = of_the_rest(regression.rows.take(rows), rng) + centre[areas]
            if self._is_normal:
                return Normal(mean, np.hypot(spread[areas], se))
            return Integrated(mean, spread[areas], se, df, self._link)

        return of

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        direct, of = self._direct, self._distribution(posterior, conditional)
        labels = direct.areas.index[direct.sampled].rename(self.area_column)
        response, ones = pd.Series(direct.y, labels), np.ones(len(direct.y))
        row = np.arange(len(ones))
        return Observations(
            "continuous", response, row, direct.y, ones, ones, lambda *at: LeftOut(of(*at))
        )

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        of = self._distribution(posterior, conditional)
        return Replicates(self._direct.y, np.ones(len(self._se)), of, self._direct.sampled)
