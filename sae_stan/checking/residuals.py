"""The data and their replicates as residuals, a few draws at a time, alike for every family."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from .._parallel import stream
from .._types import Array
from .distributions import Bernoulli, Binomial, Distribution, GammaPoisson, Poisson
from .observations import Replicates
from .subject import Subject

Kind = Literal["areas", "continuous", "count", "trials", "binary", "classes"]
# Added to a discrete variance, so that one event at a tiny rate is not a huge residual.
_STEADYING = 0.5


@dataclass(frozen=True)
class Residuals:
    """Arrays have the shape (unit, draw, class), with one class unless the answers are classes."""

    y: Array
    mean: Array
    variance: Array
    kind: Kind

    @cached_property
    def raw(self) -> Array:
        return self.y - self.mean

    @cached_property
    def _divisor(self) -> Array:
        return self.variance + (0 if self.kind in ("areas", "continuous") else _STEADYING)

    @cached_property
    def scaled(self) -> Array:
        return self.raw / np.sqrt(self._divisor)

    @cached_property
    def squares(self) -> Array:
        return self.scaled**2

    @cached_property
    def expected_squares(self) -> Array:
        return self.variance / self._divisor


def _kind(model: Subject, distribution: Distribution, replicates: Replicates) -> Kind:
    if model.survey is None:
        return "areas"
    if replicates.members is not None:
        return "classes"
    if isinstance(distribution, Poisson | GammaPoisson):
        return "count"
    if isinstance(distribution, Binomial):
        return "trials"
    return "binary" if isinstance(distribution, Bernoulli) else "continuous"


def _dealt(counts: Array, cluster: Array, rng: np.random.Generator) -> Array:
    """Deal each cluster's class counts (cluster, draw, class) to its members at random."""
    shuffled = np.argsort(cluster + rng.random((counts.shape[1], len(cluster))), axis=1).T
    classes = np.tile(np.arange(counts.shape[2]), len(counts))
    dealt = np.empty(shuffled.shape, dtype=np.int64)
    for draw in range(counts.shape[1]):
        dealt[shuffled[:, draw], draw] = np.repeat(classes, counts[:, draw].astype(int).ravel())
    return dealt


def residuals_of(
    model: Subject, posterior: xr.Dataset, seed: int, batch: int
) -> tuple[Residuals, Residuals]:
    """Of the data and of one replicate a draw, in the order of the survey or of the areas."""
    rng = stream(seed, "misfit", batch)
    replicates = model.replicates(posterior, False, int(rng.integers(2**31)))
    distribution = replicates.distribution(slice(0, len(replicates.y)), rng)
    kind = _kind(model, distribution, replicates)
    mean, variance = distribution.moments()
    y, new = replicates.y, distribution.sample(rng)
    if replicates.members is None:
        order = np.argsort(replicates.unit)
        variance = np.broadcast_to(variance, mean.shape)
        y, new, mean, variance = (x[order, :, None] for x in (y[:, None], new, mean, variance))
    else:
        # People, and not their clusters, have weights and belong to groups.
        cluster, answer = replicates.members
        indicator = np.eye(y.shape[1])
        mean = (mean / y.sum(axis=1)[:, None, None])[cluster]
        variance = mean * (1 - mean)
        y, new = indicator[answer[:, None]], indicator[_dealt(new, cluster, rng)]
    variance = np.maximum(variance, 1e-300)
    return Residuals(y, mean, variance, kind), Residuals(new, mean, variance, kind)
