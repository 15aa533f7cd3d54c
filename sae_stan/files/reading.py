"""Reading a table from the files that statisticians have."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._types import PathLike
from ..errors import DataError, check_choice, check_whole
from .archives import unpacked
from .delimited import read_delimited
from .locations import as_path
from .options import Options
from .statistical import READERS, read_statistical
from .typed import read_parquet
from .values import label_key
from .workbooks import read_workbook

_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_FORMATS: dict[str, Callable[[Path, Options], pd.DataFrame]] = {
    **dict.fromkeys(_TEXT, read_delimited),
    **dict.fromkeys(_WORKBOOKS, read_workbook),
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
    **dict.fromkeys(READERS, read_statistical),
}
# The options that have a meaning for some formats only.
_MEANT_FOR = {
    "sheet": _WORKBOOKS,
    "encoding": (*_TEXT, ".xls", *(set(READERS) - {".por"})),
    "delimiter": _TEXT,
    "decimal": _TEXT + _WORKBOOKS,
    "header_row": _TEXT + _WORKBOOKS,
    "catalog": (".sas7bdat", ".xpt"),
}


def _existing(argument: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"{argument} must be the path of a file, not a {type(path).__name__}.")
    file = as_path(path)
    if not os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises on an impossible name)
        raise DataError(f"There is no file {file}. Check the path.")
    return file


def _listed(values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    return list(values) if is_many else [values]


def _names(argument: str, values: Any) -> list[str]:
    names = _listed(values)
    if not all(isinstance(name, str) for name in names):
        raise DataError(f"{argument}={values!r} must list column names, each in quotes.")
    return list(dict.fromkeys(names))


def _check(options: Options) -> None:
    if options.decimal is not None:
        check_choice("decimal", options.decimal, ".,")
    delimiter = options.delimiter
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n\0'
    ):
        raise DataError(f"delimiter={delimiter!r} must be one character, such as ';' or a tab.")
    if options.encoding is not None:
        try:
            b"text".decode(options.encoding, errors="ignore")
        except (LookupError, TypeError, ValueError):
            raise DataError(
                f"encoding={options.encoding!r} is not known. Use a name such as 'cp1252'."
            ) from None
    if options.header_row is not None:
        check_whole("header_row", options.header_row, 1)
    check_whole("skip_footer", options.skip_footer, 0)
    if options.columns == []:
        raise DataError("columns= is empty. Name the columns to read, or leave it out to read all.")
    if not isinstance(options.labels, bool | np.bool_):
        raise DataError(f"labels={options.labels!r} must be True or False.")


def _read(file: Path, options: Options) -> pd.DataFrame:
    suffix = file.suffix.lower()
    if suffix not in _FORMATS:
        known = ", ".join([*_TEXT[:3], *_WORKBOOKS, ".parquet", *READERS])
        raise DataError(f"Cannot read {suffix} files. Save {options.source} as one of {known}.")
    for option, suffixes in _MEANT_FOR.items():
        if getattr(options, option) is not None and suffix not in suffixes:
            raise DataError(
                f"{option}= has no meaning for {options.source}, which is a {suffix or 'text'} "
                "file. Leave it out."
            )
    return _FORMATS[suffix](file, options)


def read_table(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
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
    The file may be compressed. An option that has no meaning for the format is refused.

    Parameters
    ----------
    path : path
        This is the file to read. It may begin with ``~`` for your home folder.
    columns : sequence of str
        Only these columns are read, in this order. By default all are.
    sheet : str
        This worksheet is read, in place of the first.
    encoding : str
        Name the encoding, such as ``"latin-1"``, if the file leaves it in doubt.
    delimiter : str
        This character separates the fields of a text file.
    decimal : str
        This is the decimal mark of numbers that are written as text.
    header_row : int
        The column names are on this line, counted from 1.
    skip_footer : int
        This many filled rows are left out at the end, such as a total.
    text : sequence of str
        These columns stay text, so that codes such as 1.1 and 1.10 stay apart.
    missing : sequence
        These values also mean missing, in every column, as in ``[-9, "refused"]``.
    labels : bool
        If true, value labels replace the codes in Stata, SPSS and SAS files.
    catalog : path
        This ``.sas7bcat`` file holds a SAS table's labels.
    """
    file = _existing("path", path)
    options = Options(
        source=file.name,
        columns=None if columns is None else _names("columns", columns),
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        skip_footer=skip_footer,
        text=_names("text", text),
        missing=frozenset(map(label_key, _listed(missing))),
        labels=labels,
        catalog=None if catalog is None else _existing("catalog", catalog),
    )
    _check(options)
    try:
        with unpacked(file, _FORMATS) as table_file:
            return _read(table_file, options)
    except OSError as error:
        raise DataError(f"Cannot read {file}: {error.strerror or error}. Check the file.") from None
