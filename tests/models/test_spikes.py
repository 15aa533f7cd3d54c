"""Counts with spikes, amounts with true zeros, and the estimated log shift."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sae_stan as sae
from sae_stan import indicators
from tests import simulated
from tests.seeds import generator
from tests.support import (
    Z_ONCE,
    assert_matches_twin,
    assert_same_draws,
    assert_within,
    fit,
    load_short_fit,
    misfits,
    run_twin,
    short_fit,
)


def visits():
    rng, area = generator(1), np.repeat(np.arange(5), 40)
    y = rng.poisson(np.exp(1.4 + area / 8) * rng.gamma(5, 0.2, len(area)))
    spike = rng.permutation(np.repeat([0, 12, -1], [40, 20, 140]))
    return pd.DataFrame({"area": area, "y": np.where(spike < 0, y, spike)})


def count_model(dispersion, **options):
    own = None if dispersion == "none" else 1
    priors = sae.Priors(coefficients=2, area_sd=0.5, dispersion=own)
    return sae.CountModel(
        "y ~ 1", visits(), area="area", dispersion=dispersion, priors=priors, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("dispersion", ["quadratic", "none"])
def test_inflated_counts_match_a_plain_program(dispersion):
    fitted, table = fit(count_model(dispersion, inflated=[0, 12]), chains=2), visits()
    data = {"N": 200, "M": 5, "y": table["y"].to_numpy(), "area": table["area"].to_numpy() + 1}
    twin = run_twin("inflated", data | {"has_gamma": int(dispersion != "none")}, 400)
    names = {"inflation[0]": "share[1]", "inflation[12]": "share[2]", "sigma_v": "sigma_v"}
    assert_matches_twin(fitted, twin, names | {"beta[Intercept]": "intercept"})

    # The mean of 30 new people in the first area, drawn person by person from the twin.
    rng, share = generator(1), twin.draws("share")[..., None]
    mu = np.exp(twin.draws("intercept") + twin.draws("sigma_v") * twin.draws("z[1]"))[..., None]
    shape = twin.draws("cv")[..., None] ** -2 if dispersion != "none" else 1e9
    ball = rng.random((*mu.shape[:2], 30))
    y = rng.poisson(mu * rng.gamma(shape, 1 / shape, ball.shape))
    y = np.where(ball < share[:, :, 0], 0, np.where(ball > 1 - share[:, :, 1], 12, y))
    draws = fitted.area_draws(
        pd.DataFrame({"area": range(5), "N": 30}), size="N", inference="projective"
    )
    assert_same_draws(draws[..., 0].to_numpy(), y.mean(axis=2))
    found = sae.summarise(draws)
    assert_within(found["estimate"], draws.mean(["chain", "draw"]), found["sd"] / np.sqrt(2000))
    assert_within(found["sd"], draws.std(["chain", "draw"]), found["sd"] / np.sqrt(2000))


def test_loo_prefers_the_spikes_and_they_survive_saving(tmp_path):
    fits = {
        name: short_fit(count_model("power", inflated=spikes), draws=300)
        for name, spikes in [("plain", None), ("inflated", [0, 12])]
    }
    plain = sae.compare(fits).loc["plain"]
    assert plain["elpd_diff"] < -2 * plain["se_diff"] < 0
    assert not misfits(fits["inflated"].check().table)
    fits["inflated"].save(tmp_path / "fit.nc")
    assert load_short_fit(tmp_path / "fit.nc").parameters().equals(fits["inflated"].parameters())


def forest():
    """Area 6 has no trees in its sample, and area 7 has no sample."""
    rng, plots = generator(1), simulated.homes(areas=8, size=150)
    plots["canopy"] = rng.normal(size=len(plots)) - 4 * (plots["area"] == 6)
    plots["mass"] = plots["income"] * rng.binomial(1, expit(0.5 + 2 * plots["canopy"]))
    plots.loc[plots[plots["area"] == 6].index[:40], "mass"] = 0
    return plots, plots[plots["area"] < 7].groupby("area").head(40)


@pytest.fixture(scope="module")
def two_parts():
    model = sae.NestedErrorModel(
        "mass ~ x", forest()[1], area="area", transform="log", zeros="~ canopy"
    )
    return short_fit(model, draws=500)


def test_two_parts_are_a_binary_model_and_a_model_of_the_positive_amounts(two_parts):
    plots, sample = forest()
    assert not sample.loc[sample["area"] == 6, "mass"].any()
    whether = short_fit(sae.BinaryModel("I(mass > 0) ~ canopy", sample, area="area"), 2, draws=500)
    positive = sae.NestedErrorModel(
        "mass ~ x", sample[sample["mass"] > 0], area="area", transform="log"
    )
    much, rng = fit(positive, 2, engine="exact", chains=2, draws=500), generator(1)

    def predictor(posterior, x):
        v, sd = posterior["v"].to_numpy(), posterior["sigma_v"].to_numpy()[..., None]
        v = np.concatenate([v, rng.normal(0, sd, (2, 500, 8 - v.shape[2]))], axis=2)
        return posterior["beta"].to_numpy() @ np.stack([1 + 0 * x, x]) + v[..., plots["area"]]

    logs = rng.normal(
        predictor(much.posterior, plots["x"]), much.posterior["sigma"].to_numpy()[..., None]
    )
    y = np.exp(logs) * rng.binomial(1, expit(predictor(whether.posterior, plots["canopy"])))
    y[..., sample.index] = sample["mass"]
    found = two_parts.area_draws(plots, indicator=[indicators.mean, indicators.poverty_rate(1)])
    for area in (0, 6, 7):
        own = y[..., plots["area"] == area]
        assert_same_draws(found[..., area, 0].to_numpy(), own.mean(axis=2))
        assert_same_draws(found[..., area, 1].to_numpy(), (own < 1).mean(axis=2) + 1e-9)


@pytest.mark.usefixtures("quiet")
def test_two_parts_are_checked_saved_and_reported(two_parts, tmp_path):
    check, plots = two_parts.check(), forest()[0]
    assert not misfits(check.table)
    assert {"amounts: skewness", "whether positive: curvature in canopy"} < set(check.table.index)
    assert "positive_beta[canopy]" in two_parts.parameters().index and np.isfinite(
        two_parts.loo().elpd
    )
    two_parts.save(tmp_path / "fit.nc")
    loaded = load_short_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        loaded.estimates(plots, draws=100), two_parts.estimates(plots, draws=100)
    )


@pytest.mark.reference
@pytest.mark.usefixtures("quiet")
def test_oregon_forest_agrees_with_lme4(reference):
    sample, pixels = (reference(f"fia_oregon/{name}.csv") for name in ("sample", "population"))
    model = sae.NestedErrorModel(
        "DRYBIO_AG_TPA_live_ADJ ~ tcc16 + elev", sample, area="COUNTYFIPS", zeros="~ tcc16"
    )
    found = fit(model, chains=2).estimates(pixels, inference="projective")
    found = found.merge(reference("fia_oregon/ref_two_part_lme4.csv"))
    # lme4 plugs in its estimates, which a posterior averages over: allow one posterior SD.
    assert len(found) == 36 and (found["lower"] >= 0).all()
    assert_within(found["estimate"], found["est"], found["sd"], z=1)


def test_the_shift_is_the_likeliest():
    homes = simulated.homes(areas=10, size=300)
    homes["profit"] = homes["income"] - 1500
    model = sae.NestedErrorModel(
        "profit ~ x", homes, area="area", transform="log", shift="estimate"
    )
    design = np.column_stack([pd.get_dummies(homes["area"]), homes["x"]]).astype(float)

    def log_likelihood(shift):
        logs = np.log(homes["profit"] + shift)
        residuals = logs - design @ np.linalg.lstsq(design, logs)[0]
        return stats.norm(0, residuals.std()).logpdf(residuals).sum() - logs.sum()

    # The chosen shift is nearly the best of all, and the true one is within chance of it.
    best = max(map(log_likelihood, np.arange(10, 600, 10) - homes["profit"].min()))
    chosen = log_likelihood(model.transformation.shift)
    assert best - 0.5 < chosen < log_likelihood(1500) + Z_ONCE**2 / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "model them apart with zeros=True"),
        ({"transform": "log", "shift": "estimate"}, "no shift spreads out such a heap"),
        ({"shift": "estimate"}, "with transform='log'"),
        ({"zeros": "canopy"}, "must be True, or covariates"),
    ],
)
def test_clear_errors_about_zeros(options, message):
    with pytest.raises(sae.DataError, match=message):
        sae.NestedErrorModel("mass ~ x", forest()[1], area="area", **options)


@pytest.mark.parametrize(
    ("inflated", "message"), [([99], "values that 'y' has"), ([], "values that"), ([0.5], "whole")]
)
def test_clear_errors_about_spikes(inflated, message):
    with pytest.raises(sae.DataError, match=message):
        count_model("none", inflated=inflated)
