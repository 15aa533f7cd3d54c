"""Transforms of a skewed response."""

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

    def log_slope(self, y: Array) -> Array:
        return np.zeros(len(y)) if self.power is None else (self.power - 1) * np.log(y + self.shift)

    def threshold(self, line: float) -> float:
        """The line on the transformed scale, or minus infinity if no value can be below it."""
        impossible = self.power is not None and line + self.shift <= 0
        return -np.inf if impossible else float(self.forward(np.array(line)))


def _likeliest_power(survey: Survey, y: Array, shift: float) -> float:
    """By profile likelihood within areas, to the nearest 0.01."""
    root = np.sqrt(survey.weight)[:, None]

    def within(table: Array) -> Array:
        sums = np.stack([np.bincount(survey.area, survey.weight * x) for x in table.T], axis=1)
        return root * (
            table - (sums / np.bincount(survey.area, survey.weight)[:, None])[survey.area]
        )

    # Dividing by the geometric mean makes the Jacobian the same at every power.
    relative = (y + shift) / np.exp(np.average(np.log(y + shift), weights=survey.weight))
    scale = np.abs(survey.design.matrix).max(axis=0)
    basis, lengths, _ = np.linalg.svd(within(survey.design.matrix / scale), full_matrices=False)
    basis = basis[:, lengths > 1e-8]

    def unexplained(power: float) -> float:
        z = within(BoxCox(power, 0).forward(relative)[:, None])[:, 0]
        return float(z @ z - np.sum((basis.T @ z) ** 2))

    return float(min(np.arange(201) / 100, key=unexplained))


def choose_transform(
    survey: Survey, y: Array, transform: str | None, shift: float, power: float | None
) -> BoxCox:
    transform = "none" if transform is None else transform
    check_choice("transform", transform, ["none", "log", "box-cox"])
    check_number("shift", shift)
    if power is not None and transform != "box-cox":
        raise DataError("power= belongs to transform='box-cox'. Remove it, or use that transform.")
    if transform == "none":
        if shift:
            raise DataError("shift= needs transform='log' or 'box-cox'. Add one, or remove it.")
        return BoxCox(None, 0)
    survey.table.refuse(
        y + shift <= 0,
        survey.formula.response_name,
        f"is not positive after adding shift={shift:g}",
        f"Use a shift above {0.0 - y.min():.15g}.",
    )
    if transform == "log":
        return BoxCox(0, shift)
    if power is None:
        return BoxCox(_likeliest_power(survey, y, shift), shift)
    check_number("power", power)
    if power < 0:
        raise DataError("Under a negative power the mean is infinite. Use 0 (the log) or more.")
    return BoxCox(power, shift)
