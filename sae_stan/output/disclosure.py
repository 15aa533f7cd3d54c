"""Holding everything in a report to the suppression of its main table."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ..data.columns import Table
from ..data.labels import Labels
from ..errors import DataError, few
from ..estimation.comparison import joint_labels
from ..estimation.suppression import (
    DIRECT_ONLY,
    SMALL_SAMPLE,
    SUPPRESSED,
    blanked,
    least_direct,
    reasons,
    suppress,
)
from ..fitting.validation import Validation
from .description import suppression_note

# One answer is its own mean, and two follow from their mean and its standard error.
LEAST_DIRECT = 3


def _rule_of(table: pd.DataFrame) -> dict:
    if "suppression" not in table.attrs and (reasons(table) != "").any():
        raise DataError(
            "The estimates have suppressed rows but have lost the rule, as a merge does, so the "
            "rest of the report cannot follow it. Call sae.suppress on them again."
        )
    return table.attrs.get("suppression", {})


def under_rule(table: pd.DataFrame, main: pd.DataFrame) -> pd.DataFrame:
    """Any table of a report, under the main table's rule and the one on direct estimates."""
    if table is not main and (rule := _rule_of(main)):
        table = suppress(table, **rule)
    if "se" in table:
        return publishable_direct(table, main)
    if not {"estimate", "direct", "n"} <= set(table):
        return table
    why = reasons(table)
    is_few = (table["n"] < _least_direct(main)) & table["direct"].notna() & (why == "")
    return blanked(table, why.mask(is_few, DIRECT_ONLY)) if is_few.any() else table


def rule_note(main: pd.DataFrame, others: Mapping[str, pd.DataFrame | None]) -> str:
    """The rule in force, with what is withheld unasked, and any other that a table came with."""
    rule = _rule_of(main)
    notes = [suppression_note(rule | {"min_direct_n": _least_direct(main)})]
    for title, table in others.items():
        if table is not None and (own := table.attrs.get("suppression", rule)) != rule:
            notes.append(f"In “{title}”: {suppression_note(own)}")
    return " ".join(notes)


def _least_direct(main: pd.DataFrame) -> int:
    return least_direct({"min_direct_n": LEAST_DIRECT} | _rule_of(main))


def publishable_direct(direct: pd.DataFrame, main: pd.DataFrame) -> pd.DataFrame:
    """Whatever the rule, no direct estimate of one or two answers is shown unless it says so."""
    if "n" not in direct or "estimate" not in direct:
        return direct
    is_few = (direct["n"] < _least_direct(main)) & direct["estimate"].notna()
    return blanked(direct, reasons(direct).mask(is_few, SMALL_SAMPLE)) if is_few.any() else direct


def _rows_in(main: pd.DataFrame, other: pd.DataFrame, role: str) -> pd.Series:
    """For each row of the main table, its position in the other, or -1."""
    names = other.loc[:, :"estimate"].columns[:-1].tolist()
    if lacking := [name for name in names if name not in main]:
        raise DataError(f"The {role} are by {few(lacking)}, and the estimates are not.")
    known, wanted = (joint_labels(Table(each, role), names) for each in (other, main))
    return pd.Series(Labels(known).positions(wanted), main.index)


def publishable_validation(
    validation: Validation, main: pd.DataFrame, direct: pd.DataFrame | None
) -> Validation:
    """Without the areas whose direct estimates the report withholds. Its tests keep them."""
    own = {} if direct is None else direct.attrs.get("suppression", {})
    least = max(_least_direct(main), least_direct(own))
    areas, higher = validation.areas, validation.higher
    is_hidden = areas["n"] < least
    if _rule_of(main):
        at = _rows_in(main, areas, "validated areas")[reasons(main) != ""]
        is_hidden.iloc[at[at >= 0].to_numpy()] = True
    return replace(validation, areas=areas[~is_hidden], higher=higher[~(higher["n"] < least)])


def with_answers(main: pd.DataFrame, answers: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The main table with these columns of ranks or of exceedance, where it is not suppressed."""
    role = "ranks" if "rank" in columns else "probabilities"
    given = Table.of(answers, role)
    figures = pd.DataFrame({name: given.numbers(name, missing_ok=True) for name in columns})
    own = main
    if "indicator" in main and "indicator" not in answers:
        own = main[main["indicator"] == answers.attrs.get("indicator")]
    at = _rows_in(own, given.frame, role)
    ours, theirs = own["estimate"][at >= 0], given.frame["estimate"].iloc[at[at >= 0]].to_numpy()
    if ours.empty or ((ours - theirs).abs() > 0.5 * own["sd"][at >= 0] + 1e-9 * ours.abs()).any():
        raise DataError(f"The {role} are not of these estimates. Make both from the same draws.")
    joined = main.assign(**figures.reindex(at).set_axis(own.index))
    about = {k: v for k, v in answers.attrs.items() if k in ("ranking", "threshold")}
    joined.attrs = main.attrs | about
    return blanked(joined, reasons(main)) if SUPPRESSED in main else joined
