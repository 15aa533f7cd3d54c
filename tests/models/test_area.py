import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sae_stan as sae
from tests import dense, simulated
from tests.seeds import salted
from tests.support import assert_same_estimates, assert_within, fit

MILK = {"area": "small_area", "se": "std_error"}


def build(table, formula="y ~ x", **options):
    return sae.AreaModel(formula, table, **{"area": "area", "se": "se"} | options)


@pytest.mark.reference
@pytest.mark.parametrize("terms", ["C(major_area)", "1"])
def test_milk_matches_hbsae(reference, terms):
    exact = reference("milk/ref_areas.csv")
    exact = exact[(exact["model"] == "major_area") == (terms != "1")]
    priors = sae.Priors(area_variance="flat")
    table = fit(
        sae.AreaModel(f"direct_est ~ {terms}", sae.datasets.milk(), priors=priors, **MILK)
    ).estimates()
    sd = exact["hbsae_var"].to_numpy() ** 0.5
    assert_within(table["estimate"], exact["hbsae_mean"], sd, z=0.1)
    assert np.allclose(table["sd"], sd, rtol=0.07)


@pytest.mark.reference
def test_you_chapman_matches_jags(reference):
    jags = reference("milk/ref_you_chapman.csv")
    options = {"sampling_variance": "estimated", "n": "samp_size", "priors": "paper"}
    table = fit(
        sae.AreaModel("direct_est ~ C(major_area)", sae.datasets.milk(), **MILK, **options)
    ).estimates()
    assert_within(table["estimate"], jags["mean"], jags["sd"], z=0.1)
    assert np.allclose(table["sd"], jags["sd"], rtol=0.07)


@pytest.mark.parametrize("effects", ["iid", "leroux"])
def test_paper_models_match_quadrature(effects):
    """Beta and theta integrate out, leaving a grid over (variance, lambda)."""
    edges = sae.case_studies.data("asthma")["edges"]
    table = simulated.areas(count=20).assign(area=edges["from"].unique())
    table.loc[4, "y"] = np.nan
    seen, w = table["y"].notna().to_numpy(), dense.adjacency(edges, table["area"])
    x, y, noise = (
        np.column_stack([np.ones(20), table["x"]]),
        table["y"].to_numpy()[seen],
        np.diag(table["se"][seen] ** 2),
    )
    rows = []
    for mix in expit(np.linspace(-9, 9, 61)) if effects == "leroux" else [0.5]:
        shape = dense.covariance(effects, w, 1, mix)
        for variance in np.geomspace(1e-6, 1, 120):
            inverse = np.linalg.inv(variance * shape[seen][:, seen] + noise)
            of_beta = np.linalg.inv(x[seen].T @ inverse @ x[seen])
            beta = of_beta @ x[seen].T @ inverse @ y
            residual, gain = y - x[seen] @ beta, variance * shape[:, seen] @ inverse
            log_weight = (
                np.linalg.slogdet(inverse)[1]
                + np.linalg.slogdet(of_beta)[1]
                - residual @ inverse @ residual
            )
            log_weight = (
                log_weight / 2 - 1e-4 * np.log(variance) - 1e-4 / variance + np.log(mix * (1 - mix))
            )
            left = x - gain @ x[seen]
            spread = np.diag(variance * (shape - gain @ shape[seen]) + left @ of_beta @ left.T)
            rows.append((np.exp(log_weight), x @ beta + gain @ residual, spread, mix))
    weight, means, variances, mixes = map(np.array, zip(*rows, strict=True))
    mean = np.average(means, 0, weight)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, 0, weight))

    graph = sae.Neighbours.from_edges(edges) if effects == "leroux" else None
    fitted = fit(build(table, effects=effects, neighbours=graph, priors="paper"))
    found = fitted.estimates()
    assert_within(found["estimate"], mean, found["mcse"])
    assert_within(found["sd"], sd, found["mcse_sd"])
    if effects == "leroux":
        row = fitted.parameters().loc["lambda"]
        assert_within(row["mean"], np.average(mixes, 0, weight), row["sd"] / row["ess_bulk"] ** 0.5)


@pytest.mark.parametrize("variances", ["known", "estimated"])
@pytest.mark.parametrize(
    ("change", "factor"),
    [
        (lambda t: t.sample(frac=1, random_state=salted(1)), 1),
        (lambda t: t.assign(area=[f"z{99 - i}" for i in t["area"]]), 1),
        (lambda t: t.assign(y=t["y"] * 1e-4, se=t["se"] * 1e-4), 1e-4),
        (lambda t: t.assign(y=t["y"] * 1e6, se=t["se"] * 1e6), 1e6),
        (lambda t: t.assign(x=t["x"] * 1e6 + 5e6), 1),
    ],
)
def test_units_labels_and_order_change_nothing(areas, change, factor, variances):
    options, changed = {"n": "n", "sampling_variance": variances}, change(areas)
    found = fit(build(changed, **options), seed=2).estimates()
    assert found["area"].tolist() == changed["area"].tolist()
    assert_same_estimates(
        fit(build(areas, **options)).estimates(), found.set_axis(changed.index).sort_index(), factor
    )


