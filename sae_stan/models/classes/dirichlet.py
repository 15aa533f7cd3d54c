"""The multinomial-Dirichlet models: sections 1 and 2 of Nandram (2020)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import indicators
from ..._draws import Variables, dataset, rows_by_draw
from ..._parallel import stream
from ..._types import Array
from ...checking.observations import Observations, Replicates
from ...data.columns import Table
from ...data.labels import row_codes
from ...data.sampling import Stages
from ...data.survey import DesignColumns, Survey
from ...data.totals import adder
from ...engines.base import Problem
from ...errors import DataError, few, warn
from ...estimation.draws import GroupDraws
from ...estimation.households import household_draws, household_population, log_dirichlet
from ...estimation.request import Request
from ...estimation.unsampled_classes import weighted_odds
from ...fitting.model import StanModel, problem
from ...priors import PriorChoice, custom_priors
from .clusters import Clusters, Shares
from .nested_shares import NestedShares, Tier
from .nesting import Nesting, stages_above


def _cluster_sds(psi: Array, variables: dict[str, Array]) -> Array:
    """The SD of each share about that of the place above, for each level below the wards."""
    levels = np.dstack([variables[name] for name in ("eta", "kappa", "tau") if name in variables])
    left = np.cumprod(levels / (1 + levels), axis=2)[..., :-1]
    return np.sqrt((left / (1 + levels[..., 1:]))[..., None] * (psi * (1 - psi))[:, :, None])


class DirichletModel(StanModel):
    """A model of a categorical answer without covariates, one row a person.

    Parameters
    ----------
    response : str
        This column holds the classes. Rows where it is missing are dropped.
    data : pandas.DataFrame
        The survey has one row for each person.
    area : str
        This column holds the area labels.
    household : str
        This column identifies households within an area. With it, households differ (the
        heterogeneous model); without it they do not (the homogeneous one).
    order : sequence
        List every class, from the commonest to the rarest, to restrict the overall shares ``psi``
        to that order.
    weights : str
        This column holds the survey weights, which may have any scale and may be zero. They turn
        the counts into weighted counts.
    strata : str
        This column holds the design's strata. They get no effect of their own.
    psu : str or list of str
        This column holds the clusters. For several stages, list a column for each, from the
        largest. Each cluster gets its own shares, and households lie within the clusters.
    weighting : {"design", "likelihood"}
        By default the weights also correct the predictions. ``"likelihood"`` lets them act on the
        likelihood alone.
    priors : "default", "paper" or Priors
        The defaults are the paper's, and a ``Priors`` replaces some of them.
    """

    def __init__(
        self,
        response: str,
        data: pd.DataFrame,
        *,
        area: str,
        household: str | None = None,
        order: Sequence[Any] | None = None,
        weights: str | None = None,
        strata: str | None = None,
        psu: Stages = None,
        weighting: str = "design",
        priors: PriorChoice = "default",
    ) -> None:
        with self._building(
            data,
            "survey",
            response=response,
            area=area,
            household=household,
            order=order,
            weights=weights,
            strata=strata,
            psu=psu,
            weighting=weighting,
            priors=priors,
        ) as table:
            self._rho_prior = custom_priors(priors, {"concentration"}).concentration or (1, 1)
            Table.of(table, "survey").column(response)
            columns = DesignColumns(weights, strata, stages_above(household, psu))
            survey = self._survey = Survey(f"`{response}` ~ 1", table, area, columns)
            survey.require_areas(2)
            self._household, self._ordered = household, order is not None
            clusters = self._clusters = Clusters(survey, household, weighting, order)
            # The smallest groups, households or else clusters, have their shares integrated out.
            stages = survey.groupings.stages
            self._homogeneous = household is None and not stages
            self._nesting = Nesting(survey, stages[:-1] if household is None else stages)
            self.width = len(clusters.classes)
            totals = clusters.counts.sum(axis=0)
            self._stan_order = np.argsort(-totals, kind="stable")
            if self._ordered:
                self._stan_order = np.arange(self.width)
                if (np.diff(totals) > 2 * np.sqrt(totals[1:] + totals[:-1])).any():
                    warn(
                        f"order= says that {few(clusters.classes.index)} are ever rarer, but their "
                        f"counts are {few(np.rint(totals).astype(int))}. Reorder or drop it."
                    )

    @property
    def survey(self) -> Survey:
        return self._clusters.survey

    @property
    def clusters(self) -> Clusters:
        return self._clusters

    @property
    def household_column(self) -> str | None:
        return self._household

    def _fingerprint(self) -> str:
        return self._survey.fingerprint(self._clusters.member_class)

    def _describe_data(self) -> str:
        return self._clusters.describe(self._household is not None)

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        psi = "uniform where it descends" if self._ordered else "uniform"
        return {"psi": psi, "concentration": "density 1 / (1 + x)^2"}

    def stan_problem(self) -> Problem:
        clusters, order, count = self._clusters, self._stan_order, self.width
        transform = np.eye(count)
        shares = clusters.counts.sum(axis=0)[order] / clusters.counts.sum()
        if self._ordered:
            transform = np.triu(np.ones((count, count))) / np.arange(1, count + 1)
            shares = np.maximum(np.linalg.solve(transform, shares), 0.1 * shares.min())
        data: dict[str, Any] = {"order": transform}
        initial: dict[str, Any] = {"log_ratio": np.log(shares[:-1] / shares[-1])}
        if self._homogeneous:
            data |= clusters.stan_data(0 * clusters.area, order, self._rho_prior)
            initial["tau"] = 1 / clusters.correlation(0 * clusters.area)
            return problem("dirichlet_homogeneous", data, initial, "psi", "tau")
        nesting = self._nesting
        holder = np.unique(nesting.places[-1], return_inverse=True)[1][clusters.cell]
        guides = [
            adder(place)[1] @ counts[:, order]
            for place, counts in zip(
                nesting.places, clusters.guide_counts(nesting.places, True), strict=True
            )
        ]
        data |= clusters.stan_data(holder, order, self._rho_prior)
        guide = np.vstack(guides)
        data |= {"M": nesting.wards, "guide": guide}
        initial |= {"eta": 10.0, "tau": 1 / clusters.correlation(holder)}
        outputs = ["psi", "tau", "eta"]
        if not nesting.names:
            initial["z"] = np.zeros((nesting.wards, count - 1))
            return problem("dirichlet_heterogeneous", data, initial, *outputs, "log_mu")
        data |= nesting.stan_data()
        initial |= {"kappa": np.full(data["S"], 10.0), "z": np.zeros(guide.shape)}
        return problem("dirichlet_clusters", data, initial, *outputs, "kappa", "log_shares")

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        back = np.argsort(self._stan_order)
        psi, tau, nesting = variables["psi"][..., back], variables["tau"], self._nesting
        found: Variables = {
            "psi": (("category",), psi),
            "tau": ((), tau),
            "rho": ((), 1 / (1 + tau)),
        }
        if self._homogeneous:
            alpha = (psi * tau[..., None])[:, :, None] + self._clusters.counts
            found["p"] = (("area", "category"), np.exp(log_dirichlet(alpha, stream(seed, "p"), 3)))
        else:
            found["eta"] = ((), variables["eta"])
            shares = np.exp(variables["log_shares" if nesting.names else "log_mu"][..., back])
            found["mu"] = (("area", "category"), shares[:, :, : nesting.wards])
            if nesting.names:
                found["kappa"] = (("stage",), variables["kappa"])
                found["nu"] = (("level", "category"), shares[:, :, nesting.wards :])
        terms = [stage.name for stage in self._survey.groupings.stages]
        if terms:
            found["sd"] = (("term", "category"), _cluster_sds(psi, variables)[:, :, : len(terms)])
        return dataset(
            found,
            category=self._clusters.classes.index,
            area=self._survey.areas.index,
            stage=nesting.names,
            term=terms,
            level=nesting.labels,
        )

    def _ward_shares(self, posterior: xr.Dataset) -> Array:
        """Shape (ward, class, draw)."""
        return rows_by_draw(posterior["p" if self._homogeneous else "mu"])

    def _expected_shares(self, posterior: xr.Dataset) -> tuple[Shares, Array]:
        """The mean and concentration of the Dirichlet distribution of each cluster's p."""
        tau, nesting = rows_by_draw(posterior["tau"])[0], self._nesting
        if self._homogeneous:
            psi = rows_by_draw(posterior["psi"]).T
            return lambda clusters: np.broadcast_to(psi, (len(clusters), *psi.shape)), tau
        means = rows_by_draw(posterior["nu" if nesting.names else "mu"]).transpose(0, 2, 1)
        holder = nesting.places[-1][self._clusters.cell] - (nesting.wards if nesting.names else 0)
        return lambda clusters: means[holder[clusters]], tau

    def group_columns(self) -> list[str]:
        """The columns that tell the smallest groups apart."""
        survey, home = self._survey, [] if self._household is None else [self._household]
        plain = [survey.area_column, *home]
        if len(row_codes(map(survey.table.codes, plain))[1]) == len(self._clusters.area):
            return plain
        return [*survey.groupings.stages[-1].columns, *home]

    def log_cluster_shares(self, posterior: xr.Dataset, clusters: Array, seed: int) -> Array:
        """Draws of log p, shaped (cluster, draw, class). A cluster may be asked for twice."""
        shares, tau = self._expected_shares(posterior)
        return self._clusters.own_shares(clusters, shares(clusters), tau, stream(seed, "clusters"))

    def _sample_proportions(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        survey, clusters = self._survey, self._clusters
        columns = self.group_columns()
        by_household = len(columns) > 1 and set(request.by) == set(columns)
        plain = request.indicator == indicators.mean and request.size is None
        if not plain or not (by_household or request.by == (survey.area_column,)):
            finest = columns if len(columns) > 1 else "[area, household]"
            raise DataError(
                "Without a population this model gives the proportions of its sampled areas, or "
                f"of their households or clusters with by={finest}. For more, pass the census."
            )
        if by_household:
            logs = self.log_cluster_shares(posterior, np.arange(len(clusters.area)), request.seed)
            values, member = np.exp(logs).transpose(0, 2, 1), clusters.member_cluster
        else:
            values, member = self._ward_shares(posterior).copy(), survey.area
        first = np.unique(member, return_index=True)[1]
        labels = survey.table.frame[list(request.by)].iloc[first].reset_index(drop=True)
        unknown = np.full(len(first), np.nan)
        return GroupDraws(
            values, labels, np.bincount(member), unknown, list(clusters.classes.index)
        )

    def _tiers(self, posterior: xr.Dataset) -> list[Tier]:
        survey, clusters, nesting = self._survey, self._clusters, self._nesting
        tiers = [
            Tier(
                name,
                rows_by_draw(posterior["kappa"].sel(stage=name))[0],
                shares=rows_by_draw(posterior["nu"].isel(level=span)),
            )
            for name, span in zip(nesting.names, nesting.spans, strict=True)
        ]
        for stage in survey.groupings.stages[len(tiers) :]:
            counts = clusters.counts[np.argsort(survey.rows.level[stage.name][clusters.first])]
            tiers.append(Tier(stage.name, rows_by_draw(posterior["tau"])[0], counts=counts))
        return tiers

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        if request.population is None:
            return self._sample_proportions(posterior, request)
        survey, clusters = self._survey, self._clusters
        population = household_population(request, survey, survey.areas, self._household)

        def odds_of(draws: xr.Dataset) -> NestedShares:
            spread = rows_by_draw(draws["tau" if self._homogeneous else "eta"])[0]
            psi, sampled = rows_by_draw(draws["psi"]), self._ward_shares(draws)
            return NestedShares(population, psi, spread, sampled, self._tiers(draws))

        if self._arguments["weighting"] == "design":
            people = clusters.member_class, clusters.member_home
            ward_odds = weighted_odds(population.whole, posterior, odds_of, *people)
        else:
            ward_odds = odds_of(posterior).in_ward
        return household_draws(
            population,
            list(clusters.classes.index),
            clusters.member_class,
            clusters.member_cluster,
            ward_odds,
            None if self._household is None else rows_by_draw(posterior["tau"])[0],
        )

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        return self._clusters.observations(*self._expected_shares(posterior), conditional)

    def unrelated_effects(self, posterior: xr.Dataset) -> Array | None:
        return None if self._homogeneous else rows_by_draw(posterior["mu"]).mean(axis=-1)

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        return self._clusters.replicates(*self._expected_shares(posterior), conditional)
