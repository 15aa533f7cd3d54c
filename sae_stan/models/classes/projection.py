"""Projecting a Dirichlet fit onto a census: section 3 of Nandram (2020)."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._parallel import keyed_seed, serial_blas, stream
from ..._types import Array
from ...data.columns import Table
from ...data.formula import Design, Formula, check_full_rank
from ...data.labels import Labels, require_all
from ...data.survey import Survey
from ...errors import (
    DataError,
    alarm,
    alarms_among,
    check_choice,
    check_number,
    check_whole,
    collect_notes,
    warn,
)
from ...estimation.draws import GroupDraws, label_draws
from ...estimation.grades import RELIABILITY
from ...estimation.households import (
    LinearOdds,
    RowOdds,
    WardOdds,
    household_draws,
    household_population,
)
from ...estimation.request import By, Request, Wanted, groupings_of, names_several
from ...estimation.summary import summarise
from ...fitting.fit import Fit
from ...fitting.model import checked_seed
from ...fitting.prediction import Census
from ...indicators import as_indicator
from ..mquantile.irls import GRID, MQuantiles
from ..nested_error.exact_sampler import exact_draws
from .dirichlet import DirichletModel

# From a ward's place among the regression's wards, or -1, to its log odds.
Regressed = WardOdds
_NO_WARD_VARIANCE = (
    "The M-quantile projection gives unsampled wards no variation of their own, so their "
    "intervals are far too short."
)


def _by_nested_error(matrix: Array, ratios: Array, ward: Array, seed: int) -> Regressed:
    """`ratios` has shape (class, draw, household); each gets one draw of its own regression."""
    responses = ratios.reshape(-1, len(matrix)).T
    ones, each = np.ones(len(matrix)), np.arange(responses.shape[1])
    drawn = exact_draws(matrix, responses, ward, ones, len(matrix), each, stream(seed, "ner"))
    shape = ratios.shape[:2]
    odds = LinearOdds(drawn["beta"].reshape(-1, *shape).swapaxes(0, 1), matrix.mean(axis=0))
    v = drawn["v"].reshape(-1, *shape)
    sd = (drawn["sigma"] * np.sqrt(drawn["ratio"])).reshape(shape)
    return lambda place, rng: odds.plus(v[place] if place >= 0 else sd * rng.standard_normal(shape))


def _by_m_quantile(matrix: Array, ratios: Array, ward: Array, huber: float) -> Regressed:
    solver = MQuantiles(matrix, huber, np.ones(len(matrix)))
    ensemble = solver.ensemble(ratios.reshape(-1, len(matrix)), ward, GRID)

    def odds(beta: Array) -> RowOdds:
        by_class = beta.reshape(*ratios.shape[:2], -1).swapaxes(1, 2)
        return LinearOdds(np.ascontiguousarray(by_class), matrix.mean(axis=0)).plus(0)

    unsampled = odds(ensemble.median)
    return lambda place, _: (
        odds(ensemble.at(ensemble.area_scores[:, [place]])) if place >= 0 else unsampled
    )


def _match_households(model: DirichletModel, given: Table) -> tuple[Table, Array]:
    """The rows of `given` that the fit knows, one a household, and the cluster of each."""
    survey, clusters, household = model.survey, model.clusters, model.household_column
    column = given.complete(survey.area_column)
    remedy = "Use the survey's labels, and drop households that gave no answer."
    require_all(Labels.of(column), survey.areas, "Wards", (given.role, "fit"), remedy)
    ward = survey.areas.positions(column)
    columns = model.group_columns()[1:]
    if not columns:
        return given, ward
    ours, theirs = [clusters.area], [ward]
    for name in columns:
        ids = Labels.of(survey.table.column(name))
        ours.append(ids.positions(survey.table.column(name))[clusters.first])
        theirs.append(ids.positions(given.complete(name)))
    known, noun = pd.MultiIndex.from_arrays(ours), "household" if household else "cluster"
    cluster = known.get_indexer(pd.MultiIndex.from_arrays(theirs))
    found, first = np.unique(cluster, return_index=True)
    first = first[found >= 0]
    if len(first) < len(known) / 2:
        raise DataError(
            f"Only {len(first):,} of the fit's {len(known):,} {noun}s are in the {given.role}. "
            f"Check that {columns[-1]!r} means the same in both."
        )
    if len(first) < len(known) or (cluster < 0).any():
        warn(
            f"Left out of the regression: {len(known) - len(first):,} {noun}(s) of the fit that "
            f"have no covariates, and {(cluster < 0).sum():,} row(s) of covariates with no answers."
        )
    return given.take(np.flatnonzero(cluster >= 0)), cluster[cluster >= 0]


def _require_wards(survey: Survey, census: Table) -> None:
    wards = Labels.of(census.complete(survey.area_column))
    require_all(survey.areas, wards, "Wards", ("survey", "census"), "Add them, or refit without.")


@dataclass
class _Projector:
    """Fills in a census, or one batch of it. `matrix` has a row for each of `cluster`."""

    model: DirichletModel
    posterior: xr.Dataset
    design: Design
    matrix: Array
    member_matrix: Array | None
    cluster: Array
    method: str
    huber: float
    seed: int

    @cached_property
    def _odds(self) -> WardOdds:
        """Fitted on first use, so that the census is checked before any long work."""
        wards, ward = np.unique(self.model.clusters.area[self.cluster], return_inverse=True)
        place = dict(zip(wards.tolist(), range(len(wards)), strict=True))
        logs = self.model.log_cluster_shares(self.posterior, self.cluster, self.seed).T
        if self.method == "ner":
            regressed = _by_nested_error(self.matrix, logs[:-1] - logs[-1], ward, self.seed)
        else:
            regressed = _by_m_quantile(self.matrix, logs[:-1] - logs[-1], ward, self.huber)
        return lambda position, rng: regressed(place.get(position, -1), rng)

    def __getstate__(self) -> dict[str, Any]:
        # A worker fits the regression again, to the same result.
        return {name: value for name, value in vars(self).items() if name != "_odds"}

    def __call__(self, request: Request, wanted: Wanted) -> list[GroupDraws]:
        survey, clusters = self.model.survey, self.model.clusters
        covariates = (self.design, self.member_matrix)
        population = household_population(request, survey, survey.areas, None, covariates)
        _require_wards(survey, population.whole.table)
        members = clusters.member_class, clusters.member_cluster
        return [household_draws(population, list(clusters.classes.index), *members, self._odds)]


class Projection:
    """Class shares for every ward of a census. Made by ``sae.project``."""

    def __init__(
        self, fit: Fit, simulate: Callable[..., xr.DataArray], inference: str, notes: list[str]
    ) -> None:
        self._fit, self._simulate, self._inference = fit, simulate, inference
        with collect_notes() as found:
            self._wards = simulate(None, inference, None)
            _warn_of_bias(self.shares())
        self._notes = (*found, *notes)

    def area_draws(
        self, *, by: By = None, inference: str | None = None, indicator: Any = None
    ) -> xr.DataArray:
        """Draws with the dimensions (chain, draw, area, category).

        Parameters
        ----------
        by : str or list
            These columns of the census define the groups. By default they are the wards, and ``[]``
            gives the whole.
        inference : {"projective", "predictive"}
            This replaces the choice that was given to ``project``.
        indicator : Indicator
            By default each class's share is estimated, and ``sae.indicators.total`` gives its
            count.
        """
        if by is None and indicator is None and inference in (None, self._inference):
            draws = self._wards.copy()
        else:
            draws = self._simulate(by, inference or self._inference, indicator)
        notes = dict.fromkeys([*draws.attrs["notes"], *map(str, self._notes)])
        alarms = dict.fromkeys([*draws.attrs["alarms"], *alarms_among(self._notes)])
        return draws.assign_attrs(notes=tuple(notes), alarms=tuple(alarms))

    def estimates(
        self,
        *,
        by: By = None,
        inference: str | None = None,
        indicator: Any = None,
        level: float = 0.95,
        reliability: tuple[float, float] = RELIABILITY,
        grading: str = "cv",
    ) -> pd.DataFrame:
        """The estimates table, one row a group and class.

        Parameters
        ----------
        by : str or list
            These columns of the census define the groups. By default they are the wards, and ``[]``
            gives the whole.
        inference : {"projective", "predictive"}
            This replaces the choice that was given to ``project``.
        indicator : Indicator
            By default each class's share is estimated, and ``sae.indicators.total`` gives its
            count.
        level, reliability, grading
            These set the intervals and the grades, as in ``sae.summarise``.
        """
        draws = self.area_draws(by=by, inference=inference, indicator=indicator)
        return summarise(draws, level=level, reliability=reliability, grading=grading)

    def summary(self) -> pd.DataFrame:
        """The paper's Table 1: medians over wards of the posterior mean and SD of each share."""
        estimates = self.estimates()
        sampled = estimates["n"] > 0
        parts = {
            "sample": estimates[sampled],
            "nonsample": estimates[~sampled],
            "population": estimates,
        }
        medians = {
            name: part.groupby("category", sort=False).agg(
                estimate=("estimate", "median"), sd=("sd", "median"), wards=("sd", "size")
            )
            for name, part in parts.items()
        }
        return pd.concat(medians, names=["part"]).reset_index()

    def shares(self) -> pd.DataFrame:
        """Each class's overall share: ``projected``, and in the ``survey`` with its ``se``."""
        survey, clusters = self._fit.model.survey, self._fit.model.clusters
        totals = np.zeros((len(survey.areas), len(clusters.classes)))
        np.add.at(totals, (survey.area, clusters.member_class), survey.design_weight)
        share, wards = totals.sum(axis=0) / totals.sum(), len(totals)
        scatter = (totals - np.outer(totals.sum(axis=1), share)) / totals.sum()
        se = np.sqrt(wards / (wards - 1) * (scatter**2).sum(axis=0))
        means = self._wards.mean(("chain", "draw"), skipna=False).to_numpy()
        projected = np.average(means, axis=0, weights=self._wards["N"].to_numpy())
        index = clusters.classes.index.rename("category")
        return pd.DataFrame({"projected": projected, "survey": share, "se": se}, index)

    def __repr__(self) -> str:
        label = " (simulated data)" if self._wards.attrs["simulated"] else ""
        heading = f"Projection to {self._wards.sizes['area']:,} wards{label}. Overall shares:"
        shares = self.shares().to_string(float_format="{:.4f}".format)
        return "\n".join([heading, shares, *(f"Note: {note}" for note in self._notes)])


