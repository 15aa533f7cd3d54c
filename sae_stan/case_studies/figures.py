"""The papers' figures that are particular to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..data.neighbours import Neighbours
from ..plots.style import BLUE, GREY, SERIES, canvas, diagonal, dots, literal, plain_legend


def curves(
    table: pd.DataFrame, across: str, up: str, simulated: bool, ticks: pd.Series | None = None
) -> Figure:
    """Each column against the index. Names with "CV" are percentages."""
    figure, [[ax]] = canvas(simulated, size=(7.5, 4.2 if ticks is None else 5.4))
    for name, colour, marker in zip(table, SERIES, "osD^v<", strict=False):
        values = table[name].dropna()
        ax.plot(
            values.index, values, marker=marker, markersize=4, linewidth=1, color=colour, label=name
        )
    if ticks is not None:
        ax.set_xticks(table.index, map(literal, ticks), rotation=60, ha="right", fontsize=8)
    if "CV" in up:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set_ylim(bottom=0)
    ax.set(xlabel=across, ylabel=up)
    figure.legend(loc="outside upper center", ncols=len(table.columns), frameon=False)
    return figure


def scatters(pairs: Mapping[tuple[str, str], pd.DataFrame], simulated: bool) -> Figure:
    """A panel for each table's columns x and y, coloured by its category if it has one."""
    figure, [axes] = canvas(
        simulated, 1, len(pairs), (1 + 4 * len(pairs), 4.6), sharex=True, sharey=True
    )
    for ax, ((across, up), table) in zip(axes, pairs.items(), strict=True):
        groups: Any = (
            table.groupby("category", sort=False) if "category" in table else [(None, table)]
        )
        for (name, part), colour in zip(groups, SERIES, strict=False):
            ax.scatter(
                part["x"], part["y"], color=colour, label=name and literal(name), **dots(len(table))
            )
        ax.set(xlabel=across, ylabel=up)
        if "category" in table:
            plain_legend(ax, loc="upper left")
    for ax in axes:
        diagonal(ax)
    return figure


def graph(neighbours: Neighbours) -> Figure:
    """The graph, laid out so that distances on the page follow the steps between areas."""
    areas, edges = pd.Index(neighbours.areas), neighbours.edges
    ends = areas.get_indexer(edges["from"]), areas.get_indexer(edges["to"])
    steps = np.where(np.eye(len(areas)), 0, float(len(areas)))
    steps[ends] = steps[ends[::-1]] = 1
    for via in range(len(areas)):
        steps = np.minimum(steps, steps[:, [via]] + steps[via])
    weight = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)
    squares = steps**2 - (steps**2).mean(axis=0)
    place = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)[1][:, -2:]
    for _ in range(300):
        gaps = place[:, None] - place
        wanted = place + gaps * (steps / (np.linalg.norm(gaps, axis=2) + 1e-9))[..., None]
        place = (weight[..., None] * wanted).sum(axis=1) / weight.sum(axis=1, keepdims=True)
    figure, [[ax]] = canvas(False, size=(9, 6))
    for axis_ends in zip(*ends, strict=True):
        ax.plot(*place[list(axis_ends), ::-1].T, color=GREY, linewidth=0.8, zorder=0)
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": BLUE}
    for area, (y, x) in zip(areas, place, strict=True):
        ax.text(x, y, literal(area), ha="center", va="center", fontsize=7, bbox=box)
    ax.margins(0.1)
    ax.autoscale_view()  # hidden axes would put this off until after the layout
    ax.set_axis_off()
    return figure
