"""Rows that are already counts. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from sae_stan.models.discrete.rates import rows_are_whole_cells
from tests.seeds import generator
from tests.simulated import scores
from tests.support import RARE, assert_same_estimates, assert_within, fit


def table():
    rng = generator(1)
    rows = pd.DataFrame({"area": np.arange(24) // 2, "old": np.arange(24) % 2})
    rows["n"], rows["years"] = rng.integers(5, 60, 24), rng.uniform(20, 900, 24)
    eta = rng.normal(0, 0.4, 12)[rows["area"]] + 0.5 * rows["old"]
    return rows.assign(
        yes=rng.binomial(rows["n"], expit(eta - 1)),
        cases=rng.poisson(rows["years"] * np.exp(eta - 4)),
    )


def shares(rows, **options):
    return sae.BinaryModel("yes ~ old", rows, area="area", trials="n", **options)


def rates(rows, **options):
    return sae.CountModel("cases ~ old", rows, area="area", exposure="years", **options)


def test_trials_are_the_people_they_count():
    rows = table()
    people = rows.loc[rows.index.repeat(rows["n"])]
    people = people.assign(yes=people.groupby(level=0).cumcount() < people["yes"])
    one_by_one = fit(sae.BinaryModel("yes ~ old", people, area="area"), seed=2)
    census = rows[["area", "old"]].assign(N=3 * rows["n"])
    assert_same_estimates(*(f.estimates(census, size="N") for f in (fit(shares(rows)), one_by_one)))


def test_one_rate_has_its_gamma_posterior():
    """A flat prior on the log rate gives Gamma(cases, exposure)."""
    rows = table()
    options = {"effects": "none", "dispersion": "none", "priors": "paper"}
    model = sae.CountModel("cases ~ 1", rows, area="area", exposure="years", **options)
    found = fit(model).estimates(by=[])
    exact = stats.gamma(rows["cases"].sum(), scale=1 / rows["years"].sum())
    assert_within(found["estimate"], exact.mean(), found["mcse"])
    assert_within(found["sd"], exact.std(), found["mcse_sd"])


@pytest.mark.parametrize("dispersion", ["none", "power"])
def test_the_unit_of_exposure_only_rescales_the_rates(dispersion):
    rows = table()
    in_years, in_days = (
        fit(rates(rows.assign(years=rows["years"] * days), dispersion=dispersion), days).estimates()
        for days in (1, 365)
    )
    assert_same_estimates(in_years, in_days, factor=1 / 365)


def test_a_table_with_many_cases_keeps_its_own_rates():
    """Each area and age has a rate of its own, which its thousands of cases pin down."""
    rng, rows = generator(2), table().assign(years=1e5)
    rows["cases"] = rng.poisson(scores(rng, len(rows), stats.gamma(8, scale=500)))
    found = fit(rates(rows)).estimates()
    cases = rows.groupby("area")["cases"].sum()
    assert np.allclose(found["estimate"], cases / 2e5, rtol=0.005)
    assert_within(found["sd"], cases**0.5 / 2e5, found["sd"] / np.sqrt(2 * 4000))


def test_a_sample_of_people_is_not_taken_for_a_table():
    rng = generator(3)
    people = pd.DataFrame({"area": np.arange(200) % 20, "old": rng.random(200), "years": 2.0})
    assert not rows_are_whole_cells(rates(people.assign(cases=rng.poisson(3, 200)))._survey)


def test_a_population_of_groups_needs_its_sizes():
    with pytest.raises(sae.DataError, match="Pass size="):
        fit(shares(table())).estimates(table(), inference="projective")


def test_an_area_with_no_count_is_predicted():
    rows = table()
    rows = rows.assign(village=rows.index).astype(float)
    rows.loc[rows["area"] == 0, ["yes", "n", "village"]] = np.nan
    with pytest.warns(sae.DataWarning, match="missing"):
        model = shares(rows, psu="village")
    found = fit(model).estimates()
    assert list(found["area"]) == list(range(12)) and found["sd"][0] > found["sd"][1:].median()
    assert list(found["N"].isna()) == [True] + 11 * [False]


@pytest.mark.parametrize("build", [shares, rates])
def test_checks_and_loo_take_each_row_as_one_count(build, quiet):
    fitted = fit(build(table()))
    assert fitted.check().p_values.between(RARE, 1 - RARE).all()
    assert len(fitted.loo().pointwise) == 24


@pytest.mark.parametrize(
    ("build", "change", "message"),
    [
        (shares, {"yes": 99}, "more successes than 'n' has trials"),
        (shares, {"yes": 0.25}, "fractional counts"),
        (shares, {"n": -1}, "negative or fractional"),
        (rates, {"years": 0}, "zero or negative"),
        (rates, {"years": -3.5}, "zero or negative"),
        (rates, {"years": np.nan}, "missing"),
    ],
)
def test_bad_rows(build, change, message):
    rows = table().astype({"yes": float})
    rows.loc[5, list(change)] = list(change.values())
    with pytest.raises(sae.DataError, match=message):
        build(rows)


@pytest.mark.parametrize(
    ("family", "formula", "remedy"),
    [
        (sae.BinaryModel, "yes / n ~ old", "trials="),
        (sae.BinaryModel, "yes ~ old", "trials="),
        (sae.BinaryModel, "cbind(yes, n - yes) ~ old", "trials="),
        (sae.CountModel, "cases / years ~ old", "exposure="),
        (sae.CountModel, "cases ~ old + offset(log(years))", "exposure="),
    ],
)
def test_other_spellings_are_pointed_to_the_argument(family, formula, remedy):
    with pytest.raises(sae.DataError, match=remedy):
        family(formula, table(), area="area")
