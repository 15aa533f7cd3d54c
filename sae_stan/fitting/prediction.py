"""From a model's draws and a population, in memory or on disk, to the draws of each group."""

import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .. import indicators
from .._parallel import check_executor
from .._progress import progress_bar
from ..data.columns import Table
from ..data.labels import row_codes
from ..data.survey import Survey
from ..data.values import holds_numbers
from ..errors import DataError, alarm, warn
from ..estimation.batches import (
    OUTLINE_SIZE,
    Batches,
    files_in_batches,
    outline_of,
    table_in_batches,
)
from ..estimation.draws import GroupDraws
from ..estimation.periods import in_every_period
from ..estimation.regrouping import combined
from ..estimation.request import Groupings, Outline, Part, Request, Wanted, refuse_empty
from ..files.census import CensusFiles, Kind, can_stream
from ..files.reading import read_table
from .family import Family
from .workers import Predict, predict_batches

_REPEATS_SHOWN = 2


def _kinds(
    files: CensusFiles, request: Request, needed: Sequence[str], samples: Sequence[Table]
) -> dict[str, Kind | None]:
    """The columns to read. Those that the survey has too are read as it holds them."""
    amounts = [name for name in (request.size, request.weights) if name is not None]
    for name in [*request.by, *amounts]:
        files.require(name)
    kinds: dict[str, Kind | None] = {}
    for name in (name for name in [*needed, *request.by] if name in files.columns):
        known = next((each.frame[name] for each in samples if name in each.frame), None)
        if known is None:
            kinds[name] = None
        elif pd.api.types.is_bool_dtype(known):
            kinds[name] = "flag"
        else:
            values = known.cat.categories.to_series() if known.dtype == "category" else known
            kinds[name] = "number" if holds_numbers(values) else "text"
    return kinds | dict.fromkeys(amounts, "number")


