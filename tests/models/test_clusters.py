"""psu= and strata= in the count, binary and nested-error models. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from tests.seeds import generator
from tests.simulated import scores, systematic
from tests.support import assert_same_estimates, assert_within, fit, misfits

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
NODE_WEIGHTS /= NODE_WEIGHTS.sum()


def census(areas=8, villages=10, size=30):
    """Villages are numbered afresh in each area, and the four that are sampled differ plainly."""
    rng = generator(1)
    area, village, _ = np.indices((areas, villages, size)).reshape(3, -1)
    own = 1.4 * np.array([np.r_[scores(rng, 4), scores(rng, villages - 4)] for _ in range(areas)])
    eta = rng.normal(0, 0.3, areas)[area] + own[area, village]
    table = pd.DataFrame({"area": area, "village": village, "code": 100 * area + village})
    # A stray count would rightly make LOO warn, so each six people span their distribution evenly.
    places = np.concatenate([scores(rng, 6, stats.uniform) for _ in range(len(area) // 6)])
    return table.assign(
        yes=systematic(rng, expit(eta - 1)),
        count=stats.poisson.ppf(places, np.exp(eta / 2)).astype(int),
        y=rng.normal(eta),
    )


CENSUS = census()
SURVEY = CENSUS[CENSUS["village"] < 4].groupby("code").head(12)
FAMILIES = {
    "yes": sae.BinaryModel,
    "count": lambda *table, **options: sae.CountModel(*table, dispersion="none", **options),
    "y": sae.NestedErrorModel,
}


def build(response, table=SURVEY, terms="1", **options):
    return FAMILIES[response](f"{response} ~ {terms}", table, area="area", **options)


@pytest.fixture(scope="module")
def fits():
    return {response: fit(build(response, psu="code")) for response in FAMILIES}


def flat(fitted, name, **where):
    return fitted.posterior[name].sel(**where).to_numpy().ravel()


@pytest.mark.parametrize("response", FAMILIES)
def test_a_named_cluster_is_a_group_term(fits, response):
    """test_grouped holds group terms to a plain Stan program."""
    grouped = fit(build(response, terms="1 + (1 | code)"), seed=2)
    for by in ("area", "code"):
        assert_same_estimates(*(f.estimates(CENSUS, by=by) for f in (fits[response], grouped)))


one_area = pytest.mark.filterwarnings("ignore:7 of 8 sampled areas are missing")


@one_area
@pytest.mark.parametrize(("response", "inverse"), [("yes", expit), ("count", np.exp)])
def test_an_unnamed_cluster_is_integrated_out(fits, response, inverse):
    fitted = fits[response]
    eta = flat(fitted, "beta") + flat(fitted, "v", area=3)
    sd = flat(fitted, "sd", term="code")
    rate = NODE_WEIGHTS @ inverse(eta + NODES[:, None] * sd)
    huge = pd.DataFrame({"area": [3], "N": 10**8})
    found = fitted.estimates(huge, size="N", inference="projective")
    assert np.allclose(found[["estimate", "sd"]].iloc[0], [rate.mean(), rate.std()], rtol=0.01)


@one_area
def test_an_area_of_few_unnamed_clusters_varies_with_them(fits):
    """Five clusters of the survey's size: their mean effect has a fifth of their variance."""
    fitted = fits["y"]
    found = fitted.estimates(pd.DataFrame({"area": [3], "N": 60}), size="N", inference="projective")
    variance = (flat(fitted, "beta") + flat(fitted, "v", area=3)).var()
    variance += np.mean(flat(fitted, "sd", term="code") ** 2 / 5 + flat(fitted, "sigma") ** 2 / 60)
    assert_within(found["sd"], variance**0.5, found["mcse_sd"])


@pytest.mark.parametrize("response", FAMILIES)
def test_clusters_widen_the_intervals_and_improve_the_fit(fits, response):
    ignored, cells = fit(build(response)), CENSUS[["area"]]
    ours, theirs = (f.estimates(cells, by=[])["sd"].iloc[0] for f in (fits[response], ignored))
    assert ours > 1.3 * theirs
    assert fits[response].loo().elpd > ignored.loo().elpd
    assert not misfits(fits[response].check().table)


def test_labels_that_restart_name_the_same_clusters():
    restarting = build("yes", psu="village", strata="area").stan_data()
    for name, value in build("yes", psu="code").stan_data().items():
        assert np.allclose(restarting[name], value), name


