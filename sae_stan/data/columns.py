"""Checked access to the columns of a user's table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, few, suggestion, warn
from .frames import as_pandas
from .labels import Labels
from .limits import ROWS, check_limit


def is_missing(column: pd.Series) -> Array:
    """True for NaN, None and blank text."""
    if column.dtype.kind == "f":
        # To Arrow, NaN is a value and only null is missing.
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    if pd.api.types.is_numeric_dtype(column):
        return column.isna().to_numpy()
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"{column.name!r} holds lists or records. Give it one number or label a row."
        ) from None
    blank = [isinstance(value, str) and not value.strip() for value in values]
    return np.array([*blank, True])[codes]


@dataclass(frozen=True)
class Table:
    """A DataFrame with the words that messages use for it and for its rows."""

    frame: pd.DataFrame
    role: str
    row_label: str | None = None

    @classmethod
    def of(cls, frame: Any, role: str) -> "Table":
        """A checked table from a pandas, polars or pyarrow one."""
        frame = as_pandas(frame)
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"The {role} must be a pandas DataFrame, or a polars or pyarrow table, not "
                f"{type(frame).__name__}. sae.read_table reads one from a file."
            )
        if len(frame) == 0:
            raise DataError(f"The {role} is empty. Check how it was read or filtered.")
        check_limit(len(frame), ROWS, f"The rows of the {role}", "Work on one region at a time.")
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()].unique()
            raise DataError(f"The {role} has several columns named {few(repeated)}. Rename them.")
        return cls(frame, role)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, rows: Array) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def column(self, name: str) -> pd.Series:
        if not isinstance(name, str):
            raise DataError(f"Name a column of the {self.role} by text, not {type(name).__name__}.")
        if name not in self.frame.columns:
            raise DataError(
                f"The {self.role} has no column {name!r}. {suggestion(name, self.frame.columns)}"
            )
        return self.frame[name]

    def refuse(self, bad: Array, name: str, problem: str, remedy: str) -> None:
        """Raise if any row is bad, naming the first few."""
        if bad.any():
            if self.row_label is None:
                where = f"rows {few(self.frame.index[bad])}"
            else:
                where = f"{self.row_label} {few(self.frame[self.row_label][bad].unique())}"
            raise DataError(f"{name!r} in the {self.role} {problem} ({where}). {remedy}")

    def complete(self, name: str) -> pd.Series:
        column = self.column(name)
        remedy = "Fill them in or drop them."
        if self.role in ("population", "census"):
            remedy = "Fill them in. Rows that are dropped instead are left out of the estimates."
        self.refuse(is_missing(column), name, "has missing values", remedy)
        return column

    def as_numbers(self, column: pd.Series, name: str) -> Array:
        """Floats, with NaN for missing values. Text and infinity are refused."""
        if column.dtype.kind in "mMc":
            raise DataError(
                f"{name!r} in the {self.role} is {column.dtype}. Convert it to numbers."
            )
        numeric = pd.api.types.is_numeric_dtype(column)
        parsed = column if numeric else pd.to_numeric(column.astype(object), errors="coerce")
        values = parsed.to_numpy(dtype=float, na_value=np.nan, copy=True)
        text = np.isnan(values) & ~is_missing(column)
        if text.any():
            self.refuse(
                text,
                name,
                f"must hold numbers but has the text {few(column[text].unique(), 3)}",
                "Correct those values, or make them missing.",
            )
        self.refuse(np.isinf(values), name, "has infinite values", "Correct or drop them.")
        return values

    def numbers(self, name: str, missing_ok: bool = False) -> Array:
        return self.as_numbers(self.column(name) if missing_ok else self.complete(name), name)

    def codes(self, name: str | None) -> Array:
        """A number for each label of a complete column; zeros if none is named."""
        if name is None:
            return np.zeros(len(self), dtype=np.int64)
        column = self.complete(name)
        return Labels.of(column).positions(column)

    def sizes(self, name: str | None) -> Array:
        """How many units each row stands for; ones if no column is named."""
        if name is None:
            return np.ones(len(self))
        sizes = self.numbers(name)
        self.refuse(sizes < 0, name, "has negative sizes", "Correct or drop those rows.")
        return sizes

    def weights(self, name: str | None, zero_ok: bool = False) -> Array:
        """Positive weights, or with `zero_ok` some of them zero; ones if no column is named."""
        if name is None:
            return np.ones(len(self))
        weights = self.numbers(name)
        bad = weights < 0 if zero_ok else weights <= 0
        self.refuse(
            bad,
            name,
            f"has {'negative' if zero_ok else 'zero or negative'} weights, "
            f"{few(np.unique(weights[bad]), 3)}",
            "Correct them, or calibrate with bounds.",
        )
        if not weights.any():
            raise DataError(f"{name!r} is zero in every row of the {self.role}. Check the column.")
        if np.count_nonzero(weights) >= 100 and weights.max() > weights.sum() / 4:
            warn(
                f"One row has {weights.max() / weights.sum():.0%} of all the weight in {name!r}, "
                f"with {weights.max():,.6g}, so it decides much of every estimate. If that is a "
                "slip or a code for a missing weight, correct it."
            )
        return weights

    def answered(self, response: pd.Series, name: str) -> Array:
        """Which rows have a response, with a warning that counts the others."""
        missing = is_missing(response)
        if missing.all():
            raise DataError(
                f"{name!r} is missing in every row of the {self.role}. Check the column."
            )
        if missing.any():
            warn(
                f"Dropped {missing.sum():,} of {len(self):,} rows of the {self.role} whose "
                f"{name!r} is missing. They count as unsampled."
            )
        return ~missing
