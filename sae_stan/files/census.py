"""A census in a CSV or Parquet file, or a folder of them, read a piece at a time by pyarrow."""

import csv
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

from .._types import PathLike
from ..errors import DataError, few, require, suggestion, warn
from .locations import as_path, parts_of

Kind = Literal["number", "text", "flag"]
_PARQUET, _TEXT = (".parquet", ".pq"), (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_PIECE_ROWS = 250_000
_MISSING = ["", "NA", "NaN", "nan", "."]


@dataclass(frozen=True)
class _File:
    path: Path
    types: dict[str, str]  # of each column, in broad terms
    constants: dict[str, str]  # from folders named column=value
    delimiter: str | None  # None for Parquet


def _broad_type(of_column: Any) -> str:
    types = require("pyarrow", "files").types
    kind = of_column.value_type if types.is_dictionary(of_column) else of_column
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return "numbers"
    return "text" if "string" in str(kind) else "dates" if types.is_temporal(kind) else str(kind)


def _unreadable(path: Path, error: Exception) -> DataError:
    return DataError(
        f"Cannot read {path}: {str(error).splitlines()[0][:200]}. The file may be cut short: copy "
        "it again. A census in text must be UTF-8, with one header line and decimal points; "
        "sae.read_table reads other layouts, which you can then save as Parquet."
    )


def _describe(path: Path, folder: Path) -> _File:
    arrow = require("pyarrow", "files")
    levels = [name.partition("=") for name in path.relative_to(folder).parts[:-1]]
    constants = {unquote(name): unquote(value) for name, sign, value in levels if sign}
    try:
        if path.name.lower().endswith(_PARQUET):
            schema, delimiter = require("pyarrow.parquet", "files").read_schema(path), None
            names, types = schema.names, list(map(_broad_type, schema.types))
        else:
            with arrow.input_stream(str(path)) as stream:
                header = stream.read(1_000_000).splitlines()[0].decode("utf-8-sig")
            delimiter = max(",;\t|", key=header.count)
            names = next(csv.reader([header], delimiter=delimiter))
            types = ["text"] * len(names)
    except (arrow.ArrowException, OSError, UnicodeError, IndexError) as error:
        raise _unreadable(path, error) from None
    if len(set(names)) < len(names):
        raise DataError(f"{path} has several columns of one name. Rename them.")
    # pandas saves an index that is not a plain range under such a name.
    own = {k: v for k, v in zip(names, types, strict=True) if not k.startswith("__index_level_")}
    return _File(path, dict.fromkeys(constants, "text") | own, constants, delimiter)


def _require_alike(first: _File, other: _File) -> None:
    remedy = "Every file of a census must have the same columns and types. Correct it, or move it."
    if (first.delimiter is None) != (other.delimiter is None):
        raise DataError(f"{first.path} and {other.path} differ in format. Keep one kind.")
    if odd := sorted(set(first.types) ^ set(other.types)):
        raise DataError(f"Only one of {first.path} and {other.path} has {few(odd)}. {remedy}")
    for name, kind in first.types.items():
        if other.types[name] != kind and "null" not in (kind, other.types[name]):
            raise DataError(
                f"{name!r} holds {kind} in {first.path} and {other.types[name]} in {other.path}. "
                f"{remedy}"
            )


def can_stream(path: PathLike) -> bool:
    is_folder = os.path.isdir(as_path(path))  # noqa: PTH112 (Path.is_dir can raise)
    return is_folder or os.fsdecode(path).lower().endswith(_PARQUET + _TEXT)


class CensusFiles:
    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path)
        if not os.path.exists(self.path):  # noqa: PTH110 (Path.exists can raise)
            raise DataError(f"There is no file or folder {self.path}. Check the path.")
        folder = self.path if self.path.is_dir() else self.path.parent
        found = [
            file
            for file in parts_of(self.path)
            if file == self.path
            or not any(part[0] in "._" for part in file.relative_to(folder).parts)
        ]
        tables = [file for file in found if file.name.lower().endswith(_PARQUET + _TEXT)]
        if not tables:
            raise DataError(f"{self.path} holds no .csv or .parquet file. Check the path.")
        if others := [file.name for file in found if file not in tables]:
            warn(f"Only CSV and Parquet files count as the census, and so not {few(others)}.")
        self._files = [_describe(file, folder) for file in tables]
        for file in self._files[1:]:
            _require_alike(self._files[0], file)
        self.columns = list(self._files[0].types)

    def require(self, name: str) -> None:
        if name not in self.columns:
            raise DataError(f"{self.path} has no column {name!r}. {suggestion(name, self.columns)}")

    def pieces(self, kinds: Mapping[str, Kind | None]) -> Iterator[Any]:
        """pyarrow tables of these columns. Text becomes the kind that is given, if any."""
        arrow = require("pyarrow", "files")
        for file in self._files:
            try:
                for piece in _batches(file, [name for name in kinds if name not in file.constants]):
                    columns = {
                        name: arrow.repeat(file.constants[name], len(piece))
                        if name in file.constants
                        else piece[name]
                        for name in kinds
                    }
                    yield arrow.table({k: _typed(x, k, kinds[k], file) for k, x in columns.items()})
            except (arrow.ArrowException, OSError) as error:
                raise _unreadable(file.path, error) from None


def _batches(file: _File, names: list[str]) -> Iterator[Any]:
    if file.delimiter is None:
        with require("pyarrow.parquet", "files").ParquetFile(
            file.path, buffer_size=2**20, pre_buffer=False
        ) as source:
            yield from source.iter_batches(_PIECE_ROWS, columns=names)
        return
    text = require("pyarrow.csv", "files")
    if file.path.suffix.lower() != ".gz":
        with file.path.open("rb") as handle:
            handle.seek(-1, os.SEEK_END)
            if handle.read() not in b"\r\n":
                warn(f"{file.path} ends in the middle of a line. Check that it is not cut short.")
    with text.open_csv(
        str(file.path),
        text.ReadOptions(block_size=2**23),
        text.ParseOptions(delimiter=file.delimiter, newlines_in_values=True),
        text.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, "string")),
    ) as source:
        yield from source


def _typed(column: Any, name: str, kind: Kind | None, file: _File) -> Any:
    arrow, compute = require("pyarrow", "files"), require("pyarrow.compute", "files")
    if arrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if _broad_type(column.type) == "numbers":
        return column.cast("int64" if arrow.types.is_integer(column.type) else "float64")
    is_untyped = file.delimiter is not None or name in file.constants
    if not is_untyped or kind in (None, "text"):
        return column
    column = compute.utf8_trim_whitespace(column)
    column = compute.if_else(compute.is_in(column, arrow.array(_MISSING)), None, column)
    try:
        return column.cast("bool" if kind == "flag" else "float64")
    except arrow.ArrowInvalid as error:
        raise DataError(
            f"{name!r} in {file.path} must hold {'true or false' if kind == 'flag' else 'numbers'}"
            f": {error}. Correct it. Decimal commas must become points."
        ) from None
