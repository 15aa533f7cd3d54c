"""Choosing the engine."""

import os
from contextlib import suppress
from pathlib import Path

from ..errors import EngineError, check_choice, warn
from .base import Engine, Problem
from .cmdstan import CmdStanEngine
from .compiling import cached_path
from .embedded import EmbeddedEngine
from .installation import find_cmdstan

ENGINES = ("auto", "cmdstan", "embedded")
# Why each executable could not be built, so that "auto" does not wait for it at every fit.
_failures: dict[Path, str] = {}


def _setting(name: str) -> str:
    check_choice("engine", name, ENGINES)
    if name == "auto":
        name = os.environ.get("SAE_STAN_ENGINE") or "auto"
        check_choice("SAE_STAN_ENGINE", name, ENGINES)
    return name


def select_engine(name: str) -> Engine:
    """The engine that this name stands for, going by what is installed."""
    setting = _setting(name)
    if setting == "auto":
        with suppress(EngineError):
            return CmdStanEngine(find_cmdstan())
    return CmdStanEngine(find_cmdstan()) if setting == "cmdstan" else EmbeddedEngine()


def ready_engine(name: str, problem: Problem) -> Engine:
    """The engine, with the program compiled. If CmdStan cannot do that, "auto" does without it."""
    engine = select_engine(name)
    if not isinstance(engine, CmdStanEngine):
        return engine
    if _setting(name) == "cmdstan":
        engine.executable(problem)
        return engine
    target = cached_path(engine.installation, problem.source)
    if target not in _failures or target.exists():
        try:
            engine.executable(problem)
            return engine
        except EngineError as error:
            _failures[target] = str(error)
    warn(f"The embedded engine runs in place of CmdStan. {_failures[target]}")
    return EmbeddedEngine()
