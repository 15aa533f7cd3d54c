"""What the Dirichlet and multinomial models share: class counts in clusters, and their checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from ..._types import Array
from ...checking.distributions import Categorical, Distribution
from ...checking.observations import LeftOut, Observations, Replicates
from ...data.labels import Labels, require_all, row_codes, warn_of_spellings
from ...data.limits import CLASSES, check_limit
from ...data.rising import rising_data
from ...data.survey import Survey
from ...data.totals import adder
from ...errors import DataError, few
from ...estimation.households import log_dirichlet

Shares = Callable[[Array], Array]  # from clusters to their expected shares (cluster, draw, class)
_TINY = 1e-200


@dataclass(frozen=True)
class ClassCounts(Distribution):
    """Dirichlet-multinomial counts, or multinomial ones without `tau`."""

    shares: Array  # (row, draw, class)
    size: Array  # (row, 1, 1)
    tau: Array | None  # (1, draw, 1)

    def moments(self) -> tuple[Array, Array]:
        inflation = 1 if self.tau is None else (self.size + self.tau) / (1 + self.tau)
        mean = self.size * self.shares
        return mean, mean * (1 - self.shares) * inflation

    def log_density(self, y: Array) -> Array:
        ways = gammaln(self.size[..., 0] + 1) - gammaln(y + 1).sum(axis=2)
        if self.tau is None:
            return ways + xlogy(y, self.shares).sum(axis=2)
        alpha = self.shares * self.tau
        whole = gammaln(self.tau + self.size) - gammaln(self.tau)
        return ways + (gammaln(alpha + y) - gammaln(alpha)).sum(axis=2) - whole[..., 0]

    def sample(self, rng: np.random.Generator) -> Array:
        shares = self.shares
        if self.tau is not None:
            shares = np.exp(log_dirichlet(shares * self.tau, rng, axis=2))
        shares = shares / shares.sum(axis=2, keepdims=True)
        return rng.multinomial(self.size[..., 0].astype(np.int64), shares).astype(float)


def _correlation(counts: Array, group: Array) -> float:
    sizes, totals = counts.sum(axis=1), adder(group)[1] @ counts
    expected = sizes[:, None] * (totals / totals.sum(axis=1, keepdims=True))[group]
    pearson = ((counts - expected) ** 2 / np.maximum(expected, 1e-9)).sum()
    freedom = ((np.bincount(group) - 1) * ((totals > 0).sum(axis=1) - 1)).sum()
    excess = (pearson / max(freedom, 1) - 1) / max(sizes.mean() - 1, 0.1)
    return float(np.clip(excess, 0.005, 0.9))


class Clusters:
    """The survey's people in households, or in cells if there are none."""

    def __init__(
        self,
        survey: Survey,
        household: str | None,
        weighting: str,
        order: Sequence[Any] | None = None,
    ) -> None:
        self.survey, name = survey, survey.formula.response_name
        self.classes = Labels.of(survey.response)
        if len(self.classes) < 2:
            raise DataError(
                f"{name!r} is {few(self.classes.index)} for everyone. Check the column."
            )
        check_limit(len(self.classes), CLASSES, f"The classes of {name!r}", "Merge some of them.")
        warn_of_spellings(self.classes, name)
        if order is not None:
            if isinstance(order, str) or len(Labels.of(list(order))) != len(order):
                raise DataError(f"order={order!r} must be a list that names each class once.")
            stated, data = Labels(list(order)), f"survey's {name!r}"
            require_all(stated, self.classes, "Classes", ("order", data), "Remove or merge them.")
            require_all(self.classes, stated, "Classes", (data, "order"), "Add them to order=.")
            self.classes = Labels(self.classes.index[self.classes.positions(stated.index)])
        self.member_class = self.classes.positions(survey.response)

        if weighting == "design":
            self._scale_to_information()

        home = survey.table.codes(household)
        self.member_cluster, self.first = row_codes([survey.cell, home])
        self.area, self.cell = survey.area[self.first], survey.cell[self.first]
        self.counts = self._count(survey.weight)
        self.sizes = self.counts.sum(axis=1)
        homes, first = row_codes([survey.area, *survey.rows.level.values(), home])
        self.households = len(first)
        self.member_home = np.arange(len(survey)) if household is None else homes

    def _scale_to_information(self) -> None:
        """Scale the likelihood as for a yes/no answer, taking the mean over the classes."""
        survey, plain = self.survey, self.survey.weight
        if (plain != 1).any():
            logs = np.zeros(len(survey))
            for k in range(len(self.classes)):
                survey.scale_to_information((self.member_class == k).astype(float))
                logs, survey.weight = logs + np.log(survey.weight), plain
            survey.weight = np.exp(logs / len(self.classes))

    def _count(self, weight: Array) -> Array:
        return adder(self.member_cluster, weight)[1] @ np.eye(len(self.classes))[self.member_class]

    def describe(self, with_households: bool) -> str:
        homes = f"{self.households:,} households, " if with_households else ""
        for name, clusters in reversed(self.survey.rows.levels.items()):
            homes += f"{len(clusters):,} of {name!r}, "
        areas = len(self.survey.areas)
        return f"{len(self.survey):,} people, {homes}{areas:,} areas, {len(self.classes)} classes"

    def correlation(self, group: Array) -> float:
        """A rough correlation between members of a cluster, within groups of clusters."""
        return _correlation(self.counts, group)

    def deflated_counts(self, group: Array) -> Array:
        """Counts scaled down to what clustering leaves of their information on their groups."""
        inflation = 1 + np.maximum(self.sizes - 1, 0) * self.correlation(group)
        return self.counts / inflation[:, None]

    def guide_counts(self, places: Sequence[Array], grouped: bool) -> list[Array]:
        """The cells' counts, as they inform the wards and then each stage's clusters.

        `places` has the cells' ward and clusters. With `grouped`, these clusters differ too.
        """
        within = np.unique(places[-1], return_inverse=True)[1][self.cell]
        found = [adder(self.cell)[1] @ (self.deflated_counts(within) if grouped else self.counts)]
        for above, place in reversed(list(pairwise(places))):
            _, first, local = np.unique(place, return_index=True, return_inverse=True)
            counts = adder(local)[1] @ found[0]
            rho = _correlation(counts, np.unique(above[first], return_inverse=True)[1])
            inflation = 1 + np.maximum(counts.sum(axis=1) - 1, 0) * rho
            found.insert(0, found[0] / inflation[local, None])
        return found

    def stan_data(
        self, row: Array, stan_order: Array, rho_prior: tuple[float, float]
    ) -> dict[str, Any]:
        """blocks/class_data.stan, where cluster i has the Dirichlet parameters in row[i]."""
        at = row[:, None] + (row.max() + 1) * np.arange(len(stan_order))
        counts = self.counts[:, stan_order].ravel()
        sizes, frequency = np.unique(self.sizes, return_counts=True)
        return rising_data(at.ravel(), counts, np.ones(len(counts))) | {
            "L": len(stan_order),
            "rho_a": rho_prior[0],
            "rho_b": rho_prior[1],
            "N_sizes": len(sizes),
            "group_size": sizes,
            "group_count": frequency.astype(float),
        }

    def own_shares(
        self, clusters: Array, shares: Array, tau: Array, rng: np.random.Generator
    ) -> Array:
        """The log of each cluster's own p, given its counts."""
        return log_dirichlet(shares * tau[:, None] + self.counts[clusters, None], rng, axis=2)

    def observations(self, shares: Shares, tau: Array | None, conditional: bool) -> Observations:
        """One person is left out at a time, so that models with and without households compare."""
        survey = self.survey
        row, unit = row_codes([self.member_cluster, self.member_class, survey.design_weight])

        def left_out(rows: slice, rng: np.random.Generator) -> LeftOut:
            clusters, own = self.member_cluster[unit[rows]], self.member_class[unit[rows]]
            expected = np.maximum(shares(clusters), _TINY)
            if tau is None:
                return LeftOut(Categorical(expected))
            if conditional:
                drawn = np.exp(self.own_shares(clusters, expected, tau, rng))
                return LeftOut(Categorical(np.maximum(drawn, _TINY)))
            weight = survey.weight[unit[rows], None]
            others = np.maximum(self.counts[clusters] - weight * np.eye(len(self.classes))[own], 0)
            alpha = expected * tau[:, None] + others[:, None]
            mine, whole = alpha[np.arange(len(own)), :, own], alpha.sum(axis=2)
            added = (
                gammaln(mine + weight) - gammaln(mine) - gammaln(whole + weight) + gammaln(whole)
            )
            return LeftOut(Categorical(alpha / whole[..., None]), added)

        y, response = self.member_class[unit].astype(float), pd.Series(survey.response, copy=True)
        weights = survey.relative_weight[unit], survey.weight[unit]
        return Observations("classes", response, row, y, *weights, left_out)

    def replicates(self, shares: Shares, tau: Array | None, conditional: bool) -> Replicates:
        counts = self._count(np.ones(len(self.survey)))
        sizes = counts.sum(axis=1)

        def distribution(rows: slice, rng: np.random.Generator) -> Distribution:
            clusters, size = np.arange(rows.start, rows.stop), sizes[rows, None, None]
            expected = np.maximum(shares(clusters), _TINY)
            if tau is not None and conditional:
                drawn = np.exp(self.own_shares(clusters, expected, tau, rng))
                return ClassCounts(np.maximum(drawn, _TINY), size, None)
            return ClassCounts(expected, size, None if tau is None else tau[None, :, None])

        weight = np.bincount(self.member_cluster, self.survey.relative_weight) / sizes
        first = np.unique(self.member_cluster, return_index=True)[1]
        members = self.member_cluster, self.member_class
        return Replicates(counts, weight, distribution, first, members=members)
