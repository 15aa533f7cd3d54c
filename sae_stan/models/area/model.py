"""Area-level models: Zhou & You (2007)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from ..._draws import Variables, dataset, rows_by_draw
from ..._parallel import stream
from ..._types import Array
from ...checking.distributions import Distribution, Normal
from ...checking.observations import LeftOut, Observations, Replicates
from ...data.areas import DirectEstimates
from ...data.neighbours import Neighbours
from ...effects.coefficients import (
    AREA_VARIANCE,
    WEAK_COEFFICIENTS,
    CoefficientPrior,
    area_scale_prior,
    describe_area_variance,
    inverse_gamma,
)
from ...effects.regression import Regression, check_proper
from ...effects.structures import SPATIAL, Structure
from ...engines.base import Problem
from ...errors import check_choice
from ...estimation.area_means import combine_areas
from ...estimation.draws import GroupDraws
from ...estimation.request import Request
from ...fitting.model import StanModel, problem
from ...priors import PriorChoice, custom_priors
from .likelihood import LINKS, Integrated, sampling_distribution

_PAPER = (1e-4, 1e-4)


class AreaModel(StanModel):
    """A model of direct estimates, one row an area.

    Parameters
    ----------
    formula : str
        The direct estimate and its covariates, as in ``"rate ~ admissions"``. An empty
        estimate marks an unsampled area, which is predicted.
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
            estimated = sampling_variance == "estimated"
            takes = {"area_variance", "area_sd", "coefficients"}
            custom = custom_priors(priors, takes | {"sampling_variance"} if estimated else takes)
            direct = self._direct = DirectEstimates(
                formula, table, area, se, variance, n, estimated
            )
            self._link = LINKS[link]
            direct.require_range(self._link.low, self._link.high, link)

            self._se, self._df = direct.se, None
            if estimated:
                a, b = custom.sampling_variance or (_PAPER if priors == "paper" else (0, 0))
                freedom = direct.n[direct.sampled] - 1
                self._df = freedom + 2 * a
                self._se = np.sqrt((freedom * direct.se**2 + 2 * b) / self._df)

            self._unit, prior = 1.0, CoefficientPrior()
            if link == "identity":
                self._unit = max(direct.y.std(), float(np.median(direct.se)))
            elif priors != "paper":
                typical = self._link.near(direct.y, direct.se).mean()
                prior = CoefficientPrior(level=float(self._link.forward(typical)))
            default = inverse_gamma(*_PAPER, self._unit) if priors == "paper" else AREA_VARIANCE
            scale_prior = area_scale_prior(custom, default, self._unit)
            check_proper(scale_prior, len(direct.y), len(direct.design.names))
            self._regression = Regression(
                direct.design.matrix[direct.sampled],
                direct.design.names,
                direct.sampled,
                Structure(effects, direct.areas, self._arguments["neighbours"], all_listed=True),
                prior.unless(custom),
                scale_prior,
                self._unit,
            )
            self._is_normal = link == "identity" and not estimated
            self._is_fay_herriot = self._is_normal and effects == "iid"

    def direct(self) -> pd.DataFrame:
        """The direct estimates that the model was given: ``estimate``, ``se``, ``cv`` and ``n``."""
        return self._direct.as_table()

    def _describe_data(self) -> str:
        return f"{len(self._direct.areas):,} areas, {len(self._direct.y):,} of them sampled"

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        vague = "inverse gamma (0.0001, 0.0001)"
        flat = paper or self._link == LINKS["identity"]
        scale = vague if paper else describe_area_variance(self._unit)
        priors = {"coefficients": "flat" if flat else WEAK_COEFFICIENTS}
        priors |= self._regression.structure.describe_priors(scale)
        if self._df is not None:
            priors["sampling_variance"] = vague if paper else "flat on its log"
        return priors

    def stan_problem(self) -> Problem:
        y, se, link = self._direct.y / self._unit, self._se / self._unit, self._link
        precision = se**-2 * (1 if self._df is None else (self._df + 1) / (self._df + 3))

        def working(predictor: Array) -> tuple[Array, Array]:
            mean = link.inverse(predictor)
            return precision * link.slope(mean) ** 2, precision * link.slope(mean) * (y - mean)

        pilot = self._regression.pilot(working, link.forward(link.near(y, se)))
        data, initial = self._regression.stan_inputs(pilot)
        data |= {"y": y, "s": se}
        if self._is_fay_herriot:
            start = {name: initial[name] for name in ("b", "raw_sigma_v")}
            return problem("fay_herriot", data, start, "beta", "sigma_v")
        data |= {f"{name}_link": int(link == LINKS[name]) for name in ("log", "logit")}
        if self._df is None:
            return problem("spatial_fay_herriot", data, initial, *self._regression.outputs)
        return problem("you_chapman", data | {"df": self._df}, initial, *self._regression.outputs)

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        direct = self._direct
        found: Variables
        if self._is_fay_herriot:
            beta = self._regression.coefficients.to_user(variables["beta"])
            sigma = variables["sigma_v"] * self._unit
            precision, y = np.zeros((2, len(direct.areas)))
            precision[direct.sampled], y[direct.sampled] = direct.se**-2, direct.y
            variance = 1 / (precision + sigma**-2)
            centre = variance * precision * (y - beta @ direct.design.matrix.T)
            v = stream(seed, "v").normal(centre, np.sqrt(variance))
            found = {
                "beta": (("coefficient",), beta),
                "sigma_v": ((), sigma[..., 0]),
                "v": (("area",), v),
            }
        else:
            found = self._regression.variables(variables)
        return dataset(found, coefficient=direct.design.names, area=direct.areas.index)

    def _theta(self, posterior: xr.Dataset, areas: Array | slice) -> Array:
        fixed = self._direct.design.matrix[areas] @ rows_by_draw(posterior["beta"])
        return self._link.inverse(fixed + rows_by_draw(posterior["v"].isel(area=areas)))

    def for_arviz(self, posterior: xr.Dataset) -> xr.Dataset:
        theta = self._theta(posterior, slice(None)).T.reshape(posterior["v"].shape)
        return posterior.assign(theta=(posterior["v"].dims, theta))

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        return combine_areas(request, self._direct, lambda areas: self._theta(posterior, areas))

    def _distribution(
        self, posterior: xr.Dataset, conditional: bool
    ) -> Callable[[slice], Distribution]:
        sampled = self._direct.sampled
        beta = rows_by_draw(posterior["beta"])
        centre, spread = self._regression.structure.given_others(posterior)

        def of(rows: slice) -> Distribution:
            areas, se = sampled[rows], self._se[rows, None]
            df = None if self._df is None else self._df[rows, None]
            if conditional:
                return sampling_distribution(self._theta(posterior, areas), se, df)
            mean = self._direct.design.matrix[areas] @ beta + centre[areas]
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
            "continuous", response, row, direct.y, ones, ones, lambda rows, _: LeftOut(of(rows))
        )

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        of = self._distribution(posterior, conditional)
        return Replicates(self._direct.y, np.ones(len(self._se)), lambda rows, _: of(rows))
