"""What the weights say of the units that were not sampled.

A unit with the weight w stands for itself and w - 1 others. If the chance of selection depends on
the answer, those others are not like the model's population. So their linear predictor is shifted
until the model reproduces the answers that stand for them.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .._parallel import chunks, stream
from .._types import Array
from ..data.pseudo_likelihood import pooled_weights
from ..data.totals import adder
from ..effects.areas import FixedAreas, IndependentAreas
from ..effects.effect import Contribution
from ..effects.predictor import Predictor
from ..effects.regression import Regression
from .population import Population
from .represented import others_in_sampled_areas
from .unsampled_areas import area_tilt

# From a predictor (row, draw), its hidden variance and the draws, to one unit's expected value.
Expected = Callable[[Array, Array | None, slice], Array]
_DRAWS_USED = 100


class _Calibration:
    """Finds shifts of the predictor at which weighted residuals sum to zero."""

    def __init__(
        self,
        population: Population,
        regression: Regression,
        linear: Predictor,
        y: Array,
        expected: Expected,
    ) -> None:
        self._survey, self._regression, self._linear = population.survey, regression, linear
        self._y, self._expected, self._count = y, expected, linear.beta.shape[1]
        self._draws = slice(None, None, max(self._count // _DRAWS_USED, 1))
        self._rng = stream(population.request.seed, "unsampled units")

    def _cell_means(
        self, linear: Predictor, integrated: Iterable[str], draws: slice
    ) -> Callable[[float], Array]:
        """From a shift to one unit's mean in each cell, with these stages integrated out."""
        cells = self._survey.rows.take(self._survey.cell_row)
        cells = replace(cells, hidden={name: np.ones(len(cells)) for name in integrated})
        predictor, hidden = linear(cells, self._rng, draws), linear.hidden_variance(cells, draws)
        return lambda shift: self._expected(predictor + shift, hidden, draws)

    def area_part(self, integrated: Iterable[str]) -> Array:
        """What its area's effect adds to each row's expected value."""
        without = self._linear.with_contribution(
            self._regression.area_effect, lambda *_: np.zeros(1)
        )
        own, plain = (
            self._cell_means(each, integrated, self._draws)(0) for each in (self._linear, without)
        )
        return self._survey.size * (own - plain).mean(axis=1)[self._survey.cell]

    def shift(
        self, integrated: Iterable[str], represented: Array, extra: Array | float = 0.0
    ) -> Array:
        """Its draws. A row stands for `represented` others, and adds `extra` to their total."""
        survey, unit = self._survey, self._regression.unit
        if represented @ survey.size < 1e-3 * len(survey):
            return np.zeros(self._count)
        means = self._cell_means(self._linear, integrated, self._draws)
        totals = represented * self._y + extra
        weight, shift, step = np.bincount(survey.cell, represented * survey.size), 0.0, 1e-4 * unit
        for _ in range(20):
            now = (weight @ means(shift)).mean()
            slope = ((weight @ means(shift + step)).mean() - now) / step
            if abs(slope) < 1e-300:
                return np.zeros(self._count)
            change = float(np.clip((totals.sum() - now) / slope, -unit, unit))
            shift = float(np.clip(shift + change, -3 * unit, 3 * unit))
            if abs(change) < 1e-3 * unit:
                break
        if self._draws.step > 1:
            # The few draws' error would move every estimate, and by more than its MCSE says.
            now = sum(
                (weight @ self._cell_means(self._linear, integrated, part)(shift)).sum()
                for part in chunks(self._count, len(weight))
            )
            change = float(np.clip((totals.sum() - now / self._count) / slope, -unit, unit))
            shift = float(np.clip(shift + change, -3 * unit, 3 * unit))

        # The total is now a design-based estimate, so it needs at least the design's variance.
        fitted, add = means(shift), survey.sampling.cluster_sums(np.ones(len(survey)))
        by_cell = add @ adder(survey.cell, represented * survey.size)[1].T
        design = survey.sampling.variance_of_total(
            (add @ totals)[:, None] - by_cell @ fitted
        ).mean()
        sd = np.sqrt(max(design - (weight @ fitted).var(), 0)) / abs(slope)
        return np.full(self._count, shift) + self._rng.normal(0, min(sd, unit), self._count)


def _shift_in_sampled_areas(
    population: Population, calibration: _Calibration, by_area: bool = True
) -> Contribution:
    others = others_in_sampled_areas(population, by_area)
    of_area = calibration.area_part([stage.name for stage in population.survey.groupings.stages])
    shifts = [calibration.shift(s.integrated, s.count, s.by_chance * of_area) for s in others.sets]
    return lambda rows, rng, draws: others.choose(rows, [shift[draws] for shift in shifts])


def _unit_shifts(population: Population, calibration: _Calibration) -> Contribution:
    survey, in_sampled = population.survey, _shift_in_sampled_areas(population, calibration)
    if population.area.max() < len(survey.areas):
        return in_sampled
    # How unsampled areas differ is the tilt's business, so here only weights within areas count.
    within = pooled_weights(survey.design_weight, survey.area, survey.size)
    elsewhere = calibration.shift([stage.name for stage in survey.groupings.stages], within)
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
    calibration = _Calibration(population, regression, linear, y, expected)
    if regression.area_effect is None:
        shift = _shift_in_sampled_areas(population, calibration, by_area=False)
        return linear.with_contribution("weights", shift)
    shifted = linear.with_contribution("weights", _unit_shifts(population, calibration))
    if isinstance(regression.area_effect, FixedAreas):
        return shifted
    return _with_area_tilt(population, regression, shifted)
