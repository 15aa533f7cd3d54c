"""The self-contained HTML report."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from .. import plots
from .._types import PathLike
from ..checking.predictive import Check
from ..data.columns import Table
from ..data.labels import Labels
from ..errors import DataError, collect_notes
from ..estimation.comparison import beside_direct, has_indicators, has_sample, of_indicator
from ..estimation.questions import RANK_COLUMNS
from ..estimation.summary import label_columns
from ..estimation.time_tables import (
    DIRECTIONS,
    Periods,
    as_published,
    is_change,
    label_text,
    place_columns,
    time_column,
)
from ..files.writing import replacing
from ..fitting.cross_validation import CrossValidation
from ..fitting.fit import Fit
from ..fitting.validation import Validation
from ..models.area.model import AreaModel
from ..models.discrete.count import CountModel
from .description import (
    SIMULATED,
    column_notes,
    convergence_line,
    forecast_periods,
    joint_verdict,
    method_notes,
    warnings_of,
)
from .disclosure import publishable_direct, publishable_validation, under_rule, with_answers

_PERCENT = ("cv", "direct_cv", "cv_reduction")
_MOST_ROWS = 5000


@dataclass
class Section:
    """A heading, then any text, figures and tables, each under its caption."""

    heading: str
    text: Sequence[str] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


def _picture(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()


def _shown(column: pd.Series, is_label: bool) -> list[tuple[str, Any]]:
    """Each cell's text, and the number that it sorts by."""
    if not pd.api.types.is_numeric_dtype(column) or column.dtype == bool:
        return [("" if pd.isna(value) else label_text(value), None) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    finite = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = int(np.clip(3 - np.floor(np.log10(np.median(finite))), 0, 6)) if len(finite) else 0
    decimals *= bool((finite % 1).any())

    def text(value: float) -> str:
        if column.name in _PERCENT:
            return f"{value:.1%}"
        vanishes = decimals and 0 < abs(value) < 10.0 ** (1 - decimals)
        return f"{value:.2g}" if vanishes else f"{value:,.{decimals}f}"

    return [
        ("", "") if np.isnan(value) else (str(given) if is_label else text(value), value)
        for given, value in zip(column, values.tolist(), strict=True)
    ]


def _tabulate(table: pd.DataFrame) -> dict[str, Any]:
    labels = label_columns(table) if "estimate" in table else table.columns[:1]
    head = table.head(_MOST_ROWS)
    return {
        "columns": [(name, pd.api.types.is_numeric_dtype(head[name])) for name in head],
        "rows": zip(*(_shown(head[name], name in labels) for name in head), strict=True),
        "left_out": len(table) - len(head),
    }


def write_page(
    path: PathLike,
    title: str,
    verdict: str,
    outcome: str,
    cautions: Sequence[str],
    sections: Sequence[Section],
    simulated: bool,
) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"picture": _picture, "tabulate": _tabulate}
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=title,
        verdict=verdict,
        status="doubtful" if outcome == "passed in part" else outcome,
        cautions=cautions,
        sections=sections,
        simulated=SIMULATED if simulated else "",
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")


