"""The groupings of a table's rows beyond their areas, and the slopes that vary over them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..errors import DataError, few, warn
from .columns import Table
from .formula import Design, Formula
from .group_terms import GroupTerm
from .labels import Labels, near_matches, require_all, row_codes, warn_of_spellings
from .limits import AREAS, check_limit
from .rows import Rows
from .sampling import Stage
from .timeline import Timeline


def combined_levels(table: Table, columns: Sequence[str]) -> tuple[Array, Labels]:
    """Each row's position among the combinations of these columns, and their labels."""
    labels = [Labels.of(table.complete(name)) for name in columns]
    codes = [each.positions(table.column(name)) for each, name in zip(labels, columns, strict=True)]
    level, first = row_codes(codes)
    keys = [
        np.array(each.keys, dtype=object)[code[first]]
        for each, code in zip(labels, codes, strict=True)
    ]
    if len(columns) == 1:
        return level, Labels(keys[0])
    escaped = ([re.sub(r"([:\\])", r"\\\1", key) for key in column] for column in keys)
    return level, Labels(map(":".join, zip(*escaped, strict=True)))


@dataclass(frozen=True)
class Varying:
    """An intercept or a slope that differs between the levels of a grouping."""

    name: str  # "educ:age", or "urban|district"
    grouping: str
    written: str
    design: Design | None = None  # of a slope: its covariate is one column of this
    column: int = 0

    @property
    def is_slope(self) -> bool:
        return self.design is not None


def _has_intercept(term: GroupTerm) -> bool:
    effects = Formula(f"~ {term.effects}", with_response=False).terms.formula
    return any(not each.degree for each in effects)


def _varying(term: GroupTerm, table: Table, area: str) -> list[Varying]:
    grouping, found = ":".join(term.columns), []
    formula = Formula(f"~ {term.effects} + 1", with_response=False)
    has_intercept = _has_intercept(term)
    if has_intercept and term.columns != (area,):
        found.append(Varying(grouping, grouping, term.written))
    slopes: list[str] = []
    if formula.columns:
        design = Design(formula, table)
        slopes = design.names[1:]
        # A factor of two levels needs no mention of which one has the slope.
        stems = [re.sub(r"\[[^]]*\]$", "", name) for name in slopes]
        for column, (name, stem) in enumerate(zip(slopes, stems, strict=True), start=1):
            shown = stem if stems.count(stem) == 1 else name
            found.append(Varying(f"{shown}|{grouping}", grouping, term.written, design, column))
    if has_intercept + len(slopes) == 0:
        raise DataError(
            f"{term.written} has no effect in it. Write (1 | {grouping}), or remove it."
        )
    if has_intercept + len(slopes) > 1 and not term.independent:
        raise DataError(
            f"{term.written} asks for correlated effects, and only independent ones are available. "
            f"Write ({term.effects} || {grouping})."
        )
    return found


