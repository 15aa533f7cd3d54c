"""Finding the table in a grid of text, among titles, empty lines and footnotes."""

import csv
import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, few, warn
from .options import Options

# The filled lines from which the delimiter and the header are judged.
SAMPLE = 200
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale):?")


@dataclass(frozen=True)
class Layout:
    """Where a table lies: the line of names, the lines of data, and each column's position."""

    header: int
    lines: pd.Index
    positions: dict[str, int]
    notes: list[str]

    def cells(self, grid: pd.DataFrame) -> pd.DataFrame:
        body = grid.loc[self.lines, list(self.positions.values())]
        return body.set_axis(list(self.positions), axis=1).reset_index(drop=True)

    def announce(self) -> None:
        for note in self.notes:
            warn(note)


def split_lines(text: str, delimiter: str) -> Any:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=delimiter != " "
    )


def as_grid(rows: list[list[str]], lines: Sequence[int]) -> pd.DataFrame:
    # Equal cells share one string, which takes a census a fraction of the memory.
    columns = {}
    for i, cells in enumerate(itertools.zip_longest(*rows)):
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        columns[i] = np.append(distinct, np.array(None))[codes]
    return pd.DataFrame(columns, lines, dtype=object)


def _is_filled(column: np.ndarray) -> np.ndarray:
    codes, values = pd.factorize(column)
    return np.array([*(bool(value.strip()) for value in values), False])[codes]


def filled_cells(grid: pd.DataFrame) -> pd.DataFrame:
    """Which cells hold anything, for the lines in which some do."""
    marks = np.array([_is_filled(column) for column in grid.to_numpy().T], dtype=bool)
    filled = pd.DataFrame(marks.T.reshape(grid.shape), grid.index)
    return filled[filled.any(axis=1)]


def _header_line(filled: pd.DataFrame, source: str) -> int:
    """The first line that names every column in use, or every one but a first of row names."""
    head = filled.head(SAMPLE)
    used = head.tail(max(len(head) // 2, 1)).any().to_numpy()
    named = head.loc[:, used]
    whole = named.iloc[:, 1:].all(axis=1) if used.sum() > 2 else named.all(axis=1)
    most = named.sum(axis=1) > used.sum() / 2
    line = most.idxmax() if most.any() else head.index[0]
    if whole.any() and whole.idxmax() != line:
        raise DataError(
            f"In {source}, line {line} has fewer entries than line {whole.idxmax()}, so it is "
            "unclear which holds the column names. Name every column, or set header_row=."
        )
    return int(line)


def _footnote(grid: pd.DataFrame, filled: pd.DataFrame) -> tuple[int, str] | None:
    """The line at which notes begin below the table, and the first of them."""
    lone = filled.sum(axis=1).to_numpy() == 1
    if lone[0]:
        return None
    for at in range(len(lone) - int(np.argmin(lone[::-1])), len(lone)):
        line = filled.index[at]
        entry = grid.at[line, int(filled.iloc[at].argmax())].strip()
        apart = line > filled.index[at - 1] + 1
        if (apart and " " in entry) or re.match(r"(?i)(source|note)s?\b|[#*]|.*: ", entry):
            return line, entry
    return None


def _positions(grid: pd.DataFrame, filled: pd.DataFrame, source: str) -> dict[str, int]:
    """The columns that the first of the filled lines names, if all the others fit under it."""
    line, lines = filled.index[0], filled.index[1:]
    names = [" ".join(name.split()) if isinstance(name, str) else "" for name in grid.loc[line]]
    last = max(i for i, name in enumerate(names) if name)
    for bad, fault in [
        (filled.iloc[1:, last + 1 :].any(axis=1), "more entries than there are column names"),
        (grid.loc[lines, last].isna(), "too few entries"),
    ]:
        if bad.any():
            raise DataError(
                f"In {source}, lines {few(lines[bad])} have {fault}. Check that the file is whole, "
                "that every column has a name and that text which holds the delimiter is quoted. "
                "If the lines are not data, set header_row= or skip_footer=; if they are split "
                "wrongly, set delimiter=."
            )
    kept = [i for i in range(last + 1) if names[i] or filled.iloc[:, i].any()]
    columns = pd.Index([names[i] or f"column_{i + 1}" for i in kept])
    if columns.has_duplicates:
        repeated = few(columns[columns.duplicated()].unique())
        raise DataError(
            f"Line {line} of {source} repeats {repeated}. Rename them, or set header_row= if "
            "another line holds the column names."
        )
    if all(re.fullmatch(r"[-+\d.,]+", name) for name in columns):
        raise DataError(
            f"Line {line} of {source} has numbers, not column names. Add a line of names."
        )
    return dict(zip(columns, kept, strict=True))


def find_table(grid: pd.DataFrame, options: Options) -> Layout:
    source, notes = options.source, []
    everything = filled_cells(grid)
    if everything.empty:
        raise DataError(f"{source} is empty. Check the file.")
    header = options.header_row or _header_line(everything, source)
    if header not in everything.index:
        raise DataError(f"Line {header} of {source} is empty. header_row= counts lines from 1.")
    filled = everything.loc[header:]
    if len(filled) > 1:
        filled = filled.iloc[: 1 + options.rows_kept(len(filled) - 1)]
    if footnote := _footnote(grid, filled):
        line, entry = footnote
        notes.append(f"Skipped the note at the foot of {source}, from line {line}: {entry!r}.")
        filled = filled[filled.index < line]

    no_rows = DataError(f"{source} has column names and no rows. Check the file.")
    if len(filled) == 1:
        raise no_rows
    positions = _positions(grid, filled, source)
    kept = list(positions.values())
    cells, names = grid.loc[filled.index[1:], kept].to_numpy(), grid.loc[header, kept].to_numpy()
    is_data = (cells != names).any(axis=1)
    lines = filled.index[1:][is_data]
    if lines.empty:
        raise no_rows

    ending = next(entry.strip() for entry in grid.loc[lines[-1], kept] if entry.strip())
    if _TOTAL.fullmatch(ending):
        total = (
            f"The last row of {source}, line {lines[-1]}, is a {ending!r}, which is not data. "
            f"Delete it, or set skip_footer={(everything.index >= lines[-1]).sum()}."
        )
        if not options.skip_footer:
            raise DataError(total)
        notes.append(total)
    return Layout(header, lines, positions, notes)
