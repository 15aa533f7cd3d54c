import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from sae_stan.checking.misfit import find_misfit
from sae_stan.checking.residuals import residuals_of
from sae_stan.checking.tail_chance import chance_of_more
from tests.seeds import generator, salted
from tests.simulated import scores
from tests.support import RARE, Z_ONCE, misfits, short_fit

pytestmark = pytest.mark.usefixtures("quiet")
LINE = sae.Neighbours([(i, i + 1) for i in range(59)])


def survey(rng, areas=20, size=30):
    """Simulated units in villages of six, with a linear predictor and a normal response."""
    area = np.repeat(range(areas), size)
    x = rng.normal(size=len(area))
    eta = 0.4 * x + rng.normal(0, 0.3, areas)[area]
    village, y = np.arange(len(area)) // 6, eta + rng.normal(size=len(area))
    return pd.DataFrame({"area": area, "village": village, "x": x, "eta": eta, "y": y})


def fitted(model):
    return short_fit(model, chains=1, draws=300)


def nested(units, draws=300, **options):
    model = sae.NestedErrorModel("y ~ x", units, area="area", **options)
    return short_fit(model, chains=1, draws=draws, engine="exact")


def misfit(fit, **options):
    return find_misfit(fit.model, fit.posterior, salted(1), **options)


def failed(fit, **options):
    found = misfit(fit, **options)
    names = {name for name, ok in found.table["ok"].items() if not ok}
    assert len(found.advice) == len(names)
    return names


def surely_failed(fit, **options):
    return misfits(misfit(fit, **options).table)


@pytest.mark.parametrize(
    ("spoil", "options", "test"),
    [
        (lambda d, rng: np.exp(d.y), {}, "skewness"),
        (lambda d, rng: d.eta + scores(rng, len(d), stats.t(2.5)), {}, "tails"),
        (lambda d, rng: d.y + 0.5 * d.x**2, {}, "curvature in x"),
        (lambda d, rng: d.eta + (d.y - d.eta) * np.exp(d.x / 2), {}, "changing_spread"),
        (lambda d, rng: np.exp(d.y) * (d.y > -1), {"transform": "log", "shift": 1e-6}, "zeros"),
        (
            lambda d, rng: np.exp(d.y) * (d.y > -1),
            {"transform": "log", "shift": 1e-6},
            "original_mean",
        ),
    ],
)
def test_a_wrong_normal_model_fails(spoil, options, test):
    units = survey(rng := generator(1))
    assert test in failed(nested(units.assign(y=spoil(units, rng)), **options))


def test_right_models_seldom_fail_in_small_or_informative_samples():
    alarms = 0
    for seed in range(12):
        units = survey(rng := generator(seed), size=150)
        chance = 0.03 + 0.3 * expit(1.5 * (units.y - units.eta))
        drawn = units.assign(w=1 / chance)[rng.random(len(units)) < chance]
        alarms += bool(failed(nested(drawn, weights="w")))
        alarms += bool(failed(nested(survey(rng, 8, 8))))
    assert alarms <= stats.binom(24, 0.02).isf(RARE)


def test_a_real_but_trivial_departure_passes():
    units = survey(rng := generator(2), size=1000)
    table = misfit(nested(units.assign(y=units.eta + scores(rng, len(units), stats.t(10))))).table
    assert table.loc["tails", "significant"] and table["ok"].all()
    assert table.loc["tails", "observed"] == pytest.approx(stats.t(10).stats("k") + 3, abs=0.5)


def test_skewness_is_scipys():
    units = survey(rng := generator(3), size=200)
    errors = rng.gamma(4, size=len(units))
    row = misfit(nested(units.assign(y=units.eta + errors))).table.loc["skewness"]
    assert row["observed"] == pytest.approx(stats.skew(errors), abs=0.05)
    # The median of 48 replicates' skewness.
    assert row["expected"] == pytest.approx(0, abs=Z_ONCE * 1.25 * np.sqrt(6 / 4000 / 48))


@pytest.mark.arviz
def test_the_check_names_a_miscoded_row():
    units = survey(generator(4))
    sound = nested(units).check()
    assert not misfits(sound.table) and ("PASSED" in repr(sound)) == sound.ok
    units.loc[123, "y"] = 9999
    check = nested(units).check()
    assert not check.ok and "9999, in row 123" in repr(check)
    assert check.p_values["tails"] < 1e-6 and 0.1 < check.p_values["chi_square"] < 0.9


def test_named_clusters_give_their_design_effect():
    units = survey(rng := generator(5), size=300)
    units["y"] += rng.normal(0, 0.5, 1000)[units.village]
    fit = nested(units.rename(columns={"village": "{village}"}))
    assert not surely_failed(fit)
    found = misfit(fit, clusters="{village}")
    # 1 + (6 - 1) * 0.2, whose estimate from 1,000 villages has an SD near 0.07.
    assert found.table.loc["within {village}", "observed"] == pytest.approx(2, abs=Z_ONCE * 0.07)
    assert "'{village}'" in found.advice[0] and "psu=" in found.advice[0]
    for name, message in [("town", "no column"), ("x", "marks no clusters"), (["x"], "one column")]:
        with pytest.raises(sae.DataError, match=message):
            misfit(fit, clusters=name)


