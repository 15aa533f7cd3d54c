"""Bringing a fit that an earlier release saved up to the present format."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .fit_file import FORMAT_VERSION, SavedFit

# Arguments that format 1 lacks, at the values that give the model which it fitted.
_IMPLIED_BY_FORMAT_1: dict[str, dict[str, Any]] = {
    "NestedErrorModel": {"effects": "iid", "neighbours": None},
}


def _from_format_1(saved: SavedFit) -> SavedFit:
    arguments = saved.arguments | _IMPLIED_BY_FORMAT_1.get(saved.model, {})
    return replace(saved, arguments=arguments, format_version=2)


_STEPS: dict[int, Callable[[SavedFit], SavedFit]] = {1: _from_format_1}


def migrated(saved: SavedFit) -> SavedFit:
    while saved.format_version < FORMAT_VERSION:
        saved = _STEPS[saved.format_version](saved)
    return saved
