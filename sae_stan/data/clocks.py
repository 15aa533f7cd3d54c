"""Reading periods as numbers: from numbers, dates or ordered labels."""

import datetime
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError, few
from .labels import Labels

_DATE = re.compile(r"(\d{4}-\d\d(?:-\d\d(?:[ T][\d:.]+)?)?)(?:/[\d-]+)?")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_CODE = re.compile(r"(19|20)\d\d(\.?[1-4]|[0-5]\d|\.0[1-9]|\.1[12]|(0[1-9]|1[0-2])[0-3]\d)")


class Clock(Protocol):
    def read(self, labels: Sequence[Any]) -> Array:
        """A number for each period, or NaN if it is of another kind."""


def _as_number(label: Any) -> float:
    if isinstance(label, numbers.Real):
        return float(label)
    text = str(label).strip()
    return float(text) if re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else np.nan


def _as_date(label: Any) -> pd.Timestamp | None:
    """A pandas Period goes by its text, which is how a saved fit gives it back."""
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label).tz_localize(None)
    text = str(label).strip()
    if found := _QUARTER.fullmatch(text):
        return pd.Timestamp(int(found[1]), 3 * int(found[2]) - 2, 1)
    try:
        return pd.Timestamp(found[1]) if (found := _DATE.fullmatch(text)) else None
    except ValueError:
        return None


class Numbers:
    def read(self, labels: Sequence[Any]) -> Array:
        return np.array([_as_number(label) for label in labels])


class Days:
    def read(self, labels: Sequence[Any]) -> Array:
        dates = map(_as_date, labels)
        return np.array([np.nan if each is None else each.to_julian_date() for each in dates])


@dataclass(frozen=True)
class Months:
    """Dates on one day of the month, which are evenly spaced although months differ in length."""

    day: int | None  # or the last

    def _place(self, date: pd.Timestamp) -> float:
        return 12 * date.year + date.month + (date.day - (self.day or date.days_in_month)) / 31

    def read(self, labels: Sequence[Any]) -> Array:
        return np.array([np.nan if d is None else self._place(d) for d in map(_as_date, labels)])


@dataclass(frozen=True)
class Order:
    categories: Labels

    def read(self, labels: Sequence[Any]) -> Array:
        position = self.categories.positions(labels)
        return np.where(position < 0, np.nan, position)


def refuse_codes(name: str, periods: Array) -> None:
    """From 201012 to 201101 is one month, and not 89."""
    texts = [f"{period:.10g}" for period in np.unique(periods)]
    years_or_months = {text[: 6 if len(text) == 8 else 4] for text in texts}
    if all(map(_CODE.fullmatch, texts)) and len(years_or_months) > 1:
        raise DataError(
            f"{name!r} seems to hold coded dates, {', '.join(texts[:3])}, whose differences are "
            "not lengths of time. Convert them to dates, or to text such as '2010-12' or '2010Q4'."
        )


def _calendar(name: str, labels: list[Any]) -> Clock | None:
    if np.isfinite(periods := Numbers().read(labels)).all():
        refuse_codes(name, periods)
        return Numbers()
    dates = [date for date in map(_as_date, labels) if date is not None]
    if len(dates) < len(labels):
        return None
    if any(date != date.normalize() for date in dates):
        return Days()
    if all(date.is_month_end for date in dates):
        return Months(None)
    return Months(dates[0].day) if len({date.day for date in dates}) == 1 else Days()


def choose_clock(column: pd.Series) -> Clock:
    name, labels = str(column.name), list(Labels.of(column).index)
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    try:
        calendar = _calendar(name, labels)
    except DataError:
        if not is_ordered:
            raise
        calendar = None
    if is_ordered and (calendar is None or (np.diff(calendar.read(labels)) <= 0).any()):
        return Order(Labels(column.cat.categories))
    if calendar is None:
        raise DataError(
            f"The periods in {name!r} cannot be ordered: {few(labels)}. Give numbers, dates, text "
            "such as '2010-12' or '2010Q4', or an ordered category: pd.Categorical(values, "
            "[first, second, ...], ordered=True)."
        )
    return calendar
