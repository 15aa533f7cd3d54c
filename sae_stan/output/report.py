"""The self-contained HTML report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .. import plots
from .._types import PathLike
from ..checking.predictive import Check
from ..data.columns import Table
from ..errors import DataError, collect_notes
from ..estimation.comparison import beside_direct, has_indicators, of_indicator
from ..estimation.questions import RANK_COLUMNS
from ..estimation.summary import label_columns
from ..estimation.suppression import is_withheld, reasons
from ..estimation.time_tables import DIRECTIONS, as_published, is_change, time_column
from ..fitting.cross_validation import CrossValidation
from ..fitting.fit import Fit
from ..fitting.validation import Validation
from ..models.area.model import AreaModel
from ..models.discrete.count import CountModel
from .cells import heading
from .description import (
    column_notes,
    convergence_line,
    forecast_periods,
    joint_verdict,
    method_notes,
    warnings_of,
)
from .disclosure import (
    publishable_direct,
    publishable_validation,
    rule_note,
    under_rule,
    with_answers,
)
from .explorer import explorer, shown_columns
from .page import Section, write_page
from .places import Places, places_of


def _check_section(fit: Fit, check: Check, shown: pd.DataFrame) -> Section:
    # An area-level model's observed values are the direct estimates themselves.
    is_telling = isinstance(fit.model, AreaModel) and (reasons(shown) != "").any()
    figures = {} if is_telling else {"Observed and replicated values": plots.replicates(check)}
    figures |= {
        "Discrepancy of each draw; a good fit straddles the line": plots.discrepancies(check),
        "Leave-one-out residuals": plots.residuals(check, by_unit=False),
    }
    if isinstance(fit.model, CountModel) and (fit.model.cell_moments()["n"] >= 5).sum() >= 10:
        figures["Mean and variance in cells of five or more"] = plots.mean_variance(fit)
    with collect_notes(quiet=True):  # the text itself counts the high Pareto k
        text = [line.strip() for line in repr(check).splitlines()[1:4]] + [repr(fit.loo())]
    if "v" in fit.posterior and fit.posterior["v"].std(("chain", "draw")).any():
        figures["Normal plot of the area effects"] = plots.normal_effects(fit)
    caption = "A test fails if the gap is both significant and large"
    tables = {} if check.table.empty else {caption: check.table.reset_index()}
    return Section("Checks", [line[0].upper() + line[1:] + "." for line in text], figures, tables)


def _validation_section(result: Validation) -> Section:
    caption = "Direct against model estimates"
    figures = {
        caption if name is None else f"{caption}: {name}": plots.validation(result, category=name)
        for name in dict.fromkeys(result.areas.get("category", [None]))
        if len(result.areas)
    }
    tables = {
        "The tests of Brown, Chambers, Heady and Heasman (2001)": result.table.reset_index(),
        "At the higher level, over the sampled areas": result.higher,
    }
    return Section("Validation", [result.headline, *result.notes], figures, tables)


def _comparison_section(table: pd.DataFrame, direct: pd.DataFrame) -> Section:
    figures = {"Model against direct estimates": plots.against_direct(table, direct)}
    if table["n"].notna().any():
        figures["CV by sample size"] = plots.cv(table, direct)
    paired = beside_direct(table, direct)
    reduction, text = paired["cv_reduction"].dropna(), []
    rows = "pairs of an area and a period" if time_column(table) else "areas"
    if len(reduction):
        text = [
            f"The median CV reduction is {reduction.median():.0%}, over {len(reduction):,} {rows}."
        ]
    if without := (paired["direct"].notna() & ~(paired["direct_cv"] > 0)).sum():
        text.append(
            f"The CVs leave out {without:,} direct estimates that are 0 or have no standard error."
        )
    return Section("Direct against model", text, figures)


def _counts(table: pd.DataFrame) -> str:
    noun, column, kinds = "Estimates", "reliability", ("good", "caution", "unreliable")
    if is_change(table):
        noun, column, kinds = "Changes", "direction", DIRECTIONS
    hidden = is_withheld(table)
    found = as_published(table)[column][~hidden].value_counts()
    counts = [f"{found.get(kind, 0):,} {kind}" for kind in kinds]
    if hidden.any():
        counts.append(f"{hidden.sum():,} suppressed")
    return f"{noun}: {', '.join(counts)}."


def _explorer_section(fit: Fit, table: pd.DataFrame, places: Places) -> Section:
    forecasts = forecast_periods(table, fit)
    explorers = [explorer(table, places, forecasts)]
    if is_change(table):
        text = [f"{_counts(table)} {dict(column_notes(as_published(table)))['direction']}"]
        return Section("Changes", text, explorers=explorers)
    text = [f"The estimates for {', '.join(forecasts)} are forecasts."] if forecasts else []
    return Section("Estimates", text, explorers=explorers)


def _other_tables(fit: Fit, extras: Mapping[str, pd.DataFrame], places: Places) -> Section:
    unmapped = replace(places, shapes=None)
    explorers = [
        explorer(table, unmapped, forecast_periods(table, fit), str(caption))
        for caption, table in extras.items()
        if "estimate" in table
    ]
    tables = {caption: table for caption, table in extras.items() if "estimate" not in table}
    return Section("Other tables", tables=tables, explorers=explorers)


def _trend_section(table: pd.DataFrame, direct: pd.DataFrame | None, places: Places) -> Section:
    def named(rows: pd.DataFrame) -> pd.DataFrame:
        if (names := places.names_of(rows)) is not None:
            rows = rows.copy()
            rows.insert(0, "name of the area", names)
        return rows

    caption, table = "Estimates by period", named(table)
    direct = None if direct is None else named(direct)
    parts = {caption: table}
    if "category" in table:
        parts = {f"{caption}: {k}": rows for k, rows in table.groupby("category", observed=True)}
    return Section("Trends", figures={k: plots.trends(rows, direct) for k, rows in parts.items()})


def _figure_sections(
    table: pd.DataFrame, direct: pd.DataFrame | None, places: Places
) -> list[Section]:
    """Trends, and direct against model, for each indicator."""
    if has_indicators(table):
        sections = []
        for name in table["indicator"].unique():
            theirs = None
            if direct is not None and (direct["indicator"] == name).any():
                theirs = of_indicator(direct, name)
            for section in _figure_sections(of_indicator(table, name), theirs, places):
                sections.append(replace(section, heading=f"{section.heading}: {name}"))
        return sections
    if is_withheld(table).all():
        return []
    is_by_period = time_column(table) and not is_change(table)
    sections = [_trend_section(table, direct, places)] if is_by_period else []
    return sections if direct is None else [*sections, _comparison_section(table, direct)]


def _method_section(fit: Fit, table: pd.DataFrame) -> Section:
    table = as_published(table)
    shown = shown_columns(table)
    meanings = [(heading(name, table), note) for name, note in column_notes(table) if name in shown]
    tables = {
        "How the estimates were made": pd.DataFrame(
            method_notes(table, fit), columns=["Item", "Note"]
        ),
        "Parameters": fit.parameters().dropna(axis=1, how="all").reset_index(),
        "Columns": pd.DataFrame(meanings, columns=["Column", "Meaning"]),
    }
    chains = {"Chains and their ranks": plots.traces(fit)} if "energy" in fit.statistics else {}
    return Section("Model and method", figures=chains, tables=tables)


def _outlines(places: Places) -> dict[str, Any] | None:
    if places.shapes is None:
        return None
    from .outlines import outlines

    return outlines(places.shapes)


def report(
    fit: Fit,
    path: PathLike,
    estimates: pd.DataFrame | None = None,
    *,
    direct: pd.DataFrame | None = None,
    boundaries: Any = None,
    boundary_area: str | None = None,
    names: Any = None,
    title: str = "Small area estimates",
    checks: bool = True,
    aggregates: Mapping[str, pd.DataFrame] | None = None,
    validation: Validation | None = None,
    cross_validation: CrossValidation | None = None,
    changes: pd.DataFrame | None = None,
    ranks: pd.DataFrame | None = None,
    exceedance: pd.DataFrame | None = None,
) -> None:
    """Write one HTML file: the verdict, a map and table to explore, the checks and the method.

    It needs no network to open, and holds no unit records. If ``estimates`` comes from
    ``sae.suppress``, its rule applies to every table and figure. Direct estimates from fewer than
    three answers are withheld, unless that rule has another ``min_direct_n``.

    Parameters
    ----------
    estimates : pandas.DataFrame
        From ``fit.estimates``. Optional if that needs no population.
    direct : pandas.DataFrame
        From ``sae.direct``. An area-level model supplies its own. For a model with time,
        make it by area and period.
    boundaries : GeoDataFrame or path
        For maps. ``boundary_area`` names its column of labels, if that differs.
    names : dict, Series, DataFrame or str
        The areas' names, to show beside their labels: from label to name, a table of those two
        columns, or the name of a column of the boundaries.
    checks : bool
        Run the predictive checks and LOO. Without them the banner is at best amber.
    aggregates : dict of DataFrame
        More estimates tables to show, by caption.
    validation : Validation
        From ``fit.validate``. It is shown, and joins the verdict.
    cross_validation : CrossValidation
        From ``sae.cross_validate``. Its summary is shown.
    changes : pandas.DataFrame
        The summary of a ``sae.change``, to show and map after the estimates.
    ranks, exceedance : pandas.DataFrame
        From ``sae.ranks`` and ``sae.exceedance``. They join the table, and can be mapped.
    """
    checked = Table.of(fit.estimates() if estimates is None else estimates, "estimates")
    table = checked.frame
    checked.column("upper" if is_change(table) else "reliability")
    if direct is not None:
        direct = Table.of(direct, "direct estimates").frame
    if direct is None and isinstance(fit.model, AreaModel):
        is_own = set(label_columns(table)) == set(fit.model.direct_estimates.label_columns)
        if is_own and table.attrs.get("indicator", "mean") == "mean":
            direct = fit.model.direct()
    if direct is not None and has_indicators(table) != has_indicators(direct):
        raise DataError("Give sae.direct the same indicator= as the estimates, a list in both.")
    extras = {k: Table.of(v, f"table {k!r}").frame for k, v in (aggregates or {}).items()}
    differences = [] if changes is None else [Table.of(changes, "changes").frame]
    if not all(map(is_change, differences)):
        raise DataError("changes must be the result of sae.summarise(sae.change(...)).")
    extras = {caption: under_rule(extra, table) for caption, extra in extras.items()}
    differences = [under_rule(each, table) for each in differences]
    direct = None if direct is None else publishable_direct(direct, table)
    others = {"Direct estimates": direct, **extras, "Changes": next(iter(differences), None)}
    main, rule = table, rule_note(table, others)
    table = under_rule(main, main)
    for answers, columns in [(ranks, list(RANK_COLUMNS)), (exceedance, ["probability"])]:
        table = table if answers is None else with_answers(table, answers, columns)
    published = [table, *extras.values(), *differences]
    verdict = joint_verdict(fit, published, checks, validation)
    with collect_notes() as found:
        places = places_of(table, names, boundaries, boundary_area)
        shown = table if direct is None else beside_direct(table, direct)
        sections = [_explorer_section(fit, each, places) for each in (shown, *differences)]
        sections += [_other_tables(fit, extras, places)] if extras else []
        sections += _figure_sections(table, direct, places)
    if validation is not None:
        sections.append(_validation_section(publishable_validation(validation, main, direct)))
    if cross_validation is not None:
        sections.append(Section("Cross-validation", repr(cross_validation).splitlines()))
    if verdict.checked:
        sections.append(_check_section(fit, fit.check(), shown))
    sections.append(_method_section(fit, shown))

    if "direct" in shown and "n" in shown and (shown["direct"].notna() & shown["n"].isna()).any():
        rule += " Where the sample size is unknown, the direct estimate is shown."
    limits = validation.notes if validation else ()
    cautions = [*warnings_of(published, fit, verdict), *limits, *found]
    simulated = bool(fit.model.simulated or table.attrs.get("simulated"))
    summary = f"{verdict.headline}\n{convergence_line(fit)} {_counts(table)}"
    write_page(
        path,
        title,
        summary,
        verdict.outcome,
        cautions,
        sections,
        simulated,
        rule=rule,
        outlines=_outlines(places),
    )
