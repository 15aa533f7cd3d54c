"""Stata, SPSS and SAS files, with their value labels."""

import mmap
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, few, require, warn
from .decoding import decode, guess_encoding
from .options import Options
from .typed import as_text, without_missing
from .values import label_key

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
# Each byte is one character of this encoding, so text read in it can be decoded afterwards.
_BYTES = "ISO-8859-1"
_RECORD = 80


def _call(reader: str, path: Path, source: str, **arguments: Any) -> tuple[pd.DataFrame, Any]:
    read = getattr(require("pyreadstat", "files"), reader)
    try:
        return read(str(path), **arguments)
    except MemoryError:
        raise
    except Exception as error:  # a damaged file raises errors of many classes
        is_text = isinstance(error, UnicodeError) or re.search("encoding|character set", str(error))
        remedy = "Set encoding= to the one it was saved in" if is_text else "Export it again"
        raise DataError(f"Cannot read {source}: {error}. {remedy}.") from None


def _is_whole(path: Path, about: Any, rows: int) -> bool:
    """Whether the file ends as its format does. The library stops early without a word."""
    suffix = path.suffix.lower()
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if suffix == ".xpt":
            start = data.find(b"HEADER RECORD*******OBS") + _RECORD
            spare = (len(data) - start) % max(sum(about.variable_storage_width.values()), 1)
            stated = re.match(rb".{20}OBSV8.{23} *(\d{1,15}) ", data[start - _RECORD : start])
            return (
                start >= _RECORD
                and len(data) % _RECORD == 0
                and not data[len(data) - spare :].strip(b" \0")
                and (stated is None or rows >= int(stated[1]))
            )
        if suffix == ".por":
            return data[-200:].rstrip(b"\r\n \x1a\0").endswith(b"Z")
        if data[:11] == b"<stata_dta>":
            return b"</stata_dta>" in data[-1024:]
    return rows >= (about.number_rows or 0)


def _states_encoding(path: Path) -> bool:
    """SAS transport files, and Stata's before version 14, do not."""
    if path.suffix.lower() != ".dta":
        return path.suffix.lower() != ".xpt"
    with path.open("rb") as file:
        return re.match(rb"<stata_dta><header><release>(?!117)", file.read(40)) is not None


def _repaired(text: str) -> str:
    """UTF-8 that was once taken for Western European, as in SÃ£o, set right."""
    try:
        return b"".join(c.encode("latin-1" if c < "\u0100" else "cp1252") for c in text).decode()
    except UnicodeError:
        return text


def _spellings(texts: Iterable[Any], as_bytes: bool, options: Options) -> dict[str, str]:
    """The right spelling of each text that is not plain ASCII."""
    texts = [text for text in dict.fromkeys(texts) if isinstance(text, str) and not text.isascii()]
    if as_bytes:
        raw = [text.encode(_BYTES) for text in texts]
        encoding = options.encoding or guess_encoding(b"\n".join(raw), options.source, False)
        return {t: decode(r, encoding, options.source) for t, r in zip(texts, raw, strict=True)}
    repairs = {text: right for text in texts if (right := _repaired(text)) != text}
    # A single match among sound accents is chance.
    if 2 * len(repairs) < len(texts) and not any("Ã" in text for text in repairs):
        return {}
    if repairs:
        warn(
            f"Garbled accents in {options.source} were repaired: {few(repairs.items(), 3)}. "
            "Check that other tables spell these names the same way."
        )
    return repairs


def _labelled(column: pd.Series, labels: dict[Any, str], options: Options) -> pd.Series:
    """A column as its value labels, in the order of their codes, if every value has one."""
    present = set(column.dropna().unique())
    known = {code: labels[code] or label_key(code) for code in sorted(present & set(labels))}
    if known and present != set(known):
        warn(
            f"Only some values of {column.name!r} have labels ({few(known.items(), 3)}), so it "
            "keeps its codes. If those mean no answer, list them in missing=, which applies to "
            "every column that is read."
        )
    if not known or present != set(known):
        return column
    names = dict(known)
    while shared := {n for n, k in Counter(map(label_key, names.values())).items() if k > 1}:
        names = {
            c: f"{n} ({label_key(c)})" if label_key(n) in shared else n for c, n in names.items()
        }
    if renamed := [name for code, name in names.items() if name != known[code]]:
        warn(
            f"Different codes of {column.name!r} share a label in {options.source}, and were kept "
            f"apart as {few(renamed, 4)}. To match another table by code, set labels=False."
        )
    return column.map(names).astype(pd.CategoricalDtype(list(names.values()), ordered=True))


