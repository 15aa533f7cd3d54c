"""Finding, judging and installing CmdStan."""

import logging
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import EngineError
from ..files.locations import as_path
from ..files.writing import make_folder

CONDA_ROUTE = "in a clone, run `conda env create -f environment.yml` and `conda activate sae-stan`"
HOW_TO_GET_IT = (
    f"To take it from conda-forge, {CONDA_ROUTE}. Or run `sae-stan install-cmdstan`, or set "
    "CMDSTAN to the folder of an installation. The embedded engine (engine='embedded') needs none."
)


@dataclass(frozen=True)
class Installation:
    path: Path
    version: str

    def environment(self) -> dict[str, str]:
        """The variables under which this CmdStan builds programs and runs them."""
        variables = dict(os.environ)
        # Windows looks for the library TBB on the PATH.
        folders = [variables.get("PATH", os.defpath), str(self.path / "stan/lib/stan_math/lib/tbb")]
        # Conda's CmdStan links only with the compiler beside it. Activating the environment
        # would name that, but an editor or a notebook often runs Python without doing so.
        if compiler := next(self.path.parent.glob("*-conda-*-c++"), None):
            variables.setdefault("CXX", str(compiler))
            folders.insert(0, str(compiler.parent))
        return variables | {"PATH": os.pathsep.join(folders)}

    @property
    def make(self) -> str:
        return _tool(self.environment(), "MAKE", "mingw32-make", "make") or "make"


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


def _tool(variables: Mapping[str, str], setting: str, *usual: str) -> str | None:
    names = [*variables.get(setting, "").split()[:1], *usual]
    return next(filter(None, (shutil.which(n, path=variables.get("PATH")) for n in names)), None)


def _missing_tools(variables: Mapping[str, str]) -> list[str]:
    tools = {
        "make": _tool(variables, "MAKE", "mingw32-make", "make"),
        "a C++ compiler": _tool(variables, "CXX", "g++", "clang++"),
    }
    return [name for name, path in tools.items() if path is None]


def _folder() -> Path:
    """That which CMDSTAN names, or this conda environment's, or cmdstanpy's latest."""
    if named := os.environ.get("CMDSTAN"):
        return as_path(named).absolute()
    if (beside_python := Path(sys.prefix, "bin", "cmdstan")).is_dir():
        return beside_python
    if not (Path.home() / ".cmdstan").exists():
        raise EngineError(f"No CmdStan is installed. {HOW_TO_GET_IT}")
    import cmdstanpy

    return Path(cmdstanpy.cmdstan_path())


def find_cmdstan() -> Installation:
    """The installation to use, if it has what it needs to build our programs."""
    try:
        path = _folder()
        makefile = (path / "makefile").read_text(encoding="utf-8")
    except (ValueError, OSError) as error:
        raise EngineError(f"No usable CmdStan was found: {error}. {HOW_TO_GET_IT}") from None
    found = re.search(r"CMDSTAN_VERSION := ((\d+)\.(\d+)\S*)", makefile)
    if found is None or not (path / "src" / "cmdstan").is_dir():
        raise EngineError(
            f"The CmdStan in {path} lacks the sources to compile with. {HOW_TO_GET_IT}"
        )
    if (int(found[2]), int(found[3])) < (2, 35):
        raise EngineError(f"CmdStan {found[1]} is older than 2.35. {HOW_TO_GET_IT}")
    installation = Installation(path, found[1])
    if missing := _missing_tools(installation.environment()):
        raise EngineError(
            f"CmdStan {found[1]} needs {' and '.join(missing)} on the PATH. {HOW_TO_GET_IT}"
        )
    return installation


def install_cmdstan(release: str | None, folder: Path | None, cores: int) -> Installation:
    import cmdstanpy

    if missing := _missing_tools(os.environ):
        raise EngineError(
            f"Building CmdStan needs {' and '.join(missing)}. Install build-essential (Debian), "
            "the Xcode command line tools (macOS) or RTools (Windows), then try again. "
            f"Or take all of them from conda-forge: {CONDA_ROUTE}."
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
            "HTTPS_PROXY, or unpack a release, run `make build` in it and set CMDSTAN to its "
            f"folder. Or take it from conda-forge: {CONDA_ROUTE}. The embedded engine needs none."
        )
    return find_cmdstan()
