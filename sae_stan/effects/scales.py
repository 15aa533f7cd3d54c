"""Priors on the SDs of effects, as scale_prior_lpdf in functions/priors.stan takes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..errors import DataError
from ..priors import Priors


@dataclass(frozen=True)
class ScalePrior:
    """The density s^power exp(-wall / s^2) (1 + s^2 / width^2)^-tail. By default, flat."""

    power: float = 0
    wall: float = 0
    tail: float = 0
    width: float = 1

    @property
    def grows(self) -> bool:
        """Whether it favours ever larger SDs, so that only the data hold them down."""
        return self.power > 2 * self.tail


# Nearly flat on small variances. A prior that is flat on the SD there favours zero, and
# its intervals cover about a point less.
LOMAX = ScalePrior(power=1, tail=5, width=2)


def describe_lomax(unit: float = 1) -> str:
    return f"Lomax(shape 4, scale {4 * unit**2:.3g})"


def half_t(scale: float) -> ScalePrior:
    return ScalePrior(tail=2, width=scale * np.sqrt(3))


def inverse_gamma(a: float, b: float, unit: float = 1) -> ScalePrior:
    """On the square of a scale that Stan measures in multiples of `unit`."""
    return ScalePrior(power=-2 * a - 1, wall=b / unit**2)


def chosen_prior(
    sd: float | None, variance: str | tuple[float, float] | None, default: ScalePrior, unit: float
) -> ScalePrior:
    """The user's prior on an SD or on its square, or else the default."""
    if sd is not None:
        return half_t(sd / unit)
    if variance is None:
        return default
    return ScalePrior(power=1) if isinstance(variance, str) else inverse_gamma(*variance, unit)


def area_scale_prior(custom: Priors, default: ScalePrior = LOMAX, unit: float = 1) -> ScalePrior:
    return chosen_prior(custom.area_sd, custom.area_variance, default, unit)


def check_proper(prior: ScalePrior, levels: int, coefficients: int, noun: str = "areas") -> None:
    if prior.grows and levels <= coefficients + 2:
        raise DataError(
            f"A flat prior on the variance needs more than {coefficients + 2} sampled {noun} "
            f"here, and there are {levels}. Use the default priors."
        )


def scale_prior_data(priors: Sequence[ScalePrior], prefix: str = "sigma") -> dict[str, Array]:
    return {
        f"{prefix}_{name}": np.array([getattr(prior, name) for prior in priors], dtype=float)
        for name in ("power", "wall", "tail", "width")
    }
