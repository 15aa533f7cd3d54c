"""Formats whose columns already have types: Parquet, and what it shares with the others."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError, require
from .options import Options
from .values import label_key

_EXACT_IN_FLOATS = 2**53


def as_text(column: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(column)
    if column.dtype == np.float32:  # so that 1.1 is not 1.100000023841858
        distinct = [float(str(value)) for value in np.asarray(distinct, np.float32)]
    texts = pd.Series([*map(label_key, distinct), np.nan])
    return texts.take(codes).set_axis(column.index)


def without_missing(column: pd.Series, options: Options) -> pd.Series:
    if not options.missing:
        return column
    if column.dtype.kind == "f":
        # The 99.9 of a single-precision column is not the 99.9 that the user types.
        with np.errstate(over="ignore"):
            numbers = np.array(options.missing_numbers, f"f{column.dtype.itemsize}")
        return column.mask(column.isin(numbers))
    if not pd.api.types.is_hashable(next(iter(column.dropna()), None)):
        return column
    absent = [value for value in column.dropna().unique() if label_key(value) in options.missing]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(absent)
    if absent and column.dtype.kind in "iu" and column.abs().max() >= _EXACT_IN_FLOATS:
        return as_text(column).mask(column.isin(absent))
    return column.mask(column.isin(absent))


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    pyarrow, parquet = require("pyarrow", "files"), require("pyarrow.parquet", "files")
    try:
        with parquet.ParquetFile(path) as file:
            chosen = options.chosen(file.schema_arrow.names) if options.columns else None
            stored = file.read(chosen, use_pandas_metadata=True)
        table = stored.to_pandas(integer_object_nulls=True)
        table = table.reset_index(drop=not any(table.index.names))
    except DataError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"Cannot read {options.source} ({error}). Export it again.") from None
    table = table[options.chosen(table.columns)].iloc[: options.rows_kept(len(table))]

    columns = {}
    for name, column in table.items():
        if column.dtype == object and pd.api.types.infer_dtype(column) == "integer":
            # Whole numbers with gaps. A float would round a long identifier.
            is_long = column.dropna().abs().max() >= _EXACT_IN_FLOATS
            column = as_text(column) if is_long else column.astype(float)
        column = without_missing(column, options)
        if name in options.text:
            if not pd.api.types.is_hashable(next(iter(column.dropna()), None)):
                raise DataError(
                    f"The column {name!r} holds lists or records. Take it out of text=."
                )
            column = as_text(column)
        columns[name] = column
    result = pd.DataFrame(columns, copy=False)
    result.attrs = _attributes(stored.schema.metadata)
    return result


def _attributes(metadata: dict[bytes, bytes] | None) -> dict:
    """What pandas saved of a table's attrs, such as that it is simulated."""
    return json.loads((metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
