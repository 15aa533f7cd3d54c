"""Delimited text: its dialect, and its cells one by one."""

import codecs
import contextlib
import csv
import itertools
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from ..errors import DataError, warn
from .bulk import read_bulk
from .decoding import as_utf8
from .grids import SAMPLE, as_grid, find_table, split_lines
from .options import Options
from .parsing import TextColumn, type_columns


def _guess_delimiter(text: str) -> str:
    """The one that splits the most lines into the same number of fields."""

    def merit(delimiter: str) -> tuple[float, bool, int]:
        try:
            rows = [r for r in itertools.islice(split_lines(text, delimiter), SAMPLE) if r]
        except csv.Error:
            return 0, False, 0
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        # Decimal commas split the data lines evenly too, but not the line of names.
        named = any(
            len(row) == width and all(re.search(r"[^\d\s]|^$", cell) for cell in row[:1] + row[-1:])
            for row in rows[:20]
        )
        share = count / len(rows) if width > 1 and named else 0
        return round(share, 1) + 0.3 * (share > 0.5 and delimiter != ","), delimiter == ",", width

    return max(",;\t|", key=merit)


def _start_of_bad_row(text: str, delimiter: str) -> int:
    """The line of the row that cannot be split. The reader gives up many lines further on."""
    reader, line = split_lines(text, delimiter), 1
    with contextlib.suppress(csv.Error):
        for _ in reader:
            line = reader.line_num + 1
    return line


def _warn_of_swallowed_rows(data: bytes, delimiter: str, rows: int, source: str) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    if b'"' not in data or data.count(b"\n") + (not data.endswith(b"\n")) <= rows + 1:
        return
    opens_past_line = rb'"(?<![^\n %b]")[^"\n]*+\n' % re.escape(delimiter.encode()[-1:])
    if not re.search(opens_past_line, data):
        return
    reader, line = split_lines(data.decode(), delimiter), 1
    with contextlib.suppress(csv.Error):
        for row in reader:
            if reader.line_num > line and len(row) > 2:
                for cell in row:
                    if 0 < cell.count("\n") * (len(row) - 1) == cell.count(delimiter):
                        warn(
                            f"In {source}, quotes join lines {line} to {reader.line_num} into one "
                            "row, though each looks like a row of its own. If they are, remove "
                            "the stray quotes, there and in any later lines."
                        )
                        return
            line = reader.line_num + 1


def _text_grid(text: str, delimiter: str, source: str) -> pd.DataFrame:
    """The cells, indexed by line, with None where a line is short."""
    reader, parts, start = split_lines(text, delimiter), [], 1
    try:
        while batch := list(itertools.islice(reader, 100_000)):
            parts.append(as_grid(batch, range(start, start + len(batch))))
            start += len(batch)
    except csv.Error as error:
        line = _start_of_bad_row(text, delimiter)
        raise DataError(f"{source}, line {line}: {error}. Check its quotes.") from None
    if text.count('"') % 2 and parts and any("\n" in str(c).strip() for c in parts[-1].iloc[-1]):
        raise DataError(f"{source} has a quote that never closes, on line {start - 1}. Close it.")
    return pd.concat(parts) if parts else pd.DataFrame()


def read_delimited(path: Path, options: Options) -> pd.DataFrame:
    data = as_utf8(path.read_bytes(), options.encoding, options.source).rstrip(b"\x1a\0")
    if b"\0" in data:
        raise DataError(
            f"{options.source} is not a text file. Check that its extension fits its format."
        )
    # Files that were joined end to end each bring their byte-order mark.
    if codecs.BOM_UTF8[:1] in data:
        data = data.replace(b"\n" + codecs.BOM_UTF8, b"\n")
    head = data[:200_000].decode(errors="ignore")
    hint = re.match(r'"?sep=([^"\r\n])"?(?=[\r\n])', head, re.IGNORECASE)
    if hint:
        data = data[len(hint[0].encode()) :]
    delimiter = options.delimiter or (hint[1] if hint else _guess_delimiter(head))

    table = read_bulk(data, delimiter, options)
    if table is None:
        table = _read_by_cell(data, delimiter, options)
    _warn_of_swallowed_rows(data, delimiter, len(table), options.source)
    return table


def _read_by_cell(data: bytes, delimiter: str, options: Options) -> pd.DataFrame:
    grid = _text_grid(data.decode(), delimiter, options.source)
    layout = find_table(grid, options)
    layout.announce()
    cells = layout.cells(grid)
    columns = {name: TextColumn(cells[name], options) for name in cells}
    return type_columns(columns, delimiter, options)
