"""What the weights say of the classes of those who were not sampled.

This is the method of unsampled_units.py, with one shift for each class's log odds.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np
import xarray as xr
from scipy.special import softmax

from .._parallel import chunks, stream
from .._types import Array
from ..data.pseudo_likelihood import pooled_weights
from ..data.rows import Rows
from ..data.totals import adder
from .households import RowOdds, WardOdds
from .population import Population
from .represented import others_in_sampled_areas

_DRAWS_USED = 100
_LARGEST_SHIFT = 3


class ClassOdds(Protocol):
    """A fitted model's log odds. Clusters that the rows hide are averaged over."""

    def in_ward(self, ward: int, rng: np.random.Generator) -> RowOdds: ...

    def in_typical_ward(self) -> RowOdds:
        """With no effect of the ward."""

    def tilt(self, rng: np.random.Generator) -> None:
        """From now on, draw the unsampled wards as the weights say that they are."""


def _shares(log_odds: Array) -> Array:
    """Of all classes but the last."""
    return softmax(np.concatenate([log_odds, np.zeros_like(log_odds[:1])]), axis=0)[:-1]


class _Calibration:
    """Finds shifts of the log odds at which every class's weighted residuals sum to zero."""

    def __init__(
        self,
        population: Population,
        few: ClassOdds,
        every: ClassOdds,
        answers: Array,
        home: Array,
        draws: int,
    ) -> None:
        """`few` has some of the draws, to search with, and `every` has them all."""
        survey = self._survey = population.survey
        self._odds, self._every, self._answers, self._draws = few, every, answers, draws
        self._rng = stream(population.request.seed, "unsampled classes")
        self._add = survey.sampling.cluster_sums(np.ones(len(survey)))
        if not survey.sampling.has_clusters:
            # Whole households were drawn, so each one's total goes to its first member.
            _, first, local = np.unique(home, return_index=True, return_inverse=True)
            self._add = self._add[:, first] @ adder(local)[1]

    def _cells(self, integrated: Iterable[str]) -> Rows:
        cells = self._survey.rows.take(self._survey.cell_row)
        return replace(cells, hidden={name: np.ones(len(cells)) for name in integrated})

    def _log_odds(self, cells: Rows) -> Array:
        order = np.argsort(cells.area, kind="stable")
        wards = np.split(order, np.cumsum(np.bincount(cells.area))[:-1])
        parts = [self._odds.in_ward(i, self._rng)(cells.take(at)) for i, at in enumerate(wards)]
        return np.concatenate(parts, axis=1, dtype=float)[:, np.argsort(order)]

    def _expected_totals(self, cells: Rows, weight: Array, shift: Array) -> Array:
        """Each class's weighted total, averaged over every draw."""
        totals = np.zeros(len(shift))
        for ward in np.unique(cells.area).tolist():
            of_rows, at = self._every.in_ward(ward, self._rng), np.flatnonzero(cells.area == ward)
            for part in chunks(len(at), len(shift) * self._draws):
                shares = _shares(of_rows(cells.take(at[part])) + shift[:, None, None])
                totals += shares.mean(axis=2) @ weight[at[part]]
        return totals

    def area_part(self, integrated: Iterable[str]) -> Array:
        """What its ward's effect adds to each person's chances, shaped (person, class)."""
        cells = self._cells(integrated)
        added = _shares(self._log_odds(cells)) - _shares(self._odds.in_typical_ward()(cells))
        return added.mean(axis=2).T[self._survey.cell]

    def shift(
        self, integrated: Iterable[str], represented: Array, extra: Array | float = 0.0
    ) -> Array:
        """Shape (class, 1, draw). A person stands for `represented` others, and adds `extra`."""
        survey, shift = self._survey, np.zeros(self._answers.shape[1])
        if represented.sum() < 1e-3 * len(survey):
            return np.zeros((len(shift), 1, self._draws), dtype=np.float32)
        cells = self._cells(integrated)
        log_odds = self._log_odds(cells)
        totals = represented[:, None] * self._answers + extra
        weight = np.bincount(survey.cell, represented)
        for _ in range(20):
            fitted = _shares(log_odds + shift[:, None, None])
            weighted = (fitted * weight[:, None] / fitted.shape[2]).reshape(len(shift), -1)
            now = weighted.sum(axis=1)
            inverse = np.linalg.pinv(np.diag(now) - weighted @ fitted.reshape(len(shift), -1).T)
            change = inverse @ (totals.sum(axis=0) - now)
            shift += change / max(np.abs(change).max(), 1)
            shift = shift.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
            if np.abs(change).max() < 1e-3:
                break
        if log_odds.shape[2] < self._draws:
            # The few draws' error would move every estimate, and by more than its MCSE says.
            change = inverse @ (totals.sum(axis=0) - self._expected_totals(cells, weight, shift))
            shift += change / max(np.abs(change).max(), 1)
            shift = shift.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)

        # The totals are now design-based estimates, so they need at least the design's variance.
        design = self._design_covariance(totals, fitted, represented)
        values, vectors = np.linalg.eigh(design - np.atleast_2d(np.cov(weight @ fitted)))
        root = inverse @ vectors * np.sqrt(values.clip(0))
        root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1)
        noise = root @ self._rng.standard_normal((len(shift), self._draws))
        return (shift[:, None] + noise).astype(np.float32)[:, None]

    def _design_covariance(self, totals: Array, fitted: Array, represented: Array) -> Array:
        by_cell = self._add @ adder(self._survey.cell, represented)[1].T
        residuals = [
            (self._add @ total)[:, None] - by_cell @ shares
            for total, shares in zip(totals.T, fitted, strict=True)
        ]
        variance = self._survey.sampling.variance_of_total
        of_sums = np.array([[variance(a + b).mean() for a in residuals] for b in residuals])
        own = np.diag(of_sums) / 4
        return (of_sums - own - own[:, None]) / 2


