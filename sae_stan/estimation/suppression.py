"""Withholding the figures that are too unreliable to publish, or that rest on too few answers."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import Table
from ..errors import DataError, check_choice, check_whole
from .grades import GRADES
from .time_tables import is_change

SUPPRESSED = "suppressed"
SMALL_SAMPLE, UNRELIABLE, DIRECT_ONLY = "small sample", "too uncertain", "direct estimate only"
DIRECT_COLUMNS = ["direct", "direct_se", "direct_cv", "cv_reduction"]
Rule = dict[str, Any]  # the arguments of suppress that were given
_NO_SECRETS = ("n", "N", SUPPRESSED)


def reasons(table: pd.DataFrame) -> pd.Series:
    """Why each row is suppressed. It is empty text for a row that is not."""
    marks = table.get(SUPPRESSED, pd.Series("", table.index))
    return marks.where(marks.isin([SMALL_SAMPLE, UNRELIABLE, DIRECT_ONLY]), "").astype(object)


def is_withheld(table: pd.DataFrame) -> pd.Series:
    """Whether each row's own estimate is suppressed."""
    return reasons(table).isin([SMALL_SAMPLE, UNRELIABLE])


def blanked(table: pd.DataFrame, why: pd.Series) -> pd.DataFrame:
    """The table with these reasons, and without the figures that they withhold."""
    table = table.assign(**{SUPPRESSED: why})
    for name in table.loc[:, "estimate":].columns.difference(_NO_SECRETS):
        if name in DIRECT_COLUMNS:
            table[name] = table[name].mask(why != "")
        elif name == "direction" or pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].mask(is_withheld(table))
    return table


def check_rule(rule: Rule) -> None:
    if not rule:
        raise DataError("Say what to suppress, with min_n, min_direct_n or reliability.")
    for name, value in rule.items():
        if name == "reliability":
            check_choice(name, value, GRADES[1:])
        else:
            check_whole(name, value, 1)


def suppress(
    table: pd.DataFrame,
    *,
    min_n: int | None = None,
    min_direct_n: int | None = None,
    reliability: str | None = None,
) -> pd.DataFrame:
    """A copy of a table without the figures that must not be published.

    The rows stay, and a ``suppressed`` column gives the reason. Exports, plots and
    ``beside_direct`` honour that column, and a report applies the same rule to all that it shows.

    Parameters
    ----------
    table : pandas.DataFrame
        Model or direct estimates, changes, ranks or probabilities of exceedance.
    min_n : int
        Withhold every figure of a row with a smaller sample, unsampled areas included.
    min_direct_n : int
        Withhold the direct estimate of a row with a smaller sample. Its model estimate stays,
        unless that sample is half of the population or more, and so shows through it.
    reliability : {"unreliable", "caution"}
        Withhold every figure of a row with this grade or a worse one. Changes have no grade.
    """
    checked = Table.of(table, "estimates")
    checked.column("estimate")
    table = checked.frame
    given = {"min_n": min_n, "min_direct_n": min_direct_n, "reliability": reliability}
    rule = {name: value for name, value in given.items() if value is not None}
    check_rule(rule)
    if SUPPRESSED in table and (table[SUPPRESSED].fillna("") != reasons(table)).any():
        raise DataError(f"The table has another column named {SUPPRESSED!r}. Rename it.")
    small = np.zeros(len(table), bool)
    direct_only, unreliable = small.copy(), small.copy()
    if min_n is not None:
        small |= _sample_sizes(checked) < min_n
    if min_direct_n is not None:
        n = _sample_sizes(checked)
        direct_only = (n > 0) & (n < min_direct_n)
        size = checked.numbers("N", missing_ok=True) if "N" in table else np.inf
        small |= direct_only & ("se" in table or 2 * n >= size)
    if reliability is not None:
        if "reliability" not in table and not is_change(table):
            raise DataError("This table has no reliability grades. Suppress it by min_n=.")
        if not is_change(table):
            unreliable = table["reliability"].isin(GRADES[GRADES.index(reliability) :]).to_numpy()

    before = reasons(table).to_numpy()
    kinds = {SMALL_SAMPLE: small, UNRELIABLE: unreliable, DIRECT_ONLY: direct_only}
    why = np.select([now | (before == kind) for kind, now in kinds.items()], list(kinds), "")
    result = blanked(table, pd.Series(why, table.index, dtype=object))
    result.attrs = table.attrs | {
        "suppression": _stricter(table.attrs.get("suppression", {}), rule)
    }
    return result


def _sample_sizes(table: Table) -> np.ndarray:
    n = table.numbers("n", missing_ok=True) if "n" in table.frame else np.full(len(table), np.nan)
    if np.isnan(n).any():
        raise DataError(
            f"The sample size n is unknown in {np.isnan(n).sum():,} rows, so they cannot be "
            "suppressed by it. Give an area-level model n=, and give a unit-level model's survey "
            "the columns of by=."
        )
    return n


def _stricter(first: Rule, second: Rule) -> Rule:
    both = first | second
    for name in first.keys() & second.keys():
        pair = first[name], second[name]
        both[name] = min(pair, key=GRADES.index) if name == "reliability" else max(pair)
    return both
