"""The program, data and areas of a custom model, checked."""

import json
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.columns import Table
from ...data.labels import Labels
from ...engines.base import StanFailure
from ...engines.embedded import check_syntax, declared_shapes
from ...engines.programs import Program
from ...errors import DataError, few, suggestion
from ...files.locations import as_path

# How the engines name the data item that they refuse.
_REFUSED_ITEM = re.compile(r"(?:variable name=|Variable: |MIR check: )(\w+)")


def program_of(given: Any) -> Program:
    if isinstance(given, Program):
        return given
    if isinstance(given, str) and re.search(r"\n|#include|\{.*;", given):
        return Program.from_text(given)
    if not isinstance(given, str | os.PathLike):
        raise DataError("Give the Stan program as the path of its file, or as its text.")
    return Program.from_file(as_path(given))


def table_of_areas(areas: Any) -> pd.DataFrame:
    if np.ndim(areas) != 1 or isinstance(areas, pd.MultiIndex):
        raise DataError("areas= takes one label for each area, such as table['district'].")
    labels = pd.Series(areas)
    name = getattr(areas, "name", None)
    name = name if isinstance(name, str) and name else "area"
    table = Table.of(labels.to_frame(name), "list of areas")
    code = Labels.of(table.complete(name)).positions(labels)
    remedy = "Give one label for each element of the quantity."
    table.refuse(np.bincount(code)[code] > 1, name, "has duplicate areas", remedy)
    return table.frame.reset_index(drop=True)


def _is_reordering(index: pd.Index, other: pd.Index) -> bool:
    return set(index) == set(other) and list(index) != list(other)


def _holds_areas(level: pd.Index, labels: pd.Index) -> bool:
    """Whether an index is made of the areas' labels, and not of the rows' numbers."""
    is_named = level.name is not None and level.name == labels.name
    is_alike = level.dtype.kind not in "iu" and level.isin(labels).any()
    is_same_set = not isinstance(level, pd.RangeIndex) and set(level) == set(labels)
    return level.is_unique and (is_named or is_alike or is_same_set)


def check_order(data: Mapping[str, Any], areas: Any) -> None:
    """Stan goes by position, so rows that pandas would have matched by label must be in order."""
    labels, indexes = pd.Index(areas), {}
    for name, value in {"areas=": areas, **data}.items():
        if isinstance(value, xr.DataArray) and value.ndim:
            value = value.coords.get(value.dims[0], value).to_series()
        if isinstance(value, pd.Series | pd.DataFrame) and len(value) == len(labels):
            indexes[name] = value.index
    for name, index in indexes.items():
        first, its_index = next(iter(indexes.items()))
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        is_of_one_table = first == "areas=" and index.equals(its_index)
        if is_of_one_table or any(list(level) == list(labels) for level in levels):
            continue
        is_by_area = any(_holds_areas(level, labels) for level in levels)
        if is_by_area or _is_reordering(index, its_index):
            raise DataError(
                f"The rows of {name!r} are not in the order of {'areas=' if is_by_area else first}"
                ". Stan takes them by position, so take the data and areas= from one table."
            )


def plain_data(data: Any, program: Program) -> dict[str, Any]:
    """As numbers and nested lists, converted as cmdstanpy converts them."""
    from stanio.json import dump_stan_json

    if not isinstance(data, Mapping) or not all(isinstance(name, str) for name in data):
        raise DataError("Give the data as a dict, with an entry for each name in the data block.")
    has_tuples = re.search(r"\btuple\b", program.code[program.span_of("data")])
    plain: dict[str, Any] = {}
    for name, value in data.items():
        value = list(value) if isinstance(value, tuple) and not has_tuples else value
        try:
            plain |= json.loads(dump_stan_json({name: value}))
        except (TypeError, ValueError):
            raise DataError(
                f"The data {name!r} must be a number or an array of numbers, with none missing."
            ) from None
    return plain


def checked_source(program: Program) -> str:
    try:
        check_syntax(program.source)
    except StanFailure as failure:
        raise explained(program, failure) from None
    return program.source


def check_program(program: Program, data: Mapping[str, Any], wanted: Mapping[str, str]) -> None:
    """What can be found in a moment, before CmdStan takes a minute to compile."""
    checked_source(program)
    if not program.declared_in("parameters"):
        raise DataError(f"{program.name} has no parameters to sample. Add a parameters block.")
    for argument, name in wanted.items():
        if program.place_of(name) is None:
            words = dict.fromkeys(re.findall(r"\b[A-Za-z]\w*(?=\s*[,;=])", program.code))
            raise DataError(
                f"{program.name} has no variable {name!r} for {argument}=. "
                f"{suggestion(name, words)}"
            )
    declared = program.declared_in("data")
    if missing := [name for name in declared if name not in data]:
        lacking = "; ".join(f"{name!r} ({program.place_of(name)})" for name in missing[:6])
        unused = [name for name in data if name not in declared]
        spare = f" The program does not use {few(unused)}." if unused else ""
        raise DataError(f"The data lack {lacking}. Add what the data block declares.{spare}")
    # The embedded engine would take a transposed matrix, and misplace its numbers.
    for name, dims in declared_shapes(program, data).items():
        # To Stan a vector has a second dimension, of 1.
        found, shape = (tuple(n for n in each if n != 1) for each in (np.shape(data[name]), dims))
        if all(shape) and found != shape:
            raise DataError(
                f"The data {name!r} have the shape {np.shape(data[name])}, and "
                f"{program.place_of(name)} declares {shape}. Make the two agree."
            )


def explained(program: Program, failure: StanFailure) -> DataError:
    """What Stan said, with the place in the user's own file."""
    reason = program.traced(failure.reason).strip()
    if ", line " not in reason:
        item = _REFUSED_ITEM.search(reason)
        place = item and program.place_of(item[1])
        reason += f" (in {place})" if place else ""
    return DataError(f"Stan cannot run {program.name}. Correct it or its data.\n{reason}")
