"""The class models on clustered and weighted samples of simulated populations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import sae_stan as sae
from sae_stan.models.classes.logits import averaged_odds
from tests.seeds import generator, salted
from tests.support import RARE, Z_ONCE, assert_within, load_short_fit, short_fit
from tests.support import fit as full_fit

NAMES = np.array(["a", "b", "c"])
FAMILIES = pytest.mark.parametrize("family", [sae.MultinomialModel, sae.DirichletModel])


def simulate(rng, wards=40, ward_sd=0.3, village_sd=0.0):
    """Each ward has 12 villages of 10 households of 3 people."""
    person = np.arange(wards * 360)
    people = pd.DataFrame({"ward": person // 360, "village": person // 30, "home": person // 3})
    logs = np.array([1, 0.2, -0.4]) + rng.normal(0, ward_sd, (wards, 3))[people["ward"]]
    logs += rng.normal(0, village_sd, (12 * wards, 3))[people["village"]]
    return people.assign(y=NAMES[(logs + rng.gumbel(size=logs.shape)).argmax(axis=1)])


def build(family, sample, **design):
    return family("y ~ 1" if family is sae.MultinomialModel else "y", sample, area="ward", **design)


def fitted(family, sample, **design):
    return short_fit(build(family, sample, **design), chains=1, draws=300)


def selected(people, chance, rng):
    return people.assign(w=1 / chance)[rng.random(len(people)) < chance]


def overall(fit, people, **options):
    return fit.estimates(people.drop(columns="y"), by=[], **options)


def shares(people):
    return people["y"].value_counts(normalize=True)[NAMES].to_numpy()


@pytest.fixture(scope="module")
def clustered():
    people = simulate(generator(1), village_sd=0.8)
    return people, people[(people["village"] % 12 < 3) & (people["home"] % 10 < 7)]


@FAMILIES
@pytest.mark.parametrize("inference", ["predictive", "projective"])
def test_selection_on_the_answer_is_undone(family, inference):
    rng = generator(2)
    people = simulate(rng)
    sample = selected(people, people["y"].map({"a": 0.1, "b": 0.2, "c": 0.5}), rng)
    found = overall(fitted(family, sample, weights="w"), people, inference=inference)
    assert_within(found["estimate"], shares(people), found["sd"])
    assert found["sd"].max() < 0.02 < 0.15 < shares(sample)[2] - shares(people)[2]


@pytest.mark.slow
def test_the_mcse_of_a_weighted_share_is_its_spread_over_seeds():
    rng = generator(2)
    people = simulate(rng, wards=10)
    sample = selected(people, people["y"].map({"a": 0.1, "b": 0.12, "c": 0.15}), rng)
    model = build(sae.DirichletModel, sample, weights="w")
    census = people.groupby("ward").size().reset_index(name="N")
    found = pd.DataFrame(
        full_fit(model, each).estimates(census, size="N", by=[]).iloc[0] for each in range(8)
    )
    squares = 7 * found["estimate"].var() / found["mcse"].mean() ** 2
    assert stats.chi2(7).sf(squares) > RARE


@FAMILIES
def test_unsampled_wards_are_tilted(family):
    rng = generator(3)
    people = simulate(rng, wards=200, ward_sd=0.6)
    rate = (people["y"] == "a").groupby(people["ward"]).mean()
    chance = np.where(rate > rate.median(), 0.9, 0.3)
    taken = (rng.random(200) < chance)[people["ward"]]
    sample = people.assign(w=10 / chance[people["ward"]])[taken & (people.index % 10 == 0)]
    census = people.assign(taken=taken).groupby(["ward", "taken"]).size().reset_index(name="N")
    errors = {}
    for weighting in ("design", "likelihood"):
        fit = fitted(family, sample, weights="w", weighting=weighting)
        found = fit.estimates(census, size="N", by="taken").iloc[0]
        errors[weighting] = abs(found["estimate"] - shares(people[~taken])[0]) / found["sd"]
    assert errors["design"] < Z_ONCE < errors["likelihood"]


@FAMILIES
@pytest.mark.parametrize("household", [None, "home"])
@pytest.mark.slow
def test_intervals_cover_on_a_clustered_sample(family, household, clustered):
    people, sample = clustered
    truth = pd.crosstab(people["ward"], people["y"], normalize="index").to_numpy().ravel()
    fit = fitted(family, sample, psu="village", household=household)
    assert "sd[village, b]" in fit.parameters().index
    for hidden in (["y"], ["y", "village"]):
        found = fit.estimates(people.drop(columns=hidden))
        # 120 shares, of which 80 are free: the binomial SD of the coverage is 0.025.
        assert np.mean((found["lower"] <= truth) & (truth <= found["upper"])) > 0.875
        assert 0.6 < np.std((found["estimate"] - truth) / found["sd"]) < 1.3


@FAMILIES
@pytest.mark.filterwarnings("ignore:Pareto k")  # 300 draws are few for the tails
@pytest.mark.slow
def test_clusters_reach_loo_and_the_estimates_of_villages(family, clustered, tmp_path):
    people, sample = clustered
    fit, ignored = fitted(family, sample, psu="village"), fitted(family, sample)
    assert sae.compare({"ignored": ignored, "clusters": fit}).index[0] == "clusters"
    truth = pd.crosstab(people["village"], people["y"], normalize="index").to_numpy().ravel()
    found = fit.estimates(people.drop(columns="y"), by="village", inference="projective")
    seen = found["n"] > 0
    assert np.corrcoef(found["estimate"][seen], truth[seen])[0, 1] > 0.9
    fit.save(tmp_path / "fit.sae")
    pd.testing.assert_frame_equal(
        overall(load_short_fit(tmp_path / "fit.sae"), people), overall(fit, people)
    )


@FAMILIES
@pytest.mark.parametrize("hidden", [[], ["village"]])
def test_weights_and_clusters_work_together(family, hidden, clustered):
    people, rng = clustered[0], generator(4)
    listed = people[people["village"] % 12 < 4]
    sample = selected(listed, listed["y"].map({"a": 0.3, "b": 0.5, "c": 0.9}), rng)
    fit = fitted(family, sample, weights="w", psu="village", strata="ward")
    found = overall(fit, people.drop(columns=hidden))
    assert_within(found["estimate"], shares(people), found["sd"])
    assert found["sd"].max() < 0.03


@FAMILIES
def test_a_household_in_psu_is_the_same_household(family, clustered):
    for once, twice in [("village", ["village", "home"]), (None, "home")]:
        models = [build(family, clustered[1], household="home", psu=psu) for psu in (once, twice)]
        np.testing.assert_equal(*(model.stan_data() for model in models))
    with pytest.raises(sae.DataError, match="households last"):
        build(family, clustered[1], household="home", psu=["home", "village"])


@FAMILIES
def test_equal_weights_and_rows_of_zero_weight_change_nothing(family, clustered):
    people, sample = clustered
    padded = pd.concat([sample.assign(w=7.0), people.tail(30).assign(w=0.0)])
    pd.testing.assert_frame_equal(
        overall(fitted(family, padded, weights="w"), people),
        overall(fitted(family, sample), people),
    )


@pytest.mark.parametrize("household", [None, "home"])
@pytest.mark.filterwarnings("ignore:The projected share")
def test_a_clustered_fit_is_projected(household, clustered):
    people, sample = clustered
    homes = people.groupby(["ward", "village", "home"]).size().reset_index(name="N")
    rate = (people["y"] == "a").groupby(people["village"]).mean()
    homes["x"] = rate[homes["village"]].to_numpy()
    fit = fitted(sae.DirichletModel, sample, psu="village", household=household)
    surveyed = homes[homes["home"].isin(sample["home"])]
    projection = sae.project(fit, "~ x", surveyed, homes, size="N", seed=salted(1), progress=False)
    found = projection.estimates(by="village").query("category == 'a'")
    assert np.corrcoef(found["estimate"], rate)[0, 1] > 0.8


@pytest.mark.parametrize("contrasts", [1, 2, 3, 5])
def test_hidden_clusters_are_averaged_over(contrasts):
    rng = generator(5)
    covariance, centre = 0.5 * (np.eye(contrasts) + 1), np.linspace(-2, 0, contrasts)
    drawn = rng.multivariate_normal(centre, covariance, 200_000)
    expected = softmax(np.column_stack([drawn, np.zeros(len(drawn))]), axis=1).mean(axis=0)
    found = softmax(np.append(averaged_odds(centre[:, None, None], covariance[None]), 0))
    np.testing.assert_allclose(found, expected, atol=0.005)


@FAMILIES
@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.slow
def test_any_number_of_classes_in_two_weighted_stages(family, classes):
    rng = generator(6)
    people = simulate(rng, wards=8)
    people = people.assign(y=rng.integers(classes, size=len(people)), part=people["village"] // 3)
    sample = selected(people, np.where(people["y"] == 0, 0.4, 0.2), rng)
    fit = fitted(family, sample, weights="w", psu=["part", "village"])
    truth = np.bincount(people["y"]) / len(people)
    for hidden in ([], ["village"], ["part", "village"]):
        found = overall(fit, people.drop(columns=hidden))
        assert_within(found["estimate"], truth, found["sd"])
        assert found["sd"].max() < 0.04
