"""A survey's design as the class models take it: clusters in wards, and households in clusters."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..._types import Array
from ...data.sampling import Stage, Stages, stage_names
from ...data.survey import Survey
from ...errors import DataError


def stages_above(household: str | None, psu: Stages) -> list[str]:
    """The stages of `psu` other than the households, which have their own place in the models."""
    names = stage_names(psu)
    if household in names[:-1]:
        raise DataError(
            f"psu={psu!r} lists a stage after the households, {household!r}. Put the largest "
            "clusters first and the households last."
        )
    return [name for name in names if name != household]


class Nesting:
    """The places of blocks/nesting_data.stan: the wards, and then each stage's clusters."""

    def __init__(self, survey: Survey, stages: Sequence[Stage]) -> None:
        self.names, self.wards = [stage.name for stage in stages], len(survey.areas)
        keys = {name: survey.rows.levels[name].keys for name in self.names}
        self.labels = [f"{name}, {key}" for name in self.names for key in keys[name]]
        self._bounds = np.cumsum([0, *map(len, keys.values())])
        self.spans = [slice(*ends) for ends in pairwise(self._bounds)]  # among the clusters
        # Where each cell lies: its ward, and then its cluster at each stage.
        self.places: list[Array] = [survey.cell_area]
        self.parent = np.zeros(len(self.labels), dtype=int)
        for name, span in zip(self.names, self.spans, strict=True):
            cluster = span.start + survey.rows.level[name][survey.cell_row]
            self.parent[cluster] = self.places[-1]
            self.places.append(self.wards + cluster)

    def stan_data(self) -> dict[str, Any]:
        return {
            "S": len(self.names),
            "J": len(self.labels),
            "first": self._bounds[:-1] + 1,
            "last": self._bounds[1:],
            "parent": self.parent + 1,
        }
