"""What the caller of read_table asked for."""

import contextlib
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..errors import DataError, suggestion


@dataclass(frozen=True)
class Options:
    source: str  # the file's name, for messages
    columns: list[str] | None
    sheet: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    skip_footer: int
    text: list[str]
    missing: frozenset[str]
    labels: bool
    catalog: Path | None

    @cached_property
    def missing_numbers(self) -> list[float]:
        """Those of the missing values that are numbers, and not codes such as 09."""
        numbers = []
        for value in self.missing:
            if not re.match(r"[+-]?0\d|\d+[eE]\d", value):
                with contextlib.suppress(ValueError):
                    numbers.append(float(value))
        return numbers

    def chosen(self, names: Collection[str]) -> list[str]:
        """The columns to return, of those that the file has."""
        known = set(names)
        for name in [*(self.columns or ()), *self.text]:
            if name not in known:
                raise DataError(
                    f"The file {self.source} has no column {name!r}. {suggestion(name, names)}"
                )
        return self.columns or list(names)

    def rows_kept(self, rows: int) -> int:
        if self.skip_footer and self.skip_footer >= rows:
            raise DataError(
                f"skip_footer={self.skip_footer} leaves no rows of {self.source}. Lower it."
            )
        return rows - self.skip_footer
