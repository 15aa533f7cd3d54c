import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sae_stan as sae
from sae_stan.checking.agreement import Pairs, run_tests, slope_test
from tests import simulated
from tests.seeds import generator, salted
from tests.support import Z, fit, misfits, short_fit

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module")
def everyone():
    rng, area = generator(1), np.repeat(np.arange(40), 300)
    x = rng.normal(rng.normal(0, 1, 40)[area])
    y = 20 + 2 * x + rng.normal(0, 1, 40)[area] + rng.normal(0, 2, len(area))
    return pd.DataFrame({"area": area, "region": area // 10, "x": x, "y": y})


@pytest.fixture(scope="module")
def survey(everyone):
    rows = everyone.groupby("area").sample(20, random_state=salted(1))
    return rows.assign(w=np.resize([10.0, 20.0], 800), village=np.arange(800) // 2)


def exact(survey, **design):
    return fit(sae.NestedErrorModel("y ~ x", survey, area="area", **design), engine="exact")


@pytest.fixture(scope="module")
def fitted(survey):
    return exact(survey, weights="w")


def failed(result):
    return set(result.table.index[~result.table["ok"]])


def test_a_right_model_passes(fitted, everyone, survey):
    result = fitted.validate(everyone, higher="region")
    assert not misfits(result.table) and ("PASSED:" in repr(result)) == result.ok
    regions = sae.direct("y", survey, area="region", weights="w")
    np.testing.assert_allclose(result.higher["direct"], regions["estimate"])


def test_direct_estimates_follow_the_design(survey, everyone):
    survey = survey.assign(y=survey["y"].mask(survey["village"] == 3))
    design = {"weights": "w", "strata": "region", "psu": "village"}
    model = sae.NestedErrorModel("y ~ x", survey, area="area", **design)
    rate = sae.indicators.poverty_rate(19)
    areas = short_fit(model).validate(everyone, indicator=rate).areas
    poor = survey.assign(y=(survey["y"] < 19).astype(float).mask(survey["y"].isna()))
    expected = sae.direct("y", poor, area="area", **design)
    np.testing.assert_allclose(areas[["direct", "direct_se"]], expected[["estimate", "se"]])
    assert areas["direct_se"].isna().any() and (areas["tested_se"] > 0).all()


@pytest.mark.parametrize(
    ("spoil", "tests"),
    [
        (lambda t: t["x"] * 0.5, {"slope"}),
        (lambda t: t["x"] + 0.6, {"higher_level"}),
        (lambda t: t["x"] + np.where(t["area"] % 2, 1, -1), {"wald", "overlap"}),
    ],
)
def test_each_test_can_fail(fitted, everyone, spoil, tests):
    result = fitted.validate(everyone.assign(x=spoil))
    assert tests <= failed(result) and len(result.advice) == len(failed(result))
    assert "FAILED" in repr(result)


def test_the_region_that_is_off_is_named(fitted, everyone):
    wrong = everyone.assign(x=everyone["x"] + (everyone["region"] == 2))
    assert "For region 2 " in fitted.validate(wrong, higher="region").advice[-1]


def test_an_unrepresentative_sample_is_no_failure(everyone):
    volunteers = everyone.sample(1500, weights=expit(2 * everyone["x"]), random_state=salted(1))
    fitted = exact(volunteers)
    result = fitted.validate(everyone)
    assert not misfits(result.table) and not result.complete and "no weights" in repr(result)
    assert not fitted.validate(everyone, direct=sae.direct("y", volunteers, area="area")).ok


def test_exact_posteriors_seldom_fail_and_the_slope_is_as_expected():
    rng, failures, excess = generator(1), 0, []
    for _ in range(100):
        se = rng.uniform(0.5, 2, 200)
        y, kept = rng.normal(0, np.hypot(1, se)), 1 / (1 + se**2)
        pairs = Pairs(kept * y, np.sqrt(kept) * se, y, se, np.ones(200), se_is_known=True)
        table = run_tests(pairs, np.zeros(1))
        failures += (table["p_value"] < 0.0125).any()
        excess.append(table.loc["slope", "statistic"] - table.loc["slope", "expected_to"])
    assert failures <= 5 and abs(np.mean(excess)) < Z * np.std(excess) / 10
    assert slope_test(pairs)["statistic"] == pytest.approx(np.polyfit(pairs.model, y, 1)[0])


def test_area_models_use_their_own_table(area_fit):
    result, given = area_fit.validate(), area_fit.model.direct().dropna()
    gaps = (given["estimate"] - area_fit.estimates()["estimate"]) ** 2
    wald = (gaps / (given["se"] ** 2 + area_fit.estimates()["sd"] ** 2)).sum()
    assert result.ok and result.table.loc["wald", "statistic"] == pytest.approx(wald)


def test_counts_and_rows_of_trials(count_fit, people):
    assert not misfits(count_fit.validate(simulated.cells(people), size="N").table)
    rng = generator(1)
    rows = pd.DataFrame({"area": range(30), "n": 50})
    rows["cases"] = rng.binomial(50, expit(rng.normal(-2, 0.5, 30)))
    model = sae.BinaryModel("cases ~ 1", rows, area="area", trials="n")
    result = fit(model).validate()
    p = result.areas["estimate"]
    np.testing.assert_allclose(result.areas["direct"], rows["cases"] / 50)
    np.testing.assert_allclose(result.areas["tested_se"], np.sqrt(p * (1 - p) / 50), rtol=0.15)
    assert not misfits(result.table)


def test_classes_are_tested_one_by_one():
    rng = generator(1)
    rows = pd.DataFrame({"area": np.arange(600) // 30, "home": np.arange(600) // 3})
    rows["state"] = rng.choice(list("abc"), 600)
    model = sae.DirichletModel("state", rows, area="area", household="home")
    result = fit(model).validate()
    expected = sae.direct("state == 'b'", rows, area="area", psu="home")
    found = result.areas.query("category == 'b'")
    np.testing.assert_allclose(found[["direct", "direct_se"]], expected[["estimate", "se"]])
    assert not misfits(result.table) and len(result.table) == 12
    assert len(sae.plots.validation(result, category="b").axes[0].collections[0].get_offsets()) > 15


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"indicator": sae.indicators.gini}, "no direct estimate of the gini"),
        ({"indicator": sae.indicators.total}, "not totals"),
        ({"by": []}, "Leave out by="),
        ({"by": "half", "inference": "projective"}, "survey has no 'half'"),
        ({"higher": "half"}, "more than one 'half'"),
    ],
)
def test_what_cannot_be_validated_is_refused(fitted, everyone, options, words):
    with pytest.raises(sae.DataError, match=words):
        fitted.validate(everyone.assign(half=everyone.index % 2), draws=40, **options)


def test_normal_plots_show_the_sorted_values(fitted):
    check = fitted.check()
    points = sae.plots.normal_residuals(check).axes[0].collections[-1].get_offsets()
    np.testing.assert_allclose(points[:, 1], np.sort(check.residuals))
    points = sae.plots.normal_effects(fitted).axes[0].collections[-1].get_offsets()
    assert len(points) == 40 and np.std(points[:, 1]) == pytest.approx(1, abs=0.1)
