"""What to estimate in each area. Pass one as ``indicator=``, a list of them, or your own function.

Your function takes the values of every unit of one area, as a one-dimensional array, and returns a
number. If the population has weights, it takes those too. Those here can be called in the same way:

>>> poverty_rate(3)([1, 2, 3, 4])
0.5
>>> poverty_rate(3)([1, 2, 3, 4], weights=[1, 1, 3, 3])
0.25
>>> gini([1, 1, 1, 1])
0.0
"""

import inspect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ._types import Array
from ._units import Units
from .errors import DataError, check_number, few

__all__ = [
    "Indicator",
    "gini",
    "mean",
    "poverty_gap",
    "poverty_rate",
    "poverty_severity",
    "quantile",
    "quintile_share",
    "total",
]


@dataclass(frozen=True, repr=False)
class Indicator:
    """A summary of an area's units. The functions of this module make them."""

    name: str
    of_rows: Callable[[Array], Array]  # (draw, unit) to (draw,)
    rate_below: float | None = None
    line: float | None = None  # of any poverty indicator
    is_average: bool = False  # of a value for each unit
    limits: tuple[float, float] | None = None  # if no unit is negative; None for the units' own
    relative: float | None = None  # the line, as a share of the whole population's median
    probability: float | None = None  # of a quantile
    of_weighted: Callable[[Units], Array] | None = None
    is_custom: bool = True

    def __call__(self, values: Any = None, weights: Any = None) -> Any:
        """The indicator of `values`. Without them, itself: ``mean`` and ``mean()`` are the same."""
        if values is None:
            return self
        values = np.asarray(values, dtype=float)
        if weights is not None:
            weights = np.asarray(weights, dtype=float)
            values, weights = values[weights != 0], weights[weights != 0]
        return float(self.of_units(Units(values[None], weights))[0])

    def of_units(self, units: Units) -> Array:
        if self.of_weighted is not None:
            return self.of_weighted(units)
        if units.weights is not None:
            raise DataError(
                f"{self.name} takes no weights. Write it as a function of (values, weights)."
            )
        return self.of_rows(units.values.astype(float))

    @property
    def adds_up(self) -> bool:
        """Whether a whole's value follows from those of its parts."""
        return self.is_average or self.relative is not None or self == total

    def __reduce_ex__(self, protocol: Any) -> Any:
        # The constants keep their identity in another process.
        return self.name if globals().get(self.name) is self else super().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return self.name


def _unweighted(of_units: Callable[[Units], Array], values: Array) -> Array:
    return of_units(Units(values))


def _built_in(name: str, of_units: Callable[[Units], Array], **traits: Any) -> Indicator:
    of_rows = partial(_unweighted, of_units)
    return Indicator(name, of_rows, of_weighted=of_units, is_custom=False, **traits)


def _mean(units: Units) -> Array:
    return units.amount / units.mass


def _total(units: Units) -> Array:
    return units.amount


def _gini(units: Units) -> Array:
    values, weights = units.ranked
    ranks = (2 * units.mass_below / units.mass - 1).astype(values.dtype)
    return np.vecdot(values, ranks if weights is None else ranks * weights) / _total(units)


def _quintile_share(units: Units) -> Array:
    values = units.values
    low, high = (units.quantile(p).astype(values.dtype)[:, None] for p in (0.2, 0.8))
    with np.errstate(divide="ignore", invalid="ignore"):
        return units.total(values * (values > high)) / units.total(values * (values <= low))


def _poverty(units: Units, line: float | None, relative: float, power: int) -> Array:
    """The measures of Foster, Greer & Thorbecke (1984)."""
    lines = np.array([line])
    if line is None:
        lines = relative * (units.quantile(0.5) if units.median is None else units.median)
    lines = lines.astype(np.result_type(units.values, np.float32))[:, None]
    if power == 0:
        return units.mean(units.values < lines)
    shortfall = np.maximum(lines - units.values, 0)
    return (
        units.mean(shortfall if power == 1 else shortfall**2) / lines[:, 0].astype(float) ** power
    )


mean = _built_in("mean", _mean, is_average=True)
"""The mean of the area's values, which is the default indicator."""
total = _built_in("total", _total, limits=(0, np.inf))
"""The sum of the area's values."""
gini = _built_in("gini", _gini, limits=(0, 1))
"""The Gini coefficient: 0 if all units have the same, and near 1 if one has everything."""
quintile_share = _built_in("quintile_share", _quintile_share, limits=(0, np.inf))
"""The income of the units above the top quintile, over that of those up to the bottom one."""


