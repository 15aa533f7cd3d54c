"""Compressed files."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import DataError, few

_STREAMS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# zipfile raises RuntimeError for a password and for a compression that it lacks.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def _only_table(archive: zipfile.ZipFile, suffixes: Collection[str], source: str) -> str:
    files = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    tables = [
        name
        for name in files
        if PurePosixPath(name).suffix.lower() in suffixes
        and not PurePosixPath(name).name.lower().startswith((".", "readme", "licen"))
    ]
    if len(tables) != 1:
        held = f"several tables, {few(tables)}" if tables else "no table"
        raise DataError(f"{source} holds {held}. Unpack it, and give the path of the one to read.")
    return tables[0]


@contextmanager
def unpacked(path: Path, suffixes: Collection[str]) -> Iterator[Path]:
    """The file itself, or a private and temporary copy of the one table that it holds."""
    suffix = path.suffix.lower()
    if suffix != ".zip" and suffix not in _STREAMS:
        yield path
        return
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        try:
            if suffix == ".zip":
                archive = stack.enter_context(zipfile.ZipFile(path))
                name = _only_table(archive, suffixes, path.name)
                packed = stack.enter_context(archive.open(name))
            else:
                name, packed = path.stem, stack.enter_context(_STREAMS[suffix](path))
            copy = Path(folder, "table" + PurePosixPath(name).suffix)
            with copy.open("wb") as file:
                shutil.copyfileobj(packed, file)
        except DataError:
            raise
        except _DAMAGE as error:
            raise DataError(
                f"Cannot unpack {path.name} ({error}). Copy it again if it is damaged, or unpack "
                "it yourself and read the table inside."
            ) from None
        yield copy
