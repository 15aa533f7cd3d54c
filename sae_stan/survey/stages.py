"""The stages of a sample: what was drawn at each, from where, and with what chance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.columns import Table
from ..data.labels import row_codes
from ..errors import DataError, few, warn

Names = str | Sequence[str]


@dataclass(frozen=True)
class Stage:
    """Each array has one entry for each row of the survey."""

    stratum: Array  # after the first stage, the cluster of the stage before
    cluster: Array
    sampled: Array  # how many clusters were drawn in the stratum
    fraction: Array  # their share of the stratum's; 0 if drawn with replacement
    reached: Array  # the chance that the earlier stages drew the stratum

    @property
    def multiplier(self) -> Array:
        """How much of the stage's with-replacement variance counts."""
        return self.reached * (1 - self.fraction)

    @property
    def lonely(self) -> Array:
        return (self.sampled == 1) & (self.multiplier > 0)


def column_names(argument: str, given: Any) -> list[str]:
    """None, one name or several, as a list."""
    if given is None:
        return []
    names = list(given) if pd.api.types.is_list_like(given) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError(f"{argument}= must name a column by text, or list such names.")
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise DataError(f"{argument}= repeats {few(repeated)}. Name each column once.")
    return names


def _sampling_fractions(table: Table, fpc: str, stratum: Array, sampled: Array, of: str) -> Array:
    given = table.numbers(fpc)
    remedy = f"Give each {of}'s number of clusters (or units), or its sampling fraction."
    varies = pd.Series(given).groupby(stratum).transform("nunique").to_numpy() > 1
    table.refuse(varies, fpc, f"varies within a {of}", remedy)
    table.refuse(given <= 0, fpc, "is not positive", remedy)
    fraction = given if given.max() <= 1 else sampled / given
    table.refuse(fraction > 1, fpc, "is below the number sampled", remedy)
    return fraction


def stages_of(
    table: Table, strata: str | None, psu: Names | None, fpc: Names | None
) -> list[Stage]:
    """One stage for each of `psu`, and one of single rows if `fpc` goes a stage further."""
    clusters, sizes = column_names("psu", psu), column_names("fpc", fpc)
    if len(sizes) > len(clusters) + 1:
        raise DataError(
            f"fpc= names {len(sizes)} stages and psu= names {len(clusters)}. Name the clusters "
            "of each stage in psu=; only a last stage of single rows may be left out."
        )
    stages, stratum, reached = [], table.codes(strata), np.ones(len(table))
    for depth in range(max(len(clusters), len(sizes), 1)):
        labels = table.codes(clusters[depth]) if depth < len(clusters) else np.arange(len(table))
        cluster, first = row_codes([stratum, labels])
        sampled, fraction = np.bincount(stratum[first])[stratum], np.zeros(len(table))
        if depth < len(sizes):
            within = "cluster" if depth else "stratum"
            fraction = _sampling_fractions(table, sizes[depth], stratum, sampled, within)
        stages.append(Stage(stratum, cluster, sampled, fraction, reached))
        stratum, reached = cluster, reached * fraction
    return stages


def implied_weights(stages: list[Stage]) -> Array:
    """One over the product of the sampling fractions that are known."""
    known = [stage.fraction for stage in stages if stage.fraction.any()]
    if not known:
        return np.ones(len(stages[0].cluster))
    if len(known) < len(stages):
        warn(
            f"The weights come from fpc=, which covers {len(known)} of the {len(stages)} stages, "
            "so the later ones count as self-weighting. Pass weights=, or an fpc for each stage."
        )
    return 1 / np.prod(known, axis=0)
