"""Benchmarks for draws by period, restated so that a parent in one period is a parent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.columns import Table
from ..data.frames import as_pandas
from ..data.labels import Labels, require_all
from ..errors import DataError, few
from .draws import labels_of
from .time_tables import label_text

Key = tuple[str, ...]


def _entries(given: Any, name: str, time: str) -> dict[Key, Any]:
    """From a dict, a Series, or a table of labels and then values. A table's period goes last."""
    table = as_pandas(given)
    if isinstance(table, pd.DataFrame) and time in table.columns[:-1]:
        labels = sorted(table.columns[:-1], key=lambda column: column == time)
        given = table.set_index(labels).iloc[:, 0]
    elif isinstance(table, pd.DataFrame) and table.shape[1] == 2:
        given = table.set_index(table.columns[0]).iloc[:, 0]
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise DataError(
            f"For draws by period, {name} must be a dict, a Series, or a table of labels and "
            f"then values, with any periods under {time!r}."
        )
    if isinstance(given, pd.Series) and given.index.nlevels > 1 and time in given.index.names:
        names = given.index.names
        given = given.reorder_levels(sorted(range(len(names)), key=lambda i: names[i] == time))
    keys = [key if isinstance(key, tuple) else (key,) for key in given.keys()]  # noqa: SIM118
    texts = pd.Series([tuple(map(label_text, key)) for key in keys])
    if texts.duplicated().any():
        raise DataError(f"{name} repeats {few(map(_joined, texts[texts.duplicated()]))}. Keep one.")
    return dict(zip(texts, (value for _, value in given.items()), strict=True))


def _joined(key: Key) -> str:
    return " / ".join(key)


class PeriodFigures:
    """Restates the arguments of `benchmark`, for draws whose column of periods is `time`."""

    def __init__(self, draws: xr.DataArray, time: str) -> None:
        self._labels, self._time = labels_of(draws), time
        self._rows = pd.Index(draws["area"].to_numpy())
        self._periods = list(map(label_text, self._labels[time]))
        others = self._labels.drop(columns=time).to_numpy(dtype=object)
        self._areas = [tuple(map(label_text, row)) for row in others]

    def of_rows(self, given: Any, name: str) -> pd.Series:
        """From values by area, which hold in every period, or by area and period."""
        entries = _entries(given, name, self._time)
        keys = [(*area, period) for area, period in zip(self._areas, self._periods, strict=True)]
        if len(next(iter(entries))) != len(keys[0]):
            keys = self._areas
        ours, theirs = (Labels.of(list(map(_joined, each))) for each in (keys, entries))
        require_all(ours, theirs, "Areas", ("draws", name), "Add them.")
        values = {_joined(key): value for key, value in entries.items()}
        found = pd.Series([values[_joined(key)] for key in keys], self._rows)
        if found.isna().any():
            raise DataError(f"{name} has missing values. Fill them in.")
        return found

    def parents(self, parents: Any) -> pd.Series:
        if not self._has(parents):
            return pd.Series(self._periods, self._rows)
        if not isinstance(parents, str):
            parent = self.of_rows(parents, "parents")
        elif parents in self._labels:
            parent = Table(self._labels, "draws").column(parents)
        else:
            raise DataError(f"The draws are not grouped by {parents!r}. Add it to by=.")
        pairs = zip(map(label_text, parent), self._periods, strict=True)
        return pd.Series(list(map(_joined, pairs)), self._rows)

    def _has(self, parents: Any) -> bool:
        return parents is not None and not (isinstance(parents, str) and parents == self._time)

    def figures(self, given: Any, name: str, parents: Any) -> dict[str, Any]:
        """By the labels that `parents` gives. Draws of a single period need not name it."""
        entries = {(): given} if np.isscalar(given) else _entries(given, name, self._time)
        widths, needed = set(map(len, entries)), 1 + self._has(parents)
        if widths == {needed - 1} and len(set(self._periods)) == 1:
            return {_joined((*key, self._periods[0])): value for key, value in entries.items()}
        if widths != {needed}:
            first = self._periods[0]
            raise DataError(
                f"The draws are by {self._time!r}, and each period is benchmarked by itself. Give "
                f"{name} by period, as in {{{first!r}: 0.2}}; or, with parents=, by parent and "
                f"period, as in {{('north', {first!r}): 0.2}}."
            )
        return {_joined(key): value for key, value in entries.items()}
