"""Running other programs, and leaving none behind."""

import os
import re
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from ..errors import EngineError

NEEDS_ROOM = "Set TMPDIR to a folder on a disk with free space, or use engine='embedded'."
_POLL_SECONDS = 0.02
# Blank lines, make's headings, and CmdStan's echo of its settings.
_CHATTER = re.compile(r"--- .*|\s*(\w+( = .*)?)?")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder, without spaces in its path where possible: make cannot take them."""
    roots = [tempfile.gettempdir(), "/tmp"]
    root = next((r for r in roots if " " not in r and os.access(r, os.W_OK)), None)
    try:
        scratch = tempfile.TemporaryDirectory(prefix="sae-stan-", dir=root)
    except OSError as error:
        raise EngineError(f"CmdStan has no room to work in: {error}. {NEEDS_ROOM}") from None
    with scratch as folder:
        yield Path(folder)


@dataclass(frozen=True)
class Command:
    words: Sequence[str]
    log: Path  # receives all that it prints

    def output(self) -> str:
        return self.log.read_text(encoding="utf-8", errors="replace") if self.log.exists() else ""


def last_words(error: subprocess.CalledProcessError) -> str:
    """The end of what a failed program printed, where its reason stands."""
    lines = [line for line in error.output.splitlines() if not _CHATTER.fullmatch(line)]
    if error.returncode < 0:
        lines.append(f"Signal {-error.returncode} stopped it, as happens when memory runs out.")
    return "\n".join(line[:400] for line in lines[-8:])


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            # SIGTERM lets the compiler remove its own temporary files.
            with suppress(psutil.Error):
                child.terminate()
    process.terminate()
    process.wait()


def run_commands(
    commands: Iterable[Command],
    folder: Path,
    environment: Mapping[str, str],
    at_once: int = 1,
    watch: Callable[[], None] = lambda: None,
) -> None:
    """Run the commands in `folder`, and call `watch` meanwhile.

    The first failure raises CalledProcessError. That, or Ctrl-C, stops all the others.
    """
    waiting = deque(commands)
    running: dict[subprocess.Popen[bytes], Command] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                command = waiting.popleft()
                with command.log.open("wb") as log:
                    process = subprocess.Popen(
                        command.words,
                        cwd=folder,
                        env=environment,
                        stdin=subprocess.DEVNULL,
                        stdout=log,
                        stderr=log,
                    )
                    running[process] = command
            time.sleep(_POLL_SECONDS)
            for process in [each for each in running if each.poll() is not None]:
                command = running.pop(process)
                if process.returncode:
                    raise subprocess.CalledProcessError(
                        process.returncode, command.words, command.output()
                    )
            watch()
    finally:
        for process in running:
            _stop(process)
