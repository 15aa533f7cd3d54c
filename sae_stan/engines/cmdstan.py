"""The CmdStan engine: a process for each chain, and its draws from CmdStan's CSV files."""

import re
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._parallel import thread_count
from .._types import Array
from ..errors import EngineError
from .base import STATISTICS, Advance, Draws, Problem, Run, StanFailure
from .compiling import executable
from .installation import Installation
from .processes import NEEDS_ROOM, Command, last_words, run_commands, scratch_folder

# Writing and reading numbers is a large part of a fit, and costs more with each digit.
_DIGITS = 12
# Otherwise Linux's allocator hands memory back after each gradient, and faults it in again.
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**30), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
_CHECK_IT = (
    "`sae-stan doctor` checks the installation and names the cache of compiled programs, which "
    "you may delete. The embedded engine (engine='embedded') needs neither."
)


def read_csv(path: Path, names: Sequence[str]) -> dict[str, Array]:
    """These variables of one chain, or all if none is named, each with the shape (draw, ...).

    cmdstanpy's reader goes through every column several times, which can outlast the sampling.
    """
    from stanio.reshape import VariableType, parse_header

    with path.open(encoding="utf-8") as file:
        rows = (line for line in file if not line.startswith("#"))
        declared = parse_header(next(rows))
        wanted = [declared[name] for name in names or declared]
        columns = [column for variable in wanted for column in variable.columns()]
        table = np.loadtxt(rows, delimiter=",", usecols=columns, ndmin=2, comments=None)
    parts = np.split(table, np.cumsum([variable.elt_size() for variable in wanted[:-1]]), axis=1)
    # CmdStan runs through the first index fastest. Tuples and complex numbers stay flat.
    return {
        variable.name: part.reshape(len(table), *variable.dimensions, order="F")
        if variable.type == VariableType.SCALAR
        else part
        for variable, part in zip(wanted, parts, strict=True)
    }


def _write_json(path: Path, values: Mapping[str, Any]) -> None:
    from stanio.json import dump_stan_json

    path.write_text(dump_stan_json(values), encoding="utf-8")


def _arguments(run: Run, chain: int, folder: Path) -> list[str]:
    """One chain's command line, for which this writes the files."""
    words = [f"id={chain + 1}", "random", f"seed={run.seed}", "data", "file=data.json"]
    if run.inits[chain]:
        _write_json(folder / f"start-{chain}.json", run.inits[chain])
        words += [f"init=start-{chain}.json"]
    words += ["output", f"file={chain}.csv", f"refresh={run.refresh}", f"sig_figs={_DIGITS}"]
    words += ["sample", f"num_warmup={run.warmup}", f"num_samples={run.draws * run.thin}"]
    words += [f"thin={run.thin}", "adapt", f"delta={run.target_accept}"]
    if not run.adapt_metric:
        words += ["init_buffer=0", "window=0", f"term_buffer={run.warmup}"]
    words += ["algorithm=hmc", "engine=nuts", f"max_depth={run.max_depth}", f"metric={run.metric}"]
    if run.inverse_metric is not None:
        _write_json(folder / "metric.json", {"inv_metric": run.inverse_metric})
        words += ["metric_file=metric.json"]
    return words


def _progress_of(commands: Sequence[Command], advance: Advance) -> Callable[[], None]:
    """A function that passes on the iterations which the chains have announced since."""
    read, done = [0] * len(commands), [0] * len(commands)

    def watch() -> None:
        for chain, command in enumerate(commands):
            if not command.log.exists():
                continue
            with command.log.open("rb") as log:
                log.seek(read[chain])
                lines = log.read().rpartition(b"\n")[0]
            read[chain] += len(lines)
            for iteration in map(int, re.findall(rb"(?m)^Iteration: *(\d+) /", lines)):
                advance(iteration - done[chain])
                done[chain] = iteration

    return watch


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self, installation: Installation) -> None:
        self.installation = installation
        self.version = f"CmdStan {installation.version}"

    def executable(self, problem: Problem) -> Path:
        return executable(self.installation, problem.name, problem.source)

    @contextmanager
    def _workplace(self, problem: Problem) -> Iterator[Path]:
        """A folder that holds the data. What fails within it becomes an EngineError."""
        try:
            with scratch_folder() as folder:
                _write_json(folder / "data.json", problem.data)
                yield folder
        except subprocess.CalledProcessError as error:
            reason = last_words(error)
            message = f"CmdStan failed while sampling.\n{reason}\n{_CHECK_IT}"
            # Any other status comes from the system, and not from Stan.
            if 0 < error.returncode < 126:
                raise StanFailure(message, reason) from None
            raise EngineError(message) from None
        except PermissionError as error:
            raise EngineError(f"CmdStan cannot start: {error}. {_CHECK_IT}") from None
        # On a full disk CmdStan goes on without a word, and leaves its files cut short.
        except (OSError, ValueError, StopIteration) as error:
            raise EngineError(f"CmdStan failed while sampling: {error}. {NEEDS_ROOM}") from None

    def sample(self, problem: Problem, run: Run, advance: Advance | None) -> Draws:
        program, chains = str(self.executable(problem)), len(run.inits)
        names = (*problem.outputs, *STATISTICS) if problem.outputs else ()
        kept: dict[str, Array] = {}
        with self._workplace(problem) as folder:
            commands = [
                Command([program, *_arguments(run, chain, folder)], folder / f"{chain}.log")
                for chain in range(chains)
            ]
            watch = _progress_of(commands, advance or (lambda _: None))
            environment = _KEEP_MEMORY | self.installation.environment()
            run_commands(commands, folder, environment, thread_count(), watch)
            for chain in range(chains):
                for name, values in read_csv(folder / f"{chain}.csv", names).items():
                    if len(values) != run.draws:
                        raise ValueError(f"a chain wrote only {len(values):,} of its draws")
                    if name not in kept:
                        kept[name] = np.empty((chains, *values.shape))
                    kept[name][chain] = values
        statistics = {name: kept.pop(column) for column, name in STATISTICS.items()}
        return Draws(kept, statistics)

    def log_density(self, problem: Problem, values: Mapping[str, Any]) -> tuple[float, Array]:
        words = [str(self.executable(problem)), "data", "file=data.json"]
        words += ["output", "file=density.csv", "sig_figs=17"]
        words += ["log_prob", "constrained_params=values.json", "jacobian=1"]
        with self._workplace(problem) as folder:
            _write_json(folder / "values.json", values)
            command = Command(words, folder / "density.log")
            run_commands([command], folder, self.installation.environment())
            row = pd.read_csv(folder / "density.csv", comment="#")
        return float(row.iloc[0, 0]), row.to_numpy(float)[0, 1:]
