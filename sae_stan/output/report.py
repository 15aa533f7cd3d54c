"""The self-contained HTML report."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
from ..errors import collect_notes
from ..estimation.comparison import beside_direct
from ..estimation.summary import label_columns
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
    joint_verdict,
    method_notes,
    warnings_of,
)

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
        return [("" if pd.isna(value) else str(value), None) for value in column]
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
    labels = label_columns(table) if "reliability" in table else table.columns[:1]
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
    reduction = beside_direct(table, direct)["cv_reduction"].dropna()
    text = f"The median CV reduction is {reduction.median():.0%}, over {len(reduction):,} areas."
    return Section("Direct against model", [text] if len(reduction) else [], figures)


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
) -> None:
    """Write one HTML file: the verdict, maps, the table, direct against model, checks, method.

    It needs no network to open, and holds no unit records.

    Parameters
    ----------
    estimates : pandas.DataFrame
        From ``fit.estimates``. Optional if that needs no population.
    direct : pandas.DataFrame
        From ``sae.direct``. An area-level model supplies its own.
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
    """
    checked = Table.of(fit.estimates() if estimates is None else estimates, "estimates")
    checked.column("reliability")
    table = checked.frame
    if direct is not None:
        direct = Table.of(direct, "direct estimates").frame
    by_area = label_columns(table) == [fit.model.area_column]
    is_mean = table.attrs.get("indicator", "mean") == "mean"
    if direct is None and isinstance(fit.model, AreaModel) and by_area and is_mean:
        direct = fit.model.direct()
    classes = list(Labels.of(table["category"]).index) if "category" in table else [None]

    def each_class(caption: str, draw: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
        return {
            caption if name is None else f"{caption}: {name}": draw(
                table, *arguments, category=name, **options
            )
            for name in classes
        }

    extras = {k: Table.of(v, f"table {k!r}").frame for k, v in (aggregates or {}).items()}
    published = [table, *extras.values()]
    verdict, sections = joint_verdict(fit, published, checks, validation), []
    with collect_notes() as found:
        if boundaries is not None:
            maps = each_class("Estimate and CV", plots.choropleth, boundaries, area=boundary_area)
            sections.append(Section("Maps", figures=maps))
        shown = table if direct is None else beside_direct(table, direct)
        shown = shown.drop(columns=["median", "mcse", "mcse_sd", "direct_se"], errors="ignore")
        tables = {"Select a heading to sort": shown.dropna(axis=1, how="all")}
        for caption, extra in extras.items():
            extra = extra.drop(columns=["median", "mcse", "mcse_sd"], errors="ignore")
            tables[caption] = extra.dropna(axis=1, how="all")
        ranked = each_class("Ranked estimates", plots.intervals, direct)
        sections.append(Section("Estimates", figures=ranked, tables=tables))
        if direct is not None:
            sections.append(_comparison_section(table, direct))
    if validation is not None:
        sections.append(_validation_section(validation))
    if cross_validation is not None:
        sections.append(Section("Cross-validation", repr(cross_validation).splitlines()))
    if verdict.checked:
        sections.append(_check_section(fit, fit.check()))
    method = {
        "How the estimates were made": pd.DataFrame(
            method_notes(table, fit), columns=["item", "note"]
        ),
        "Parameters": fit.parameters().dropna(axis=1, how="all").reset_index(),
        "Columns": pd.DataFrame(
            column_notes(shown.dropna(axis=1, how="all")), columns=["column", "meaning"]
        ),
    }
    chains = {"Chains and their ranks": plots.traces(fit)} if "energy" in fit.statistics else {}
    sections.append(Section("Model and method", figures=chains, tables=method))

    grades = table["reliability"].value_counts()
    counts = ", ".join(f"{grades.get(g, 0):,} {g}" for g in ("good", "caution", "unreliable"))
    limits = validation.notes if validation else ()
    cautions = [*warnings_of(published, fit, verdict), *limits, *found]
    simulated = bool(fit.model.simulated or table.attrs.get("simulated"))
    summary = f"{verdict.headline}\n{convergence_line(fit)} Estimates: {counts}."
    write_page(path, title, summary, verdict.outcome, cautions, sections, simulated)
