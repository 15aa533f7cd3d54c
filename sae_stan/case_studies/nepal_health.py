"""Nandram (2020): health in every ward of Nepal's rural Terai, from a survey and a census."""

import pandas as pd

import sae_stan as sae

from . import figures, published
from .simulate_nepal import HOUSEHOLD_COVARIATES, WARD_COVARIATES, terai
from .study import Study, Tables, accuracy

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


def _draws(study: Study) -> int:
    return 200 if study.quick else 1000


def _report_gap(study: Study, table: pd.DataFrame) -> None:
    """Table 1's gap in poor health between sampled and unsampled wards, ours and the paper's."""
    poor = table[table["category"] == "poor"].set_index(["part", "model", "method"])
    poor = poor[["estimate", "published_estimate"]]
    if "nonsample" not in poor.index:
        return
    gaps = pd.concat([poor.loc["sample"], poor.loc["nonsample"]], axis=1)
    gaps.columns = ["sampled", "published_sampled", "unsampled", "published_unsampled"]
    for whose in ("", "published_"):
        gaps[f"{whose}gap"] = gaps[f"{whose}unsampled"] - gaps[f"{whose}sampled"]
    order = ["sampled", "unsampled", "gap", *gaps.filter(like="published")]
    caption = "The median ward's share in poor health, in sampled and in unsampled wards"
    study.add_table("gap", caption, gaps[order].reset_index(), printed=True)

    nested = gaps.xs("ner", level="method")
    found = "; ".join(
        f"{row.sampled:.1%} against {row.unsampled:.1%} under the {row.Index} model (published "
        f"{row.published_sampled:.1%} against {row.published_unsampled:.1%})"
        for row in nested.itertuples()
    )
    is_alike = (nested["gap"] > nested["published_gap"] / 2).all()
    study.findings.append(
        f"Table 1's gap between sampled and unsampled wards is {'' if is_alike else 'not '}"
        f"reproduced. By nested error, poor health is {found}."
    )
    if study.simulated:
        study.inputs.append(
            "Input, not evidence: Wards were drawn at random. So the paper's claim that its gap "
            "comes from selection is not tested."
        )
    study.findings.append(
        "The paper's unsampled wards have shares near 3/8, 3/8 and 1/4 under both models. Those "
        "are the shares that any data give if each household's two log ratios get independent, "
        "very wide noise, so they may come from the computation and not from selection. None of "
        "the readings of its section 3.3 that we tried gives them; the manual's page on "
        "departures from the papers has the figures."
    )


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
                draws=_draws(study),
                seed=study.seed,
                progress=study.progress,
            )
            results[f"{kind}, {method}"] = projection.estimates()
            summaries.append(projection.summary().assign(model=kind, method=method))
    keys = ["model", "method", "part", "category"]
    table = pd.concat(summaries).merge(published.TERAI, how="left").set_index(keys).reset_index()
    study.add_table("table-1", "Table 1: medians over wards of posterior means and SDs", table)
    _report_gap(study, table)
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
        census, size="members", inference="projective", draws=_draws(study), progress=study.progress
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
    poor, projected = table["poor"], table["poor"][list(results)[:4]]
    known = "" if truth is None else f", and {poor['truth']:.1%} of the population"
    study.findings.append(
        f"{poor['survey']:.1%} of the survey is in poor health{known}. The four projections make "
        f"that {projected.min():.1%} to {projected.max():.1%} (the highest is "
        f"{projected.idxmax()})."
    )
    study.add_result(
        f"MultinomialModel puts {poor['multinomial']:.1%} in poor health.",
        built_in="The data were drawn from MultinomialModel's own form.",
    )
    study.publish(fit, wards)
