"""A population laid beside the survey that was drawn from it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table
from ..data.formula import Design
from ..data.labels import Labels, near_matches, require_all, row_codes, warn_of_spellings
from ..data.rows import Rows
from ..data.sampling import Stage
from ..data.survey import Survey
from ..errors import DataError, alarm, few, plain, warn
from .covariates import CovariateGuard, numeric_covariates
from .means_table import refuse_means
from .request import NO_SIZE, Part, Request
from .row_meaning import (
    are_cells,
    could_be_members,
    population_weights,
    refuse_counts_as_weights,
    warn_of_members_as_size,
)

Covariates = tuple[Design, Array | None]
_OR_PROJECT = "or use inference='projective', which needs no match between the two."


class Population:
    """The checked population, its groups, and which group each surveyed unit is in.

    A surveyed unit is matched on its area, groups and covariates. `covariates` replaces the
    survey's design and its units' matrix; with no matrix, the covariates are not matched.
    With `extract_ok` whole areas may be left out. With `endless`, the sizes only say how to
    average, and each area has any number of clusters.
    """

    def __init__(
        self,
        request: Request,
        survey: Survey,
        modelled: Labels,
        covariates: Covariates | None = None,
        extract_ok: bool = False,
        endless: bool = False,
        is_outline: bool = False,
    ) -> None:
        self.request, self.survey, self._is_outline = request, survey, is_outline
        self._design, self._unit_matrix = covariates or (survey.design, survey.design.matrix)
        self.table = request.require_population()
        column = self.table.complete(survey.area_column)
        present = Labels.of(column)
        self._whole: Population | None = None
        if request.part:
            self._whole = self._outline(request.part, modelled, extract_ok, endless)
            modelled = self._whole.areas
        else:
            self._check_areas(present, modelled, extract_ok)
            warn_of_spellings(present, survey.area_column)
        self.areas: Labels = modelled.extended(present)
        self.area = self.areas.positions(column)
        self.size = self.table.sizes(request.size)
        self.groups = request.groups(self.table, self.size)
        self.weights = population_weights(self.table, request.weights)
        self.survey_weights = np.ones(len(survey))  # of each surveyed unit, as a population's row
        self.matrix = self._design.apply(self.table)
        rows = Rows(self.matrix, self.area, self.areas)
        self.rows = survey.groupings.added_to(rows, self.table, request.part is not None)

        self.survey_area = self.areas.positions(survey.areas.index)[survey.area]
        if self.table.role == "population":
            self._check_covariates()
        self._rows = np.flatnonzero(np.isin(self.area, self.survey_area) & (self.size > 0))
        is_listed = present.positions(survey.areas.index)[survey.area] >= 0
        if survey.groupings.timeline:
            is_listed &= np.isin(survey.rows.times[0], self.rows.times[0])
        self._units = np.flatnonzero(is_listed)
        self.survey_group = np.full(len(survey), -1)
        self.n: Array = np.zeros(len(self.groups))
        for stage in survey.groupings.stages:
            if stage.name in self.rows.level and not request.part:
                self._check_clusters(stage)
        if len(self._units) and not is_outline:
            self._match()
        for stage in survey.groupings.unnamed_in(self.table):
            self.rows = self._with_unnamed(stage, endless)

    def _outline(
        self, part: Part, modelled: Labels, extract_ok: bool, endless: bool
    ) -> "Population":
        """The whole census is checked by its outline, once in each process."""
        outline, covariates = part.outline, (self._design, self._unit_matrix)
        bare = replace(self.request, population=None, weights=None, part=None)
        key = (bare, id(self.survey), *map(id, covariates), extract_ok, endless)
        if key not in outline.populations:
            request = replace(bare, population=outline.table, size=outline.size)
            outline.populations[key] = Population(
                request, self.survey, modelled, covariates, extract_ok, endless, is_outline=True
            )
        return outline.populations[key]

    @property
    def whole(self) -> "Population":
        """What a survey's weights are set against: itself, or the outline of the whole census."""
        return self._whole or self

    @cached_property
    def mass(self) -> Array:
        """Each group's units, counted by their weights."""
        if self.weights is None:
            return self.groups.size
        mass = np.bincount(self.groups.code, self.size * self.weights)
        if not self.request.of_pieces:
            self.table.refuse(
                mass[self.groups.code] == 0,
                str(self.request.weights),
                "is zero in a whole group",
                "Correct them, or drop those rows.",
            )
        return np.maximum(mass, NO_SIZE)

    def _rows_are_cells(self) -> bool:
        others = [name for name in self.request.by if name != self.survey.area_column]
        keys = [*self.rows.effect_keys()[1:], *map(self.table.codes, others), 0 * self.area]
        return are_cells(self.area, self._design.cells_of(row_codes(keys)[0], self.matrix)[0])

    def check_row_meaning(self, may_weight: bool) -> None:
        """`may_weight` says that the model's outcome may well be a whole household's."""
        size, weights, columns = self.request.size, self.request.weights, self.survey.columns
        if self.weights is not None and size is None:
            refuse_counts_as_weights(str(weights), self.weights, self._rows_are_cells())
        may_mean_weights = may_weight and size is not None and weights is None and not columns.size
        if may_mean_weights and could_be_members(self.size) and not self._rows_are_cells():
            warn_of_members_as_size(str(size))

    def _check_covariates(self) -> None:
        survey, request, design = self.survey, self.request, self._design
        covariates = numeric_covariates(survey, design, self.table)
        guard = CovariateGuard(survey, design, self.area, self.survey_area, self.size)
        faulty = guard.run(covariates, self.matrix, far_only=request.part is not None)
        if request.part:
            return
        if design is survey.design and (request.size is not None or len(self.area) > 1):
            target = None if self._unit_matrix is None else f"this model's {request.indicator}"
            sound = [each for each in covariates if each.name not in faulty]
            refuse_means(survey, sound, self.table, self.area, self.size, target)

    def _check_clusters(self, stage: Stage) -> None:
        """A census with other codes under the survey's name for them would lose every effect."""
        level, labels = self.rows.level[stage.name], self.rows.levels[stage.name].index
        sampled = np.unique(self.survey.rows.level[stage.name][self._units])
        if len(lost := np.setdiff1d(sampled, level)):
            own = self.survey.table.column(stage.name)
            own = Labels.of(own[np.isin(self.survey.rows.level[stage.name], lost)])
            present = Labels.of(self.table.column(stage.name))
            misspelt = near_matches(own.absent_from(present), present.index)
            message = (
                f"{len(lost):,} of {len(sampled):,} sampled clusters are missing from the "
                f"population: {few(labels[lost], 3)} (as {':'.join(stage.columns)}). Use the same "
                f"labels in both, or remove {stage.name!r} from the population.{misspelt}"
            )
            if misspelt or len(lost) > len(sampled) / 2 or self.request.predictive:
                raise DataError(message)
            warn(message)
        strata = self.survey.columns.strata
        if strata in self.table.frame and strata not in stage.columns:
            kinds = self.table.column(str(strata)).groupby(level).nunique()
            if len(shared := kinds.index[kinds > 1]):
                raise DataError(
                    f"In the population, clusters such as {few(labels[shared], 3)} (as "
                    f"{':'.join(stage.columns)}) lie in several {strata!r}. If their labels "
                    "restart in each stratum, give each cluster a label of its own in both tables. "
                    "If the clusters do cross strata, leave out strata=."
                )

    def _with_unnamed(self, stage: Stage, endless: bool) -> Rows:
        """The rows, with a stand-in for clusters that the population does not name.

        The units to predict in one area and group make up some K clusters, of the size seen in
        the survey. Their mean effect, with 1 / K of the variance, is one new level. The rest of
        the variance is hidden, and the model integrates it out.
        """
        pair, first = row_codes([self.area, self.groups.code])
        level = self.survey.rows.level[stage.name]
        waves = len(row_codes([level, *self.survey.rows.times])[1]) / len(np.unique(level))
        clusters = np.maximum(np.bincount(pair, self.unsampled()) * waves / stage.typical_size, 1)
        groups = self.groups.labels.astype(str).to_numpy()[self.groups.code[first]]
        keys = [
            repr(("unnamed", self.areas.keys[a], *g))
            for a, g in zip(self.area[first], groups.tolist(), strict=True)
        ]
        known, rows = self.survey.rows.levels[stage.name], self.rows
        hidden = np.ones(len(first)) if endless else 1 - 1 / clusters
        return replace(
            rows,
            level=rows.level | {stage.name: len(known) + pair},
            levels=rows.levels | {stage.name: Labels([*known.keys, *keys])},
            hidden=rows.hidden | {stage.name: hidden[pair]},
        )

    def observed(self, values: Array) -> Array:
        """Each group's sum of the surveyed values that are kept: none under projection."""
        sums = np.zeros((len(self.groups), *values.shape[1:]))
        if self.request.predictive:
            weighted = (values.T * self.survey_weights).T
            np.add.at(sums, self.survey_group[self._units], weighted[self._units])
        return sums

    def unsampled(self, first: Array | None = None) -> Array:
        """How many units of each row are left to predict. Rows marked `first` give theirs first."""
        left = self.size.copy()
        if self.request.predictive and len(self._units) and not self._is_outline:
            later = np.zeros(len(self._rows)) if first is None else ~first[self._rows]
            order = np.lexsort([later, self._row_key])
            rows, key = self._rows[order], self._row_key[order]
            so_far = pd.Series(self.size[rows]).groupby(key).cumsum().to_numpy()
            left[rows] = np.clip(so_far - self._sampled[key], 0, self.size[rows])
        return left

    def rows_like(self, cluster: Array) -> Array:
        """Mark one row for each surveyed cluster: one that matches it and has its size."""
        marked = np.zeros(len(self.table), dtype=bool)
        if self.request.predictive and len(self._units):
            units = pd.DataFrame({"cluster": cluster[self._units], "key": self._unit_key})
            clusters = units.groupby(["cluster", "key"]).size().rename("size").reset_index()
            rows = pd.DataFrame({"key": self._row_key, "size": self.size[self._rows].astype(int)})
            for side in (clusters, rows):
                side["turn"] = side.groupby(["key", "size"]).cumcount()
            marked[rows.assign(row=self._rows).merge(clusters)["row"]] = True
        return marked

    def _check_areas(self, present: Labels, modelled: Labels, extract_ok: bool) -> None:
        surveyed, by_area = self.survey.areas, self.survey.area_column in self.request.by
        lost = surveyed.absent_from(present)
        misspelt = near_matches(lost, present.absent_from(surveyed))
        noun = f"Sampled areas ({self.survey.area_column!r})"
        roles = ("survey", "population")
        if misspelt:
            require_all(surveyed, present, noun, roles, "")
        elif self.request.predictive and not (extract_ok and by_area and len(lost) < len(surveyed)):
            require_all(surveyed, present, noun, roles, f"Add them, {_OR_PROJECT}")
        elif lost:
            message = (
                f"{len(lost):,} of {len(surveyed):,} sampled areas are missing from the population "
                f"and get no estimate: {few(lost)}."
            )
            if unknown := present.absent_from(modelled):
                alarm(
                    f"{message} The population's {few(unknown, 3)} count as unsampled. If some are "
                    "the same areas, use the same labels in both tables. For a part of the "
                    "country, estimate the whole and select from the result."
                )
            else:
                warn(f"{message} If that is a surprise, check the labels.")

    def _match(self) -> None:
        survey, rows, units = self.survey, self._rows, self._units
        key = np.concatenate([self.area[rows], self.survey_area[units]])
        columns = [survey.area_column]
        if self.request.predictive and survey.groupings.varying:
            joined = self.rows.take(rows).followed_by(survey.rows.take(units))
            by_covariates = self._unit_matrix is not None
            key = row_codes(
                joined.effect_keys() if by_covariates else [key, *joined.level.values()]
            )[0]
            columns += [name for name in survey.groupings.columns if name in self.table.frame]
        if timeline := survey.groupings.timeline:
            moment = np.append(self.rows.times[0][rows], survey.rows.times[0][units])
            key, columns = row_codes([key, moment])[0], [*columns, timeline.column]
        if self._unit_matrix is not None and self.request.predictive:
            both = np.vstack([self.matrix[rows], self._unit_matrix[units]])
            key = self._design.cells_of(key, both)[0]
            columns += [name for name in self._design.columns if name in survey.table.frame]
        if self.weights is not None and self.request.predictive:
            key = self._matched_on_weights(key, columns)
        unresolved = []
        for name in self.request.by:
            labels = Labels.of(self.table.column(name))
            code = labels.positions(self.table.column(name).iloc[rows])
            kinds = pd.Series(code).groupby(key[: len(rows)]).nunique()
            if name in survey.table.frame and (kinds > 1).any():
                theirs = labels.positions(survey.table.column(name).iloc[units])
                key = row_codes([key, np.concatenate([code, theirs])])[0]
                columns.append(name)
            elif name not in survey.table.frame:
                unresolved.append(name)

        self._row_key, self._unit_key = key[: len(rows)], key[len(rows) :]
        self._sampled = np.bincount(self._unit_key, survey.size[units], key.max() + 1)
        low, high = np.full(key.max() + 1, len(self.groups)), np.full(key.max() + 1, -1)
        np.minimum.at(low, self._row_key, self.groups.code[rows])
        np.maximum.at(high, self._row_key, self.groups.code[rows])
        if (low < high)[self._unit_key].any():
            if self.request.predictive:
                raise DataError(
                    f"Cannot tell which group of {few(unresolved)} each surveyed unit is in. Add "
                    f"that column to the survey before fitting, {_OR_PROJECT}"
                )
            self.n = np.full(len(self.groups), np.nan)
            return
        if self.request.predictive:
            self._check_cells(list(dict.fromkeys(columns)))
        if self.weights is not None and self.request.predictive:
            of_key = np.zeros(key.max() + 1)
            of_key[self._row_key] = self.weights[rows]
            self.survey_weights[units] = of_key[self._unit_key]
        self.survey_group[units] = high[self._unit_key]
        placed = self.survey_group >= 0
        self.n = np.bincount(self.survey_group[placed], survey.size[placed], len(self.groups))

    def _matched_on_weights(self, key: Array, columns: list[str]) -> Array:
        """A surveyed unit takes its row's weight, so the rows that it could be must agree."""
        assert self.weights is not None
        name, count, ours = str(self.request.weights), len(self._rows), self.weights[self._rows]
        is_unclear = pd.Series(ours).groupby(key[:count]).nunique().reindex(key[count:]) > 1
        if not is_unclear.any():
            return key
        if name not in self.survey.table.frame or name == self.survey.columns.weights:
            raise DataError(
                f"Cannot tell how much each surveyed unit counts in the population. Give the "
                f"survey the column {name!r} before fitting, apart from its own weights, "
                + _OR_PROJECT
            )
        theirs = self.survey.table.take(self._units).numbers(name)
        columns.append(name)
        return row_codes([key, np.append(ours, theirs).astype(np.float32)])[0]

    def _check_cells(self, columns: list[str]) -> None:
        room = np.bincount(self._row_key, self.size[self._rows], minlength=len(self._sampled))
        for bad, problem in [
            (room == 0, "are missing from the population"),
            (self._sampled > room + 1e-6, "have more sampled units than population (n > N)"),
        ]:
            keys, first = np.unique(self._unit_key, return_index=True)
            keys, first = keys[bad[keys]], first[bad[keys]]
            if len(keys):
                cells = [
                    f"{_describe(self.survey.table, columns, self._units[unit])} "
                    f"(n = {self._sampled[key]:g}, N = {room[key]:g})"
                    for key, unit in zip(keys[:3], first[:3], strict=True)
                ]
                hint = "" if self.request.size else " If its rows are counts, pass size=."
                hint += (
                    " Under weights= a row is one unit." if hint and self.request.weights else ""
                )
                raise DataError(
                    f"{len(keys):,} sampled cell(s) {problem}: {'; '.join(cells)}. The population "
                    f"must include the sampled units.{hint} Correct it, {_OR_PROJECT}"
                )


def _describe(table: Table, columns: list[str], row: int) -> str:
    return ", ".join(f"{name}={plain(table.frame[name].iloc[row])!r}" for name in columns)
