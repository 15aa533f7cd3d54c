"""Spending on milk in 43 areas: real direct estimates, and the Fay-Herriot model."""

import pandas as pd

import sae_stan as sae

from .study import Study, Tables

TITLE = "Spending on milk in 43 US areas (Arora & Lahiri 1997)"


def tables(quick: bool, seed: int) -> Tables:
    return {"areas": sae.datasets.milk()}


def analyse(study: Study, areas: pd.DataFrame) -> None:
    model = sae.AreaModel(
        "direct_est ~ C(major_area)", areas, area="small_area", se="std_error", n="samp_size"
    )
    fit = study.fit_model("Fay-Herriot", model)
    estimates, direct = fit.estimates(), model.direct()
    table = sae.beside_direct(estimates, direct)
    columns = [
        "small_area",
        "n",
        "direct",
        "direct_se",
        "estimate",
        "sd",
        "lower",
        "upper",
        "reliability",
    ]
    study.add_table(
        "comparison", "Direct and model estimates", table[columns].round(3), printed=True
    )
    study.add_figure(
        "estimates", "Estimates with 95% intervals", sae.plots.intervals(estimates, direct)
    )
    study.findings.append(
        f"The mean CV falls from {table['direct_cv'].mean():.1%} to {table['cv'].mean():.1%}."
    )
    study.publish(fit, estimates, direct=direct)
