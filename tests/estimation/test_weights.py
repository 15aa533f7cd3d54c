"""Weights that are related to the answer, on simulated populations whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from sae_stan.data.pseudo_likelihood import pooled_weights
from tests.seeds import generator, salted
from tests.simulated import systematic
from tests.support import RARE, Z_ONCE, assert_same_estimates, assert_within, fit

LINE = 0.6


def population(areas=25, size=500, sd=0.3):
    rng, area = generator(4), np.repeat(np.arange(areas), size)
    eta = rng.normal(0, sd, areas)[area]
    people = pd.DataFrame({"area": area, "income": np.exp(rng.normal(eta, 0.6))})
    people["yes"], people["count"] = rng.binomial(1, expit(eta - 1)), rng.poisson(np.exp(eta))
    return people.assign(poor=people["income"] < LINE)


def oversampled(people, column):
    """Those above the mean are three times as likely to be drawn, and many are."""
    chance = np.where(people[column] > people[column].mean(), 0.45, 0.15)
    drawn = generator(5).random(len(people)) < chance
    return people.assign(w=1 / chance)[drawn]


def model_of(column, sample, **options):
    if column == "poor":
        return sae.NestedErrorModel("income ~ 1", sample, area="area", transform="log", **options)
    family = sae.BinaryModel if column == "yes" else sae.CountModel
    return family(f"{column} ~ 1", sample, area="area", **options)


def national(fitted, column, people, **options):
    indicator = sae.indicators.poverty_rate(LINE) if column == "poor" else None
    return fitted.estimates(people[["area"]], by=[], indicator=indicator, **options).iloc[0]


@pytest.mark.parametrize("column", ["yes", "count", "poor"])
def test_weights_within_areas_recover_the_population(column):
    people = population()
    sample, truth = oversampled(people, column), people[column].mean()
    weighted = fit(model_of(column, sample, weights="w"))
    for inference in ("predictive", "projective"):
        found = national(weighted, column, people, inference=inference)
        assert_within(found["estimate"], truth, found["sd"], z=Z_ONCE)
        assert found["sd"] < abs(sample[column].mean() - truth) / 10


def test_the_mcse_of_a_weighted_estimate_is_its_spread_over_seeds():
    people = population(size=60)
    model = model_of("poor", oversampled(people, "poor"), weights="w")
    found = pd.DataFrame(
        national(fit(model, each, engine="exact"), "income", people) for each in range(10)
    )
    squares = 9 * found["estimate"].var() / found["mcse"].mean() ** 2
    assert stats.chi2(9).sf(squares) > RARE


def test_a_plain_regression_takes_the_weights_too():
    people = population()
    model = model_of("yes", oversampled(people, "yes"), weights="w", effects="none")
    found = national(fit(model), "yes", people)
    assert_within(found["estimate"], people["yes"].mean(), found["sd"], z=Z_ONCE)


def poorer_areas_oversampled():
    """Areas are drawn systematically, in order of income, so the weights add up to the whole."""
    people = population(areas=600, size=50, sd=0.5)
    order = people.groupby("area")["income"].mean().argsort()
    chance = pd.Series(np.repeat([0.8, 1 / 6], 300), order)
    drawn = chance[systematic(generator(6), chance) == 1]
    sample = people.assign(w=5 / people["area"].map(drawn)).dropna()
    return people, sample.groupby("area").head(10)


def test_weights_between_areas_describe_the_unsampled_ones():
    people, sample = poorer_areas_oversampled()

    def error(weighting):
        fitted = fit(model_of("poor", sample, weights="w", weighting=weighting))
        found = national(fitted, "poor", people)
        return abs(found["estimate"] - people["poor"].mean()) / found["sd"]

    assert error("design") < Z_ONCE
    with pytest.warns(sae.DataWarning, match="but the weighted survey's is"):
        assert error("likelihood") > Z_ONCE


def test_an_extract_gets_the_same_estimates_or_a_warning():
    people, sample = poorer_areas_oversampled()
    unsampled = np.setdiff1d(people["area"], sample["area"])[:3]
    extract = people[people["area"].isin([*sample["area"], *unsampled])]
    fitted = fit(model_of("poor", sample, weights="w"))
    whole, part = (fitted.estimates(t).set_index("area").loc[unsampled] for t in (people, extract))
    assert_same_estimates(whole, part)
    with pytest.warns(sae.DataWarning, match="only some of the areas"):
        fit(model_of("poor", sample.assign(w=sample["w"] / 50), weights="w")).estimates(extract)


def test_sizes_may_be_shares():
    people = population(size=60)
    fitted = fit(model_of("yes", oversampled(people, "yes"), weights="w"))
    areas = pd.DataFrame({"area": range(25), "N": 60, "share": 0.0004})
    counted, shared = (
        fitted.estimates(areas, size=size, inference="projective") for size in ("N", "share")
    )
    assert np.allclose(counted["estimate"], shared["estimate"], rtol=1e-3)


def test_a_poverty_line_below_the_sample_is_left_to_the_model():
    people = population(size=200)
    sample = people.iloc[::10].assign(w=lambda rows: 10 + rows.index % 20 / 1000)
    poor = sae.indicators.poverty_rate(0.99 * sample["income"].min())
    fits = [fit(model_of("poor", sample, weights=w)) for w in (None, "w")]
    with pytest.warns(sae.DataWarning, match="rest on the model's tail"):
        plain, weighted = (each.estimates(people, by=[], indicator=poor).iloc[0] for each in fits)
    assert abs(weighted["estimate"] - plain["estimate"]) < plain["sd"] / 2


def test_one_overwhelming_weight_is_pointed_out():
    sample = population(size=10).assign(w=150.0)
    sample.loc[7, "w"] = 999_999
    with pytest.warns(sae.DataWarning, match="96% of all the weight"):
        model_of("yes", sample, weights="w")


def test_the_scale_of_the_weights_does_not_matter():
    people = population(size=60)
    sample = oversampled(people, "yes")
    first, second = (
        fit(model_of("yes", sample.assign(w=sample["w"] * scale), weights="w")).estimates(people)
        for scale in (1, 1024)
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("column", ["yes", "count", "poor"])
def test_a_zero_weight_says_nothing(column):
    sample = oversampled(population(size=60), column)
    absurd = sample.head(30).assign(w=0.0, yes=1, count=500, income=1e6)
    with_zeros = model_of(column, pd.concat([sample, absurd]), weights="w").stan_data()
    for name, value in model_of(column, sample, weights="w").stan_data().items():
        assert np.allclose(with_zeros[name], value), name


@seed(salted(1))
@settings(max_examples=50, deadline=None, database=None)
@given(st.lists(st.floats(0.01, 100), min_size=8, max_size=40), st.integers(1, 4))
def test_pooled_weights_keep_their_ratios_within_a_group(weights, groups):
    weights = np.array(weights)
    group = np.arange(len(weights)) % groups
    pooled = pooled_weights(weights, group, np.ones(len(weights)))
    scales = pd.Series(pooled / weights).groupby(group)
    assert np.allclose(scales.min(), scales.max())
    assert pooled.sum() == pytest.approx(pooled @ pooled) and pooled.sum() <= len(weights) + 1e-9


@pytest.mark.parametrize("column", ["yes", "count", "poor"])
def test_two_surveys_with_one_seed_have_independent_draws(column):
    people = population(areas=30, size=40)
    surveys = (people[people["area"] < 20].iloc[start::4] for start in (0, 1))
    first, second = (
        fit(model_of(column, survey)).area_draws(people[["area"]]) for survey in surveys
    )
    ranks = [each.stack(s=["chain", "draw"]).to_pandas().rank(axis=1) for each in (first, second)]
    # Each area's 4,000 draws have an ESS of at least 1,000.
    assert_within(ranks[0].corrwith(ranks[1], axis=1), 0, 1000**-0.5)
