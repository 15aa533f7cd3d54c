"""The units of one group in some draws, and what several indicators share of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._types import Array


@dataclass(frozen=True)
class Units:
    """`values` has the shape (draw, unit). Without `weights`, every unit counts once.

    `median` is the whole population's, in each draw. With `are_bins`, each value is the mean of
    many neighbouring units.
    """

    values: Array
    weights: Array | None = None
    median: Array | None = None
    are_bins: bool = False

    @cached_property
    def mass(self) -> float:
        return float(
            self.values.shape[1] if self.weights is None else self.weights.sum(dtype=float)
        )

    def total(self, terms: Array) -> Array:
        """Of a term for each unit."""
        if self.weights is None:
            # Counting in 32 bits is several times quicker than NumPy's default of 64.
            return terms.sum(axis=1, dtype=np.int32 if terms.dtype == bool else None).astype(float)
        return (terms * self.weights).sum(axis=1, dtype=float)

    @cached_property
    def amount(self) -> Array:
        return self.total(self.values)

    def mean(self, terms: Array) -> Array:
        return self.total(terms) / self.mass

    @cached_property
    def ranked(self) -> tuple[Array, Array | None]:
        """The values in rising order, and their weights."""
        if self.weights is None:
            return np.sort(self.values, axis=1), None
        order = np.argsort(self.values, axis=1)
        values, weights = np.take_along_axis(self.values, order, axis=1), self.weights[order]
        # Equal values share their weights, so that the order of the rows has no part.
        repeats = np.zeros(values.shape, bool)
        repeats[:, 1:] = values[:, 1:] == values[:, :-1]
        tied = repeats | np.roll(repeats, -1, axis=1)
        run, weights = np.cumsum(~repeats[tied]) - 1, weights.astype(float)
        weights[tied] = (np.bincount(run, weights[tied]) / np.bincount(run))[run]
        return values, weights

    @cached_property
    def mass_below(self) -> Array:
        """Up to the middle of each ranked unit."""
        weights = self.ranked[1]
        if weights is None:
            return np.arange(self.values.shape[1])[None] + 0.5
        return weights.cumsum(axis=1, dtype=float) - weights / 2

    def quantile(self, probability: float) -> Array:
        """Linear between the units, as in NumPy and R, to which equal weights reduce."""
        values, weights = self.ranked
        if weights is None:
            last = values.shape[1] - 1
            place = probability * (last + 1) - 0.5 if self.are_bins else probability * last
            left, share = divmod(min(max(place, 0), last), 1)
            low, high = values[:, [int(left), min(int(left) + 1, last)]].astype(float).T
            return low + share * (high - low)
        return self._weighted_quantile(probability)

    def _weighted_quantile(self, probability: float) -> Array:
        values, below = self.ranked[0], self.mass_below
        first, last = (0, self.mass) if self.are_bins else (below[:, :1], below[:, -1:])
        target = np.clip(first + probability * (last - first), below[:, :1], below[:, -1:])
        left = (below <= target).sum(axis=1, keepdims=True) - 1
        sides = np.hstack([left, np.minimum(left + 1, values.shape[1] - 1)])
        (low, high), (start, end) = (
            np.take_along_axis(x, sides, axis=1).T for x in (values, below)
        )
        share = (target[:, 0] - start) / np.maximum(end - start, 1e-300)
        return low + share * (high - low)

    def bins(self, count: int) -> Array:
        """The means of so many runs of the ranked units, each with the same mass."""
        values, weights = self.ranked
        weights = np.broadcast_to(1.0 if weights is None else weights, values.shape)
        edges, means = np.linspace(0, self.mass, count + 1), np.empty((len(values), count))
        for draw, (value, weight) in enumerate(zip(values, weights, strict=True)):
            masses, sums = (np.cumsum(np.append(0.0, x)) for x in (weight, weight * value))
            means[draw] = np.diff(np.interp(edges, masses, sums)) * count / self.mass
        return means.astype(values.dtype)
