"""Linking survey households to census households: section 1 of Nandram (2020)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._parallel import stream
from .._types import Array
from ..data.columns import Table
from ..data.labels import Labels, near_matches, require_all
from ..errors import DataError, check_whole, few, warn


def _comparable(survey: Table, census: Table, name: str) -> tuple[Array, Array, bool]:
    """Both columns on one scale, and whether distances on it mean anything."""
    ours, theirs = survey.complete(name), census.complete(name)
    if pd.api.types.is_numeric_dtype(ours) or pd.api.types.is_numeric_dtype(theirs):
        left, right = survey.numbers(name), census.numbers(name)
        scale = right.std() or 1
        return left / scale, right / scale, True
    surveyed, counted = Labels.of(ours), Labels.of(theirs)
    if near_matches(surveyed.absent_from(counted), counted.absent_from(surveyed)):
        require_all(surveyed, counted, f"Levels of {name!r}", ("survey", "census"), "")
    labels = counted.extended(surveyed)
    return labels.positions(ours), labels.positions(theirs), False


def _pair(agreeing: Array, distance: Array, variables: int) -> Array:
    """A census column for each survey row, or -1: as many as can be at each level of agreement."""
    from scipy.optimize import linear_sum_assignment

    partner, free = np.full(len(agreeing), -1), np.ones(agreeing.shape[1], dtype=bool)
    penalty = (distance.max() + 1) * len(agreeing)
    for needed in range(variables, -1, -1):
        rows, columns = np.flatnonzero(partner < 0), np.flatnonzero(free)
        allowed = agreeing[np.ix_(rows, columns)] >= needed
        left, right = linear_sum_assignment(distance[np.ix_(rows, columns)] + penalty * ~allowed)
        kept = allowed[left, right]
        partner[rows[left[kept]]] = columns[right[kept]]
        free[columns[right[kept]]] = False
    return partner


def link_households(
    survey: pd.DataFrame, census: pd.DataFrame, *, area: str, on: Sequence[str], seed: int = 1
) -> pd.DataFrame:
    """Give each survey household its own census household in the same area.

    Households that agree on all of ``on`` are paired first, then on one variable
    fewer, and so on, and the rest with their nearest neighbour. Ties are broken at
    random. Both tables have one row a household.

    Parameters
    ----------
    survey, census : pandas.DataFrame
        These hold the surveyed households, and all households.
    area : str
        This column of both tables holds the area labels.
    on : sequence of str
        These columns of both tables are compared.
    seed : int
        It governs the breaking of ties.

    Returns
    -------
    pandas.DataFrame
        With the survey's index: the area; ``census_row``, the partner's position, and
        ``census_index``, its label; ``match``, which is ``exact``, ``partial``,
        ``nearest`` or ``lost``; ``matched_on``, the variables that agree; and
        ``distance``, Euclidean in census SDs, with 1 for each differing label.
    """
    check_whole("seed", seed, 0, 2**32 - 1)
    ours, theirs = Table.of(survey, "survey"), Table.of(census, "census")
    survey, census = ours.frame, theirs.frame
    names = [on] if isinstance(on, str) else list(on)
    if not names:
        raise DataError("on= must name at least one column that both tables have.")
    wards, listed = Labels.of(ours.complete(area)), Labels.of(theirs.complete(area))
    missing = wards.absent_from(listed)
    if len(missing) == len(wards) or near_matches(missing, listed.absent_from(wards)):
        require_all(wards, listed, "Wards", ("survey", "census"), "Use the same labels in both.")
    variables = [_comparable(ours, theirs, name) for name in names]
    ward, census_ward = ours.codes(area), wards.positions(theirs.column(area))
    candidates = pd.Series(census_ward).groupby(census_ward).indices

    partner, apart = np.full(len(ours), -1), np.full(len(ours), np.nan)
    agrees = np.zeros((len(ours), len(names)), dtype=bool)
    for code, rows in pd.Series(ward).groupby(ward).indices.items():
        if code not in candidates:
            continue
        rng = stream(seed, "link", wards.keys[code])
        rows, others = rng.permutation(rows), rng.permutation(candidates[code])
        gaps = np.array(
            [
                np.abs(left[rows, None] - right[others])
                if metric
                else left[rows, None] != right[others]
                for left, right, metric in variables
            ],
            dtype=float,
        )
        equal, distance = gaps < 1e-9, np.linalg.norm(gaps, axis=0)
        chosen = _pair(equal.sum(axis=0), distance, len(names))
        (found,) = np.nonzero(chosen >= 0)
        partner[rows[found]], apart[rows[found]] = (
            others[chosen[found]],
            distance[found, chosen[found]],
        )
        agrees[rows[found]] = equal[:, found, chosen[found]].T

    lost = partner < 0
    if lost.any():
        warn(
            f"{lost.sum():,} survey household(s) were lost, in wards "
            f"{few(survey[area][lost].unique())}: the census has no such ward, or too few "
            "households in it."
        )
    kinds = [lost, agrees.all(axis=1), agrees.any(axis=1)]
    columns = {
        area: survey[area].array,
        "census_row": pd.arrays.IntegerArray(partner, lost),
        "census_index": np.where(
            lost, np.array(None), census.index.to_numpy(dtype=object)[partner]
        ),
        "match": np.select(kinds, ["lost", "exact", "partial"], "nearest"),
        "matched_on": [", ".join(np.array(names)[row]) for row in agrees],
        "distance": apart,
    }
    return pd.DataFrame(columns, index=survey.index).infer_objects()
