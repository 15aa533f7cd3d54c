"""Stefan, Streinu Cercel & Ion (2010): overweight adults in the French regions."""

import pandas as pd

import sae_stan as sae

from . import france, published, simulate_france
from .study import Study, Tables

TITLE = "Overweight adults (Ștefan, Streinu Cercel & Ion 2010)"
_CELLS = ["region", "sex", "age"]
FILES = {"survey": [*_CELLS, "overweight", "weight"], "census": [*_CELLS, "N"]}
_MODELS = {
    "Model 1": ("logit", "none"),
    "Model 2": ("logit", "individual"),
    "Model 3": ("probit", "none"),
    "Model 4": ("probit", "individual"),
    "Model 1 with cell errors": ("logit", "cell"),
}


def tables(quick: bool, seed: int) -> Tables:
    return simulate_france.overweight(seed, 0.3 if quick else 1)


def analyse(
    study: Study, survey: pd.DataFrame, census: pd.DataFrame, truth: pd.DataFrame | None = None
) -> None:
    study.inputs += [france.DESIGN_INPUT, "Model 1: a logit with no individual noise at all."]
    fits = {}
    for name, (link, noise) in _MODELS.items():
        if study.quick and noise == "cell":
            continue
        model = sae.BinaryModel(
            "overweight ~ C(sex) + C(age)",
            survey,
            area="region",
            link=link,
            noise=noise,
            effects="fixed",
            priors="paper",
        )
        fits[name] = study.fit_model(name, model)
    checks = {name: fits[name].check(conditional=True) for name in list(fits)[:4]}
    table = france.check_table(checks, published.OVERWEIGHT_CHECKS).set_index("model")
    study.add_table(
        "table-1",
        "Table 1: discrepancies, conditional as in the paper",
        table.filter(regex="^(published_)?[TdD]$").reset_index(),
    )
    study.add_table(
        "table-2",
        "Table 2: p-values, conditional as in the paper",
        table.filter(regex="^(published_)?p_").reset_index(),
    )
    ranking = sae.compare(fits)
    study.add_table("loo", "Leave-one-out comparison", ranking.reset_index(), printed=True)

    fit = fits["Model 2"]
    estimates, design = france.regional(fit, census), france.direct("overweight", survey)
    results = france.beside_published(estimates, design, "overweight", truth, unit=0.01)
    study.add_table("table-3", "Table 3: regional rates under Model 2", results, printed=True)
    regions = fit.estimates(census, size="N")
    study.add_figure(
        "figures-1-2", "Figures 1 and 2: deviance and chi-square", sae.plots.discrepancies(checks)
    )
    study.add_figure("figure-3", "Figure 3: the chains of sigma", sae.plots.traces(fit, ["sigma"]))
    study.add_figure("figure-4", "Figure 4: CV by sample size", sae.plots.cv(regions, design[:-1]))

    sigma, gain = (
        fit.parameters().loc["sigma"],
        ranking["elpd"]["Model 2"] - ranking["elpd"]["Model 1"],
    )
    shift = (
        fits["Model 1"].estimates(census, size="N")["estimate"] - regions["estimate"]
    ) / regions["sd"]
    study.judge(
        "individual noise gives a much better fit",
        gain > 4,
        f"Leaving the person out, it changes elpd by {gain:+.1f}.",
        built_in="The data have no individual noise.",
    )
    despite = " That is on data with no noise at all." if study.simulated else ""
    study.findings += [
        f"By the paper's conditional measure, individual noise takes D from "
        f"{table['D']['Model 1']:,.0f} to {table['D']['Model 2']:,.0f}.{despite} Each person's "
        "probability follows their own answer, so a fall in D is no evidence of noise.",
        f"Model 2 puts sigma at {sigma['mean']:.1f} ({sigma['lower']:.1f} to "
        f"{sigma['upper']:.1f}), which the priors decide. Its rates are within "
        f"{shift.abs().max():.2f} standard errors of Model 1's.",
    ]
    france.report_precision(study, results, truth)
    study.publish(fit, regions, direct=design[:-1])
