"""Small fits of every kind. Once released, the files in fixtures/ must never be rewritten."""

import warnings
from pathlib import Path

import pandas as pd

import sae_stan as sae
from tests import simulated
from tests.seeds import unsalted

FIXTURES = Path(__file__).parents[1] / "fixtures"
with unsalted():
    PEOPLE = simulated.people(areas=6, size=60).assign(w=lambda t: 1.0 + t["age"])
    PEOPLE["village"] = 10 * PEOPLE["area"] + PEOPLE.index % 4
    SAMPLE, AREAS = simulated.sample(PEOPLE[PEOPLE["area"] < 5], 20), simulated.areas()
    CENSUS = simulated.households(wards=6, size=12)
    SURVEYED, MEMBERS = simulated.household_survey(CENSUS, 5, 6)


def models():
    sample, homes = SAMPLE.copy(), MEMBERS.copy()
    areas = AREAS.assign(region=lambda t: pd.Categorical(t["region"]))
    for table in (sample, homes, areas):
        table.attrs["simulated"] = True
    spatial = {
        "effects": "bym2",
        "neighbours": simulated.grid_graph(),
        "priors": sae.Priors(area_variance=(2, 0.01)),
    }
    return {
        "area": sae.AreaModel("y ~ x + region", areas, area="area", se="se", **spatial),
        "count": sae.CountModel(
            "visits ~ sex + age", sample, area="area", noise="cell", weights="w"
        ),
        "binary": sae.BinaryModel(
            "sex ~ C(age)", sample, area="area", success="male", link="probit"
        ),
        "nested-error": sae.NestedErrorModel(
            "income ~ center(age)", sample, area="area", transform="box-cox"
        ),
        "mquantile": sae.MQuantileModel("income ~ age", sample, area="area"),
        "dirichlet": sae.DirichletModel(
            "health", homes, area="ward", household="hh", order=simulated.CLASSES
        ),
        "multinomial": sae.MultinomialModel("health ~ x", homes, area="ward", household="hh"),
        "clusters": sae.BinaryModel(
            "I(visits > 1) ~ age + (1 | sex)", sample, area="area", psu="village", weights="w"
        ),
        "exposure": sae.CountModel("visits ~ sex", sample, area="area", exposure="w"),
    }


def population(name):
    if name in ("dirichlet", "multinomial"):
        return {"population": CENSUS, "size": "members"}
    if name == "exposure":
        return {"population": PEOPLE, "size": "w"}
    return {"population": AREAS, "size": "N"} if name == "area" else {"population": PEOPLE}


if __name__ == "__main__":
    from sae_stan.fitting.fit_file import FORMAT_VERSION

    warnings.simplefilter("ignore", sae.ConvergenceWarning)
    folder = FIXTURES / f"format-{FORMAT_VERSION}"
    for name, model in models().items():
        if not (folder / f"{name}.nc").exists():
            fit, given = model.fit(seed=1, chains=2, draws=60, progress=False), population(name)
            fit.save(folder / f"{name}.nc")
            given["population"].assign(data="simulated").to_csv(
                folder / f"{name}.population.csv", index=False
            )
            fit.estimates(**given).assign(data="simulated").to_csv(
                folder / f"{name}.estimates.csv", index=False
            )