def quantile(probability: float) -> Indicator:
    """The quantile of the area's values; 0.5 is the median.

    Parameters
    ----------
    probability : float
        This share of the area's units lies below the quantile.
    """
    check_number("probability", probability, above=0, below=1)
    of_units = partial(Units.quantile, probability=probability)
    return _built_in(f"quantile({probability})", of_units, probability=probability)


def _of_the_poor(name: str, line: float | None, relative: float | None, power: int) -> Indicator:
    if (line is None) == (relative is None):
        raise DataError(f"{name} takes a line, or relative=, a share of the median such as 0.6.")
    of_units = partial(_poverty, line=line, relative=relative or 0, power=power)
    if line is None:
        check_number("relative", relative, above=0, below=10)
        return _built_in(f"{name}(relative={relative})", of_units, relative=relative, limits=(0, 1))
    check_number("line", line, above=0 if power else -np.inf)
    traits = {"rate_below": None if power else line, "line": line, "is_average": True}
    return _built_in(f"{name}({line})", of_units, **traits, limits=(0, 1))


def poverty_rate(line: float | None = None, *, relative: float | None = None) -> Indicator:
    """The share of units below the line, or below a share of the whole population's median.

    Parameters
    ----------
    line : float
        This is the poverty line, in the units of the response.
    relative : float
        In place of ``line``, the line is this share of the whole population's median, such as 0.6.
    """
    return _of_the_poor("poverty_rate", line, relative, 0)


def poverty_gap(line: float | None = None, *, relative: float | None = None) -> Indicator:
    """The mean shortfall from the line, as a fraction of it.

    Parameters
    ----------
    line : float
        This is the poverty line, in the units of the response.
    relative : float
        In place of ``line``, the line is this share of the whole population's median, such as 0.6.
    """
    return _of_the_poor("poverty_gap", line, relative, 1)


def poverty_severity(line: float | None = None, *, relative: float | None = None) -> Indicator:
    """The mean squared shortfall from the line, as a fraction of it.

    Parameters
    ----------
    line : float
        This is the poverty line, in the units of the response.
    relative : float
        In place of ``line``, the line is this share of the whole population's median, such as 0.6.
    """
    return _of_the_poor("poverty_severity", line, relative, 2)


def _weighted_call(function: Callable[..., Any], name: str, units: Units) -> Callable[[Array], Any]:
    """A function that needs weights gets ones if the population has none."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        parameters = inspect.Signature().parameters
    needed = [
        each
        for each in parameters.values()
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    weights = np.ones(units.values.shape[1]) if units.weights is None else units.weights
    weights = weights.astype(float)
    if len(needed) == 2 and needed[1].kind != inspect.Parameter.KEYWORD_ONLY:
        return lambda row: function(row, weights)
    if "weights" in parameters and (len(needed) == 2 or units.weights is not None):
        return partial(function, weights=weights)
    if units.weights is not None:
        raise DataError(f"{name} takes no weights. Write it as a function of (values, weights).")
    return function


def _apply(function: Callable[..., Any], name: str, units: Units) -> Array:
    results = list(map(_weighted_call(function, name, units), units.values.astype(float)))
    if np.ndim(results) != 1:
        raise DataError("The indicator must return one number for an area's values.")
    return np.array(results, dtype=float)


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
    name = f"custom({getattr(choice, '__name__', 'function')})"
    made = _built_in(name, partial(_apply, choice, name), limits=(-np.inf, np.inf))
    return replace(made, is_custom=True)


def as_indicators(choice: Any) -> tuple[Indicator, ...]:
    """Of one choice, or a list of them."""
    chosen = list(map(as_indicator, choice if isinstance(choice, list | tuple) else [choice]))
    if not chosen:
        raise DataError("indicator= is empty. Name at least one, or leave it out for the mean.")
    if twice := [name for name, count in Counter(map(str, chosen)).items() if count > 1]:
        raise DataError(
            f"Several indicators are named {few(twice)}. List each once, and write your own "
            "functions with def, so that each has a name."
        )
    return tuple(chosen)
