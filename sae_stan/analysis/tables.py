"""The tables that an analysis publishes, and the stems of their files."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from ..errors import DataError
from ..estimation.change import change
from ..estimation.questions import exceedance, ranks
from ..estimation.summary import summarise
from ..estimation.suppression import suppress
from ..estimation.time_tables import label_text
from ..fitting.fit import Fit
from .indicator_choice import choose_indicator
from .loading import streamed_census
from .plan import Settings

_SUMMARY_KEYS = ("level", "reliability", "grading", "mcse")
_ANSWERS = {"ranks": "ranks", "exceeds": "exceedance"}  # from the key to the stem


def groupings_by_stem(settings: dict[str, Settings]) -> dict[str, list[str]]:
    """Each grouping's columns, by the stem of its files."""
    by, area = settings.get("estimates", {}).get("by"), settings["model"]["area"]
    wanted = [area] if by is None else [by] if isinstance(by, str) else by
    misshapen = DataError(
        'In [estimates], by must be a list, such as ["county", ["region", "sex"], []].'
    )
    if not isinstance(wanted, list | tuple):
        raise misshapen
    stems: dict[str, list[str]] = {}
    for entry in wanted or [[]]:
        columns = list(entry) if isinstance(entry, list | tuple) else [entry]
        if not all(isinstance(column, Hashable) for column in columns):
            raise misshapen
        suffix = re.sub(r"[^\w-]", "_", "-".join(map(str, columns))) or "all"
        stem = f"estimates-{suffix}" if stems else "estimates"
        while stem.casefold() in map(str.casefold, stems):
            stem = f"{stem}-{len(stems)}"
        stems[stem] = columns
    return stems


def change_stem(stem: str) -> str:
    return stem.replace("estimates", "changes", 1)


def table_stems(settings: dict[str, Settings]) -> list[str]:
    wanted, stems = settings.get("estimates", {}), list(groupings_by_stem(settings))
    changes = list(map(change_stem, stems)) if "change" in wanted else []
    return [*stems, *changes, *(stem for key, stem in _ANSWERS.items() if key in wanted)]


def prediction_options(settings: dict[str, Settings]) -> Settings:
    """The arguments of `Fit.area_draws`, but for the population and the groups."""
    wanted, population = settings.get("estimates", {}), settings.get("population", {})
    options: Settings = {
        key: wanted[key] for key in ("inference", "level", "draws") if key in wanted
    }
    options |= {key: population.get(key) for key in ("size", "weights")}
    return options | {"indicator": choose_indicator(wanted)}


def make_tables(
    fit: Fit, population: Any, settings: dict[str, Settings], progress: bool
) -> dict[str, pd.DataFrame]:
    """By stem, and already suppressed."""
    wanted, options = settings.get("estimates", {}), prediction_options(settings)
    summary = {key: wanted[key] for key in _SUMMARY_KEYS if key in wanted}
    groupings, threshold = groupings_by_stem(settings), wanted.get("exceeds")
    first, *others = groupings.values()
    whole: list[list[str]] = [[]] if threshold == "whole" else []
    if isinstance(options["indicator"], list) or streamed_census(settings):
        passes = [[first, *whole, *others]]
    else:
        # One pass would cross the groupings, and the survey may not say in which of the crossed
        # groups each of its units lies.
        passes = [[first, *whole], *([by] for by in others)]
    draws = [
        each
        for by in passes
        for each in fit.area_draws(population, by=by, **options, progress=progress)
    ]
    threshold = draws.pop(1) if whole else threshold

    tables = {stem: summarise(x, **summary) for stem, x in zip(groupings, draws, strict=True)}
    if "change" in wanted:
        start, end = map(label_text, wanted["change"])
        summary.pop("grading", None)
        for stem, each in zip(groupings, draws, strict=True):
            tables[change_stem(stem)] = summarise(change(each, start, end), **summary)
    grading = {key: wanted[key] for key in ("level", "reliability", "grading") if key in wanted}
    if "ranks" in wanted:
        tables["ranks"] = ranks(draws[0], ascending=wanted["ranks"] == "ascending", **grading)
    if threshold is not None:
        tables["exceedance"] = exceedance(draws[0], threshold, **grading)
    if rule := settings.get("suppression"):
        return {stem: suppress(table, **rule) for stem, table in tables.items()}
    return tables
