"""The variance of area means from replicate weights.

svy gives no variance to an area that any one replicate leaves empty, which is the lot of most
small areas. Here that replicate is left out of the area's sum, as in R's survey package.
"""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from .._types import Array
from ..data.columns import Table, is_missing
from ..errors import DataError, check_choice, few, warn
from .linearisation import Answers
from .stages import Names, column_names

METHODS = ("jackknife", "brr", "fay", "bootstrap", "sdr")
_CHECKED_ROWS = 2000


def replicate_weights(table: Table, replicates: Names, weights: str) -> list[Array]:
    names = column_names("replicates", replicates)
    if isinstance(replicates, str):
        names = [c for c in table.frame if c != weights and fnmatchcase(str(c), replicates)]
    if len(names) < 2:
        raise DataError(
            f"replicates={replicates!r} gives {len(names)} column(s). List two or more, or give "
            "a pattern that matches them, such as 'rw*'."
        )
    if weights in names:
        raise DataError(f"replicates= includes the full sample's weight {weights!r}. Leave it out.")
    for name in names:
        remedy = "Write 0 where a replicate leaves a row out."
        table.refuse(is_missing(table.column(name)), name, "has missing values", remedy)
    columns = [table.numbers(name) for name in names]
    if isinstance(replicates, str):
        unnumbered = [name for name in names if not re.search(r"\d", str(name))]
        if 0 < len(unnumbered) < len(names) / 2:
            raise DataError(
                f"replicates={replicates!r} also matches {few(unnumbered)}, unlike the numbered "
                "others. List the columns, or use a pattern such as 'rw[0-9]*'."
            )
    if empty := [name for name, column in zip(names, columns, strict=True) if not column.any()]:
        warn(f"The replicates {few(empty)} are zero in every row, and add nothing. Check them.")
    return columns


def _given_scales(scale: float | Sequence[float], count: int) -> Array:
    problem = DataError(
        f"replicate_scale must be a positive number, or one for each of the {count} replicates."
    )
    try:
        scales = np.asarray(scale)
    except ValueError:
        raise problem from None
    if scales.dtype.kind not in "iuf" or scales.shape not in ((), (count,)):
        raise problem
    if not (np.isfinite(scales).all() and (scales >= 0).all() and scales.any()):
        raise problem
    return np.broadcast_to(scales.astype(float), count)


def _method_scales(method: str, ratios: Array) -> Array:
    check_choice("replicate_method", method, METHODS)
    count, moves = len(ratios), np.abs(ratios - 1)
    # Fay's weights show their coefficient unless they were adjusted afterwards.
    step = np.median(moves)
    fay = step if step > 0 and np.allclose(moves, step, rtol=1e-3) else 0.5
    scale = {
        "jackknife": (count - 1) / count,
        "brr": 1 / count,
        "fay": 1 / (count * fay**2),
        "bootstrap": 1 / (count - 1),
        "sdr": 4 / count,
    }[method]
    # Under the right scale, every method gives a single row's weight a relative variance of 1.
    found = scale * np.median((moves**2).sum(axis=0))
    # Deleting one of k clusters in a stratum gives k / (k - 1) under the unstratified scale.
    if not 0.5 < found < (1.15 if method == "jackknife" else 1.4):
        warn(
            f"The replicate weights vary {found:.2g} times as much as those of "
            f"replicate_method={method!r} do, so the variances may be off by that factor. Pass "
            "the replicate_scale= that the survey's documentation gives."
        )
    return np.full(count, scale)


def replicate_scales(
    columns: list[Array], weight: Array, scale: float | Sequence[float] | None, method: str | None
) -> Array:
    """What each replicate's squared deviation is multiplied by."""
    if (scale is None) == (method is None):
        raise DataError(
            f"With replicates=, give either replicate_scale= or replicate_method= ({few(METHODS)})."
        )
    rows = np.flatnonzero(weight)
    rows = rows[:: 1 + len(rows) // _CHECKED_ROWS]
    ratios = np.array([column[rows] / weight[rows] for column in columns])
    if not 0.5 < (typical := ratios.mean()) < 2:
        warn(
            f"The replicate weights average {typical:.2g} times the weights. If they are factors, "
            "multiply each by the weight first, or the variances are wrong."
        )
    if scale is not None:
        return _given_scales(scale, len(columns))
    return _method_scales(str(method), ratios)


def replicate_variance(
    answers: Answers, columns: list[Array], scales: Array
) -> tuple[Array, Array]:
    """Each domain's variance, and the share of the true one that it is expected to reach."""
    share = answers.share
    residual = answers.y - answers.total(share * answers.y)[answers.domain]
    variance, expected = np.zeros((2, answers.domains))
    for column, scale in zip(columns, scales, strict=True):
        whole = answers.total(column)
        counted = scale * (whole != 0)
        replicate_share = column / np.where(whole != 0, whole, 1)[answers.domain]
        variance += counted * answers.total(replicate_share * residual) ** 2
        expected += counted * answers.total((replicate_share - share) ** 2)
    true = answers.total(share**2)
    reach = expected / np.where(true > 0, true, np.nan)
    # In an area of one cluster the shares differ between replicates only by rounding.
    usable = reach > 1e-4
    return np.where(usable, variance, np.nan), np.where(usable, reach, np.nan)
