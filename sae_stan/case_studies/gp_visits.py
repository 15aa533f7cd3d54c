"""Stefan (2008): visits to the general practitioner in the 22 French regions."""

import pandas as pd

import sae_stan as sae

from . import figures, france, published, simulate_france
from .study import Study, Tables

TITLE = "Visits to the general practitioner (Ștefan 2008)"
_CELLS = ["region", "stratum", "sex", "age"]
FILES = {"survey": [*_CELLS, "visits", "weight", "extension"], "census": [*_CELLS, "N"]}
_TWELVES = "Model 3 with a spike at 12"
_NOISY = "Model 3 with cell errors"
_FORMULA = "visits ~ C(stratum) + C(sex) + C(age)"


def tables(quick: bool, seed: int) -> Tables:
    return simulate_france.gp_visits(seed, 0.08 if quick else 1)


def _model(
    survey: pd.DataFrame,
    dispersion: str = "power",
    noise: str = "none",
    inflated: list[int] | None = None,
) -> sae.CountModel:
    return sae.CountModel(
        _FORMULA,
        survey,
        area="region",
        dispersion=dispersion,
        noise=noise,
        inflated=inflated,
        effects="fixed",
        priors="paper",
    )


def _choose_model(study: Study, base: pd.DataFrame) -> sae.Fit:
    """Section 4, on the sample without its extension."""
    kinds = {"Model 1": "none", "Model 2": "cell", "Model 3": "power"}
    fits = {name: study.fit_model(name, _model(base, kind)) for name, kind in kinds.items()}
    papers = {name: fit.check(conditional=True) for name, fit in fits.items()}
    marginal = {name: fits[name].check() for name in (["Model 3"] if study.quick else fits)}
    variants = {}
    if not study.quick:  # an error for each of 1,760 cells makes this much the slowest fit
        variants[_NOISY] = study.fit_model(_NOISY, _model(base, noise="cell"))
    if (base["visits"] == 12).any():
        variants[_TWELVES] = study.fit_model(_TWELVES, _model(base, inflated=[12]))
    ranking = sae.compare(fits | variants)
    table = france.check_table(papers, published.GP_CHECKS)
    study.add_table(
        "table-1", "Table 1: discrepancies and p-values, conditional as in the paper", table
    )
    study.add_table(
        "checks-marginal", "The same, with nu integrated out", france.check_table(marginal)
    )
    study.add_table("loo", "Leave-one-out comparison", ranking.reset_index(), printed=True)

    study.add_figure(
        "figure-1", "Figure 1: cell means and variances", sae.plots.mean_variance(fits["Model 3"])
    )
    study.add_figure(
        "figure-2", "Figure 2: observed and replicated visits", sae.plots.replicates(papers)
    )
    study.add_figure(
        "figure-3", "Figure 3: discrepancies of Model 3", sae.plots.discrepancies(papers["Model 3"])
    )
    study.add_figure(
        "figure-4",
        "Figure 4: leave-one-out replicates. The paper's weights give Model 3 too few zeros",
        sae.plots.replicates(papers, left_out=True),
    )
    pairs = {
        (f"Residual, {name}", "Residual, Model 3"): pd.DataFrame(
            {"x": papers[name].residuals, "y": papers["Model 3"].residuals}
        )
        for name in ("Model 1", "Model 2")
    }
    study.add_figure(
        "figure-5a", "Figure 5: residuals between models", figures.scatters(pairs, study.simulated)
    )
    study.add_figure(
        "figure-5b", "Figure 5: residuals of Model 3", sae.plots.residuals(papers["Model 3"])
    )

    elpd, p = ranking["elpd"], papers["Model 3"].p_values
    twelve = marginal["Model 3"].replicates.set_index("value").reindex([12], method="ffill").iloc[0]
    study.judge(
        "Model 3 fits best",
        elpd["Model 3"] > elpd[["Model 1", "Model 2"]].max(),
        f"It leads Model 2 by {elpd['Model 3'] - elpd['Model 2']:,.0f} in elpd. Its conditional "
        f"p-values are {p['deviance']:.2f} and {p['chi_square']:.2f} (published 0.40 and 0.58).",
        built_in="The data were drawn from Model 3.",
    )
    if _NOISY in variants:
        study.add_result(
            f"Cell errors change Model 3's elpd by {elpd[_NOISY] - elpd['Model 3']:+.1f}.",
            built_in="The data have no cell errors.",
        )
    heap = (
        f"{twelve['observed']:.1%} report 12 visits where Model 3 expects "
        f"{twelve['replicated']:.1%}. The paper notes an excess there."
    )
    if _TWELVES in variants:
        share = variants[_TWELVES].parameters().loc["inflation[12]"]
        heap += (
            f" A spike at 12, the paper's people who visit monthly, holds {share['mean']:.1%} of "
            f"people ({share['lower']:.1%} to {share['upper']:.1%}), and changes Model 3's elpd by "
            f"{elpd[_TWELVES] - elpd['Model 3']:+,.0f}."
        )
    study.add_result(heap, built_in="Answers from 8 to 16 were heaped at 12.")
    return fits["Model 3"]


def analyse(
    study: Study, survey: pd.DataFrame, census: pd.DataFrame, truth: pd.DataFrame | None = None
) -> None:
    study.inputs += [
        france.DESIGN_INPUT,
        "Model 3 with alpha 1.3 and kappa 0.5, and a heap at 12 visits.",
    ]
    if study.quick:  # the checks' time grows with the number of people
        survey = survey[::2].assign(weight=2 * survey["weight"])
    base_fit = _choose_model(study, survey[~survey["extension"].astype(bool)])
    fit = study.fit_model("Model 3, whole sample", _model(survey))
    estimates, design = france.regional(fit, census), france.direct("visits", survey)
    table = france.beside_published(estimates, design, "gp", truth)
    shown = table.drop(columns=["lower", "median", "upper"])
    study.add_table(
        "table-2", "Table 2: regional estimates and standard errors", shown, printed=True
    )
    errors = france.with_france(
        *(sae.mcse_ar1(fit.area_draws(census, size="N", by=by)) for by in (["region"], []))
    )
    errors = errors.merge(estimates[["region", "lower", "median", "upper"]])
    errors["published_mcse"] = errors["region"].map(published.FRANCE["gp_mcse"])
    study.add_table("table-3", "Table 3: Monte Carlo errors by formula 9, and quantiles", errors)

    study.add_figure("figure-6", "Figure 6: the chains of kappa", sae.plots.traces(fit, ["kappa"]))
    study.add_figure("figure-7", "Figure 7: the chains of alpha", sae.plots.traces(fit, ["alpha"]))
    regions, direct = fit.estimates(census, size="N"), design[:-1]
    study.add_figure("figure-8", "Figure 8: CV by sample size", sae.plots.cv(regions, direct))
    smaller = base_fit.estimates(census, size="N")
    caption = "Figure 9: the model without the extension, against direct estimates with it"
    study.add_figure("figure-9", caption, sae.plots.cv(smaller, direct))

    france.report_precision(study, table, truth)
    france.report_cv_claim(study, table)
    paired = sae.beside_direct(smaller, direct)
    enlarged = paired[paired["region"].isin(published.ENLARGED_REGIONS)]
    ratio = (enlarged["cv"] / enlarged["direct_cv"]).median()
    study.judge(
        "in the enlarged regions the model needs no extension to match the direct CV",
        ratio < 1.1,
        f"Without it, its CV is {ratio:.2f} times as large.",
        built_in="Each region's share of the extension is assumed, and there are no clusters.",
    )
    study.publish(fit, regions, direct=direct)
