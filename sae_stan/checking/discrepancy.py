"""A measure of misfit: how to compute it, when it matters, and what to say."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .residuals import Residuals

Measure = Callable[[Residuals], Array]  # one value a draw


@dataclass(frozen=True)
class Discrepancy:
    """The texts may hold {observed} and {expected}. Without `too_low`, only an excess fails."""

    name: str
    measure: Measure
    matters: float  # the least difference that fails, or the least ratio
    too_high: str
    too_low: str | None = None
    is_ratio: bool = False
    about: str = ""  # the user's own text, for {about}
    family: str | None = None  # the members of a family share one test's false alarms


def total(weight: Array, values: Array) -> Array:
    """The weighted sum over units and classes, for each draw."""
    return np.tensordot(weight, values, 1).sum(axis=-1)
