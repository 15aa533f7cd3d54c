"""How an effect moves through time: its prior at the periods with data, and its law at others.

Arrays of values have a period, or a row, on their first axis and draws on their last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._types import Array
from ..data.timeline import Timeline, is_whole
from ..errors import DataError
from .effect import MarkovField


@dataclass(frozen=True)
class Scales:
    """Draws of a process's SD and of its correlation at one step."""

    sd: Array
    rho: Array


@dataclass(frozen=True)
class Beside:
    """The value of a series on one side of a moment. The gap is infinite if there is none."""

    value: Array
    gap: Array


# From a series at the periods with data, and standard normal noise, to its values at new moments.
Extension = Callable[[Array, Array, Scales], Array]


class Process(ABC):
    dependence_range: tuple[float, float] | None = None
    sums_to_zero = False

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self.moments = timeline, timeline.moments

    @abstractmethod
    def field(self, series: int) -> MarkovField | None:
        """The prior of so many series, laid out period by period."""

    @abstractmethod
    def fresh(self, noise: Array, scales: Scales) -> Array:
        """A series from the prior, at the periods with data."""

    @abstractmethod
    def extension(self, new: Array) -> Extension:
        """`new` is sorted. Each is drawn given the periods with data and the new ones before it."""

    @abstractmethod
    def between(self, before: Beside, after: Beside, scales: Scales) -> tuple[Array, Array]:
        """The mean and variance of a value, given those on either side."""

    def _require_grid(self, new: Array) -> None:
        if self.timeline.is_regular and not is_whole(new):
            raise DataError(
                f"Some periods asked for lie between the even steps of {self.timeline.column!r} in "
                "the model's table. Give them rows there, with an empty response, and fit again."
            )


class Autoregression(Process):
    """Stationary, with the correlation rho^g at a gap of g steps."""

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(timeline)
        # A negative correlation has no fractional power.
        self.dependence_range = (-1.0 if timeline.is_regular else 0.0, 1.0)

    def field(self, series: int) -> MarkovField | None:
        size = series * len(self.moments)
        none = sparse.csr_array((size, size))
        return MarkovField(none, np.ones(size), np.zeros(size), gaps=np.diff(self.moments))

    def between(self, before: Beside, after: Beside, scales: Scales) -> tuple[Array, Array]:
        a, b = scales.rho**before.gap, scales.rho**after.gap
        divisor = 1 - (a * b) ** 2
        mean = (a * (1 - b**2) * before.value + b * (1 - a**2) * after.value) / divisor
        return mean, scales.sd**2 * (1 - a**2) * (1 - b**2) / divisor

    def _filled(self, known: dict[float, Array], new: Array, noise: Array, scales: Scales) -> Array:
        nothing = np.zeros(1)
        known = known | {-np.inf: nothing, np.inf: nothing}
        for moment, step in zip(new, noise, strict=True):
            times = np.array(list(known))
            sides = float(times[times < moment].max()), float(times[times > moment].min())
            before, after = (Beside(known[t], np.array(abs(t - moment))) for t in sides)
            mean, variance = self.between(before, after, scales)
            known[moment] = mean + np.sqrt(variance) * step
        return np.array([known[moment] for moment in new])

    def fresh(self, noise: Array, scales: Scales) -> Array:
        return self._filled({}, self.moments, noise, scales)

    def extension(self, new: Array) -> Extension:
        if self.dependence_range:
            self._require_grid(new)
        return lambda values, noise, scales: self._filled(
            dict(zip(self.moments, values, strict=True)), new, noise, scales
        )


class Independent(Autoregression):
    def __init__(self, timeline: Timeline) -> None:
        super().__init__(timeline)
        self.dependence_range = None

    def field(self, series: int) -> None:
        return None


class RandomWalk(Process):
    """Of order 1 or 2, scaled so that the SD is the typical distance from its mean or line.

    A walk has no variance of its own, only a generalised covariance that holds for contrasts.
    That gives it one law at any moments, evenly spaced or not.
    """

    sums_to_zero = True

    def __init__(self, timeline: Timeline, order: int) -> None:
        super().__init__(timeline)
        self.order = order
        if len(self.moments) <= order:
            raise DataError("'rw2' needs data of three periods or more. Use 'rw1'.")
        self._contrasts = linalg.null_space(self._polynomials(self.moments).T)
        raw = self._contrasts.T @ self._kernel(self.moments) @ self._contrasts
        variances = ((self._contrasts @ raw) * self._contrasts).sum(axis=1)
        self._typical = float(np.exp(np.log(variances).mean()))
        self._covariance = raw / self._typical

    def _polynomials(self, moments: Array) -> Array:
        return np.vander(moments - self.moments.mean(), self.order, increasing=True)

    def _kernel(self, moments: Array) -> Array:
        gap = np.abs(moments[:, None] - moments)
        if self.order == 1:
            return -gap / 2
        # On a grid the second differences are independent; off it, the slope is a Wiener process.
        return (gap**3 - gap * self.timeline.is_regular) / 12

    @cached_property
    def _precision(self) -> Array:
        precision = self._contrasts @ np.linalg.solve(self._covariance, self._contrasts.T)
        if self.order == 1:
            return np.triu(np.tril(precision, 1), -1)
        # The walk leaves a slope free. The trend has one apart, so any proper prior will do here.
        line = self._polynomials(self.moments)[:, 1]
        return precision + np.outer(line, line) / (line @ line)

    def field(self, series: int) -> MarkovField:
        diagonal, periods = np.diag(self._precision), len(self.moments)
        between = sparse.csr_array(np.diag(diagonal) - self._precision)
        return MarkovField(
            sparse.csr_array(sparse.kron(between, sparse.eye_array(series), format="csr")),
            np.repeat(diagonal, series),
            np.zeros(series * periods),
            dependence=(1, 0),
            zero_sums=list(np.arange(series * periods).reshape(periods, series).T),
        )

    def fresh(self, noise: Array, scales: Scales) -> Array:
        root = self._contrasts @ np.linalg.cholesky(self._covariance)
        return scales.sd * (root @ noise[self.order :])

    def _kriging(self, moments: Array) -> tuple[Array, float]:
        """The weights that predict the last moment from the others, and the error's SD."""
        kernel, basis = self._kernel(moments) / self._typical, self._polynomials(moments)
        corner = np.zeros((self.order, self.order))
        system = np.block([[kernel[:-1, :-1], basis[:-1]], [basis[:-1].T, corner]])
        target = np.append(kernel[:-1, -1], basis[-1])
        solution = np.linalg.solve(system, target)
        return solution[: -self.order], max(float(-solution @ target), 0) ** 0.5

    def extension(self, new: Array) -> Extension:
        if self.order == 2:
            self._require_grid(new)
        steps = [self._kriging(np.append(self.moments, new[: i + 1])) for i in range(len(new))]

        def extend(values: Array, noise: Array, scales: Scales) -> Array:
            for (weights, spread), step in zip(steps, noise, strict=True):
                values = np.vstack([values, weights @ values + spread * scales.sd * step])
            return values[len(self.moments) :]

        return extend

    def between(self, before: Beside, after: Beside, scales: Scales) -> tuple[Array, Array]:
        assert self.order == 1
        nearness = 1 / before.gap + 1 / after.gap
        mean = (before.value / before.gap + after.value / after.gap) / nearness
        return mean, scales.sd**2 / (self._typical * nearness)


def process(kind: str, timeline: Timeline) -> Process:
    if kind in ("rw1", "rw2"):
        return RandomWalk(timeline, int(kind[-1]))
    return Autoregression(timeline) if kind == "ar1" else Independent(timeline)
