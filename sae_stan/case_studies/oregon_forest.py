"""Forest biomass in Oregon's counties: real plots, half of them bare, in a two-part model."""

import pandas as pd

import sae_stan as sae

from . import figures
from .study import Study, Tables, accuracy

TITLE = "Live tree biomass in Oregon's counties (US Forest Inventory and Analysis)"
_FORMULA = "biomass ~ canopy + elevation"
# With canopy alone, the predictive checks find a bend in the log odds.
_WHETHER = "~ canopy + sqrt(canopy)"


def tables(quick: bool, seed: int) -> Tables:
    """The plots, and the pixels that cover the state. Quick takes the first 18 counties."""
    whole = {"plots": sae.datasets.oregon_plots(), "pixels": sae.datasets.oregon_pixels()}
    return {k: v[v["fips"] <= "41035"] for k, v in whole.items()} if quick else whole


def _two_parts(plots: pd.DataFrame) -> sae.NestedErrorModel:
    return sae.NestedErrorModel(_FORMULA, plots, area="fips", zeros=_WHETHER, transform="box-cox")


def _test_on_held_out_plots(study: Study, plots: pd.DataFrame) -> None:
    """Estimate the mean of each county's plots, which is known, from a third of them."""
    third = plots.groupby("fips").sample(frac=1 / 3, random_state=study.seed)
    models = {
        "two parts": _two_parts(third),
        "one part": sae.NestedErrorModel(_FORMULA, third, area="fips"),
    }
    results = {
        name: study.fit_model(f"{name}, a third of the plots", model).estimates(
            plots.drop(columns="biomass"), draws=1000
        )
        for name, model in models.items()
    }
    results["direct"] = sae.direct("biomass", third, area="fips")
    truth = plots.groupby("fips")["biomass"].mean()
    errors = accuracy(results, truth)
    caption = "From a third of the plots: error against the mean of all of a county's plots"
    study.add_table("accuracy", caption, errors, printed=True)
    pairs = {
        ("Mean of all plots", f"Estimate, {name}"): pd.DataFrame(
            {"x": table["fips"].map(truth), "y": table["estimate"]}
        )
        for name, table in results.items()
    }
    study.add_figure(
        "held-out", "Estimates from a third of the plots", figures.scatters(pairs, False)
    )
    rmse, coverage = (errors.set_index("estimator")[name] for name in ("rmse", "coverage"))
    negative = {name: (results[name]["lower"] < 0).sum() for name in models}
    study.findings += [
        f"Given a third of the plots, the RMSE against the mean of them all is "
        f"{rmse['two parts']:.1f} with two parts, {rmse['one part']:.1f} with one part and no "
        f"transform, and {rmse['direct']:.1f} for the direct means. The two models' 95% intervals "
        f"cover {coverage['two parts']:.0%} and {coverage['one part']:.0%} of the {len(truth)} "
        "counties. This is one split of the plots.",
        f"The interval reaches below zero in {negative['one part']} counties with one part, and in "
        f"{negative['two parts']} with two.",
    ]


def analyse(study: Study, plots: pd.DataFrame, pixels: pd.DataFrame) -> None:
    fit = study.fit_model("two parts", _two_parts(plots))
    estimates, direct = fit.estimates(pixels, draws=1000), sae.direct("biomass", plots, area="fips")
    validation = fit.validate(pixels, draws=1000)
    study.add_figure(
        "estimates", "Mean biomass with 95% intervals", sae.plots.intervals(estimates, direct)
    )
    study.findings += [
        f"{(plots['biomass'] == 0).mean():.0%} of the {len(plots):,} plots have no live trees. One "
        "part of the model says whether a pixel has any, and the other how much.",
        f"Against the direct estimates: {validation.headline}",
    ]
    _test_on_held_out_plots(study, plots)
    study.publish(fit, estimates, direct=direct, validation=validation)
