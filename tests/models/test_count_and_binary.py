import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import sae_stan as sae
from sae_stan.data.rising import rising_data
from sae_stan.engines.embedded import Density
from sae_stan.models.discrete.binary import logistic_mixture
from tests import simulated
from tests.seeds import generator, salted
from tests.support import assert_same_estimates, assert_within, fit, short_fit

TERMS = "sex + age + lnhhexp + married + insurance"


@pytest.mark.reference
@pytest.mark.parametrize("kind", ["negbin", "logit", "probit"])
def test_vietnam_coefficients_match_r(reference, kind):
    people, options = reference("vietnam/vietnam.csv"), {"area": "commune", "effects": "none"}
    if kind == "negbin":
        model = sae.CountModel(f"pharvis ~ {TERMS}", people, dispersion="quadratic", **options)
    else:
        model = sae.BinaryModel(f"I(pharvis > 0) ~ {TERMS}", people, link=kind, **options)
    found, r = (
        fit(model, chains=2, draws=600).parameters(),
        reference("vietnam/ref_glm_coef.csv").query("model == @kind"),
    )
    assert_within(
        found["mean"][:6], r["estimate"], r["se"].to_numpy() / found["ess_bulk"][:6] ** 0.5
    )
    se = r["se"].to_numpy()
    if kind == "negbin":
        theta = reference("vietnam/ref_glm_fit.csv").iloc[0]
        assert_within(1 / found["mean"]["alpha"], theta["theta"], theta["theta_se"], z=0.25)
        # R's errors are from the expected information. A posterior follows the observed one.
        x, y, size = model._survey.design.matrix, people["pharvis"].to_numpy(), theta["theta"]
        mu = np.exp(x @ r["estimate"].to_numpy())
        curvature = size * mu * (y + size) / (mu + size) ** 2
        se = np.sqrt(np.diag(np.linalg.inv(x.T * curvature @ x)))
    assert_within(found["sd"][:6] / se, 1, (2 * found["ess_tail"][:6]) ** -0.5)


@pytest.mark.reference
def test_vietnam_communes_beat_direct_means(reference):
    people = reference("vietnam/vietnam.csv")
    sample, truth = (
        people.sample(frac=0.1, random_state=salted(1)),
        people.groupby("commune")["pharvis"].mean(),
    )
    table = fit(sae.CountModel("pharvis ~ sex + insurance", sample, area="commune")).estimates(
        people
    )
    errors = [
        table.set_index("commune")["estimate"] - truth,
        sample.groupby("commune")["pharvis"].mean() - truth,
    ]
    assert (errors[0] ** 2).mean() < (errors[1] ** 2).mean()


@pytest.mark.parametrize("seed", range(5))
def test_rising_terms_add_up_to_lgamma(seed):
    rng = generator(seed)
    at, weight, x = rng.integers(0, 9, 300), rng.uniform(0.1, 2, 300), rng.lognormal(0, 2, 9)
    count = rng.poisson(rng.lognormal(1, 2, 300)) + 0.5 * (rng.random(300) < 0.1)
    data = rising_data(at, count, weight)
    parts = [
        data[f"{name}_weight"] @ function(x[data[f"{name}_at"] - 1] + data[f"{name}_shift"])
        for name, function in [("log", np.log), ("gamma", special.gammaln)]
    ]
    assert data["N_logs"] and data["N_gammas"]
    assert sum(parts) == pytest.approx(
        weight @ (special.gammaln(x[at] + count) - special.gammaln(x[at]))
    )


