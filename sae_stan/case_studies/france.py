"""The steps that the three studies of the French Health Survey share."""

from collections.abc import Mapping

import pandas as pd

import sae_stan as sae

from .published import FRANCE
from .study import Study, accuracy

DESIGN_INPUT = (
    "The 22 regions, the cells, the total sample size and the five enlarged regions. Each "
    "region's true mean is its published estimate, so agreement of the estimates proves nothing. "
    "Regional sample sizes are assumed: proportional, plus an equal extension."
)


def with_france(by_region: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([by_region, whole.assign(region="France")], ignore_index=True)


def regional(fit: sae.Fit, census: pd.DataFrame) -> pd.DataFrame:
    """Formulas 5 to 8: each region, then the nation."""
    return with_france(*(fit.estimates(census, size="N", by=by) for by in (["region"], [])))


def direct(response: str, survey: pd.DataFrame) -> pd.DataFrame:
    """Design-based estimates, standing in for INSEE's."""
    everyone = survey.assign(nation="France")
    areas = (
        sae.direct(response, everyone, area=a, weights="weight", strata="region")
        for a in ("region", "nation")
    )
    return with_france(*areas).drop(columns="nation")


def true_means(truth: pd.DataFrame, area: str = "region") -> pd.Series:
    sums = truth.groupby(area)[["total", "N"]].sum()
    return sums["total"] / sums["N"]


def beside_published(
    estimates: pd.DataFrame,
    design: pd.DataFrame,
    name: str,
    truth: pd.DataFrame | None,
    unit: float = 1,
) -> pd.DataFrame:
    table = sae.beside_direct(estimates, design)
    table = table[
        ["region", "n", "estimate", "sd", "lower", "median", "upper", "direct", "direct_se"]
    ]
    published = FRANCE.filter(regex=f"^{name}(?!_mcse)") * unit
    table = table.join(
        published.rename(columns=lambda c: c.replace(name, "published")), on="region"
    )
    if truth is not None:
        table["truth"] = table["region"].map(true_means(truth))
        table.loc[table["region"] == "France", "truth"] = truth["total"].sum() / truth["N"].sum()
    return table


def check_table(
    checks: Mapping[str, sae.Check], published: pd.DataFrame | None = None
) -> pd.DataFrame:
    rows = {
        name: {
            **check.discrepancies,
            **check.p_values[["deviance", "chi_square"]].add_prefix("p_"),
            "checks_pass": check.ok,
            "residuals_beyond_2": (check.residuals.abs() > 2).mean(),
        }
        for name, check in checks.items()
    }
    table = pd.DataFrame(rows).T.rename_axis("model")
    return (
        table if published is None else table.join(published.add_prefix("published_"))
    ).reset_index()


def report_precision(study: Study, table: pd.DataFrame, truth: pd.DataFrame | None) -> None:
    """The standard errors against the published ones, and the errors against the truth."""
    ratio = (table["sd"] / table["published_se"]).dropna()
    if len(ratio) and not study.quick:
        study.add_result(
            f"Our standard errors are {ratio.median():.2f} times the published ones (median; "
            f"range {ratio.min():.2f} to {ratio.max():.2f}).",
            built_in="The sample sizes and the variance of an answer were chosen after the paper.",
        )
    if truth is not None:
        estimators = {
            "model": table,
            "direct": table[["region", "direct"]].rename(columns={"direct": "estimate"}),
        }
        errors = accuracy(estimators, true_means(truth))
        study.add_table("accuracy", "Error against the true regional means", errors)
        study.findings.append(
            f"Against the truth, the regional RMSE is {errors['rmse'][0]:.3g} for the model and "
            f"{errors['rmse'][1]:.3g} for direct estimates; 95% intervals cover "
            f"{errors['coverage'][0]:.0%} of the regions. That tests the computation, on data "
            "made to suit the model."
        )


def report_cv_claim(study: Study, table: pd.DataFrame) -> None:
    ratio = (table["sd"] / table["direct_se"]).median()
    published = (table["published_se"] / table["published_insee_se"]).median()
    papers = "" if study.quick else f", and {published:.2f} in the paper's own table"
    study.judge(
        "the model halves the design-based CV",
        ratio < 0.6,
        f"The ratio is {ratio:.2f} here{papers}. Fixed area effects borrow little strength, and "
        "the model takes no account of clustering.",
        built_in="The sample has no clusters, which favours the direct estimates.",
    )
