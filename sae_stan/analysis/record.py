"""Knowing when an indicator is already done: what it was made from, and what it wrote."""

import hashlib
import json
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..errors import DataError, few, warn
from ..files.locations import Inputs, parts_of
from ..files.writing import PARTIAL, replacing
from .plan import Job

Outcome = dict[str, Any]
Digests = dict[str, str]  # by file name
RECORD = ".done.json"


def _text_digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def _table_digest(table: pd.DataFrame) -> str:
    try:
        rows = pd.util.hash_pandas_object(table)
    except (TypeError, ValueError):  # cells that hold lists
        rows = pd.util.hash_pandas_object(table.map(repr))
    kinds = [
        (kind.categories.tolist(), kind.ordered) if isinstance(kind, pd.CategoricalDtype) else kind
        for kind in table.dtypes
    ]
    about = f"{list(table.columns)}{kinds}{table.attrs}".encode()
    return hashlib.sha256(rows.to_numpy().tobytes() + about).hexdigest()


def fingerprint(job: Job, known: dict[Any, Any]) -> str:
    """Changes with the settings, the content of any input, or the version.

    `known` keeps the digests of inputs, which indicators often share.
    """

    def content(value: Any) -> Any:
        if isinstance(value, Mapping):  # in order, which matters to compute
            return [[repr(key), content(item)] for key, item in value.items()]
        if isinstance(value, list | tuple | np.ndarray | pd.Index):
            return [content(item) for item in value]
        if isinstance(value, pd.Series):
            return _table_digest(value.to_frame())
        if isinstance(value, pd.DataFrame):
            if id(value) not in known:
                known[id(value)] = _table_digest(value)
            return known[id(value)]
        if isinstance(value, Path):
            if value not in known:
                known[value] = [_file_digest(part) for part in parts_of(value)]
            return known[value]
        # Nothing shows whether a function still computes what it did.
        return secrets.token_hex() if callable(value) else repr(value)

    sections = {name: dict(sorted(keys.items())) for name, keys in job.settings.items()}
    return _text_digest([__version__, job.title, content(sections)])


def read_record(folder: Path) -> dict[str, Any]:
    """The record of the last run, or an empty one if it is missing or damaged."""
    with suppress(OSError, ValueError, RecursionError):
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        if isinstance(record, dict) and record.pop("sha256", None) == _text_digest(record):
            return record
        # Release 0.1.0 listed its files without digests.
        if isinstance(record, dict) and isinstance(names := record.get("files"), list):
            return {"files": dict.fromkeys(map(str, names), "")}
    return {}


def write_record(folder: Path, **record: Any) -> None:
    with replacing(folder / RECORD) as partial:
        partial.write_text(json.dumps(record | {"sha256": _text_digest(record)}), encoding="utf-8")


def digests_of(folder: Path, names: list[str]) -> Digests:
    return {name: _file_digest(folder / name) for name in names}


def _is_intact(path: Path, digest: str) -> bool:
    try:
        return path.is_file() and _file_digest(path) == digest
    except (OSError, DataError):
        return False


def finished_outcome(job: Job, mark: str) -> Outcome | None:
    record = read_record(job.folder)
    is_current = record.get("fingerprint") == mark and "overall" in record["outcome"]
    if is_current and all(
        _is_intact(job.folder / name, digest) for name, digest in record["files"].items()
    ):
        return record["outcome"] | {"reused": True}
    return None


def remove_stale(job: Job, stale: Digests) -> None:
    """Delete what an earlier run wrote and this one did not, unless the user has a stake in it."""
    inputs, kept = Inputs(job.inputs), []
    # A run that was killed while saving a fit leaves the survey in a hidden file.
    for partial in job.folder.glob(f"{PARTIAL}*.nc"):
        if not inputs.find(partial):
            with suppress(OSError):
                partial.unlink()
    for name, digest in stale.items():
        path = job.folder / Path(name).name
        if "\0" in name or inputs.find(path):
            continue
        if _is_intact(path, digest):
            with suppress(OSError):
                path.unlink()
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file can raise)
            kept.append(name)
    if kept:
        warn(
            f"{few(kept)} in {job.folder} came from an earlier run, and were kept because they "
            "may have been edited. Do not publish them with the new results."
        )