def _shift_in_sampled_wards(
    population: Population, calibration: _Calibration
) -> Callable[[Rows], Array]:
    others = others_in_sampled_areas(population)
    of_ward = calibration.area_part([stage.name for stage in population.survey.groupings.stages])
    shifts = [
        calibration.shift(s.integrated, s.count, s.by_chance[:, None] * of_ward)
        for s in others.sets
    ]
    return lambda rows: others.choose(rows, shifts)


def weighted_odds(
    population: Population,
    posterior: xr.Dataset,
    odds_of: Callable[[xr.Dataset], ClassOdds],
    member_class: Array,
    home: Array,
) -> WardOdds:
    """The log odds of those to predict. `home` numbers the households, or else the people."""
    survey, odds = population.survey, odds_of(posterior)
    if not survey.weights_vary:
        return odds.in_ward
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    few = odds_of(posterior.isel(draw=slice(None, None, max(draws // _DRAWS_USED, 1))))
    answers = np.eye(member_class.max() + 1)[member_class, :-1]
    calibration = _Calibration(population, few, odds, answers, home, draws)
    in_sampled, elsewhere = _shift_in_sampled_wards(population, calibration), None
    if population.area.max() >= len(survey.areas):
        # How unsampled wards differ is the tilt's business, so only weights within wards count.
        within = pooled_weights(survey.design_weight, survey.area, survey.size)
        elsewhere = calibration.shift([stage.name for stage in survey.groupings.stages], within)
        odds.tilt(stream(population.request.seed, "unsampled areas"))

    def shifted(ward: int, rng: np.random.Generator) -> RowOdds:
        plain = odds.in_ward(ward, rng)
        if ward < len(survey.areas):
            return lambda rows: plain(rows) + in_sampled(rows)
        return lambda rows: plain(rows) + elsewhere

    return shifted
