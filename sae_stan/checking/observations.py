"""What a model tells the checks about its data. The checks know nothing else of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._types import Array
from ..data.labels import row_codes
from ..data.survey import Survey
from .distributions import Distribution

Generator = np.random.Generator


@dataclass(frozen=True)
class LeftOut:
    """How some rows would be predicted without them, draw by draw."""

    distribution: Distribution
    # The log of what each row adds to the posterior, if not its weighted log density.
    log_contribution: Array | None = None


@dataclass(frozen=True)
class Observations:
    """Units with the same covariates, response and weight share a row."""

    scale: Literal["count", "binary", "continuous", "classes"]
    response: pd.Series  # one value a unit, as the user gave it
    row: Array  # of each unit
    y: Array  # of each row
    weight: Array  # of each row in sums over units; the units' mean is 1
    power: Array  # of each row's likelihood
    left_out: Callable[[slice, Generator], LeftOut]
    log_jacobian: Array | float = 0.0  # from y back to the response
    measure: str | None = None  # of the densities, if `scale` does not say


@dataclass(frozen=True)
class GivenLikelihood:
    """Each observation's log likelihood, from a program that says nothing else of its data."""

    terms: Array  # (observation, draw)
    response: pd.Series  # missing where it is not known
    measure: str | None  # of the densities, if the response is known


@dataclass(frozen=True)
class Replicates:
    """What predictive checks replicate: units, or a cluster's class counts on a third axis."""

    y: Array
    weight: Array
    distribution: Callable[[slice, Generator], Distribution]
    unit: Array  # each row's position in the survey (a cluster's first member), or its area's
    to_response: Callable[[Array], Array] = np.asarray  # undoes the model's transform
    members: tuple[Array, Array] | None = None  # for class counts: each person's row and class


def unit_observations(
    scale: Any, survey: Survey, y: Array, left_out: Callable[[Array, Generator], LeftOut]
) -> Observations:
    """`left_out` takes one unit for each distinct row."""
    row, unit = row_codes([survey.cell, y, survey.design_weight, survey.size])
    return Observations(
        scale,
        pd.Series(y, survey.table.frame.index),
        row,
        y[unit],
        survey.relative_weight[unit],
        survey.weight[unit],
        lambda rows, rng: left_out(unit[rows], rng),
    )
