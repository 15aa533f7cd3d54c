import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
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
    rng = np.random.default_rng(seed)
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


def test_unknown_variances_are_missing_and_smoothing_fills_them():
    table = pd.DataFrame({"area": list("abbbccccdddd"), "y": list("ynnnyynnynnn")})
    direct = sae.direct("y", table, area="area", success="y")
    assert direct["se"].isna().tolist() == [True, True, False, False]
    assert np.allclose(direct["deff"][2:], 12 / 11)
    smooth = sae.smooth_variances(direct)
    assert np.allclose(smooth["se"] ** 2, 12 / 11 * (1 / 3) * (2 / 3) / direct["n"])
    assert smooth["se_direct"].equals(direct["se"]) and sae.smooth_variances(smooth).equals(smooth)
    assert np.allclose(sae.smooth_variances(direct, pooled=False)["se"][2:], direct["se"][2:])


def test_smoothing_means_gives_the_pooled_variance(sample):
    smooth = sae.smooth_variances(sae.direct("income", sample, area="area"))
    assert np.allclose(
        smooth["se"] ** 2, 480 / 479 * sample.groupby("area")["income"].var().mean() / 40
    )
