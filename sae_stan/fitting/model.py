"""Building a model, and fitting it with Stan."""

import copy
import secrets
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from .._draws import dataset
from .._parallel import keyed_seed, serial_blas
from .._progress import progress_bar
from .._types import Array
from .._version import __version__
from .._warning_filters import steady_filters
from ..data.columns import Table
from ..data.limits import DRAW_ELEMENTS, check_limit
from ..data.neighbours import Neighbours, as_neighbours
from ..engines.base import SCALES, Draws, Problem
from ..engines.programs import program_source
from ..engines.selection import ready_engine
from ..engines.startup import plan_runs
from ..errors import ConvergenceWarning, DataError, check_choice, check_whole, collect_notes, warn
from ..priors import Priors
from .family import Family, Recipe
from .fit import Fit
from .fitted import Provenance
from .regions import mark_regions, scales_only

# With fewer draws than this, no setting of the sampler would reach the ESS that is asked.
_WORTH_RETRYING = 800
# An entry of stan_data() that Stan ignores. It tells CustomModel that the data are not as given.
STANDARDISED = "standardised_by_sae_stan"


def checked_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(2**31)
    check_whole("seed", seed, 0, 2**32 - 1)
    return int(seed)


def warn_unless_converged(fit: Fit) -> None:
    if not fit.diagnostics().ok:
        warn(repr(fit.diagnostics()), ConvergenceWarning)


def problem(name: str, data: dict[str, Any], initial: dict[str, Any], *outputs: str) -> Problem:
    traits = bool(data.get("F")), bool(data.get("N_gaps"))
    return Problem(name, program_source(name), data, initial, outputs, *traits)


class Model(Family):
    """A model of some data. Instances cannot be changed once built."""

    @contextmanager
    def _building(self, data: Any, role: str, **arguments: Any) -> Iterator[pd.DataFrame]:
        """Keep a copy of the table and the arguments, and freeze the model at the end."""
        table = Table.of(data, role).frame
        check_choice("weighting", arguments.get("weighting", "design"), ["design", "likelihood"])
        if arguments.get("time") is not None and arguments["time"] == arguments["area"]:
            raise DataError("time= and area= name one column. Give time= that of the periods.")
        self._arguments: dict[str, Any] = {
            name: list(value) if isinstance(value, list) else value
            for name, value in arguments.items()
        }
        self.area_column, self.simulated = arguments["area"], bool(table.attrs.get("simulated"))
        self._table = pd.DataFrame(table).copy(deep=True)
        self._table.attrs = {"simulated": True} if self.simulated else {}
        with collect_notes() as notes, serial_blas(), steady_filters():
            if arguments.get("neighbours") is not None:
                self._arguments["neighbours"] = as_neighbours(arguments["neighbours"])
            yield self._table
        self.notes = tuple(notes)

    def __setattr__(self, name: str, value: Any) -> None:
        if "notes" in vars(self):
            raise AttributeError("A model cannot be changed. Build a new one.")
        super().__setattr__(name, value)

    @property
    def neighbours(self) -> Neighbours | None:
        return self._arguments.get("neighbours")

    def recipe(self) -> Recipe:
        return Recipe(type(self).__name__, dict(self._arguments), self._table.copy())

    @classmethod
    def rebuilt(cls, table: pd.DataFrame, arguments: dict[str, Any]) -> Self:
        """The model of a recipe."""
        family: Any = cls
        return family(data=table, **arguments)

    @abstractmethod
    def _fingerprint(self) -> str:
        """Tells this model's data from another's."""

    def _stream_seed(self, seed: int) -> int:
        """What seeds the sampler and every prediction. Other data give another."""
        return keyed_seed(seed, f"{type(self).__name__} {self._fingerprint()}")

    @abstractmethod
    def _describe_data(self) -> str: ...

    def _describe_call(self) -> str:
        (_, formula), *options = self._arguments.items()
        shown = [
            f"{name}={'...' if name == 'neighbours' else repr(value)}"
            for name, value in options
            if value is not None and (name != "weighting" or self._arguments["weights"])
        ]
        return f"{formula!r}, {', '.join(shown)}"

    def __repr__(self) -> str:
        data = self._describe_data() + (" (simulated data)" if self.simulated else "")
        return f"{type(self).__name__}({self._describe_call()})\n{data}"

    def _built_in_priors(self, paper: bool) -> dict[str, str]:
        """Words for each prior, under the name of the field of Priors that replaces it."""
        return {}

    def describe_priors(self) -> str:
        """The priors, in words."""
        choice = self._arguments.get("priors")
        priors = self._built_in_priors(choice == "paper")
        priors |= choice.described() if isinstance(choice, Priors) else {}
        return (
            "; ".join(f"{name.replace('_', ' ')}: {text}" for name, text in priors.items())
            or "none"
        )

    def _independent_fit(self, posterior: xr.Dataset, engine: str, seed: int, start: float) -> Fit:
        """A fit whose draws come from no Markov chain."""
        made = Provenance(
            engine, "NumPy", __version__, seed, self._stream_seed(seed), time.perf_counter() - start
        )
        fit = Fit(self, posterior, xr.Dataset(), made)
        fit.raise_alarms()
        return fit


