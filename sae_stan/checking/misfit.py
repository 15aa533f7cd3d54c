"""Discrepancies that no parameter is fitted to, and the judgement of them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel import chunks, map_in_order, stream
from .._types import Array
from ..data.labels import Labels, require_all
from ..data.neighbours import Neighbours, as_neighbours
from ..errors import DataError, few
from ..estimation.time_tables import label_text
from . import correlation, in_time, shapes, trends
from .discrepancy import Discrepancy, total
from .residuals import Residuals, residuals_of
from .subject import Subject
from .tail_chance import chance_of_more

FALSE_ALARMS = 0.02  # of all the tests together, on a right model
_FEWEST_DRAWS, _MOST_DRAWS = 48, 400
_ELEMENTS = 160_000  # units times draws, as far as those limits allow
_FEWEST_ROWS = 5
_MORAN_THAT_MATTERS = 0.25
_COLUMNS = ["observed", "expected", "p_value", "significant", "large", "ok"]


@dataclass(frozen=True)
class Misfit:
    """One row a test, and a text for each that failed. The table is empty if none could run."""

    table: pd.DataFrame
    advice: tuple[str, ...]


@dataclass(frozen=True)
class _Outcome:
    test: Discrepancy
    observed: float
    expected: float
    p_value: float

    @property
    def text(self) -> str | None:
        return self.test.too_high if self.observed > self.expected else self.test.too_low

    @property
    def is_large(self) -> bool:
        low, high = sorted([self.observed, self.expected])
        gap = high / low if self.test.is_ratio else high - low
        return self.text is not None and gap >= self.test.matters

    def is_significant(self, level: float) -> bool:
        if self.test.too_low is None:
            return self.p_value < level
        return min(self.p_value, 1 - self.p_value) < level / 2


def _outcome(test: Discrepancy, observed: Array, replicated: Array, inflation: float) -> _Outcome:
    """`inflation` is how much more the data's value varies than a replicate's."""
    both = [np.nan_to_num(x, nan=1e100).clip(-1e100, 1e100) for x in (observed, replicated)]
    if test.is_ratio:
        both = [np.maximum(x, 1e-100) for x in both]
    seen, new = map(np.log, both) if test.is_ratio else both
    seen = np.median(new) + (seen - np.median(new)) / np.sqrt(inflation)
    middles = float(np.median(both[0])), float(np.median(both[1]))
    return _Outcome(test, *middles, chance_of_more(seen, new))


def _judged(outcomes: list[_Outcome]) -> Misfit:
    """By Bonferroni's rule, first among the families of tests and then within each."""
    families = Counter(each.test.family or each.test.name for each in outcomes)
    rows, advice = {}, []
    for each in outcomes:
        level = FALSE_ALARMS / len(families) / families[each.test.family or each.test.name]
        significant, large = each.is_significant(level), each.is_large
        failed = significant and large
        figures = each.observed, each.expected, each.p_value
        rows[each.test.name] = (*figures, significant, large, not failed)
        if failed and each.text:
            observed, expected = _in_words(each.observed), _in_words(each.expected)
            words = each.text.format(observed=observed, expected=expected, about=each.test.about)
            advice.append(words)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), _COLUMNS)
    return Misfit(table, tuple(advice))


def _in_words(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}" if abs(value) < 100 else f"{value:,.4g}"


