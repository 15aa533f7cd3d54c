"""Reading a table from the files that statisticians have."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._types import PathLike
from ..data.columns import Table
from ..data.labels import label_key
from ..errors import DataError, check_choice, check_whole, few, require, warn
from .grids import find_table, sheet_grid, text_grid
from .parsing import type_columns

_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
_WORKBOOKS = (".xlsx", ".xlsm")
_STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def _labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """A column as its value labels, if every value has one."""
    present = set(column.dropna().unique())
    known = {code: labels[code].strip() for code in sorted(present & set(labels))}
    if present and present == set(known):
        return column.map(known).astype(pd.CategoricalDtype(list(dict.fromkeys(known.values()))))
    if known:
        warn(
            f"Only some values of {column.name!r} have labels ({few(known.items(), 3)}), so it "
            "keeps its codes. If those mean no answer, list them in missing=."
        )
    return column


def _read_statistical(
    path: Path, encoding: str | None, missing: list[str], labels: bool, catalog: PathLike | None
) -> pd.DataFrame:
    pyreadstat = require("pyreadstat", "files")
    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    try:
        table, about = getattr(pyreadstat, _STATISTICAL[path.suffix.lower()])(str(path), **options)
        label_sets = about.value_labels
        if catalog is not None:
            label_sets = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, TypeError) as error:
        raise DataError(
            f"Cannot read {path.name}: {error}. Export it again, or set encoding=."
        ) from None
    for name in table:
        column = table[name]
        if not pd.api.types.is_numeric_dtype(column):
            column = column.map(lambda v: (v.strip() or np.nan) if isinstance(v, str) else v)
        column = _without(column.infer_objects(), missing)
        if column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all():
            column = column.astype(np.int64)
        own = label_sets.get(about.variable_to_label.get(name), {}) if labels else {}
        table[name] = _labelled(column, own)
    return table


def _without(column: pd.Series, missing: list[str]) -> pd.Series:
    if not missing:
        return column
    return column.mask(
        column.isin([v for v in column.dropna().unique() if label_key(v) in missing])
    )


def _read_parquet(path: Path, missing: list[str]) -> pd.DataFrame:
    pyarrow = require("pyarrow", "files")
    try:
        table = pd.read_parquet(path)
    except pyarrow.ArrowException as error:
        raise DataError(f"Cannot read {path.name}: {error} Export it again.") from None
    table = table.reset_index(drop=not any(table.index.names))
    return table.assign(**{name: _without(table[name], missing) for name in table if missing})


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_footer: int = 0,
    text: Sequence[str] = (),
    missing: Sequence[str | float] = (),
    labels: bool = True,
    catalog: PathLike | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, Stata, SPSS or SAS, by the file's extension.

    The encoding, delimiter, decimal mark and header are worked out from the file. Codes
    keep their leading zeros. "NA" is missing among numbers, and a label among labels.

    Parameters
    ----------
    sheet : str
        The worksheet; by default the first.
    encoding, delimiter, decimal : str
        To settle what a file leaves ambiguous.
    header_row : int
        The line of column names, counted from 1.
    skip_footer : int
        Filled rows to leave out at the end, such as a total.
    text : sequence of str
        Columns of a text file or workbook to keep as text, such as the codes 1.1 and 1.10.
    missing : sequence
        More values that mean missing, in every column, such as ``[-9, "refused"]``.
    labels : bool
        Replace codes by their value labels, in Stata, SPSS and SAS files.
    catalog : path
        The ``.sas7bcat`` file that holds a SAS table's labels.
    """
    file = Path(path)
    if not file.is_file():
        raise DataError(f"There is no file {file}. Check the path.")
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise DataError(f"delimiter={delimiter!r} must be one character.")
    if header_row is not None:
        check_whole("header_row", header_row, 1)
    check_whole("skip_footer", skip_footer, 0)
    text = [text] if isinstance(text, str) else list(text)
    absent = [label_key(value) for value in np.atleast_1d(np.array(missing, dtype=object))]

    suffix = file.suffix.lower()
    try:
        if suffix in _STATISTICAL:
            return _read_statistical(file, encoding, absent, labels, catalog)
        if suffix in (".parquet", ".pq"):
            return _read_parquet(file, absent)
        if suffix in _WORKBOOKS:
            grid, delimiter = sheet_grid(file, sheet), "\t"
        elif suffix in _TEXT:
            grid, delimiter = text_grid(file, encoding, delimiter)
        else:
            known = ", ".join([*_TEXT[:3], *_WORKBOOKS, ".parquet", *_STATISTICAL])
            raise DataError(f"Cannot read {suffix} files. Save {file.name} as one of {known}.")
    except OSError as error:
        raise DataError(f"Cannot read {file}: {error.strerror or error}. Check the file.") from None
    table = find_table(grid, file.name, header_row, skip_footer)
    for name in text:
        Table(table, f"file {file.name}").column(name)
    return type_columns(table, file.name, delimiter, decimal, text, absent)