class StanModel(Model):
    @abstractmethod
    def stan_problem(self) -> Problem:
        """The program with its data and starting values, as the engines take it."""

    @abstractmethod
    def _posterior(self, variables: dict[str, Array], seed: int) -> xr.Dataset:
        """Stan's output under the papers' names and on the user's scale."""

    def _warn_about(self, posterior: xr.Dataset) -> None:
        """Say what the user must know about these draws."""

    @contextmanager
    def _sampling(self) -> Iterator[None]:
        """Encloses all that runs Stan."""
        yield

    def stan_code(self) -> str:
        """The Stan program that fits this model, with its includes written out."""
        return self.stan_problem().source

    def stan_data(self) -> dict[str, Any]:
        """The data of ``stan_code()``, as cmdstanpy takes them.

        They are compressed and standardised, and so the program's draws are too.
        """
        with serial_blas():
            stan = self.stan_problem()
        return copy.deepcopy(dict(stan.data)) | ({STANDARDISED: 1} if stan.initial else {})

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
            The same seed, data and engine give the same draws. Other data give
            independent ones. Chosen at random, and recorded, if not given.
        chains, draws : int
            The number of chains, and the draws kept from each.
        engine : {"auto", "cmdstan", "embedded"}
            ``"auto"`` follows ``SAE_STAN_ENGINE``, or else takes CmdStan if it is installed.
            If that cannot compile the program, the embedded engine runs, with a warning.
        progress : bool
            Show a progress bar.
        retry : bool
            If the diagnostics fail, sample again, each time more carefully: with smaller
            steps, then thinning. ``fit.notes`` says so.

        Warns
        -----
        ConvergenceWarning
            If the last attempt fails ``fit.diagnostics()``.
        """
        start = time.perf_counter()
        seed = checked_seed(seed)
        stream_seed = self._stream_seed(seed)
        check_whole("chains", chains, 1, 256)
        check_whole("draws", draws, 8)
        with serial_blas(), self._sampling():
            stan = self.stan_problem()
            unknowns = sum(getattr(value, "size", 1) for value in stan.initial.values()) or 1
            remedy = "Use fewer draws= or chains=, or fewer areas."
            check_limit(unknowns * chains * draws, DRAW_ELEMENTS, "Draws x parameters", remedy)
            with collect_notes() as fallback:
                runner = ready_engine(engine, stan)
            # The compiler's own words, which follow the first line, are not for a report.
            of_engine = [note.splitlines()[0] for note in fallback]
            notes: list[str] = []
            earlier: list[Draws] = []
            for attempt, run in enumerate(plan_runs(stan, stream_seed, int(chains), int(draws))):
                label = f"{'Sampling again' if attempt else 'Sampling'} ({runner.name})"
                with progress_bar(chains * run.iterations, label, progress) as bar:
                    result = runner.sample(
                        _with_scales(stan), run, bar.update if progress else None
                    )
                outputs = {
                    name: result.variables[name] for name in stan.outputs or result.variables
                }
                posterior = self._posterior(outputs, stream_seed)
                scales = scales_only(result)
                statistics = _statistics(result, mark_regions(scales, run.valleys, earlier))
                earlier.append(scales)
                with collect_notes(quiet=True) as cautions:
                    self._warn_about(posterior)
                if attempt:
                    notes = [
                        f"The first run failed its diagnostics, so the sampler ran again with a "
                        f"target acceptance of {run.target_accept} and thinning by {run.thin}."
                    ]
                seconds = time.perf_counter() - start
                made = (runner.name, runner.version, __version__, seed, stream_seed, seconds)
                provenance = Provenance(*made, (*of_engine, *notes, *cautions))
                fit = Fit(self, posterior, statistics, provenance)
                if fit.diagnostics().ok or not retry or chains * draws < _WORTH_RETRYING:
                    break
        for caution in cautions:
            warn(caution)
        warn_unless_converged(fit)
        fit.raise_alarms()
        return fit


def _with_scales(stan: Problem) -> Problem:
    scales = [name for name, value in stan.initial.items() if name in SCALES and np.size(value)]
    return replace(stan, outputs=tuple(dict.fromkeys([*stan.outputs, *scales])))


def _statistics(result: Draws, regions: dict[str, Array]) -> xr.Dataset:
    kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
    columns: dict[str, Array] = {
        name: x.astype(kinds.get(name, float)) for name, x in result.statistics.items()
    }
    return dataset({name: ((), x) for name, x in (columns | regions).items()})
