"""The table on a worksheet. Numbers and dates keep their stored values; only text is parsed."""

import datetime
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, few, warn
from .grids import Layout, as_grid, find_table
from .options import Options
from .parsing import TextColumn, type_columns
from .sheets import Place, Sheet, read_sheet
from .values import label_key


def _cell(value: Any, style: str) -> tuple[str, Any]:
    """A cell's text, and its value if it is a number or a date."""
    if isinstance(value, datetime.datetime):
        return str(value), value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value), None
    text = label_key(value)
    if re.fullmatch("0{2,}", style) and value % 1 == 0 and len(text) < len(style):
        return text.zfill(len(style)), None  # a code that is shown as 007 is stored as 7
    if re.fullmatch(r"0\.0+", style) and value % 1:
        padded = f"{value:.{len(style) - 2}f}"  # and one shown as 1.10 is stored as 1.1
        text = padded if float(padded) == value else text
    return text, value


class _SheetColumn(TextColumn):
    """Stored numbers or dates, perhaps with some text among them."""

    def __init__(self, shown: pd.Series, stored: pd.Series, options: Options) -> None:
        is_absent = shown.isin(options.missing) | stored.isin(options.missing_numbers)
        self._shown = TextColumn(shown.mask(is_absent, ""), options)
        self._stored = stored.mask(is_absent)
        super().__init__(shown.mask(stored.notna(), ""), options)
        self._kind = pd.api.types.infer_dtype(self._stored.dropna())

    def keep(self, rows: np.ndarray) -> None:
        super().keep(rows)
        self._shown.keep(rows)
        self._stored = self._stored[rows].reset_index(drop=True)

    def is_blank(self) -> np.ndarray:
        return (self.is_empty | super().is_blank()) & self._stored.isna().to_numpy()

    def as_text(self) -> pd.Series:
        return self._shown.as_text()

    def typed(self, mark: str) -> pd.Series:
        if self._kind == "datetime" and self.is_empty:
            return pd.to_datetime(self._stored)
        is_number = self._kind in ("integer", "floating", "mixed-integer-float", "empty")
        if not is_number or not (self.is_empty or self.marks):
            return self.as_text()
        parsed = super().typed(mark) if self.marks else pd.Series(np.nan, self._stored.index)
        if parsed.dtype.kind not in "if":
            return self.as_text()
        values = self._stored.where(self._stored.notna(), parsed)
        numbers = values.astype(float)
        is_whole, largest = numbers % 1 == 0, numbers.abs().max()
        if is_whole.all() and largest < 1e18:
            return values.astype(np.int64)
        if self._kind == "integer" and 2**53 <= largest < 1e20:
            return self.as_text()  # a float would round a long identifier
        return numbers


def _addresses(places: list[Place]) -> str:
    def letters(column: int) -> str:
        return "" if column < 0 else letters(column // 26 - 1) + chr(ord("A") + column % 26)

    return few([f"{letters(column)}{line}" for line, column in places], 4)


def _fill_down(grid: pd.DataFrame, first: Place, last: Place) -> None:
    if first[0] in grid.index and first[1] in grid.columns:
        grid.loc[first[0] : last[0], first[1]] = grid.at[first]


def _find_table(shown: pd.DataFrame, sheet: Sheet, options: Options) -> Layout:
    """With the names that are merged over two lines of header standing on the lower one."""
    for first, last in sheet.merged:
        if first[0] < (options.header_row or 0) <= last[0]:
            _fill_down(shown, first, (options.header_row or 0, last[1]))
    layout = find_table(shown, options)
    for first, last in sheet.merged:
        if first[0] <= layout.header and layout.lines[0] <= last[0] and first[1] in shown.columns:
            raise DataError(
                f"In {options.source}, the column names are merged over the lines {first[0]} to "
                f"{last[0]}. Put them on one line, or set header_row={last[0]} to use the lowest."
            )
    return layout


def _warn_of_cells(sheet: Sheet, layout: Layout, stored: pd.DataFrame, options: Options) -> None:
    used = {layout.positions[name] for name in options.chosen(layout.positions)}
    lines = set(layout.lines)
    merged = [(first, last) for first, last in sheet.merged if first[0] in lines]
    across = [
        (first[0], column)
        for first, last in merged
        for column in used
        if first[1] < column <= last[1]
    ]
    repeated = [
        first
        for first, last in merged
        if last[0] > first[0] and first[1] in used and stored.at[first] is not None
    ]
    for places, fault in [
        (sheet.errors, "hold errors such as #DIV/0!, and were read as missing. Correct them"),
        (
            sheet.uncalculated,
            "are formulas with no stored value, and were read as missing. Open the workbook in a "
            "spreadsheet program, recalculate it and save it",
        ),
        (across, "are merged with the cell to their left, and were read as missing. Unmerge them"),
        (
            repeated,
            "are merged over several rows, and each row was given the value. If it is a total of "
            "those rows, unmerge it and give each its share",
        ),
    ]:
        if places := [p for p in places if p[0] > layout.header and p[1] in used]:
            warn(f"In {options.source}, the cells {_addresses(places)} {fault}.")


def read_workbook(path: Path, options: Options) -> pd.DataFrame:
    sheet = read_sheet(path, options)
    for line, column in [*sheet.errors, *sheet.uncalculated]:
        sheet.rows[line - 1][column] = (None, "")
    width = max(map(len, sheet.rows), default=0)
    cells = [
        [_cell(*cell) for cell in row] + [("", None)] * (width - len(row)) for row in sheet.rows
    ]
    lines = range(1, len(cells) + 1)
    shown = as_grid([[text for text, _ in row] for row in cells], lines)
    stored = pd.DataFrame([[value for _, value in row] for row in cells], lines, dtype=object)

    layout = _find_table(shown, sheet, options)
    layout.announce()
    _warn_of_cells(sheet, layout, stored, options)
    for first, last in sheet.merged:
        if first[0] > layout.header:
            _fill_down(shown, first, last)
            _fill_down(stored, first, last)
    shown, stored = layout.cells(shown), layout.cells(stored)
    columns = {
        name: _SheetColumn(shown[name], stored[name], options)
        if stored[name].notna().any()
        else TextColumn(shown[name], options)
        for name in shown
    }
    return type_columns(columns, "\t", options)
