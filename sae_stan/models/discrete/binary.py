"""A yes/no answer: Stefan, Streinu Cercel & Ion (2010)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtr, ndtri

from ..._types import Array
from ...checking.distributions import Bernoulli, Distribution
from ...data.labels import yes_or_no
from ...data.neighbours import Neighbours
from ...data.survey import Survey
from ...effects.coefficients import CoefficientPrior
from ...effects.scales import scale_prior_data
from ...engines.base import Problem
from ...errors import DataError, check_choice, warn
from ...estimation.sums import Cells, binomial_sums
from ...fitting.model import problem
from ...priors import PriorChoice, custom_priors
from .cells import AREA_KINDS, CellModel, Generator, Scalars, applicable_priors

# The trapezoid rule for a standard logistic; its error is near 1e-8 for every sigma.
_NODES = np.arange(-22.0, 23.0)
_WEIGHTS = expit(_NODES) * expit(-_NODES) / (expit(_NODES) * expit(-_NODES)).sum()
_EDGE = 1e-15
_LONE_ROWS = "and one yes or no says nothing of their spread. Remove it, or group more coarsely."


def logistic_mixture(mu: Array, sigma: Array) -> Array:
    """E expit(mu + epsilon) for epsilon ~ Logistic(0, sigma), as in binary_person_noise.stan."""
    wide, narrow = np.maximum(sigma, 1), np.minimum(sigma, 1)
    against = np.exp((-mu / wide).clip(-300, 300))
    result = np.zeros_like(against)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        result += weight / (1 + against * np.exp(node * narrow / wide))
    return result


class BinaryModel(CellModel):
    """A model of a yes/no answer, one row a person.

    Parameters
    ----------
    formula : str
        As in ``"overweight ~ sex + age"``. The response is 0/1, boolean, or two labels.
        Rows where it is missing are dropped. Terms such as ``(1 | educ)`` add effects.
    data : pandas.DataFrame
    area : str
        The column of area labels.
    success
        Of two labels, the one to count.
    link : {"logit", "probit"}
    noise : {"none", "cell", "individual"}
        An error on the link scale, logistic for logit and normal for probit. The data
        cannot identify the scale of individual noise, and it leaves area rates as they are.
    effects : {"iid", "fixed", "none", "leroux", "bym2"}
        ``"fixed"`` is the paper's. The spatial ones need ``neighbours``.
    weights : str
        A column of survey weights, for a pseudo-likelihood.
    priors : {"default", "paper"} or Priors
    """

    _scale = "binary"

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        success: Any = None,
        link: str = "logit",
        noise: str = "none",
        effects: str = "iid",
        neighbours: Neighbours | None = None,
        weights: str | None = None,
        priors: PriorChoice = "default",
    ) -> None:
        check_choice("link", link, ["logit", "probit"])
        check_choice("noise", noise, ["none", "cell", "individual"])
        check_choice("effects", effects, AREA_KINDS)
        with self._building(
            data,
            "survey",
            formula=formula,
            area=area,
            success=success,
            link=link,
            noise=noise,
            effects=effects,
            neighbours=neighbours,
            weights=weights,
            priors=priors,
        ) as table:
            self._probit, self._noise = link == "probit", noise
            self._survey = Survey(
                formula, table, area, weights, effects != "none", with_groups=True
            )
            custom = custom_priors(priors, applicable_priors(self._survey, effects, noise))
            name = self._survey.formula.response_name
            self._y = yes_or_no(self._survey.response, name, success)
            if np.ptp(self._y) == 0:
                raise DataError(f"{name!r} is the same for everyone. Check the column.")
            rate = np.average(self._y, weights=self._survey.weight)
            self._level = float(ndtri(rate) if self._probit else logit(rate))
            paper = priors == "paper"
            prior = CoefficientPrior(sd=1000**0.5) if paper else CoefficientPrior(level=self._level)
            self._marginal_prior = prior.unless(custom).sd is None
            self._set_up(prior, custom, _LONE_ROWS, logistic=not self._probit)
            if noise == "individual":
                warn(
                    "With individual noise, sigma is not identified: one yes/no answer a person "
                    "says next to nothing about it, so the priors set it and the coefficients' "
                    "scale. Area rates are unaffected, and noise='none' gives them faster."
                )

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        if paper:
            noise = "Gamma(0.001, 0.001)" if self._noise == "individual" else None
            return self._shared_priors("Normal(0, variance 1000)", noise)
        return self._shared_priors(None, None)

    def _inverse(self, predictor: Array) -> Array:
        return ndtr(predictor) if self._probit else expit(predictor)

    def stan_problem(self) -> Problem:
        def working(predictor: Array) -> tuple[Array, Array]:
            p = self._inverse(predictor).clip(1e-9, 1 - 1e-9)
            variance = p * (1 - p)
            slope = np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi) if self._probit else variance
            return self._n * slope**2 / variance, (self._total - self._n * p) * slope / variance

        regression = self._regression
        guide = regression.guide(working, np.full(len(self._n), self._level))
        data, initial = regression.stan_inputs(guide)
        data |= {"n": self._n, "y": self._total}
        if self._noise == "cell" and not self._probit:
            data["N_errors"] = len(self._n)
            return problem("binary_cell_noise", data, initial, *regression.outputs)
        data["probit"] = int(self._probit)
        if self._noise != "individual":
            return problem("binary", data, initial, *regression.outputs)
        data |= scale_prior_data([self._noise_prior], "noise") | {
            "marginal_prior": int(self._marginal_prior),
            "paper_priors": int(self._arguments["priors"] == "paper"),
            "N_nodes": len(_NODES),
            "nodes": _NODES,
            "node_weights": _WEIGHTS,
        }
        initial["sigma"] = 0.8 if self._marginal_prior else 5.0
        return problem("binary_person_noise", data, initial, *regression.outputs, "sigma")

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        if self._noise != "individual":
            return self._regression.posterior(variables, {})
        sigma = variables["sigma"]
        inflation = np.hypot(1, sigma)[..., None]
        return self._regression.posterior(variables, {"sigma": ((), sigma)}, inflation)

    def _probability(self, predictor: Array, scalars: Scalars) -> Array:
        if self._noise != "individual":
            return self._inverse(predictor)
        if self._probit:
            return ndtr(predictor / np.hypot(1, scalars["sigma"]))
        return logistic_mixture(predictor, scalars["sigma"]).clip(0, 1)

    def _own_probability(self, y: Array, predictor: Array, sigma: Array, rng: Generator) -> Array:
        """Each person's pi given their own answer, by rejection from its prior."""
        sign = np.broadcast_to(2 * y[:, None] - 1, predictor.shape).ravel()
        mu, scale = predictor.ravel(), np.broadcast_to(sigma, predictor.shape).ravel()
        result, waiting, tries = np.empty(len(mu)), np.arange(len(mu)), 1
        while len(waiting):
            at = np.repeat(waiting, tries)
            proposal = (rng.normal if self._probit else rng.logistic)(mu[at], scale[at])
            accepted = rng.random(len(at)) < self._inverse(sign[at] * proposal)
            result[at[accepted]] = self._inverse(proposal[accepted])
            waiting = waiting[~accepted.reshape(-1, tries).any(axis=1)]
            tries = min(2 * tries, 1 + 1_000_000 // max(len(waiting), 1))
        return result.reshape(predictor.shape)

    def _sums(
        self, cells: Cells, predictor: Array, scalars: Scalars, rng: Generator
    ) -> tuple[Array, Array, Array]:
        return binomial_sums(cells, self._probability(predictor, scalars), rng)

    def _unit_distribution(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> Distribution:
        if conditional and self._noise == "individual":
            probability = self._own_probability(self._y[units], predictor, scalars["sigma"], rng)
        else:
            _, first, local = np.unique(self._survey.cell[units], True, True)
            probability = self._probability(predictor[first], scalars)[local]
        return Bernoulli(probability.clip(_EDGE, 1 - _EDGE))
