import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.case_studies.simulate_nepal import HOUSEHOLD_COVARIATES, WARD_COVARIATES, terai
from sae_stan.engines.embedded import Density
from tests import simulated
from tests.seeds import generator, salted
from tests.simulated import CLASSES
from tests.support import assert_same_estimates, assert_within, fit

HOMES = {"area": "ward", "household": "hh"}


@pytest.fixture(scope="module")
def survey(census):
    return simulated.household_survey(census)


@pytest.fixture(scope="module")
def dirichlet_fit(survey):
    return fit(sae.DirichletModel("health", survey[1], order=CLASSES, **HOMES))


@pytest.fixture(scope="module")
def multinomial_fit(survey):
    return fit(sae.MultinomialModel("health ~ x", survey[1], **HOMES))


def true_shares(census, by="ward"):
    counts = census.groupby(by)[CLASSES].sum()
    return counts.div(counts.sum(axis=1), axis=0).to_numpy().ravel()


def test_order_holds_in_every_draw(dirichlet_fit):
    assert (dirichlet_fit.posterior["psi"].diff("category") < 0).all()
    assert {"psi[good]", "tau", "eta"} <= set(dirichlet_fit.parameters().index)
    table = dirichlet_fit.estimates()
    assert table["category"].tolist() == CLASSES * 15
    assert np.allclose(table.groupby("ward")["estimate"].sum(), 1)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("family", ["dirichlet", "multinomial"])
def test_any_number_of_classes_with_one_absent_from_most_wards(survey, census, classes, family):
    people = survey[1].assign(health=generator(1).integers(1, classes, len(survey[1])))
    people.loc[people.index[people["ward"] == 3][:4], "health"] = 0
    model = (
        sae.DirichletModel("health", people, **HOMES)
        if family == "dirichlet"
        else sae.MultinomialModel("health ~ x", people, **HOMES)
    )
    table = fit(model).estimates(census, size="members", draws=400)
    assert len(table) == 20 * classes and table.notna().all(axis=None)
    assert table.query("category == 0 and n > 0").set_index("ward")["estimate"].idxmax() == 3


def test_household_numbers_restart_in_each_ward(survey, dirichlet_fit):
    unique = survey[1].assign(hh=survey[1]["ward"] * 1000 + survey[1]["hh"])
    other = fit(sae.DirichletModel("health", unique, order=CLASSES, **HOMES))
    pd.testing.assert_frame_equal(other.estimates(), dirichlet_fit.estimates())
    assert len(dirichlet_fit.estimates(by=["ward", "hh"])) == 3 * 150


