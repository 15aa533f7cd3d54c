"""A one-stage multinomial logit: the model that section 5 of Nandram (2020) asks for."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, softmax

from ..._draws import Variables, dataset, rows_by_draw
from ..._types import Array
from ...checking.observations import Observations, Replicates
from ...data.sampling import Stages
from ...data.survey import DesignColumns, Survey
from ...data.totals import adder
from ...effects.coefficients import (
    WEAK_COEFFICIENTS,
    CoefficientPrior,
    Coefficients,
    intercept_mask,
)
from ...effects.effect import Part
from ...effects.grouped import group_priors
from ...effects.guide import Guide, find_guide
from ...effects.scales import (
    LOMAX,
    area_scale_prior,
    check_proper,
    chosen_prior,
    describe_lomax,
    scale_prior_data,
)
from ...engines.base import Problem
from ...errors import warn
from ...estimation.draws import GroupDraws
from ...estimation.households import household_draws, household_population
from ...estimation.request import Request
from ...estimation.unsampled_classes import weighted_odds
from ...fitting.model import StanModel, problem
from ...priors import PriorChoice, custom_priors
from .clusters import Clusters, Shares
from .logits import Logits, against_last
from .nesting import Nesting, stages_above

_GUIDE_ITEMS = ("beta_centre", "beta_floor", "beta_axes", "information", "estimate", "beta_loading")


class MultinomialModel(StanModel):
    """A model of a categorical answer with covariates, one row a person.

    The commonest class is the baseline. An area's effects on the other classes may
    be correlated.

    Parameters
    ----------
    formula : str
        It names the class and its covariates, as in ``"health ~ assets"``. Rows with a missing
        class are dropped.
    data : pandas.DataFrame
        The survey has one row for each person.
    area : str
        This column holds the area labels.
    household : str
        This column identifies households within an area, whose members then resemble each other. A
        row of the census is then a household, and ``size`` its members.
    weights : str
        This column holds the survey weights, which may have any scale and may be zero. They turn
        the counts into weighted counts.
    strata : str
        This column holds the design's strata. They get no effect of their own.
    psu : str or list of str
        This column holds the clusters. For several stages, list a column for each, from the
        largest. Each cluster gets an effect, and households lie within the clusters.
    weighting : {"design", "likelihood"}
        By default the weights also correct the predictions. ``"likelihood"`` lets them act on the
        likelihood alone.
    priors : "default", "paper" or Priors
        No paper states priors for this model, so ``"paper"`` gives the defaults. A ``Priors``
        replaces some of them.
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        area: str,
        household: str | None = None,
        weights: str | None = None,
        strata: str | None = None,
        psu: Stages = None,
        weighting: str = "design",
        priors: PriorChoice = "default",
    ) -> None:
        with self._building(
            data,
            "survey",
            formula=formula,
            area=area,
            household=household,
            weights=weights,
            strata=strata,
            psu=psu,
            weighting=weighting,
            priors=priors,
        ) as table:
            columns = DesignColumns(weights, strata, stages_above(household, psu))
            survey = self._survey = Survey(formula, table, area, columns)
            takes = {"area_variance", "area_sd", "coefficients"} | group_priors(survey.groupings)
            custom = custom_priors(priors, takes | {"concentration"} if household else takes)
            survey.require_areas(2)
            clusters = self._clusters = Clusters(survey, household, weighting)
            self._nesting = Nesting(survey, survey.groupings.stages)
            self._household, self.width = household, len(clusters.classes)
            if household is not None and len(clusters.area) > clusters.households:
                warn(
                    "Some covariates differ between members of a household. Only members with "
                    "the same covariates are taken to resemble each other."
                )
            totals = clusters.counts.sum(axis=0)
            self._stan_order = np.roll(np.argsort(-totals, kind="stable"), -1)
            self._levels = np.log(totals[self._stan_order[:-1]] / totals.max())
            levels = intercept_mask(survey.design.names)
            self._coefficients = [
                Coefficients(
                    survey.cell_matrix, levels, CoefficientPrior(level=level).unless(custom)
                )
                for level in self._levels
            ]
            self._area_prior = area_scale_prior(custom)
            check_proper(self._area_prior, len(survey.areas), 1)
            self._cluster_prior = chosen_prior(custom.group_sd, custom.group_variance, LOMAX, 1)
            for name, levels_of_stage in survey.rows.levels.items():
                check_proper(self._cluster_prior, len(levels_of_stage), 1, f"levels of {name!r}")
            self._rho_prior = custom.concentration or (1, 1)

    @property
    def survey(self) -> Survey:
        return self._clusters.survey

    def _fingerprint(self) -> str:
        return self._survey.fingerprint(self._clusters.member_class)

    def _describe_data(self) -> str:
        baseline = self._clusters.classes.keys[self._stan_order[-1]]
        return f"{self._clusters.describe(self._household is not None)}, baseline {baseline!r}"

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        priors = {
            "coefficients": WEAK_COEFFICIENTS,
            "area_variance": describe_lomax(),
            "slope": "Normal(0, 1)",
        }
        if self._nesting.names:
            priors["group_variance"] = describe_lomax()
        return priors | ({"concentration": "density 1 / (1 + x)^2"} if self._household else {})

    def _guide(self, k: int, counts: Array) -> Guide:
        """A binomial fit of one class against the baseline."""
        survey, trials = self._survey, counts[:, k] + counts[:, -1]

        def working(predictor: Array) -> tuple[Array, Array]:
            chance = expit(predictor)
            return trials * chance * (1 - chance), counts[:, k] - trials * chance

        start = np.full(len(counts), self._levels[k])
        areas = Part(len(survey.areas), survey.cell_area)
        return find_guide(self._coefficients[k], [areas], working, start)

    def stan_problem(self) -> Problem:
        survey, clusters, order = self._survey, self._clusters, self._stan_order
        has_households, contrasts = self._household is not None, len(order) - 1
        to_cells = adder(clusters.cell)[1]
        nesting = self._nesting
        informative = [x[:, order] for x in clusters.guide_counts(nesting.places, has_households)]
        guides = [self._guide(k, informative[0]) for k in range(contrasts)]
        matrix = self._coefficients[0].matrix
        data = clusters.stan_data(clusters.cell, order, self._rho_prior) | {
            "M": len(survey.areas),
            "K": matrix.shape[1],
            "C": len(matrix),
            "X": matrix,
            "area": survey.cell_area + 1,
            "counts": (to_cells @ clusters.counts[:, order]).T.ravel(),
            "has_households": int(has_households),
            "beta_mean": np.array([each.prior_mean for each in self._coefficients]),
            "beta_precision": np.array([each.prior_precision for each in self._coefficients]),
            "beta_growth": np.array([guide.beta_growth.ravel() for guide in guides]),
            **scale_prior_data([self._area_prior] * contrasts),
        }
        for name in _GUIDE_ITEMS:
            data[name] = np.array([getattr(guide, name) for guide in guides])
        initial: dict[str, Any] = {
            "sigma_v": np.sqrt([guide.variances[0] for guide in guides]),
            "slope": np.zeros(contrasts * (contrasts - 1) // 2),
            "tau": np.full(int(has_households), 1 / clusters.correlation(clusters.area)),
            "beta_step": np.zeros(data["K"] * contrasts),
            "z": np.zeros(data["M"] * contrasts),
        }
        outputs = ["beta", "v", "sigma_v", *(k for k in ("slope", "tau") if initial[k].size)]
        if not nesting.names:
            return problem("multinomial", data, initial, *outputs)
        stages = len(nesting.names)
        data |= nesting.stan_data() | self._cluster_guide(guides, informative[1:])
        data |= scale_prior_data([self._cluster_prior] * stages * contrasts, "cluster")
        data["place"] = nesting.places[-1] + 1
        initial |= {
            "sigma_u": np.full(stages * contrasts, 0.5),
            "cluster_slope": np.tile(initial["slope"], stages),
            "z_cluster": np.zeros((len(nesting.labels), contrasts)),
        }
        outputs += ["u", "sigma_u", *(["cluster_slope"] if contrasts > 1 else [])]
        return problem("multinomial_clusters", data, initial, *outputs)

    def _cluster_guide(self, guides: list[Guide], counts: list[Array]) -> dict[str, Array]:
        """Each cluster's own estimate, by one step of Newton's method from the wards' guides."""
        matrix, sums = self._coefficients[0].matrix, []
        for k, guide in enumerate(guides):
            chance, stages = expit(guide.predictor), []
            for place, count in zip(self._nesting.places[1:], counts, strict=True):
                trials = count[:, k] + count[:, -1]
                information = trials * chance * (1 - chance) + 1e-9
                working = information * guide.predictor + count[:, k] - trials * chance
                table = np.column_stack([information, working, information[:, None] * matrix])
                stages.append(adder(place)[1] @ table)
            sums.append(np.vstack(stages))
        total = np.array(sums)
        return {
            "cluster_information": total[..., 0],
            "cluster_estimate": total[..., 1] / total[..., 0],
            "cluster_loading": total[..., 2:] / total[..., :1],
        }

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        beta = self._coefficients[0].to_user(variables["beta"].swapaxes(2, 3))
        found: Variables = {
            "beta": (("contrast", "coefficient"), beta),
            "sigma_v": (("contrast",), variables["sigma_v"]),
            "v": (("area", "contrast"), variables["v"]),
        }
        if "slope" in variables:
            found["slope"] = (("pair",), variables["slope"])
        if "tau" in variables:
            found["tau"] = ((), variables["tau"][..., 0])
        if "u" in variables:
            by_stage = (*beta.shape[:2], len(self._nesting.names), -1)
            found["sd"] = (("term", "contrast"), variables["sigma_u"].reshape(by_stage))
            found["effect"] = (("level", "contrast"), variables["u"])
            if "cluster_slope" in variables:
                slopes = variables["cluster_slope"].reshape(by_stage)
                found["cluster_slope"] = (("term", "pair"), slopes)
        names = self._clusters.classes.index[self._stan_order[:-1]]
        pairs = [f"{names[k]} on {names[j]}" for k in range(len(names)) for j in range(k)]
        survey = self._survey
        return dataset(
            found,
            contrast=names,
            coefficient=survey.design.names,
            area=survey.areas.index,
            pair=pairs,
            term=self._nesting.names,
            level=self._nesting.labels,
        )

    def _tau(self, posterior: xr.Dataset) -> Array | None:
        return rows_by_draw(posterior["tau"])[0] if "tau" in posterior else None

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        survey, clusters = self._survey, self._clusters
        population = household_population(request, survey, survey.areas, self._household)

        def odds_of(draws: xr.Dataset) -> Logits:
            return Logits(draws, population, self._nesting, self._stan_order)

        if self._arguments["weighting"] == "design":
            people = clusters.member_class, clusters.member_home
            ward_odds = weighted_odds(population.whole, posterior, odds_of, *people)
        else:
            ward_odds = odds_of(posterior).in_ward
        classes = list(clusters.classes.index)
        members = (clusters.member_class, clusters.member_cluster)
        return household_draws(population, classes, *members, ward_odds, self._tau(posterior))

    def _expected_shares(self, posterior: xr.Dataset) -> tuple[Shares, Array | None]:
        beta, v = rows_by_draw(posterior["beta"]), rows_by_draw(posterior["v"]).swapaxes(0, 1)
        nesting = self._nesting
        if nesting.names:
            v = np.concatenate([v, rows_by_draw(posterior["effect"]).swapaxes(0, 1)], axis=1)

        def shares(clusters: Array) -> Array:
            cell = self._clusters.cell[clusters]
            effects = sum(v[:, place[cell]] for place in nesting.places)
            logs = against_last(self._survey.cell_matrix[cell] @ beta + effects, self._stan_order)
            return np.moveaxis(softmax(np.concatenate([logs, 0 * logs[:1]]), axis=0), 0, 2)

        return shares, self._tau(posterior)

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        return self._clusters.observations(*self._expected_shares(posterior), conditional)

    def unrelated_effects(self, posterior: xr.Dataset) -> Array | None:
        return rows_by_draw(posterior["v"]).mean(axis=-1)

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        return self._clusters.replicates(*self._expected_shares(posterior), conditional)
