"""Tables from polars and pyarrow, as pandas DataFrames."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError


def as_pandas(value: Any) -> Any:
    """A polars or pyarrow table or column in pandas form. Anything else is returned as it is."""
    # Whoever holds such a table has imported its library, so neither is imported here.
    if polars := sys.modules.get("polars"):
        if isinstance(value, polars.LazyFrame):
            try:
                value = value.collect()
            except (polars.exceptions.PolarsError, OSError) as error:
                cause = str(error).partition("\n")[0]
                raise DataError(f"The lazy table failed: {cause}. Correct its query.") from None
        if isinstance(value, polars.DataFrame):
            return _frame([_from_polars(column, polars) for column in value], value.columns)
        if isinstance(value, polars.Series):
            return _from_polars(value, polars).rename(value.name)
    if arrow := sys.modules.get("pyarrow"):
        if isinstance(value, arrow.RecordBatchReader):
            value = value.read_all()
        if isinstance(value, arrow.Table | arrow.RecordBatch):
            frame = _from_arrow_table(value, arrow)
            # A table that came from pandas says there whether it is simulated.
            frame.attrs = (value.schema.pandas_metadata or {}).get("attributes", {})
            return frame
        if isinstance(value, arrow.Array | arrow.ChunkedArray):
            return _from_arrow(value, arrow)
    return value


def _frame(columns: list[pd.Series], names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)


def _with_gaps(values: Any, missing: Any) -> pd.Series:
    """Whole numbers or booleans with missing values. Floats would merge long codes."""
    kind = pd.arrays.BooleanArray if values.dtype == bool else pd.arrays.IntegerArray
    return pd.Series(kind(np.array(values), np.array(missing)))


def _from_decimals(values: list[Any]) -> pd.Series:
    """Decimals as integers if all are whole, since they may be codes, and else as floats."""
    if any(value is not None and value != int(value) for value in values):
        return pd.Series([np.nan if value is None else float(value) for value in values])
    whole = [None if value is None else int(value) for value in values]
    if any(value is not None and abs(value) >= 2**63 for value in whole):
        return pd.Series(whole, dtype=object)
    return pd.Series(whole, dtype="Int64" if None in whole else "int64")


def _from_polars(column: Any, polars: Any) -> pd.Series:
    """Through NumPy, since polars' own to_pandas needs pyarrow."""
    kind = column.dtype
    if kind == polars.Enum:
        codes = column.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, kind.categories.to_list(), ordered=True))
    if kind == polars.Categorical:
        return pd.Series(column.cast(polars.String).to_numpy()).astype("category")
    if kind.is_decimal() or str(kind).endswith("Int128"):
        return _from_decimals(column.to_list())
    if (kind.is_integer() or kind == polars.Boolean) and column.null_count():
        return _with_gaps(column.fill_null(strategy="zero").to_numpy(), column.is_null().to_numpy())
    if kind == polars.Date:
        return pd.Series(column.to_numpy().astype(object), dtype=object)
    if kind.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    converted = pd.Series(column.to_numpy(), copy=True)
    if zone := getattr(kind, "time_zone", None):
        return converted.dt.tz_localize("UTC").dt.tz_convert(zone)
    return converted


def _from_arrow_table(table: Any, arrow: Any) -> pd.DataFrame:
    columns = []
    for name, column in zip(table.schema.names, table.columns, strict=True):
        try:
            columns.append(_from_arrow(column, arrow))
        except (arrow.ArrowException, ValueError, TypeError, OverflowError) as error:
            raise DataError(
                f"The column {name!r}, of type {column.type}, cannot be read: {error}. "
                "Drop it, or make it numbers or text."
            ) from None
    return _frame(columns, table.schema.names)


def _from_arrow(column: Any, arrow: Any) -> pd.Series:
    kind, types = column.type, arrow.types
    if types.is_decimal(kind):
        return _from_decimals(column.to_pylist())
    if (types.is_integer(kind) or types.is_boolean(kind)) and column.null_count:
        filled = column.fill_null(False if types.is_boolean(kind) else 0)
        return _with_gaps(np.asarray(filled), np.asarray(column.is_null()))
    if types.is_dictionary(kind) and types.is_null(kind.value_type):
        return pd.Series([None] * len(column), dtype=object)
    if types.is_dictionary(kind):
        # pandas takes neither unsigned codes nor, in older versions, views of strings.
        values = arrow.large_string() if str(kind.value_type) == "string_view" else kind.value_type
        column = column.cast(arrow.dictionary(arrow.int32(), values, kind.ordered))
        converted = column.to_pandas()
        if kind.ordered:
            return converted
        # An unordered dictionary lists its labels as they came, which is no order to keep.
        return converted.cat.reorder_categories(converted.cat.categories.sort_values())
    return column.to_pandas()
