import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import sae_stan as sae
from tests.seeds import generator
from tests.support import fit


@pytest.mark.reference
@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("apistrat", {"strata": "stype", "fpc": "fpc"}),
        ("apistrat_nofpc", {"strata": "stype"}),
        ("apiclus1", {"psu": "dnum", "fpc": "fpc"}),
    ],
)
def test_matches_r_survey(reference, name, design):
    r = reference(f"api/ref_svyby_{name}.csv")
    found = sae.direct(
        "api00", reference(f"api/{name.split('_')[0]}.csv"), area="cname", weights="pw", **design
    )
    found = found.set_index("cname").loc[r["cname"]]
    assert np.allclose(found["estimate"], r["mean"], rtol=1e-10) and np.array_equal(
        found["n"], r["n"]
    )
    assert np.allclose(found["se"], r["se"].where(r["n_psu"] > 1), rtol=1e-8, equal_nan=True)


@pytest.mark.reference
def test_from_apistrat_to_all_57_counties(reference):
    truth = reference("api/truth_county.csv")
    direct = sae.direct(
        "api00",
        reference("api/apistrat.csv"),
        area="cname",
        weights="pw",
        strata="stype",
        fpc="fpc",
    )
    areas = truth.merge(sae.smooth_variances(direct), how="left")
    table = fit(sae.AreaModel("estimate ~ mean_api99", areas, area="cname", se="se")).estimates()
    model, raw = (
        (t["estimate"] - truth["mean_api00"]).pow(2).mean() ** 0.5 for t in (table, areas)
    )
    assert table["estimate"].notna().sum() == 57 and model < raw / 2


def clustered(seed):
    rng = generator(seed)
    table = pd.DataFrame(
        {name: rng.integers(0, k, 200) for name, k in [("area", 4), ("h", 3), ("c", 5)]}
    )
    return table.assign(y=rng.normal(table["c"]), w=rng.uniform(1, 9, 200), N=20 + table["h"])


def linearised(table, area, lonely=None):
    inside = (table["area"] == area) & table["y"].notna()
    mean = np.average(table["y"][inside], weights=table["w"][inside])
    scores = (table["w"] * (table["y"] - mean)).where(inside, 0) / table["w"][inside].sum()
    variance = 0
    for _, stratum in (
        scores.groupby([table["h"], table["c"], table["N"]])
        .sum()
        .reset_index(name="z")
        .groupby("h")
    ):
        z, kept = stratum["z"], 1 - len(stratum) / stratum["N"].iloc[0]
        variance += kept * (len(z) * z.var() if len(z) > 1 else (z**2).sum() * (lonely == "center"))
    return mean, np.sqrt(variance)


DESIGN = {"area": "area", "weights": "w", "strata": "h", "psu": "c", "fpc": "N"}


@pytest.mark.parametrize("seed", range(3))
def test_missing_answers_stay_in_the_design(seed):
    table = clustered(seed)
    table.loc[(table["h"] == 0) & (table["c"] == 2), "y"] = np.nan
    with pytest.warns(sae.DataWarning, match="stay in the design"):
        found = sae.direct("y", table, **DESIGN)
    assert np.allclose(found[["estimate", "se"]], [linearised(table, a) for a in range(4)])
    assert found["n"].sum() == table["y"].count()


def test_strata_with_one_cluster():
    table = clustered(1).query("h > 0 or c == 0")
    with pytest.warns(sae.DataWarning, match="Strata 0 have one cluster"):
        centred = sae.direct("y", table, **DESIGN)
    assert np.allclose(centred["se"], [linearised(table, a, "center")[1] for a in range(4)])
    skipped = sae.direct("y", table, single_psu="skip", **DESIGN)
    assert np.allclose(skipped["se"], [linearised(table, a)[1] for a in range(4)])
    certain = sae.direct("y", table.assign(N=table["N"].where(table["h"] > 0, 1)), **DESIGN)
    assert np.allclose(certain["se"], skipped["se"])
    with pytest.raises(sae.DataError, match="Strata 0"):
        sae.direct("y", table, single_psu="error", **DESIGN)


def test_sampling_fractions_are_population_sizes():
    table = clustered(1)
    pd.testing.assert_frame_equal(
        *(sae.direct("y", t, **DESIGN) for t in (table, table.assign(N=5 / table["N"])))
    )
    with pytest.raises(sae.DataError, match="below the number sampled"):
        sae.direct("y", table.assign(N=3), **DESIGN)