def test_stages_are_nested():
    homes = SURVEY.assign(home=np.arange(len(SURVEY)) % 3)
    model = build("y", homes, psu=["code", "home"])
    assert "32 of 'code', 96 of 'home'" in repr(model)


def test_clusters_across_areas_are_explained():
    with pytest.warns(
        sae.DataWarning, match=r"more than one area.*strata='area'.*\(1 \| village\)"
    ):
        build("yes", psu="village")


def test_one_cluster_an_area_is_explained():
    with pytest.warns(sae.DataWarning, match="just one sampled 'code'"):
        build("yes", SURVEY[SURVEY["village"] == 0], psu="code")


@pytest.mark.parametrize("response", FAMILIES)
def test_a_households_answer_needs_a_table_of_households(response):
    homes = SURVEY.assign(home=np.arange(len(SURVEY)) // 3)
    homes[response] = homes.groupby("home")[response].transform("first")
    with pytest.raises(sae.DataError, match="table of households"):
        build(response, homes, psu="home")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"psu": "absent"}, "absent"),
        ({"strata": "absent"}, "absent"),
        ({"psu": ["code", "code"]}, "twice"),
        ({"psu": 3}, "must name a column"),
        ({"psu": "gappy"}, "missing"),
        ({"psu": "code", "noise": "cell"}, "Leave out noise"),
    ],
)
def test_bad_designs(design, message):
    table = SURVEY.assign(gappy=SURVEY["code"].where(SURVEY["village"] > 0))
    with pytest.raises(sae.DataError, match=message):
        build("yes", table, **design)


def test_a_census_cluster_in_two_strata_is_refused():
    """No two sampled villages of an area share a label, so only the census shows the restart."""
    people = CENSUS.assign(stratum=CENSUS["village"] // 5, label=CENSUS["code"] // 100 * 5)
    people["label"] += people["village"] % 5
    model = build("y", people[people["village"].isin([0, 1, 7, 8])], psu="label", strata="stratum")
    with pytest.raises(sae.DataError, match="lie in several 'stratum'"):
        fit(model).estimates(people)


def test_clusters_lost_from_the_census_are_pointed_out(fits):
    respelt = CENSUS.assign(code=CENSUS["code"].astype(str).str.zfill(3))
    with pytest.raises(sae.DataError, match="leading zeros"):
        fits["y"].estimates(respelt, inference="projective")
    with pytest.warns(sae.DataWarning, match="1 of 32 sampled clusters"):
        fits["y"].estimates(CENSUS[CENSUS["code"] != 101], inference="projective")


def test_a_clustered_fit_survives_saving(fits, tmp_path):
    fits["yes"].save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        sae.load(tmp_path / "fit.nc").estimates(CENSUS), fits["yes"].estimates(CENSUS)
    )


def assert_agrees(ours, theirs, allowance):
    """`allowance`, in SDs, is for the reference's Monte Carlo error and any other prior."""
    gap = (ours["estimate"] - theirs["mean"]).abs() / theirs["sd"]
    ratio = ours["sd"] / theirs["sd"]
    assert gap.max(skipna=False) < allowance and (ratio - 1).abs().max() < allowance


@pytest.mark.reference
def test_gambia_agrees_with_jags(reference):
    children = reference("gambia_malaria/children.csv")
    priors = sae.Priors(area_sd=1, group_sd=1)
    fitted = fit(sae.BinaryModel("pos ~ phc", children, area="site", psu="village", priors=priors))
    # The reference's rates are those of endless villages, mixed by the sample's shares.
    cells = (10**6 * children.value_counts(["site", "phc"])).reset_index(name="N")
    ours = fitted.estimates(cells, size="N", inference="projective").set_index("site")
    theirs = reference("gambia_malaria/ref_jags_cluster.csv").set_index("site")
    assert_agrees(ours, theirs, 4 * 1000**-0.5)


@pytest.mark.reference
def test_the_dhs_model_data_agree_with_rstanarm(reference):
    clusters = reference("dhs_model/clusters.csv")
    fitted = fit(sae.BinaryModel("y ~ urban", clusters, area="region", trials="n", psu="clustid"))
    theirs = reference("dhs_model/ref_rstanarm_cluster.csv").set_index("region")
    # The reference's least ESS is 360.
    assert_agrees(fitted.estimates().set_index("region"), theirs, 4 * 360**-0.5)
