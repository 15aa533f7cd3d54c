"""Reading tables of estimates by period, and tables of changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table
from ..data.labels import Labels
from ..data.timeline import Timeline
from ..errors import DataError, few
from ..files.values import label_key
from .summary import label_columns

DIRECTIONS = ("rose", "fell", "unclear")


def label_text(label: Any) -> str:
    """A label's key, in which a date at midnight is the same as its text."""
    is_date = isinstance(label, pd.Timestamp) and label == label.normalize()
    return label.date().isoformat() if is_date else label_key(label)


def period_position(names: list[str], period: Any) -> int:
    if label_text(period) not in names:
        raise DataError(
            f"There are no estimates for the period {period!r}. Choose from {few(names, 15)}."
        )
    return names.index(label_text(period))


def time_column(table: pd.DataFrame) -> str | None:
    time = table.attrs.get("time")
    return time if time in table else None


@dataclass(frozen=True)
class Periods:
    """A table's periods in order, with their places in time, and the period of each row."""

    column: str
    names: list[str]
    moments: Array
    of_row: Array

    @classmethod
    def of(cls, table: pd.DataFrame, time: str | None = None) -> "Periods":
        """`time` names the column, for a table that does not record it."""
        column = time or time_column(table)
        if column is None:
            raise DataError(
                "The table does not say that it is by period. Take it from a model with time=, "
                "or name its column of periods with time=."
            )
        checked = Table.of(table, "estimates")
        labels = checked.complete(column)
        recorded = Labels(table.attrs.get("periods", ())).positions(labels)
        if column == time_column(table) and (recorded >= 0).all():
            moments = np.asarray(table.attrs["moments"])[recorded]
        elif labels.nunique() == 1:
            moments = np.zeros(len(labels))
        else:
            moments = Timeline(column, checked, checked).moments_of(checked)
        distinct, first, of_row = np.unique(moments, return_index=True, return_inverse=True)
        return cls(column, list(map(label_text, labels.iloc[first])), distinct, of_row)

    def position(self, period: Any) -> int:
        return period_position(self.names, period)

    def last_with(self, has_sample: Array) -> int:
        """Later periods are forecasts. Without any sample, nothing shows which those are."""
        return int(self.of_row[has_sample].max() if has_sample.any() else self.of_row.max())


def one_period(table: pd.DataFrame, period: Any, time: str | None = None) -> pd.DataFrame:
    """The rows of one period, or all of them if `period` is None."""
    if period is None:
        return table
    periods = Periods.of(table, time)
    return table[periods.of_row == periods.position(period)]


def place_columns(table: pd.DataFrame, time: str | None = None) -> list[str]:
    """The label columns, but for the period."""
    return [name for name in label_columns(table) if name != (time or time_column(table))]


def is_change(result: Any) -> bool:
    """Of a table, or of area draws."""
    return str(result.attrs.get("indicator", "")).startswith("change in ")


def refuse_change(table: pd.DataFrame) -> None:
    if is_change(table):
        raise DataError(
            "These are changes between periods, whose CVs mean nothing and which have no direct "
            "estimates. Use the estimates by period, or show the changes with plots.intervals."
        )


def as_published(table: pd.DataFrame) -> pd.DataFrame:
    """A change near 0 has a huge CV however well it is known, so it gets a direction instead."""
    if not is_change(table):
        return table
    empty = [name for name in ("n", "N") if name in table and table[name].isna().all()]
    table = table.drop(columns=["cv", "reliability", *empty], errors="ignore")
    if "lower" not in table or "upper" not in table:
        return table
    rose, fell, unclear = DIRECTIONS
    direction = np.select([table["lower"] > 0, table["upper"] < 0], [rose, fell], unclear)
    return table.assign(direction=pd.Series(direction, table.index).mask(table["lower"].isna()))
