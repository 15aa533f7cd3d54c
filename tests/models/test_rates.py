"""Models of rates, against quadrature of densities written here, and against R and JAGS."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit

import sae_stan as sae
from tests.seeds import generator
from tests.simulated import scores
from tests.support import Z_ONCE, assert_same_estimates, assert_within, fit

MODELS = {
    "binomial": {"likelihood": "binomial"},
    "beta": {"likelihood": "beta"},
    "logit": {"transform": "logit"},
    "arcsine": {"transform": "arcsine"},
    "log": {"transform": "log"},
}
SHAPE, SCALE, LEVEL_SD = 3, 0.6, 2
PRIORS = sae.Priors(area_variance=(SHAPE, SCALE), coefficients=LEVEL_SD)
SIZE = np.array([12.5, 30, 18, 55.2, 24, 40, 9, 14])
INSIDE = np.array([0.21, 0.35, 0.48, 0.3, 0.62, 0.25, 0.4, 0.55])
WITH_LIMITS = np.array([0, 0.35, 0.48, 0.3, 0.62, 0.05, 1, 0.55])


def model_of(table, name, formula="y ~ 1", **settings):
    return sae.AreaModel(formula, table, area="area", **MODELS[name], **settings)


def table_of(y, **columns):
    return pd.DataFrame({"area": range(len(y)), "y": y, **columns})


def assert_matches_quadrature(model, density, inverse=expit):
    """`density` gives each area's likelihood (columns) at each value of the predictor (rows)."""
    eta = np.linspace(-9, 7, 801)
    level, sd = (grid.ravel() for grid in np.meshgrid(np.r_[-4:3:71j], np.geomspace(0.12, 4, 40)))
    effect = stats.norm.pdf(eta, level[:, None], sd[:, None])
    likelihood, rate = np.nan_to_num(density(eta[:, None])), inverse(eta)[:, None]
    marginal = effect @ likelihood + 1e-300
    prior = stats.norm.pdf(level, 0, LEVEL_SD) * stats.invgamma.pdf(sd**2, SHAPE, 0, SCALE) * sd**2
    weight = prior * (marginal / marginal.max(axis=0)).prod(axis=1)
    mean, square = (
        np.average(effect @ (likelihood * rate**power) / marginal, axis=0, weights=weight)
        for power in (1, 2)
    )
    found = fit(model).estimates()
    assert_within(found["estimate"], mean, found["mcse"])
    assert_within(found["sd"], np.sqrt(square - mean**2), found["mcse_sd"])
    assert (found["lower"] >= 0).all()


def test_binomial_with_sizes_that_are_not_whole():
    y = WITH_LIMITS
    model = model_of(table_of(y, n=SIZE), "binomial", n="n", priors=PRIORS)
    assert_matches_quadrature(
        model, lambda eta: expit(eta) ** (SIZE * y) * expit(-eta) ** (SIZE * (1 - y))
    )


def test_binomial_takes_its_sizes_from_standard_errors_alone():
    y = INSIDE
    table = table_of(y, se=np.sqrt(y * (1 - y) / SIZE))
    assert_matches_quadrature(
        model_of(table, "binomial", se="se", priors=PRIORS),
        lambda eta: expit(eta) ** (SIZE * y) * expit(-eta) ** (SIZE * (1 - y)),
    )


def test_beta_with_known_variances():
    variance = 0.2 / SIZE

    def density(eta):
        precision = expit(eta) * expit(-eta) / variance - 1
        return stats.beta.pdf(INSIDE, expit(eta) * precision, expit(-eta) * precision)

    model = model_of(table_of(INSIDE, v=variance), "beta", variance="v", priors=PRIORS)
    assert_matches_quadrature(model, density)


@pytest.mark.parametrize("given", ["n", "se"])
def test_beta_with_effective_sizes(given):
    """A variance near its bound cannot be taken as known, since it rules out most rates."""
    size = np.append(SIZE[:-1], 1.05)
    table = table_of(INSIDE, n=size, se=np.sqrt(INSIDE * (1 - INSIDE) / size))
    assert_matches_quadrature(
        model_of(table, "beta", priors=PRIORS, **{given: given}),
        lambda eta: stats.beta.pdf(INSIDE, expit(eta) * (size - 1), expit(-eta) * (size - 1)),
    )