def _check_section(fit: Fit, check: Check) -> Section:
    figures = {
        "Observed and replicated values": plots.replicates(check),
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


def _trimmed(table: pd.DataFrame) -> pd.DataFrame:
    hidden = ["median", "mcse", "mcse_sd", "direct_se"]
    return as_published(table).drop(columns=hidden, errors="ignore").dropna(axis=1, how="all")


def _counts(table: pd.DataFrame) -> str:
    noun, column, kinds = "Estimates", "reliability", ("good", "caution", "unreliable")
    if is_change(table):
        noun, column, kinds = "Changes", "direction", DIRECTIONS
    found = as_published(table)[column].value_counts()
    return f"{noun}: {', '.join(f'{found.get(kind, 0):,} {kind}' for kind in kinds)}."


def _change_section(table: pd.DataFrame, boundaries: Any, area: str | None) -> Section:
    figures = {"Ranked changes": plots.intervals(table)}
    if boundaries is not None:
        figures["Map of the changes"] = plots.choropleth(table, boundaries, area=area)
    text = [f"The {table.attrs['indicator']}. {_counts(table)}"]
    text.append(dict(column_notes(as_published(table)))["direction"])
    return Section("Changes", text, figures, {"Select a heading to sort": _trimmed(table)})


def _estimate_sections(
    fit: Fit,
    table: pd.DataFrame,
    direct: pd.DataFrame | None,
    boundaries: Any,
    area: str | None,
    tables: dict[str, pd.DataFrame],
) -> list[Section]:
    classes = list(Labels.of(table["category"]).index) if "category" in table else [None]

    def each_class(caption: str, draw: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
        return {
            caption if name is None else f"{caption}: {name}": draw(
                table, *arguments, category=name, **options
            )
            for name in classes
        }

    sections, latest, mapped, ranked = [], None, "Estimate and CV", "Ranked estimates"
    if time_column(table):
        periods, forecasts = Periods.of(table), forecast_periods(table, fit)
        latest = periods.names[periods.last_with(has_sample(table, direct))]
        mapped, ranked = "Each period, on one scale", f"Ranked estimates for {latest}"
        text = [f"The estimates for {', '.join(forecasts)} are forecasts."] if forecasts else []
        figures = {"Estimates by period": plots.trends(table, direct)}
        sections.append(Section("Trends", text, figures))
    if boundaries is not None:
        maps = each_class(mapped, plots.choropleth, boundaries, area=area)
        sections.append(Section("Maps", figures=maps))
    figures = each_class(ranked, plots.intervals, direct, period=latest)
    sections.append(Section("Estimates", figures=figures, tables=tables))
    return sections if direct is None else [*sections, _comparison_section(table, direct)]


def _indicator_sections(
    fit: Fit, table: pd.DataFrame, direct: pd.DataFrame | None, boundaries: Any, area: str | None
) -> list[Section]:
    sections = []
    for name in table["indicator"].unique():
        own, theirs = of_indicator(table, name), None
        if direct is not None and (direct["indicator"] == name).any():
            theirs = of_indicator(direct, name)
        shown = {
            "Select a heading to sort": _trimmed(
                own if theirs is None else beside_direct(own, theirs)
            )
        }
        for section in _estimate_sections(fit, own, theirs, boundaries, area, shown):
            sections.append(replace(section, heading=f"{section.heading}: {name}"))
    return sections


def report(
    fit: Fit,
    path: PathLike,
    estimates: pd.DataFrame | None = None,
    *,
    direct: pd.DataFrame | None = None,
    boundaries: Any = None,
    boundary_area: str | None = None,
    title: str = "Small area estimates",
    checks: bool = True,
    aggregates: Mapping[str, pd.DataFrame] | None = None,
    validation: Validation | None = None,
    cross_validation: CrossValidation | None = None,
    changes: pd.DataFrame | None = None,
    ranks: pd.DataFrame | None = None,
    exceedance: pd.DataFrame | None = None,
) -> None:
    """Write one HTML file: the verdict, maps, the table, direct against model, checks, method.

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
        From ``sae.ranks`` and ``sae.exceedance``. They join the table, and the latter is mapped.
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
    for answers, columns in [(ranks, list(RANK_COLUMNS)), (exceedance, ["probability"])]:
        table = table if answers is None else with_answers(table, answers, columns)
    published = [table, *extras.values(), *differences]
    verdict = joint_verdict(fit, published, checks, validation)
    with collect_notes() as found:
        shown = _trimmed(table if direct is None else beside_direct(table, direct))
        tables = {caption: _trimmed(extra) for caption, extra in extras.items()}
        if is_change(table):
            sections = [_change_section(table, boundaries, boundary_area)]
            sections += [Section("Other tables", tables=tables)] if tables else []
        elif has_indicators(table):
            sections = _indicator_sections(fit, table, direct, boundaries, boundary_area)
            sections += [Section("Other tables", tables=tables)] if tables else []
        else:
            tables = {"Select a heading to sort": shown} | tables
            sections = _estimate_sections(fit, table, direct, boundaries, boundary_area, tables)
        for each in differences:
            shapes = boundaries if place_columns(each) == place_columns(table) else None
            sections.append(_change_section(each, shapes, boundary_area))
    if validation is not None:
        sections.append(_validation_section(publishable_validation(validation, table)))
    if cross_validation is not None:
        sections.append(Section("Cross-validation", repr(cross_validation).splitlines()))
    if verdict.checked:
        sections.append(_check_section(fit, fit.check()))
    method = {
        "How the estimates were made": pd.DataFrame(
            method_notes(table, fit), columns=["item", "note"]
        ),
        "Parameters": fit.parameters().dropna(axis=1, how="all").reset_index(),
        "Columns": pd.DataFrame(column_notes(shown), columns=["column", "meaning"]),
    }
    chains = {"Chains and their ranks": plots.traces(fit)} if "energy" in fit.statistics else {}
    sections.append(Section("Model and method", figures=chains, tables=method))

    limits = validation.notes if validation else ()
    cautions = [*warnings_of(published, fit, verdict), *limits, *found]
    simulated = bool(fit.model.simulated or table.attrs.get("simulated"))
    summary = f"{verdict.headline}\n{convergence_line(fit)} {_counts(table)}"
    write_page(path, title, summary, verdict.outcome, cautions, sections, simulated)
