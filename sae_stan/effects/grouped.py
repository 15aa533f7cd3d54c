"""Independent intercepts and slopes for the levels of a grouping: (1 | g) and (0 + x | g)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._draws import Variables, rows_by_draw
from .._types import Array
from ..data.groupings import Groupings, Varying, same_partition
from ..data.rows import Rows
from ..errors import DataError
from ..priors import Priors
from .coefficients import spreads
from .effect import Contribution, Effect, Part, Sampled
from .new_levels import WithNewLevels
from .scales import ScalePrior, check_proper, chosen_prior


class GroupEffect(Effect):
    """The posterior holds its SD in `sd` and its levels in `effect`, beside other terms'."""

    def __init__(
        self, term: Varying, rows: Rows, custom: Priors, default: ScalePrior, unit: float
    ) -> None:
        self.term, self._keys = term, rows.levels[term.grouping].keys
        # Stan sees a slope's covariate in units of its spread, so that one prior suits all.
        self._spread = 1.0
        if term.is_slope:
            self._spread = float(spreads(rows.covariate[term.name][:, None], centred=True)[0])
        prior = chosen_prior(custom.group_sd, custom.group_variance, default, unit / self._spread)
        level = rows.level[term.grouping]
        varies = pd.DataFrame(rows.matrix).groupby(level).nunique().max() > 1 if prior.grows else []
        check_proper(
            prior, len(np.unique(level)), len(varies) - sum(varies), f"levels of {term.name!r}"
        )
        self.scale_priors = [prior]

    def parts(self, rows: Rows) -> list[Part]:
        covariate = rows.covariate[self.term.name] / self._spread if self.term.is_slope else None
        return [Part(len(self._keys), rows.level[self.term.grouping], covariate)]

    def variables(self, sampled: Sampled) -> Variables:
        return {
            "sd": (("term",), sampled.scales[0][..., None] / self._spread),
            "effect": (("level",), sampled.parts[0] / self._spread),
        }

    def labels(self) -> dict[str, Sequence[Any]]:
        name = self.term.name
        return {"term": [name], "level": [f"{name}, {key}" for key in self._keys]}

    def _sd(self, posterior: xr.Dataset) -> Array:
        return rows_by_draw(posterior["sd"].sel(term=self.term.name))[0]

    def given_others(self, posterior: xr.Dataset) -> tuple[Array, Array]:
        sd = self._sd(posterior)
        shape = (len(self._keys), len(sd))
        return np.broadcast_to(0.0, shape), np.broadcast_to(sd, shape)

    def contribution(self, posterior: xr.Dataset, everyone: Rows, seed: int) -> Contribution:
        name, grouping = self.term.name, self.term.grouping
        fitted = rows_by_draw(posterior["effect"].sel(level=self.labels()["level"]))
        keys = everyone.levels[grouping].keys
        effects = WithNewLevels(fitted, self._sd(posterior), keys, f"effect {name}", seed)

        def contribution(rows: Rows, rng: np.random.Generator, draws: slice) -> Array:
            values = effects.at(rows.level[grouping], draws)
            if name in rows.hidden:
                return values * np.sqrt(1 - rows.hidden[name])[:, None]
            return values * rows.covariate[name][:, None] if self.term.is_slope else values

        return contribution


def group_priors(groupings: Groupings) -> set[str]:
    """The fields of Priors that a formula's group terms use."""
    return {"group_variance", "group_sd"} if groupings.varying else set()


def is_spanned(level: Array, covariate: Array | float, matrix: Array) -> bool:
    """Whether the formula's coefficients already give each level its own value."""
    level = np.unique(level, return_inverse=True)[1]
    if level.max() >= matrix.shape[1]:
        return False
    pattern = np.cos(1.0 + np.arange(level.max() + 1))[level] * covariate
    scaled = matrix / np.abs(matrix).max(axis=0)
    left = pattern - scaled @ np.linalg.lstsq(scaled, pattern)[0]
    return bool(np.abs(left).max() < 1e-8 * np.abs(pattern).max())


def _fault(
    term: Varying,
    rows: Rows,
    earlier: Sequence[Varying],
    area_kind: str,
    lone_rows: str | None,
    is_cluster: bool,
) -> str | None:
    """Why the data cannot identify a term, with the remedy."""
    level, grouping = rows.level[term.grouping], term.grouping
    covariate = rows.covariate.get(term.name)
    if np.ptp(level) == 0:
        return f"{grouping!r} has one level, and its SD needs at least two. Remove the term."
    if covariate is not None and np.ptp(covariate) == 0:
        return "its covariate is the same in every row. Remove the term."
    if lone_rows and len(np.unique(level)) == len(rows):
        return f"{grouping!r} has one row a level, {lone_rows}"
    if is_cluster:
        return None
    if area_kind != "none" and covariate is None and same_partition(level, rows.area):
        return f"{grouping!r} has one level an area, so this is the area effect again. Remove it."
    if (
        area_kind == "fixed"
        and covariate is None
        and same_partition(rows.area, rows.area * (level.max() + 1) + level)
    ):
        return "the areas' fixed effects already hold it. Remove it, or use effects='iid'."
    if is_spanned(level, 1.0 if covariate is None else covariate, rows.matrix):
        return (
            f"the rest of the formula already gives each level of {grouping!r} its own. Keep one."
        )
    for other in earlier:
        same_covariate = np.array_equal(
            rows.covariate.get(other.name, 1), rows.covariate.get(term.name, 1)
        )
        if same_covariate and same_partition(level, rows.level[other.grouping]):
            return f"it divides the rows just as {other.written} does. Keep one of them."
    return None


def group_effects(
    groupings: Groupings,
    rows: Rows,
    area_kind: str,
    lone_rows: str | None,
    custom: Priors,
    default: ScalePrior,
    unit: float = 1,
) -> list[Effect]:
    """The effects of a formula's group terms, for the rows that have data.

    `lone_rows` says why this family cannot have one row a level, if it cannot.
    """
    if groupings.names_the_area and area_kind in ("none", "fixed"):
        raise DataError(
            f"The formula has a random effect of the area, but effects={area_kind!r}. Remove the "
            "term, or use effects='iid'."
        )
    for at, term in enumerate(groupings.varying):
        is_cluster = any(stage.name == term.name for stage in groupings.stages)
        if fault := _fault(term, rows, groupings.varying[:at], area_kind, lone_rows, is_cluster):
            raise DataError(f"{term.written} cannot be estimated: {fault}")
    return [GroupEffect(term, rows, custom, default, unit) for term in groupings.varying]
