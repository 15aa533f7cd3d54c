"""Finding, judging and installing CmdStan."""

import logging
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from ..errors import EngineError
from ..files.locations import as_path
from ..files.writing import make_folder

HOW_TO_GET_IT = (
    "Run `sae-stan install-cmdstan`, or install it with conda, or set CMDSTAN to the folder of "
    "an installation. The embedded engine (engine='embedded') needs none."
)


@dataclass(frozen=True)
class Installation:
    path: Path
    version: str
    release: tuple[int, int]


@contextmanager
def captured_log() -> Iterator[list[str]]:
    """Keep cmdstanpy's log off the screen, and collect its warnings."""
    from cmdstanpy.utils import get_logger

    messages: list[str] = []

    def capture(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return False

    get_logger().addFilter(capture)
    try:
        yield messages
    finally:
        get_logger().removeFilter(capture)


def _missing_tools() -> list[str]:
    missing = []
    if not any(map(shutil.which, [os.environ.get("MAKE", "make"), "mingw32-make"])):
        missing.append("make")
    if not any(map(shutil.which, [os.environ.get("CXX", "g++"), "g++", "clang++"])):
        missing.append("a C++ compiler")
    return missing


def find_cmdstan() -> Installation:
    """The installation that cmdstanpy would use, if it can build our programs."""
    if not os.environ.get("CMDSTAN") and not (Path.home() / ".cmdstan").exists():
        raise EngineError(f"No CmdStan is installed. {HOW_TO_GET_IT}")
    import cmdstanpy

    try:
        if os.environ.get("CMDSTAN", "").startswith("~"):
            cmdstanpy.set_cmdstan_path(str(as_path(os.environ["CMDSTAN"])))
        path = Path(cmdstanpy.cmdstan_path())
        makefile = (path / "makefile").read_text(encoding="utf-8")
    except (ValueError, OSError) as error:
        raise EngineError(f"No usable CmdStan was found: {error} {HOW_TO_GET_IT}") from None
    found = re.search(r"CMDSTAN_VERSION := ((\d+)\.(\d+)\S*)", makefile)
    if found is None or not (path / "src" / "cmdstan").is_dir():
        raise EngineError(
            f"The CmdStan in {path} lacks the sources to compile with. {HOW_TO_GET_IT}"
        )
    release = (int(found[2]), int(found[3]))
    if release < (2, 35):
        raise EngineError(f"CmdStan {found[1]} is older than 2.35. {HOW_TO_GET_IT}")
    if release < (2, 37) and not version("cmdstanpy").startswith("1."):
        raise EngineError(
            f"cmdstanpy {version('cmdstanpy')} needs CmdStan 2.37 and found {found[1]}. Run "
            "`sae-stan install-cmdstan` for a newer one, or `pip install 'cmdstanpy<2'`."
        )
    if missing := _missing_tools():
        raise EngineError(f"CmdStan {found[1]} needs {' and '.join(missing)} on the PATH.")
    return Installation(path, found[1], release)


def install_cmdstan(release: str | None, folder: Path | None, cores: int) -> Installation:
    import cmdstanpy

    if missing := _missing_tools():
        raise EngineError(
            f"Building CmdStan needs {' and '.join(missing)}. Install build-essential (Debian), "
            "the Xcode command line tools (macOS) or RTools (Windows), then try again."
        )
    if folder is not None:
        make_folder(folder)
    with captured_log() as messages:
        try:
            installed = cmdstanpy.install_cmdstan(
                version=release, dir=None if folder is None else str(folder), cores=cores
            )
        except (OSError, ValueError, RuntimeError) as error:
            installed = False
            messages.append(f"CmdStan installation failed: {error}")
    if not installed:
        raise EngineError(
            f"{' '.join(messages) or 'CmdStan installation failed.'}\n"
            "The installer downloads from GitHub and then compiles. Behind a firewall, set "
            "HTTPS_PROXY, or use `conda install -c conda-forge cmdstan`, or unpack a release, run "
            "`make build` in it and set CMDSTAN to its folder. Meanwhile the embedded engine works."
        )
    return find_cmdstan()
