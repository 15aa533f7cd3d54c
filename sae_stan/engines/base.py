"""What both engines take and return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from .._types import Array
from ..errors import EngineError

MAX_DEPTH = 10
# The parameters, of any program, that say how much things vary. Further modes lie along these.
SCALES = (
    "sigma_v",
    "sigma_u",
    "sigma",
    "lambda",
    "rho",
    "tau",
    "eta",
    "kappa",
    "free_kappa",
    "cv",
)
STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}


class StanFailure(EngineError):
    """Stan refused a program or its data. `reason` holds its own words."""

    def __init__(self, message: str, reason: object = "") -> None:
        super().__init__(message)
        self.reason = str(reason)


@dataclass(frozen=True)
class Problem:
    """A Stan program with its data."""

    name: str
    source: str
    data: Mapping[str, Any]
    initial: Mapping[str, Any]  # a plausible value of every parameter; if empty, Stan draws them
    outputs: tuple[str, ...]  # if empty, every variable
    has_fields: bool = False  # a Markov field has a few slow directions among very many
    has_series: bool = False  # a persistent AR(1) series narrows the area effects' tail


@dataclass(frozen=True)
class Valley:
    """The value of a scale that parts two regions of the posterior."""

    scale: str
    element: int
    floor: float


@dataclass(frozen=True)
class Run:
    """How to run NUTS."""

    seed: int
    draws: int
    warmup: int
    thin: int
    target_accept: float
    inits: list[dict[str, Array]]  # one a chain
    inverse_metric: Array | None  # dense or diagonal; None for Stan's own start
    adapt_metric: bool
    max_depth: int = MAX_DEPTH
    valleys: tuple[Valley, ...] = ()  # that the chains must cross

    @property
    def metric(self) -> str:
        is_dense = self.inverse_metric is not None and self.inverse_metric.ndim == 2
        return "dense_e" if is_dense else "diag_e"

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def refresh(self) -> int:
        return max(1, self.iterations // 25)


@dataclass(frozen=True)
class Draws:
    """Arrays of shape (chain, draw, ...)."""

    variables: dict[str, Array]
    statistics: dict[str, Array]


Advance = Callable[[int], object]


class Engine(Protocol):
    name: str
    version: str

    def sample(self, problem: Problem, run: Run, advance: Advance | None) -> Draws:
        """Run the chains, calling `advance` with each batch of iterations done."""

    def log_density(self, problem: Problem, values: Mapping[str, Any]) -> tuple[float, Array]:
        """The log density, with Jacobian, and its gradient on the unconstrained scale."""
