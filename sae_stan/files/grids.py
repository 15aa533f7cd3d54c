"""Text files and worksheets as grids of text, and finding the table in a grid."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from ..errors import DataError, few, require, suggestion, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SAMPLE = 200


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(
                f"{path.name} is not {encoding} text ({error}). Set encoding=."
            ) from None
    text, lenient = raw.decode("cp1252", errors="replace"), raw.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) > lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise DataError(f"{path.name} is UTF-8 but for line {line}. Retype it, or set encoding=.")
    # Western words have an accent here and there; other alphabets come out as runs of them.
    if re.search(r"[\ufffd\0]|[^\0-\x7f]{4}", text):
        raise DataError(
            f"{path.name} is not UTF-8 or Western European text. Set encoding=, for example "
            "'cp1251', 'gbk' or 'cp932'."
        )
    accented = re.finditer(r"\w{0,20}[^\0-\x7f]\w*", text)
    words = dict.fromkeys(found[0] for found in itertools.islice(accented, 50))
    warn(
        f"{path.name} is not UTF-8, and was read as Western European (cp1252): {few(words, 4)}. "
        "If those look wrong, set encoding=, for example 'cp1250'."
    )
    return text


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=delimiter != " "
    )


def _guess_delimiter(text: str) -> str:
    """The one that splits the most lines into the same number of fields."""

    def merit(delimiter: str) -> tuple[float, bool, int]:
        try:
            rows = [r for r in itertools.islice(_rows(text[:200_000], delimiter), _SAMPLE) if r]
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


def _as_grid(rows: list[list[str]], first_line: int, padding: str | None) -> pd.DataFrame:
    # Equal cells share one string, which takes a census a fraction of the memory.
    columns = {}
    for i, cells in enumerate(itertools.zip_longest(*rows, fillvalue=padding)):
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        columns[i] = np.append(distinct, np.array(None))[codes]
    return pd.DataFrame(columns, range(first_line, first_line + len(rows)), dtype=object)


def text_grid(path: Path, encoding: str | None, delimiter: str | None) -> tuple[pd.DataFrame, str]:
    """The cells of a text file, indexed by line, with None where a line is short."""
    text = _decode(path, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError(
            f"{path.name} is not a text file. Check that its extension fits its format."
        )
    hint = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    if hint:
        text = text[hint.end() :]
    delimiter = delimiter or (hint[1] if hint else _guess_delimiter(text))
    reader, parts, start = _rows(text, delimiter), [], 1
    try:
        while batch := list(itertools.islice(reader, 100_000)):
            parts.append(_as_grid(batch, start, None))
            start += len(batch)
    except csv.Error as error:
        raise DataError(
            f"{path.name}, line {reader.line_num}: {error}. Check its quotes."
        ) from None
    if text.count('"') % 2 and parts and any("\n" in str(c).strip() for c in parts[-1].iloc[-1]):
        raise DataError(
            f"{path.name} has a quote that never closes, on line {start - 1}. Close it."
        )
    return (pd.concat(parts) if parts else pd.DataFrame()), delimiter


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value % 1 == 0:
        # A code that is shown as 007 is stored as 7.
        padded = re.fullmatch("0{2,}", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return "" if value is None else str(value)


def sheet_grid(path: Path, sheet: str | None) -> pd.DataFrame:
    openpyxl = require("openpyxl", "files")
    try:
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    except (BadZipFile, KeyError, ValueError, OSError):
        raise DataError(
            f"{path.name} is not a whole Excel workbook. Save it again as .xlsx."
        ) from None
    try:
        names = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        if sheet is not None and sheet not in book.sheetnames:
            raise DataError(f"{path.name} has no sheet {sheet!r}. {suggestion(sheet, names)}")
        page = book[sheet or names[0]]
        page.reset_dimensions()
        rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows()]
    finally:
        book.close()
    if sheet is None and len(names) > 1:
        warn(f"{path.name} has the sheets {few(names)}. The first was read; sheet= picks another.")
    return _as_grid(rows, 1, "")


def _is_filled(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    return np.array([*(bool(value.strip()) for value in values), False])[codes]


def _header_line(filled: pd.DataFrame, source: str) -> int:
    """The first line that names every column in use, or every one but a first of row names."""
    head = filled.head(_SAMPLE)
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


def find_table(
    grid: pd.DataFrame, source: str, header_row: int | None, skip_footer: int
) -> pd.DataFrame:
    """The rows under the header, without titles, empty lines and footnotes."""
    filled = grid.apply(_is_filled) if grid.size else grid
    filled = filled[filled.any(axis=1)]
    if filled.empty:
        raise DataError(f"{source} is empty. Check the file.")
    line = header_row or _header_line(filled, source)
    if line not in filled.index:
        raise DataError(f"Line {line} of {source} is empty. header_row= counts lines from 1.")
    filled = filled.loc[line:].iloc[: -skip_footer or None]
    names = [" ".join(name.split()) if isinstance(name, str) else "" for name in grid.loc[line]]

    lone = filled.sum(axis=1).to_numpy() == 1
    if sum(map(bool, names)) > 1:
        first = len(lone) - int(np.argmin(lone[::-1]))
        for at in range(first, len(lone)):
            entry = grid.loc[filled.index[at], filled.iloc[at].idxmax()].strip()
            apart = filled.index[at] > filled.index[at - 1] + 1
            if (apart and " " in entry) or re.match(r"(?i)(source|note)s?\b|[#*]|.*: ", entry):
                warn(
                    f"Skipped the note at the foot of {source}, from line {filled.index[at]}: "
                    f"{entry!r}."
                )
                filled = filled.iloc[:at]
                break

    body = grid.loc[filled.index[1:]]
    if body.empty:
        raise DataError(f"{source} has column names and no rows. Check the file.")
    last = max(i for i, name in enumerate(names) if name)
    for bad, fault in [
        (filled.iloc[1:, last + 1 :].any(axis=1), "more entries than there are column names"),
        (body.iloc[:, last].isna(), "too few entries"),
    ]:
        if bad.any():
            raise DataError(
                f"In {source}, lines {few(body.index[bad])} have {fault}. Quote any text that "
                "holds the delimiter, or set delimiter=, header_row= or skip_footer=."
            )
    kept = [i for i in range(last + 1) if names[i] or filled.iloc[:, i].any()]
    body = body.iloc[:, kept].set_axis([names[i] or f"column_{i + 1}" for i in kept], axis=1)
    if body.columns.has_duplicates:
        repeated = few(body.columns[body.columns.duplicated()].unique())
        raise DataError(
            f"Line {line} of {source} repeats {repeated}. Rename them, or set header_row=."
        )
    if all(re.fullmatch(r"[-+\d.,]+", name) for name in body.columns):
        raise DataError(
            f"Line {line} of {source} has numbers, not column names. Add a line of names."
        )
    again = body.index[body.iloc[:, 0] == grid.loc[line].iloc[kept[0]]]
    body = body.drop(
        [i for i in again if body.loc[i].tolist() == grid.loc[line].iloc[kept].tolist()]
    )
    ending = next(entry.strip() for entry in body.iloc[-1] if entry.strip())
    if not skip_footer and re.fullmatch(
        r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale):?", ending
    ):
        raise DataError(
            f"The last row of {source}, line {body.index[-1]}, is a {ending!r} and would be "
            "counted as data. Delete it, or set skip_footer=1."
        )
    return body.reset_index(drop=True)
