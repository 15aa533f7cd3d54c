"""What a regression needs of an effect. Each kind of effect is a file beside this one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from .._draws import Variables
from .._types import Array
from ..data.rows import Rows
from .scales import ScalePrior

# For some rows and some draws, what an effect adds to the predictor: shape (row, draw).
Contribution = Callable[[Rows, np.random.Generator, slice], Array]


@dataclass(frozen=True)
class MarkovField:
    """The precision diag(base + lambda slope) - lambda links of markov_fields_lpdf.

    `dependence` and `share` are each a pair (a, b) that stands for a + b times the effect's
    dependence parameter. The first gives lambda, and the second this field's share of the
    effect's variance. With `gaps`, the field is AR(1) series instead, laid out period by period.
    """

    links: sparse.csr_array
    base: Array
    slope: Array
    dependence: tuple[float, float] = (0, 1)
    share: tuple[float, float] = (1, 0)
    eigenvalue: Array = field(default_factory=lambda: np.zeros(0))
    multiplicity: Array = field(default_factory=lambda: np.zeros(0))
    zero_sums: Sequence[Array] = ()  # sets of levels
    trades_with_intercept: bool = False
    gaps: Array | None = None

    @property
    def series(self) -> int:
        return 0 if self.gaps is None else len(self.base) // (len(self.gaps) + 1)


@dataclass(frozen=True)
class Part:
    """One vector of an effect, as Stan samples it. Without a field it is independent."""

    size: int
    level: Array  # of each row
    covariate: Array | None = None  # of each row, for a slope
    scale: int = 0  # which of the effect's scales it has
    field: MarkovField | None = None


@dataclass(frozen=True)
class Sampled:
    """An effect's draws on the user's scale. Each array begins with (chain, draw)."""

    parts: list[Array]
    scales: list[Array]
    dependence: Array | None = None


class Effect(ABC):
    scale_priors: Sequence[ScalePrior]
    dependence_range: tuple[float, float] | None = None  # over which it is uniform

    @abstractmethod
    def parts(self, rows: Rows) -> list[Part]: ...

    @abstractmethod
    def variables(self, sampled: Sampled) -> Variables:
        """Its variables in the posterior. Effects that use one name are joined end to end."""

    @abstractmethod
    def labels(self) -> dict[str, Sequence[Any]]:
        """The labels along the dimensions of those variables."""

    @abstractmethod
    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        """The effect of any of these rows, with fresh draws for levels that the fit lacks."""

    def given_others(self, posterior: xr.Dataset) -> tuple[Array, Array]:
        """The prior mean and SD of each level, given all the others: shape (level, draw)."""
        raise NotImplementedError
