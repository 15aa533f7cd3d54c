"""Small simulated data for each program in stan_models/published, and our model of the same."""

from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_stan as sae
from sae_stan.engines.programs import program_source
from tests import dense, simulated
from tests.seeds import generator


@dataclass
class Case:
    model: object
    data: dict
    names: dict  # from our parameters to the paper's
    start: dict = field(default_factory=dict)  # on the unconstrained scale


def published_source(name):
    return program_source(f"published/{name}")


def _crossed(per_cell, **levels):
    """People in every cell of the paper's indices, and the Stan data that say who is where."""
    cells = pd.DataFrame(product(*(range(1, n + 1) for n in levels.values())), columns=[*levels])
    people = cells.loc[cells.index.repeat(per_cell)].rename_axis("cell").reset_index()
    data = {index.upper(): count for index, count in levels.items()} | cells.to_dict("list")
    return people, data | {"C": len(cells), "n": len(people), "cell": people["cell"] + 1}


def _coefficient_names(people, **vectors):
    names = {f"v[{i}]": f"beta_1[{i}]" for i in people["i"].unique()}
    for index, vector in vectors.items():
        for level in people[index].unique()[1:]:
            names[f"beta[C({index})[T.{level}]]"] = f"{vector}[{level - 1}]"
    return names


def visits(dispersion):
    rng = generator(1)
    vectors = {"j": "beta_2", "s": "beta_3", "k": "beta_4"}
    if dispersion == "linear":
        del vectors["j"]
        people, data = _crossed(3, i=3, s=2, k=3)
    else:
        people, data = _crossed(2, i=3, j=2, s=2, k=3)
    # Means that differ widely tell alpha from kappa.
    mu = np.exp(0.2 * people["i"] - 0.3 * people["s"] + 1.1 * people["k"] + 0.3)
    nu = pd.Series(rng.gamma(mu**0.5 / 0.8, 0.8 * mu**0.5))
    if dispersion == "cell":
        nu = nu.groupby(people["cell"]).transform("first")
    people["y"] = rng.poisson(nu)
    formula = "y ~ " + " + ".join(f"C({index})" for index in vectors)
    model = sae.CountModel(
        formula, people, area="i", dispersion=dispersion, effects="fixed", priors="paper"
    )
    start = {"none": {}, "linear": {"alpha": -4.5}}.get(dispersion, {"alpha": -4.5, "kappa": -4.2})
    names = _coefficient_names(people, **vectors) | {name: name for name in start}
    return Case(model, data | {"y": people["y"]}, names, start)


def overweight(link, noise, per_cell=3):
    # With fewer coefficients, the prior of sigma would keep a second mode at zero.
    people, data = _crossed(per_cell, i=3, s=2, k=4)
    rate = expit(1.1 * people["k"] - 1.2 * people["s"] + 0.5 * people["i"] - 2)
    people["y"] = simulated.systematic(generator(1), rate)  # chance could separate the data
    model = sae.BinaryModel(
        "y ~ C(s) + C(k)", people, area="i", link=link, noise=noise, effects="fixed", priors="paper"
    )
    names = _coefficient_names(people, s="beta_2", k="beta_3")
    if noise == "none":
        return Case(model, data | {"y": people["y"]}, names)
    return Case(model, data | {"y": people["y"]}, names | {"sigma": "sigma"})


def asthma(effects, sampling_variance):
    table, edges = simulated.areas(sd=0.15, level=0.5).assign(n=5), simulated.lattice(3, 4)
    adjacency, small = dense.adjacency(edges, range(12)), 1e-4
    data = {"m": 12, "p": 2, "X": np.column_stack([np.ones(12), table["x"]]), "y": table["y"]}
    data |= {"a_0": small, "b_0": small}
    names = {"beta[Intercept]": "beta[1]", "beta[x]": "beta[2]"}
    if sampling_variance == "known":
        data["sigma2"] = table["se"] ** 2
    else:
        data |= {"s2": table["se"] ** 2, "n": table["n"], "a": [small] * 12, "b": [small] * 12}
    if effects == "leroux":
        data["R"], names["lambda"] = np.diag(adjacency.sum(axis=1)) - adjacency, "lambda"
    model = sae.AreaModel(
        "y ~ x",
        table,
        area="area",
        se="se",
        n="n",
        effects=effects,
        neighbours=sae.Neighbours.from_edges(edges) if effects == "leroux" else None,
        sampling_variance=sampling_variance,
        priors="paper",
    )
    return Case(model, data, names)


def health(household, order=None):
    # Wards and households differ plainly, which keeps tau and eta out of their priors' long tails.
    rng = generator(1)
    homes = pd.DataFrame(product(range(6), range(3)), columns=["ward", "hh"])
    wards = np.array([[7, 2, 1], [2, 6, 2], [5, 3, 2], [2, 3, 5], [6, 2, 2], [3, 5, 2]]) / 10
    shares = [rng.dirichlet(20 * wards[ward]) for ward in homes["ward"]]
    homes[simulated.CLASSES] = rng.multinomial(60, shares)
    model = sae.DirichletModel(
        "health",
        simulated.members(homes),
        area="ward",
        household=household,
        order=order,
        priors="paper",
    )
    overall = "psi" if household else "mu"
    names = {f"psi[{name}]": f"{overall}[{k}]" for k, name in enumerate(simulated.CLASSES, 1)}
    names["tau"] = "tau"
    if household is None:
        counts = homes.groupby("ward")[simulated.CLASSES].sum().to_numpy()
        return Case(model, {"c": 3, "ell": 6, "n": counts}, names)
    data = {"c": 3, "ell": 6, "m": len(homes), "ward": homes["ward"] + 1}
    data["n"] = homes[simulated.CLASSES].to_numpy()
    return Case(model, data, names | {"eta": "eta", "mu[1, poor]": "mu[2,3]"})


def nested_error():
    people = simulated.people(areas=8, size=6, sd=1)
    people["y"] = np.log(people["income"])
    data = {"ell": 8, "n": len(people), "r": 2, "area": people["area"] + 1, "y": people["y"]}
    data["X"] = np.column_stack([np.ones(len(people)), people["age"]])
    names = {"beta[Intercept]": "beta[1]", "beta[age]": "beta[2]", "rho": "rho"}
    names |= {"v[0]": "v[1]", "v[5]": "v[6]"}
    return Case(sae.NestedErrorModel("y ~ age", people, area="area", priors="paper"), data, names)


CASES = {
    "stefan_2008_model_1": partial(visits, "none"),
    "stefan_2008_model_2": partial(visits, "cell"),
    "stefan_2008_model_3": partial(visits, "power"),
    "stefan_2009": partial(visits, "linear"),
    "stefan_2010_model_1": partial(overweight, "logit", "none"),
    "stefan_2010_model_2": partial(overweight, "logit", "individual"),
    "stefan_2010_model_3": partial(overweight, "probit", "none"),
    "stefan_2010_model_4": partial(overweight, "probit", "individual"),
    "zhou_you_2007_model_1": partial(asthma, "iid", "known"),
    "zhou_you_2007_model_2": partial(asthma, "leroux", "known"),
    "zhou_you_2007_model_3": partial(asthma, "iid", "estimated"),
    "zhou_you_2007_model_4": partial(asthma, "leroux", "estimated"),
    "nandram_2020_homogeneous": partial(health, None),
    "nandram_2020_heterogeneous": partial(health, "hh"),
    "nandram_2020_nested_error": nested_error,
}
