"""Plots for judging a model before publishing: normal plots, and direct against model."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from .._types import Array
from ..checking.predictive import Check
from ..errors import DataError
from ..fitting.family import EFFECT_DIMS
from ..fitting.fit import Fit
from ..fitting.validation import Validation
from .style import BLUE, GREY, RED, canvas, diagonal, dots, literal, one_category, plain_legend

_MOST_POINTS = 2000


def _normal_plot(ax: Any, values: Array, label: str) -> None:
    """Sorted values against normal scores, in the band that holds 95% of each normal one."""
    count = len(values)
    scores = stats.norm.ppf((np.arange(count) + 0.5) / count)
    # Evenly spaced scores keep every point of the tails.
    marks = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_POINTS))
    at = np.arange(count) if count <= _MOST_POINTS else np.unique(marks)
    centre, spread = values.mean(), values.std()
    band = stats.norm.ppf(stats.beta.ppf([[0.025], [0.975]], at + 1, count - at))
    ax.fill_between(scores[at], *(centre + spread * band), color="0.9", linewidth=0)
    ax.plot(scores[at], centre + spread * scores[at], color=GREY, linewidth=0.8)
    ax.scatter(scores[at], np.sort(values)[at], color=BLUE, zorder=3, **dots(len(at)))
    ax.set(xlabel="Normal score", ylabel=label)


def normal_residuals(check: Check) -> Figure:
    """A normal plot of the leave-one-out residuals. Those of small counts are never normal."""
    if not isinstance(check, Check):
        raise DataError("Pass the result of fit.check().")
    figure, [[ax]] = canvas(check.simulated)
    _normal_plot(ax, check.residuals.to_numpy(), "Standardised residual")
    return figure


def normal_effects(fit: Fit, effect: str = "v") -> Figure:
    """A normal plot of an effect's levels, by default the sampled areas'.

    It shows each rank's mean over the draws, so that small samples do not pile up at 0.
    """
    if not isinstance(fit, Fit):
        raise DataError("Pass the result of model.fit().")
    effects = {str(k): v for k, v in fit.posterior.items() if EFFECT_DIMS & set(v.dims)}
    if effect not in effects:
        raise DataError(f"The fit has no effect {effect!r}. It has {list(effects) or 'none'}.")
    draws = effects[effect].stack(sample=("chain", "draw")).to_numpy()
    draws = draws.reshape(len(draws), -1, draws.shape[-1])
    direct = fit.model.direct_estimates
    if direct is not None and effects[effect].dims[2] == "area":
        draws = draws[np.unique(direct.rows.area[direct.sampled])]
    # What all levels share belongs to the intercept.
    draws = draws - draws.mean(axis=0)
    spread = draws.std(axis=0)
    varies = spread.all(axis=-1)  # a baseline class does not
    standardised = (draws[:, varies] / spread[varies]).reshape(-1, draws.shape[-1])
    figure, [[ax]] = canvas(fit.model.simulated)
    _normal_plot(
        ax, np.sort(standardised, axis=0).mean(axis=1), f"Standardised effect {literal(effect)}"
    )
    return figure


def validation(result: Validation, *, category: Any = None) -> Figure:
    """Direct against model estimates, and their standardised differences."""
    if not isinstance(result, Validation):
        raise DataError("Pass the result of fit.validate().")
    areas = one_category(result.areas, category)
    figure, [[left, right]] = canvas(result.simulated, 1, 2, (8.4, 4.2))
    for meets, colour, label in [(True, BLUE, "intervals overlap"), (False, RED, "they do not")]:
        part, marks = areas[areas["overlap"] == meets], dots(len(areas))
        left.scatter(part["estimate"], part["direct"], color=colour, label=label, **marks)
        right.scatter(part["estimate"], part["z"], color=colour, **marks)
    diagonal(left)
    plain_legend(left, loc="best")
    left.set(xlabel="Model estimate", ylabel="Direct estimate")
    for height, style in [(-1.96, ":"), (0, "-"), (1.96, ":")]:
        right.axhline(height, color=GREY, linewidth=0.8, linestyle=style, zorder=0)
    right.set(xlabel="Model estimate", ylabel="Direct less model, standardised")
    return figure
