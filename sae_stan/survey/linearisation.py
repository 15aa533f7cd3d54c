"""The linearised variance of area means, and how far it falls short with few clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..data.labels import row_codes
from .stages import Stage


@dataclass(frozen=True)
class Answers:
    """A survey's rows. Those in no area's estimate form one last domain, and stay in the design."""

    y: Array
    weight: Array
    domain: Array
    domains: int

    def total(self, values: Array | None = None, rows: Array | slice = slice(None)) -> Array:
        """The sum in each domain of `values`, which belong to `rows`."""
        return np.bincount(self.domain[rows], values, minlength=self.domains)

    @property
    def share(self) -> Array:
        """Each row's share of its domain's weight."""
        whole = self.total(self.weight)[self.domain]
        return self.weight / np.where(whole > 0, whole, 1)


def _stage_variance(answers: Answers, stage: Stage, single_psu: str) -> Array:
    import polars  # both are slow to import
    import svy

    columns = {
        "y": answers.y,
        "w": answers.weight,
        "a": answers.domain,
        "h": stage.stratum,
        "c": stage.cluster,
    }
    corrected = bool((stage.multiplier < 1).any())
    if corrected:
        # svy stops at two stages, so each is passed as a first stage with the same multiplier.
        columns["N"] = stage.sampled / np.maximum(1 - stage.multiplier, 1e-15)
    design = svy.Design(
        wgt="w",
        stratum="h",
        psu="c",
        pop_size="N" if corrected else None,
        singleton="center" if single_psu == "center" else "skip",
    )
    result: Any = svy.Sample(polars.DataFrame(columns), design).estimation.mean("y", by="a")
    variance = np.full(answers.domains, np.nan)
    for row in result.estimates:
        variance[int(row.by_level[0])] = row.se**2
    return variance


def _averaging(answers: Answers, stage: Stage) -> Array:
    """Each domain's strata over those with a variance. svy would count certain ones as lonely."""
    first = row_codes([answers.domain, stage.stratum])[1]
    usable = answers.total(~stage.lonely[first], first)
    return answers.total(rows=first) / np.where(usable > 0, usable, np.nan)


def _cluster_correlation(answers: Answers, cluster: Array) -> float:
    """The correlation within the clusters of an area, by analysis of variance."""
    rows = (answers.weight > 0) & (answers.domain < answers.domains - 1)
    y, area = answers.y[rows], row_codes([answers.domain[rows]])[0]
    cell, first = row_codes([area, cluster[rows]])
    in_cell, in_area = np.bincount(cell), np.bincount(area)
    if len(in_cell) in (len(y), len(in_area)):
        return 0.0
    cell_mean, area_mean = np.bincount(cell, y) / in_cell, np.bincount(area, y) / in_area
    within = ((y - cell_mean[cell]) ** 2).sum() / (len(y) - len(in_cell))
    excess = in_cell @ (cell_mean - area_mean[area[first]]) ** 2
    excess -= (len(in_cell) - len(in_area)) * within
    between = excess / (len(y) - (in_cell**2 / in_area[area[first]]).sum())
    return float(between / (between + within)) if between > 0 else 0.0


def _expected_and_true(answers: Answers, stage: Stage, single_psu: str) -> tuple[Array, Array]:
    """The mean of a stage's variance estimate, and its target, for equally correlated answers."""
    rho = _cluster_correlation(answers, stage.cluster)
    cell, first = row_codes([answers.domain, stage.cluster])
    share = np.bincount(cell, answers.share)
    variance = rho * share**2 + (1 - rho) * np.bincount(cell, answers.share**2)
    whole = answers.total(variance, first)

    def mean_square(part: Array, its_variance: Array, rows: Array) -> Array:
        """Of the summed residuals of a part of an area, about the area's estimated mean."""
        return its_variance * (1 - 2 * part) + part**2 * whole[answers.domain[rows]]

    group, leading = row_codes([answers.domain[first], stage.stratum[first]])
    rows = first[leading]
    clusters = np.bincount(group, mean_square(share, variance, first))
    stratum = mean_square(np.bincount(group, share), np.bincount(group, variance), rows)
    n, multiplier = stage.sampled[rows], stage.multiplier[rows]
    alone = clusters * (single_psu == "center")
    expected = np.where(n > 1, (n * clusters - stratum) / np.maximum(n - 1, 1), alone)
    # Strata that the user chose to skip are not made up for.
    target = np.bincount(group, variance) * ((n > 1) | (single_psu == "center"))
    return answers.total(multiplier * expected, rows), answers.total(multiplier * target, rows)


def linearised_variance(
    answers: Answers, stages: list[Stage], single_psu: str
) -> tuple[Array, Array]:
    """Each domain's variance, and the share of the true one that it is expected to reach."""
    variance, expected, true = np.zeros((3, answers.domains))
    usable = np.zeros(answers.domains, dtype=bool)
    for stage in stages:
        counts = (stage.multiplier > 0) & ((stage.sampled > 1) | (single_psu == "center"))
        if not counts.any():
            continue
        scale = _averaging(answers, stage) if single_psu == "average" else 1.0
        variance += np.nan_to_num(scale * _stage_variance(answers, stage, single_psu))
        stage_expected, stage_true = _expected_and_true(answers, stage, single_psu)
        expected, true = expected + stage_expected, true + stage_true
        # An area inside one cluster shows nothing of this stage, unless that cluster was certain.
        cells = row_codes([answers.domain, stage.cluster, answers.weight > 0])[1]
        cells = cells[answers.weight[cells] > 0]
        drawn = (stage.multiplier > 0) & (stage.reached == 1)
        usable |= (answers.total(drawn[cells], cells) > 0) & (answers.total(rows=cells) > 1)
    usable &= true > 0
    return np.where(usable, variance, np.nan), expected / np.where(usable, true, np.nan)
