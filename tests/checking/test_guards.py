"""Warnings are errors here, so a call outside pytest.warns also shows that no guard fires."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sae_stan as sae
from sae_stan import indicators
from tests import simulated
from tests.seeds import generator, salted
from tests.support import fit


@pytest.fixture(scope="module")
def everyone():
    rng, area = generator(1), np.repeat(np.arange(30), 300)
    table = pd.DataFrame({"area": area, "x": rng.uniform(0, 100, len(area))})
    table["male"] = rng.binomial(1, 0.3, len(area))
    signal = 0.01 * table["x"] + 0.3 * table["male"] + rng.normal(0, 0.2, 30)[area]
    table["score"] = 50 + 10 * signal + rng.normal(0, 5, len(area))
    table["income"] = np.exp(8 + signal + rng.normal(size=len(area)))
    table["ill"] = rng.binomial(1, expit(2 * signal - 2))
    return table


@pytest.fixture(scope="module")
def survey(everyone):
    return everyone.groupby("area").sample(30, random_state=salted(1)).assign(w=10.0)


def exact(formula, survey, **options):
    return fit(
        sae.NestedErrorModel(formula, survey, area="area", **options), engine="exact", draws=100
    )


@pytest.fixture(scope="module")
def scores(survey):
    return exact("score ~ x + male", survey)


def alarmed(match):
    return pytest.warns(sae.DataWarning, match=match)


def means_of(everyone):
    return everyone.groupby("area").agg(x=("x", "mean"), male=("male", "mean"), N=("x", "size"))


def test_a_right_analysis_passes(survey, everyone):
    fitted = exact("income ~ x + male", survey, transform="log", weights="w")
    asked = [None, indicators.gini, indicators.poverty_gap(3000), indicators.total, np.median]
    tables = [fitted.estimates(everyone, indicator=each) for each in asked]
    assert fitted.verdict(*tables).ok
    assert "PASSED:" in repr(fitted)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: {"x": t["x"] / 100},
        lambda t: {"x": t["x"] * 2.2},
        lambda t: {"x": t["x"].mask(t.index % 200 == 0, 9999)},
        lambda t: {"x": t["x"].mask(t.index % 50 == 0, -999)},
        lambda t: {"male": t["male"] + 1},
    ],
)
def test_a_covariate_in_other_units_or_codes_fails_the_verdict(scores, everyone, change):
    (name,) = change(everyone)
    with alarmed(f"'{name}' in the population"):
        table = scores.estimates(everyone.assign(**change(everyone)))
    verdict = scores.verdict(table)
    assert not verdict.ok
    assert verdict.guards == table.attrs["alarms"] == table.attrs["notes"]
    assert scores.verdict().ok


def test_weights_that_stand_for_the_population_show_swapped_codes(survey, everyone):
    fitted = exact("score ~ x + male", survey, weights="w")
    with alarmed("in the weighted survey"):
        fitted.estimates(everyone.assign(male=1 - everyone["male"]))


def test_poststratifying_an_unrepresentative_sample_is_no_alarm(everyone):
    lopsided = everyone.sample(
        900, weights=(everyone["x"] + 5) * (1 + everyone["male"]), random_state=salted(1)
    )
    assert lopsided["x"].mean() > 60
    assert not exact("score ~ x + male", lopsided).estimates(everyone).attrs["alarms"]


def test_a_chosen_part_of_the_population_is_no_alarm(scores, everyone):
    for part in (everyone["x"] > 70, everyone["male"] == 1):
        assert not scores.estimates(everyone[part], inference="projective").attrs["alarms"]


@pytest.mark.parametrize("seed", range(8))
def test_a_long_tail_in_a_covariate_is_no_alarm(everyone, seed):
    skewed = everyone.assign(x=generator(seed).lognormal(size=len(everyone)))
    fitted = exact("score ~ x", skewed.sample(200, random_state=salted(seed)))
    assert not fitted.estimates(skewed).attrs["alarms"]


def test_areas_under_other_labels_are_an_alarm_and_an_extract_is_a_note(scores, everyone):
    renamed = everyone.assign(area=everyone["area"].where(everyone["area"] < 5, -everyone["area"]))
    with alarmed("25 of 30 sampled areas are missing"):
        assert scores.estimates(renamed, inference="projective").attrs["alarms"]
    with alarmed("25 of 30 sampled areas are missing"):
        extract = scores.estimates(everyone[everyone["area"] < 5], inference="projective")
    assert not extract.attrs["alarms"]


@pytest.mark.parametrize("inference", ["predictive", "projective"])
def test_means_are_refused_wherever_the_target_is_not_linear(scores, survey, everyone, inference):
    means, asked = means_of(everyone).reset_index(), {"size": "N", "inference": inference}
    binary = fit(sae.BinaryModel("ill ~ male", survey, area="area"), chains=2)
    for fitted, indicator in [
        (scores, indicators.poverty_rate(50)),
        (exact("income ~ x", survey, transform="log"), None),
        (exact("score ~ x + I(x**2)", survey), None),
        (exact("score ~ x * male", survey), None),
        (binary, None),
    ]:
        with pytest.raises(sae.DataError, match="seems to hold means"):
            fitted.estimates(means, indicator=indicator, **asked)


def test_means_serve_a_linear_target(survey, everyone):
    fitted = exact("score ~ x + x:I(area % 2) + male", survey)
    from_means = fitted.estimates(means_of(everyone).reset_index(), size="N")
    assert np.allclose(from_means["estimate"], fitted.estimates(everyone)["estimate"])


def test_a_normal_model_of_incomes_does_not_reproduce_their_poverty_gap(survey, everyone):
    with alarmed("does not reproduce the survey's own poverty_gap|reach above 1") as said:
        exact("income ~ x", survey).estimates(everyone, indicator=indicators.poverty_gap(1500))
    assert "does not reproduce" in str(said[0].message)


def test_the_log_of_zeros_fails_at_the_fit_and_the_alarm_is_kept(survey, everyone, tmp_path):
    with_zeros = survey.assign(income=survey["income"].mask(survey.index % 12 == 0, 0))
    with alarmed("does not reproduce the survey's own mean"):
        fitted = exact("income ~ male", with_zeros, transform="log", shift=1)
    fitted.save(tmp_path / "fit.nc")
    assert sae.load(tmp_path / "fit.nc").verdict().guards == fitted.verdict().guards != ()
    assert fitted.estimates(everyone, by=[]).attrs["alarms"] == fitted.verdict().guards


def test_the_whole_is_held_against_a_survey_whose_weights_add_up_to_it(survey, everyone):
    fitted = exact(
        "income ~ x + male", survey.assign(x=survey["x"] - 50), transform="log", weights="w"
    )
    with alarmed("in the population|For the whole population") as said:
        fitted.estimates(everyone, inference="projective")
    assert "For the whole population" in str(said[-1].message)


@pytest.mark.parametrize(
    ("formula", "indicator", "match"),
    [
        ("log(income) ~ x", indicators.poverty_rate(3000), "on that scale"),
        ("log(income) ~ x", indicators.gini, "on that scale"),
        ("I(score / 100) ~ x", indicators.poverty_rate(50), "on that scale"),
        ("score ~ x", indicators.poverty_rate(5000), "line in the same units"),
    ],
)
def test_a_line_on_another_scale(survey, everyone, formula, indicator, match):
    with alarmed(match):
        exact(formula, survey).estimates(everyone, indicator=indicator)


def test_a_line_on_the_formulas_scale_is_no_alarm(survey, everyone):
    fitted = exact("log(income) ~ x + male", survey)
    table = fitted.estimates(everyone, indicator=indicators.poverty_rate(np.log(3000)))
    assert not table.attrs["alarms"]


@pytest.mark.parametrize("response", ["log(y)", "I(100 * y)", "sqrt(y)"])
def test_standard_errors_beside_a_transformed_estimate(areas, response):
    with alarmed("probably on another scale"):
        fit(sae.AreaModel(f"{response} ~ x", areas, area="area", se="se"))


def rare_rates(mean_size):
    rng = generator(2)
    n = rng.poisson(mean_size, 150)
    y = rng.binomial(n, expit(rng.normal(-3, 0.2, len(n)))).clip(1) / n
    return pd.DataFrame({"area": range(len(n)), "y": y, "se": np.sqrt(y * (1 - y) / n), "n": n})


def test_variances_that_fall_with_their_estimates():
    table = rare_rates(80)
    with alarmed("the model runs low"):
        fit(sae.AreaModel("y ~ 1", table, area="area", se="se", n="n"))
    with alarmed("the model runs high"):
        fit(sae.AreaModel("y ~ 1", table.assign(y=1 - table["y"]), area="area", se="se", n="n"))
    smoothed = sae.smooth_variances(table.rename(columns={"y": "estimate"}))
    assert not fit(sae.AreaModel("estimate ~ 1", smoothed, area="area", se="se", n="n")).notes


def test_limits_outside_the_possible_range(areas):
    table = areas.assign(y=areas["y"] - areas["y"].min() + 0.001, se=0.05)
    with alarmed("reach below 0"):
        fit(sae.AreaModel("y ~ x", table, area="area", se="se")).estimates()
    with alarmed("reach above 1 "):
        fit(
            sae.AreaModel("y ~ x", table.assign(y=1 - table["y"]), area="area", se="se")
        ).estimates()
    signed = table.assign(y=table["y"] - 0.05)
    assert not fit(sae.AreaModel("y ~ x", signed, area="area", se="se")).estimates().attrs["alarms"]


def test_a_merged_table_keeps_its_failure_and_never_passes_whole(scores, everyone):
    names = pd.DataFrame({"area": range(30), "name": "somewhere"})
    with alarmed("'x' in the population"):
        slip = scores.estimates(everyone.assign(x=everyone["x"] / 100))
    assert scores.verdict(slip.merge(names)).guards == slip.attrs["alarms"]
    sound = scores.estimates(everyone)
    assert scores.verdict(sound).outcome == "passed"
    assert scores.verdict(sound.merge(names)).outcome == "passed in part"


def test_means_repeated_for_each_unit_or_village_are_noticed(survey, everyone):
    fitted = exact("income ~ x", survey, transform="log")
    repeated = everyone.assign(x=everyone.groupby("area")["x"].transform("mean"))
    with pytest.raises(sae.DataError, match="seems to hold means of 'x'"):
        fitted.estimates(repeated, inference="projective")
    villages = everyone.assign(x=everyone.groupby(everyone.index // 3)["x"].transform("mean"))
    with alarmed("varies far less in 'x'"):
        fitted.estimates(villages, inference="projective")


def test_a_covariate_of_areas_must_agree_area_by_area(survey, everyone):
    def with_vote(table, flip=False):
        return table.assign(vote=abs(flip - (0.2 + table["area"] / 50)))

    fitted = exact("score ~ x + vote", with_vote(survey))
    with alarmed("'vote' in the population describes each area otherwise"):
        fitted.estimates(with_vote(everyone, flip=True), inference="projective")


def test_normalised_weights_still_speak_for_the_population(survey, everyone):
    weights = generator(1).uniform(0.8, 1.2, len(survey))
    fitted = exact("score ~ male", survey.assign(w=weights), weights="w")
    with alarmed("'male' has the mean .* in the weighted survey"):
        fitted.estimates(everyone.assign(male=1 - everyone["male"]), inference="projective")


def test_a_long_tail_under_a_log_and_a_subgroup_fail_nothing(survey, everyone):
    tail = everyone.assign(x=np.exp(everyone["x"] / 10))
    fitted = exact("score ~ log(x)", survey.assign(x=np.exp(survey["x"] / 10)))
    tail.loc[:9, "x"] = 10 * tail["x"].max()
    assert fitted.verdict(fitted.estimates(tail, inference="projective")).ok
    # Every area has the same ages, so the subgroup leaves none out.
    ages = np.tile(simulated.scores(generator(1), 300), 30).clip(-2.6, 2.6)
    aged = everyone.assign(age=ages)
    fitted = exact("score ~ x + age", aged.loc[survey.index])
    with alarmed("not a subgroup on purpose"):
        table = fitted.estimates(aged[ages > 2], inference="projective")
    assert fitted.verdict(table).ok


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: {"x": t["x"].mask(t.index == 39, 999)}, "is 999.0 in the unsampled 39"),
        (lambda t: {"x": t["x"].mask(t["y"].isna(), t["x"] / 100)}, "in the unsampled 32, 33"),
        (lambda t: {"se": t["se"] ** 2}, "as variances do"),
    ],
)
def test_slips_in_an_area_table(change, message):
    rng = generator(1)
    table = pd.DataFrame({"area": range(40), "x": rng.normal(30, 5, 40)})
    table["n"] = rng.integers(10, 200, 40)
    table["se"] = 8 / np.sqrt(table["n"])
    table["y"] = (100 + table["x"] + rng.normal(0, np.hypot(1, table["se"])))[:32]
    model = sae.AreaModel("y ~ x", table.assign(**change(table)), area="area", se="se", n="n")
    with alarmed(message):
        assert not fit(model).verdict().ok


def test_a_line_must_follow_a_rescaled_response(survey, everyone):
    fitted = exact("I(income / 2) ~ x + male", survey, transform="log")
    with alarmed("on that scale"):
        fitted.estimates(everyone, indicator=indicators.poverty_rate(3000))


def test_counts_heaped_on_a_code_fail_a_check(survey):
    rng = generator(1)
    visits = rng.negative_binomial(1, 0.4, len(survey))
    coded = survey.assign(visits=np.where(np.arange(len(survey)) % 100, visits, 99))
    table = fit(sae.CountModel("visits ~ male", coded, area="area")).check().table
    assert not table.loc["heap", "ok"]
