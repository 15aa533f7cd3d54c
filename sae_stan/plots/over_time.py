"""Each area's estimates through time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._types import Array
from ..data.columns import Table
from ..errors import DataError, suggestion
from ..estimation.comparison import beside_direct, has_sample
from ..estimation.time_tables import Periods, label_text, place_columns
from .style import BLUE, ORANGE, canvas, interval_name, literal

_PANELS, _MOST_PANELS, _TICKS = 12, 100, 5


def _chosen(means: pd.Series, areas: Any) -> list[str]:
    """`means` has each area's mean estimate. By default, areas from the whole range of them."""
    if areas is None:
        means = means.dropna() if means.notna().any() else means
        if len(means) <= _PANELS:
            return list(means.index)
        ranks = np.linspace(0, len(means) - 1, _PANELS).round().astype(int)
        return list(means.sort_values().index[ranks])
    listed = list(areas) if pd.api.types.is_list_like(areas) else [areas]
    names = [" / ".join(map(label_text, a if isinstance(a, tuple) else [a])) for a in listed]
    if not 0 < len(names) <= _MOST_PANELS:
        raise DataError(f"areas= must list 1 to {_MOST_PANELS} areas, and has {len(names):,}.")
    for name in names:
        if name not in means.index:
            raise DataError(f"The estimates have no area {name!r}. {suggestion(name, means.index)}")
    return list(dict.fromkeys(names))


def _draw_course(ax: Any, rows: pd.DataFrame, at: Array, last: float, sampled: Array) -> None:
    """`at` holds the rows' moments, in order. Those after `last` are forecasts."""
    estimate, lower, upper = (rows[name].to_numpy() for name in ("estimate", "lower", "upper"))
    known = int((at <= last).sum())
    spans = [(slice(known), BLUE, "-", "model")] if known else []
    if known < len(at):
        spans.append((slice(max(known - 1, 0), None), ORANGE, "--", "forecast"))
    for span, colour, dashes, label in spans:
        ax.fill_between(at[span], lower[span], upper[span], color=colour, alpha=0.22, linewidth=0)
        ax.plot(at[span], estimate[span], dashes, color=colour, linewidth=1.4, label=label)
        if len(at[span]) == 1:
            ax.vlines(at[span], lower[span], upper[span], colour, alpha=0.4, linewidth=4)
    ax.plot(at[sampled], estimate[sampled], "o", color=BLUE, markersize=3)
    # A period between two suppressed ones has no band.
    beside = np.pad(np.isnan(estimate), 1, constant_values=True)
    if len(at) > 1 and (alone := beside[:-2] & beside[2:] & ~beside[1:-1]).any():
        ax.vlines(at[alone], lower[alone], upper[alone], BLUE, alpha=0.4, linewidth=4)
    if not sampled.all():
        hollow = {"color": "0.3", "markersize": 4, "markerfacecolor": "white"}
        ax.plot(at[~sampled], estimate[~sampled], "o", label="no sample", **hollow)
    if "direct" in rows and rows["direct"].notna().any():
        ax.plot(at, rows["direct"], "x", color="0.2", markersize=4.5, label="direct")


def _ticks(moments: Array, most: int) -> list[int]:
    """Periods far enough apart for their labels."""
    kept, least = [0], np.ptp(moments) / most
    for period, moment in enumerate(moments):
        if moment - moments[kept[-1]] > least:
            kept.append(period)
    return kept


def trends(
    estimates: pd.DataFrame,
    direct: pd.DataFrame | None = None,
    *,
    areas: Sequence[Any] | None = None,
    time: str | None = None,
    same_scale: bool = True,
) -> Figure:
    """A panel for each area: its estimates and intervals by period, and the direct ones if given.

    Parameters
    ----------
    estimates : pandas.DataFrame
        From a model with ``time=``. Periods after the last with a sample are drawn as forecasts.
    direct : pandas.DataFrame
        By area and period, as from ``AreaModel.direct`` or ``sae.direct(area=[area, time])``.
    areas : list
        By default up to 12, spread from the lowest mean estimate to the highest.
    time : str
        The column of periods, for a table that has lost its ``attrs``.
    same_scale : bool
        Whether the panels share their vertical scale.
    """
    checked = Table.of(estimates, "estimates")
    for name in ("estimate", "lower", "upper"):
        checked.column(name)
    table = checked.frame.reset_index(drop=True)
    periods, sampled = Periods.of(table, time), has_sample(table, direct)
    labels = table[place_columns(table, time)].to_numpy(dtype=object)
    place = pd.Series([" / ".join(map(label_text, row)) or "all" for row in labels])
    if pd.MultiIndex.from_arrays([place, periods.of_row]).has_duplicates:
        raise DataError("The estimates have an area twice in one period. Keep one row for each.")
    means = table["estimate"].groupby(place, sort=False).mean()
    chosen = _chosen(means, areas)
    table = table if direct is None else beside_direct(table, direct)

    across = len(chosen) if len(chosen) <= 3 else min(int(np.ceil(len(chosen) ** 0.5)), 6)
    down = -(-len(chosen) // across)
    size = (max(7, 2.3 * across), max(3.6, 1.1 + 1.8 * down))
    simulated = table.attrs.get("simulated")
    figure, axes = canvas(simulated, down, across, size, sharex=True, sharey=same_scale)
    at, last = periods.moments[periods.of_row], periods.moments[periods.last_with(sampled)]
    keys: dict[str, Any] = {}
    for ax, name in zip(axes.flat, chosen, strict=False):
        own = np.flatnonzero(place == name)
        own = own[np.argsort(at[own])]
        _draw_course(ax, table.iloc[own], at[own], last, sampled[own])
        ax.set_title(literal(name, 28), loc="left", fontsize=10)
        ax.tick_params(labelsize=8)
        keys |= {line.get_label(): line for line in ax.get_legend_handles_labels()[0]}
    ticks = _ticks(periods.moments, _TICKS if across > 1 else 2 * _TICKS)
    axes[0, 0].set_xticks(periods.moments[ticks], [literal(periods.names[t], 16) for t in ticks])
    for ax in axes.flat[len(chosen) :]:
        ax.remove()
    for ax in axes.flat[: len(chosen)][-across:]:
        ax.tick_params("x", labelbottom=True)
        if max(map(len, periods.names)) > 5:
            for label in ax.get_xticklabels():
                label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
    figure.supylabel(f"Estimate, with {interval_name(table)}", fontsize=10)
    left_out = None
    if areas is None and len(chosen) < len(means):
        left_out = f"{len(chosen)} of {len(means):,} areas, from the lowest to the highest"
    figure.legend(
        keys.values(), keys, loc="outside upper center", ncols=4, frameon=False, title=left_out
    )
    return figure
