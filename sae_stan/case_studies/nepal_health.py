"""Nandram (2020): health in every ward of Nepal's rural Terai, from a survey and a census."""

import pandas as pd

import sae_stan as sae

from . import figures, published
from .simulate_nepal import HOUSEHOLD_COVARIATES, WARD_COVARIATES, terai
from .study import Study, Tables, accuracy, holds

TITLE = "Health in the wards of the rural Terai (Nandram 2020)"
_COVARIATES = HOUSEHOLD_COVARIATES + WARD_COVARIATES
FILES = {
    "survey": ["ward", "household", "health"],
    "households": ["ward", "household", "weight", *HOUSEHOLD_COVARIATES],
    "census": ["ward", *_COVARIATES],
}
_TERMS = f"~ {' + '.join(_COVARIATES)}"
_FIGURES = {
    2: ("homogeneous, ner", "heterogeneous, ner"),
    3: ("homogeneous, mquantile", "heterogeneous, mquantile"),
    4: ("homogeneous, ner", "homogeneous, mquantile"),
    5: ("heterogeneous, ner", "heterogeneous, mquantile"),
    6: ("homogeneous, ner", "heterogeneous, mquantile"),
    7: ("heterogeneous, ner", "homogeneous, mquantile"),
}


def tables(quick: bool, seed: int) -> Tables:
    return terai(seed, 160, 50) if quick else terai(seed)


def _link(study: Study, households: pd.DataFrame, census: pd.DataFrame) -> pd.DataFrame:
    """The survey's households, each with the covariates of its census partner."""
    links = sae.link_households(
        households, census, area="ward", on=HOUSEHOLD_COVARIATES, seed=study.seed
    )
    study.add_table(
        "linkage", "How the households were matched", links["match"].value_counts().reset_index()
    )
    found = links["census_row"].dropna().astype(int)
    partners = census.iloc[found.to_numpy()][_COVARIATES].set_axis(found.index)
    linked = households.loc[found.index, ["ward", "household", "weight"]].join(partners)

    weights = sae.calibrate("~ members", linked, weights="weight", population=census, area="ward")
    people = {
        "design weights": (linked["weight"] * linked["members"]).groupby(linked["ward"]).sum(),
        "calibrated weights": (weights * linked["members"]).groupby(linked["ward"]).sum(),
        "census": census.groupby("ward")["members"].sum(),
    }
    table = pd.concat(people, axis=1, join="inner").reset_index()
    study.add_table(
        "calibration",
        "Section 4.3: each sampled ward's people, before and after calibration",
        table,
    )
    return linked


def _project(
    study: Study, survey: pd.DataFrame, linked: pd.DataFrame, census: pd.DataFrame
) -> Tables:
    results, summaries = {}, []
    for kind, household in [("homogeneous", None), ("heterogeneous", "household")]:
        model = sae.DirichletModel(
            "health", survey, area="ward", household=household, order=published.HEALTH_CLASSES
        )
        fit = study.fit_model(kind, model)
        for method in ("ner", "mquantile"):
            projection = sae.project(
                fit,
                _TERMS,
                linked,
                census,
                size="members",
                method=method,
                seed=study.seed,
                progress=study.progress,
            )
            results[f"{kind}, {method}"] = projection.estimates()
            summaries.append(projection.summary().assign(model=kind, method=method))
    keys = ["model", "method", "part", "category"]
    table = pd.concat(summaries).merge(published.TERAI, how="left").set_index(keys).reset_index()
    study.add_table("table-1", "Table 1: medians over wards of posterior means and SDs", table)
    for number, (across, up) in _FIGURES.items():
        points = results[across].assign(x=results[across]["estimate"], y=results[up]["estimate"])
        figure = figures.scatters({(across, up): points}, study.simulated)
        study.add_figure(
            f"figure-{number}", f"Figure {number}: ward shares, {up} against {across}", figure
        )
    return results


def analyse(
    study: Study,
    survey: pd.DataFrame,
    households: pd.DataFrame,
    census: pd.DataFrame,
    truth: pd.DataFrame | None = None,
) -> None:
    study.inputs.append(
        "The numbers of wards, households and people, 12 households in each sampled ward, and the "
        "class shares. The truth is a multinomial logit with ward and household variation, which "
        "is MultinomialModel's own form and favours it. Wards are drawn at random: no selection."
    )
    linked = _link(study, households, census)
    people = survey[["ward", "household", "health"]].merge(linked)
    people.attrs = survey.attrs
    results = _project(study, people, linked, census)
    model = sae.MultinomialModel(f"health {_TERMS}", people, area="ward", household="household")
    fit = study.fit_model("multinomial", model)
    wards = results["multinomial"] = fit.estimates(
        census, size="members", inference="projective", draws=1000, progress=study.progress
    )
    study.add_table("loo", "Leave-one-out comparison", sae.compare(study.fits).reset_index())

    def overall(table: pd.DataFrame) -> pd.Series:
        counts = (table["estimate"] * table["N"]).groupby(table["category"]).sum()
        return counts / counts.sum()

    shares = {"survey": people["health"].value_counts(normalize=True)}
    if truth is not None:
        counts = truth.set_index("ward").rename_axis(columns="category")
        shares["truth"] = counts.sum() / counts.sum().sum()
        errors = accuracy(results, counts.div(counts.sum(axis=1), axis=0).stack())
        study.add_table("accuracy", "Error against the true ward shares", errors, printed=True)
    table = pd.DataFrame(shares | {name: overall(result) for name, result in results.items()}).T
    study.add_table(
        "shares",
        "Overall shares",
        table.rename_axis(index="source", columns=None).reset_index(),
        printed=True,
    )
    poor, worst = table["poor"], table["poor"][list(results)[:4]].idxmax()
    study.findings.append(
        f"{poor['survey']:.1%} of the survey is in poor health. The published projection makes "
        f"that {poor[worst]:.1%} ({worst}; the paper reached 24%), and MultinomialModel "
        f"{poor['multinomial']:.1%}."
    )
    if truth is not None:
        study.findings.append(
            f"{holds(poor[worst] < 1.5 * poor['truth'])}: that the gap between sampled and "
            "unsampled wards must be selection bias. There is no selection here, and the truth "
            f"is {poor['truth']:.1%}."
        )
    study.publish(fit, wards)
