"""What the plots share: colours, canvas, and labels that stay text."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data.columns import Table
from ..errors import DataError, few, suggestion
from ..estimation.comparison import has_indicators, of_indicator
from ..estimation.time_tables import DIRECTIONS, is_change, label_text
from .lettering import LetteredFigure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, RED, GREEN, GREY = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#777777"
SERIES = [BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9"]
GRADES = {"good": BLUE, "caution": ORANGE, "unreliable": RED}
CHANGES = dict(zip(DIRECTIONS, (RED, BLUE, GREY), strict=True))


def literal(label: Any, most: int = 60) -> str:
    """A label that matplotlib will not read as mathematics."""
    text = str(label)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def canvas(
    simulated: Any,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (7, 4.2),
    **layout: Any,
) -> tuple[Figure, Any]:
    """A figure and its grid of axes, marked if the data are simulated."""
    figure = LetteredFigure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **layout)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    if simulated:
        figure.supxlabel("Simulated data", x=0.99, ha="right", fontsize=9, color=RED)
    return figure, axes


def dots(count: int) -> dict[str, Any]:
    """Marks that shrink and fade as they crowd."""
    return {
        "s": float(np.clip(500 / np.sqrt(count + 100) - 5, 3, 26)),
        "alpha": float(np.clip(25 / np.sqrt(count + 1), 0.2, 0.9)),
        "linewidths": 0,
        "rasterized": count > 2000,
    }


def plain_legend(ax: Any, **options: Any) -> None:
    """A legend of dots that keeps them visible, however small and faint they are in the plot."""
    for handle in ax.legend(frameon=False, **options).legend_handles:
        handle.set(alpha=1, sizes=[25])


def diagonal(ax: Any) -> None:
    low, high = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot([low, high], [low, high], color=GREY, linewidth=0.8, zorder=0)
    ax.set(xlim=(low, high), ylim=(low, high))


def one_category(estimates: pd.DataFrame, category: Any) -> pd.DataFrame:
    Table.of(estimates, "estimates").column("estimate")
    if has_indicators(estimates):
        names = estimates["indicator"].unique()
        if len(names) > 1:
            raise DataError(f"The estimates are of {few(names)}. Select the rows of one.")
        estimates = of_indicator(estimates, names[0])
    if "category" not in estimates:
        return estimates
    classes = estimates["category"].unique()
    if category is None and len(classes) > 1:
        raise DataError(f"The estimates have the classes {few(classes)}. Pick one with category=.")
    chosen = estimates if category is None else estimates[estimates["category"] == category]
    if chosen.empty:
        raise DataError(
            f"The estimates have no class {category!r}. {suggestion(category, classes)}"
        )
    return chosen.drop(columns="category")


def estimate_name(estimates: pd.DataFrame, category: Any, period: Any = None) -> str:
    if is_change(estimates):
        return literal("C" + estimates.attrs["indicator"][1:], 80)
    if category is not None and "category" in estimates:
        return f"Share: {literal(category)}"
    return "Estimate" if period is None else f"Estimate for {literal(label_text(period))}"


def interval_name(estimates: pd.DataFrame) -> str:
    kind = "bootstrap " if estimates.attrs.get("uncertainty") == "bootstrap" else ""
    level = f"{100 * estimates.attrs['level']:g}% " if "level" in estimates.attrs else ""
    return f"{level}{kind}interval"
