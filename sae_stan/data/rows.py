"""Rows of a survey or a population, as a linear predictor sees them."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Array
from .labels import Labels


@dataclass(frozen=True)
class Rows:
    """Each row's covariates, and its position among the areas and among other groups.

    A population's areas and groups begin with the survey's, so positions agree between the two.
    """

    matrix: Array
    area: Array
    areas: Labels
    level: dict[str, Array] = field(default_factory=dict)  # by the name of the grouping
    levels: dict[str, Labels] = field(default_factory=dict)
    covariate: dict[str, Array] = field(default_factory=dict)  # by the name of the slope
    # For clusters that the table does not name: the share of their variance that no level holds.
    hidden: dict[str, Array] = field(default_factory=dict)
    cell: Array | None = None  # the survey's cell, or -1 for one that was not sampled
    moment: Array | None = None  # in a model with time: the row's place on its timeline

    def __len__(self) -> int:
        return len(self.area)

    @property
    def times(self) -> list[Array]:
        """The moments, as one more key of the rows if they have any."""
        return [] if self.moment is None else [self.moment]

    def take(self, rows: Array | slice) -> "Rows":
        return replace(
            self,
            matrix=self.matrix[rows],
            area=self.area[rows],
            level={name: values[rows] for name, values in self.level.items()},
            covariate={name: values[rows] for name, values in self.covariate.items()},
            hidden={name: values[rows] for name, values in self.hidden.items()},
            cell=None if self.cell is None else self.cell[rows],
            moment=None if self.moment is None else self.moment[rows],
        )

    def followed_by(self, other: "Rows") -> "Rows":
        """These rows and then the other's, whose labels must begin these."""
        return replace(
            self,
            matrix=np.vstack([self.matrix, other.matrix]),
            area=np.append(self.area, other.area),
            level={k: np.append(values, other.level[k]) for k, values in self.level.items()},
            covariate={k: np.append(x, other.covariate[k]) for k, x in self.covariate.items()},
            hidden={k: np.append(x, np.zeros(len(other))) for k, x in self.hidden.items()},
            cell=None,
            moment=np.concatenate([*self.times, *other.times]) if self.times else None,
        )

    def named_levels(self) -> list[Array]:
        return [level for name, level in self.level.items() if name not in self.hidden]

    def effect_keys(self) -> list[Array]:
        """Columns that are equal for rows which have the same effects."""
        # Rounding in the last digits of a computed covariate is ignored.
        covariates = [
            np.rint((x - x[0]) / (1e-9 * np.ptp(x) or 1)) for x in self.covariate.values()
        ]
        return [self.area, *self.times, *self.level.values(), *covariates]