@pytest.mark.parametrize("least", [14, 1.02])
def test_beta_with_zeros_and_ones(least):
    y, size = WITH_LIMITS, np.append(SIZE[:-1], least)
    n = np.maximum(size, 2)

    def density(eta):
        rate = expit(eta)
        none, every = (1 - rate) ** n, rate**n
        between = 1 - none - every
        mean = (rate - every) / between
        # E y (1 - y) comes from the part between alone, and is a little less for uneven weights.
        product = rate * (1 - rate) * (1 - 1 / size) / between * (1 - 0.1 * (none + every) / size)
        precision = product / (mean * (1 - mean) - product)
        inside = stats.beta.pdf(y.clip(0.01, 0.99), mean * precision, (1 - mean) * precision)
        return np.select([y == 0, y == 1], [none, every], between * inside)

    assert_matches_quadrature(model_of(table_of(y, n=size), "beta", n="n", priors=PRIORS), density)


@pytest.mark.parametrize("name", ["logit", "arcsine", "log"])
def test_transforms_with_zeros_and_ones(name):
    y = WITH_LIMITS
    p = np.where((y == 0) | (y == 1), (y * SIZE + 0.5) / (SIZE + 1), y)
    value, variance, inverse = {
        "logit": (logit(p), 1 / (SIZE * p * (1 - p)), expit),
        "log": (np.log(p), (1 - p) / (SIZE * p), np.exp),
        "arcsine": (
            np.arcsin(np.sqrt(y)),
            1 / (4 * SIZE),
            lambda angle: np.sin(angle.clip(0, np.pi / 2)) ** 2,
        ),
    }[name]
    assert_matches_quadrature(
        model_of(table_of(y, n=SIZE), name, n="n", priors=PRIORS),
        lambda eta: stats.norm.pdf(value, eta, np.sqrt(variance)),
        inverse,
    )


def test_log_of_rates_per_thousand_follows_their_units():
    cases, exposure = np.array([0, 7, 12, 30, 9, 15, 4, 22]), SIZE / 10
    table = table_of(cases / exposure, se=np.sqrt(cases) / exposure, n=100 * SIZE)
    larger = table.assign(y=100 * table["y"], se=100 * table["se"])
    first, second = (fit(model_of(t, "log", se="se", n="n")).estimates() for t in (table, larger))
    assert_same_estimates(first, second, 100)


def distribution_of(name, y, size, rate, **columns):
    """The last area's sampling distribution at a true rate."""
    columns = columns or {"n": np.full(len(y), size)}
    model = model_of(table_of(y, **columns), name, **{key: key for key in columns})
    return model._likelihood.about(np.array([[rate]]), np.array([[len(y) - 1]]))


@pytest.mark.parametrize(("size", "rate"), [(40, 0.03), (12, 0.5), (6, 0.9)])
@pytest.mark.parametrize("form", ["sizes", "variances", "inflated"])
def test_beta_densities_have_their_moments(form, size, rate):
    variance = rate * (1 - rate) / size
    columns = {"variance": np.full(8, variance)} if form == "variances" else {}
    found = distribution_of(
        "beta", WITH_LIMITS if form == "inflated" else INSIDE, size, rate, **columns
    )

    def moment(power):
        def term(y):
            return y**power * np.exp(found.log_density(np.array([[y]]))).item()

        return integrate.quad(term, 0, 1, points=[rate], epsabs=1e-7)[0] + term(0.0) + term(1.0)

    total, mean, square = map(moment, range(3))
    assert (total, mean) == pytest.approx((1, rate), rel=1e-4)
    assert np.ravel(found.moments()) == pytest.approx([mean, square - mean**2], rel=1e-3)
    at_limits = (rate**size + (1 - rate) ** size) * (form == "inflated")
    for_uneven_weights = 1 + 0.1 * at_limits * (1 - 1 / size)
    assert square - mean**2 == pytest.approx(variance * for_uneven_weights, rel=1e-3)

    rng = generator(1)
    draws = np.array([found.sample(rng).item() for _ in range(2000)])
    for values, expected in [(draws, mean), (draws**2, square)]:
        assert_within(values.mean(), expected, stats.sem(values))


def test_binomial_density_spreads_each_count_over_its_share():
    found, counts = distribution_of("binomial", WITH_LIMITS, 12, 0.2), np.arange(13)
    width = np.where((counts == 0) | (counts == 12), 1, 1 / 12)
    chances = np.exp(found.log_density(counts[:, None] / 12)).ravel() * width
    assert chances == pytest.approx(stats.binom.pmf(counts, 12, 0.2))
    assert np.ravel(found.moments()) == pytest.approx([0.2, 0.2 * 0.8 / 12])