def assert_matches(found, r, column):
    """R reports 0, or rounding, for a variance that cannot be estimated."""
    labels = list(r.columns[: r.columns.get_loc(column)])
    paired = r.merge(found, on=labels, suffixes=("_r", ""), validate="1:1")
    assert len(paired) == len(r) == len(found)
    assert np.allclose(paired["estimate"], paired[column], rtol=1e-9, atol=1e-12)
    expected = paired["se_r"].where(paired["se_r"] > 1e-9)
    assert np.allclose(paired["se"], expected, rtol=1e-6, atol=0, equal_nan=True)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("name", "area", "method"),
    [("clus1_jk1", "stype", "jackknife"), ("strat_bootstrap", "cname", "bootstrap")],
)
def test_replicates_match_r_survey(reference, name, area, method):
    survey, scales = (reference(f"api_replicates/{name}{end}.csv") for end in ("", "_scales"))
    for scaling in [
        {"replicates": scales["replicate"], "replicate_scale": scales["scale"] * scales["rscale"]},
        {"replicates": list(scales["replicate"]), "replicate_scale": scales["scale"][0]},
        {"replicates": "rw*", "replicate_method": method},
    ]:
        found = sae.direct("api00", survey, area=area, weights="w", **scaling)
        assert_matches(found, reference(f"api_replicates/ref_svrepdesign_{name}.csv"), "api00")


@pytest.mark.reference
@pytest.mark.parametrize(("area", "end"), [("hracode", ""), (["hracode", "year"], "_by_year")])
def test_king_county_matches_r_survey(reference, area, end):
    survey = reference("brfss_king/survey.csv").dropna(subset="diab2")
    found = sae.direct("diab2", survey, area=area, weights="rwt_llcp", strata="strata")
    assert_matches(found, reference(f"brfss_king/ref_svyby_diab2{end}.csv"), "diab2")


@pytest.mark.reference
def test_cluster_surveys_match_r_survey(reference):
    found = sae.direct("pos", reference("gambia_malaria/children.csv"), area="site", psu="village")
    assert_matches(found, reference("gambia_malaria/ref_svyby.csv"), "pos")
    design = {"weights": "weights", "strata": "strata", "psu": ["clustid", "id"]}
    survey = reference("dhs_model/survey.csv").dropna(subset="tobacco.use")
    found = sae.direct("tobacco.use", survey, area="region", **design)
    assert_matches(found, reference("dhs_model/ref_svyby.csv"), "tobacco.use")


def test_several_area_columns_are_their_combinations():
    table = clustered(1).assign(year=np.tile([2021, 2020], 100))
    found = sae.direct("y", table, **DESIGN | {"area": ["area", "year"]})
    joined = sae.direct("y", table.assign(area=table["area"] * 10_000 + table["year"]), **DESIGN)
    assert (found["area"] * 10_000 + found["year"]).tolist() == joined["area"].tolist()
    pd.testing.assert_frame_equal(found.iloc[:, 2:], joined.iloc[:, 1:])
    model = found[["year", "area", "estimate", "cv"]][::-1].astype({"year": str})
    assert sae.beside_direct(model, found)["direct_se"].tolist() == found["se"][::-1].tolist()
    with pytest.raises(sae.DataError, match="same columns"):
        sae.beside_direct(model.rename(columns={"year": "sex"}), found)


def test_zero_weights_stay_in_the_design():
    table = clustered(2)
    table.loc[((table["h"] == 0) & (table["c"] == 2)) | (table["area"] == 3), "w"] = 0
    found = sae.direct("y", table, **DESIGN)
    assert np.allclose(found[["estimate", "se"]][:3], [linearised(table, a) for a in range(3)])
    assert found["n"].sum() == (table["w"] > 0).sum()
    assert found.loc[3, ["estimate", "se"]].isna().all()


def test_a_lone_cluster_can_take_the_average_of_the_other_strata():
    table = clustered(1).query("(h > 0 or c == 0) and not (area == 0 and h == 0)")
    skipped = np.array([linearised(table, a)[1] for a in range(4)])
    with pytest.warns(sae.DataWarning, match="average variance"):
        found = sae.direct("y", table, single_psu="average", **DESIGN)
    assert np.allclose(found["se"], skipped * np.sqrt([1, 1.5, 1.5, 1.5]))
    certain = table.assign(N=table["N"].where(table["h"] > 0, 1))
    assert np.allclose(sae.direct("y", certain, single_psu="average", **DESIGN)["se"], skipped)