@pytest.mark.parametrize("name", ["dirichlet_fit", "multinomial_fit"])
def test_census_estimates(request, name, survey, census):
    fitted = request.getfixturevalue(name)
    table = fitted.estimates(census, size="members")
    assert_within(table["estimate"], true_shares(census), table["sd"])
    by_person = fitted.estimates(simulated.members(census).drop(columns="health"))
    assert_same_estimates(table, by_person)
    districts = fitted.estimates(
        census, size="members", by="district", indicator=sae.indicators.total
    )
    summed = (table["estimate"] * table["N"]).groupby([table["ward"] // 5, table["category"]]).sum()
    assert np.allclose(districts["estimate"], summed)
    everyone = fitted.estimates(survey[0], size="members")
    assert np.allclose(
        everyone["estimate"],
        pd.crosstab(survey[1]["ward"], survey[1]["health"], normalize="index").stack(),
    )
    assert (everyone["sd"] == 0).all()


def test_a_row_for_a_whole_ward_is_many_households(dirichlet_fit, census):
    wards = census.groupby("ward", as_index=False)["members"].sum()
    with pytest.warns(sae.DataWarning, match="taken as many households"):
        lumped = dirichlet_fit.estimates(wards, size="members", inference="projective")
    listed = dirichlet_fit.estimates(census, size="members", inference="projective")
    assert np.median(lumped["sd"] / listed["sd"]) == pytest.approx(1, abs=0.03)


def test_results_do_not_depend_on_threads(
    monkeypatch, multinomial_fit, dirichlet_fit, survey, census, quiet
):
    def results(threads):
        monkeypatch.setenv("SAE_STAN_THREADS", threads)
        options = {"size": "members", "draws": 100, "seed": salted(1), "progress": False}
        projected = sae.project(
            dirichlet_fit, "~ x", survey[0], census, method="mquantile", **options
        )
        return pd.concat([multinomial_fit.estimates(census, size="members"), projected.estimates()])

    pd.testing.assert_frame_equal(results("1"), results("3"), check_exact=True)


def test_a_ward_does_not_depend_on_the_rest_of_the_census(multinomial_fit, census):
    options = {"size": "members", "inference": "projective"}
    whole = multinomial_fit.area_draws(census, **options)
    with pytest.warns(sae.DataWarning, match="sampled areas are missing"):
        part = multinomial_fit.area_draws(census[census["ward"].isin([2, 17])], **options)
    assert np.array_equal(whole.sel(area=[2, 17]), part)


@pytest.mark.parametrize("method", ["ner", "mquantile"])
@pytest.mark.parametrize("household", [None, "hh"])
def test_projection_is_sound_when_no_class_is_rare(method, household):
    census = simulated.households(wards=40, size=40, rare=0.2, tau=30)
    homes, people = simulated.household_survey(census, wards=30, per_ward=20)
    fitted = fit(sae.DirichletModel("health", people, area="ward", household=household))
    options = {
        "size": "members",
        "method": method,
        "draws": 200,
        "seed": salted(1),
        "progress": False,
    }
    projection = sae.project(fitted, "~ x", homes, census, **options)
    table, truth = projection.estimates(), true_shares(census)
    assert np.corrcoef(table["estimate"][:90], truth[:90])[0, 1] > 0.9
    shares = projection.shares()
    assert_within(shares["projected"], shares["survey"], shares["se"], z=3)
    summary = projection.summary().set_index(["part", "category"])
    assert summary.loc[("nonsample", "poor")].tolist() == [
        table["estimate"][92::3].median(),
        table["sd"][92::3].median(),
        10,
    ]
    predictive = projection.estimates(inference="predictive")
    assert (predictive["sd"][:90] < table["sd"][:90]).mean() > 0.9


@pytest.mark.slow
def test_projection_of_a_rare_class_is_biased_and_the_multinomial_is_not():
    data = terai(wards=600)  # the paper's sample of 101 wards, in a smaller census
    census, homes, truth = data["census"], data["households"], data["truth"]
    people, options = data["survey"].merge(homes), {"area": "ward", "household": "household"}
    terms = f"~ {' + '.join(HOUSEHOLD_COVARIATES + WARD_COVARIATES)}"
    overall = (truth[CLASSES].sum() / truth[CLASSES].sum().sum()).to_numpy()
    fitted = fit(sae.DirichletModel("health", people, order=CLASSES, **options))
    with pytest.warns(sae.DataWarning, match=r"far from the survey's.*'poor'.*MultinomialModel"):
        projection = sae.project(
            fitted, terms, homes, census, size="members", draws=200, seed=salted(1), progress=False
        )
    assert projection.shares()["projected"]["poor"] > 2 * overall[2]

    fitted = fit(sae.MultinomialModel(f"health {terms}", people, **options))
    arguments = {"size": "members", "inference": "projective", "draws": 1000}
    whole, wards = (
        fitted.estimates(census, by=[], **arguments),
        fitted.estimates(census, **arguments),
    )
    assert ((whole["lower"] < overall) & (overall < whole["upper"])).all()
    assert (
        0.92 <= pd.Series(true_shares(truth)).between(wards["lower"], wards["upper"]).mean() <= 0.98
    )


@pytest.mark.reference
def test_vietnam_households_with_communes_held_out(reference):
    people = reference("vietnam/vietnam.csv")
    homes = people.groupby(["commune", "household", "lnhhexp"]).size().reset_index(name="members")
    sample = people[(people["commune"] % 4 != 0) & (people["household"] % 3 == 0)]
    model = sae.MultinomialModel(
        "illness3 ~ lnhhexp", sample, area="commune", household="household"
    )
    table = fit(model).estimates(homes, size="members", draws=1000)
    truth = pd.crosstab(people["commune"], people["illness3"], normalize="index").to_numpy().ravel()
    covered = pd.Series(truth).between(table["lower"], table["upper"])[table["n"] == 0]
    assert_within(covered.mean(), 0.95, np.sqrt(0.95 * 0.05 / (len(covered) / 3)), z=3)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([*CLASSES, "fair"], "in the order but missing from the survey's 'health': 'fair'"),
        (CLASSES[:2], "missing from the order: 'poor'"),
        (["Excellent", "good", "poor"], "differ only by case"),
        (["good", "good", "poor"], "each class once"),
    ],
)
def test_bad_order_is_named(survey, order, message):
    with pytest.raises(sae.DataError, match=message):
        sae.DirichletModel("health", survey[1], area="ward", order=order)


def test_an_order_against_the_data_is_warned_of(survey):
    with pytest.warns(sae.DataWarning, match="ever rarer"):
        sae.DirichletModel("health", survey[1], area="ward", order=CLASSES[::-1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[t["ward"] != 4], "missing from the (census|population): 4"),
        (lambda t: t.drop(columns="x"), "no column 'x'"),
        (lambda t: t.assign(x=t["x"].mask(t.index == 5)), r"'x'.*missing values \(rows 5\)"),
        (lambda t: t.assign(members=t["members"] - 1), "sizes below one"),
        (lambda t: t.assign(members=t["members"] + 0.5), "not whole"),
    ],
)
def test_bad_census_is_named(dirichlet_fit, multinomial_fit, survey, census, change, message):
    with pytest.raises(sae.DataError, match=message):
        sae.project(dirichlet_fit, "~ x", survey[0], change(census), size="members")
    with pytest.raises(sae.DataError, match=message):
        multinomial_fit.estimates(change(census), size="members")


@pytest.mark.parametrize("kind", ["homogeneous", "heterogeneous", "multinomial"])
def test_rounding_makes_no_false_mode_at_huge_concentrations(survey, kind):
    crowded = pd.concat([survey[1]] * 40, ignore_index=True)  # so that counts go through lgamma
    crowded["health"] = generator(1).choice(CLASSES, len(crowded), p=[0.5, 0.3, 0.2])
    if kind == "multinomial":
        model = sae.MultinomialModel("health ~ x", crowded, **HOMES)
    else:
        household = "hh" if kind == "heterogeneous" else None
        model = sae.DirichletModel("health", crowded, area="ward", household=household)
    stan = model.stan_problem()
    density = Density(stan)
    moderate, *huge = (
        density(
            density.unconstrain(stan.initial | {"tau": np.full_like(stan.initial["tau"], tau)})
        )[0]
        for tau in np.append(1e6, np.geomspace(1e12, 1e19, 40))
    )
    assert max(huge) < moderate
