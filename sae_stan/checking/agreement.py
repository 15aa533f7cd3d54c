"""Do model estimates agree with direct ones? Brown, Chambers, Heady & Heasman (2001)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._types import Array

_MISSES = 0.05  # the share of right intervals that fail to overlap
_Z = stats.norm.isf(_MISSES / 2)


@dataclass(frozen=True)
class Pairs:
    """The sampled areas' model and direct estimates."""

    model: Array
    sd: Array
    direct: Array
    se: Array
    weight: Array  # in the regression; it must not depend on the answers
    step: Array | float = 0.0  # what one more case adds to a direct estimate of counts
    se_is_known: bool = False

    @property
    def variance(self) -> Array:
        """Of the difference, at most: the two estimates' errors are positively correlated."""
        return self.se**2 + self.sd**2

    @property
    def z(self) -> Array:
        """The standardised differences, with a continuity correction."""
        gap = self.direct - self.model
        return np.sign(gap) * np.maximum(np.abs(gap) - self.step / 2, 0) / np.sqrt(self.variance)

    @property
    def overlap(self) -> Array:
        """Whether the intervals meet, once narrowed so that independent ones would 95% of times."""
        return np.abs(self.z) <= _Z


def steadied_variance(own: Array, n: Array, model: Array, is_share: bool) -> Array:
    """The larger of each direct variance and a pooled one, since small samples often show none.

    The pooled variance is a function of the model's estimate, over the sample size.
    """
    usable, shapes = np.isfinite(own), [np.ones(len(model))]
    if not usable.any():
        return own
    if is_share and ((model > 0) & (model < 1)).all():
        shapes = [model * (1 - model)]
    elif (model > 0).all():
        shapes += [model, model**2]
    unit, weight = (own * n)[usable], np.maximum(n[usable] - 1, 1)
    curves = [shape * np.average(unit / shape[usable], weights=weight) for shape in shapes]
    likeliest = min(curves, key=lambda curve: weight @ np.log(curve[usable]))
    return np.fmax(own, likeliest / n)


def _row(statistic: float, low: float, high: float, p_value: float) -> dict[str, Any]:
    return {"statistic": statistic, "expected_from": low, "expected_to": high, "p_value": p_value}


def slope_test(pairs: Pairs) -> dict[str, Any]:
    """Direct regressed on model estimates.

    A model estimate shares its area's sampling error, with a covariance of up to its own
    posterior variance. So a right model's slope lies between 1 and somewhat more.
    """
    weight = pairs.weight / pairs.weight.sum()
    centred = pairs.model - weight @ pairs.model
    spread = weight @ centred**2
    if spread <= 1e-20 * (weight @ pairs.model**2):
        return _row(np.nan, 1, np.nan, np.nan)
    slope, highest = weight @ (centred * pairs.direct) / spread, 1 + weight @ pairs.sd**2 / spread
    error = np.sqrt(weight**2 @ ((centred**2 + pairs.sd**2) * pairs.variance)) / spread
    beyond = max(1 - slope, slope - highest, 0)
    return _row(slope, 1, highest, 2 * stats.norm.sf(beyond / error))


def wald_test(pairs: Pairs) -> dict[str, Any]:
    squares, count = pairs.z**2, len(pairs.model)
    p_value = stats.chi2.sf(squares.sum(), count)
    if not pairs.se_is_known and squares.std() > 0:
        # Means of small, skewed samples have longer tails than the chi-square allows.
        excess = (squares.mean() - 1) / stats.sem(squares)
        p_value = max(p_value, stats.norm.sf(excess))
    return _row(squares.sum(), 0, count, p_value)


def overlap_test(pairs: Pairs) -> dict[str, Any]:
    misses, count = int((~pairs.overlap).sum()), len(pairs.model)
    return _row(1 - misses / count, 1 - _MISSES, 1, stats.binom.sf(misses - 1, count, _MISSES))


def higher_level_test(z: Array) -> dict[str, Any]:
    """The largest standardised difference, allowing for how many there are."""
    worst = z[np.argmax(np.abs(z))]
    return _row(worst, 0, 0, min(2 * stats.norm.sf(abs(worst)) * len(z), 1))


def run_tests(pairs: Pairs, higher_z: Array) -> pd.DataFrame:
    tests = {
        "slope": slope_test(pairs),
        "wald": wald_test(pairs),
        "overlap": overlap_test(pairs),
        "higher_level": higher_level_test(higher_z),
    }
    return pd.DataFrame.from_dict(tests, orient="index").rename_axis("test")
