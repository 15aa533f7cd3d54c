"""Matching labels between tables: 7, 7.0 and "7" are one label, and "07" is another.

Distinct rows are numbered here too.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, few, plain, warn
from ..files.values import label_key


def _folded(label: Any) -> str:
    """A label without case, accents, spaces or leading zeros."""
    letters = unicodedata.normalize("NFKD", label_key(label))
    bare = "".join(c for c in letters if not unicodedata.combining(c) and not c.isspace())
    return re.sub(r"^0+(?=\d)|(?<=\d)\.0+$", "", bare.casefold())


def near_matches(left: Iterable[Any], right: Iterable[Any]) -> str:
    """A sentence on labels that nearly agree, or nothing."""
    candidates = {_folded(label): plain(label) for label in right}
    pairs = [
        f"{plain(label)!r} and {candidates[_folded(label)]!r}"
        for label in left
        if _folded(label) in candidates
    ]
    if not pairs:
        return ""
    return (
        f" These differ only by case, accents, spaces or leading zeros: {'; '.join(pairs[:4])}. "
        "Spell them alike in both, reading codes as text."
    )


class Labels:
    """Distinct labels in a fixed order."""

    def __init__(self, values: Iterable[Any]) -> None:
        self.index = values if isinstance(values, pd.Index) else pd.Index(list(values))
        self.keys = [label_key(value) for value in self.index]
        self._position = {key: i for i, key in enumerate(self.keys)}

    @classmethod
    def of(cls, column: pd.Series | Sequence[Any]) -> "Labels":
        """The labels that occur, sorted, or in the order of a categorical column."""
        column = pd.Series(column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            found = list(column.cat.remove_unused_categories().cat.categories)
        else:
            found = column.dropna().drop_duplicates().tolist()
            try:
                found.sort()
            except TypeError:
                found.sort(key=label_key)
        return cls({label_key(label): label for label in found}.values())

    def __len__(self) -> int:
        return len(self.keys)

    def positions(self, column: Any) -> Array:
        """The position of each value; -1 for one that is unknown or missing."""
        codes, values = pd.factorize(pd.Series(column))
        found = [self._position.get(label_key(value), -1) for value in values]
        return np.array([*found, -1], dtype=np.int64)[codes]

    def absent_from(self, other: "Labels") -> list[Any]:
        return list(self.index[other.positions(self.index) < 0])

    def extended(self, other: "Labels") -> "Labels":
        return Labels([*self.index, *other.absent_from(self)])


def warn_of_spellings(labels: Labels, name: str) -> None:
    """Say if one column has labels that look like spellings of each other."""
    if pd.api.types.is_numeric_dtype(labels.index):
        return
    spellings: dict[str, list[str]] = {}
    for key in labels.keys:
        spellings.setdefault(_folded(key), []).append(key)
    if twins := [tuple(keys) for keys in spellings.values() if len(keys) > 1]:
        warn(
            f"{name!r} has labels that differ only by case, accents, spaces or leading zeros, "
            f"and they are kept apart: {few(twins, 3)}. If they mean the same, spell them alike."
        )


def require_all(
    ours: Labels, theirs: Labels, noun: str, roles: tuple[str, str], remedy: str
) -> None:
    """Raise unless `theirs` has each of `ours`, listing the strays on both sides."""
    lost = ours.absent_from(theirs)
    if lost:
        strays = theirs.absent_from(ours)
        other_side = f" Only in the {roles[1]}: {few(strays)}." if strays else ""
        raise DataError(
            f"{noun} in the {roles[0]} but missing from the {roles[1]}: {few(lost)}."
            f"{other_side}{near_matches(lost, strays)} {remedy}"
        )


def row_codes(columns: Iterable[Array]) -> tuple[Array, Array]:
    """Number the distinct rows in sorted order. Returns their codes, and each one's first row."""
    remaining = iter(columns)
    codes = pd.factorize(next(remaining), sort=True)[0]
    first = _first_rows(codes)
    for column in remaining:
        # Sorting is the cost, and a column that parts no rows needs none.
        plain_column = np.asarray(column)
        if plain_column.dtype == object or (plain_column != plain_column[first][codes]).any():
            part, values = pd.factorize(column, sort=True)
            codes = pd.factorize(codes * len(values) + part, sort=True)[0]
            first = _first_rows(codes)
    return codes, first


def _first_rows(codes: Array) -> Array:
    first = np.zeros(codes.max() + 1, dtype=np.int64)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first