def test_effects_that_follow_the_map_fail():
    units = survey(generator(6), areas=60)
    assert not surely_failed(nested(units), neighbours=LINE)
    fit = nested(units.assign(y=units.y + np.sin(units.area / 5)))
    assert (
        surely_failed(fit, neighbours=LINE)
        <= {"between neighbours"}
        <= failed(fit, neighbours=LINE)
    )
    with pytest.raises(sae.DataError, match="missing from the neighbours"):
        misfit(fit, neighbours=sae.Neighbours([(0, 1)]))


def test_an_iid_models_own_graph_is_searched_even_if_it_lacks_areas():
    units = survey(generator(6), areas=64)
    with pytest.warns(sae.DataWarning, match="neighbours="):
        fit = nested(units.assign(y=units.y + np.sin(units.area / 5)), neighbours=LINE)
    assert surely_failed(fit) <= {"between neighbours"} <= failed(fit)


def test_direct_estimates():
    rng = generator(7)
    x, se = rng.normal(size=60), np.geomspace(0.1, 4, 60)
    # Each ten areas of like precision have errors of just the right spread.
    e = np.hypot(0.3, se) * np.concatenate([scores(rng, 10) for _ in range(6)])
    areas = pd.DataFrame({"area": range(60), "x": x, "se": se, "y": x + e})

    def fit(table):
        return fitted(sae.AreaModel("y ~ x", table, area="area", se="se"))

    assert not surely_failed(fit(areas), neighbours=LINE)
    assert "standard_errors" in failed(fit(areas.assign(se=se / 4)))
    assert "spread" in failed(fit(areas.assign(se=se * 4)))
    areas.loc[17, "y"] += 8
    areas.loc[3, "y"] = np.nan
    assert any("The estimate of area 17 " in text for text in misfit(fit(areas)).advice)
    with pytest.raises(sae.DataError, match="needs a model of units"):
        misfit(fit(areas), clusters="x")


def test_counts():
    units = survey(rng := generator(8))
    mean = np.exp(units.eta + 0.5)

    def failures(y, dispersion, judge=failed):
        data = units.assign(y=y)
        return judge(fitted(sae.CountModel("y ~ x", data, area="area", dispersion=dispersion)))

    spread = rng.poisson(mean * rng.gamma(2, 0.5, len(units)))
    assert "spread" in failures(spread, "none") and not failures(spread, "quadratic", surely_failed)
    assert "zeros" in failures(rng.poisson(mean) * (rng.random(len(units)) < 0.7), "none")


def test_yes_or_no():
    units = survey(rng := generator(9), size=60)

    def failures(y, judge=failed, **options):
        data = units.assign(y=y, asked=20)
        return judge(fitted(sae.BinaryModel("y ~ x", data, area="area", **options)))

    assert not failures(rng.binomial(1, expit(units.eta - 3)), surely_failed)
    assert "curvature in x" in failures(rng.binomial(1, expit(units.eta + units.x**2 - 1)))
    assert "within areas" in failures(rng.binomial(1, expit(3 * units.eta)), effects="none")
    assert not failures(rng.binomial(20, expit(units.eta)), surely_failed, trials="asked")
    assert "spread" in failures(rng.binomial(20, expit(units.y)), trials="asked")


def test_classes_are_replicated_person_by_person():
    units = survey(rng := generator(10))
    shared = rng.normal(size=(100, 3))[units.village]
    units["y"] = (shared + rng.gumbel(size=shared.shape) + [1, 0, 0]).argmax(axis=1)
    fit = fitted(sae.DirichletModel("y", units, area="area"))
    assert surely_failed(fit, clusters="village") <= {"within village"}
    assert "within village" in failed(fit, clusters="village")
    data, replicated = residuals_of(fit.model, fit.posterior, salted(1), 0)
    assert (data.y[:, 0].argmax(axis=1) == units.y).all()
    assert np.abs(replicated.raw.mean(axis=1)).max() < 5 * 0.5 / np.sqrt(300)
    homes = fitted(sae.DirichletModel("y", units, area="area", household="village"))
    assert not surely_failed(homes, clusters="village")


def test_too_few_draws_say_nothing():
    units = survey(generator(11))
    found = misfit(nested(units.assign(y=np.exp(units.y)), draws=8))
    assert found.table.empty and not found.advice


@pytest.mark.parametrize("law", [stats.norm(), stats.chi2(5), stats.gumbel_r()])
def test_tails_beyond_the_replicates_keep_their_level(law):
    rng, trials, level = generator(12), 10_000, 0.004
    draws = law.rvs((trials, 101), random_state=rng)
    rejected = sum(chance_of_more(row[:1], row[1:]) < level for row in draws)
    # A tail fitted to 100 replicates gives up to twice the level under a skewed law.
    assert 0 < rejected <= stats.binom(trials, 2 * level).isf(RARE)
