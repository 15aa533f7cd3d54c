"""Transforms of a skewed response."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...data.survey import Survey
from ...errors import DataError, check_choice, check_number


@dataclass(frozen=True)
class BoxCox:
    """((y + shift)^power - 1) / power, or the log at power 0. No power is no transform."""

    power: float | None
    shift: float

    def forward(self, y: Array) -> Array:
        if self.power is None:
            return y
        logs = np.log(y + self.shift)
        return np.expm1(self.power * logs) / self.power if self.power else logs

    def inverse(self, z: Array) -> Array:
        if self.power is None:
            return z
        if self.power == 0:
            return np.exp(z) - self.shift
        return np.maximum(1 + self.power * z, 0) ** (1 / self.power) - self.shift

    def inverse_in_place(self, z: Array) -> Array:
        """The same for a simulated census, in a third of the time."""
        if self.power is None:
            return z
        if self.power:
            z *= self.power
            z += 1
            np.log(np.maximum(z, 1e-30, out=z), out=z)
            z /= self.power
        # Below this, sums of many values stay finite in single precision.
        np.exp(np.minimum(z, 60 if z.dtype == np.float32 else 600, out=z), out=z)
        if self.shift:
            z -= self.shift
        return z

    def log_slope(self, y: Array) -> Array:
        return (
            np.zeros(y.shape) if self.power is None else (self.power - 1) * np.log(y + self.shift)
        )

    def threshold(self, line: float) -> float:
        """The line on the transformed scale, or minus infinity if no value can be below it."""
        impossible = self.power is not None and line + self.shift <= 0
        return -np.inf if impossible else float(self.forward(np.array(line)))


def _residual_maker(survey: Survey) -> Callable[[Array], Array]:
    """From a transformed response to its weighted residuals within areas."""
    root = np.sqrt(survey.weight)[:, None]

    def within(table: Array) -> Array:
        sums = np.stack([np.bincount(survey.area, survey.weight * x) for x in table.T], axis=1)
        return root * (
            table - (sums / np.bincount(survey.area, survey.weight)[:, None])[survey.area]
        )

    scale = np.abs(survey.design.matrix).max(axis=0)
    basis, lengths, _ = np.linalg.svd(within(survey.design.matrix / scale), full_matrices=False)
    basis = basis[:, lengths > 1e-8]

    def residuals(z: Array) -> Array:
        centred = within(z[:, None])[:, 0]
        return centred - basis @ (basis.T @ centred)

    return residuals


def _likeliest_power(survey: Survey, y: Array, shift: float) -> float:
    """By profile likelihood within areas, to the nearest 0.01."""
    # Dividing by the geometric mean makes the Jacobian the same at every power.
    relative = (y + shift) / np.exp(np.average(np.log(y + shift), weights=survey.weight))
    residuals = _residual_maker(survey)

    def unexplained(power: float) -> float:
        return float(np.sum(residuals(BoxCox(power, 0).forward(relative)) ** 2))

    return float(min(np.arange(201) / 100, key=unexplained))


def _likeliest_shift(survey: Survey, y: Array) -> float:
    """Likewise. It has no bound as the least value nears zero, so that end is cut off."""
    residuals, lowest = _residual_maker(survey), y.min()
    if np.mean(y == lowest) > 0.01 and np.sum(y == lowest) >= 5:
        raise DataError(
            f"{np.mean(y == lowest):.0%} of {survey.formula.response_name!r} is {lowest:g}, and no "
            "shift spreads out such a heap. For true zeros, use zeros=True."
        )

    def unexplained(shift: float) -> float:
        logs = np.log(y + shift)
        return float(
            np.log(np.sum(residuals(logs) ** 2)) + 2 * np.average(logs, weights=survey.weight)
        )

    return float(min((np.median(y) - lowest) * np.logspace(-3, 2, 201) - lowest, key=unexplained))


def choose_transform(
    survey: Survey, y: Array, transform: str | None, shift: float | str, power: float | None
) -> BoxCox:
    transform = "none" if transform is None else transform
    check_choice("transform", transform, ["none", "log", "box-cox"])
    if isinstance(shift, str):
        if (shift, transform) != ("estimate", "log"):
            raise DataError("shift= must be a number or, with transform='log', 'estimate'.")
        shift = _likeliest_shift(survey, y)
    check_number("shift", shift)
    if power is not None and transform != "box-cox":
        raise DataError("power= belongs to transform='box-cox'. Remove it, or use that transform.")
    if transform == "none":
        if shift:
            raise DataError("shift= needs transform='log' or 'box-cox'. Add one, or remove it.")
        return BoxCox(None, 0)
    has_zeros = bool(y.min() == 0)
    survey.table.refuse(
        y + shift <= 0,
        survey.formula.response_name,
        f"is not positive after adding shift={shift:g}",
        f"{'If those are true zeros, model them apart with zeros=True. ' * has_zeros}"
        f"To move the whole scale, use a shift above {0.0 - y.min():.15g}.",
    )
    if transform == "log":
        return BoxCox(0, shift)
    if power is None:
        return BoxCox(_likeliest_power(survey, y, shift), shift)
    check_number("power", power)
    if power < 0:
        raise DataError("Under a negative power the mean is infinite. Use 0 (the log) or more.")
    return BoxCox(power, shift)