@pytest.mark.parametrize("sigma", [0.01, 0.5, 1, 3, 50])
def test_logistic_quadrature(sigma):
    for mu in np.array([-8, -1, 0.3, 4]) * max(sigma, 1):

        def integrand(e, mu=mu):
            return special.expit(mu + sigma * e) * stats.logistic.pdf(e)

        exact = integrate.quad(
            integrand, -60, 60, points=[0, np.clip(-mu / sigma, -59, 59)], epsabs=1e-13, limit=400
        )[0]
        assert logistic_mixture(np.array([mu]), np.array([sigma]))[0] == pytest.approx(
            exact, rel=2e-6
        )


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("options", [{}, {"effects": "fixed", "priors": "paper"}])
def test_individual_noise_warns_and_leaves_the_rates(people, cells, link, options):
    arguments = {"area": "area", "link": link, **options}
    survey = simulated.sample(people, 300)
    with pytest.warns(sae.DataWarning, match="sigma is not identified"):
        noisy = sae.BinaryModel("ill ~ sex + age", survey, noise="individual", **arguments)
    plain, found = (
        fit(m).estimates(cells, size="N")
        for m in (sae.BinaryModel("ill ~ sex + age", survey, **arguments), noisy)
    )
    # The two posteriors are close, not equal: under the paper's priors sigma is near 37, which
    # tightens the prior of the effects and moves a rate by up to about 0.15 SD, and an SD by 2%.
    beyond = ((found["estimate"] - plain["estimate"]).abs() - 0.15 * plain["sd"]).clip(lower=0)
    assert_within(beyond, 0, np.hypot(found["mcse"], plain["mcse"]))
    beyond = ((found["sd"] - plain["sd"]).abs() - 0.02 * plain["sd"]).clip(lower=0)
    assert_within(beyond, 0, np.hypot(found["mcse_sd"], plain["mcse_sd"]))


def test_codings_of_yes_agree(sample, cells):
    def estimates(answers, **options):
        model = sae.BinaryModel("ill ~ age", sample.assign(ill=answers), area="area", **options)
        return short_fit(model).estimates(cells, size="N")

    expected = estimates(sample["ill"])
    for answers, options in [
        (sample["ill"] == 1, {}),
        (sample["ill"].astype("boolean"), {}),
        (sample["ill"].map({0: "well", 1: "sick"}), {"success": "sick"}),
        (2.0 - sample["ill"], {"success": 1}),
    ]:
        pd.testing.assert_frame_equal(estimates(answers, **options), expected)


def test_weights_undo_informative_sampling(people, cells):
    chance = np.where(people["ill"] == 1, 0.6, 0.2)
    chosen = people.assign(w=1 / chance)[generator(1).random(len(people)) < chance]
    found = [
        fit(sae.BinaryModel("ill ~ age", chosen, area="area", weights=w)).estimates(
            cells, size="N", by=[], inference="projective"
        )
        for w in ("w", None)
    ]
    assert_within(found[0]["estimate"], people["ill"].mean(), found[0]["sd"])
    assert found[1]["lower"][0] > people["ill"].mean() + 0.15


def test_equal_weights_of_any_size_are_no_weights(sample, cells, count_fit):
    weighted = fit(
        sae.CountModel("visits ~ sex + age", sample.assign(w=731.3), area="area", weights="w")
    )
    pd.testing.assert_frame_equal(
        weighted.estimates(cells, size="N"), count_fit.estimates(cells, size="N")
    )


def test_awkward_but_valid_surveys(sample, cells, count_fit):
    odd = sample.sample(frac=1, random_state=salted(1)).astype({"area": str})
    odd["sex"] = pd.Categorical(odd["sex"], ["male", "unused", "female"])
    found = fit(sae.CountModel("visits ~ sex + age", odd, area="area")).estimates(cells, size="N")
    assert found["area"].tolist() == list(range(12))
    assert_same_estimates(found, count_fit.estimates(cells, size="N"))

    thin = sample[(sample["area"] != 0) | ~sample["area"].duplicated()]
    thin = thin.assign(
        visits=thin["visits"] * (thin["area"] != 1), ill=thin["ill"] | (thin["area"] == 1)
    )
    visits = fit(sae.CountModel("visits ~ age", thin, area="area")).estimates(cells, size="N")
    ill = fit(sae.BinaryModel("ill ~ age", thin, area="area")).estimates(cells, size="N")
    assert visits["n"][0] == 1 and visits["cv"][0] > visits["cv"][2:].max()
    assert 0 < visits["estimate"][1] < 0.5 < ill["estimate"][1] < 1
    with pytest.warns(sae.DataWarning, match="same extreme in areas 1"):
        sae.CountModel("visits ~ age", thin[1:], area="area", effects="fixed")


def test_counts_in_the_thousands(people, cells):
    large = people.assign(visits=generator(1).poisson(100 * people["income"]))
    table = fit(
        sae.CountModel("visits ~ sex + age", simulated.sample(large), area="area")
    ).estimates(cells, size="N")
    assert_within(table["estimate"], large.groupby("area")["visits"].mean(), table["sd"])


