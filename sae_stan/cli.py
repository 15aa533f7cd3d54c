"""The sae-stan command."""

import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import click

from ._version import __version__
from .errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    EngineError,
    MissingExtraError,
    check_choice,
    collect_notes,
    require,
)
from .files.locations import as_path

FAILED, BAD_INPUT, NOT_CONVERGED, FAILED_CHECKS, INTERRUPTED = 1, 2, 3, 4, 130
_quiet = click.option("--quiet", is_flag=True, help="Show no progress bars.")


class _Path(click.Path):
    """A path in which ~ works even where the shell leaves it alone, as in --out=~/results."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(as_path(value), param, ctx)


_FOLDER = _Path(file_okay=False, path_type=Path)


class _Commands(click.Group):
    """Turns the package's errors and warnings into plain messages and exit statuses."""

    def invoke(self, ctx: click.Context) -> Any:
        # A label that the console's code page lacks must not stop a finished run.
        for stream in (sys.stdout, sys.stderr):
            getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
        try:
            # Safe with threads: it is entered before any starts, and left after they end.
            with warnings.catch_warnings():
                for category in (DataWarning, ConvergenceWarning):
                    warnings.simplefilter("always", category)
                say_once = cache(lambda text: click.echo(text, err=True))
                warnings.showwarning = lambda message, *_, **__: say_once(f"Warning: {message}")
                return super().invoke(ctx)
        except (DataError, EngineError, MissingExtraError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT if isinstance(error, DataError) else FAILED)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sae-stan")
def main() -> None:
    """Hierarchical Bayes small area estimation on Stan.

    Exit status: 0 done, 1 failed, 2 bad input, 3 a fit did not converge,
    4 a check or a guard failed under run --strict.
    """


@main.command("case-study")
@click.argument("name")
@click.option("--out", type=_FOLDER, default="results", show_default=True, help="Output folder.")
@click.option("--quick", is_flag=True, help="Run a cut-down version, not for quoting.")
@click.option(
    "--data", type=_FOLDER, help="A folder of a paper's real files, in place of simulated ones."
)
@click.option("--seed", type=int, default=1, show_default=True)
@click.option("--engine", type=click.Choice(["auto", "cmdstan", "embedded"]), default="auto")
@_quiet
def case_study(name: str, out: Path, quiet: bool, **options: Any) -> None:
    """Run the case study NAME, or all.

    \b
    Real data: milk, corn, north-carolina, vietnam,
    oregon-forest, road-deaths.
    The papers, on simulated data: gp-visits, specialist-visits,
    overweight, asthma, nepal-health.
    """
    from . import case_studies

    if options["data"] is not None and name == "all":
        folders = [options["data"] / each for each in case_studies.NAMES]
        if not any(folder.is_dir() for folder in folders):
            raise DataError(
                f"With all, {options['data']} must hold a folder named after each study whose "
                "files you have, such as asthma. It has none."
            )
    converged = True
    for each in case_studies.NAMES if name == "all" else [name]:
        folder = out / each if name == "all" else out
        data = options["data"]
        if name == "all" and data is not None:
            data = data / each if (data / each).is_dir() else None
        study = case_studies.run(each, folder, progress=not quiet, **options | {"data": data})
        click.echo(f"{study}\n\nWritten to {folder}\n")
        converged &= study.converged
    sys.exit(0 if converged else NOT_CONVERGED)


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=10)
    except Exception as error:  # Dask has no one error for a malformed address
        raise DataError(
            f"No Dask scheduler answers at {scheduler}: {error}. Check the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)


@main.command()
@click.argument("analysis", type=_Path(dir_okay=False, path_type=Path))
@click.option("--out", type=_FOLDER, help="Output folder, in place of the file's own.")
@click.option("--workers", type=int, help="Local processes for several indicators.")
@click.option("--scheduler", help="The address of a Dask scheduler to run on.")
@click.option("--fresh", is_flag=True, help="Fit again even what is done.")
@click.option("--strict", is_flag=True, help="Exit with status 4 if a check or a guard fails.")
@_quiet
def run(
    analysis: Path,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    fresh: bool,
    strict: bool,
    quiet: bool,
) -> None:
    """Carry out the analysis file ANALYSIS (TOML)."""
    from .analysis.batch import run_batch

    with _cluster(scheduler) as executor, collect_notes(quiet=True):
        options: dict[str, Any] = {"workers": workers, "resume": not fresh, "progress": not quiet}
        summary = run_batch(analysis, out, executor=executor, strict=strict, **options)
    for row in summary[summary["message"] != ""].itertuples():
        label = "Error" if row.verdict in ("bad input", "failed") else "Warning"
        owner = f" in {row.indicator}" if len(summary) > 1 else ""
        for line in row.message.splitlines():
            click.echo(f"{label}{owner}: {line}", err=True)
    shown = (
        summary.drop(columns="message")
        .dropna(axis=1, how="all")
        .round({"max_rhat": 3, "min_ess": 0})
    )
    click.echo(shown.to_string(index=False, na_rep="", float_format="{:g}".format))
    click.echo(f"Written to {summary.attrs['folder']}")
    statuses = {
        "bad input": BAD_INPUT,
        "failed": FAILED,
        "not converged": NOT_CONVERGED,
        "failed checks": FAILED_CHECKS,
    }
    sys.exit(next((code for v, code in statuses.items() if v in set(summary["verdict"])), 0))


@main.command()
def doctor() -> None:
    """Say what is installed and which engine will run, and try a fit."""
    from .doctor import examine

    for line in examine():
        click.echo(line)


@main.command("compile")
@click.argument("programs", nargs=-1)
def compile_ahead(programs: tuple[str, ...]) -> None:
    """Compile Stan programs with CmdStan now, so that no fit waits for it.

    PROGRAMS are the package's by name, such as fay_herriot, or .stan files of your own. With
    none, all of the package's are compiled, in a minute or two each.
    """
    from .engines.compiling import cache_folder, compile_all
    from .engines.installation import find_cmdstan
    from .engines.programs import Program, program_names, program_source
    from .models.custom.inputs import checked_source

    sources = {}
    for name in programs or program_names():
        if name.endswith(".stan"):
            sources[name] = checked_source(Program.from_file(as_path(name)))
        else:
            check_choice("PROGRAMS", name, program_names())
            sources[name] = program_source(name)
    compile_all(find_cmdstan(), sources)
    click.echo(f"Ready in {cache_folder()}: {', '.join(sources)}.")


@main.command("install-cmdstan")
@click.option("--version", "release", help="A CmdStan release; by default the latest.")
@click.option("--dir", "folder", type=_FOLDER, help="Where to put it; by default ~/.cmdstan.")
@click.option("--cores", type=click.IntRange(1), default=2, show_default=True)
def install(release: str | None, folder: Path | None, cores: int) -> None:
    """Download and build CmdStan with cmdstanpy's installer."""
    from .engines.installation import install_cmdstan

    found = install_cmdstan(release, folder, cores)
    click.echo(f"CmdStan {found.version} is ready in {found.path}.")
    if folder is not None:
        click.echo(f"To use it, set the environment variable CMDSTAN to {found.path}.")