def _thinned(posterior: xr.Dataset, draws: int) -> xr.Dataset:
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    used = min(chains, max(4, -(-draws // length)))
    kept = min(length, -(-draws // used))
    return posterior.isel(chain=slice(used), draw=np.arange(kept) * length // kept)


def _tests_of_areas(model: Subject, pilot: Residuals, weight: Array) -> list[Discrepancy]:
    direct = model.direct_estimates
    assert direct is not None
    design, sampled = direct.design, direct.sampled
    row = direct.table.take(sampled[[pilot.squares.mean(axis=(1, 2)).argmax()]])
    area, *period = map(row.column, direct.label_columns)
    furthest = " in ".join([few(area), *(label_text(each.iloc[0]) for each in period)])
    matrix = design.matrix[sampled]
    covariates = trends.numeric_covariates(design.learnt_from.take(sampled), list(design.columns))
    directions = _directions(trends.fixed_predictor(pilot, matrix, 1), covariates)
    return [
        *shapes.of_areas(weight, f"area {furthest}"),
        *([] if model.is_of_rates else trends.standard_errors(weight, direct.se)),
        *trends.curvature(pilot, weight, matrix, directions),
    ]


def _directions(predictor: Array | None, covariates: dict[str, Array]) -> dict[str | None, Array]:
    """The predictor is a direction of its own unless it merely follows one covariate."""
    directions: dict[str | None, Array] = dict(covariates.items())
    if predictor is None or np.ptp(predictor) <= 1e-9 * np.abs(predictor).max():
        return directions
    if all(abs(np.corrcoef(predictor, x)[0, 1]) < 0.999 for x in covariates.values()):
        directions[None] = predictor
    return directions


def _tests_of_units(
    model: Subject, posterior: xr.Dataset, pilot: Residuals, weight: Array, clusters: str | None
) -> list[Discrepancy]:
    survey, kind, y = model.survey, pilot.kind, pilot.y[:, 0, 0]
    assert survey is not None
    matrix, predictor, tests = survey.design.matrix, None, []
    if kind != "classes":
        predictor = trends.fixed_predictor(pilot, matrix, survey.size)
    if predictor is not None and model.answers is not None and kind != "binary":
        at = int(pilot.squares.mean(axis=(1, 2)).argmax())
        furthest = f"{model.answers[at]:.10g}, in row {few(survey.table.frame.index[[at]])}"
        if kind == "continuous":
            tests += shapes.of_amounts(weight, y, furthest)
            to_response = model.replicates(posterior, False, 0).to_response
            if (to_response(y) != y).any():
                tests += shapes.on_original_scale(weight, y, to_response)
        else:
            tests += shapes.of_counts(weight, furthest, has_trials=kind == "trials")
            tests += shapes.heap_at_the_top(weight, y)
        tests += trends.changing_spread(pilot, weight, predictor)
    covariates = trends.numeric_covariates(survey.table, list(survey.design.columns))
    tests += trends.curvature(pilot, weight, matrix, _directions(predictor, covariates))
    return tests + correlation.within_groups(survey, kind, clusters)


def _weight_of_extremes(residuals: Residuals, weight: Array) -> Array:
    """The mean weight of the units that make up the second moment, and the fourth."""
    powers = residuals.squares, residuals.squares**2
    return np.array([total(weight**2, x) / total(weight, x) for x in powers])


def _areas_with_data(model: Subject) -> Labels:
    if model.survey is not None:
        return model.survey.areas
    direct = model.direct_estimates
    assert direct is not None
    return Labels(direct.areas.index[np.unique(direct.rows.area[direct.sampled])])


def _between_neighbours(
    model: Subject, posterior: xr.Dataset, graph: Neighbours, residual: Array, seed: int
) -> list[_Outcome]:
    """In the area effects if the model takes them as unrelated, or else in the residuals."""
    survey, areas = model.survey, _areas_with_data(model)
    if survey is None:
        direct = model.direct_estimates
        assert direct is not None
        area = np.unique(direct.rows.area[direct.sampled], return_inverse=True)[1]
        sums = correlation.group_sums(area, np.ones(len(area)), residual, len(areas))
        scores = sums / np.sqrt(np.bincount(area))[:, None]
    elif (effects := model.unrelated_effects(posterior)) is not None:
        scores = effects.reshape(len(effects), -1)
    else:
        weight = survey.weight
        sums = correlation.group_sums(survey.area, weight, residual, len(areas))
        scores = sums / np.sqrt(np.bincount(survey.area, weight**2))[:, None]
    links = correlation.links_among(graph, areas)
    if not links.nnz:
        return []
    observed, by_chance = correlation.morans_i(scores, links, stream(seed, "signs"))
    test = Discrepancy(
        "between neighbours",
        lambda _: observed,
        _MORAN_THAT_MATTERS,
        correlation.BETWEEN_NEIGHBOURS,
    )
    return [_outcome(test, observed, by_chance, 1)]


def find_misfit(
    model: Subject,
    posterior: xr.Dataset,
    seed: int,
    clusters: str | None = None,
    neighbours: Neighbours | None = None,
) -> Misfit:
    """Set the data against replicates. A test fails if its gap is both significant and large.

    `clusters`, a column of the survey, and `neighbours` are searched for correlation too.
    """
    if parts := model.parts(posterior):
        found = {k: find_misfit(*part, seed, clusters, neighbours) for k, part in parts.items()}
        tables = [
            each.table.rename(index=lambda test, k=k: f"{k}: {test}") for k, each in found.items()
        ]
        advice = [f"{k.capitalize()}: {text}" for k, each in found.items() for text in each.advice]
        return Misfit(pd.concat([table for table in tables if len(table)] or tables), tuple(advice))
    survey, direct = model.survey, model.direct_estimates
    if clusters is not None and survey is None:
        raise DataError("clusters= needs a model of units. An area-level model sees no clusters.")
    graph = model.neighbours if neighbours is None else as_neighbours(neighbours)
    if neighbours is not None and graph is not None:
        remedy = "Give a graph that has every area, with the same labels."
        require_all(_areas_with_data(model), graph.labels, "Areas", ("data", "neighbours"), remedy)
    powers = survey.weight if survey else np.ones(0 if direct is None else len(direct.y))
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    if not model.has_likelihood or draws < _FEWEST_DRAWS or len(powers) < _FEWEST_ROWS:
        return _judged([])

    weight, few_draws = powers / powers.sum(), _thinned(posterior, 8)
    with np.errstate(all="ignore"):
        pilot = residuals_of(model, few_draws, seed, -1)[0]
    if not (pilot.variance < 1e250).all():
        return _judged([])  # the chains are nowhere near the data, as the diagnostics will say
    if survey is None:
        tests = _tests_of_areas(model, pilot, weight)
    else:
        tests = _tests_of_units(model, few_draws, pilot, weight, clusters)
    tests += in_time.over_periods(model, posterior)
    width = pilot.y.size
    thinned = _thinned(posterior, int(np.clip(_ELEMENTS // width, _FEWEST_DRAWS, _MOST_DRAWS)))

    def measure(part: slice) -> tuple[Array, Array, Array]:
        # An absurd fit can overflow, which _outcome takes as a very large value.
        with np.errstate(all="ignore"):
            pair = residuals_of(model, thinned.isel(draw=part), seed, part.start)
            shape = pair[0].mean.shape[1]
            values = [[np.broadcast_to(test.measure(x), shape) for test in tests] for x in pair]
            extremes = [_weight_of_extremes(x, powers) for x in pair]
        return np.reshape(values, (2, -1, shape)), np.array(extremes), pair[0].scaled.sum(axis=1)

    values, extremes, residual = [], [], np.zeros(pilot.y[:, 0].shape)
    batches = chunks(thinned.sizes["draw"], width * thinned.sizes["chain"], 200_000)
    for batch in map_in_order(measure, batches):
        values.append(batch[0])
        extremes.append(batch[1])
        residual += batch[2]
    observed, replicated = np.concatenate(values, axis=2)
    # Replicates keep the weights, and so miss the noise of weights that depend on the answers.
    seen, new = np.median(np.nan_to_num(np.concatenate(extremes, axis=2), nan=1), axis=2)
    inflation = float(np.max(seen / new, initial=1))
    outcomes = [
        _outcome(*each, inflation) for each in zip(tests, observed, replicated, strict=True)
    ]
    in_courses = in_time.trend_in_courses(model, posterior, stream(seed, "signs of courses"))
    outcomes += [_outcome(*each, 1) for each in in_courses]
    if graph is not None:
        outcomes += _between_neighbours(model, posterior, graph, residual, seed)
    return _judged(outcomes)
