"""From columns of text to numbers, booleans or labels."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..data.columns import MISSING_WORDS
from ..errors import DataError, few

_GROUPERS = " \u00a0\u202f\u2009'’"


def _number_pattern(mark: str) -> re.Pattern[str]:
    groupers, mark = ("," if mark == "." else ".") + _GROUPERS, re.escape(mark)
    whole = rf"(?:0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
    # "1E3" is more often a code than a number, so a bare exponent needs its sign.
    fraction = rf"(?:{whole}{mark}\d*|{mark}\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+\-−]?(?:{whole}(?:[eE][+-]\d+)?|{fraction}|[iI]nf)")


_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}


class TextColumn:
    """A column's distinct values, and which decimal marks would make them all numbers."""

    def __init__(self, column: pd.Series, missing: Collection[str]) -> None:
        self._codes, distinct = pd.factorize(column)
        self._values = [value.strip() for value in distinct.tolist()]
        self._values = ["" if value in missing else value for value in self._values]
        self._filled = [v for v in self._values if v and v.lower() not in MISSING_WORDS]
        self.marks = {
            mark
            for mark, pattern in _PATTERNS.items()
            if self._filled and all(map(pattern.fullmatch, self._filled))
        }
        self.ambiguous = (
            [v for v in self._filled if "." in v or "," in v] if len(self.marks) == 2 else []
        )

    def _spread(self, values: list) -> pd.Series:
        return pd.Series(values).take(self._codes).reset_index(drop=True)

    def as_text(self) -> pd.Series:
        return self._spread([value or np.nan for value in self._values])

    def typed(self, mark: str) -> pd.Series:
        if len(self.marks) == 1:
            (mark,) = self.marks
        filled = set(self._filled)
        if self.marks:
            other = "," if mark == "." else "."
            plain = str.maketrans(mark + "−", ".-", other + _GROUPERS)
            texts = [v.translate(plain) if v in filled else "nan" for v in self._values]
            whole = [text.lstrip("+-").isdigit() for text in texts]
            if all(whole) and max(map(len, texts)) <= 18:
                return self._spread(list(map(int, texts)))
            # A float would round a long identifier.
            if not any(digits and len(t) > 15 for digits, t in zip(whole, texts, strict=True)):
                return self._spread(list(map(float, texts)))
        elif filled and {value.lower() for value in filled} <= {"true", "false"}:
            truth = self._spread(
                [v.lower() == "true" if v in filled else None for v in self._values]
            )
            return truth if truth.dtype == bool else truth.astype("boolean")
        return self.as_text()


def _decimal_mark(columns: dict[str, TextColumn], delimiter: str, source: str) -> str:
    """The mark for columns such as 1,234 that read both ways, judged from the others."""
    seen = {mark for column in columns.values() if len(column.marks) == 1 for mark in column.marks}
    if len(seen) == 1:
        return seen.pop()
    for name, column in columns.items():
        doubtful = [v for v in column.ambiguous if seen or delimiter == ";" or "," in v]
        if doubtful and (seen or delimiter != ","):
            raise DataError(
                f"In {source}, {few(doubtful, 3)} in the column {name!r} could have decimals or "
                "thousands. Say which mark is the decimal one: decimal=',' or decimal='.'."
            )
    return "."


def type_columns(
    table: pd.DataFrame,
    source: str,
    delimiter: str,
    decimal: str | None,
    text: Collection[str],
    missing: Collection[str],
) -> pd.DataFrame:
    columns = {name: TextColumn(table[name], missing) for name in table}
    free = {name: column for name, column in columns.items() if name not in text}
    mark = decimal or _decimal_mark(free, delimiter, source)
    for column in free.values() if decimal else ():
        column.marks &= {decimal}
    typed = {name: c.typed(mark) if name in free else c.as_text() for name, c in columns.items()}
    # A row of dashes is as empty as a blank one, and must not turn whole numbers into floats.
    if (
        (empty := pd.DataFrame(typed).isna().all(axis=1)).any()
        and not empty.all()
        and len(typed) > 1
    ):
        return type_columns(table[~empty.to_numpy()], source, delimiter, decimal, text, missing)
    return pd.DataFrame(typed)