def test_log_link_follows_the_units(areas):
    scaled = areas.assign(y=areas["y"] * 1e5, se=areas["se"] * 1e5)
    assert_same_estimates(*(fit(build(t, link="log")).estimates() for t in (areas, scaled)), 1e5)


@pytest.mark.parametrize("seed", range(4))
def test_zero_area_variance_gives_no_divergences(seed):
    fitted = fit(build(simulated.areas(seed, count=40, sd=0)), seed, retry=False)
    assert fitted.diagnostics().divergences == 0


def test_variance_column_is_the_squared_se(areas, area_fit):
    table = fit(build(areas.assign(v=areas["se"] ** 2), se=None, variance="v")).estimates()
    assert_same_estimates(table, area_fit.estimates())


def test_table_is_left_alone_and_later_changes_do_not_reach_the_model(areas):
    before = areas.copy()
    model = build(areas)
    pd.testing.assert_frame_equal(areas, before)
    areas.loc[0, "y"] = 99
    assert model.direct()["estimate"][0] == before["y"][0]
    with pytest.raises(AttributeError):
        model.formula = "y ~ 1"


def put(column, value):
    return lambda t: t.assign(**{column: t[column].astype(object).where(t["area"] != 3, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t, {"se": "SE "}, "no column 'SE '. Did you mean 'se'"),
        (lambda t: t.rename(columns={"x": "xx"}), {}, "Did you mean 'xx'"),
        (put("area", 4), {}, r"duplicate areas \(area 4\)"),
        (put("area", "4"), {}, "duplicate areas"),
        (put("area", None), {}, "'area'.* missing"),
        (put("se", 0), {}, r"is zero beside an estimate \(area 3\).*smooth_variances"),
        (put("se", 1e-17), {}, "zero but for rounding"),
        (put("se", -1), {}, "is negative"),
        (put("se", None), {}, "is missing"),
        (put("n", 1), {"n": "n", "sampling_variance": "estimated"}, r"below 2.*area 3"),
        (lambda t: t, {"sampling_variance": "estimated"}, "needs n="),
        (put("y", "n/a"), {}, "text 'n/a'"),
        (put("y", np.inf), {}, "infinite"),
        (put("x", "1,5"), {}, "'x'.*looks like numbers"),
        (put("x", "unknown"), {}, "'x'.*'unknown'"),
        (put("x", np.inf), {}, "'x'.*infinite"),
        (put("x", None), {}, r"'x'.*missing values \(area 3\)"),
        (
            lambda t: t.assign(z=2 * t["x"] + 1),
            {"formula": "y ~ x + N + z"},
            "'z' is a linear combination of 'x'",
        ),
        (lambda t: t.assign(x=1.0), {}, "'x' is a linear combination of 'Intercept'"),
        (lambda t: t.head(3), {"formula": "y ~ x + N + n"}, "more coefficients"),
        (lambda t: t.head(0), {}, "empty"),
        (lambda t: t.assign(y=np.nan), {}, "empty in every area"),
        (lambda t: t.head(4), {"priors": sae.Priors(area_variance="flat")}, "flat prior"),
        (lambda t: t, {"priors": sae.Priors(dispersion=1)}, "nothing for the prior on dispersion"),
        (lambda t: t, {"priors": "vague"}, "must be 'default'"),
        (lambda t: t, {"variance": "se"}, "se= or variance="),
        (lambda t: t.assign(y=t["y"] * 100), {"link": "logit"}, "range of the logit link"),
        (lambda t: t, {"effects": "leroux"}, "needs neighbours"),
        (lambda t: t, {"effects": "sar"}, "Choose from"),
        (lambda t: t.to_dict(), {}, "must be a pandas DataFrame"),
    ],
)
def test_bad_input_is_named(areas, change, options, message):
    with pytest.raises(sae.DataError, match=message):
        build(change(areas), **options)


def test_aggregates_are_weighted_by_label(areas, area_fit):
    draws = area_fit.area_draws().to_numpy()
    regions = area_fit.area_draws(areas[::-1].astype({"area": str}), size="N", by="region")
    north = (areas["region"] == "north").to_numpy()
    assert np.allclose(
        regions.sel(area="north"), np.average(draws[..., north], 2, areas["N"][north])
    )
    total = area_fit.estimates(areas, size="N", by=[], indicator=sae.indicators.total).iloc[0]
    assert np.isclose(total["estimate"], draws.mean(axis=(0, 1)) @ areas["N"])
    assert (total["n"], total["N"]) == (areas["n"].sum(), areas["N"].sum())


def test_aggregates_refuse_to_guess(areas, area_fit):
    with pytest.raises(sae.DataError, match="needs each area's population"):
        area_fit.estimates(by="region")
    with pytest.raises(sae.DataError, match="missing from the population: 0"):
        area_fit.estimates(areas[1:], size="N", by="region")
    with pytest.raises(sae.DataError, match="missing from the model: 12"):
        area_fit.estimates(areas.assign(area=areas["area"] + 1), size="N")
    with pytest.warns(sae.DataWarning, match="counts equally"):
        area_fit.estimates(areas, by="region")
