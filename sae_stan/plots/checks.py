"""Plots of how a model fits, and how its chains mix."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..checking.convergence import named_series
from ..checking.predictive import Check
from ..errors import DataError, suggestion
from ..fitting.fit import Fit
from ..models.discrete.count import CountModel
from .style import BLUE, GREY, ORANGE, RED, SERIES, canvas, diagonal, dots, literal

Checks = Check | Mapping[str, Check]


def _named(checks: Checks) -> tuple[Mapping[str, Check], bool]:
    named = checks if isinstance(checks, Mapping) else {"": checks}
    if not named or not all(isinstance(check, Check) for check in named.values()):
        raise DataError("Pass the result of fit.check(), or a dict of them by name.")
    return named, any(check.simulated for check in named.values())


def mean_variance(fit: Fit, *, least: int = 5) -> Figure:
    """The variance against the mean in cells of at least ``least`` people, for a count model."""
    if not isinstance(fit.model, CountModel):
        raise DataError("This plot is for the fit of a CountModel.")
    cells = fit.model.cell_moments().query("n >= @least")
    if cells.empty:
        raise DataError(f"No cell has {least} people. Lower least=, or use fewer covariates.")
    figure, [[ax]] = canvas(fit.model.simulated)
    ax.scatter(cells["mean"], cells["variance"], color=BLUE, label="cells", **dots(len(cells)))
    mean = np.linspace(0, cells["mean"].max(), 200)
    ax.plot(mean, mean, color=GREY, label="Poisson")
    if (curve := fit.model.variance_function(fit.posterior)) is not None:
        alpha, power = curve
        label = rf"$\mu + {alpha:.3g}\,\mu^{{{power:.2f}}}$"
        ax.plot(mean, mean + alpha * mean**power, color=RED, label=label)
    ax.set(xlabel="Cell mean", ylabel="Cell variance")
    ax.legend(frameon=False, loc="upper left")
    return figure


def replicates(checks: Checks, *, left_out: bool = False) -> Figure:
    """The observed distribution against the replicated one, or the leave-one-out one."""
    named, simulated = _named(checks)
    figure, [[ax]] = canvas(simulated)
    first = next(iter(named.values())).replicates
    width = np.diff(first["value"]).min()
    whole = first["value"].dtype.kind == "i"
    middle = first["value"] + (width - whole) / 2
    ax.bar(middle, first["observed"], 0.85 * width, color="0.8", label="observed")
    for i, (name, check) in enumerate(named.items()):
        table, colour = check.replicates, SERIES[i % len(SERIES)]
        label = literal(name) or ("left out" if left_out else "replicated, with 95% band")
        shares = table["left_out" if left_out else "replicated"]
        ax.plot(middle, shares, "o-", color=colour, markersize=3, linewidth=1, label=label)
        if not left_out:
            ax.vlines(middle, table["lower"], table["upper"], colour, linewidth=1)
    if whole:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Value (the last includes all above it)", ylabel="Share")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False)
    return figure


def discrepancies(checks: Checks) -> Figure:
    """Each draw's replicated against its observed discrepancy. A good fit straddles the line."""
    named, simulated = _named(checks)
    figure, axes = canvas(
        simulated, len(named), 2, (8.4, 3.8 if len(named) == 1 else 2.9 * len(named))
    )
    for row, (name, check) in zip(axes, named.items(), strict=True):
        draws = check.discrepancy_draws
        for ax, measure in zip(row, ("deviance", "chi_square"), strict=True):
            ax.scatter(
                draws[measure], draws[f"{measure}_replicated"], color=BLUE, **dots(len(draws))
            )
            title = (
                f"{literal(name)} {measure.replace('_', '-')}: p = {check.p_values[measure]:.2f}"
            )
            ax.set(xlabel="Observed", ylabel="Replicated", title=title.strip())
            both = draws[[measure, f"{measure}_replicated"]].to_numpy()
            if both.min() > 0 and both.max() > 100 * both.min():
                ax.loglog()
            else:
                ax.locator_params(nbins=4)
            diagonal(ax)
    return figure


def residuals(check: Check, *, by_unit: bool = True) -> Figure:
    """Standardised leave-one-out residuals, unit by unit and as a histogram.

    ``by_unit=False`` leaves out the first panel, which shows individual records.
    """
    _, simulated = _named(check)
    values = check.residuals.to_numpy()
    figure, [axes] = canvas(simulated, 1, 1 + by_unit, (8.4 if by_unit else 7, 3.8))
    if by_unit:
        axes[0].scatter(np.arange(len(values)), values, color=BLUE, **dots(len(values)))
        axes[0].set(xlabel="Unit", ylabel="Standardised residual")
    shown = values if by_unit else values.clip(-5, 5)
    axes[-1].hist(shown, int(np.clip(np.sqrt(len(values)), 8, 50)), color=BLUE)
    beyond = f"{(np.abs(values) > 2).mean():.1%} beyond ±2"
    axes[-1].set(xlabel=f"Standardised residual ({beyond})", ylabel="Units")
    for limit in (-2, 2):
        axes[-1].axvline(limit, color=ORANGE, linewidth=1)
        if by_unit:
            axes[0].axhline(limit, color=ORANGE, linewidth=1)
    return figure


def traces(fit: Fit, parameters: Sequence[str] | None = None) -> Figure:
    """Each chain's path, and its ranks among all draws, which are flat when chains agree.

    By default, up to six parameters, the variances and shapes before the coefficients.
    """
    series: dict[str, np.ndarray] = {}
    for variable in fit.posterior.data_vars.values():
        series |= dict(zip(*named_series(variable), strict=True))
    if parameters is None:
        parameters = sorted(fit.parameters().index, key=lambda name: name.startswith("beta"))[:6]
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    size = (8.4, 0.6 + 1.4 * len(names))
    figure, axes = canvas(
        fit.model.simulated, len(names), 2, size, width_ratios=[2, 1], sharex="col"
    )
    for (path, ranks), name in zip(axes, names, strict=True):
        if name not in series:
            raise DataError(f"The fit has no parameter {name!r}. {suggestion(name, series)}")
        draws = series[name]
        rank = pd.Series(draws.ravel()).rank(pct=True).to_numpy().reshape(draws.shape)
        for chain in range(len(draws)):
            colour = SERIES[chain % len(SERIES)]
            path.plot(draws[chain], color=colour, linewidth=0.4, alpha=0.7)
            ranks.hist(rank[chain], bins=15, range=(0, 1), histtype="step", color=colour)
        path.set_title(literal(name), loc="left", fontsize=10)
        path.yaxis.set_major_formatter("{x:g}")
        ranks.set_yticks([])
    axes[-1, 0].set_xlabel("Draw")
    axes[-1, 1].set_xlabel("Rank")
    return figure
