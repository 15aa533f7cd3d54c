"""Choosing the engine."""

import os

from ..errors import EngineError, check_choice
from .base import Engine
from .cmdstan import CmdStanEngine
from .embedded import EmbeddedEngine
from .installation import find_cmdstan

ENGINES = ("auto", "cmdstan", "embedded")


def select_engine(name: str) -> Engine:
    check_choice("engine", name, ENGINES)
    if name == "auto":
        name = os.environ.get("SAE_STAN_ENGINE") or "auto"
        check_choice("SAE_STAN_ENGINE", name, ENGINES)
    if name != "embedded":
        try:
            return CmdStanEngine(find_cmdstan())
        except EngineError:
            if name == "cmdstan":
                raise
    return EmbeddedEngine()
