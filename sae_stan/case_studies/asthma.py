"""Zhou & You (2007): asthma in the 20 health regions of British Columbia."""

import pandas as pd

import sae_stan as sae

from . import figures, published
from .simulate_canada import COVARIATES, british_columbia
from .study import Study, Tables, accuracy

TITLE = "Asthma in British Columbia (Zhou & You 2007)"
FILES = {"survey": ["region", "asthma", "weight"], "regions": ["region", *COVARIATES]}
_MODELS = {
    "Model 1": ("iid", "known"),
    "Model 2": ("leroux", "known"),
    "Model 3": ("iid", "estimated"),
    "Model 4": ("leroux", "estimated"),
}


def tables(quick: bool, seed: int) -> Tables:
    names = {number: name for number, (name, _) in published.HEALTH_REGIONS.items()}
    links = [(name, names[j]) for name, near in published.HEALTH_REGIONS.values() for j in near]
    return british_columbia(seed) | {"edges": pd.DataFrame(links, columns=["from", "to"])}


def _figures(
    study: Study, direct: pd.DataFrame, results: dict[str, pd.DataFrame], counts: pd.Series
) -> None:
    series = {
        "Direct": direct,
        "Fay-Herriot (1)": results["Model 1"],
        "Leroux (2)": results["Model 2"],
    }
    by_size = direct.sort_values("n", ascending=False)["region"]
    by_neighbours = counts.sort_values(ascending=False, kind="stable").index.to_series()
    for name, column, order, across in [
        ("2", "estimate", by_size, "sample size"),
        ("3", "cv", by_size, "sample size"),
        ("4", "cv", by_neighbours, "number of neighbours"),
    ]:
        table = pd.DataFrame(
            {k: v.set_index("region")[column][order].to_numpy() for k, v in series.items()}
        )
        up = "CV" if column == "cv" else "Rate of asthma"
        figure = figures.curves(table, f"Regions by falling {across}", up, study.simulated, order)
        study.add_figure(f"figure-{name}", f"Figure {name}: {up}, by {across}", figure)


def analyse(
    study: Study,
    survey: pd.DataFrame,
    regions: pd.DataFrame,
    edges: pd.DataFrame | None = None,
    truth: pd.DataFrame | None = None,
) -> None:
    study.inputs.append(
        "The 20 regions and their graph. The paper gives no rates, sample sizes or variances, so "
        "those are assumed, with spatially correlated true rates."
    )
    graph = sae.Neighbours.from_edges(tables(True, 1)["edges"] if edges is None else edges)
    direct = sae.direct("asthma", survey, area="region", weights="weight", strata="region")
    inputs = {"known": sae.smooth_variances(direct, pooled=False), "estimated": direct}

    def fit(name: str, effects: str, variances: str, **options: str) -> sae.Fit:
        areas = inputs[variances].merge(regions, how="outer")
        areas.attrs = survey.attrs
        model = sae.AreaModel(
            f"estimate ~ {' + '.join(COVARIATES)}",
            areas,
            area="region",
            se="se",
            n="n",
            effects=effects,
            neighbours=None if effects == "iid" else graph,
            sampling_variance=variances,
            **options,  # type: ignore[arg-type]
        )
        return study.fit_model(name, model)

    fits = {name: fit(name, *kind, priors="paper") for name, kind in _MODELS.items()}
    others = () if study.quick else ("car", "clayton-kaldor", "bym", "bym2")
    for effects in ("iid", "leroux", *others):
        fits[f"{effects}, default priors"] = fit(f"{effects}, default priors", effects, "known")
    fits["leroux, log link"] = fit("leroux, log link", "leroux", "known", link="log")
    results = {name: each.estimates() for name, each in fits.items()}

    both_ways = pd.concat([graph.edges, graph.edges.set_axis(["to", "from"], axis=1)])
    listing = both_ways.groupby("from")["to"].agg(count="size", neighbours=", ".join)
    study.add_table(
        "table-1", "Table 1: the neighbours", listing.rename_axis("region").reset_index()
    )
    study.add_figure(
        "figure-1", "In place of Figure 1, a map: the graph of the regions", figures.graph(graph)
    )
    _figures(study, direct, results, graph.counts)
    known = sae.cv_reduction(results["Model 2"], results["Model 1"], graph)
    estimated = sae.cv_reduction(results["Model 4"], results["Model 3"], graph)
    table = known.rename(columns={"cv_reduction": "known"}).assign(
        estimated=estimated["cv_reduction"]
    )
    if not study.quick:
        table = table.merge(published.CV_REDUCTION_BY_NEIGHBOURS, how="left")
    table = table[::-1]
    study.add_table(
        "table-2", "Table 2: CV reduction of Leroux over Fay-Herriot", table, printed=True
    )

    reduction = {k: sae.beside_direct(v, direct)["cv_reduction"].mean() for k, v in results.items()}
    models = pd.DataFrame({"mean_cv_reduction": reduction})
    if not study.quick:
        models["published"] = pd.Series(published.CV_REDUCTION_ON_DIRECT)
    if truth is not None:
        errors = accuracy(results | {"direct": direct}, truth.set_index("region")["truth"])
        models = errors.set_index("estimator").join(models).drop(columns="estimates")
        rmse, coverage = models["rmse"], models["coverage"]
        study.findings.append(
            f"Against the truth, the RMSE is {rmse['Model 2']:.4f} for Model 2 and "
            f"{rmse['direct']:.4f} for direct estimates; 95% intervals cover "
            f"{coverage['Model 2']:.0%} of the regions. That tests the computation, on data made "
            "to suit the model."
        )
    study.add_table(
        "models",
        "Each model against the direct estimates",
        models.rename_axis("model").reset_index(),
        printed=True,
    )
    on_direct, by_neighbours = " (published 24% and 29%)", " (published 0.5% and 19.2%)"
    if study.quick:
        on_direct = by_neighbours = ""
    study.judge(
        "the models lower the direct CV",
        reduction["Model 1"] > 0,
        f"The mean reduction is {reduction['Model 1']:.0%} for Model 1 and "
        f"{reduction['Model 2']:.0%} for Model 2{on_direct}.",
        built_in="The assumed sample sizes and spread of the rates set the gain of any model, and "
        "the rates were drawn with Leroux effects, which favours Model 2.",
    )
    study.judge(
        "the Leroux model gains more with more neighbours",
        table["known"].corr(table["neighbours"]) > 0.5,
        f"The gain goes from {table['known'].iloc[-1]:.1%} with the fewest to "
        f"{table['known'].iloc[0]:.1%} with the most{by_neighbours}. Its prior variance falls "
        "with the number of neighbours, so this is no evidence of smaller errors.",
        built_in="The rates were drawn with Leroux effects on this graph.",
    )
    study.publish(fits["Model 2"], results["Model 2"], direct=direct)
