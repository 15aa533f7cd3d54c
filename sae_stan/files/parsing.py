"""From columns of text to numbers, booleans or labels."""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from ..errors import DataError, few, warn
from .options import Options
from .values import MISSING_WORDS

_GROUPERS = " \u00a0\u202f\u2009'’"
_DOTTED_CODE = re.compile(r"\d+\.[1-9]\d{0,2}")


def _number_pattern(mark: str) -> re.Pattern[str]:
    groupers = ("," if mark == "." else ".") + _GROUPERS
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    mark = re.escape(mark)
    whole = rf"(?:0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+{lakhs})"
    # "1E3" is more often a code than a number, so a bare exponent needs its sign.
    fraction = rf"(?:{whole}{mark}\d*|{mark}\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+\-−]?(?:{whole}(?:[eE][+-]\d+)?|{fraction}|[iI]nf)")


_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}


def holds_name(values: list[str], name: str) -> bool:
    """Whether a cell is its column's name, as when the header comes again."""
    if " " in name:
        return any(" ".join(value.split()) == name for value in values)
    return name in values or (name.startswith("column_") and "" in values)


class TextColumn:
    """A column's distinct values, and which decimal marks would make them all numbers."""

    def __init__(self, column: pd.Series, options: Options) -> None:
        self._name, self._options = column.name, options
        spaced = column.iloc[:: len(column) // 20_000 + 1].tolist()
        if len(set(spaced)) > 0.9 * len(spaced):  # identifiers: no use looking for repeats
            self._codes, distinct = np.arange(len(column)), column
        else:
            self._codes, distinct = pd.factorize(column)
        self._values = list(map(str.strip, distinct.tolist()))
        if options.missing:
            self._values = ["" if value in options.missing else value for value in self._values]
        self.is_empty = not any(self._filled())
        self.marks = {
            mark
            for mark in options.decimal or ".,"
            if not self.is_empty and all(map(_PATTERNS[mark].fullmatch, self._filled()))
        }
        self.ambiguous: list[str] = []
        if len(self.marks) == 2:
            self.ambiguous = list(dict.fromkeys(v for v in self._filled() if "." in v or "," in v))

    def _filled(self) -> Iterator[str]:
        return (value for value in self._values if value and value.lower() not in MISSING_WORDS)

    def _spread(self, values: list | np.ndarray) -> pd.Series:
        return pd.Series(pd.Series(values).array.take(self._codes), copy=False)

    def holds(self, name: str) -> bool:
        return holds_name(self._values, name)

    def keep(self, rows: np.ndarray) -> None:
        used, self._codes = np.unique(self._codes[rows], return_inverse=True)
        self._values = [self._values[i] for i in used]

    def is_blank(self) -> np.ndarray:
        """The rows that are missing, whichever mark is the decimal one."""
        words = MISSING_WORDS if self.marks or self._is_truth() else ()
        return np.array([not v or v.lower() in words for v in self._values])[self._codes]

    def as_text(self) -> pd.Series:
        values = np.array(self._values, dtype=object)
        values[values == ""] = np.nan
        return self._spread(values if any(self._values) else values.astype(float))

    def _is_truth(self) -> bool:
        return not self.is_empty and all(v.lower() in ("true", "false") for v in self._filled())

    def is_labels(self) -> bool:
        """Whether these are labels, whatever other cells may join them."""
        return not (self.is_empty or self.marks or self._is_truth())

    def _warn_of_merged_codes(self, filled: set[str]) -> None:
        if all(map(_DOTTED_CODE.fullmatch, filled)):
            twins = sorted(v for v in filled if v.endswith("0") and v.rstrip("0") in filled)
            if twins:
                warn(
                    f"In {self._options.source}, {twins[0].rstrip('0')} and {twins[0]} in the "
                    f"column {self._name!r} were read as one number. If they are codes, set "
                    f"text=[{self._name!r}]."
                )

    def _as_numbers(self, mark: str) -> pd.Series:
        filled = set(self._filled())
        other = "," if mark == "." else "."
        plain = str.maketrans(mark + "−", ".-", other + _GROUPERS)
        texts = [v.translate(plain) if v in filled else "nan" for v in self._values]
        if absent := self._options.missing_numbers:
            texts = ["nan" if float(text) in absent else text for text in texts]
        whole = [text.lstrip("+-").isdigit() for text in texts]
        if all(whole) and max(map(len, texts)) <= 18:
            return self._spread(list(map(int, texts)))
        # A float would round a long identifier.
        if any(digits and len(text) > 15 for digits, text in zip(whole, texts, strict=True)):
            return self.as_text().mask(self.is_blank())
        if mark == ".":
            self._warn_of_merged_codes(filled)
        return self._spread(list(map(float, texts)))

    def typed(self, mark: str) -> pd.Series:
        if self.marks:
            return self._as_numbers(mark if mark in self.marks else next(iter(self.marks)))
        if self._is_truth():
            truth = self._spread(
                [{"true": True, "false": False}.get(v.lower()) for v in self._values]
            )
            return truth if truth.dtype == bool else truth.astype("boolean")
        return self.as_text()


def marks_in_use(columns: Iterable[TextColumn]) -> set[str]:
    """The decimal marks of the columns that read only one way."""
    return {mark for column in columns if len(column.marks) == 1 for mark in column.marks}


def decimal_mark(
    columns: Mapping[str, TextColumn], seen: set[str], delimiter: str, source: str
) -> str:
    """The mark for columns such as 1,234 that read both ways, given the marks seen in others."""
    if len(seen) == 1:
        return next(iter(seen))
    for name, column in columns.items():
        doubtful = [v for v in column.ambiguous if seen or delimiter == ";" or "," in v]
        if doubtful and (seen or delimiter != ","):
            # One decimal= cannot serve a file whose other columns use both marks.
            remedy = (
                "Other columns use both marks, so write them all one way, or read this one apart "
                f"with columns=[{name!r}] and"
                if seen
                else "Say which mark is the decimal one:"
            )
            raise DataError(
                f"In {source}, {few(doubtful, 3)} in the column {name!r} could have decimals or "
                f"thousands. {remedy} decimal=',' or decimal='.'."
            )
    return "."


def type_columns(
    columns: Mapping[str, TextColumn], delimiter: str, options: Options
) -> pd.DataFrame:
    """The chosen columns. Empty rows and the decimal mark are judged from all of them."""
    chosen = options.chosen(columns)
    free = {name: column for name, column in columns.items() if name not in options.text}
    wanted = {name: free[name] for name in chosen if name in free}
    mark = decimal_mark(wanted, marks_in_use(free.values()), delimiter, options.source)

    # A row of dashes is as empty as a blank one, and must not turn whole numbers into floats.
    empty = np.array(len(columns) > 1)
    for name, column in columns.items():
        if empty.any():
            empty = empty & (column.is_blank() if name in free else column.as_text().isna().array)
    if empty.any() and not empty.all():
        for name in chosen:
            columns[name].keep(~np.asarray(empty))
    return pd.DataFrame(
        {
            name: free[name].typed(mark) if name in free else columns[name].as_text()
            for name in chosen
        }
    )
