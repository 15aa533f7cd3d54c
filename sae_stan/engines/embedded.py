"""The embedded engine. This is the only file that knows stanli."""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np

from .._parallel import thread_count
from .._types import Array
from ..errors import EngineError
from .base import STATISTICS, Advance, Draws, Problem, Run, StanFailure
from .programs import Program

# stanli holds every variable of every chain at once, so large fits run two chains at a time.
_ELEMENTS_AT_ONCE = 60_000_000
_compiler_lock = threading.Lock()
_watcher: ContextVar[tuple[Advance, dict[str, int]] | None] = ContextVar("watcher", default=None)


def _print_or_count(*values: Any, **options: Any) -> None:
    """stanli's print: progress within our own sampling, and the usual print anywhere else."""
    if (watcher := _watcher.get()) is None:
        print(*values, **options)
    elif values and (found := re.match(r"Chain \[(\d+)\] Iteration: *(\d+)", str(values[0]))):
        advance, done = watcher
        advance(int(found[2]) - done.get(found[1], 0))
        done[found[1]] = int(found[2])


@contextmanager
def _counting_iterations(advance: Advance | None) -> Iterator[None]:
    import stanli

    # stanli reports progress only by printing, on the thread that called it. Redirecting
    # sys.stdout would take every other thread's output too, so it gets a print of its own.
    vars(stanli)["print"] = _print_or_count
    token = _watcher.set((advance, {}) if advance else None)
    try:
        yield
    finally:
        _watcher.reset(token)


@lru_cache(maxsize=32)
def _compiled(source: str) -> str:
    import stanli

    return stanli.stan_to_mir(source)


def check_syntax(source: str) -> None:
    with _compiler_lock:
        try:
            _compiled(source)
        except RuntimeError as error:
            raise StanFailure(str(error), error) from None


def declared_shapes(program: Program, data: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    """The shape that the program gives each array of its data; nothing if stanli cannot tell."""
    names = [name for name in program.declared_in("data") if isinstance(data[name], list)]
    shapes = [f"array[size(dims({name}))] int {name}_shape_ = dims({name});" for name in names]
    head = program.source[: program.span_of("data").stop]
    probe = Problem(
        program.name, f"{head}}} generated quantities {{{''.join(shapes)}}}", data, {}, ()
    )
    try:
        found = Density(probe).model.sample(chains=1, warmup=0, samples=1, refresh=0)
    except RuntimeError:
        return {}  # the engine that samples will say why
    shaped = [name for name in names if f"{name}_shape_" in found]  # a scalar has no column
    return {name: tuple(map(int, found.draws(f"{name}_shape_")[0, 0])) for name in shaped}


class Density:
    """A program bound to its data."""

    def __init__(self, problem: Problem) -> None:
        import stanli

        with _compiler_lock:
            try:
                self.model = stanli.Model(mir=_compiled(problem.source), data=dict(problem.data))
            # It warns when it drops outputs, and the user's filters may make that an error.
            except (RuntimeError, RuntimeWarning) as error:
                raise StanFailure(
                    f"The embedded engine cannot run {problem.name}: {error} It starts the chains "
                    "of both engines. `sae-stan doctor` checks the installation; if that is "
                    "sound, look for extreme values in the data.",
                    error,
                ) from None
        self._shapes = {name: np.shape(value) for name, value in problem.initial.items()}

    @property
    def coordinates(self) -> list[str]:
        """The parameter that each unconstrained coordinate belongs to."""
        return [name.partition("[")[0] for name in self.model.constrained_names]

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density and its gradient; minus infinity where they cannot be computed."""
        try:
            value, gradient = self.model.log_prob_grad(point)
        except RuntimeError:
            return -np.inf, np.zeros_like(point)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return -np.inf, np.zeros_like(point)

    def unconstrain(self, values: Mapping[str, Any]) -> Array:
        return self.model.unconstrain(dict(values))

    def constrain(self, points: Array) -> list[dict[str, Array]]:
        # stanli has no such function, but a step too short to move reports its start.
        still = self.model.sample(
            chains=len(points),
            warmup=0,
            samples=1,
            inits=points,
            step_size=1e-30,
            max_depth=1,
            adapt_engaged=False,
            refresh=0,
        )
        return [
            {
                name: still.draws(name)[chain, 0] if all(shape) else np.zeros(shape)
                for name, shape in self._shapes.items()
            }
            for chain in range(len(points))
        ]


class EmbeddedEngine:
    name = "embedded"

    def __init__(self) -> None:
        self.version = f"stanli {version('stanli')}"

    def log_density(self, problem: Problem, values: Mapping[str, Any]) -> tuple[float, Array]:
        density = Density(problem)
        return density(density.unconstrain(values))

    def sample(self, problem: Problem, run: Run, advance: Advance | None) -> Draws:
        density = Density(problem)
        chains = len(run.inits)
        elements = chains * density.model.n_unconstrained * run.draws
        at_once = chains if elements <= _ELEMENTS_AT_ONCE else 2
        kept: dict[str, Array] = {}
        for first in range(0, chains, at_once):
            batch = slice(first, first + at_once)
            result = self._run(density, run, run.inits[batch], (run.seed + first) % 2**31, advance)
            for name in (*(problem.outputs or result.variables), *STATISTICS):
                values = _read(result, name)
                if name not in kept:
                    kept[name] = np.empty((chains, *values.shape[1:]))
                kept[name][batch] = values
            del result, values
        statistics = {name: kept.pop(column) for column, name in STATISTICS.items()}
        return Draws(kept, statistics)

    def _run(
        self,
        density: Density,
        run: Run,
        inits: list[dict[str, Array]],
        seed: int,
        advance: Advance | None,
    ) -> Any:
        # stanli leaves the metric alone exactly when warm-up is shorter than 150.
        assert run.adapt_metric == (run.warmup >= 150)
        try:
            with _counting_iterations(advance):
                return density.model.sample(
                    chains=len(inits),
                    parallel_chains=min(len(inits), thread_count()),
                    seed=seed,
                    warmup=run.warmup,
                    samples=run.draws * run.thin,
                    thin=run.thin,
                    delta=run.target_accept,
                    max_depth=run.max_depth,
                    inits=np.array(list(map(density.unconstrain, inits))) if inits[0] else None,
                    metric=run.metric,
                    inv_metric=run.inverse_metric,
                    refresh=run.refresh if advance else 0,
                )
        except RuntimeError as error:
            raise StanFailure(
                f"The embedded engine failed while sampling: {error}", error
            ) from None


def _read(result: Any, name: str) -> Array:
    if name in STATISTICS:
        return result[name].reshape(result.n_chains, result.n_draws)
    try:
        return result.draws(name)
    except KeyError:
        raise EngineError(
            f"The embedded engine cannot compute {name}. Try engine='cmdstan'."
        ) from None
