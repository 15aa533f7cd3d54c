"""The multinomial-Dirichlet models: sections 1 and 2 of Nandram (2020)."""

from collections.abc import Callable, Sequence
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
from ...data.survey import DesignColumns, Survey
from ...data.totals import adder
from ...engines.base import Problem
from ...errors import DataError, few, warn
from ...estimation.draws import GroupDraws
from ...estimation.households import household_draws, household_population, log_dirichlet
from ...estimation.request import Request
from ...fitting.model import StanModel, problem
from ...priors import PriorChoice, custom_priors
from .clusters import Clusters, Shares


class DirichletModel(StanModel):
    """A model of a categorical answer without covariates, one row a person.

    Parameters
    ----------
    response : str
        The column of classes. Rows where it is missing are dropped.
    data : pandas.DataFrame
    area : str
        The column of area labels.
    household : str
        A column that identifies households within an area. With it, households differ
        (the heterogeneous model); without it they do not (the homogeneous one).
    order : sequence
        Every class, from the commonest to the rarest, as a restriction on ``psi``.
    weights : str
        A column of survey weights, which turn the counts into weighted counts.
    priors : {"default", "paper"} or Priors
        The default is the paper's.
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
            priors=priors,
        ) as table:
            self._rho_prior = custom_priors(priors, {"concentration"}).concentration or (1, 1)
            Table.of(table, "survey").column(response)
            self._survey = Survey(f"`{response}` ~ 1", table, area, DesignColumns(weights))
            self._survey.require_areas(2)
            self._household, self._ordered = household, order is not None
            clusters = self._clusters = Clusters(self._survey, household, order)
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
        if self._household is None:
            data |= clusters.stan_data(0 * clusters.area, order, self._rho_prior)
            initial["tau"] = 1 / clusters.correlation(0 * clusters.area)
            return problem("dirichlet_homogeneous", data, initial, "psi", "tau")
        wards = len(self._survey.areas)
        guide = adder(clusters.area)[1] @ clusters.deflated_counts()[:, order]
        data |= clusters.stan_data(clusters.area, order, self._rho_prior) | {
            "M": wards,
            "guide": guide,
        }
        tau = 1 / clusters.correlation(clusters.area)
        initial |= {"eta": 10.0, "tau": tau, "z": np.zeros((wards, count - 1))}
        return problem("dirichlet_heterogeneous", data, initial, "psi", "tau", "eta", "log_mu")

    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        back = np.argsort(self._stan_order)
        psi, tau = variables["psi"][..., back], variables["tau"]
        found: Variables = {
            "psi": (("category",), psi),
            "tau": ((), tau),
            "rho": ((), 1 / (1 + tau)),
        }
        if self._household is None:
            alpha = (psi * tau[..., None])[:, :, None] + self._clusters.counts
            found["p"] = (("area", "category"), np.exp(log_dirichlet(alpha, stream(seed, "p"), 3)))
        else:
            found["eta"] = ((), variables["eta"])
            found["mu"] = (("area", "category"), np.exp(variables["log_mu"][..., back]))
        return dataset(found, category=self._clusters.classes.index, area=self._survey.areas.index)

    def _ward_shares(self, posterior: xr.Dataset) -> Array:
        """Shape (ward, class, draw)."""
        return rows_by_draw(posterior["p" if self._household is None else "mu"])

    def _expected_shares(self, posterior: xr.Dataset) -> tuple[Shares, Array]:
        """The mean and concentration of the Dirichlet distribution of each cluster's p."""
        tau = rows_by_draw(posterior["tau"])[0]
        if self._household is None:
            psi = rows_by_draw(posterior["psi"]).T
            return lambda clusters: np.broadcast_to(psi, (len(clusters), *psi.shape)), tau
        mu = self._ward_shares(posterior).transpose(0, 2, 1)
        return lambda clusters: mu[self._clusters.area[clusters]], tau

    def _log_cluster_shares(self, posterior: xr.Dataset, clusters: Array, seed: int) -> Array:
        """Draws of log p, shaped (cluster, draw, class). A cluster may be asked for twice."""
        shares, tau = self._expected_shares(posterior)
        return self._clusters.own_shares(clusters, shares(clusters), tau, stream(seed, "clusters"))

    def _sample_proportions(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        survey, clusters = self._survey, self._clusters
        by_household = set(request.by) == {survey.area_column, self._household}
        plain = request.indicator == indicators.mean and request.size is None
        if not plain or not (by_household or request.by == (survey.area_column,)):
            raise DataError(
                "Without a population this model gives the proportions of its sampled areas, or "
                "of their households with by=[area, household]. For more, pass the census."
            )
        if by_household:
            logs = self._log_cluster_shares(posterior, np.arange(len(clusters.area)), request.seed)
            values, member = np.exp(logs).transpose(0, 2, 1), clusters.member_cluster
        else:
            values, member = self._ward_shares(posterior).copy(), survey.area
        first = np.unique(member, return_index=True)[1]
        labels = survey.table.frame[list(request.by)].iloc[first].reset_index(drop=True)
        unknown = np.full(len(first), np.nan)
        return GroupDraws(
            values, labels, np.bincount(member), unknown, list(clusters.classes.index)
        )

    def predict_groups(self, posterior: xr.Dataset, request: Request) -> GroupDraws:
        if request.population is None:
            return self._sample_proportions(posterior, request)
        survey, clusters = self._survey, self._clusters
        population = household_population(request, survey, survey.areas, self._household)
        sampled, tau = self._ward_shares(posterior), rows_by_draw(posterior["tau"])[0]
        spread = tau if self._household is None else rows_by_draw(posterior["eta"])
        alpha = rows_by_draw(posterior["psi"]) * spread

        def ward_odds(ward: int, rng: np.random.Generator) -> Callable[[Array], Array]:
            logs = (
                np.log(sampled[ward] + 1e-300) if ward < len(sampled) else log_dirichlet(alpha, rng)
            )
            odds = (logs[:-1] - logs[-1]).astype(np.float32)[:, None]
            return lambda rows: np.repeat(odds, len(rows), axis=1)

        return household_draws(
            population,
            list(clusters.classes.index),
            clusters.member_class,
            clusters.member_cluster,
            ward_odds,
            None if self._household is None else tau,
        )

    def observations(self, posterior: xr.Dataset, conditional: bool) -> Observations:
        return self._clusters.observations(*self._expected_shares(posterior), conditional)

    def replicates(self, posterior: xr.Dataset, conditional: bool, seed: int) -> Replicates:
        return self._clusters.replicates(*self._expected_shares(posterior), conditional)
