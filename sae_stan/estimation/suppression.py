"""Withholding the figures that are too unreliable to publish, or that rest on too few answers."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import Table
from ..errors import DataError, check_choice, check_whole, warn
from .grades import GRADES
from .summary import COLUMNS
from .time_tables import is_change

SUPPRESSED = "suppressed"
SMALL_SAMPLE, UNRELIABLE, DIRECT_ONLY = "small sample", "too uncertain", "direct estimate only"
DIRECT_COLUMNS = ["direct", "direct_se", "direct_cv", "cv_reduction"]
Rule = dict[str, Any]  # the arguments of suppress that were given
_OF_A_MODEL = ("sd", "rank", "probability", "reliability")
_FIGURES = (*COLUMNS, "se", "direction", "rank_lower", "rank_upper")
_NO_SECRETS = ("n", "N", SUPPRESSED)


def reasons(table: pd.DataFrame) -> pd.Series:
    """Why each row is suppressed. It is empty text for a row that is not."""
    marks = table.get(SUPPRESSED, pd.Series("", table.index)).astype(object)
    return marks.where(marks.isin([SMALL_SAMPLE, UNRELIABLE, DIRECT_ONLY]), "")


def is_withheld(table: pd.DataFrame) -> pd.Series:
    """Whether each row's own estimate is suppressed."""
    return reasons(table).isin([SMALL_SAMPLE, UNRELIABLE])


def blanked(table: pd.DataFrame, why: pd.Series) -> pd.DataFrame:
    """The table with these reasons, and without the figures that they withhold."""
    table = table.assign(**{SUPPRESSED: why})
    is_hidden, after = is_withheld(table), table.loc[:, "estimate":].columns
    for name in table.columns.drop(list(_NO_SECRETS), errors="ignore"):
        if name in DIRECT_COLUMNS:
            table[name] = table[name].mask(why != "")
        elif name in _FIGURES or (name in after and _has_numbers(table[name])):
            table[name] = table[name].mask(is_hidden)
    return table


def _has_numbers(column: pd.Series) -> bool:
    """Also as text. A column that the user added may hold figures, or only names."""
    return bool(pd.to_numeric(column.astype(object), errors="coerce").notna().any())


def least_direct(rule: Rule) -> int:
    """The smallest sample whose direct estimate the rule allows."""
    return int(max(rule.get("min_direct_n", 0), rule.get("min_n", 0)))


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
    if (
        SUPPRESSED in table
        and (table[SUPPRESSED].notna() & (table[SUPPRESSED] != reasons(table))).any()
    ):
        raise DataError(f"The table has another column named {SUPPRESSED!r}. Rename it.")
    small = np.zeros(len(table), bool)
    direct_only, unreliable = small.copy(), small.copy()
    if min_n is not None:
        small |= _sample_sizes(checked) < min_n
    if min_direct_n is not None:
        n = _sample_sizes(checked)
        direct_only = (n > 0) & (n < min_direct_n)
        size = checked.numbers("N", missing_ok=True) if "N" in table else np.inf
        is_direct = "se" in table or not set(_OF_A_MODEL) & set(table)
        small |= direct_only & (is_direct | (2 * n >= size))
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
    if exposure := table.frame.attrs.get("exposure"):
        warn(
            f"In this table n is the sum of {exposure!r}, and not the number of respondents. "
            "Check that the least sample size is meant in those units."
        )
    return n


def _stricter(first: Rule, second: Rule) -> Rule:
    both = first | second
    for name in first.keys() & second.keys():
        pair = first[name], second[name]
        both[name] = min(pair, key=GRADES.index) if name == "reliability" else max(pair)
    return both
