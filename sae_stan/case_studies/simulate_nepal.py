"""A simulated rural Terai and living standards survey, after the design in Nandram (2020).

From the paper: the numbers of wards, households and people, six household and three
ward covariates, 101 wards of 12 sampled households, and the shares of the classes.
Assumed: the covariates, their effects, and the ward and household variation. Wards are
sampled at random, so no bias in an estimate can come from selection.
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

from .published import HEALTH_CLASSES, HEALTH_SHARES
from .study import simulated

HOUSEHOLD_COVARIATES = ["members", "children", "literate_head", "own_land", "piped_water", "assets"]
WARD_COVARIATES = ["ward_literacy", "ward_farming", "ward_remoteness"]


def terai(seed: int = 1, wards: int = 12_234, sampled_wards: int = 101) -> dict[str, pd.DataFrame]:
    """A household census, the survey's households and people, and each ward's true counts."""
    rng = np.random.default_rng(seed)
    homes, people = (round(total * wards / 12_234) for total in (1_686_317, 9_744_810))
    sizes = 20 + rng.multinomial(homes - 20 * wards, rng.dirichlet(np.full(wards, 3)))
    ward = np.repeat(np.arange(wards), sizes)
    members = 1 + rng.multinomial(people - homes, rng.dirichlet(np.full(homes, 12)))
    literacy = rng.beta(4, 5, wards)[ward]
    census = pd.DataFrame(
        {
            "ward": ward + 1,
            "household": np.arange(homes) - np.repeat(sizes.cumsum() - sizes, sizes) + 1,
            "members": members,
            "children": (rng.binomial(members - 1, 0.45) / members).round(2),
            "literate_head": rng.binomial(1, literacy),
            "own_land": rng.binomial(1, 0.7, homes),
            "piped_water": rng.binomial(1, 0.3, homes),
            "assets": rng.normal(2 * literacy - 0.9, 1).round(2),
            "ward_literacy": literacy.round(3),
            "ward_farming": rng.beta(6, 3, wards).round(3)[ward],
            "ward_remoteness": rng.gamma(2, 0.5, wards).round(3)[ward],
        }
    )
    x = census[HOUSEHOLD_COVARIATES + WARD_COVARIATES].to_numpy(dtype=float)
    good = np.array([0, -0.4, -0.15, 0, -0.1, -0.15, -0.6, 0.3, 0.15])
    poor = np.array([-0.03, -0.9, -0.3, -0.1, -0.2, -0.3, -0.8, 0.3, 0.25])
    effects = rng.multivariate_normal([0, 0], [[0.36, 0.15], [0.15, 0.3]], wards)[ward]
    logs = np.column_stack([np.zeros(homes), x @ good + effects[:, 0], x @ poor + effects[:, 1]])
    for _ in range(6):
        logs += np.log(HEALTH_SHARES / (members @ softmax(logs, axis=1) / people))
    shares = rng.gamma(3 * softmax(logs, axis=1)) + 1e-300
    counts = rng.multinomial(members, shares / shares.sum(axis=1, keepdims=True))
    truth = pd.DataFrame(counts, columns=HEALTH_CLASSES).groupby(census["ward"]).sum().reset_index()

    chosen = np.sort(rng.choice(wards, sampled_wards, replace=False))
    starts = sizes.cumsum() - sizes
    rows = np.concatenate([starts[w] + rng.choice(sizes[w], 12, replace=False) for w in chosen])
    households = census.iloc[rows].reset_index(drop=True)
    households["household"] = np.tile(np.arange(1, 13), sampled_wards)
    households["weight"] = sizes[ward[rows]] / 12
    # The survey came years after the census, so some answers no longer agree with it.
    for name in ("own_land", "piped_water"):
        households[name] ^= rng.random(len(rows)) < 0.08
    changed = rng.random(len(rows)) < 0.2
    households["assets"] = (households["assets"] + changed * rng.normal(0, 0.2, len(rows))).round(2)
    home, health = np.divmod(np.repeat(np.arange(3 * len(rows)), counts[rows].ravel()), 3)
    survey = households.loc[home, ["ward", "household"]].assign(
        health=np.array(HEALTH_CLASSES)[health]
    )
    return simulated(
        survey=survey.reset_index(drop=True), households=households, census=census, truth=truth
    )
