"""Compiling programs with CmdStan, once each, into a cache."""

import hashlib
import os
import platform
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs
import psutil
from filelock import FileLock, Timeout

from .._parallel import thread_count
from .._progress import say
from ..errors import EngineError
from ..files.locations import as_path
from .installation import CONDA_ROUTE, Installation
from .processes import Command, last_words, run_commands, scratch_folder

_BYTES_FOR_A_COMPILE = 3_000_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A Stan program is so much C++ that the compiler stops inlining before it reaches the gradient.
_FLAGS = "--param inline-unit-growth=400 -fno-semantic-interposition"
_SUFFIX = ".exe" if os.name == "nt" else ""


def cache_folder() -> Path:
    folder = os.environ.get("SAE_STAN_CACHE") or platformdirs.user_cache_dir("sae-stan")
    return as_path(folder).absolute()


def cached_path(installation: Installation, source: str) -> Path:
    """Where the executable of this text is kept, whatever the program is called."""
    # The executable links to libraries inside the installation, so its path matters too.
    identity = f"{installation.version}\0{installation.path}\0{platform.machine()}\0{source}"
    return cache_folder() / (hashlib.sha256(identity.encode()).hexdigest()[:24] + _SUFFIX)


def compiles_at_once() -> int:
    """As many as the cores and the free memory allow."""
    memory = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(path).read_text(encoding="ascii")))
    return max(1, min(thread_count(), int(memory // _BYTES_FOR_A_COMPILE)))


@contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Wait for one of a few locks, which all threads and processes on this cache share."""
    while True:
        for slot in range(compiles_at_once()):
            lock = FileLock(cache_folder() / f"compiler-{platform.node()}-{slot}.lock")
            try:
                held = lock.acquire(blocking=False)
            except Timeout:
                continue
            with held:
                yield
            return
        time.sleep(0.2)


def _build(installation: Installation, name: str, source: str, target: Path) -> None:
    environment = {"CXXFLAGS_PROGRAM": _FLAGS} | installation.environment()
    partial = target.with_stem(f"{target.stem}-new")
    try:
        with scratch_folder() as folder:
            (folder / "program.stan").write_text(source, encoding="utf-8")
            built = folder / f"program{_SUFFIX}"
            # cmdstanpy's compile moves the whole process into CmdStan's folder while make runs.
            make = Command([installation.make, "--silent", built.as_posix()], folder / "make.log")
            run_commands([make], installation.path, environment)
            shutil.copy(built, partial)
            # One that links may still lack a library when it starts.
            run_commands([Command([str(partial), "info"], folder / "log")], folder, environment)
            partial.replace(target)
    except subprocess.CalledProcessError as error:
        raise EngineError(
            f"CmdStan {installation.version} failed to compile {name}.\n{last_words(error)}\n"
            f"Check its C++ compiler, or take both from conda-forge: {CONDA_ROUTE}. "
            "The embedded engine (engine='embedded', or SAE_STAN_ENGINE=embedded) needs neither."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def executable(installation: Installation, name: str, source: str) -> Path:
    """The compiled program, built on first use."""
    target = cached_path(installation, source)
    if target.exists():
        return target
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        say(f"Compiling {name} with CmdStan {installation.version}. It takes a minute or two.")
        with FileLock(target.with_suffix(".lock")):
            if not target.exists():
                with _turn_to_compile():
                    _build(installation, name, source, target)
    except OSError as error:
        raise EngineError(
            f"Cannot keep compiled programs in {target.parent}: {error}. "
            "Set SAE_STAN_CACHE to a folder where you can write and run programs, with free space."
        ) from None
    return target


def compile_all(installation: Installation, sources: Mapping[str, str]) -> None:
    """Build these programs side by side. A failure, or Ctrl-C, drops those that have not begun."""
    with ThreadPoolExecutor(compiles_at_once()) as pool:
        list(pool.map(lambda name: executable(installation, name, sources[name]), sources))
