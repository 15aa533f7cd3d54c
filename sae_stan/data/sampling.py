"""How a unit-level survey was drawn: its strata, and its clusters stage by stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Array
from ..errors import DataError, few, warn
from .columns import Table, is_missing
from .labels import row_codes

Stages = str | Sequence[str] | None
_MOST_STRADDLING = 0.25  # the share of clusters that may lie in two areas without comment


@dataclass(frozen=True)
class Stage:
    """A stage whose clusters get an effect. A cluster is one combination of `columns`."""

    name: str
    columns: tuple[str, ...]
    typical_size: float  # of the cluster that a surveyed unit is in, counted in the survey


def stage_names(psu: Stages) -> list[str]:
    names = [] if psu is None else [psu] if isinstance(psu, str) else psu
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise DataError(f"psu={psu!r} must name a column, or list one for each stage.")
    if len(set(names)) < len(names):
        raise DataError(f"psu={psu!r} names a column twice. List each stage once.")
    return list(names)


def _count(table: Table, columns: Sequence[str]) -> int:
    return len(row_codes(map(table.codes, columns))[1])


class Sampling:
    """The design of the rows that are `used`. The other rows still count among its clusters.

    `size` is the number of units that each used row stands for.
    """

    def __init__(
        self, whole: Table, used: Array, area: str, strata: str | None, psu: Stages, size: Array
    ) -> None:
        names, table = stage_names(psu), whole.take(used)
        design = [name for name in (strata, *names[:1]) if name is not None]
        for name in (*design, *names):
            table.complete(name)
        placed = ~np.any([is_missing(whole.column(name)) for name in design], axis=0)
        placed = np.broadcast_to(placed, len(whole))
        listed = whole.take(placed)
        stratum = listed.codes(strata)
        own = listed.codes(names[0]) if names else np.arange(len(listed))
        cluster, first = row_codes([stratum, own])
        self.has_clusters = bool(names)
        self.cluster = cluster[used[placed]]  # of the first stage; each unit's own if there is none
        self.stratum_of_cluster = stratum[first]
        self.stages = _stages(table, area, strata, names, size)
        if self.stages and self.stages[0].name == names[0]:
            self._warn_of_straddling(table, area, strata, names[0])

    def _warn_of_straddling(self, table: Table, area: str, strata: str | None, name: str) -> None:
        areas = pd.Series(table.codes(area)).groupby(self.cluster).transform("nunique").to_numpy()
        if np.mean(areas > 1) > _MOST_STRADDLING:
            remedy = "a label of its own for each" if strata else f"strata={area!r}"
            warn(
                f"Many labels of {name!r} occur in more than one area, such as "
                f"{few(table.column(name)[areas > 1].unique(), 3)}, and each area's part is "
                "taken as a cluster of its own. That is right if the labels restart in each area; "
                f"{remedy} says so. If the areas really share clusters, add (1 | {name}) to "
                "the formula."
            )

    def variance_of_total(self, cluster_totals: Array) -> Array:
        """The design variance of a sum, from its parts: one row a cluster, one column a sum.

        Clusters count as drawn with replacement. One alone in its stratum is compared with zero.
        """
        stratum = self.stratum_of_cluster
        count = np.bincount(stratum)[stratum, None]
        member = sparse.csr_array((np.ones(len(stratum)), (stratum, np.arange(len(stratum)))))
        centre = (member @ cluster_totals)[stratum] / count * (count > 1)
        return (count / np.maximum(count - 1, 1) * (cluster_totals - centre) ** 2).sum(axis=0)

    def cluster_sums(self, weight: Array) -> sparse.csr_array:
        """The matrix that sums weighted units into the clusters of variance_of_total."""
        shape = (len(self.stratum_of_cluster), len(weight))
        return sparse.csr_array((weight, (self.cluster, np.arange(len(weight)))), shape)


def _stages(
    table: Table, area: str, strata: str | None, names: list[str], size: Array
) -> list[Stage]:
    """Each stage is nested in the one before, and the first in the areas and strata."""
    stages: list[Stage] = []
    columns = [area]
    if (
        strata
        and names
        and _count(table, [area, strata, names[0]]) > _count(table, [area, names[0]])
    ):
        columns.append(strata)  # the labels restart in each stratum
    above = _count(table, [area])
    for name in names:
        if name in columns:
            continue
        columns.append(name)
        cluster = row_codes(map(table.codes, columns))[0]
        sizes = np.bincount(cluster, size)
        if (sizes == 1).all():
            break  # this stage draws the units themselves
        if len(sizes) == above:
            parent = stages[-1].name if stages else area
            warn(
                f"Each {parent!r} has just one sampled {name!r}, so the data cannot divide the "
                f"variation between the two. If they are the same thing, leave {name!r} out of "
                "psu=; if psu= lists several stages, put the largest clusters first."
            )
        stages.append(Stage(name, tuple(columns), float(sizes @ sizes / sizes.sum())))
        above = len(sizes)
    return stages


def refuse_cluster_level_response(stage: Stage, cluster: Array, y: Array, name: str) -> None:
    """A household's answer, copied to its members, would count once for each of them."""
    first = np.empty(cluster.max() + 1, dtype=int)
    first[cluster] = np.arange(len(y))
    shares = np.unique(y, return_counts=True)[1] / len(y)
    # How many clusters would have two different answers, if members were unrelated.
    expected = (np.bincount(cluster) > 1).sum() * (1 - shares @ shares)
    if expected >= 10 and (y == y[first][cluster]).all():
        raise DataError(
            f"{name!r} is the same for every member of a {stage.name!r}, so it describes the "
            f"{stage.name} and not its members. Use a table with one row a {stage.name} (for "
            "households, a table of households), in the survey and in the population, and leave "
            f"{stage.name!r} out of psu=."
        )
