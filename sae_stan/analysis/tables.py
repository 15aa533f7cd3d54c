"""The tables that an analysis publishes, and the stems of their files."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from ..errors import DataError
from ..estimation.change import change
from ..estimation.summary import summarise
from ..estimation.time_tables import label_text
from ..fitting.fit import Fit
from .plan import Settings


def groupings_by_stem(by: Any, area: str) -> dict[str, list[str]]:
    """Each grouping's columns, by the stem of its files."""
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


def change_table(fit: Fit, population: Any, periods: Any, options: Settings) -> pd.DataFrame:
    summary = {k: v for k, v in options.items() if k in ("level", "reliability", "mcse")}
    drawing = {k: v for k, v in options.items() if k not in ("reliability", "grading", "mcse")}
    draws = fit.area_draws(population, **drawing)
    return summarise(change(draws, *map(label_text, periods)), **summary)
