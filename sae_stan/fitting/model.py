"""Building a model, and fitting it with Stan."""

import inspect
import secrets
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
import xarray as xr

from .._parallel import serial_blas
from .._progress import progress_bar
from .._types import Array
from .._version import __version__
from .._warning_filters import steady_filters
from ..data.columns import Table
from ..data.limits import DRAW_ELEMENTS, check_limit
from ..data.neighbours import as_neighbours
from ..engines.base import Draws, Problem, program_source
from ..engines.selection import select_engine
from ..engines.startup import plan_runs
from ..errors import ConvergenceWarning, check_whole, collect_notes, warn
from ..priors import Priors
from .family import Family, dataset
from .fit import Fit, Provenance

# With fewer draws than this, no setting of the sampler would reach the ESS that is asked.
_WORTH_RETRYING = 800


def checked_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(2**31)
    check_whole("seed", seed, 0, 2**32 - 1)
    return int(seed)


def warn_unless_converged(fit: Fit) -> None:
    if not fit.diagnostics().ok:
        warn(repr(fit.diagnostics()), ConvergenceWarning)


def problem(name: str, data: dict[str, Any], initial: dict[str, Any], *outputs: str) -> Problem:
    return Problem(name, program_source(name), data, initial, outputs)


class Model(Family):
    @contextmanager
    def _building(
        self, table: pd.DataFrame, role: str, scope: dict[str, Any]
    ) -> Iterator[pd.DataFrame]:
        """Keep a copy of the table and of the arguments in `scope`; freeze the model at the end."""
        table = Table.of(table, role).frame
        names = [name for name in inspect.signature(type(self)).parameters if name != "data"]
        arguments: dict[str, Any] = {
            k: list(scope[k]) if isinstance(scope[k], list) else scope[k] for k in names
        }
        if arguments.get("neighbours") is not None:
            # Kept as a graph, which can be saved. The model warns of its faults when it uses it.
            with collect_notes(quiet=True):
                arguments["neighbours"] = as_neighbours(arguments["neighbours"])
        self._table, self._arguments = pd.DataFrame(table).copy(deep=True), arguments
        self._table.attrs = {"simulated": True} if table.attrs.get("simulated") else {}
        self._area_column = arguments["area"]
        with collect_notes() as notes, serial_blas(), steady_filters():
            yield self._table
        self._notes = tuple(notes)

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        """Words for each prior, under the name of the field of Priors that replaces it."""
        return {}

    def describe_priors(self) -> str:
        """The priors, in words."""
        choice = self._arguments.get("priors")
        priors = self._built_in_priors(choice == "paper")
        priors |= choice._described() if isinstance(choice, Priors) else {}
        return (
            "; ".join(f"{name.replace('_', ' ')}: {text}" for name, text in priors.items())
            or "none"
        )

    def _independent_fit(self, posterior: xr.Dataset, engine: str, seed: int, start: float) -> Fit:
        """A fit whose draws come from no Markov chain."""
        made = Provenance(engine, "NumPy", __version__, seed, time.perf_counter() - start)
        return Fit(self, posterior, xr.Dataset(), made)


class StanModel(Model):
    @abstractmethod
    def _problem(self) -> Problem: ...

    @abstractmethod
    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        """Stan's output under the papers' names and on the user's scale."""

    def _warn_about(self, posterior: xr.Dataset) -> None:
        """Say what the user must know about these draws."""

    def stan_code(self) -> str:
        """The Stan program that fits this model, with its includes written out."""
        return self._problem().source

    @steady_filters()
    def fit(
        self,
        *,
        seed: int | None = None,
        chains: int = 4,
        draws: int = 1000,
        engine: str = "auto",
        progress: bool = True,
        retry: bool = True,
    ) -> Fit:
        """Sample the posterior with NUTS.

        Parameters
        ----------
        seed : int
            The same seed, data and engine give the same draws. Chosen at random, and
            recorded, if not given.
        chains, draws : int
            The number of chains, and the draws kept from each.
        engine : {"auto", "cmdstan", "embedded"}
            ``"auto"`` follows ``SAE_STAN_ENGINE``, or else takes CmdStan if it is installed.
        progress : bool
            Show a progress bar.
        retry : bool
            If the diagnostics fail, sample again up to twice with smaller steps and
            thinning. ``fit.notes`` says so.

        Warns
        -----
        ConvergenceWarning
            If the last attempt fails ``fit.diagnostics()``.
        """
        start = time.perf_counter()
        seed = checked_seed(seed)
        check_whole("chains", chains, 1, 256)
        check_whole("draws", draws, 8)
        runner = select_engine(engine)
        with serial_blas():
            stan = self._problem()
            unknowns = sum(getattr(value, "size", 1) for value in stan.initial.values())
            remedy = "Use fewer draws= or chains=, or fewer areas."
            check_limit(unknowns * chains * draws, DRAW_ELEMENTS, "Draws x parameters", remedy)
            notes: list[str] = []
            for attempt, run in enumerate(plan_runs(stan, seed, int(chains), int(draws))):
                label = f"{'Sampling again' if attempt else 'Sampling'} ({runner.name})"
                with progress_bar(chains * run.iterations, label, progress) as bar:
                    result = runner.sample(stan, run, bar.update if progress else None)
                posterior = self._posterior(result.variables, seed)
                with collect_notes(quiet=True) as cautions:
                    self._warn_about(posterior)
                if attempt:
                    notes = [
                        f"The first run failed its diagnostics, so the sampler ran again with a "
                        f"target acceptance of {run.target_accept} and thinning by {run.thin}."
                    ]
                seconds = time.perf_counter() - start
                made = (runner.name, runner.version, __version__, seed, seconds)
                fit = Fit(
                    self, posterior, _statistics(result), Provenance(*made, (*notes, *cautions))
                )
                if fit.diagnostics().ok or not retry or chains * draws < _WORTH_RETRYING:
                    break
        for caution in cautions:
            warn(caution)
        warn_unless_converged(fit)
        return fit


def _statistics(result: Draws) -> xr.Dataset:
    kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
    return dataset({k: ((), x.astype(kinds.get(k, float))) for k, x in result.statistics.items()})
