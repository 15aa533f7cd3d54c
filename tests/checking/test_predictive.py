import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from tests import dense, simulated
from tests.seeds import generator
from tests.support import assert_within, fit, misfits

pytestmark = [pytest.mark.arviz, pytest.mark.usefixtures("quiet")]
PAPERS = ["deviance", "chi_square"]


def test_model_3_data_rejects_models_1_and_2(sample, count_fit):
    fits = {
        kind: fit(sae.CountModel("visits ~ sex + age", sample, area="area", dispersion=kind))
        for kind in ("none", "cell")
    }
    ranked = sae.compare(fits | {"power": count_fit})
    assert (
        ranked.index[0] == "power" and (ranked["elpd_diff"][1:] < -3 * ranked["se_diff"][1:]).all()
    )
    for conditional in (False, True):
        check = count_fit.check(conditional=conditional)
        assert not misfits(check.table) and check.p_values[PAPERS].between(0.05, 0.95).all()
        assert all(
            (each.check(conditional=conditional).p_values[PAPERS] < 0.01).all()
            for each in fits.values()
        )


@pytest.mark.parametrize("response", ["visits", "ill"])
def test_measures_follow_the_papers_formulas(sample, response):
    counts = response == "visits"
    model = (
        sae.CountModel("visits ~ age", sample, area="area")
        if counts
        else sae.BinaryModel("ill ~ age", sample, area="area")
    )
    fitted, rng, y = fit(model), generator(1), sample[[response]].to_numpy()
    d = {name: values.ravel() for name, values in dense.draws_by_name(fitted).items()}
    eta = (
        d["beta[Intercept]"]
        + sample[["age"]].to_numpy() * d["beta[age]"]
        + np.array([d[f"v[{a}]"] for a in sample["area"]])
    )
    if counts:
        rate = np.exp(-d["kappa"] * eta) / d["alpha"]
        law = stats.poisson(rng.gamma(np.exp(eta) * rate + y, 1 / (rate + 1)))
    else:
        law = stats.bernoulli(expit(eta))
    new = law.rvs(random_state=rng)
    second = new - y if counts else (1.5 - y) * np.log((1.5 - y) / (1.5 - new))
    by_hand = {
        "T": ((new - y) ** 2 / (new + 0.5)).sum(axis=0),
        "d": 2 * ((y + 0.5) * np.log((y + 0.5) / (new + 0.5)) + second).sum(axis=0),
        "D": ((new - y) ** 2).sum(axis=0),
        "deviance": -2 * law.logpmf(y).sum(axis=0),
    }
    check = fitted.check(conditional=True)
    error = np.sqrt(1 / 1000 + 1 / 4000)
    for name, values in by_hand.items():
        assert_within(check.discrepancies[name], values.mean(), error * values.std())
    worse = {
        "deviance": law.logpmf(new).sum(axis=0) <= law.logpmf(y).sum(axis=0),
        "chi_square": (((new - law.mean()) ** 2 - (y - law.mean()) ** 2) / law.var()).sum(axis=0)
        >= 0,
    }
    assert_within(check.p_values[PAPERS], [np.mean(worse[name]) for name in PAPERS], error / 2)
    replicated = check.replicates.set_index("value")
    assert replicated["observed"][0] == pytest.approx((y == 0).mean())
    assert_within(
        replicated["replicated"][0], (new == 0).mean(), error * (new == 0).mean(axis=0).std()
    )
    if not counts:
        cpo = 1 / (1 / law.pmf(y)).mean(axis=1)
        mean = cpo * (law.mean() / law.pmf(y)).mean(axis=1)
        assert np.allclose(check.cpo, cpo) and check.residuals.index.equals(sample.index)
        assert np.allclose(check.residuals, (y[:, 0] - mean) / np.sqrt(mean * (1 - mean)))
        assert_within(replicated["left_out"][1], mean.mean(), 0.5 / np.sqrt(40 * 36))


def test_an_outlying_area_stands_out():
    table = simulated.areas(count=40)
    table.loc[7, "y"] += 1
    residuals = fit(sae.AreaModel("y ~ x", table, area="area", se="se")).check().residuals
    assert residuals.idxmax() == 7 and residuals[7] > 4


def test_household_variation_is_detected(census):
    survey = simulated.household_survey(census)[1]
    fits = {
        "households": fit(sae.MultinomialModel("health ~ x", survey, area="ward", household="hh")),
        "no households": fit(sae.MultinomialModel("health ~ x", survey, area="ward")),
        "homogeneous": fit(sae.DirichletModel("health", survey, area="ward")),
    }
    assert sae.compare(fits).index[0] == "households"
    assert fits["households"].check().p_values[PAPERS].between(0.02, 0.98).all()
    assert (fits["no households"].check().p_values[PAPERS] < 0.01).all()