@pytest.mark.parametrize("villages", [9, 4])
def test_three_stages_and_the_weights_they_imply(villages):
    rng = generator(1)
    table = pd.MultiIndex.from_product(map(range, (4, 3, 2)), names=list("vhp")).to_frame(False)
    table = table.assign(N1=villages, N2=3 + table["v"], N3=2 + table["h"])
    table = table.assign(y=rng.normal(size=24), area=1)
    f1, f2, f3 = 4 / villages, 3 / table["N2"], 2 / table["N3"]
    w = 1 / (f1 * f2 * f3)
    mean = np.average(table["y"], weights=w)
    z = w * (table["y"] - mean) / w.sum()
    v, h = table["v"], table["h"]
    variance = (
        (1 - f1) * 4 * z.groupby(v).sum().var()
        + 3 * (z * np.sqrt(f1 * (1 - f2))).groupby([v, h]).sum().groupby("v").var().sum()
        + 2 * (z * np.sqrt(f1 * f2 * (1 - f3))).groupby([v, h]).var().sum()
    )
    for psu in (["v", "h"], ["v", "h", "p"]):
        found = sae.direct("y", table, area="area", psu=psu, fpc=["N1", "N2", "N3"])
        assert np.allclose(found[["estimate", "se"]], [mean, np.sqrt(variance)])
    with pytest.warns(sae.DataWarning, match="covers 1 of the 2 stages"):
        sae.direct("y", table, area="area", psu=["v", "h"], fpc="N1")
    with pytest.raises(sae.DataError, match="varies within a cluster"):
        sae.direct("y", table, area="area", psu="v", fpc=["N1", "N3"])


def test_a_certain_cluster_varies_by_its_second_stage():
    table = pd.DataFrame({"area": 1, "h": [0] * 3 + [1] * 6, "c": np.repeat(range(3), 3), "w": 1})
    table = table.assign(row=range(9), N=[1] * 3 + [8] * 6, y=np.arange(9.0) ** 2)
    z = (table["y"] - table["y"].mean()) / 9
    within = 3 * z.groupby(table["c"]).var()
    variance = 0.75 * 2 * z.groupby(table["c"]).sum()[1:].var() + within @ [1, 0.25, 0.25]
    found = sae.direct("y", table, **DESIGN | {"psu": ["c", "row"]})
    assert np.allclose(found["se"] ** 2, variance)


def test_a_survey_of_one_cluster_has_no_variance():
    table = pd.DataFrame({"area": list("aabb"), "c": 1, "y": [1.0, 2, 3, 5]})
    with pytest.warns(sae.DataWarning, match="one cluster"):
        found = sae.direct("y", table, area="area", psu="c")
    assert found["estimate"].tolist() == [1.5, 4] and found["se"].isna().all()


def half_samples(step):
    """Seven strata of two units, and eight balanced replicates that move weights by `step`."""
    table = pd.DataFrame({"area": 1, "h": np.repeat(range(7), 2), "w": np.repeat(range(3, 10), 2)})
    table["y"] = generator(1).normal(size=14)
    signs = np.repeat(hadamard(8)[:, 1:], 2, axis=1) * np.tile([1, -1], 7)
    return table.assign(**{f"r{i}": table["w"] * (1 + step * row) for i, row in enumerate(signs)})


REPLICATED = {"area": "area", "weights": "w", "replicates": "r*"}


@pytest.mark.parametrize(("method", "step"), [("brr", 1), ("fay", 0.5), ("fay", 0.7), ("sdr", 0.5)])
def test_balanced_replicates_give_the_linearised_variance(method, step):
    table = half_samples(step)
    found = sae.direct("y", table, **REPLICATED, replicate_method=method)
    expected = sae.direct("y", table, area="area", weights="w", strata="h")
    pd.testing.assert_frame_equal(found, expected)


def test_replicates_that_are_not_what_they_seem():
    table = half_samples(1)
    with pytest.raises(sae.DataError, match="also matches 'rent'"):
        sae.direct("y", table.assign(rent=5), **REPLICATED, replicate_method="brr")
    with pytest.raises(sae.DataError, match="Write 0"):
        sae.direct("y", table.replace(0, np.nan), **REPLICATED, replicate_method="brr")


def test_replicates_that_do_not_suit_their_arguments():
    table = half_samples(0.5)
    with pytest.warns(sae.DataWarning, match="vary 0.25 times"):
        sae.direct("y", table, **REPLICATED, replicate_method="brr")
    with pytest.warns(sae.DataWarning, match="If they are factors"):
        sae.direct("y", table.assign(w=100 * table["w"]), **REPLICATED, replicate_scale=0.5)
    for options, message in [
        ({}, "either replicate_scale"),
        ({"replicate_scale": [1, 2]}, "each of the 8"),
        ({"replicate_scale": -1}, "positive number"),
        ({"replicate_scale": 1, "strata": "h"}, "already hold the design"),
        ({"replicate_scale": 1, "weights": None}, "needs weights"),
        ({"replicate_scale": 1, "replicates": "x*"}, "gives 0 column"),
        ({"replicate_scale": 1, "replicates": ["r1", "r1"]}, "repeats 'r1'"),
        ({"replicate_scale": 1, "replicates": None}, "need replicates"),
    ]:
        with pytest.raises(sae.DataError, match=message):
            sae.direct("y", table, **REPLICATED | options)
