"""Stefan (2009): visits to a specialist, in the French regions and counties."""

import pandas as pd

import sae_stan as sae

from . import france, published, simulate_france
from .study import Study, Tables, accuracy

TITLE = "Visits to a specialist (Ștefan 2009)"
_CELLS = ["region", "county", "sex", "age"]
FILES = {"survey": [*_CELLS, "visits", "weight", "extension"], "census": [*_CELLS, "N"]}


def tables(quick: bool, seed: int) -> Tables:
    return simulate_france.specialist_visits(seed, 0.25 if quick else 1)


def _model(
    survey: pd.DataFrame, area: str, dispersion: str = "linear", paper: bool = True
) -> sae.CountModel:
    return sae.CountModel(
        "visits ~ C(sex) + C(age)",
        survey,
        area=area,
        dispersion=dispersion,
        effects="fixed" if paper else "iid",
        priors="paper" if paper else "default",
    )


def analyse(
    study: Study, survey: pd.DataFrame, census: pd.DataFrame, truth: pd.DataFrame | None = None
) -> None:
    study.inputs += [
        france.DESIGN_INPUT,
        "A variance of 4.68 times the mean, and 95 counties with independent normal effects.",
    ]
    base = survey[~survey["extension"].astype(bool)]
    checked = study.fit_model("Regional, without extension", _model(base, "region"))
    check = checked.check(conditional=True)
    checks = {"Regional": check, "Regional, marginal": checked.check()}
    study.add_table(
        "checks", "Section 3: p-values", france.check_table(checks, published.SPECIALIST_CHECKS)
    )
    study.add_figure(
        "figure-1", "Figure 1: cell means and variances", sae.plots.mean_variance(checked)
    )
    study.add_figure(
        "figure-2a", "Figure 2: observed and replicated visits", sae.plots.replicates(check)
    )
    study.add_figure(
        "figure-2b",
        "Figure 2: leave-one-out replicates. The paper's weights give too few zeros",
        sae.plots.replicates(check, left_out=True),
    )
    study.add_figure("figure-3", "Figure 3: standardised residuals", sae.plots.residuals(check))
    kappa = (
        study.fit_model("Regional, kappa free", _model(base, "region", "power"))
        .parameters()
        .loc["kappa"]
    )
    study.judge(
        "kappa is zero",
        kappa["lower"] < 0 < kappa["upper"],
        f"Its interval is {kappa['lower']:.2f} to {kappa['upper']:.2f}.",
        built_in="The data were drawn with kappa zero.",
    )
    study.add_result(
        f"The conditional p-values are {check.p_values['deviance']:.2f} and "
        f"{check.p_values['chi_square']:.2f} (published 0.46 and 0.35).",
        built_in="The counts were drawn from the model's own distribution.",
    )

    fit = study.fit_model("Regional", _model(survey, "region"))
    estimates, design = france.regional(fit, census), france.direct("visits", survey)
    table = france.beside_published(estimates, design, "specialist", truth)
    shown = table.drop(columns=["lower", "median", "upper"])
    study.add_table(
        "table-1", "Table 1: regional estimates and standard errors", shown, printed=True
    )
    by_size = sae.plots.cv(fit.estimates(census, size="N"), design[:-1])
    study.add_figure("figure-4", "Figure 4: regional CV by sample size", by_size)
    france.report_precision(study, table, truth)
    france.report_cv_claim(study, table)

    county_fit = study.fit_model("County", _model(survey, "county"))
    pooled_fit = study.fit_model("County, iid effects", _model(survey, "county", paper=False))
    counties, pooled = (each.estimates(census, size="N") for each in (county_fit, pooled_fit))
    direct = sae.direct("visits", survey, area="county", weights="weight", strata="region")
    study.add_figure(
        "figure-5", "Figure 5: county CV by sample size", sae.plots.cv(counties, direct)
    )
    rolled_up = france.regional(county_fit, census)
    study.add_table("regions-from-counties", "Regions, from the county model", rolled_up)
    gap = ((rolled_up["estimate"] - estimates["estimate"]).abs() / estimates["sd"]).max()
    study.judge(
        "the county model gives the same regional means",
        gap < 1,
        f"They differ by at most {gap:.2f} standard errors.",
        built_in="Everyone in a region had the same chance of selection, whatever their county.",
    )
    if truth is not None:
        estimators = {
            "fixed effects (paper)": counties,
            "iid effects (default)": pooled,
            "direct": direct,
        }
        errors = accuracy(estimators, france.true_means(truth, "county"))
        study.add_table(
            "county-accuracy", "Error against the true county means", errors, printed=True
        )
        study.add_result(
            f"The counties' RMSE is {errors['rmse'][1]:.3f} with iid effects and "
            f"{errors['rmse'][0]:.3f} with fixed ones.",
            built_in="The counties' effects were drawn from one normal, which favours iid effects.",
        )
    study.publish(county_fit, counties, direct=direct, aggregates={"Regions": rolled_up})
