"""Small simulated data sets for the tests. They share no code with the package."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax

import sae_stan as sae
from tests.seeds import generator, salted

CLASSES = ["excellent", "good", "poor"]


def scores(rng, size, law=stats.norm):
    """The law's quantiles in random order: a sample whose shape owes nothing to luck."""
    return rng.permutation(law.ppf((np.arange(size) + 0.5) / size))


def systematic(rng, chance):
    """Ones with these chances, whose count in any run of rows is within one of its mean."""
    return np.diff(np.floor(rng.random() + np.r_[0, np.cumsum(chance)])).astype(int)


def lattice(rows, columns):
    ids = np.arange(rows * columns).reshape(rows, columns)
    ends = [
        np.r_[ids[:-1].ravel(), ids[:, :-1].ravel()],
        np.r_[ids[1:].ravel(), ids[:, 1:].ravel()],
    ]
    return pd.DataFrame({"from": ends[0], "to": ends[1]})


def grid_graph(rows=3, columns=4):
    return sae.Neighbours.from_edges(lattice(rows, columns))


def areas(seed=1, count=12, sd=0.05, level=0.3):
    rng = generator(seed)
    x, n = rng.normal(size=count), rng.integers(5, 60, count)
    truth = level + 0.04 * x + sd * rng.normal(size=count)
    se = 0.2 / np.sqrt(n)
    return pd.DataFrame(
        {
            "area": np.arange(count),
            "region": np.where(np.arange(count) < count // 3, "north", "south"),
            "x": x,
            "n": n,
            "N": rng.integers(500, 5000, count),
            "se": se,
            "y": rng.normal(truth, se),
            "truth": truth,
        }
    )


def typical_areas(seed=1):
    """Areas that pass every check of `y ~ x`, which chance alone would fail now and then.

    The errors are normal scores, in the order that is least related to x and to the precision.
    """
    rng, table = generator(seed, 1), areas(seed).drop(columns="truth")
    table["x"] = scores(rng, len(table))
    orders = np.array([scores(rng, len(table)) for _ in range(500)])
    others = stats.zscore([table["x"], table["x"] ** 2, table["n"]], axis=1)
    related = np.abs(stats.zscore([orders, orders**2], axis=2) @ others.T).max(axis=(0, 2))
    errors = np.hypot(0.05, table["se"]) * orders[related.argmin()]
    return table.assign(y=0.3 + 0.04 * table["x"] + errors)


def people(seed=1, areas=12, size=400, sd=0.3, alpha=1.2, kappa=0.5):
    """A population with a count, a yes/no answer and a skewed amount."""
    rng = generator(seed)
    table = pd.DataFrame({"area": np.repeat(np.arange(areas), size)})
    table["region"] = np.where(table["area"] < areas // 3, "north", "south")
    table["sex"] = rng.choice(["female", "male"], len(table))
    table["age"] = rng.integers(0, 3, len(table))
    eta = (
        rng.normal(0, sd, areas)[table["area"]]
        + 0.5 * table["age"]
        - 0.3 * (table["sex"] == "male")
    )
    mu = np.exp(0.3 + eta)
    table["visits"] = rng.poisson(rng.gamma(mu ** (1 - kappa) / alpha, alpha * mu**kappa))
    table["ill"] = rng.binomial(1, expit(eta - 1))
    table["income"] = np.exp(3 + eta + rng.normal(0, 0.6, len(table)))
    return table


def sample(population, per_area=40, seed=2):
    return population.groupby("area").sample(per_area, random_state=salted(seed))


def cells(population, columns=("region", "area", "sex", "age")):
    return population.groupby(list(columns)).size().rename("N").reset_index()


def households(seed=1, wards=20, size=30, rare=0.12, tau=4, sd=0.4):
    """A census with each household's true class counts. Numbers restart in each ward."""
    rng = generator(seed)
    table = pd.DataFrame(
        {"ward": np.repeat(np.arange(wards), size), "hh": np.tile(np.arange(size), wards)}
    )
    table["district"] = table["ward"] // 5
    table["x"] = rng.normal(size=len(table))
    table["members"] = 1 + rng.poisson(3.5, len(table))
    logs = np.log([0.55, 0.45 - rare, rare]) + np.outer(table["x"], [0, -0.3, -0.5])
    logs[:, 1:] += rng.normal(0, sd, (wards, 2))[table["ward"]]
    shares = rng.gamma(tau * softmax(logs, axis=1)) + 1e-300
    table[CLASSES] = rng.multinomial(table["members"], shares / shares.sum(axis=1, keepdims=True))
    return table


def members(homes):
    """One row a person."""
    long = homes.melt([c for c in homes if c not in CLASSES], CLASSES, "health", "count")
    return long.loc[long.index.repeat(long["count"])].drop(columns="count").reset_index(drop=True)


def household_survey(census, wards=15, per_ward=10, seed=2):
    homes = (
        census[census["ward"] < wards].groupby("ward").sample(per_ward, random_state=salted(seed))
    )
    return homes.drop(columns=CLASSES), members(homes)


def homes(seed=1, areas=8, size=150):
    """Households with one income each, which falls with their number of members."""
    rng = generator(seed)
    table = pd.DataFrame({"area": np.repeat(np.arange(areas), size)})
    table["region"] = np.where(table["area"] % 3, "inland", "coast")
    table["members"], table["village"] = 1 + rng.poisson(2, len(table)), table.index // 25
    table["x"] = rng.normal(0.5 - 0.2 * table["members"])
    log_income = 8.2 + 0.4 * table["x"] + rng.normal(0, 0.2, areas)[table["area"]]
    table["income"] = np.exp(rng.normal(log_income, 0.5))
    return table.assign(poor=(table["income"] < 2500).astype(int))
