"""Writing a file so that it is either whole or untouched."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._types import PathLike
from ..errors import DataError
from .locations import as_path

PARTIAL = ".partial-"


def _cannot_write(target: Path, error: OSError) -> DataError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "The disk is full, or a quota is reached. Free some space, or choose another disk."
    elif isinstance(error, FileExistsError | NotADirectoryError):
        remedy = "A file stands where a folder is needed. Choose another place."
    elif error.errno == errno.ENAMETOOLONG:
        remedy = "Choose a shorter name."
    else:
        remedy = "Close any program that has it open, or choose a place that you may write to."
    return DataError(f"Cannot write {target}: {error.strerror or error}. {remedy}")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _cannot_write(folder, error) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it there on success."""
    # Absolute, so that no library reads the name otherwise than we do when we clear up.
    target = as_path(path).absolute()
    make_folder(target.parent)
    partial = target.parent / f"{PARTIAL}{secrets.token_hex(4)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot write {target}: it is a folder or a device. Name a file.")
        partial.touch()
        if target.exists():
            # A file that was kept private stays so. Some file systems have no modes.
            with suppress(OSError):
                partial.chmod(target.stat().st_mode | 0o600)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise _cannot_write(target, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()
