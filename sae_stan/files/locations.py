"""Paths as users give them, and whether two of them name one file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import DataError

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def as_path(value: Any) -> Path:
    """A path in which a leading ``~`` stands for the home folder."""
    if not isinstance(value, str | os.PathLike):
        raise DataError(f"A path must be text or a Path, not {type(value).__name__}. Give a name.")
    text = os.fsdecode(value)
    if "\0" in text:
        raise DataError(f"The path {text!r} holds a null character. Use / between its folders.")
    # Path.expanduser raises on a name such as ~survey.csv, where this leaves it alone.
    return Path(os.path.expanduser(text))  # noqa: PTH111


def real_path(path: Path) -> Path:
    """The absolute path with links followed. Unlike Path.resolve, it allows a loop of links."""
    return Path(os.path.realpath(path))


def parts_of(path: Path) -> list[Path]:
    """The files that are read with `path`: a folder's content, or a shapefile's companions."""
    try:
        if path.is_dir():
            return sorted(part for part in path.rglob("*") if part.is_file())
        if path.suffix.lower() == ".shp":
            names = {(path.stem + suffix).casefold() for suffix in _SHAPEFILE_PARTS}
            return sorted(part for part in path.parent.iterdir() if part.name.casefold() in names)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    return [path]


def _identities(path: Path) -> set[object]:
    # Case is ignored everywhere, so that an analysis is as safe on Windows and macOS as here.
    real = real_path(path)
    found: set[object] = {(real.parent, real.name.casefold())}
    try:
        status = real.stat()
    except OSError:
        return found
    return found | ({(status.st_dev, status.st_ino)} if status.st_ino else set())


class Inputs:
    """Files that must be neither overwritten nor deleted, under any of their names."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._known = {key: path for path in paths for key in _identities(path)}

    def find(self, path: Path) -> Path | None:
        """The input that `path` names, if any."""
        return next((self._known[key] for key in _identities(path) if key in self._known), None)

    def protect_from(self, outputs: Iterable[Path]) -> None:
        for output in outputs:
            if source := self.find(output):
                raise DataError(
                    f"The output {output} would overwrite the input {source}. "
                    "Choose another output folder, or move the input."
                )