def surveyed(rate, low, high):
    """Direct estimates from a simulated survey with unequal weights."""
    rng = generator(4)
    area = np.repeat(np.arange(60), rng.integers(low, high + 1, 60))
    truth = expit(rng.normal(logit(rate), 0.4, 60))
    survey = pd.DataFrame({"area": area, "y": rng.binomial(1, truth[area])})
    # The cases have just the same weights as the rest.
    weights = survey.groupby("y")["y"].transform(lambda y: scores(rng, len(y), stats.lognorm(0.7)))
    survey["w"] = weights
    return sae.direct("y", survey, area="area", weights="w")


@pytest.fixture(scope="module")
def direct():
    return surveyed(0.08, 60, 200)


def stan_data(table, name, **settings):
    return model_of(table, name, "estimate ~ 1", **settings).stan_problem().data


def test_effective_sizes_recover_the_design_effect(direct):
    """Lognormal weights that ignore the answers have the design effect exp(0.7^2)."""
    for table in (direct, sae.smooth_variances(direct)):
        size = np.asarray(stan_data(table, "binomial", se="se")["n"])
        assert direct["n"].sum() / size.sum() == pytest.approx(np.exp(0.49), rel=0.25)


@pytest.mark.parametrize("name", ["logit", "log"])
def test_errors_that_were_smoothed_elsewhere_are_recognised(direct, name):
    """Taken for the estimates' own, they put the fit a quarter too high."""
    smoothed = sae.smooth_variances(direct)
    elsewhere = smoothed[["area", "estimate", "se", "n"]]
    ours, theirs = (stan_data(table, name, se="se", n="n") for table in (smoothed, elsewhere))
    assert theirs["s"] == pytest.approx(ours["s"])


@pytest.mark.parametrize("name", ["binomial", "logit", "arcsine", "log"])
def test_smoothed_errors_without_sizes_get_a_warning(direct, name):
    table = sae.smooth_variances(direct)[["area", "estimate", "se"]]
    with pytest.warns(sae.DataWarning, match="seem to be smoothed"):
        stan_data(table, name, se="se")


def test_sizes_alone_from_a_weighted_survey_get_a_warning(direct):
    with pytest.warns(sae.DataWarning, match="Add se='se'"):
        stan_data(direct, "binomial", n="n")


@pytest.mark.parametrize("name", ["binomial", "logit", "arcsine"])
def test_variances_named_as_standard_errors_get_a_warning(direct, name):
    with pytest.warns(sae.DataWarning, match="imply a design effect of 0.0"):
        stan_data(direct.assign(se=direct["se"] ** 2), name, se="se")


@pytest.mark.parametrize("name", ["logit", "arcsine", "log"])
def test_transforms_of_few_cases_get_a_warning(name):
    with pytest.warns(sae.DataWarning, match="too few for a transformed estimate"):
        stan_data(surveyed(0.02, 30, 120), name, se="se")


@pytest.mark.parametrize("name", ["binomial", "beta"])
def test_areas_of_one_to_four_people(name):
    table = sae.smooth_variances(surveyed(0.4, 1, 4))
    found = fit(model_of(table, name, "estimate ~ 1", se="se"), chains=2).estimates()
    assert found["lower"].min() > 0 and found["upper"].max() < 1
    # Both are means of the same estimates. Their weights differ, by about half a standard error.
    error = table["estimate"].sem() / 2
    assert_within(found["estimate"].mean(), table["estimate"].mean(), error, z=Z_ONCE)


@pytest.mark.parametrize("name", ["binomial", "beta", "logit", "arcsine"])
def test_percentages_are_refused(direct, name):
    errors_only = direct.assign(se=100 * direct["se"])
    with pytest.raises(sae.DataError, match=f"too large for the {name} model"):
        stan_data(errors_only, name, se="se")
    with pytest.raises(sae.DataError, match="For percentages, divide"):
        stan_data(errors_only.assign(estimate=100 * direct["estimate"]), name, se="se")


@pytest.mark.parametrize(
    ("name", "table", "settings", "message"),
    [
        ("beta", table_of(INSIDE, v=[0.17] + 7 * [0.01]), {"variance": "v"}, "too large.*area 0"),
        ("logit", table_of(WITH_LIMITS, se=[0] + 7 * [0.1]), {"se": "se"}, "sample sizes too"),
        ("binomial", table_of(INSIDE, n=[0] + 7 * [9]), {"n": "n"}, "is missing or zero"),
        ("binomial", table_of(np.zeros(8), n=SIZE), {"n": "n"}, "is 0 in every area"),
        ("binomial", table_of(INSIDE, n=SIZE, se=0.0), {"n": "n", "se": "se"}, "Leave it out"),
        ("binomial", table_of(INSIDE), {}, "effective sample sizes alone"),
        ("log", table_of(100 * INSIDE, n=SIZE), {"n": "n"}, "above 1 need se="),
        ("beta", table_of(INSIDE, n=SIZE), {"n": "n", "link": "log"}, "has a logit link"),
        ("logit", table_of(INSIDE, n=SIZE), {"n": "n", "link": "logit"}, "Leave out either"),
    ],
)
def test_bad_input_is_refused(name, table, settings, message):
    with pytest.raises(sae.DataError, match=message):
        model_of(table, name, **settings)