class Groupings:
    """Group terms, a design's clusters and the periods, learnt from one table for any other."""

    def __init__(
        self,
        formula: Formula,
        table: Table,
        area: str,
        stages: Sequence[Stage] = (),
        timeline: Timeline | None = None,
    ) -> None:
        terms, self.timeline = formula.group_terms, timeline
        self.names_the_area = any(t.columns == (area,) and _has_intercept(t) for t in terms)
        self.varying = [each for term in terms for each in _varying(term, table, area)]
        used = {each.grouping for each in self.varying}
        self._columns = {
            name: term.columns for term in terms if (name := ":".join(term.columns)) in used
        }
        self._role = table.role
        self._values = {
            column: Labels.of(table.complete(column))
            for columns in self._columns.values()
            for column in columns
            if column != area
        }
        if both := [
            name for name in self.columns if name in formula.response_columns and name != area
        ]:
            raise DataError(f"{few(both)} is the response and in a group term too. Remove one.")
        for column, labels in self._values.items():
            warn_of_spellings(labels, column)
        self._levels = {name: combined_levels(table, c)[1] for name, c in self._columns.items()}
        for name, labels in self._levels.items():
            check_limit(len(labels), AREAS, f"The levels of {name!r}", "Use a coarser grouping.")
        self._warn_of_unequal_levels(area)
        self.stages = [stage for stage in stages if self._add(stage, table)]

    def _warn_of_unequal_levels(self, area: str) -> None:
        """lme4 gives every level of a factor an effect in (0 + f | g), and we give contrasts."""
        has_intercept = {area, *(each.grouping for each in self.varying if not each.is_slope)}
        for each in self.varying:
            is_contrast = each.design and "[T." in each.design.names[each.column]
            if is_contrast and each.grouping not in has_intercept:
                warn(
                    f"In {each.written}, only the differences from the factor's first level vary, "
                    f"so that level is alike in every {each.grouping!r}. To let it vary too, add "
                    f"(1 | {each.grouping})."
                )

    def _add(self, stage: Stage, table: Table) -> bool:
        """Give a stage's clusters their effect, unless the formula has it across areas."""
        level, labels = combined_levels(table, stage.columns)
        written = self._columns.get(stage.name)
        if written and not same_partition(level, combined_levels(table, written)[0]):
            if any(each.name == stage.name for each in self.varying):
                return False
            raise DataError(
                f"A slope varies by {stage.name!r}, whose labels occur in several areas or strata. "
                "Give each cluster a label of its own."
            )
        self.varying = [each for each in self.varying if each.name != stage.name]
        self.varying.append(Varying(stage.name, stage.name, f"The effect of psu={stage.name!r}"))
        self._columns[stage.name], self._levels[stage.name] = stage.columns, labels
        self._values.pop(stage.name, None)
        return True

    def unnamed_in(self, table: Table) -> list[Stage]:
        """The stages whose clusters this table does not name."""
        named = (stage for stage in self.stages if stage.name in table.frame)
        for stage in named:
            if lacking := [name for name in stage.columns if name not in table.frame]:
                raise DataError(
                    f"The {table.role} has {stage.name!r}, but its clusters cannot be told apart "
                    f"without {few(lacking)}. Add that, or remove {stage.name!r} from it."
                )
        return [stage for stage in self.stages if stage.name not in table.frame]

    @property
    def level_columns(self) -> list[str]:
        """The columns that hold levels or periods."""
        time = [self.timeline.column] if self.timeline else []
        return list(dict.fromkeys([*(c for cs in self._columns.values() for c in cs), *time]))

    @property
    def columns(self) -> list[str]:
        """Every column that the terms read."""
        slopes = [name for each in self.varying if each.design for name in each.design.columns]
        return list(dict.fromkeys([*self.level_columns, *slopes]))

    def added_to(self, rows: Rows, table: Table, is_part: bool = False) -> Rows:
        """The table's rows with their levels and slopes. New levels follow the known ones.

        Clusters that the table does not name are left out. A part of a table may lack levels.
        """
        for column, known in () if is_part else self._values.items():
            self._check_labels(column, known, Labels.of(table.complete(column)), table.role)
        level, levels = {}, {}
        slopes = {each.grouping for each in self.varying if each.is_slope}
        unnamed = {stage.name for stage in self.unnamed_in(table)} - slopes
        for name, columns in self._columns.items():
            if name in unnamed:
                continue
            code, present = combined_levels(table, columns)
            levels[name] = self._levels[name].extended(present)
            level[name] = levels[name].positions(present.index)[code]
        covariate = {
            each.name: each.design.apply(table)[:, each.column]
            for each in self.varying
            if each.design
        }
        moment = self.timeline.moments_of(table) if self.timeline else None
        return replace(rows, level=level, levels=levels, covariate=covariate, moment=moment)

    def _check_labels(self, column: str, known: Labels, present: Labels, role: str) -> None:
        """A level spelt another way would be given a fresh effect in place of its own."""
        lost, new = known.absent_from(present), present.absent_from(known)
        if len(lost) == len(known) or near_matches(lost, new):
            remedy = "Use the same labels in both."
            require_all(known, present, f"Levels of {column!r}", (self._role, role), remedy)
        if lost and new:
            warn(
                f"{column!r} has levels only in the {self._role}, {few(lost)}, and others only in "
                f"the {role}, {few(new)}. The latter get fresh effects. If they are the same "
                "levels, use the same labels in both."
            )


def same_partition(first: Array, second: Array) -> bool:
    return len(row_codes([first, second])[1]) == len(np.unique(first)) == len(np.unique(second))
