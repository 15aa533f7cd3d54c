"""Correlation that a model leaves within groups of units, and between neighbouring areas."""

import numpy as np
from scipy import sparse

from .._types import Array
from ..data.labels import Labels, row_codes
from ..data.neighbours import Neighbours
from ..data.survey import Survey
from ..errors import DataError
from .discrepancy import Discrepancy, Measure, total
from .residuals import Kind, Residuals

_ALIKE = (
    "Units of the same %s are more alike than the model allows (design effect {observed}, against "
    "{expected} in replicates), so its intervals are too short. %s"
)
_SIGN_FLIPS = 400
BETWEEN_NEIGHBOURS = (
    "Neighbouring areas are more alike than the model allows (Moran's I {observed}, against "
    "{expected} by chance). Add a covariate that follows the map, or use effects='bym2' or "
    "'leroux' with neighbours= if the model takes them."
)


def group_sums(group: Array, weight: Array, values: Array, groups: int) -> Array:
    member = sparse.csr_array((weight, (group, np.arange(len(group)))), (groups, len(group)))
    return (member @ values.reshape(len(values), -1)).reshape(groups, *values.shape[1:])


def _design_effect(group: Array, weight: Array) -> Measure:
    """The variance of the groups' sums of residuals, over what independent units would give."""

    def measure(residuals: Residuals) -> Array:
        sums = group_sums(group, weight, residuals.scaled, group.max() + 1)
        return (sums**2).sum(axis=(0, 2)) / total(weight**2, residuals.squares)

    return measure


def within_groups(survey: Survey, kind: Kind, clusters: str | None) -> list[Discrepancy]:
    """One for each distinct grouping in which some units are together."""
    loosen = "Loosen any prior on their variance, or add covariates that tell them apart."
    psu = "Name the clusters with psu=, so that they get effects."
    effects = "Give the areas effects, as with effects='iid', or loosen the prior on them."
    groupings = [("areas", survey.area, 1.25, "area", effects, "")]
    if survey.rows.times:
        own_course = "Give each area a course of its own, with interaction='ar1'."
        level = row_codes([survey.area, *survey.rows.times])[0]
        groupings.append(("areas and periods", level, 1.25, "area and period", own_course, ""))
    for stage in survey.groupings.stages:
        level = survey.rows.level[stage.name]
        groupings.append((stage.name, level, 1.25, "{about}", loosen, stage.name))
    if clusters is not None:
        if not isinstance(clusters, str):
            raise DataError(f"clusters={clusters!r} must name one column of the survey.")
        survey.table.complete(clusters)
        level = row_codes([survey.area, survey.table.codes(clusters)])[0]
        if level.max() + 1 == len(survey):
            raise DataError(
                f"No two units of an area share a {clusters!r}, so it marks no clusters. "
                "Name the column of villages, schools or households."
            )
        groupings.append((clusters, level, 1.25, "{about}", psu, clusters))
    if survey.sampling.has_clusters:
        shared = "Add (1 | cluster) to the formula, with the clusters' column for 'cluster'."
        groupings.append(("clusters", survey.sampling.cluster, 1.25, "cluster", shared, ""))
    if kind != "continuous":
        own = "household=" if kind == "classes" else "noise='cell'"
        remedy = f"Try interactions or {own}, or name the clusters with psu=."
        groupings.append(("cells", survey.cell, 1.5, "area and covariates", remedy, ""))

    found: dict[str, Discrepancy] = {}
    seen: list[Array] = []
    for name, level, matters, noun, remedy, about in groupings:
        group = np.unique(level, return_index=True, return_inverse=True)
        first = group[1][group[2]]  # equal for equal groupings, however they are numbered
        if 1 < len(group[0]) < len(survey) and not any((first == x).all() for x in seen):
            seen.append(first)
            label = f"within {name!r}" if f"within {name}" in found else f"within {name}"
            measure, text = _design_effect(group[2], survey.weight), _ALIKE % (noun, remedy)
            found[label] = Discrepancy(label, measure, matters, text, None, True, repr(about))
    return list(found.values())


def links_among(neighbours: Neighbours, areas: Labels) -> sparse.csr_array:
    """Areas that the graph lacks have no links."""
    everywhere = areas.extended(neighbours.labels)
    return neighbours.adjacency(everywhere)[: len(areas), : len(areas)]


def morans_i(
    scores: Array, links: sparse.csr_array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Of scores shaped (area, class), and of the same with random signs.

    Unlike a shuffle, random signs let the areas of one part of the map be the noisier.
    """
    centred = scores - scores.mean(axis=0)
    pairs = links.tocoo()
    products = (centred[pairs.row] * centred[pairs.col]).sum(axis=1)
    scale = pairs.nnz * np.sum(centred**2) / len(centred) or 1
    terms = sparse.csr_array((products / scale, (pairs.row, pairs.col)), links.shape)
    signs = rng.choice([-1.0, 1.0], (len(centred), _SIGN_FLIPS))
    return np.array([terms.sum()]), (signs * (terms @ signs)).sum(axis=0)
