"""The CmdStan engine, through cmdstanpy."""

import hashlib
import os
import platform
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs
import psutil
from filelock import FileLock

from .._parallel import thread_count
from .._progress import say
from .._types import Array
from ..errors import EngineError
from ..files.locations import as_path
from .base import STATISTICS, Advance, Draws, Problem, Run
from .installation import Installation, captured_log

Result = TypeVar("Result")
_DIGITS = 17
_NEEDS_ROOM = "Set TMPDIR to a folder on a disk with free space, or use engine='embedded'."


def cache_folder() -> Path:
    folder = os.environ.get("SAE_STAN_CACHE") or platformdirs.user_cache_dir("sae-stan")
    return as_path(folder).absolute()


@contextmanager
def _scratch() -> Iterator[Path]:
    """A temporary folder, without spaces in its path where possible: make cannot take them."""
    roots = [tempfile.gettempdir(), "/tmp"]
    root = next((r for r in roots if " " not in r and os.access(r, os.W_OK)), None)
    try:
        scratch = tempfile.TemporaryDirectory(prefix="sae-stan-", dir=root)
    except OSError as error:
        raise EngineError(f"CmdStan has no room to work in: {error}. {_NEEDS_ROOM}") from None
    with scratch as folder:
        yield Path(folder)


def _kill_children_using(folder: Path) -> None:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(folder.name in word for word in child.cmdline()):
                for process in [child, *child.children(recursive=True)]:
                    # SIGTERM lets the compiler remove its own temporary files.
                    with suppress(psutil.Error):
                        process.terminate()


class _RowCounter:
    """Progress from the rows that the chains have written.

    cmdstanpy otherwise reports it only on sys.stdout, which all threads share.
    """

    def __init__(self, folder: Path, run: Run, advance: Advance) -> None:
        self._folder, self._run, self._advance = folder, run, advance
        self._bytes_read: Counter[Path] = Counter()
        self._rows: Counter[Path] = Counter()
        self._reported = 0

    def __call__(self) -> None:
        for path in self._folder.glob("*.csv"):
            with suppress(OSError), path.open("rb") as file:
                file.seek(self._bytes_read[path])
                for line in file:
                    if line.endswith(b"\n"):
                        self._bytes_read[path] += len(line)
                        self._rows[path] += not line.startswith((b"#", b"lp__"))
        done = sum(min(rows * self._run.thin, self._run.iterations) for rows in self._rows.values())
        self._advance(done - self._reported)
        self._reported = done


def _interruptibly(
    work: Callable[[], Result], folder: Path, doing: str, watch: Callable[[], None] | None = None
) -> Result:
    """cmdstanpy waits for its processes after an interrupt, so stop them ourselves."""
    with captured_log(), ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        try:
            while not future.done():
                wait([future], timeout=0.1)
                if watch:
                    watch()
        finally:
            while not future.done():
                _kill_children_using(folder)
                wait([future], timeout=0.05)
    if watch:
        watch()
    try:
        return future.result()
    except OSError as error:
        raise EngineError(f"CmdStan failed while {doing}: {error}. {_NEEDS_ROOM}") from None
    except (RuntimeError, ValueError) as error:
        raise EngineError(
            f"CmdStan failed while {doing}: {str(error)[-3000:]}\n"
            "`sae-stan doctor` checks the installation; engine='embedded' needs none."
        ) from None


def sample_executable(
    executable: Path, problem: Problem, run: Run, advance: Advance | None
) -> Draws:
    """Sample from a compiled CmdStan program."""
    import cmdstanpy

    phases: dict[str, Any] = {}
    if not run.adapt_metric:
        phases = {"adapt_init_phase": 0, "adapt_metric_window": 0, "adapt_step_size": run.warmup}
    with _scratch() as folder:

        def work() -> Draws:
            result = cmdstanpy.CmdStanModel(exe_file=executable).sample(
                data=dict(problem.data),
                chains=len(run.inits),
                parallel_chains=min(len(run.inits), thread_count()),
                seed=run.seed,
                inits=[dict(values) for values in run.inits],
                iter_warmup=run.warmup,
                iter_sampling=run.draws * run.thin,
                thin=run.thin,
                adapt_delta=run.target_accept,
                max_treedepth=run.max_depth,
                metric=run.metric,
                inv_metric=run.inverse_metric,
                sig_figs=_DIGITS,
                output_dir=folder,
                refresh=run.refresh,
                show_progress=False,
                save_warmup=advance is not None,
                force_one_process_per_chain=True,
                **phases,
            )
            variables = {}
            for name in problem.outputs:
                values = np.asarray(result.stan_variable(name))
                variables[name] = values.reshape(
                    len(run.inits), run.draws, *values.shape[1:]
                ).copy()
            columns = result.method_variables()
            statistics = {name: columns[c][-run.draws :].T.copy() for c, name in STATISTICS.items()}
            return Draws(variables, statistics)

        watch = _RowCounter(folder, run, advance) if advance else None
        return _interruptibly(work, folder, "sampling", watch)


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self.version = f"CmdStan {installation.version}"

    def executable(self, problem: Problem, announce: bool = False) -> Path:
        """The compiled program, built on first use."""
        import cmdstanpy

        # The executable links to libraries inside the installation, so its path matters too.
        identity = (
            f"{self.version}\0{self._installation.path}\0{platform.machine()}\0{problem.source}"
        )
        stem = f"{problem.name}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        target = cache_folder() / (stem + (".exe" if os.name == "nt" else ""))
        if target.exists():
            return target
        if announce:
            say(f"Compiling {problem.name} for {self.version}. This happens once.")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(target.with_suffix(".lock")), _scratch() as folder:
                if not target.exists():
                    source = folder / f"{problem.name}.stan"
                    source.write_text(problem.source, encoding="utf-8")
                    built = _interruptibly(
                        lambda: cmdstanpy.compile_stan_file(source), folder, "compiling"
                    )
                    partial = target.with_suffix(".part")
                    try:
                        Path(shutil.copy(built, partial)).replace(target)
                    finally:
                        partial.unlink(missing_ok=True)
        except OSError as error:
            raise EngineError(
                f"Cannot keep compiled programs in {target.parent}: {error}. "
                "Set SAE_STAN_CACHE to a folder that you can write to, on a disk with free space."
            ) from None
        return target

    def sample(self, problem: Problem, run: Run, advance: Advance | None) -> Draws:
        return sample_executable(
            self.executable(problem, advance is not None), problem, run, advance
        )

    def log_density(self, problem: Problem, values: Mapping[str, Any]) -> tuple[float, Array]:
        import cmdstanpy

        with captured_log():
            model = cmdstanpy.CmdStanModel(exe_file=self.executable(problem))
            row = model.log_prob(dict(values), dict(problem.data), sig_figs=_DIGITS).to_numpy()[0]
        return float(row[0]), row[1:]
