"""Corn in 12 Iowa counties: real segments and satellite data, by nested error and M-quantile."""

from functools import partial

import pandas as pd

import sae_stan as sae

from . import figures
from .study import Study, Tables

TITLE = "Hectares of corn a segment in 12 Iowa counties (Battese, Harter & Fuller 1988)"
_FORMULA = "corn_area ~ corn_pixel + soybeans_pixel"
_AS_PUBLISHED = partial(sae.MQuantileModel, bias_correction=False)


def tables(quick: bool, seed: int) -> Tables:
    return {"segments": sae.datasets.corn(), "counties": sae.datasets.corn_counties()}


def analyse(study: Study, segments: pd.DataFrame, counties: pd.DataFrame) -> None:
    robust = _AS_PUBLISHED(_FORMULA, segments, area="county_id")
    samples = {"": segments, " without the outlier": segments[segments["bhf_outlier"] == 0]}
    results = {}
    for suffix, sample in samples.items():
        for name, model in [
            ("nested error", sae.NestedErrorModel(_FORMULA, sample, area="county_id")),
            ("M-quantile", _AS_PUBLISHED(_FORMULA, sample, area="county_id")),
        ]:
            fit = study.fit_model(name + suffix, model)
            results[name + suffix] = fit.estimates(counties, size="pop_segments", by="county_name")
    means = pd.DataFrame({k: v.set_index("county_name")["estimate"] for k, v in results.items()})
    table = means.assign(
        nested_error_sd=results["nested error"]["sd"].to_numpy(),
        bootstrap_rmse=results["M-quantile"]["sd"].to_numpy(),
    )
    study.add_table("comparison", "County means", table.reset_index(), printed=True)
    study.add_table("m-quantiles", "M-quantile coefficients", robust.coefficients().reset_index())
    ranked = means.sort_values("nested error").iloc[:, :2]
    figure = figures.curves(
        ranked.reset_index(drop=True), "County", "Hectares", False, ranked.index.to_series()
    )
    study.add_figure("comparison-plot", "The two estimators", figure)
    moved = [(means[k] - means[f"{k} without the outlier"]).abs().max() for k in means.columns[:2]]
    study.findings.append(
        f"Dropping the one segment that the authors thought an error moves a county by up to "
        f"{moved[0]:.1f} hectares under nested error, and {moved[1]:.1f} under M-quantile."
    )
    study.publish(study.fits["nested error"], results["nested error"])
