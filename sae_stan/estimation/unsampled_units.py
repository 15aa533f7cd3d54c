"""What the weights say of the units that were not sampled.

A unit with the weight w stands for itself and w - 1 others. If the chance of selection depends on
the answer, those others are not like the model's population. So their linear predictor is shifted
until the model reproduces the answers that stand for them.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .._parallel import stream
from .._types import Array
from ..data.pseudo_likelihood import effective_weights
from ..data.rows import Rows
from ..data.survey import Survey
from ..data.totals import adder
from ..effects.areas import FixedAreas, IndependentAreas
from ..effects.effect import Contribution
from ..effects.predictor import Predictor
from ..effects.regression import Regression
from .population import Population
from .unsampled_areas import area_expansion, area_tilt, scaled_weights

# From a predictor (row, draw), its hidden variance and the draws, to one unit's expected value.
Expected = Callable[[Array, Array | None, slice], Array]
# From the survey's rows and how many units each stands for, to draws of the shift.
_Solver = Callable[[Rows, Array], Array]
_DRAWS_USED = 100
_MOST_LEVERAGE = 0.5


def _left_out_residuals(survey: Survey, y: Array, means: Array, slopes: Array) -> Array:
    """Each row's residual had the fit not seen it, to first order.

    In a small area a fitted effect follows its own units, and hides the bias that their weights
    would show. `means` (cell, draw) and their `slopes` are for one unit.
    """
    size, cell = survey.size, survey.cell
    residual, spread = y - size * means.mean(axis=1)[cell], size**2 * means.var(axis=1)[cell]
    # A unit's variance is taken as proportional to the slope, as under a canonical link.
    shape = size * np.abs(slopes[cell]) + 1e-300
    variance = shape * (survey.weight @ (residual**2 + spread)) / (survey.weight @ shape)
    leverage = survey.weight * spread / np.maximum(variance, 1e-300)
    return residual / (1 - leverage.clip(0, _MOST_LEVERAGE))


def _shift_draws(
    population: Population,
    rows: Rows,
    represented: Array,
    y: Array,
    linear: Predictor,
    expected: Expected,
    unit: float,
    rng: np.random.Generator,
) -> Array:
    """Draws of the shift at which the `represented`-weighted residuals of `rows` sum to zero."""
    survey, count = population.survey, linear.beta.shape[1]
    if represented @ survey.size < 1e-3 * len(survey):
        return np.zeros(count)
    draws, cells = slice(None, None, max(count // _DRAWS_USED, 1)), rows.take(survey.cell_row)
    predictor, hidden = linear(cells, rng, draws), linear.hidden_variance(cells, draws)
    weight = np.bincount(survey.cell, represented * survey.size)

    def total(shift: float) -> Array:
        return weight @ expected(predictor + shift, hidden, draws)

    shift, step = 0.0, 1e-4 * unit
    means = expected(predictor, hidden, draws)
    slopes = (expected(predictor + step, hidden, draws) - means).mean(axis=1) / step
    target = (weight @ means).mean() + represented @ _left_out_residuals(survey, y, means, slopes)
    for _ in range(20):
        now = total(shift).mean()
        slope = (total(shift + step).mean() - now) / step
        if abs(slope) < 1e-300:
            return np.zeros(count)
        change = float(np.clip((target - now) / slope, -unit, unit))
        shift = float(np.clip(shift + change, -3 * unit, 3 * unit))
        if abs(change) < 1e-3 * unit:
            break

    # The total is now a design-based estimate, so it needs at least the design's variance.
    means, sums = (
        expected(predictor + shift, hidden, draws),
        survey.sampling.cluster_sums(represented),
    )
    by_cell = sums @ adder(survey.cell, survey.size)[1].T
    design = survey.sampling.variance_of_total((sums @ y)[:, None] - by_cell @ means).mean()
    lacking = max(design - (weight @ means).var(), 0)
    return np.full(count, shift) + rng.normal(0, min(np.sqrt(lacking) / abs(slope), unit), count)


def _integrating_out(population: Population, stages: Iterable[str]) -> Rows:
    """The survey's rows, as units of other clusters of these stages."""
    rows = population.survey.rows
    return replace(rows, hidden={name: np.ones(len(rows)) for name in stages})


