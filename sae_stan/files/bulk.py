"""Large text files, parsed by pandas wherever that gives what reading cell by cell would.

The head, the foot and any odd lines go through the same search for the table as a small file
does. A column in which pandas might lose something is read again as text, and a file with
surprises in its middle is left to the slower reader.
"""

import csv
import io
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._parallel import chunks, map_in_order
from .._types import Array
from .._warning_filters import steady_filters
from .grids import SAMPLE, Layout, as_grid, filled_cells, find_table, split_lines
from .lines import Lines, scan_lines
from .options import Options
from .parsing import TextColumn, decimal_mark, holds_name, marks_in_use
from .values import MISSING_WORDS

_HEAD, _FOOT = SAMPLE + 50, 50
_CHUNK_CELLS = 2**18
# Before 3.1, the default parser of pandas can miss a number's last digits.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}
# Where pandas keeps text in Arrow, that is several times quicker than Python's strings.
_HAS_ARROW_TEXT = getattr(pd.Series([""]).dtype, "storage", None) == "pyarrow"


class _LabelColumn(TextColumn):
    """Text in Arrow that is known not to be numbers, so its cells need not be looked at singly."""

    def __init__(self, column: pd.Series, options: Options) -> None:
        self.marks, self.ambiguous = set(), []
        column = column.str.strip()
        is_absent = column.isin(["", *options.missing]) if options.missing else column == ""
        self._column = column.mask(is_absent) if is_absent.any() else column

    def holds(self, name: str) -> bool:
        return holds_name(self._column.fillna("").unique().tolist(), name)

    def is_blank(self) -> np.ndarray:
        return self._column.isna().to_numpy()

    def as_text(self) -> pd.Series:
        return self._column

    def typed(self, mark: str) -> pd.Series:
        return self._column


