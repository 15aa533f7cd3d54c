"""What the weights say of the areas that were not sampled (Pfeffermann & Sverchkov 2007).

The fit describes the sampled areas. If a design favours some kinds of area, the others differ,
and each sampled area stands for as many of them as its weights imply.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..errors import warn
from .population import Population
from .represented import area_expansion, area_sizes, scale_is_unknown, scaled_weights

_LEAST_VARIANCE_LEFT = 0.1


def _warn_of_extract() -> None:
    warn(
        "The population seems to hold only some of the areas that the survey stands for. What the "
        "weights say of unsampled areas depends on all of them, so those areas' estimates may be "
        "biased. Pass the whole population, and choose the rows that you want from the result."
    )


def _effects_follow_weights(population: Population, effects: Array) -> bool:
    survey = population.survey
    weight = np.bincount(survey.area, np.log(survey.design_weight)) / np.bincount(survey.area)
    if np.ptp(weight) < 1e-6:
        return False
    return bool(abs(np.corrcoef(weight, effects.mean(axis=1))[0, 1]) > 3 / len(weight) ** 0.5)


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
    size, sampled = area_sizes(population), len(effects)
    others = np.maximum(area_expansion(population, scaled_weights(population)) - 1, 0)
    if not size[sampled:].any():
        return None
    is_blind = np.mean(size[:sampled] > 0) < 0.5 or scale_is_unknown(population)
    if is_blind and _effects_follow_weights(population, effects):
        _warn_of_extract()
    if np.count_nonzero(others > 1e-6) < 3:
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
        # The effects' own mean, and its error, are already in the intercept.
        influence -= np.average(influence, weights=kept)
        estimate, error = influence @ effects.mean(axis=1), variance * influence**2 @ kept
        trusted = max(1 - (2 * error / max(estimate**2, 1e-150)) ** 2, 0)
        # A tilt too small to trust may still be there, though hardly beyond the effects' spread.
        doubt = error / (1 + 2 * error * np.mean(x[:sampled] ** 2) / variance)
        noise = np.sqrt(trusted * error + (1 - trusted) * doubt)
        shift += np.outer(x, rng.normal(trusted * estimate, noise, shift.shape[1]))
        spread -= (trusted * estimate) ** 2 * x[:sampled].var() / variance
    shift[:sampled] = 0
    spreads = np.where(
        np.arange(len(size)) < sampled, 1, np.sqrt(max(spread, _LEAST_VARIANCE_LEFT))
    )
    return AreaTilt(shift, spreads[:, None])
