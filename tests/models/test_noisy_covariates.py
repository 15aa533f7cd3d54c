"""Covariates measured with error, against a literal twin, closed forms and R's saeME."""

import numpy as np
import pandas as pd
import pytest

import sae_stan as sae
from tests.seeds import generator, salted
from tests.support import (
    assert_matches_twin,
    assert_same_draws,
    assert_same_estimates,
    assert_within,
    fit,
    run_twin,
)

NOISY = {"area": "area", "se": "se", "covariate_se": {"x": "x_se"}}


@pytest.fixture
def table():
    """Simulated, far from unit scales. The last two areas are unsampled, and the first is exact."""
    rng = generator(5)
    true_x, z = rng.normal(50, 10, 20), rng.normal(0, 0.1, 20)
    x_se, se = rng.uniform(1, 8, 20), rng.uniform(2, 4, 20)
    x_se[0] = 1e-6
    y = rng.normal(5 + 0.6 * true_x + 20 * z + rng.normal(0, 2, 20), se)
    y[-2:] = np.nan
    columns = {"y": y, "se": se, "x": rng.normal(true_x, x_se), "x_se": x_se, "z": z}
    return pd.DataFrame({"area": range(20), **columns})


def test_integrating_out_the_true_covariate_leaves_the_posterior(table):
    data = {"M": 20, "S": 18, "y": table["y"][:18], "s": table["se"][:18]}
    twin = run_twin("ybarra_lohr", data | {name: table[name] for name in ("x", "x_se", "z")})
    shuffled = table.sample(frac=1, random_state=salted(1))
    model = sae.AreaModel("y ~ z + x", shuffled, **NOISY, priors=sae.Priors(area_variance=(3, 8)))
    fitted = fit(model)
    names = {"beta[Intercept]": "beta[1]", "beta[x]": "beta[2]", "beta[z]": "beta[3]"}
    assert_matches_twin(fitted, twin, names | {"sigma_v": "sigma_v"})
    draws = fitted.area_draws().to_numpy()
    for area in (0, 1, int(table["x_se"][:18].idxmax()), 18, 19):
        place = shuffled.index.get_loc(area)
        assert_same_draws(draws[..., place], twin.draws(f"theta[{area + 1}]"), f"area {area}")


def test_errors_of_zero_give_fay_herriot(table):
    exact = fit(sae.AreaModel("y ~ x + z", table.assign(x_se=0.0), **NOISY))
    plain = fit(sae.AreaModel("y ~ x + z", table, area="area", se="se"))
    assert_same_estimates(exact.estimates(), plain.estimates())


def test_a_rescaled_covariate_carries_its_errors_along(table):
    first, second = (
        fit(sae.AreaModel(formula, table, **NOISY)).estimates()
        for formula in ("y ~ x + z", "y ~ z + scale(x)")
    )
    assert_same_estimates(first, second)


@pytest.mark.parametrize("formula", ["y ~ log(x)", "y ~ x + I(x^2)", "y ~ x * z", "y ~ I(x > 50)"])
def test_a_covariate_that_is_not_a_plain_term_is_refused(table, formula):
    with pytest.raises(sae.DataError, match="once, as a plain term"):
        sae.AreaModel(formula, table, **NOISY)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"x_se": -1.0}, {}, "is negative"),
        ({"x_se": np.nan}, {}, "x_se"),
        ({"x_se": 400.0}, {}, "Check their units"),
        ({}, {"covariate_se": {"X": "x_se"}}, "Did you mean 'x'"),
        ({}, {"covariate_se": "x_se"}, "pairs each noisy covariate"),
        ({}, {"link": "log"}, "use transform="),
    ],
)
def test_bad_input_is_refused(table, change, settings, message):
    with pytest.raises(sae.DataError, match=message):
        sae.AreaModel("y ~ x", table.assign(**change), **NOISY | settings)


@pytest.mark.reference
def test_king_county_against_saeme(reference, quiet):
    """saeME corrects its slope for attenuation by moments, and the flat prior here does not."""
    areas = reference("brfss_king_me/areas.csv").eval("obesity_se = var_obesity ** 0.5")
    settings = {"variance": "vardir", "covariate_se": {"obesity": "obesity_se"}}
    fitted = fit(sae.AreaModel("diabetes ~ obesity", areas, area="hracode", **settings))
    both = fitted.estimates().merge(reference("brfss_king_me/ref_saeME.csv"))
    assert len(both) == 48
    # Each is allowed to differ by the other estimator's own root mean squared error.
    allowed = np.sqrt(both["mse"]) + 4.5 * both["mcse"]
    assert_within(both["estimate"], both["eblup"], allowed, z=1)

    theirs = reference("brfss_king_me/ref_saeME_parameters.csv", index_col="name")["estimate"]
    reliability = 1 - areas["var_obesity"].mean() / areas["obesity"].var()
    slope = fitted.parameters().loc["beta[obesity]"]
    assert_within(slope["mean"], reliability * theirs["obesity"], slope["sd"], z=0.5)