def _warn_of_bias(shares: pd.DataFrame) -> None:
    ratio = shares["projected"] / shares["survey"]
    far = ((shares["projected"] - shares["survey"]).abs() > 3 * shares["se"]) & ~ratio.between(
        0.8, 1.25
    )
    if far.any():
        found = "; ".join(
            f"{name!r} is {row['projected']:.1%} against {row['survey']:.1%}"
            for name, row in shares[far].iterrows()
        )
        alarm(
            f"The projected share is far from the survey's: {found}. This method is biased for "
            "rare classes. Use MultinomialModel for figures to publish."
        )


def project(
    fit: Fit,
    formula: str,
    survey_households: pd.DataFrame,
    census: Any,
    *,
    size: str | None = None,
    method: str = "ner",
    inference: str = "projective",
    draws: int = 1000,
    huber: float = 2.0,
    seed: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Projection:
    """Carry a Dirichlet fit to every household of a census, as published by Nandram (2020).

    For each draw, the log ratios of the households' proportions are regressed on their
    covariates, and the census is filled in from that regression. This is biased for
    rare classes; ``MultinomialModel`` is the recommended route.

    Parameters
    ----------
    fit : Fit
        This is the fit of a ``DirichletModel``. Ratios are taken to its last class.
    formula : str
        It names the covariates, as in ``"~ assets + literacy"``.
    survey_households : pandas.DataFrame
        Each surveyed household has a row, with its ward, its covariates and, if the model has
        households or clusters, their labels.
    census : pandas.DataFrame or path
        Each household of the population has a row. A file or a folder is read a few wards at a
        time.
    size : str
        This column of the census holds each household's number of members.
    method : {"ner", "mquantile"}
        The regression is a nested-error or an M-quantile one.
    inference : {"projective", "predictive"}
        The first, which is the paper's, predicts everyone. The second keeps the observed answers.
    draws : int
        At most this many of the fit's draws are used.
    huber : float
        The M-quantile regression down-weights residuals beyond this many robust SDs.
    seed : int
        The same seed and data give the same projection. Without one, a seed is chosen at random.
    progress : bool
        If true, a progress bar is shown.
    executor : concurrent.futures.Executor
        The census's wards are spread over its workers, as in ``Fit.estimates``.
    """
    if not isinstance(fit, Fit) or not isinstance(fit.model, DirichletModel):
        raise DataError("project needs the fit of a DirichletModel. Other fits have estimates().")
    check_choice("method", method, ["ner", "mquantile"])
    check_choice("inference", inference, ["projective", "predictive"])
    check_number("huber", huber, above=0)
    check_whole("draws", draws, 16)
    model, seed, posterior = fit.model, checked_seed(seed), fit.thinned(draws)
    made = fit.provenance
    if made.stream_seed != made.seed:  # they are equal in fits of 0.1.0, which keep their numbers
        seed = keyed_seed(seed, str(made.stream_seed))
    survey, clusters, area = model.survey, model.clusters, model.area_column
    if not isinstance(census, str | os.PathLike):
        census = Table.of(census, "census").frame.copy()
        _require_wards(survey, Table(census, "census"))

    rows, cluster = _match_households(model, Table.of(survey_households, "survey households"))
    design = Design(Formula(formula, with_response=False), rows)
    matrix, member_matrix = design.matrix, None
    if model.household_column is not None:
        first = design.cells_of(cluster, matrix)[1]
        cluster = cluster[first]
        if (np.diff(cluster) == 0).any():
            raise DataError(
                "A household has rows with different covariates. Keep one row for each."
            )
        matrix = matrix[first]
        if len(cluster) == len(clusters.area):
            member_matrix = matrix[clusters.member_cluster]
    check_full_rank(matrix, design.names, "survey households")
    settings = (method, huber, seed)
    projector = _Projector(model, posterior, design, matrix, member_matrix, cluster, *settings)
    households = Census(census, model, executor, [(rows, design.columns)])

    def simulate(by: By, inference: str, indicator: Any) -> xr.DataArray:
        if names_several(by):
            raise DataError("A projection takes one grouping at a time. Ask for each in turn.")
        chains = posterior.sizes["chain"]
        width = chains * posterior.sizes["draw"] * model.width
        sampling = {"seed": seed, "chains": chains, "width": width, "progress": progress}
        wanted = Wanted((as_indicator(indicator),), tuple(groupings_of(by, area, None)))
        request = Request.of(wanted, size, area, inference, None, **sampling)
        with serial_blas(), collect_notes() as notes:
            (predicted,) = households.predict(projector, request, wanted)
        return label_draws(predicted, chains, fit.draw_attributes(wanted, inference, notes))

    return Projection(
        fit, simulate, inference, [_NO_WARD_VARIANCE] if method == "mquantile" else []
    )