@dataclass(frozen=True)
class _Body:
    """The lines of data, all of one width."""

    lines: Lines
    is_data: Array
    delimiter: str
    width: int

    def read(
        self,
        text: Collection[int],
        numbers: Collection[int] = (),
        words: Collection[int] = (),
        mark: str = ".",
        absent: Collection[str] = (),
    ) -> dict[int, pd.Series]:
        """Columns by position.

        pandas is quickest when left to find the type, so `numbers` and `words` are only hoped
        to be such. One that turns out otherwise is left out.
        """
        parts: dict[int, list[pd.Series]] = {at: [] for at in [*text, *numbers, *words]}
        if not parts:
            return {}
        text_type = "str" if _HAS_ARROW_TEXT else object
        columns = list(parts)

        def parse(rows: slice) -> pd.DataFrame:
            return pd.read_csv(
                io.BytesIO(self.lines.joined(self.is_data[rows], rows.start)),
                sep=self.delimiter,
                header=None,
                usecols=columns,
                dtype=dict.fromkeys(text, text_type),
                keep_default_na=False,
                na_values={at: list(absent) for at in numbers},
                decimal=mark,
                skipinitialspace=self.delimiter != " ",
                skip_blank_lines=False,
                low_memory=False,
                **_EXACT,
            )

        pieces = chunks(len(self.is_data), 1, max(_CHUNK_CELLS // self.width, 5000))
        with steady_filters():
            for chunk in map_in_order(parse, (rows for rows in pieces if self.is_data[rows].any())):
                for at in list(parts):
                    dtype = chunk[at].dtype
                    as_hoped = dtype == "str" if at in words else dtype.kind in "if"
                    if at in text or as_hoped:
                        parts[at].append(chunk[at])
                    else:
                        del parts[at]
        return {at: pd.concat(parts.pop(at), ignore_index=True) for at in list(parts)}


def _locate(
    lines: Lines, delimiter: str, options: Options
) -> tuple[Layout, pd.DataFrame, Array, int] | None:
    """The table's layout, a sample of its cells, a mask of its lines, and their width."""
    content = np.flatnonzero(lines.has_content)
    head = _HEAD + (options.header_row or 0)
    foot = _FOOT + options.skip_footer
    if len(content) <= head + foot:
        return None
    width = int(np.bincount(lines.widths[content]).argmax())
    sampled = lines.has_content & (lines.widths != width)
    sampled[content[:head]] = sampled[content[-foot:]] = True
    rows = list(split_lines(lines.joined(sampled).decode(), delimiter))
    grid = as_grid(rows, (np.flatnonzero(sampled) + 1).tolist())

    entries = filled_cells(grid).sum(axis=1)
    last_rows = entries.loc[content[-foot] + 1 :].iloc[: -options.skip_footer or None]
    if len(entries.loc[: content[head]]) < SAMPLE or not (last_rows >= min(width, 2)).any():
        return None
    layout = find_table(grid, options)
    if max(layout.positions.values()) >= width:
        return None
    is_data = lines.has_content & ~sampled
    is_data[: layout.header] = False
    is_data[layout.lines - 1] = True
    if (lines.widths[is_data] != width).any():
        return None
    return layout, layout.cells(grid), is_data, width


def _missing_spellings(options: Options) -> set[str]:
    words = {case(word) for word in MISSING_WORDS for case in (str.lower, str.upper, str.title)}
    # Missing numbers are masked afterwards, since pandas would let 09 stand for 9.
    given = pd.Series(list(options.missing), dtype=object)
    return {"", "NaN", *words, *given[pd.to_numeric(given, errors="coerce").isna()]}


def _needs_text(values: Array) -> bool:
    """Whether these may be long identifiers, or codes such as 1.1 and 1.10."""
    limit = 1e17 if values.dtype.kind == "i" else 1e14
    if not -limit < np.fmin.reduce(values) <= np.fmax.reduce(values) < limit:
        return True
    return not any(
        ((part % 1 < 0.0999) | (np.abs(part.round(3) - part) > 1e-9)).any()
        for part in (values[:1000], values)
    )


def _without(values: Array, absent: list[float]) -> Array:
    if absent and (is_absent := np.isin(values, absent)).any():
        return np.where(is_absent, np.nan, values)
    return values


def _may_hold(values: Array, name: str) -> bool:
    """Whether a column's name, such as 2020, may be among its numbers."""
    if name.startswith("column_") or name.lower() in MISSING_WORDS:
        return bool(np.isnan(values).any())
    number = pd.to_numeric(name.replace(",", "."), errors="coerce")
    return not np.isnan(number) and number in values


def _has_surprises(numbers: dict[str, Array], texts: dict[str, TextColumn]) -> bool:
    """Whether some row may be empty, or the header again."""
    empty = np.array(True)
    for values in numbers.values():
        empty = empty & np.isnan(values)
    for column in texts.values():
        if empty.any():
            empty = empty & column.is_blank()
    return bool(empty.any()) or (
        all(_may_hold(values, name) for name, values in numbers.items())
        and all(column.holds(name) for name, column in texts.items())
    )


def _read(lines: Lines, delimiter: str, options: Options) -> pd.DataFrame | None:
    located = _locate(lines, delimiter, options)
    if located is None:
        return None
    layout, cells, is_data, width = located
    at, chosen = layout.positions, options.chosen(layout.positions)
    sample = {name: TextColumn(cells[name], options) for name in cells if name not in options.text}
    # One well filled column tells an empty row from a row that is empty in the chosen columns.
    witness = min(sample, key=lambda name: sample[name].is_blank().sum(), default=chosen[0])
    names = list(dict.fromkeys([*chosen, witness]))

    mark = options.decimal or ("," if marks_in_use(sample.values()) == {","} else ".")
    if mark == delimiter:
        return None
    coded = np.bincount(lines.code_fields[is_data[lines.code_lines]], minlength=width) > 0
    hoped = [n for n in names if n in sample and not coded[at[n]]]
    hoped = [n for n in hoped if mark in sample[n].marks or sample[n].is_empty]
    unnamed = set(range(width)) - set(at.values())
    body = _Body(lines, is_data, delimiter, width)
    labels = {
        name for name in names if _HAS_ARROW_TEXT and name in sample and sample[name].is_labels()
    }
    words = {at[name] for name in labels if not coded[at[name]]}
    as_text = (unnamed | {at[name] for name in set(names) - set(hoped)}) - words
    parsed = body.read(
        as_text, [at[name] for name in hoped], words, mark, _missing_spellings(options)
    )
    as_text |= words & set(parsed)
    if any("".join(parsed[position].unique()).strip() for position in unnamed):
        return None

    numbers = {
        n: _without(parsed[at[n]].to_numpy(), options.missing_numbers)
        for n in hoped
        if at[n] in parsed
    }
    numbers = {name: values for name, values in numbers.items() if not _needs_text(values)}
    texts: dict[str, TextColumn] = {}

    def read_the_rest_as_text() -> set[str]:
        """Returns the decimal marks in use, as far as they are known."""
        rest = [name for name in names if name not in numbers and name not in texts]
        parsed.update(body.read({at[name] for name in rest} - as_text))
        for name in rest:
            kind = _LabelColumn if name in labels else TextColumn
            texts[name] = kind(parsed.pop(at[name]).rename(name), options)
        return marks_in_use(texts.get(name, column) for name, column in sample.items())

    seen = read_the_rest_as_text()
    doubt = delimiter == ";" or any(column.ambiguous for column in texts.values())
    if seen != {mark} and (seen or doubt or mark == ","):
        # Whether 1.234 has decimals now hangs on how every one of these numbers is written.
        numbers = {
            n: v for n, v in numbers.items() if v.dtype.kind == "i" or len(sample[n].marks) == 1
        }
        seen = read_the_rest_as_text()
    wanted = {name: texts[name] for name in chosen if name in texts and name in sample}
    mark = decimal_mark(wanted, seen, delimiter, options.source)

    if _has_surprises(numbers, texts):
        return None
    layout.announce()
    table = {name: pd.Series(values) for name, values in numbers.items()}
    for name in set(chosen) - set(numbers):
        table[name] = texts[name].typed(mark) if name in sample else texts[name].as_text()
    return pd.DataFrame({name: table[name] for name in chosen}, copy=False)


def read_bulk(data: bytes, delimiter: str, options: Options) -> pd.DataFrame | None:
    """The table, or None if the file is small or must be read cell by cell."""
    lines = scan_lines(data, ord(delimiter)) if delimiter in ",;\t| " else None
    try:
        return None if lines is None else _read(lines, delimiter, options)
    except (csv.Error, pd.errors.ParserError, pd.errors.EmptyDataError, OverflowError):
        return None