def test_paper_prior_says_when_it_binds(people):
    sample = simulated.sample(
        people, 200
    )  # whose slope is 20, with an SD of 1, against a bound of 10
    model = sae.CountModel(
        "visits ~ x",
        sample.assign(x=sample["age"] / 40),
        area="area",
        effects="fixed",
        priors="paper",
    )
    with pytest.warns(sae.DataWarning, match="prior holds beta of 'x' within"):
        fit(model)


def test_missing_responses_are_dropped_and_counted(sample, cells):
    holed = sample.assign(visits=sample["visits"].mask(np.arange(len(sample)) < 7))
    with pytest.warns(sae.DataWarning, match="Dropped 7 of 480"):
        fitted = fit(sae.CountModel("visits ~ age", holed, area="area"))
    assert fitted.estimates(cells, size="N")["n"][0] == 33
    assert "Dropped 7" in fitted.notes[0]


def test_cell_moments(sample, count_fit):
    expected = sample.groupby(["area", "sex", "age"])["visits"].agg(["size", "mean", "var"])
    assert np.allclose(
        count_fit.model.cell_moments()[["n", "mean", "variance"]], expected, equal_nan=True
    )


@pytest.mark.parametrize(
    ("family", "formula", "change", "options", "message"),
    [
        (sae.CountModel, "visits ~ age", {"visits": -9}, {}, r"negative counts, -9.0 \(rows"),
        (sae.CountModel, "income ~ age", {}, {}, "fractional counts"),
        (sae.CountModel, "visits ~ age", {"visits": 0}, {}, "zero for everyone"),
        (sae.CountModel, "visits ~ age", {"ill": -1}, {"weights": "ill"}, "negative weights"),
        (sae.CountModel, "visits ~ region + age", {}, {"effects": "fixed"}, "Collinear.*region"),
        (sae.CountModel, "visits ~ age + (age | area)", {}, {}, "correlated"),
        (sae.CountModel, "visits ~ age", {"area": 1}, {}, "at least 2"),
        (sae.BinaryModel, "visits ~ age", {}, {}, "must be yes/no"),
        (sae.BinaryModel, "sex ~ age", {}, {}, "success='male'"),
        (sae.BinaryModel, "sex ~ age", {}, {"success": "Male"}, "Choose from 'female', 'male'"),
        (sae.BinaryModel, "ill ~ age", {"ill": 1}, {}, "same for everyone"),
    ],
)
def test_bad_input_is_named(sample, family, formula, change, options, message):
    with pytest.raises(sae.DataError, match=message):
        family(formula, sample.assign(**change), area="area", **options)


@pytest.mark.parametrize("dispersion", ["power", "quadratic", "cell"])
def test_rounding_makes_no_false_mode_at_huge_shapes(people, dispersion):
    sample = people.sample(300, random_state=salted(1))
    sample.loc[sample.index[:20], "visits"] += 70  # large enough to go through lgamma
    model = sae.CountModel("visits ~ sex", sample, area="area", dispersion=dispersion)
    stan = model.stan_problem()
    density = Density(stan)
    at_start = density(density.unconstrain(stan.initial))[0]
    for cv in np.geomspace(1e-3, 1e-12, 40):
        assert density(density.unconstrain(stan.initial | {"cv": cv}))[0] < at_start


def test_the_papers_kappa_is_not_cut_off_where_the_counts_are_poisson():
    counts = pd.DataFrame({"area": np.arange(400) % 4, "y": generator(1).poisson(0.4, 400)})
    stan = sae.CountModel(
        "y ~ 1", counts, area="area", effects="fixed", priors="paper"
    ).stan_problem()
    density, level = Density(stan), stan.data["typical_mean"]

    def at(kappa):
        """With alpha = 1, and without the Jacobians of kappa's and alpha's own scales."""
        values = {"free_kappa": np.array([kappa]), "cv": level ** ((kappa - 1) / 2)}
        return density(density.unconstrain(stan.initial | values))[0] - np.log(
            (kappa + 1) * (100 - kappa)
        )

    assert at(90) == pytest.approx(at(40), abs=1e-6)
