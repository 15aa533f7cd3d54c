"""Discrepancies in the shape of the response: skewness, tails, zeros, mean and spread."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .discrepancy import Discrepancy, Measure, total
from .residuals import Residuals

# What follows this in a piece of advice is one respondent's record, so it always comes last.
_RECORD = " The answer furthest from its prediction is "
_MISCODED = "Look for miscoded values such as 9999." + _RECORD + "{about}."
_OTHER_TRANSFORM = "Try another transform= or shift=, or transform='box-cox'."
_ZEROS = "If many values are zero, model those apart from the positive amounts with zeros=True."


def without_record(advice: str) -> str:
    """The advice as it may be published."""
    return advice.partition(_RECORD)[0]


def _moment(weight: Array, order: int) -> Measure:
    def measure(residuals: Residuals) -> Array:
        centred = residuals.scaled - total(weight, residuals.scaled)[:, None]
        squares = centred**2
        higher = squares * (centred if order == 3 else squares)
        return total(weight, higher) / total(weight, squares) ** (order / 2)

    return measure


def _spread(weight: Array) -> Measure:
    return lambda r: total(weight, r.squares) / total(weight, r.expected_squares)


def _share_up_to(weight: Array, limit: float) -> Measure:
    return lambda residuals: total(weight, residuals.y <= limit)


def _furthest(residuals: Residuals) -> Array:
    """Grubbs's statistic: the largest residual, in SDs of the others."""
    scaled, count = residuals.scaled[..., 0], len(residuals.scaled)
    squares = (scaled - scaled.mean(axis=0)) ** 2
    largest = squares.max(axis=0) * count / (count - 1)
    return np.sqrt(largest * (count - 2) / (squares.sum(axis=0) - largest))


def of_areas(weight: Array, furthest: str) -> list[Discrepancy]:
    look = "Check the estimate and standard error of {about}, the furthest from its prediction"
    skewed = (
        "The direct estimates are skewed about the regression (skewness {observed}, against "
        f"{{expected}} in replicates). {look}. For rates, use likelihood='binomial'; for "
        "other positive estimates, try transform='log' or link='log'."
    )
    return [
        Discrepancy("skewness", _moment(weight, 3), 1, skewed, skewed, about=furthest),
        Discrepancy(
            "tails",
            _moment(weight, 4),
            1.8,
            "Too many areas lie far from the regression (kurtosis {observed}, against {expected} "
            f"in replicates). {look}. Some standard errors may be understated.",
            is_ratio=True,
            about=furthest,
        ),
        Discrepancy(
            "outlier",
            _furthest,
            1.4,
            "The estimate of {about} lies {observed} SDs from its prediction, where the furthest "
            "in replicates lies {expected}. Check it and its standard error. If both are right, "
            "add a covariate that explains it, or the model will shrink it too far.",
            is_ratio=True,
            about=furthest,
        ),
        Discrepancy(
            "spread",
            _spread(weight),
            1.5,
            "The direct estimates vary {observed} times as much as the model allows. Check that "
            "the standard errors are not understated, and loosen any prior on the area variance.",
            "The direct estimates have only {observed} of the variance that the model expects, "
            "so their standard errors look overstated. Check their units, and se= against "
            "variance=.",
            is_ratio=True,
        ),
    ]


def of_amounts(weight: Array, y: Array, furthest: str) -> list[Discrepancy]:
    skewed = "The residuals are skewed to the %s (skewness {observed}, against {expected} in "
    kurtosis = "(kurtosis {observed}, against {expected} in replicates)."
    found = [
        Discrepancy(
            "skewness",
            _moment(weight, 3),
            0.75,
            f"{skewed % 'right'}replicates). Try transform='log' or 'box-cox'. {_MISCODED}",
            f"{skewed % 'left'}replicates). Try transform='box-cox', or a larger shift= under a "
            f"log. {_MISCODED}",
            about=furthest,
        ),
        Discrepancy(
            "tails",
            _moment(weight, 4),
            1.8,
            f"The residuals have heavier tails than normal errors {kurtosis} If the values are "
            "right, try another transform=, or MQuantileModel, which resists outliers. "
            + _MISCODED,
            f"The residuals are flatter than normal errors, or fall into groups {kurtosis} Look "
            f"for a missing covariate. {_ZEROS}",
            is_ratio=True,
            about=furthest,
        ),
    ]
    lowest = np.unique(y)[:3]
    if len(lowest) == 3 and np.sum(y == lowest[0]) >= 5:
        # A rounded value stands for those up to half a step above it.
        limit = lowest[0] + np.diff(lowest).min() / 2
        heap = (
            "A share of {observed} of the answers sit at the lowest value, where replicates have "
            f"{{expected}} at or below it. No transform spreads out such a heap. {_ZEROS}"
        )
        found.append(Discrepancy("zeros", _share_up_to(weight, limit), 0.05, heap, heap))
    return found


