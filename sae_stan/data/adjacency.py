"""Reading the links of an adjacency matrix."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import DataError, few, warn
from .frames import as_pandas
from .labels import Labels, require_all

_NAME_THEM = (
    "Name them with sae.Neighbours.from_matrix(matrix, areas=labels), where labels lists the "
    "areas in the order of the matrix's rows and columns."
)


def listed_areas(areas: Any) -> list[Any]:
    """The labels in an ``areas=`` argument."""
    areas = as_pandas(areas)
    labels = list(areas) if pd.api.types.is_list_like(areas) else None
    if labels is None or not all(map(pd.api.types.is_hashable, labels)):
        raise DataError(f"areas={areas!r} must be a list of labels, as in ['a', 'b'].")
    return labels


def _is_unlabelled(axis: pd.Index) -> bool:
    return isinstance(axis, pd.RangeIndex) and axis.start == 0 and axis.step == 1


def _same_labels(left: Iterable[Any], right: Iterable[Any]) -> bool:
    return set(Labels(left).keys) == set(Labels(right).keys)


def _with_row_labels(table: pd.DataFrame) -> pd.DataFrame:
    """A table with a column more than it has rows holds its labels in the first."""
    if table.shape[1] != len(table) + 1:
        return table
    return table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0].tolist()))


def is_matrix(table: pd.DataFrame) -> bool:
    """Whether a table is an adjacency matrix rather than a list of links."""
    body = _with_row_labels(table)
    square = body.shape[0] == body.shape[1]
    if square and not _is_unlabelled(body.columns) and _same_labels(body.index, body.columns):
        return True
    # A matrix that has lost a row or a column may still have its labels in front.
    entries = body if square else table.iloc[:, 1:]
    if min(entries.shape) < 3 or not all(map(pd.api.types.is_numeric_dtype, entries.dtypes)):
        return False
    values = entries.to_numpy(dtype=float, na_value=0)
    return bool(np.isin(values, [0, 1]).all() or (square and not values.diagonal().any()))


def matrix_links(matrix: Any, areas: Iterable[Any] | None) -> tuple[list[Any], list[Any]]:
    """The links, from row to column, and the labels of all areas."""
    matrix = as_pandas(matrix)
    if isinstance(areas, set | frozenset):
        raise DataError("areas= is a set, which has no order. List them in the order of the rows.")
    given = None if areas is None else Labels(listed_areas(areas))
    if isinstance(matrix, pd.DataFrame):
        matrix = _with_row_labels(matrix)
    weights = _weights(matrix)
    rows = columns = given
    if isinstance(matrix, pd.DataFrame):
        rows, columns = _frame_labels(matrix, weights, given)
    if rows is None or columns is None:
        raise DataError(f"The matrix does not say which area each row is. {_NAME_THEM}")
    if len(rows) != weights.shape[0]:
        raise DataError(
            f"areas= has {len(rows):,} labels and the matrix {weights.shape[0]:,} rows. "
            "Give one label a row, in the order of the rows."
        )
    for labels in (rows, columns):
        if labels.index.isna().any():
            raise DataError("The matrix has a row or column without a label. Fill it in.")
        if (repeated := pd.Index(labels.keys).duplicated()).any():
            raise DataError(
                f"The matrix repeats the labels {few(labels.index[repeated])}. Give each area "
                "its own."
            )
    remedy = "Give the rows and the columns the same labels."
    require_all(rows, columns, "Areas", ("matrix's rows", "matrix's columns"), remedy)
    start, end = weights.row, rows.positions(columns.index)[weights.col]
    kept = ~(np.isnan(weights.data) & (start == end))
    start, end, values = start[kept], end[kept], weights.data[kept]
    _check_weights(pd.Series(values, start)[start != end], rows)
    return list(zip(rows.index[start], rows.index[end], strict=True)), rows.index.tolist()


def _weights(matrix: Any) -> sparse.coo_array:
    try:
        if isinstance(matrix, pd.DataFrame):
            matrix = matrix.to_numpy(dtype=float, na_value=np.nan)
        elif not sparse.issparse(matrix):
            matrix = np.asarray(matrix, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            "The matrix must hold only numbers, with 1 for neighbours and 0 for the rest. Labels "
            "go in its index or its first column, and each area needs a row and a column."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise DataError(
            f"The matrix must have one row and one column an area, but has the shape "
            f"{matrix.shape}. For a list of links, use Neighbours.from_edges."
        )
    weights = sparse.coo_array(matrix, dtype=float, copy=True)
    weights.sum_duplicates()
    weights.eliminate_zeros()
    return weights


def _frame_labels(
    table: pd.DataFrame, weights: sparse.coo_array, given: Labels | None
) -> tuple[Labels | None, Labels | None]:
    """The labels of the rows and of the columns."""
    rows, columns = Labels(table.index), Labels(table.columns)
    no_rows, no_columns = _is_unlabelled(table.index), _is_unlabelled(table.columns)
    if no_rows and no_columns:
        return given, given
    if no_rows and given is not None:
        # A header such as V1, V2 names no area.
        return given, columns if set(given.keys) & set(columns.keys) else given
    if no_rows or no_columns:
        # Symmetry shows that the unlabelled side is in the order of the labelled one.
        linked = weights.astype(bool).tocsr()
        if (linked != linked.T).nnz == 0:
            rows = columns = columns if no_rows else rows
        elif not _same_labels(rows.index, columns.index):
            raise DataError(
                "The matrix is labelled on one side only and is not symmetric, so the order of "
                "the other side is unknown. Label both its rows and its columns."
            )
    if given is not None and not _same_labels(given.index, rows.index):
        raise DataError("The matrix has its own labels, and areas= lists others. Drop areas=.")
    return rows, columns


def _check_weights(weights: pd.Series, areas: Labels) -> None:
    """Check the entries that are neither zero nor on the diagonal, indexed by their row."""
    for bad, fault in [
        (weights.isna(), "empty cells"),
        (weights < 0, "negative numbers"),
        (np.isinf(weights), "infinite numbers"),
    ]:
        if bad.any():
            rows = areas.index[weights.index[bad].unique()]
            raise DataError(
                f"The matrix has {fault} (rows {few(rows)}). Write 1 for neighbours "
                "and 0 for the rest."
            )
    by_row = weights.groupby(level=0)
    # Rows that were scaled to sum to one lose nothing.
    if np.allclose(by_row.min() / by_row.max(), 1, rtol=0.01):
        return
    if len(areas) > 3 and len(weights) == len(areas) * (len(areas) - 1):
        raise DataError(
            "The matrix gives a weight to every pair of areas, as distances do, which would make "
            "them all neighbours. Write 1 for neighbours and 0 for the rest."
        )
    warn("The matrix's weights were ignored: every entry but 0 makes a link of equal strength.")
