"""Direct estimates of indicators, as means of a variable with their variance (Deville 1999)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .. import indicators
from .._types import Array
from .._units import Units
from ..errors import DataError
from ..indicators import Indicator
from .linearisation import Answers


def _units(y: Array, weight: Array, median: float | None = None) -> Units:
    return Units(y[None], weight, None if median is None else np.array([median]))


def _of_gini(y: Array, weight: Array, gini: float) -> Array:
    order = np.argsort(y)
    share, values = weight[order] / weight.sum(), y[order]
    below, mean = share.cumsum() - share / 2, share @ values
    above = mean - (share * values).cumsum() + share * values / 2
    return (2 * (values * below + above) / mean - (gini + 1) * values / mean)[np.argsort(order)]


def _of_quantile(y: Array, units: Units, probability: float, quantile: float) -> Array:
    """The density is read from the quantiles that lie a standard error or two to each side."""
    reach = 2 * np.sqrt(probability * (1 - probability) / len(y))
    low, high = max(probability - reach, 0), min(probability + reach, 1)
    return (y > quantile) * (units.quantile(high) - units.quantile(low)) / (high - low)


def _of_quintile_share(y: Array, units: Units, ratio: float) -> Array:
    low, high = units.quantile(0.2), units.quantile(0.8)
    bottom = units.mean(units.values * (y <= low))
    return (np.maximum(y - high, 0) + ratio * np.maximum(low - y, 0)) / bottom


def _influence(indicator: Indicator, y: Array, units: Units, value: float) -> Array:
    """Up to a constant. A relative line is taken as fixed, since it rests on the whole survey."""
    assert units.weights is not None
    if indicator.adds_up:
        return indicator.of_units(Units(y[:, None], None, units.median))
    if indicator.probability is not None:
        return _of_quantile(y, units, indicator.probability, value)
    if indicator == indicators.gini:
        return _of_gini(y, units.weights, value)
    if indicator == indicators.quintile_share:
        return _of_quintile_share(y, units, value)
    return np.zeros(len(y))


class OfIndicator:
    """An indicator in each domain but the last, which holds the rows without an answer."""

    def __init__(self, indicator: Indicator, answers: Answers, has_replicates: bool) -> None:
        if indicator == indicators.total:
            raise DataError("Direct estimates are not of totals. Multiply the mean by the size.")
        if indicator.is_custom and not has_replicates:
            raise DataError(
                f"The variance of {indicator} needs replicate weights. Pass replicates=."
            )
        self._indicator, self._answers = indicator, answers
        rows = pd.Series(answers.domain).groupby(answers.domain).indices
        self._rows = {domain: at for domain, at in rows.items() if domain < answers.domains - 1}

    def _each(self, weight: Array, use: Callable[[int, Array, Units, float], object]) -> None:
        y, median = self._answers.y, None
        if self._indicator.relative:
            counted = (weight > 0) & (self._answers.domain < self._answers.domains - 1)
            median = float(_units(y[counted], weight[counted]).quantile(0.5)[0])
            if median <= 0:
                raise DataError("The survey's median is not positive, so give the line itself.")
        for domain, rows in self._rows.items():
            if len(rows := rows[weight[rows] > 0]):
                units = _units(y[rows], weight[rows], median)
                with np.errstate(divide="ignore", invalid="ignore"):
                    use(domain, rows, units, float(self._indicator.of_units(units)[0]))

    def values(self, weight: Array) -> Array:
        """NaN where a domain has no weight, or the indicator is undefined."""
        found = np.full(self._answers.domains, np.nan)
        self._each(weight, lambda domain, rows, units, value: found.put(domain, value))
        return np.where(np.isfinite(found), found, np.nan)

    def linearised(self) -> Answers:
        answers = self._answers
        z = np.zeros(len(answers.y))

        def fill(domain: int, rows: Array, units: Units, value: float) -> None:
            influence = _influence(self._indicator, answers.y[rows], units, value)
            z[rows] = value + influence - np.average(influence, weights=units.weights)

        self._each(answers.weight, fill)
        return Answers(
            np.where(np.isfinite(z), z, 0), answers.weight, answers.domain, answers.domains
        )

    def replicate_variance(self, columns: list[Array], scales: Array) -> Array:
        changes = np.array([self.values(each) for each in columns]) - self.values(
            self._answers.weight
        )
        return scales @ np.nan_to_num(changes) ** 2
