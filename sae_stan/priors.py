"""The user's choice of priors."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from .errors import DataError, check_choice, check_number


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors that replace a model's defaults. What is left out keeps its default.

    All are in the units of the data.

    Parameters
    ----------
    area_variance : "flat" or (a, b)
        The variance of the area effects gets a flat prior, or an inverse gamma with this shape and
        scale.
    area_sd : float
        In place of ``area_variance``, their SD gets a half-t prior with 3 degrees of freedom and
        this scale.
    group_variance, group_sd
        These are the same two choices for every other effect, such as ``(1 | g)``.
    coefficients : "flat" or float
        The coefficients get a flat prior, or independent normal priors about zero with this SD.
    sampling_variance : (a, b)
        Each estimated sampling variance of an ``AreaModel`` gets this inverse gamma prior.
    unit_variance : (a, b)
        The square of ``sigma`` gets this inverse gamma prior. That is the nested-error model's unit
        variance, or the variance of the noise in a count or binary model.
    dispersion : float
        The square root of a count model's ``alpha`` gets a half-t prior with this scale.
    concentration : (a, b)
        In a model of classes, ``1 / (1 + tau)`` and ``1 / (1 + eta)`` get this beta prior.

    Examples
    --------
    >>> Priors(area_variance=(1e-4, 1e-4))
    Priors(area_variance=(0.0001, 0.0001))
    """

    area_variance: Literal["flat"] | tuple[float, float] | None = None
    area_sd: float | None = None
    coefficients: Literal["flat"] | float | None = None
    sampling_variance: tuple[float, float] | None = None
    unit_variance: tuple[float, float] | None = None
    dispersion: float | None = None
    concentration: tuple[float, float] | None = None
    group_variance: Literal["flat"] | tuple[float, float] | None = None
    group_sd: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if isinstance(value, str) and name in (
                "area_variance",
                "group_variance",
                "coefficients",
            ):
                check_choice(name, value, ["flat"])
            elif name in ("area_sd", "group_sd", "coefficients", "dispersion"):
                check_number(name, value, above=0)
                object.__setattr__(self, name, float(value))
            elif isinstance(value, tuple | list) and len(value) == 2:
                for part in value:
                    check_number(name, part, above=0)
                object.__setattr__(self, name, tuple(map(float, value)))
            else:
                raise DataError(f"{name}={value!r} must be a pair of positive numbers, (a, b).")
        for kind in ("area", "group"):
            if {f"{kind}_variance", f"{kind}_sd"} <= set(self.given()):
                raise DataError(
                    f"{kind}_variance and {kind}_sd set the same prior. Give one of them."
                )

    def given(self) -> dict[str, Any]:
        """The priors that were set, by name."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def described(self) -> dict[str, str]:
        """The same in words."""
        layouts = {
            "area_sd": "half-t(3, {}) on the SD",
            "group_sd": "half-t(3, {}) on the SD",
            "coefficients": "Normal(0, {})",
            "dispersion": "half-t(3, {}) on the root of alpha",
            "concentration": "Beta{} on 1 / (1 + x)",
        }
        return {
            name.replace("_sd", "_variance"): (
                "flat" if value == "flat" else layouts.get(name, "inverse gamma {}").format(value)
            )
            for name, value in self.given().items()
        }

    def __repr__(self) -> str:
        return f"Priors({', '.join(f'{k}={v!r}' for k, v in self.given().items())})"


PriorChoice = Literal["default", "paper"] | Priors


def custom_priors(priors: PriorChoice, applicable: set[str]) -> Priors:
    """The custom priors, if any. One that the model would ignore is refused."""
    if not isinstance(priors, Priors):
        if not isinstance(priors, str) or priors not in ("default", "paper"):
            raise DataError(f"priors={priors!r} must be 'default', 'paper' or sae.Priors(...).")
        return Priors()
    unused = sorted(set(priors.given()) - applicable)
    if unused:
        raise DataError(
            f"This model has nothing for the prior on {', '.join(unused)} to apply to. "
            f"Remove it; the model takes {', '.join(sorted(applicable))}."
        )
    return priors
