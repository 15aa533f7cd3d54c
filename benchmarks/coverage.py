"""Repeated sampling under each model, at default settings: python -m benchmarks.coverage

Each replicate draws new area effects, a finite population and a sample, and checks
whether the 95% interval of each area holds that area's true value.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import sae_stan as sae
from benchmarks.common import options, replicated
from tests import dense
from tests.simulated import CLASSES, lattice, members

Case = tuple[Any, dict[str, Any], np.ndarray]  # a model, its population, and the truth
UNSAMPLED = 6


@dataclass(frozen=True)
class Design:
    areas: int = 24
    spread: float = 1  # multiplies the SD of the area effects
    rare: bool = False
    unequal: bool = False

    def sizes(self, typical: int) -> np.ndarray:
        ends = (2, 10 * typical) if self.unequal else (typical / 2, 2 * typical)
        return np.append(np.geomspace(*ends, self.areas).round(), np.zeros(UNSAMPLED)).astype(int)


def area_level(rng: np.random.Generator, design: Design, kind: str) -> Case:
    n = rng.permutation(design.sizes(20))
    x, edges, effects = (
        rng.normal(size=len(n)),
        lattice(2, len(n) // 2),
        "leroux" if kind == "leroux" else "iid",
    )
    covariance = dense.covariance(effects, dense.adjacency(edges, range(len(n))), 1, 0.7)
    truth = 10 + x + design.spread * rng.multivariate_normal(0 * x, covariance)
    se = 4 / np.sqrt(np.where(n > 0, n, np.nan))
    y = truth + se * rng.normal(size=len(n))
    if kind == "you-chapman":
        se *= np.sqrt(rng.chisquare(np.maximum(n - 1, 1)) / (n - 1))
    model = sae.AreaModel(
        "y ~ x",
        pd.DataFrame({"area": range(len(n)), "x": x, "y": y, "se": se, "n": n}),
        area="area",
        se="se",
        n="n",
        effects=effects,
        neighbours=sae.Neighbours.from_edges(edges) if kind == "leroux" else None,
        sampling_variance="estimated" if kind == "you-chapman" else "known",
    )
    return model, {}, truth


def unit_level(rng: np.random.Generator, design: Design, kind: str) -> Case:
    n, size = design.sizes(40), 2000
    area, x = np.repeat(np.arange(len(n)), size), rng.integers(-1, 2, len(n) * size)
    predictor = 0.5 * x + rng.normal(0, 0.4 * design.spread, len(n))[area]
    if kind == "count":
        mu = np.exp(predictor + (-3.5 if design.rare else 1))
        family, y = sae.CountModel, rng.poisson(rng.gamma(mu**0.5 / 1.3, 1.3 * mu**0.5))
    elif kind == "binary":
        family, y = sae.BinaryModel, rng.binomial(1, expit(predictor - (4 if design.rare else 1)))
    else:
        family, y = (
            sae.MQuantileModel if kind == "m-quantile" else sae.NestedErrorModel,
            rng.normal(predictor),
        )
    people = pd.DataFrame({"area": area, "x": x, "y": y})
    cells = people.groupby(["area", "x"]).size().reset_index(name="N")
    model = family("y ~ x", people[np.arange(len(area)) % size < n[area]], area="area")
    return model, {"population": cells, "size": "N"}, np.bincount(area, y) / size


def classes(rng: np.random.Generator, design: Design, kind: str) -> Case:
    n, size = design.sizes(6), 80
    ward = np.repeat(np.arange(len(n)), size)
    homes = pd.DataFrame({"area": ward, "home": np.arange(len(ward)) % size})
    homes["x"], homes["size"] = rng.integers(0, 2, len(ward)), 1 + rng.poisson(3, len(ward))
    psi = np.array([0.56, 0.42, 0.02] if design.rare else [0.5, 0.35, 0.15])
    if kind == "multinomial":
        logs = np.log(psi) + np.outer(homes["x"] - 0.5, [0, 0.4, -0.6])
        logs[:, 1:] += rng.normal(0, 0.5 * design.spread, (len(n), 2))[ward]
        shares = softmax(logs, axis=1)
    else:
        shares = rng.dirichlet(psi * 15 / max(design.spread**2, 1e-9), len(n))[ward]
    if kind != "homogeneous":
        shares = rng.gamma(4 * shares) + 1e-300
    homes[CLASSES] = rng.multinomial(homes["size"], shares / shares.sum(axis=1, keepdims=True))
    sample = members(homes[homes["home"] < n[ward]])
    if kind == "multinomial":
        model = sae.MultinomialModel("health ~ x", sample, area="area", household="home")
    else:
        household = None if kind == "homogeneous" else "home"
        model = sae.DirichletModel("health", sample, area="area", household=household)
    counts = homes.groupby("area")[sorted(set(sample["health"]))].sum().to_numpy()
    truth = counts / np.bincount(ward, homes["size"])[:, None]
    return model, {"population": homes, "size": "size"}, truth.ravel()


FAMILIES = {
    **dict.fromkeys(["fay-herriot", "you-chapman", "leroux"], area_level),
    **dict.fromkeys(["count", "binary", "nested-error", "m-quantile"], unit_level),
    **dict.fromkeys(["homogeneous", "heterogeneous", "multinomial"], classes),
}
DESIGNS = {
    "ordinary": (Design(), FAMILIES),
    "8 areas": (Design(areas=8), FAMILIES),
    "zero variance": (Design(spread=0), FAMILIES),
    "rare": (Design(rare=True), ["count", "binary", "homogeneous", "heterogeneous", "multinomial"]),
    "unequal": (Design(unequal=True), FAMILIES),
}


def one(kind: str, design: Design, replicate: int) -> dict[str, float]:
    model, population, truth = FAMILIES[kind](np.random.default_rng([95, replicate]), design, kind)
    fit = model.fit(seed=replicate, engine="embedded", progress=False)
    table = fit.estimates(**population)
    covered = (table["lower"] - 1e-12 <= truth) & (truth <= table["upper"] + 1e-12)
    return {
        "sampled": covered[table["n"] > 0].mean(),
        "unsampled": covered[table["n"] == 0].mean(),
        "passed": fit.diagnostics().ok,
        "retried": any("again" in note for note in fit.notes),
    }


if __name__ == "__main__":
    cases = {
        f"{kind} | {name}": partial(one, kind, design)
        for name, (design, kinds) in DESIGNS.items()
        for kind in kinds
    }
    print("| Model | Design | Sampled | Unsampled | Passed | Retried |")
    print("|---" * 6 + "|")
    for name, results in replicated(cases, options(__doc__, 200)):
        table = 100 * pd.DataFrame(results).astype(float)
        covers = (f"{table[k].mean():.1f} ± {table[k].sem():.1f}" for k in ("sampled", "unsampled"))
        rates = (f"{table[k].mean():.1f}" for k in ("passed", "retried"))
        print(f"| {name} | {' | '.join([*covers, *rates])} |", flush=True)
