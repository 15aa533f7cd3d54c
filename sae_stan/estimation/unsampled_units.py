"""What the weights say of the units that were not sampled.

A unit with the weight w stands for itself and w - 1 others. If the chance of selection depends on
the answer, those others are not like the model's population. So their linear predictor is shifted
until the model reproduces the answers that stand for them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._parallel import stream
from .._types import Array
from ..data.rows import Rows
from ..data.totals import adder
from ..effects.areas import FixedAreas, IndependentAreas
from ..effects.predictor import Predictor
from ..effects.regression import Regression
from .population import Population
from .unsampled_areas import area_expansion, area_tilt, scaled_weights

# From a predictor (row, draw), its hidden variance and the draws, to one unit's expected value.
Expected = Callable[[Array, Array | None, slice], Array]
_DRAWS_USED = 100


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
    for _ in range(20):
        now = total(shift).mean()
        slope = (total(shift + step).mean() - now) / step
        if abs(slope) < 1e-300:
            return np.zeros(count)
        change = float(np.clip((represented @ y - now) / slope, -unit, unit))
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


def _without_clusters(population: Population) -> Rows:
    """The survey's rows as units of unsampled clusters."""
    rows = population.survey.rows
    stages = population.survey.groupings.stages
    return replace(rows, hidden={stage.name: np.ones(len(rows)) for stage in stages})


def _with_unit_shifts(
    population: Population,
    linear: Predictor,
    unit: float,
    own_area: Array,
    y: Array,
    expected: Expected,
) -> Predictor:
    survey, rng = population.survey, stream(population.request.seed, "unsampled units")
    weight = scaled_weights(population)
    itself = own_area if population.request.predictive else 0
    named = [s.name for s in survey.groupings.stages if s.name not in population.rows.hidden]
    given = (y, linear, expected, unit, rng)
    if not named:
        shift = _shift_draws(population, _without_clusters(population), weight - itself, *given)
        return linear.with_contribution("weights", lambda rows, rng, draws: shift[draws])

    # A unit stands for others in its own cluster, whose effect is fitted, and for other clusters.
    name = named[-1]
    level, known = survey.rows.level[name], len(survey.rows.levels[name])
    size = np.bincount(population.rows.level[name], population.size, known)[level]
    in_cluster = np.minimum(own_area * size / np.bincount(level, weight * survey.size)[level], 1)
    fitted = _without_clusters(population)
    fitted = replace(fitted, hidden={k: x for k, x in fitted.hidden.items() if k not in named})
    inside = _shift_draws(population, fitted, weight * in_cluster - itself, *given)
    outside = _shift_draws(
        population, _without_clusters(population), weight * (1 - in_cluster), *given
    )
    return linear.with_contribution(
        "weights",
        lambda rows, rng, draws: np.where(
            rows.level[name][:, None] < known, inside[draws], outside[draws]
        ),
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
    if regression.area_effect is None:
        return _with_unit_shifts(
            population, linear, regression.unit, np.ones(len(survey)), y, expected
        )
    own_area = area_expansion(population, scaled_weights(population))[survey.area]
    shifted = _with_unit_shifts(population, linear, regression.unit, own_area, y, expected)
    if isinstance(regression.area_effect, FixedAreas):
        return shifted
    return _with_area_tilt(population, regression, shifted)
