"""The scales on which true means are linear, or to which direct estimates are transformed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..._types import Array


@dataclass(frozen=True)
class Link:
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # of the inverse, as a function of the mean
    low: float
    high: float

    def near(self, y: Array, se: Array) -> Array:
        """A mean close to y that lies well inside the range."""
        margin = np.minimum(se, (self.high - self.low) / 4)
        return np.clip(y, self.low + margin, self.high - margin)


def bernoulli_variance(mean: Array) -> Array:
    return mean * (1 - mean)


def _arcsine(rate: Array) -> Array:
    return np.arcsin(np.sqrt(rate))


def _squared_sine(angle: Array) -> Array:
    """Beyond its ends the sine would turn back, and make a lower angle a higher rate."""
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


def _arcsine_slope(rate: Array) -> Array:
    return 2 * np.sqrt(bernoulli_variance(rate))


IDENTITY = Link(np.asarray, np.asarray, np.ones_like, -np.inf, np.inf)
LOG = Link(np.log, np.exp, np.asarray, 0, np.inf)
LOGIT = Link(logit, expit, bernoulli_variance, 0, 1)
ARCSINE = Link(_arcsine, _squared_sine, _arcsine_slope, 0, 1)
LINKS = {"identity": IDENTITY, "log": LOG, "logit": LOGIT}
TRANSFORMS = {"logit": LOGIT, "arcsine": ARCSINE, "log": LOG}