def on_original_scale(
    weight: Array, y: Array, to_response: Callable[[Array], Array]
) -> list[Discrepancy]:
    """Both are given as multiples of the data's own."""
    answers = to_response(y)
    floor, centre = min(answers.min(), 0), weight @ answers
    sd = np.sqrt(weight @ (answers - centre) ** 2)

    def mean(residuals: Residuals) -> Array:
        return total(weight, to_response(residuals.y) - floor) / (centre - floor)

    def spread(residuals: Residuals) -> Array:
        values = to_response(residuals.y)
        return np.sqrt(total(weight, (values - total(weight, values)[:, None]) ** 2)) / sd

    text = "On the original scale, the %s of replicates is {expected} times the survey's. "
    of_mean, of_sd = (text % name + _OTHER_TRANSFORM for name in ("mean", "SD"))
    return [
        Discrepancy("original_mean", mean, 1.05, of_mean, of_mean, is_ratio=True),
        Discrepancy("original_sd", spread, 1.5, of_sd, of_sd, is_ratio=True),
    ]


def of_counts(weight: Array, furthest: str, has_trials: bool) -> list[Discrepancy]:
    wider = (
        "Try area effects or noise='cell', or name the clusters with psu=."
        if has_trials
        else "Try dispersion='power', if the model lacks it."
    )
    zeros = "A share of {observed} of the counts are zero, against {expected} in replicates."
    return [
        Discrepancy(
            "spread",
            _spread(weight),
            1.3,
            "The counts vary more than the model allows (variance ratio {observed}, against "
            f"{{expected}} in replicates), so its intervals are too short. {wider} {_MISCODED}",
            "The counts vary less than the model expects (variance ratio {observed}, against "
            "{expected} in replicates). Check that they are not capped, averaged or rounded; a "
            "count out of a known number belongs in BinaryModel with trials=.",
            is_ratio=True,
            about=furthest,
        ),
        Discrepancy(
            "zeros",
            _share_up_to(weight, 0),
            0.03,
            f"{zeros} {wider} If the excess remains, try inflated=[0] in a model of "
            "counts, and check that zero is not a code for a missing answer.",
            f"{zeros} Check that rows with a zero were not dropped, and that no large count is "
            "miscoded.",
        ),
        Discrepancy(
            "tails",
            _moment(weight, 4),
            3,
            "Some counts are far more extreme than the model allows (kurtosis {observed}, against "
            f"{{expected}} in replicates). {wider} {_MISCODED}",
            is_ratio=True,
            about=furthest,
        ),
    ]


def heap_at_the_top(weight: Array, y: Array) -> list[Discrepancy]:
    """The dispersion stretches to fit a code such as 99, but cannot put it on one value."""
    top = y.max()
    if top < 9 or np.sum(y == top) < 3:
        return []

    def share(residuals: Residuals) -> Array:
        shares = []
        for counts in residuals.y[..., 0].T:
            high = counts >= 0.75 * top
            value = np.unique(counts[high], return_inverse=True)[1]
            heaps = np.bincount(value, weight[high] * counts[high])[np.bincount(value) > 1]
            shares.append(heaps.max(initial=0) / (weight @ counts or 1))
        return np.array(shares)

    text = (
        "Counts of exactly {about} make up {observed} of the total, where no high value makes up "
        "more than {expected} in replicates. If that is a code, make those answers missing. "
        "If people do give it, model it with inflated=."
    )
    return [Discrepancy("heap", share, 0.05, text, about=f"{top:.10g}")]
