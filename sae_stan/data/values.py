"""What an expression computes with, numbers and labels, and how they compare."""

import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, few, plain, warn
from ..files.values import label_key
from .columns import Table, is_missing
from .labels import Labels, near_matches
from .syntax import quoted

COMPARE = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?")


def used_codes(codes: Array) -> Array:
    return np.flatnonzero(np.bincount(codes + 1)[1:])


@dataclass(frozen=True)
class Numbers:
    """Floats, with NaN where missing. A constant has no dimension."""

    values: Array
    # bool, int or float: how C() spells the levels, as in [T.True], [T.2] and [T.2.0].
    kind: type = float
    # A column's own precision, in which it meets a constant: a float32 0.1 equals 0.1.
    precision: Any = np.float64
    name: str = "a number"


@dataclass(frozen=True)
class Labelled:
    """A column of labels, as positions in `labels`; -1 is missing."""

    name: str
    codes: Array
    labels: Labels
    ordered: bool
    # Where the labels were first met, and so may be checked against what the user wrote.
    role: str | None

    def spread(self, by_label: Any) -> Array:
        return np.append(np.asarray(by_label, dtype=float), np.nan)[self.codes]

    def occurring(self) -> pd.Index:
        return self.labels.index[used_codes(self.codes)]

    def as_numbers(self) -> Numbers | None:
        """The labels as numbers, if all that occur are numbers."""
        if self.labels.index.dtype.kind in "mMc":
            return None
        keys = pd.Series(self.labels.keys, dtype=object).replace({"True": "1", "False": "0"})
        values = self.spread(pd.to_numeric(keys, errors="coerce"))
        return (
            Numbers(values, name=self.name) if np.isfinite(values[self.codes >= 0]).all() else None
        )

    def example(self) -> str:
        return f"{quoted(self.name)} == {label_key(self.occurring()[-1])!r}"


def holds_numbers(column: pd.Series) -> bool:
    if column.dtype == object:
        found = pd.api.types.infer_dtype(column.dropna())
        if found.startswith("mixed") and not column.map(pd.api.types.is_hashable).all():
            raise DataError(f"{column.name!r} holds lists. Give it one number or label a row.")
        return found in ("boolean", "integer", "floating", "mixed-integer-float", "empty")
    return bool(pd.api.types.is_numeric_dtype(column)) or column.dtype.kind == "b"


def read_numbers(table: Table, name: str) -> Numbers:
    column = table.column(name)
    dtype = column.dropna().infer_objects().dtype if column.dtype == object else column.dtype
    kind = {"b": bool, "i": int, "u": int}.get(dtype.kind, float)
    precision = getattr(dtype, "numpy_dtype", dtype)
    narrow = precision in (np.float32, np.float16)
    values = table.as_numbers(column, name)
    if kind is int and (np.abs(values) > 2**53).any():
        warn(
            f"{name!r} has whole numbers of 16 digits or more, whose last digits are lost in a "
            "formula or an expression. If they are codes, make them text, and compare them with "
            "a label in quotes."
        )
    return Numbers(values, kind, precision if narrow else np.float64, name)


def read_labels(table: Table, name: str) -> Labelled:
    column = table.column(name)
    codes, distinct = pd.factorize(column)
    found = pd.Series(distinct)
    blank = is_missing(found)
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.cat.ordered)
    labels = Labels(list(column.cat.categories)) if ordered else Labels.of(found[~blank])
    codes = np.append(np.where(blank, -1, labels.positions(found)), -1)[codes]
    return Labelled(name, codes, labels, ordered, table.role)


def as_numbers(value: Any) -> Numbers:
    if isinstance(value, Numbers):
        return value
    if isinstance(value, Labelled):
        if (numbers := value.as_numbers()) is not None:
            return numbers
        words = [key for key in map(label_key, value.occurring()) if _number_in(key) is None]
        raise DataError(
            f"{value.name!r} is used as a number but has the text {few(words or value.occurring())}"
            f". Compare it with a label, as in {value.example()}, or make it a number column."
        )
    if isinstance(value, str):
        raise DataError(
            f"The text {value!r} is used as a number. Put `backticks`, not quotes, around the "
            "name of a column."
        )
    raise DataError(
        "A list, a contrast or a term of several columns is used as a number. Test against a "
        "list with %in%. Give C(), bs(), cr() and poly() a term of their own, and cross terms "
        "with ':'."
    )


