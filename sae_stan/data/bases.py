"""The transforms that learn from the survey: factors, scalings, polynomials and splines."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from .._types import Array
from ..errors import DataError, few
from .columns import Table
from .labels import Labels, near_matches
from .limits import DESIGN_COLUMNS, DESIGN_ELEMENTS, check_limit
from .values import Labelled, Numbers, as_numbers, used_codes

_SIZE_ARGUMENTS = {"poly": ["degree"], "bs": ["df", "knots", "degree"], "cr": ["df", "knots"]}
_HIGHEST_SPLINE_DEGREE = 20
LIBRARY_ERRORS = (
    FormulaicError,
    ArithmeticError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)


@dataclass(frozen=True)
class Block:
    """Several design columns, in a form that formulaic can name and cross."""

    content: Any
    width: int


def check_width(width: int, rows: int, term: str) -> None:
    remedy = f"The term {term!r} is the widest. Simplify it, or remove it if it is an identifier."
    check_limit(width, DESIGN_COLUMNS, "The number of design columns", remedy)
    check_limit(width * rows, DESIGN_ELEMENTS, "Rows x design columns", remedy)


def contrast(name: str, *options: Any, **named: Any) -> Any:
    prefix, _, kind = name.rpartition(".")
    maker: Any = getattr(TRANSFORMS[prefix], kind) if prefix else TRANSFORMS[name]
    return maker(*options, **named)


def unseen_levels(name: str, unseen: Any, seen: Labels, roles: tuple[str, str]) -> DataError:
    return DataError(
        f"{name!r} has levels in the {roles[1]} that the {roles[0]} never saw: {few(unseen)}. "
        f"It saw {few(seen.index, 12)}.{near_matches(unseen, seen.index)} "
        "Merge each with a level that it saw."
    )


def categorical(value: Any, table: Table, state: dict[str, Any]) -> pd.Categorical:
    """The value as a factor, with the levels that occurred the first time."""
    if isinstance(value, Labelled):
        codes, found = value.codes, value.labels.index
    else:
        value = as_numbers(value)
        codes, distinct = pd.factorize(np.broadcast_to(value.values, len(table)), sort=True)
        fits = (np.abs(distinct) < 2**63).all() and (distinct % 1 == 0).all()
        found = pd.Index(distinct.astype(value.kind) if fits and not state else distinct)
        table.refuse(
            (codes < 0) | np.isinf(value.values),
            value.name,
            "is infinite or undefined inside C()",
            "Change the transform, or correct those rows.",
        )
        if fits and state.get("kind") is bool and np.isin(distinct, [0, 1]).all():
            found = found.astype(bool)
        state.setdefault("kind", value.kind)
    used = used_codes(codes)
    levels = state.setdefault("levels", Labels(list(found[used])))
    roles = state.setdefault("role", table.role), table.role
    positions = levels.positions(found)
    if (positions[used] < 0).any():
        unseen = Labels(found[used]).absent_from(levels)
        whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in unseen]
        raise unseen_levels(value.name, whole, levels, roles)
    return pd.Categorical.from_codes(positions[codes], levels.index)


def coded(factor: pd.Categorical, *options: Any, **named: Any) -> Block:
    """C(): a factor with its contrasts."""
    levels = named.get("levels")
    levels = set(factor.categories if levels is None else levels)
    # Formulaic would only warn of these, and leave their rows in the base level.
    if strays := [level for level in factor.categories if level not in levels]:
        raise DataError(f"In C(), levels= leaves out {few(strays)}. List every level.")
    maker: Any = TRANSFORMS["C"]
    return Block(maker(pd.Series(factor), *options, **named), len(levels))


def _check_size(name: str, x: Array, given: dict[str, Any], learning: bool) -> None:
    sizes = {k: given[k] for k in _SIZE_ARGUMENTS[name] if given.get(k) is not None}
    width = max((len(v) if isinstance(v, list) else int(v) for v in sizes.values()), default=1)
    check_width(width, len(x), f"{name}()")
    if name == "bs" and sizes.get("degree", 3) > _HIGHEST_SPLINE_DEGREE:
        raise DataError(f"bs() takes a degree up to {_HIGHEST_SPLINE_DEGREE}. For detail, use df=.")
    if name == "poly" and learning and not (distinct := len(np.unique(x))) > width > 0:
        raise DataError(
            f"The degree of poly() must be 1 or more, and below the {distinct:,} distinct values "
            "of its column. Change the degree."
        )


def transform(
    name: str, value: Any, state: dict[str, Any], /, *options: Any, **named: Any
) -> Numbers | Block:
    function: Any = TRANSFORMS[name]
    if name in _SIZE_ARGUMENTS:
        x = np.atleast_1d(as_numbers(value).values)
        if not np.isfinite(x).all():
            raise DataError(f"{name}() is given missing or infinite values. Correct those rows.")
        given = dict(zip(_SIZE_ARGUMENTS[name], options, strict=False)) | named
        _check_size(name, x, given, learning=not state.get("checked"))
        state["checked"] = True
        learnt = state.setdefault("learnt", {})
        columns = function(pd.Series(x), *options, _state=learnt, **named)
        return Block(columns, len(columns) if isinstance(columns, dict) else columns.shape[1])
    if isinstance(value, Block):
        return Block(function(value.content, *options, _state=state, **named), value.width)
    values = np.array(as_numbers(value).values, ndmin=1)
    known = np.isfinite(values)
    if known.any():
        values[known] = function(values[known], *options, _state=state, **named)
    return Numbers(values)