def _shift_in_sampled_areas(
    population: Population, own_area: Array, solve: _Solver
) -> Contribution:
    """`own_area` says how many areas each unit's area stands for."""
    survey, weight = population.survey, scaled_weights(population)
    itself = own_area if population.request.predictive else 0
    stages, unnamed = [stage.name for stage in survey.groupings.stages], population.rows.hidden
    named = [name for name in stages if name not in unnamed]
    if not named:
        shift = solve(_integrating_out(population, stages), weight - itself)
        return lambda rows, rng, draws: shift[draws]

    # A unit stands for others in its own cluster, whose effect is fitted, and for other clusters.
    name = named[-1]
    level, known = survey.rows.level[name], len(survey.rows.levels[name])
    size = np.bincount(population.rows.level[name], population.size, known)[level]
    in_cluster = np.minimum(own_area * size / np.bincount(level, weight * survey.size)[level], 1)
    inside = solve(_integrating_out(population, unnamed), weight * in_cluster - itself)
    outside = solve(_integrating_out(population, stages), weight * (1 - in_cluster))
    return lambda rows, rng, draws: np.where(
        rows.level[name][:, None] < known, inside[draws], outside[draws]
    )


def _unit_shifts(population: Population, solve: _Solver) -> Contribution:
    survey = population.survey
    own_area = area_expansion(population, scaled_weights(population))[survey.area]
    in_sampled = _shift_in_sampled_areas(population, own_area, solve)
    if population.area.max() < len(survey.areas):
        return in_sampled
    # How unsampled areas differ is the tilt's business, so here only weights within areas count.
    within = effective_weights(survey.design_weight, survey.area, survey.size)
    stages = [stage.name for stage in survey.groupings.stages]
    elsewhere = solve(_integrating_out(population, stages), within)
    return lambda rows, rng, draws: np.where(
        rows.area[:, None] < len(survey.areas), in_sampled(rows, rng, draws), elsewhere[draws]
    )


def _with_area_tilt(population: Population, regression: Regression, linear: Predictor) -> Predictor:
    effect, survey = regression.area_effect, population.survey
    of_areas, rng = linear.contributions[effect], stream(population.request.seed, "unsampled areas")
    sampled = survey.rows.take(np.unique(survey.area, return_index=True)[1])
    tilt = area_tilt(population, of_areas(sampled, rng, slice(None)), rng)
    if tilt is None:
        return linear
    shift, spread = tilt.shift, tilt.spread
    if not isinstance(effect, IndependentAreas):
        # Their neighbours have already moved the unsampled areas, so set only their mean.
        unsampled, first = np.unique(population.area, return_index=True)
        first, unsampled = first[unsampled >= len(sampled)], unsampled[unsampled >= len(sampled)]
        moved = of_areas(population.rows.take(first), rng, slice(None)).mean()
        shift[unsampled], spread = shift[unsampled].mean(axis=0) - moved, np.ones_like(spread)
    return linear.with_contribution(
        effect,
        lambda rows, rng, draws: (
            spread[rows.area] * of_areas(rows, rng, draws) + shift[rows.area, draws]
        ),
    )


def weighted_predictor(
    population: Population, regression: Regression, linear: Predictor, y: Array, expected: Expected
) -> Predictor:
    """The predictor of the units to predict. `y` is what `expected` predicts, for each row."""
    survey = population.survey
    if not survey.weights_vary:
        return linear
    rng = stream(population.request.seed, "unsampled units")

    def solve(rows: Rows, represented: Array) -> Array:
        return _shift_draws(
            population, rows, represented, y, linear, expected, regression.unit, rng
        )

    if regression.area_effect is None:
        shift = _shift_in_sampled_areas(population, np.ones(len(survey)), solve)
        return linear.with_contribution("weights", shift)
    shifted = linear.with_contribution("weights", _unit_shifts(population, solve))
    if isinstance(regression.area_effect, FixedAreas):
        return shifted
    return _with_area_tilt(population, regression, shifted)
