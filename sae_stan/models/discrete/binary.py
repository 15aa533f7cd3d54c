"""A yes/no answer: Stefan, Streinu Cercel & Ion (2010)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtr, ndtri

from ..._types import Array
from ...checking.distributions import Bernoulli, Binomial, Distribution
from ...data.neighbours import Neighbours
from ...data.sampling import Stages
from ...data.survey import DesignColumns, Survey
from ...data.yes_no import yes_or_no
from ...effects.coefficients import CoefficientPrior
from ...effects.scales import scale_prior_data
from ...effects.time import TimeChoice
from ...engines.base import Problem
from ...errors import DataError, check_choice, few, warn
from ...estimation.quadrature import normal_mean
from ...estimation.sums import Cells, binomial_sums
from ...fitting.model import problem
from ...priors import PriorChoice, custom_priors
from .cells import AREA_KINDS, CellModel, Generator, Scalars
from .lone_rows import LogisticRows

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


def _successes(survey: Survey, success: Any) -> Array:
    name = survey.formula.response_name
    if survey.columns.trials is None:
        _refuse_counts(survey)
        y = yes_or_no(survey.response, name, success)
    elif success is None:
        y = survey.numbers()
    else:
        raise DataError("With trials= the response is a count, so leave success= out.")
    if not y.any() or (y == survey.size).all():
        raise DataError(f"{name!r} is the same for everyone. Check the column.")
    return y


def _refuse_counts(survey: Survey) -> None:
    """Shares and counts of yes answers belong with their trials."""
    name, answers = survey.formula.response_name, survey.response
    if pd.api.types.is_numeric_dtype(answers) and answers.nunique() > 2:
        raise DataError(
            f"{name!r} must be yes/no but has {answers.nunique():,} values: "
            f"{few(np.unique(answers))}. If each row is a group, make the response its number of "
            "yes answers and pass trials=. Otherwise recode it, for example as "
            f"I({name} > 0)."
        )


class BinaryModel(CellModel):
    """A model of a yes/no answer, one row a person.

    Parameters
    ----------
    formula : str
        It names the answer and its covariates, as in ``"overweight ~ sex + age"``. The answer is
        0/1, boolean, or two labels, and rows where it is missing are dropped. Terms such as ``(1 |
        educ)`` add effects.
    data : pandas.DataFrame
        The survey has one row for each person, unless ``trials`` is given.
    area : str
        This column holds the area labels.
    success : label
        If the answer has two labels, this is the one that counts as yes.
    link : {"logit", "probit"}
        The chance of a yes is linear in the covariates on this scale.
    noise : {"none", "cell", "individual"}
        Each cell or each person may get an error on the link scale, which is logistic for logit and
        normal for probit. The data cannot identify the scale of individual noise, and it leaves
        area rates as they are.
    effects : {"iid", "fixed", "none", "leroux", "car", "clayton-kaldor", "bym", "bym2"}
        The area effects are independent by default. ``"fixed"`` effects are not shrunk, as in the
        papers, and ``"none"`` leaves them out. The rest are spatial, and need ``neighbours``.
    neighbours : Neighbours
        This graph says which areas adjoin. A table of links or a labelled matrix will also do.
    trials : str
        For rows that are already counts, this column says how many were asked. The response is then
        how many said yes, and ``fit.estimates()`` needs no population.
    time : str
        This column holds the periods, as numbers, dates or ordered labels. Estimates are then by
        area and period.
    temporal : {"rw1", "rw2", "ar1", "iid", "none"}
        With ``time``, this is the form of the trend that all areas share. The default, ``"rw1"``,
        is a random walk.
    interaction : {"ar1", "iid", "rw1", "none"}
        With ``time``, this is the form of each area's own course. The default, ``"ar1"``, lets an
        area's departures fade.
    weights : str
        This column holds the survey weights, which may have any scale and may be zero.
    strata : str
        This column holds the design's strata. They get no effect of their own.
    psu : str or list of str
        This column holds the clusters. For several stages, list a column for each, from the
        largest. Each cluster gets an effect.
    weighting : {"design", "likelihood"}
        By default the weights also correct the predictions. ``"likelihood"`` lets them act on the
        likelihood alone.
    priors : "default", "paper" or Priors
        The defaults follow the scale of the data, ``"paper"`` takes the published priors, and a
        ``Priors`` replaces some of the defaults.
    """

    _is_share = True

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
        trials: str | None = None,
        time: str | None = None,
        temporal: str | None = None,
        interaction: str | None = None,
        weights: str | None = None,
        strata: str | None = None,
        psu: Stages = None,
        weighting: str = "design",
        priors: PriorChoice = "default",
    ) -> None:
        check_choice("link", link, ["logit", "probit"])
        check_choice("noise", noise, ["none", "cell", "individual"])
        check_choice("effects", effects, AREA_KINDS)
        self._time = TimeChoice.of(time, temporal, interaction)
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
            trials=trials,
            **vars(self._time),
            weights=weights,
            strata=strata,
            psu=psu,
            weighting=weighting,
            priors=priors,
        ) as table:
            self._probit, self._noise = link == "probit", noise
            columns = DesignColumns(weights, strata, psu, trials=trials)
            survey = self._survey = Survey(
                formula,
                table,
                area,
                columns,
                weights_by_area=effects != "none",
                with_groups=True,
                time=time,
            )
            custom = custom_priors(priors, self._applicable_priors())
            self._y, self._scale = _successes(survey, success), "count" if trials else "binary"
            rate = survey.weight @ self._y / (survey.weight @ survey.size)
            self._level = float(ndtri(rate) if self._probit else logit(rate))
            paper = priors == "paper"
            prior = CoefficientPrior(sd=1000**0.5) if paper else CoefficientPrior(level=self._level)
            self._marginal_prior = prior.unless(custom).sd is None
            lone_rows = _LONE_ROWS if survey.size.max() == 1 else None
            self._set_up(prior, custom, lone_rows, logistic=not self._probit)
            if noise == "individual":
                warn(
                    "With individual noise, sigma is not identified: one yes/no answer a person "
                    "says next to nothing about it, so the priors set it and the coefficients' "
                    "scale. Area rates hardly change, and noise='none' gives them faster."
                )

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        if paper:
            noise = "Gamma(0.001, 0.001)" if self._noise == "individual" else None
            return self._shared_priors("Normal(0, variance 1000)", noise)
        return self._shared_priors(None, None)

    def _inverse(self, predictor: Array) -> Array:
        if self._probit:
            return ndtr(predictor)
        # Unlike SciPy's expit, NumPy's exp runs on vector instructions.
        with np.errstate(over="ignore"):
            odds = np.exp(-predictor)
        return np.reciprocal(1 + odds)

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

    def _mean(self, predictor: Array, hidden: Array | None, scalars: Scalars) -> Array:
        if hidden is None:
            return self._probability(predictor, scalars)
        mean = normal_mean(lambda x: self._probability(x, scalars), predictor, np.sqrt(hidden))
        return mean.clip(0, 1)

    def _sums(
        self, cells: Cells, mean: Array, scalars: Scalars, rng: Generator
    ) -> tuple[Array, Array, Array]:
        return binomial_sums(cells, mean, rng)

    def _plain_likelihood(self) -> LogisticRows | None:
        is_plain = not self._probit and self._noise != "individual"
        return LogisticRows(self._survey.size) if is_plain else None

    def _unit_distribution(
        self, units: Array, predictor: Array, scalars: Scalars, conditional: bool, rng: Generator
    ) -> Distribution:
        survey = self._survey
        if conditional and self._noise == "individual" and not survey.columns.trials:
            probability = self._own_probability(self._y[units], predictor, scalars["sigma"], rng)
        else:
            _, first, local = np.unique(survey.cell[units], True, True)
            probability = self._probability(predictor[first], scalars)[local]
        probability = probability.clip(_EDGE, 1 - _EDGE)
        if survey.columns.trials:
            return Binomial(survey.size[units, None], probability)
        return Bernoulli(probability)
