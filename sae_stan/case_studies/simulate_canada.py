"""A simulated British Columbia and health survey, after the design in Zhou & You (2007).

From the paper: the 20 regions, their graph, the six covariates' meanings, and which
regions have the largest and smallest samples. It states no rates, sample sizes or
variances, so those are assumed: a rate near 7.5% with Leroux effects (lambda 0.8).
"""

import numpy as np
import pandas as pd

from .published import HEALTH_REGIONS
from .study import simulated

COVARIATES = ["population", "asthma_any", "asthma_main", "diabetes_any", "diabetes_main", "visits"]
_THOUSANDS = [
    70,
    70,
    100,
    200,
    115,
    205,
    490,
    280,
    65,
    210,
    105,
    65,
    75,
    55,
    110,
    520,
    175,
    155,
    145,
    290,
]


def british_columbia(seed: int = 1) -> dict[str, pd.DataFrame]:
    """The regions with their covariates, a weighted sample of people, and the true rates."""
    rng = np.random.default_rng(seed)
    names = [name for name, _ in HEALTH_REGIONS.values()]
    adjacency = np.array(
        [[j in near for j in HEALTH_REGIONS] for _, near in HEALTH_REGIONS.values()]
    )
    precision = 0.8 * (np.diag(adjacency.sum(axis=1)) - adjacency) + 0.2 * np.eye(20)
    population = 1000 * np.array(_THOUSANDS)
    asthma, diabetes = rng.lognormal(0, 0.2, (2, 20))
    effects = rng.multivariate_normal(np.zeros(20), 0.016**2 * np.linalg.inv(precision))
    cases = rng.binomial(population, 0.075 + 0.02 * (asthma - 1) + effects)

    def recorded(rate: float | np.ndarray) -> np.ndarray:
        return rng.poisson(population * rate * rng.lognormal(0, 0.1, 20))

    rates = [0.004 * asthma, 0.0015 * asthma, 0.01 * diabetes, 0.002 * diabetes, 0.15]
    columns = dict(zip(COVARIATES, [population, *map(recorded, rates)], strict=True))
    sizes = np.rint(620 * (population / population.min()) ** 0.35).astype(int)
    sizes[names.index("South Fraser Valley")] = sizes.max() + 80
    parts = []
    for name, n, total, ill in zip(names, sizes, population, cases, strict=True):
        weight = rng.lognormal(0, 0.6, n)
        has_asthma = (rng.choice(total, n, replace=False) < ill).astype(int)
        parts.append(
            pd.DataFrame(
                {"region": name, "asthma": has_asthma, "weight": weight * total / weight.sum()}
            )
        )
    return simulated(
        survey=pd.concat(parts, ignore_index=True),
        regions=pd.DataFrame({"region": names, **columns}),
        truth=pd.DataFrame({"region": names, "truth": cases / population}),
    )