def assert_close(found, expected, sd, error, allowance):
    """Within Monte Carlo error, plus an allowance in posterior SDs for the methods' differences."""
    print(f"largest difference {np.max(np.abs(found - expected) / sd):.3f} SD")
    assert_within(found, expected, allowance * sd + 4.5 * error, z=1)


def assert_matches_jags(fitted, jags, allowance):
    both = fitted.estimates().merge(jags, on=jags.columns[0], suffixes=("", "_jags"))
    assert len(both) == len(jags)
    sd, noise = (
        both["sd_jags"],
        both["sd_jags"] / np.sqrt(both[both.filter(like="ess").columns[-1]]),
    )
    assert_close(both["estimate"], both["mean"], sd, np.hypot(both["mcse"], noise), allowance)
    assert_close(both["sd"], sd, sd, np.hypot(both["mcse_sd"], noise), allowance)


@pytest.mark.reference
def test_king_county_logits_against_sae(reference):
    """The EBLUP fixes the area variance at its estimate, for which 0.15 SD is allowed."""
    areas = reference("brfss_king/ref_svyby_diab2.csv")
    model = sae.AreaModel("diab2 ~ 1", areas, area="hracode", se="se", transform="logit")
    found = sae.summarise(logit(fit(model).area_draws()))
    both = found.merge(reference("brfss_king/ref_sae_mseFH_logit.csv"))
    assert len(both) == 48
    assert_close(both["estimate"], both["eblup_logit"], both["sd"], both["mcse"], 0.15)
    assert_close(both["sd"], np.sqrt(both["mse_logit"]), both["sd"], both["mcse_sd"], 0.05)


@pytest.mark.reference
def test_king_county_bym2_against_jags(reference, quiet):
    """JAGS has SUMMER's exponential prior on the SD, which a half-t with its median stands for."""
    model = sae.AreaModel(
        "diab2 ~ 1",
        reference("brfss_king/ref_svyby_diab2.csv"),
        area="hracode",
        se="se",
        transform="logit",
        effects="bym2",
        neighbours=sae.Neighbours.from_edges(reference("brfss_king/edges.csv")),
        priors=sae.Priors(area_sd=0.2),
    )
    assert_matches_jags(fit(model), reference("brfss_king/ref_jags_bym2_logit.csv"), 0.05)


@pytest.mark.reference
def test_emilia_beta_against_jags(reference, quiet):
    """The default prior leans less toward a small area variance, for which 0.1 SD is allowed."""
    areas = reference("emilia/panel.csv").query("year == 2016")
    model = sae.AreaModel("hcr ~ scale(x)", areas, area="id", variance="vars", likelihood="beta")
    assert_matches_jags(fit(model), reference("emilia/ref_jags_beta_2016.csv"), 0.1)


@pytest.mark.reference
def test_austria_arcsine_against_emdi(reference, quiet):
    """emdi's area variance is nearly 0, below any posterior mean, so 0.75 SD is allowed."""
    areas = reference("eusilcA_area/smpAgg.csv").merge(reference("eusilcA_area/popAgg.csv"))
    formula = "MTMED ~ cash + age_ben + rent + house_allow"
    fitted = fit(sae.AreaModel(formula, areas, area="Domain", n="n", transform="arcsine"))
    both = fitted.estimates().merge(reference("eusilcA_area/ref_emdi_fh_arcsin_naive.csv"))
    assert len(both) == 94
    # emdi turns an angle beyond the sine's peak into exactly 1, as nearly every draw here does.
    assert_close(both["estimate"], both["FH"], both["sd"].clip(lower=0.001), both["mcse"], 0.75)
    theirs = reference("eusilcA_area/ref_emdi_fh_arcsin_parameters.csv")["value"][:5].to_numpy()
    ours = fitted.parameters()[:5]
    assert_close(ours["mean"], theirs, ours["sd"], ours["sd"] / np.sqrt(ours["ess_bulk"]), 0.25)
