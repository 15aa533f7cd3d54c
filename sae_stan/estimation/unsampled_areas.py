"""What the weights say of the areas that were not sampled (Pfeffermann & Sverchkov 2007).

The fit describes the sampled areas. If a design favours some kinds of area, the others differ,
and each sampled area stands for as many of them as its weights imply.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .population import Population

_LEAST_VARIANCE_LEFT = 0.1


def scaled_weights(population: Population) -> Array:
    """The design weights, scaled so that they add up to the population's size."""
    survey, area_size = population.survey, _area_sizes(population)
    present = area_size[population.survey_area] > 0
    if not present.any():
        return survey.design_weight
    # A population of some of the sampled areas may be an extract, so it sets no total.
    total = area_size.sum() if present.all() else area_size[np.unique(population.survey_area)].sum()
    return survey.design_weight * total / (survey.design_weight * survey.size)[present].sum()


def _area_sizes(population: Population) -> Array:
    return np.bincount(population.area, population.size, len(population.areas))


def area_expansion(population: Population, weight: Array) -> Array:
    """For each sampled area, how many areas of its size its units stand for."""
    survey = population.survey
    size = _area_sizes(population)[: len(survey.areas)]
    represented = np.bincount(survey.area, weight * survey.size)
    return np.where(size > 0, represented / np.where(size > 0, size, 1), 1)


@dataclass(frozen=True)
class AreaTilt:
    """An unsampled area's effect is `shift` plus `spread` times a draw like the sampled ones'."""

    shift: Array  # (area, draw); zero for a sampled area
    spread: Array  # (area, 1); one for a sampled area


def area_tilt(population: Population, effects: Array, rng: np.random.Generator) -> AreaTilt | None:
    """From the sampled areas' effects (area, draw), regressed on the log of their sizes.

    Returns None if there is nothing to correct. The weights of small areas are noisy, so a
    coefficient that is within their noise is shrunk to zero.
    """
    size, sampled = _area_sizes(population), len(effects)
    others = np.maximum(area_expansion(population, scaled_weights(population)) - 1, 0)
    if not size[sampled:].any() or np.count_nonzero(others > 1e-6) < 3:
        return None
    variance = np.mean(effects**2)
    # A fitted effect is its area's own residual, shrunk by this factor.
    kept = (1 - effects.var(axis=1) / variance).clip(0.02, 1)
    log_size = np.log(np.maximum(size, 1e-9))
    seen = log_size[:sampled][size[:sampled] > 0]
    log_size = log_size.clip(seen.min(), seen.max())
    log_size -= np.average(log_size[:sampled], weights=others * kept)

    shift, spread = np.zeros((len(size), effects.shape[1])), 1.0
    for x in (np.ones(len(size)), log_size):
        information = np.sum(others * kept * x[:sampled] ** 2)
        if information < 1e-9:
            continue
        influence = others * x[:sampled] / information
        estimate, error = influence @ effects.mean(axis=1), variance * influence**2 @ kept
        trusted = max(1 - 2 * error / max(estimate**2, 1e-300), 0)
        shift += np.outer(
            x, rng.normal(trusted * estimate, np.sqrt(trusted * error), shift.shape[1])
        )
        spread -= (trusted * estimate) ** 2 * x[:sampled].var() / variance
    shift[:sampled] = 0
    spreads = np.where(
        np.arange(len(size)) < sampled, 1, np.sqrt(max(spread, _LEAST_VARIANCE_LEFT))
    )
    return AreaTilt(shift, spreads[:, None])
