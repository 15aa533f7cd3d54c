"""What to estimate in each area. Pass one as ``indicator=``, or a function of your own.

Your function takes the values of every unit of one area, as a one-dimensional
array, and returns a number. Those here can be called in the same way:

>>> poverty_rate(3)([1, 2, 3, 4])
0.5
>>> gini([1, 1, 1, 1])
0.0
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ._types import Array
from .errors import DataError, check_number

__all__ = [
    "Indicator",
    "gini",
    "mean",
    "poverty_gap",
    "poverty_rate",
    "poverty_severity",
    "quantile",
    "total",
]


@dataclass(frozen=True, repr=False)
class Indicator:
    """A summary of an area's units."""

    name: str
    of_rows: Callable[[Array], Array]  # (draw, unit) to (draw,)
    rate_below: float | None = None
    line: float | None = None  # of any poverty indicator
    is_average: bool = False  # of a value for each unit
    limits: tuple[float, float] | None = None  # if no unit is negative; None for the units' own

    def __call__(self, values: Any = None) -> Any:
        """The indicator of `values`. Without them, itself: ``mean`` and ``mean()`` are the same."""
        if values is None:
            return self
        return float(self.of_rows(np.asarray(values, dtype=float)[None])[0])

    def __repr__(self) -> str:
        return self.name


def _gini(values: Array) -> Array:
    size = values.shape[1]
    ranks = 2 * np.arange(1, size + 1) - size - 1
    return np.sort(values, axis=1) @ ranks / (size * values.sum(axis=1))


def _mean(values: Array) -> Array:
    return values.mean(axis=1)


def _total(values: Array) -> Array:
    return values.sum(axis=1)


def _share_below(values: Array, line: float) -> Array:
    return (values < line).mean(axis=1)


def _mean_shortfall(values: Array, line: float, power: int) -> Array:
    return (np.maximum(1 - values / line, 0) ** power).mean(axis=1)


mean = Indicator("mean", _mean, is_average=True)
total = Indicator("total", _total, limits=(0, np.inf))
gini = Indicator("gini", _gini, limits=(0, 1))


def quantile(probability: float) -> Indicator:
    """The quantile of the area's values; 0.5 is the median."""
    check_number("probability", probability, above=0, below=1)
    return Indicator(f"quantile({probability})", partial(np.quantile, q=probability, axis=1))


def poverty_rate(line: float) -> Indicator:
    """The share of units below the line."""
    check_number("line", line)
    of_rows = partial(_share_below, line=line)
    return Indicator(f"poverty_rate({line})", of_rows, line, line, is_average=True, limits=(0, 1))


def _shortfall(name: str, line: float, power: int) -> Indicator:
    check_number("line", line, above=0)
    of_rows = partial(_mean_shortfall, line=line, power=power)
    return Indicator(f"{name}({line})", of_rows, line=line, is_average=True, limits=(0, 1))


def poverty_gap(line: float) -> Indicator:
    """The mean shortfall from the line, as a fraction of it."""
    return _shortfall("poverty_gap", line, 1)


def poverty_severity(line: float) -> Indicator:
    """The mean squared shortfall from the line, as a fraction of it."""
    return _shortfall("poverty_severity", line, 2)


def as_indicator(choice: Any) -> Indicator:
    """The indicator that ``indicator=choice`` stands for."""
    if choice is None:
        return mean
    if isinstance(choice, Indicator):
        return choice
    if not callable(choice) or choice in (quantile, poverty_rate, poverty_gap, poverty_severity):
        raise DataError(
            f"indicator={choice!r} cannot be used. Pass sae.indicators.total, "
            "sae.indicators.poverty_rate(line) or the like, or a function of an area's values."
        )

    def of_rows(values: Array) -> Array:
        results = np.array([choice(row) for row in values], dtype=float)
        if results.ndim != 1:
            raise DataError("The indicator must return one number for an area's values.")
        return results

    name = f"custom({getattr(choice, '__name__', 'function')})"
    return Indicator(name, of_rows, limits=(-np.inf, np.inf))