def _number_in(text: str) -> float | None:
    """The number that is the same label as the text: "7" is 7, and "07" is not."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if np.isfinite(number) and text in (label_key(number), str(number)) else None


def _condition(symbol: str, left: Array, right: Array) -> Numbers:
    unknown = np.isnan(left) | np.isnan(right)
    return Numbers(np.where(unknown, np.nan, COMPARE[symbol](left, right)), bool)


def compare(symbol: str, left: Any, right: Any) -> Numbers:
    if isinstance(left, str) or (isinstance(right, Labelled) and not isinstance(left, Labelled)):
        symbol, left, right = _MIRRORED.get(symbol, symbol), right, left
    if isinstance(left, Labelled):
        if left.labels.index.dtype.kind in "mM":
            raise DataError(f"{left.name!r} holds dates or times. Convert it to numbers.")
        if isinstance(right, Labelled):
            return _compare_columns(symbol, left, right)
        if isinstance(right, str):
            return _compare_with_label(symbol, left, right)
        if isinstance(right, Numbers) and right.values.ndim == 0 and not np.isnan(right.values):
            return _compare_with_code(symbol, left, right)
    left = as_numbers(left)
    if isinstance(right, str):
        if (number := _number_in(right)) is None:
            found = np.unique(left.values[~np.isnan(left.values)])
            raise DataError(
                f"The label {right!r} is compared with {left.name!r}, which holds the numbers "
                f"{few(int(x) if x.is_integer() else x for x in found)}. Compare it with a "
                "number, or with a column in `backticks`."
            )
        right = Numbers(np.array(number))
    right = as_numbers(right)
    a, b = (
        side.values.astype(other.precision) if side.values.ndim == 0 else side.values
        for side, other in ((left, right), (right, left))
    )
    return _condition(symbol, a.astype(float), b.astype(float))


def _compare_with_code(symbol: str, column: Labelled, code: Numbers) -> Numbers:
    key = label_key(plain(code.values))
    if key in column.labels.keys and column.ordered:
        position = np.array(float(column.labels.keys.index(key)))
        return _condition(symbol, column.spread(range(len(column.labels))), position)
    if (numbers := column.as_numbers()) is not None:
        in_order = numbers.values[np.argsort(column.codes)]
        if column.ordered and symbol in _MIRRORED and (np.diff(in_order) < 0).any():
            # The categories do not rise with their numbers, so this one has no place among them.
            return _compare_with_label(symbol, column, key)
        return compare(symbol, numbers, code)
    if key in column.labels.keys and symbol in ("==", "!="):
        return _compare_with_label(symbol, column, key)
    raise DataError(
        f"{column.name!r} is compared with the number {key}, but it holds the labels "
        f"{few(column.occurring(), 12)}. Compare it with a label, as in {column.example()}, or "
        "make it a number column."
    )


def _compare_with_label(symbol: str, column: Labelled, label: str) -> Numbers:
    keys, key = column.labels.keys, label_key(label)
    if symbol in ("==", "!="):
        found = column.occurring()
        if column.role and len(found) and key not in map(label_key, found):
            warn(
                f"{label!r} does not occur in {column.name!r} in the {column.role}, whose labels "
                f"are {few(found, 12)}.{near_matches([label], found)} Check the spelling."
            )
        return Numbers(column.spread([COMPARE[symbol](k, key) for k in keys]), bool)
    if column.ordered and key in keys:
        return _condition(symbol, column.spread(range(len(keys))), np.array(float(keys.index(key))))
    if all(_ISO_DATE.fullmatch(k) and len(k) == len(key) for k in [key, *keys]):
        return Numbers(column.spread([COMPARE[symbol](k, key) for k in keys]), bool)
    if column.ordered:
        raise DataError(
            f"{label!r} has no place in the order of {column.name!r}, which is "
            f"{few(column.labels.index, 12)}. Compare it with one of those."
        )
    raise DataError(
        f"The labels of {column.name!r} have no order, so {symbol} would go by the alphabet: "
        f"{few(column.labels.index, 12)}. List those that count, as in {quoted(column.name)} "
        f"%in% c({label!r}, ...), or make it an ordered pandas.Categorical."
    )


def _compare_columns(symbol: str, left: Labelled, right: Labelled) -> Numbers:
    same_order = left.ordered and right.ordered and left.labels.keys == right.labels.keys
    numbers = left.as_numbers(), right.as_numbers()
    if symbol in ("==", "!=") or same_order:
        both = left.labels.extended(right.labels)
        a, b = (side.spread(both.positions(side.labels.index)) for side in (left, right))
        if left.role and len(both) == len(left.labels) + len(right.labels) and not all(numbers):
            warn(
                f"{left.name!r} and {right.name!r} are compared but share no label: "
                f"{few(left.labels.index)} against {few(right.labels.index)}. Spell them alike."
            )
        return _condition(symbol, a, b)
    if all(numbers):
        return compare(symbol, *numbers)
    raise DataError(
        f"{left.name!r} and {right.name!r} have no order in common. Make both an ordered "
        "pandas.Categorical with the same categories."
    )
