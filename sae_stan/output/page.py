"""One HTML file from a verdict and sections, with its styles, script and pictures inside it."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from .._types import PathLike
from ..estimation.summary import label_columns
from ..files.writing import replacing
from ..plots.lettering import as_image
from .cells import cells, heading, is_numeric, label_cells
from .description import SIMULATED
from .explorer import plain_rows


@dataclass
class Section:
    """A heading, then any text, explorers, tables and figures, each under its caption."""

    heading: str
    text: Sequence[str] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    explorers: Sequence[Mapping[str, Any]] = ()


def _picture(figure: Any) -> str:
    kind, content = as_image(figure)
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _tabulate(table: pd.DataFrame) -> dict[str, Any]:
    labels = label_columns(table) if "estimate" in table else table.columns[:1]
    columns = [label_cells(table[name]) if name in labels else cells(table, name) for name in table]
    return {
        "headings": [heading(name, table) for name in table],
        "numeric": [is_numeric(table[name]) and name not in labels for name in table],
        "rows": zip(*columns, strict=True),
    }


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "picture": _picture,
        "tabulate": _tabulate,
        "plain_rows": plain_rows,
        "source": lambda name: Path(__file__).with_name(name).read_text(encoding="utf-8"),
    }
    environment.policies["json.dumps_kwargs"] = {
        "separators": (",", ":"),
        "ensure_ascii": False,
        "allow_nan": False,
    }
    return environment


def write_page(
    path: PathLike,
    title: str,
    verdict: str,
    outcome: str,
    cautions: Sequence[str],
    sections: Sequence[Section],
    simulated: bool,
    *,
    rule: str = "",
    outlines: Mapping[str, Any] | None = None,
) -> None:
    """`rule` says what is withheld, and `outlines` are the shapes that the explorers share."""
    template = _environment().get_template("report.html")
    page = template.render(
        title=title,
        verdict=verdict,
        status="doubtful" if outcome == "passed in part" else outcome,
        cautions=cautions,
        sections=sections,
        simulated=SIMULATED if simulated else "",
        rule=rule,
        outlines=outlines,
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
