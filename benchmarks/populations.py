"""Repeated samples from two real populations: python -m benchmarks.populations

Needs the reference data. The EBLUPs are by restricted maximum likelihood, written here.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import sae_stan as sae
from benchmarks.common import REFERENCE, options, replicated


@cache
def read(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / name)


def unit_eblup(
    sample: pd.DataFrame, people: pd.DataFrame, area: str, y: str, x: list[str]
) -> pd.Series:
    """The nested-error EBLUP of each area's finite-population mean."""
    table = sample[[y, *x]].assign(one=1).astype(float)
    grouped = table.groupby(sample[area])
    means, n = grouped.mean(), grouped.size()
    within = (table - grouped.transform("mean")).to_numpy()

    def solve(ratio: float) -> tuple[float, np.ndarray]:
        products = (
            within.T @ within + (means.T * (n / (1 + n * ratio))).to_numpy() @ means.to_numpy()
        )
        beta = np.linalg.solve(products[1:, 1:], products[1:, 0])
        squares, determinants = products[0, 0] - products[0, 1:] @ beta, np.log1p(n * ratio).sum()
        return (len(table) - len(beta)) * np.log(squares) + determinants + np.linalg.slogdet(
            products[1:, 1:]
        )[1], beta

    ratio = minimize_scalar(lambda r: solve(r)[0], bounds=(0, 10)).x
    beta = solve(ratio)[1]
    residual = means[y] - means.iloc[:, 1:] @ beta
    everyone = people[x].assign(one=1).astype(float).groupby(people[area])
    effect, sampled = n * ratio / (1 + n * ratio) * residual, n / everyone.size()
    return everyone.mean() @ beta + (effect + sampled * (residual - effect)).fillna(0)


def area_eblup(areas: pd.DataFrame) -> pd.Series:
    """The Fay-Herriot EBLUP."""
    x, seen = (
        np.column_stack([np.ones(len(areas)), areas["x"]]),
        areas["estimate"].notna().to_numpy(),
    )
    y, noise = areas["estimate"].to_numpy()[seen], areas["se"].to_numpy()[seen] ** 2

    def solve(variance: float) -> tuple[float, np.ndarray]:
        weight = 1 / (variance + noise)
        information = (x[seen].T * weight) @ x[seen]
        fitted = x @ np.linalg.solve(information, (x[seen].T * weight) @ y)
        residual = y - fitted[seen]
        fitted[seen] += variance * weight * residual
        return weight @ residual**2 - np.log(weight).sum() + np.linalg.slogdet(information)[
            1
        ], fitted

    return pd.Series(
        solve(minimize_scalar(lambda v: solve(v)[0], bounds=(0, y.var())).x)[1], areas["cname"]
    )


def score(
    table: pd.DataFrame, truth: pd.Series, direct: pd.Series, eblup: pd.Series
) -> dict[str, float]:
    table = table.set_index(truth.index.name).loc[truth.index]
    covered, sampled = truth.between(table["lower"], table["upper"]), table["n"] > 0
    estimates = {"model": table["estimate"], "direct": direct, "eblup": eblup}
    errors = {name: ((values - truth)[sampled] ** 2).mean() for name, values in estimates.items()}
    return errors | {"sampled": covered[sampled].mean(), "unsampled": covered[~sampled].mean()}


def schools(kind: str, replicate: int) -> dict[str, float]:
    """Samples stratified like apistrat: 100 elementary, 50 middle and 50 high schools."""
    people, rng = read("api/apipop.csv"), np.random.default_rng([1, replicate])
    strata = [(part, 100 if name == "E" else 50) for name, part in people.groupby("stype")]
    sample = pd.concat(
        [
            part.sample(n, random_state=rng).assign(w=len(part) / n, fpc=len(part))
            for part, n in strata
        ]
    )
    direct = sae.direct("api00", sample, area="cname", weights="w", strata="stype", fpc="fpc")
    if kind == "area":
        areas = (
            people.groupby("cname")["api99"]
            .mean()
            .reset_index(name="x")
            .merge(sae.smooth_variances(direct), how="left")
        )
        model, population = sae.AreaModel("estimate ~ x", areas, area="cname", se="se", n="n"), None
        eblup = area_eblup(areas)
    else:
        model, population = (
            sae.NestedErrorModel("api00 ~ api99 + stype", sample, area="cname"),
            people,
        )
        dummies = [
            t.assign(high=t["stype"] == "H", middle=t["stype"] == "M") for t in (sample, people)
        ]
        eblup = unit_eblup(*dummies, "cname", "api00", ["api99", "high", "middle"])
    table = model.fit(seed=replicate, engine="embedded", progress=False).estimates(population)
    return score(
        table, people.groupby("cname")["api00"].mean(), direct.set_index("cname")["estimate"], eblup
    )


def vietnam(response: str, replicate: int) -> dict[str, float]:
    """A tenth of the people, with a tenth of the communes held out."""
    people, rng = read("vietnam/vietnam.csv"), np.random.default_rng([2, replicate])
    people = people.assign(
        any_visit=people["pharvis"] > 0, male=people["sex"] == "male", old=people["age_years"] >= 45
    )
    held_out = rng.choice(people["commune"].unique(), 19, replace=False)
    sample = people[~people["commune"].isin(held_out)].sample(frac=0.1, random_state=rng)
    family, x = (
        sae.CountModel if response == "pharvis" else sae.BinaryModel,
        ["male", "old", "insurance"],
    )
    model = family(f"{response} ~ {' + '.join(x)}", sample, area="commune")
    table = model.fit(seed=replicate, engine="embedded", progress=False).estimates(people)
    truth, direct = (t.groupby("commune")[response].mean() for t in (people, sample))
    return score(table, truth, direct, unit_eblup(sample, people, "commune", response, x))


CASES = {
    "California schools, Fay-Herriot": partial(schools, "area"),
    "California schools, nested error": partial(schools, "unit"),
    "Vietnam pharmacy visits, count": partial(vietnam, "pharvis"),
    "Vietnam any visit, binary": partial(vietnam, "any_visit"),
}

if __name__ == "__main__":
    print(
        "| Population and model | RMSE | Direct | EBLUP | Sampled | Unsampled "
        "|\n|---|---|---|---|---|---|"
    )
    for name, results in replicated(CASES, options(__doc__, 30)):
        table = pd.DataFrame(results)
        errors = (f"{table[k].mean() ** 0.5:.3g}" for k in ("model", "direct", "eblup"))
        covers = (
            f"{100 * table[k].mean():.1f} ± {100 * table[k].sem():.1f}"
            for k in ("sampled", "unsampled")
        )
        print(f"| {name} | {' | '.join([*errors, *covers])} |", flush=True)