@dataclass(frozen=True)
class Census:
    """A population as the user gave it. `covariates` has any table of them beside the survey."""

    source: Any
    model: Family
    executor: Executor | None
    covariates: Sequence[tuple[Table, Sequence[str]]] = ()

    def __post_init__(self) -> None:
        check_executor(self.executor)

    def _needed(self, survey: Survey) -> list[str]:
        household = self.model.recipe().arguments.get("household")
        names: list[Any] = [survey.area_column, *survey.design.columns, *survey.groupings.columns]
        names += [name for _, columns in self.covariates for name in columns]
        names += [
            household,
            survey.columns.size,
            survey.columns.strata,
        ]
        return [name for name in names if isinstance(name, str)]

    @contextmanager
    def _batches(self, request: Request) -> Iterator[Batches]:
        model, source, area = self.model, self.source, self.model.area_column
        if not isinstance(source, str | os.PathLike):
            table = Table.of(source, "population")
            if self.executor is None or not model.predicts_by_area:
                yield Batches(1, lambda _: table.frame)
            else:
                yield table_in_batches(table, area)
        elif model.survey is None or not can_stream(source):
            whole = read_table(source)
            yield Batches(1, lambda _: whole)
        else:
            files, survey = CensusFiles(source), model.survey
            files.require(area)
            samples = [survey.whole, *(table for table, _ in self.covariates)]
            kinds = _kinds(files, request, self._needed(survey), samples)
            with files_in_batches(files, kinds, area) as batches:
                if model.predicts_by_area:
                    yield batches
                else:
                    yield Batches(
                        1,
                        lambda _: pd.concat(
                            map(batches.read, range(batches.count)), ignore_index=True
                        ),
                    )

    def _table(self, frame: pd.DataFrame) -> Table:
        table, timeline = Table.of(frame, "population"), self.model.timeline
        return in_every_period(table, timeline, self.model.area_column) if timeline else table

    def _outline(self, batches: Batches, request: Request) -> Outline:
        survey, names = self.model.survey, batches.read(0).columns
        assert survey is not None
        # Every level of a grouping must show, or it would seem to be missing from the census.
        keys = [
            survey.area_column,
            *(name for name in survey.groupings.level_columns if name in names),
        ]
        # A model of rates finds the exposure by itself.
        size = request.size or (survey.columns.size if survey.columns.size in names else None)
        return Outline(self._table(outline_of(batches, keys, size).frame), OUTLINE_SIZE)

    def predict(self, predict: Predict, request: Request, wanted: Wanted) -> list[GroupDraws]:
        if not self.model.takes_population_weights:
            request.require_unweighted()
        if self.source is None:
            if request.weights is not None:
                raise DataError("weights= names a column of the population. Pass that table.")
            return predict(request, wanted)
        with self._batches(request) as batches:
            outline = self._outline(batches, request) if batches.count > 1 else None
            found: dict[tuple[str, ...], list[GroupDraws]] = {}
            for groupings in self._passes(wanted.groupings, batches, outline):
                own = replace(wanted, groupings=groupings)
                drawn = iter(self._one_pass(predict, request, own, batches, outline))
                found |= {by: [next(drawn) for _ in wanted.indicators] for by in groupings}
            return [drawn for by in wanted.groupings for drawn in found[by]]

    def _passes(
        self, groupings: Groupings, batches: Batches, outline: Outline | None
    ) -> list[Groupings]:
        """The groupings that can share a simulated census.

        Each group of an area gets households and unnamed clusters of its own. Crossing two
        groupings would cut those into more independent pieces, and so narrow the intervals.
        """
        survey = self.model.survey
        if survey is None or len(groupings) == 1:
            return [groupings]
        table = outline.table if outline else self._table(batches.read(0))
        household = self.model.recipe().arguments.get("household")
        if household not in table.frame and not survey.groupings.unnamed_in(table):
            return [groupings]
        timeline = self.model.timeline
        places = [
            table.codes(survey.area_column),
            table.codes(timeline.column if timeline else None),
        ]

        def cuts_areas(by: tuple[str, ...]) -> bool:
            return len(row_codes([*places, *map(table.codes, by)])[1]) > len(row_codes(places)[1])

        apart = list(filter(cuts_areas, groupings))
        together = tuple(by for by in groupings if by not in apart)
        return [each for each in [together, *((by,) for by in apart)] if each]

    def _one_pass(
        self,
        predict: Predict,
        request: Request,
        wanted: Wanted,
        batches: Batches,
        outline: Outline | None,
    ) -> list[GroupDraws]:
        is_crossed = self.model.predicts_by_area and len(wanted.groupings) > 1
        request = replace(request, by=wanted.columns, of_pieces=is_crossed or outline is not None)

        def run(asked: Wanted) -> list[GroupDraws]:
            found = self._run(predict, request, asked, batches, outline)
            for drawn in found if request.of_pieces else ():
                refuse_empty(drawn.labels, drawn.N, "of the population have size or weight 0")
            return found

        if any(each.relative for each in wanted.indicators):
            (whole,) = run(Wanted((indicators.quantile(0.5),), ((),)))
            self._check_median(whole)
            wanted = replace(wanted, medians=whole.values[0])
        return run(wanted)

    def _check_median(self, whole: GroupDraws) -> None:
        if (whole.values <= 0).any():
            raise DataError("The population's median is not positive, so give the line itself.")
        if self.model.survey is not None and whole.n[0] < len(self.model.survey):
            alarm(
                "A relative line is a share of this table's median, and the table lacks some of "
                "the sampled areas. Pass the whole population, or give the line itself."
            )

    def _run(
        self,
        predict: Predict,
        request: Request,
        wanted: Wanted,
        batches: Batches,
        outline: Outline | None,
    ) -> list[GroupDraws]:
        def task(number: int) -> tuple[Predict, Request, Wanted]:
            own = replace(request, population=self._table(batches.read(number)))
            if outline is not None:
                own = replace(own, part=Part(number, outline), progress=False)
            return predict, own, wanted

        def results(bar: Any) -> Iterator[list[GroupDraws]]:
            said: dict[str, set[str]] = {}
            for drawn, notes in predict_batches(self.executor, map(task, range(batches.count))):
                for note in notes:
                    # Batches may each find the same fault, with other figures.
                    alike = said.setdefault(re.sub(r"\d", "", note)[:60], set())
                    if note not in alike and (outline is None or len(alike) < _REPEATS_SHOWN):
                        alike.add(note)
                        warn(note)
                bar.update()
                yield drawn

        with progress_bar(
            batches.count, "Predicting", request.progress and outline is not None
        ) as bar:
            if outline is None:
                (drawn,) = results(bar)
                return drawn
            return combined(results(bar), wanted.groupings, wanted.indicators)