def _finished(column: pd.Series, labels: dict[Any, str], options: Options) -> pd.Series:
    column = without_missing(column, options)
    if absent := [code for code, label in labels.items() if label_key(label) in options.missing]:
        column = column.mask(column.isin(absent))
    if column.name in options.text:
        return as_text(column)
    if column.dtype.kind == "f":
        is_whole = ((column % 1 == 0) & (column.abs() < 2**53)).all()
        column = column.astype(np.int64 if is_whole else float)
    return _labelled(column, labels, options) if options.labels else column


def _label_sets(
    about: Any, names: Iterable[str], encoding: dict[str, str], options: Options
) -> dict[str, dict[Any, str]]:
    """The value labels of each column."""
    if options.catalog is None:
        sets = {name: about.variable_to_label.get(name) for name in names}
        return {name: about.value_labels.get(own, {}) for name, own in sets.items()}
    catalog = _call("read_sas7bcat", options.catalog, options.catalog.name, **encoding)[1]
    formats = {name: about.original_variable_types.get(name) or "" for name in names}
    return {
        name: catalog.value_labels.get(about.variable_to_label.get(name))
        or catalog.value_labels.get(own.rstrip("0123456789."), {})
        for name, own in formats.items()
    }


def _name(stored: str, as_bytes: bool, options: Options) -> str:
    if not as_bytes:
        return stored
    if options.encoding:
        return decode(stored.encode(_BYTES), options.encoding, options.source)
    return _repaired(stored)


def read_statistical(path: Path, options: Options) -> pd.DataFrame:
    reader, source = READERS[path.suffix.lower()], options.source
    as_bytes = options.encoding is not None or not _states_encoding(path)
    encoding = {"encoding": _BYTES} if as_bytes else {}
    stated = _call(reader, path, source, metadataonly=True, **encoding)[1]
    stored = {_name(name, as_bytes, options): name for name in stated.column_names if name}
    stored = {name: stored[name] for name in options.chosen(stored)}
    usecols = list(stored.values()) if options.columns else None
    table, about = _call(reader, path, source, usecols=usecols, **encoding)
    if not stored or not _is_whole(path, stated, len(table)):
        raise DataError(f"{source} is cut short. Copy or export it again.")
    table = table.iloc[: options.rows_kept(len(table))]

    label_sets = _label_sets(about, stored.values(), encoding, options)
    lost = [
        n for n, own in stored.items() if own in about.variable_to_label and not label_sets[own]
    ]
    if lost and options.labels and reader == "read_dta" and as_bytes:
        # An old Stata file keeps its labels last, and has no mark at its end.
        warn(
            f"{source} lacks the value labels that it names for {few(lost)}, so they keep their "
            "codes. If they should have labels, the file is cut short: copy it again."
        )
    worded = {own: table[own].unique() for own in stored.values() if table[own].dtype.kind == "O"}
    texts = [text for values in worded.values() for text in values]
    if options.labels or options.missing:
        texts += [
            text for labels in label_sets.values() for pair in labels.items() for text in pair
        ]
    spellings = _spellings(texts, as_bytes, options)

    def spelt(value: Any) -> Any:
        return spellings.get(value, value).strip() if isinstance(value, str) else value

    columns = {}
    for name, own in stored.items():
        column = table[own].rename(name)
        if own in worded:
            column = column.map(lambda value: np.nan if spelt(value) == "" else spelt(value))
        elif about.readstat_variable_types[own] == "float" and column.dtype.kind == "f":
            column = column.astype(np.float32)
        labels = {spelt(code): spelt(label) for code, label in label_sets[own].items()}
        columns[name] = _finished(column.infer_objects(), labels, options)
    return pd.DataFrame(columns)
