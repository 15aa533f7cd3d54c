"""M-quantile estimates from simulated populations under weights, clusters and skewness."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from sae_stan.models.mquantile.errors import split_errors
from sae_stan.models.mquantile.irls import area_medians
from tests.seeds import generator, salted
from tests.support import Z_ONCE


def fitted(survey, formula="y ~ 1", draws=60, **options):
    model = sae.MQuantileModel(formula, survey, area="area", **options)
    return model.fit(seed=salted(1), draws=draws, progress=False)


def population(rng, areas, size, area_sd=0.5):
    area = np.repeat(np.arange(areas), size)
    v, e = rng.normal(0, area_sd, areas)[area], rng.normal(size=len(area))
    return pd.DataFrame({"area": area, "v": v, "e": e, "y": 10 + v + e})


def drawn(people, chance, rng):
    return people.assign(w=1 / chance)[rng.random(len(people)) < chance]


def standard_errors(table, people):
    return (table["estimate"] - people.groupby("area")["y"].mean().to_numpy()) / table["sd"]


def test_a_weighted_median_is_the_median_of_repeated_scores():
    rng = generator(1)
    scores, area = rng.random((3, 60)), rng.permutation(np.arange(60) % 12)
    times = rng.integers(1, 4, 60)
    repeated = pd.DataFrame(scores.T.repeat(times, axis=0)).groupby(area.repeat(times)).median()
    assert np.allclose(area_medians(scores, area, times / 7), repeated.T)


def test_variances_match_the_balanced_nested_analysis_of_variance():
    rng = generator(2)
    y = rng.normal(0, 2, (9, 1, 1)) + rng.normal(size=(9, 4, 1)) + rng.normal(size=(9, 4, 5))
    unit = np.arange(y.size)
    levels = split_errors(y.ravel(), [unit // 20, unit // 5], np.ones(y.size), efficient=True)
    within = y.var(axis=2, ddof=1).mean()
    clusters = y.mean(axis=2).var(axis=1, ddof=1).mean()
    expected = [y.mean(axis=(1, 2)).var(ddof=1) - clusters / 4, clusters - within / 5, within]
    assert np.allclose([level.variance() for level in levels], expected)


@pytest.mark.parametrize("inference", ["predictive", "projective"])
@pytest.mark.parametrize(("areas", "size", "chance"), [(300, 100, 0.02), (40, 60, 0.2)])
def test_weights_undo_selection_within_areas(areas, size, chance, inference):
    rng = generator(3)
    people = population(rng, areas, size)
    survey = drawn(people, np.where(people["e"] > 0, chance, 4 * chance), rng)
    whole = fitted(survey, weights="w", draws=30).estimates(people, by=[], inference=inference)
    assert people["y"].mean() - survey["y"].mean() > 0.48 - Z_ONCE * 0.03
    # The weighted mean's standard error is 0.04.
    assert whole["estimate"][0] == pytest.approx(people["y"].mean(), abs=Z_ONCE * 0.04)


def test_weights_undo_selection_of_areas():
    rng = generator(4)
    people = population(rng, 300, 40, area_sd=1)
    chance = np.where(people["v"] > 0, 0.8, 0.2)
    chosen = rng.random(300)[people["area"]] < chance
    survey = people.assign(w=5 / chance)[chosen].groupby("area").head(8)
    table = fitted(survey, weights="w", draws=30).estimates(people)
    errors = table["estimate"] - people.groupby("area")["y"].mean()
    # Ignoring the weights puts the unsampled areas 0.95 too high. Their mean's SE is 0.13.
    assert abs(errors[table["n"] == 0].mean()) < Z_ONCE * 0.13
    assert abs(errors[table["n"] > 0].mean()) < Z_ONCE * 0.03


@pytest.mark.parametrize("named", [True, False])
def test_errors_allow_for_clusters(named):
    rng = generator(5)
    people = population(rng, 100, 96).assign(village=np.arange(9600) // 8)
    people["y"] += rng.normal(0, 1.5, 1200)[people["village"]]
    survey = people[people["village"] % 12 < 3]
    census = people if named else people[["area"]]
    declared = standard_errors(fitted(survey, psu="village").estimates(census), people)
    ignored = standard_errors(fitted(survey).estimates(census), people)
    # The SD of 100 standard normals has a standard error of 0.07, and estimated SDs make it 0.09.
    assert declared.std() == pytest.approx(1, abs=Z_ONCE * 0.09) and ignored.std() > 2


def test_nested_stages_with_only_the_first_named():
    rng = generator(6)
    unit = np.arange(9600)
    people = population(rng, 100, 96).assign(village=unit // 12, home=unit // 3)
    people["y"] += rng.normal(size=800)[unit // 12] + rng.normal(size=3200)[unit // 3]
    survey = people[(people["village"] % 8 < 3) & (people["home"] % 4 < 2)]
    table = fitted(survey, psu=["village", "home"]).estimates(people[["area", "village"]])
    assert standard_errors(table, people).std() == pytest.approx(1, abs=Z_ONCE * 0.09)


def test_the_mean_of_a_skewed_response_is_the_surveys_and_inside_its_interval():
    people = population(generator(7), 60, 100)
    people["y"] = np.exp(people["y"] - 10)
    survey = people.groupby("area").head(15)
    corrected = fitted(survey).estimates(people, by=[]).iloc[0]
    plain = fitted(survey, bias_correction=False).area_draws(people, by=[])
    assert corrected["estimate"] == pytest.approx(survey["y"].mean())
    assert corrected["lower"] < corrected["estimate"] < corrected["upper"]
    assert plain["exact_mean"].item() < corrected["lower"]


def test_equal_weights_change_nothing_and_a_zero_weight_drops_its_answer():
    people = population(generator(8), 12, 30)
    survey = people.groupby("area").head(6).assign(w=5.0)
    plain = fitted(survey).estimates(people)
    pd.testing.assert_frame_equal(fitted(survey, weights="w").estimates(people), plain)
    more = pd.concat([survey, people.tail(1).assign(y=1e6, w=0.0)])
    assert np.allclose(fitted(more, weights="w").estimates(people)["estimate"], plain["estimate"])


def test_a_fit_with_a_design_is_saved_whole(tmp_path):
    rng = generator(9)
    people = population(rng, 12, 40).assign(village=np.arange(480) // 5)
    people["region"] = people["area"] // 6
    survey = people[(people["village"] % 2 == 0) & (people["area"] > 0)]
    survey = survey.assign(w=rng.uniform(1, 3, len(survey)))
    fit = fitted(survey, weights="w", strata="region", psu="village")
    fit.save(tmp_path / "fit.nc")
    again = sae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.estimates(people), fit.estimates(people))
    assert np.isfinite(again.estimates(people, draws=20)["sd"]).all()


@pytest.mark.parametrize("quantiles", [[], [[0.1, 0.9]], [[0.1], [0.5, 0.9]], [0.1, [0.9]]])
def test_quantiles_must_be_a_flat_list(quantiles):
    with pytest.raises(sae.DataError, match="flat list"):
        fitted(population(generator(0), 4, 5), quantiles=quantiles)


def test_an_area_far_beyond_the_outermost_line_keeps_its_mean():
    people = population(generator(10), 40, 50)
    people.loc[people["area"] == 0, "y"] += 20
    table = fitted(people.groupby("area").head(10)).estimates(people)
    # Its ten units give a standard error of 0.3, and shrinking may add two of those.
    assert table["estimate"][0] == pytest.approx(people["y"][:50].mean(), abs=(2 + Z_ONCE) * 0.3)
