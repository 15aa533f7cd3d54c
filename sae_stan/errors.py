"""The errors and warnings, and the phrasing that they share."""

import contextlib
import difflib
import importlib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_collectors: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("notes", default=())


class DataError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class EngineError(RuntimeError):
    """Stan is missing, or failed to compile or run a program."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message names the extra to install."""


class DataWarning(UserWarning):
    """There is something about the input or the result that you must know, such as dropped rows."""


class ConvergenceWarning(UserWarning):
    """The chains have not converged, so the estimates may be wrong."""


class Alarm(str):
    """The text of a DataWarning which means that the estimates may be wrong."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first line outside this package."""
    if category is DataWarning:
        for notes, _ in _collectors.get():
            notes.append(message)
    if any(quiet for _, quiet in _collectors.get()):
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(
        (_PACKAGE, contextlib.__file__)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def alarm(message: str) -> None:
    """Warn of something that also fails the verdict."""
    warn(Alarm(message))


def alarms_among(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(str(note) for note in notes if isinstance(note, Alarm)))


@contextmanager
def collect_notes(quiet: bool = False, alone: bool = False) -> Iterator[list[str]]:
    """Keep the text of each DataWarning, so that it can follow a fit into its report.

    With `alone`, the collectors around this one do not get them.
    """
    notes: list[str] = []
    token = _collectors.set((*(() if alone else _collectors.get()), (notes, quiet)))
    try:
        yield notes
    finally:
        _collectors.reset(token)


def plain(value: Any) -> Any:
    """The Python scalar for a NumPy one, whose repr is noisy."""
    if isinstance(value, tuple):
        return tuple(plain(part) for part in value)
    return value.item() if hasattr(value, "item") else value


def few(values: Iterable[Any], most: int = 6) -> str:
    """The first few values, quoted if they are text, and a count of the rest."""
    items = list(values)
    shown = ", ".join(repr(plain(value)) for value in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(name: Any, options: Iterable[Any]) -> str:
    """A sentence that offers the nearest option, or else lists them."""
    options = list(options)
    folded = {str(option).strip().lower(): option for option in options}
    near = difflib.get_close_matches(str(name).strip().lower(), folded, n=1)
    return f"Did you mean {folded[near[0]]!r}?" if near else f"Choose from {few(options, 15)}."


def check_choice(argument: str, value: Any, options: Iterable[str]) -> None:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise DataError(
            f"{argument}={value!r} is not available. Choose from {few(options, len(options))}."
        )


def check_whole(argument: str, value: Any, least: int, most: int = 2**31 - 1) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        raise DataError(f"{argument}={value!r} must be a whole number from {least} to {most:,}.")


def check_number(
    argument: str, value: Any, above: float = -float("inf"), below: float = float("inf")
) -> None:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise DataError(f"{argument}={value!r} must be a number.")
    if not above < float(value) < below:
        raise DataError(f"{argument}={value!r} must lie strictly between {above} and {below}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the package {module.split('.')[0]}. Install the '{extra}' extra: "
            f'pip install "sae-stan[{extra}]" (in a clone, pip install ".[{extra}]").'
        ) from error
