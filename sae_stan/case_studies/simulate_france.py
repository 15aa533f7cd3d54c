"""A simulated France and health survey, after the design in the three Stefan papers.

From the papers: the regions, cells and total sample sizes, the five enlarged regions,
each region's mean, the variance function, and the heap at 12 visits. Assumed: the
regions' rounded populations, the make-up of cells, and the effects of the covariates.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln

from .._types import Array
from .published import ENLARGED_REGIONS, FRANCE
from .study import simulated

Tables = dict[str, pd.DataFrame]
Levels = Mapping[str, tuple[float, float]]  # for each level: its share and its effect

_REGIONS = FRANCE.index[:-1]
_MILLIONS = [11.0, 1.3, 1.9, 1.8, 2.4, 1.4, 1.6, 4.0, 2.3, 1.7, 1.1]
_MILLIONS += [3.2, 2.9, 1.6, 2.9, 2.6, 0.7, 5.6, 1.3, 2.3, 4.5, 0.26]
_COUNTIES = [8, 4, 3, 2, 6, 3, 4, 2, 4, 2, 4, 5, 4, 4, 5, 8, 3, 8, 4, 5, 6, 1]
_AGES = ["00-01", "02-12", "13-23", "24-34", "35-45", "46-55", "56-67", "68+"]
_AGE_SHARES = [0.025, 0.135, 0.145, 0.155, 0.16, 0.13, 0.12, 0.13]
_VALUES = np.arange(200)


def _levels(names: list[str], shares: list[float], effects: list[float]) -> Levels:
    return dict(zip(names, zip(shares, effects, strict=True), strict=True))


def _cells(
    factors: Mapping[str, Levels], rng: np.random.Generator, scale: float = 1
) -> pd.DataFrame:
    cells = pd.DataFrame(
        {"region": _REGIONS, "N": 1e6 * scale * np.array(_MILLIONS), "effect": 0.0}
    )
    for name, levels in factors.items():
        frame = pd.DataFrame([(k, *v) for k, v in levels.items()], columns=[name, "share", "own"])
        cells = cells.merge(frame, how="cross")
        cells["N"] *= cells.pop("share") * rng.lognormal(0, 0.1, len(cells))
        cells["effect"] += cells.pop("own")
    return cells


def _gamma_poisson(mean: Array, alpha: float, kappa: float) -> Array:
    scale = alpha * mean[:, None] ** kappa
    shape = mean[:, None] / scale
    rising = gammaln(_VALUES + shape) - gammaln(shape) - gammaln(_VALUES + 1)
    return np.exp(rising + _VALUES * np.log(scale) - (_VALUES + shape) * np.log1p(scale))


def _populate(
    cells: pd.DataFrame,
    response: str,
    means: pd.Series,
    distribution: Callable[[Array], Array],
    sample_sizes: tuple[float, float],
    rng: np.random.Generator,
) -> Tables:
    """Give everyone a value such that regions have `means`, and sample within regions."""
    size, effect = (
        cells.pop("N").round().astype(int).to_numpy(),
        cells.pop("effect").to_numpy(copy=True),
    )
    region = _REGIONS.get_indexer(cells["region"])
    people = np.bincount(region, size)
    for _ in range(25):
        chances = distribution(effect)
        values = np.arange(chances.shape[1])
        reached = np.bincount(region, size * (chances @ values)) / people
        effect += np.log(means[_REGIONS].to_numpy() / reached)[region]
    frequency = rng.multinomial(size, chances / chances.sum(axis=1, keepdims=True))

    def share_out(total: float, weights: Array) -> Array:
        return np.diff(np.rint(round(total) * weights.cumsum() / weights.sum()), prepend=0).astype(
            int
        )

    base = share_out(sample_sizes[0], people)
    extra = share_out(sample_sizes[1] - sample_sizes[0], _REGIONS.isin(ENLARGED_REGIONS))
    parts = []
    for i, n in enumerate(base + extra):
        inside = frequency * (region == i)[:, None]
        drawn = np.searchsorted(
            inside.cumsum(), rng.choice(int(people[i]), n, replace=False), "right"
        )
        cell, value = np.divmod(drawn, len(values))
        extension = np.arange(n) >= base[i]
        parts.append(
            cells.iloc[cell].assign(**{response: value}, extension=extension, weight=people[i] / n)
        )
    census = cells.assign(N=size)
    return simulated(
        survey=pd.concat(parts, ignore_index=True),
        census=census,
        truth=census.assign(total=frequency @ values),
    )


def gp_visits(seed: int = 1, fraction: float = 1) -> Tables:
    """Visits to a general practitioner: 39,900 people times `fraction`, in 22 x 5 x 2 x 8 cells."""
    rng = np.random.default_rng(seed)
    strata = ["rural", "small town", "town", "city", "metropolis"]
    factors = {
        "stratum": _levels(strata, [0.25, 0.17, 0.13, 0.28, 0.17], [0, 0.04, 0.02, 0, -0.08]),
        "sex": {"female": (0.515, 0.25), "male": (0.485, 0)},
        "age": _levels(_AGES, _AGE_SHARES, [0, -0.1, -0.35, -0.3, -0.25, 0, 0.35, 0.8]),
    }

    def distribution(effect: Array) -> Array:
        chances = _gamma_poisson(np.exp(effect), 1.3, 0.5)
        heaped = 0.45 * chances[:, 8:17]
        chances[:, 8:17] -= heaped
        chances[:, 12] += heaped.sum(axis=1)
        return chances

    sizes = (28_259 * fraction, 39_900 * fraction)
    return _populate(_cells(factors, rng), "visits", FRANCE["gp"], distribution, sizes, rng)


def specialist_visits(seed: int = 1, fraction: float = 1) -> Tables:
    """Visits to a specialist: 39,900 people times `fraction`, in 95 counties x 2 x 8 cells."""
    rng = np.random.default_rng(seed)
    factors = {
        "sex": {"female": (0.515, 0.55), "male": (0.485, 0)},
        "age": _levels(_AGES, _AGE_SHARES, [0, -0.5, -0.6, -0.1, -0.15, 0.05, 0.25, 0.3]),
    }
    counties = pd.DataFrame({"region": _REGIONS.repeat(_COUNTIES)})
    counties["county"] = [f"{i:02}" for i in range(1, 96)]
    counties["share"] = np.concatenate([rng.dirichlet(np.full(k, 5)) for k in _COUNTIES])
    counties["own"] = rng.normal(0, 0.1, len(counties))
    cells = counties.merge(_cells(factors, rng))
    cells["N"] *= cells.pop("share")
    cells["effect"] += cells.pop("own")

    def distribution(effect: Array) -> Array:
        return _gamma_poisson(np.exp(effect), 3.68, 0)

    sizes = (28_259 * fraction, 39_900 * fraction)
    return _populate(cells, "visits", FRANCE["specialist"], distribution, sizes, rng)


def overweight(seed: int = 1, fraction: float = 1) -> Tables:
    """Overweight: 26,930 adults times `fraction`, in 22 x 2 x 12 cells, without noise."""
    rng = np.random.default_rng(seed)
    ages = [*(f"{start}-{start + 4}" for start in range(20, 75, 5)), "75+"]
    shares = [0.085, 0.095, 0.095, 0.1, 0.095, 0.095, 0.09, 0.065, 0.06, 0.065, 0.055, 0.1]
    effects = [0, 0.35, 0.65, 0.8, 0.95, 1.15, 1.35, 1.45, 1.5, 1.45, 1.35, 1.0]
    factors = {
        "sex": {"female": (0.52, -3), "male": (0.48, -2.95)},
        "age": _levels(ages, shares, effects),
    }

    def distribution(effect: Array) -> Array:
        return np.column_stack([expit(-effect), expit(effect)])

    sizes = (26_930 * fraction * 28_259 / 39_900, 26_930 * fraction)
    cells = _cells(factors, rng, scale=0.75)
    return _populate(cells, "overweight", FRANCE["overweight"] / 100, distribution, sizes, rng)
