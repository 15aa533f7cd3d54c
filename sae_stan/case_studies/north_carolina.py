"""Sudden infant deaths in 100 counties: real counts with an exposure, spatial models and maps."""

import numpy as np
import pandas as pd

import sae_stan as sae

from .study import Study, Tables

TITLE = "Sudden infant deaths per 1,000 births in North Carolina, 1974-78 (Cressie 1991)"


def tables(quick: bool, seed: int) -> Tables:
    counties = sae.datasets.north_carolina()
    overall = counties["SID74"].sum() / counties["BIR74"].sum()
    return {
        "counties": counties.assign(
            rate=1000 * counties["SID74"] / counties["BIR74"],
            # From the state's rate: a county's own would give no deaths a variance of zero.
            se=1000 * np.sqrt(overall * (1 - overall) / counties["BIR74"]),
            nonwhite=counties["NWBIR74"] / counties["BIR74"],
            thousand_births=counties["BIR74"] / 1000,
        )
    }


def analyse(study: Study, counties: pd.DataFrame) -> None:
    graph, shapes = (
        sae.datasets.north_carolina_neighbours(),
        sae.datasets.path("north_carolina.geojson"),
    )
    fits = {}
    for effects in ("iid", "leroux") if study.quick else ("iid", "leroux", "bym2"):
        model = sae.CountModel(
            "SID74 ~ nonwhite",
            counties,
            area="fips",
            exposure="thousand_births",
            dispersion="none",
            effects=effects,
            neighbours=None if effects == "iid" else graph,
        )
        fits[effects] = study.fit_model(effects, model)
    study.add_table(
        "loo", "Leave-one-out comparison", sae.compare(fits).reset_index(), printed=True
    )
    results = {name: fit.estimates() for name, fit in fits.items()}
    estimates = results["leroux"]
    direct = counties[["fips", "rate", "se"]].rename(columns={"rate": "estimate"})
    study.add_figure("map", "The Leroux model", sae.plots.choropleth(estimates, shapes))
    study.add_figure(
        "cv", "CV by number of neighbours", sae.plots.cv(estimates, direct, neighbours=graph)
    )

    later = 1000 * counties["SID79"] / counties["BIR79"]
    guesses = {
        name: counties["fips"].map(table.set_index("fips")["estimate"])
        for name, table in results.items()
    }
    guesses |= {
        "direct": counties["rate"],
        "state rate": np.average(counties["rate"], weights=counties["BIR74"]),
    }
    errors = pd.Series(
        {name: ((later - guess) ** 2).mean() ** 0.5 for name, guess in guesses.items()}
    )
    table = errors.rename_axis("estimator").reset_index(name="rmse")
    study.add_table(
        "forecast", "Error in forecasting the raw rates of 1979-84", table, printed=True
    )
    study.findings.append(
        f"The next period's rates are forecast with an RMSE of {errors['leroux']:.2f} by the "
        f"Leroux model, {errors['direct']:.2f} by the raw rates and {errors['state rate']:.2f} by "
        "the state's rate."
    )
    study.publish(fits["leroux"], estimates, direct=direct, boundaries=shapes, names="name")
