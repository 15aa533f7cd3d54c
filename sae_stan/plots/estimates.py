"""Plots of an estimates table."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..data.columns import Table
from ..data.neighbours import Neighbours
from ..errors import DataError
from ..estimation.comparison import beside_direct, neighbour_counts
from ..estimation.summary import label_columns
from ..estimation.time_tables import (
    as_published,
    is_change,
    label_text,
    one_period,
    place_columns,
    refuse_change,
)
from .style import (
    BLUE,
    CHANGES,
    GRADES,
    GREY,
    canvas,
    diagonal,
    dots,
    estimate_name,
    interval_name,
    literal,
    one_category,
    plain_legend,
)

_NAMED = 60


def _cv_axis(ax: Any, name: str, cvs: pd.Series) -> bool:
    """Percentages; on a log scale, and then True, if a few huge CVs would flatten the rest."""
    axis, is_wide = getattr(ax, f"{name}axis"), bool(cvs.max() > 10 * cvs.median() > 0)
    if is_wide:
        ax.set(**{f"{name}scale": "log"})
        axis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())
    axis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    return is_wide


def intervals(
    estimates: pd.DataFrame,
    direct: pd.DataFrame | None = None,
    *,
    category: Any = None,
    period: Any = None,
) -> Figure:
    """The estimates in rank order with their intervals, and the direct estimates if given.

    ``period`` picks one of a table by period. Changes are coloured by their direction.
    """
    estimates = Table.of(estimates, "estimates").frame
    table = one_category(estimates, category)
    table = as_published(table if direct is None else beside_direct(table, direct))
    table = one_period(table, period).dropna(subset="estimate").sort_values("estimate")
    count, names = len(table), (label_columns if period is None else place_columns)(table)
    graded, colours = ("direction", CHANGES) if is_change(table) else ("reliability", GRADES)
    height = 1.5 + 0.19 * count if count <= _NAMED else 5.5
    figure, [[ax]] = canvas(estimates.attrs.get("simulated"), size=(7, height))
    rank, style = np.arange(1, count + 1), dots(count) | {"alpha": 1}
    # Paler rather than translucent: thousands of overlapping lines would hide the estimates.
    width, paleness = (1.5, 0) if count <= _NAMED else (max(250 / count, 0.3), 0.65)
    for grade, colour in colours.items():
        if (chosen := (table[graded] == grade).to_numpy()).any():
            part = table[chosen]
            tint = paleness + (1 - paleness) * np.array([to_rgb(colour)])
            ax.hlines(rank[chosen], part["lower"], part["upper"], tint, linewidth=width)
            ax.scatter(part["estimate"], rank[chosen], color=colour, label=grade, zorder=3, **style)
    if direct is not None:
        crosses = dots(count) | {"linewidths": 0.9, "marker": "x"}
        ax.scatter(table["direct"], rank, color="0.25", label="direct", **crosses)
    if is_change(table):
        ax.axvline(0, color="0.25", linewidth=0.8)
    if count <= _NAMED:
        rows = table[names].to_numpy(dtype=object)
        labels = [" / ".join(map(label_text, row)) or "all" for row in rows]
        ax.set_yticks(rank, [literal(label, 32) for label in labels], fontsize=8)
        ax.set(ylim=(0.3, count + 0.7), ylabel=literal(" / ".join(names)))
    else:
        ax.set_ylabel(f"Rank among {count:,}")
    ax.set_xlabel(f"{estimate_name(estimates, category, period)}, with {interval_name(estimates)}")
    if not count:
        ax.set(xticks=[], title="Every estimate is suppressed or missing")
        return figure
    figure.legend(
        loc="outside upper center", ncols=4, frameon=False, markerscale=(26 / style["s"]) ** 0.5
    )
    return figure


def against_direct(
    estimates: pd.DataFrame, direct: pd.DataFrame, *, category: Any = None, period: Any = None
) -> Figure:
    """Model against direct estimates, and their CVs. ``period`` picks one period."""
    estimates = Table.of(estimates, "estimates").frame
    table = one_period(beside_direct(one_category(estimates, category), direct), period)
    figure, [[left, right]] = canvas(estimates.attrs.get("simulated"), 1, 2, (8.4, 4.2))
    left.scatter(table["direct"], table["estimate"], color=BLUE, **dots(len(table)))
    left.set(xlabel="Direct estimate", ylabel="Model estimate")
    right.scatter(table["direct_cv"], table["cv"], color=BLUE, **dots(len(table)))
    right.set(xlabel="Direct CV", ylabel="Model CV")
    for name in "xy":
        _cv_axis(right, name, pd.concat([table["direct_cv"], table["cv"]]))
    diagonal(left)
    diagonal(right)
    return figure


def cv(
    estimates: pd.DataFrame,
    direct: pd.DataFrame | None = None,
    *,
    neighbours: Neighbours | None = None,
    category: Any = None,
    period: Any = None,
) -> Figure:
    """CV against sample size or, given ``neighbours``, against their number."""
    estimates = Table.of(estimates, "estimates").frame
    refuse_change(estimates)
    table = one_category(estimates, category)
    table = one_period(table if direct is None else beside_direct(table, direct), period)
    across = table["n"] if neighbours is None else neighbour_counts(table, neighbours)
    if across.isna().all():
        raise DataError("The sample sizes are unknown. Give the model n=, or pass neighbours=.")
    figure, [[ax]] = canvas(estimates.attrs.get("simulated"))
    shown = table["cv"]
    if direct is not None:
        direct_cv = table["direct_cv"]
        shown = pd.concat([shown, direct_cv])
        ax.scatter(across, direct_cv, color=GREY, marker="s", label="direct", **dots(len(table)))
    ax.scatter(across, table["cv"], color=BLUE, label="model", **dots(len(table)))
    if across.min() > 0 and across.max() > 30 * across.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set(major_formatter="{x:,.0f}", minor_formatter=NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Sample size" if neighbours is None else "Number of neighbours", ylabel="CV")
    if not _cv_axis(ax, "y", shown):
        ax.set_ylim(bottom=0)
    plain_legend(ax)
    return figure
